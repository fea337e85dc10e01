"""Plants given by their roots, against the product of the factors; and doubtful polynomials."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from dosc_env import LinearSystem, load_scenario
from dosc_env.errors import InputError, InputWarning
from dosc_env.model import transfer

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
LAGS = np.exp(-0.004 * np.linspace(1, 3, 8))
PAIR = np.array([-0.05 + 1j, -0.05 - 1j])
CONTINUOUS = {
    "eight lags": ([], -np.linspace(1, 3, 8), 7.0),
    "a lag ten times": ([-0.5] * 3, [-1.0] * 10, 2.0),
    "a pair four times": ([-0.1 + 2j, -0.1 - 2j], np.tile(PAIR, 4), 1.0),
    "integrators": ([-0.2], [0, 0, -3, *PAIR], 0.5),
    "unstable": ([2.0], [1.0, -4.0, -5.0], -3.0),
    "stiff": ([-0.02, -50], [-0.01, -1, -100, -1000], 10.0),
    "elliptic": signal.ellip(11, 1, 60, 1.0, analog=True, output="zpk"),
    "butterworth": signal.butter(20, 1.0, analog=True, output="zpk"),
}


def product(zeros, poles, gain, points):
    factors = (np.subtract.outer(points, np.asarray(roots)).prod(1) for roots in (zeros, poles))
    return gain * np.divide(*factors)


def response(A, B, C, points):
    return np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) for z in points])[..., 0]


def assert_same(found, wanted):
    assert_allclose(found, wanted, rtol=1e-7, atol=1e-10 * np.abs(wanted).max())


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_roots(name):
    zeros, poles, gain = CONTINUOUS[name]
    points = 1j * np.geomspace(1e-3, 1e3, 61)
    found = response(*transfer.realisation_of_roots(zeros, poles, gain, 0.01), points)
    assert_same(found[:, 0], product(zeros, poles, gain, points))
    system = LinearSystem.from_transfer_function(signal.ZerosPolesGain(zeros, poles, gain), 0.01)
    sizes = np.sort(np.abs(np.linalg.eigvals(system.A)))
    assert_allclose(sizes, np.sort(np.exp(0.01 * np.real(poles))), rtol=1e-10)
    assert system.C.tolist() == np.eye(1, len(poles)).tolist()


@pytest.mark.parametrize("name", CONTINUOUS)
def test_sampled_roots(name):
    zeros, poles = (np.exp(0.004 * np.asarray(roots)) for roots in CONTINUOUS[name][:2])
    gain = float(abs(1 / product(zeros, poles, 1, np.exp([0.001j]))[0]))
    system = LinearSystem.from_state_space(signal.ZerosPolesGain(zeros, poles, gain, dt=0.004))
    points = np.exp(1j * np.geomspace(1e-4, 3, 61))
    found = response(system.A, system.B, system.C, points)
    assert_same(found[:, 0], product(zeros, poles, gain, points))
    assert np.abs(np.linalg.eigvals(system.A)).max() == pytest.approx(np.abs(poles).max(), 1e-12)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 4), st.integers(1, 4), st.integers(0, 1000))
def test_any_roots_in_any_order_and_unit(pairs, reals, seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-3, 3)

    def roots(reals):
        upper = np.exp(rng.uniform(-2, 2, pairs) + 1j * rng.uniform(0, np.pi, pairs))
        return unit * rng.permutation([*upper, *upper.conj(), *rng.normal(size=reals)])

    zeros, poles, points = roots(reals - 1), roots(reals), 1j * unit * np.geomspace(0.01, 100, 30)
    found = response(*transfer.realisation_of_roots(zeros, poles, unit, 0.1 / unit), points)
    assert_same(found[:, 0], product(zeros, poles, unit, points))


def test_outputs_share_their_poles():
    zeros, poles, points = [[0.5], [-0.2]], [1.0, 0.9, 0.8], np.exp(1j * np.array([0.1, 2.0]))
    system = LinearSystem.from_transfer_function((zeros, poles, [1.0, 3.0]))
    wanted = [product(top, poles, gain, points) for top, gain in zip(zeros, (1, 3), strict=True)]
    assert system.state_size == 3
    assert_same(response(system.A, system.B, system.C, points).T, wanted)


def test_like_roots_give_like_states():
    real, pair = ([-1, -1, -2], [-2, -1 + 1e-6j, -1 - 1e-6j])
    one, other = (LinearSystem.from_transfer_function(([], p, 1), 0.1) for p in (real, pair))
    assert_allclose(np.hstack((one.A, one.B)), np.hstack((other.A, other.B)), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (([], [0.1 + 0.5j, 0.2], 1), "poles has .* not its conjugate"),
        (([0.1], [0.5], 1), "fewer than poles"),
        (([], [], 1), "fewer than poles"),
        (([], [0.5], 0), "gain is zero"),
        (([], [0.5], 1j), "gain must hold real"),
        (([], [np.nan], 1), "NaN"),
        (([], [[0.5]], 1), "one list"),
        (([2], [2, 0.5], 1), "cannot be stabilised"),
        (control.frd([1.0, 0.5], [0.1, 1.0]), "frequency-response data.*fit"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        LinearSystem.from_transfer_function(model)


@pytest.mark.parametrize(
    ("numerator", "denominator", "step"),
    [
        ([1e-14], np.poly(LAGS), None),
        ([1e-15], np.poly([0.99999] * 3), None),
        ([1.0], np.poly(np.tile([-1e-3 + 1j, -1e-3 - 1j], 6)).real, 0.1),
    ],
)
def test_polynomials_that_cannot_hold_their_roots(numerator, denominator, step):
    with pytest.warns(InputWarning, match="ill-conditioned.*zeros, poles and gain"):
        transfer.realisation(numerator, denominator, step)


def test_python_control_keeps_only_polynomials():
    with pytest.warns(InputWarning, match="control.zpk"):
        LinearSystem.from_transfer_function(control.zpk([], LAGS, np.prod(1 - LAGS), dt=0.004))


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (control.tf([1], [1, 1, 0, 0]).sample(0.01), None),
        (([1], [1, -4, 6, -4, 1]), None),
        (([1], np.poly(-np.linspace(1, 3, 12))), 0.004),
        (([1], [1, 0, 2.5]), 0.1),
        (([0.1, 0.1], np.poly([0.9] * 4)), None),
    ],
)
def test_sound_polynomials_get_no_warning(model, step):
    assert LinearSystem.from_transfer_function(model, step).state_size > 1


@pytest.fixture
def load(tmp_path):
    def load(tables):
        rest = '[disturbance]\nkind = "noise"\nbound = 1.0\n[cost]\nkind = "l1"\n'
        (tmp_path / "s.toml").write_text(f"n_agents = 2\nhorizon = 8\n[system]\n{tables}\n{rest}")
        return load_scenario(tmp_path / "s.toml")

    return load


def test_roots_in_a_scenario_file(load):
    roots = 'zeros = -2\npoles = [-3, "-1+2j", "-1 - 2i"]\nstep = 0.1\n'
    scenario = load(f"{roots}gain = 4\n[plant]\n{roots}gain = 2")
    system, points = scenario.system, np.exp(1j * np.array([0.05, 2.5]))
    wanted = control.zpk([-2], [-3, -1 + 2j, -1 - 2j], 4).sample(0.1)(points)
    assert_same(response(system.A, system.B, system.C, points)[:, 0], wanted)
    assert_allclose(scenario.plant.B, system.B / 2)
    system = load(f"poles = {LAGS.tolist()}\ngain = {np.prod(1 - LAGS)}").system
    assert_same(response(system.A, system.B, system.C, [1.0]), [[1.0]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("poles = [[0.1, 0.5]]\ngain = 1", "line 4: poles must list numbers"),
        ("poles = [true]\ngain = 1", "line 4: poles must list numbers"),
        ('gain = 1\npoles = ["0.1+0.5j"]', "line 5: poles has .*conjugate"),
        ("poles = [0.5]", "'gain' is missing"),
        ("poles = [0.5]\ngain = true", "gain must hold real"),
        ("poles = [0.5]\ngain = 1\nnumerator = [1]", "not both"),
        ("poles = [0.5]\ngain = 1\n[plant]\nnumerator = 1\ndenominator = [1, 0.4]", "or neither"),
    ],
)
def test_refusals_in_a_scenario_file(load, tables, message):
    with pytest.raises(InputError, match=message):
        load(tables)
