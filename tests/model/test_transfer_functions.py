"""Plants from transfer functions and state-space models, against python-control."""

import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dosc_env import LinearSystem
from dosc_env.errors import InputError, InputWarning

POINTS = np.exp(1j * np.array([0.05, 0.7, 2.5]))
NUM, DEN = [2.0, 1.0], [3.0, 1.2, 6.0, 0.0]


def response(system):
    return control.ss(system.A, system.B, system.C, 0, True)(POINTS, squeeze=False)


def sampled_response(model, step):
    """Entry by entry, as python-control needs Slycot for the whole."""
    rows, columns = range(model.noutputs), range(model.ninputs)
    return np.array([[model[i, j].sample(step)(POINTS) for j in columns] for i in rows])


@pytest.mark.parametrize(
    "model",
    [
        control.tf(NUM, DEN),
        scipy.signal.TransferFunction(NUM, DEN),
        scipy.signal.TransferFunction(NUM, DEN).to_zpk(),
        (NUM, DEN),
        ([0, 0, *NUM], [0, *DEN]),
    ],
)
def test_a_continuous_transfer_function_is_sampled(model):
    system = LinearSystem.from_transfer_function(model, step=0.3)
    assert_allclose(response(system), sampled_response(control.tf(NUM, DEN), 0.3), rtol=1e-9)
    assert system.C.tolist() == [[1, 0, 0]]


def test_a_discrete_one_is_taken_as_it_is():
    num, den = [0.5, 0.1], [1, -1.5, 0.7, 0, 0]
    for system in (
        LinearSystem.from_transfer_function((num, den)),
        LinearSystem.from_transfer_function(scipy.signal.dlti(num, den, dt=0.1), step=0.1),
        LinearSystem.from_state_space(control.tf(num, den, 0.1)),
    ):
        assert_allclose(response(system)[0, 0], np.polyval(num, POINTS) / np.polyval(den, POINTS))


def test_like_plants_have_like_states():
    model, true = (LinearSystem.from_transfer_function((1, [1, 1, a]), 0.1) for a in (0, 1e-6))
    assert_allclose(np.hstack((true.A, true.B)), np.hstack((model.A, model.B)), atol=1e-6)


@pytest.mark.parametrize("poles", [[1e-3, 2e-3, 3e-3, 4e-3], [0.1, 30, 1e3, 1e4]])
def test_poles_far_from_the_sampling_rate(poles):
    poles = np.array(poles)
    system = LinearSystem.from_transfer_function((poles.prod(), np.poly(-poles)), 1.0)
    assert system.C @ np.linalg.solve(np.eye(4) - system.A, system.B) == pytest.approx(1)
    assert np.abs(np.linalg.eigvals(system.A)).max() == pytest.approx(np.exp(-poles[0]))


def test_a_shared_integrator_is_realised_once():
    model = control.tf([[[1]], [[2]]], [[[1, 1, 0]], [[1, 3, 0]]])
    system = LinearSystem.from_transfer_function(model, 0.2)
    assert system.C.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert_allclose(response(system), sampled_response(model, 0.2), rtol=1e-9)


def test_a_shared_double_integrator_in_discrete_time():
    system = LinearSystem.from_transfer_function(([[1, 1], [2, -2]], [1, -2, 1]))
    assert system.state_size == 2
    assert_allclose(response(system)[:, 0], [POINTS + 1, 2 * POINTS - 2] / (POINTS - 1) ** 2)


def test_entries_and_outputs_that_are_zero():
    numerators = [[[1], [0]], [[0], [0]], [[3], [1e-9]]]
    system = LinearSystem.from_transfer_function((numerators, [1, -0.5]))
    assert_allclose(response(system), np.array(numerators) / (POINTS - 0.5), atol=1e-20)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(1, 3), st.integers(1, 3), st.integers(0, 1000))
def test_any_plant_comes_back_with_as_many_states_in_any_units(d, p, k, seed):
    rng = np.random.default_rng(seed)
    rate, outputs, inputs = (10 ** rng.uniform(-2, 2, shape) for shape in ((), (p, 1), k))
    A, B, C = (rng.normal(size=shape) for shape in ((d, d), (d, k), (p, d)))
    plain = control.ss2tf(control.ss(rate * A, rate * B, C, 0))
    numerators = [[plain.num[i][j] * outputs[i] * inputs[j] for j in range(k)] for i in range(p)]
    system = LinearSystem.from_transfer_function(control.tf(numerators, plain.den), 0.3 / rate)
    wanted = control.ss(A, B * inputs, outputs * C, 0).sample(0.3)(POINTS, squeeze=False)
    assert system.state_size == d
    assert_allclose(response(system), wanted, rtol=1e-6)


def test_a_state_space_model_keeps_its_outputs():
    A, B, C = [[0.0, 1.0], [-2.0, -0.3]], [[0.0], [1.0]], [[1.0, 0.5]]
    assert LinearSystem.from_state_space(control.ss(A, B, C, 0), 0.1).C.tolist() == C
    assert LinearSystem.from_state_space(control.ss(A, B, C, 0, 0.1)).C.tolist() == C
    with pytest.warns(InputWarning, match="D is not zero"):
        LinearSystem.from_state_space(control.ss(A, B, C, 1), 0.1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (control.tf([1], [1, 1]), "pass step"),
        (([1, 0], [1, 1]), "numerator must have a lower degree"),
        (([1, 0, 0], [1, 1]), "numerator must have a lower degree"),
        ((2, 1), "numerator must have a lower degree"),
        (([0], [1, 1]), "numerator is zero"),
        (([1], [0]), "denominator is zero"),
        (([], [1, 1]), "numerator must list"),
        (([[[1], [1]], [[1]]], [1, 1]), "numerator is ragged"),
        (([1], [[1, 1], [1, 2]]), "denominator has 2 by 1"),
        (([1, -2], [1, -2.5, 1]), "cannot be stabilised"),
        ("1/(s+1)", "model must be"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        LinearSystem.from_transfer_function(model)
