"""What controllers are built from gives the right number, or a clear refusal."""

import re

import numpy as np
import pytest
import scipy
from helpers import ROOT, A, B, play, small
from numpy.testing import assert_allclose

import dosc_env
from dosc_env import Network, costs, disturbances, toolkit
from dosc_env.errors import InputError, OutOfOrderError

BOWL = costs.Quadratic(np.eye(2), [[1.0]]).revealed(2, 1)


def test_a_quadratic_is_bent_only_if_asked():
    far = np.array([[1e5, 0, 0]])
    assert_allclose(toolkit.local_model(BOWL, far, [1, 1, 1]).curvature[0], 2 * np.eye(3))
    assert toolkit.local_model(BOWL, far, np.ones(3), 1000).curvature[0, 0, 0] > 60


@pytest.mark.parametrize("width", [1.0, np.ones(1), np.ones((2, 3)), -np.ones(3)])
def test_a_wrong_width_is_refused(width):
    with pytest.raises(InputError, match="width must"):
        toolkit.local_model(BOWL, np.ones((1, 3)), width)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_documented_controller_finds_lqrs_gain_in_any_units(unit):
    page = (ROOT / "docs/own-controller.md").read_text("utf-8")
    names = {"np": np, "dosc_env": dosc_env, "toolkit": toolkit}
    exec(re.search(r"class GossipedLQR.*?\n\n\n", page, re.DOTALL)[0], names)
    controller = names["GossipedLQR"]()
    play(small(disturbance=disturbances.Noise(unit), max_action=100 * unit), controller)
    assert_allclose(controller.gains[0], toolkit.riccati_gain(A, B, np.eye(2), [[0.5]]), rtol=1e-6)


@pytest.mark.parametrize("link_failure", [0, 0.5])
@pytest.mark.parametrize("n", [4, 70])
def test_mix_is_over_the_first_axis(n, link_failure):
    env = dosc_env.parallel_env(small(network=Network.path(n)), link_failure=link_failure)
    env.reset(seed=0)
    env.step({agent: np.zeros(1) for agent in env.agents})
    feedback = env.feedback()
    P = feedback.mix(np.eye(n))
    for shape in [(n,), (n, 4, 4), (n, 2, 1, 3)]:
        values, meter = np.random.default_rng(0).random(shape), env.simulator.meter()
        assert_allclose(feedback.mix(values), np.tensordot(P, values, 1))
        meter.end_round()
        assert meter.rate == values[0].size
    assert_allclose(feedback.network.mix(P[0], feedback.failed_links), P @ P[0], atol=1e-15)
    for mix in (feedback.mix, feedback.network.mix):
        for wrong in (1.0, np.ones((n + 1, n))):
            with pytest.raises(InputError, match="The values to mix"):
                mix(wrong)


@pytest.mark.parametrize("Q", [1.0, np.ones(2), np.eye(1), -np.eye(2), [[1, 1], [0, 1]]])
def test_a_wrong_weight_is_refused(Q):
    with pytest.raises(InputError, match=r"^Q "):
        toolkit.riccati_gain(A, B, Q, [[1]])


@pytest.mark.parametrize("Q", [[[1, 0], [0, -4e-15]], [[1, 1], [1, 1 - 1e-15]]])
@pytest.mark.parametrize("level", [1e-20, 1, 1e20])
def test_singular_weights_pass_in_any_units(Q, level):
    plant, drive, sizes = np.array(A), np.array(B), np.array([1e-6, 1e6])
    value = scipy.linalg.solve_discrete_are(plant, drive, Q, [[1]])
    wanted = -np.linalg.solve(1 + drive.T @ value @ drive, drive.T @ value @ plant)
    posed = sizes[:, None] * plant / sizes, sizes[:, None] * drive, Q / np.outer(sizes, sizes)
    gain = toolkit.riccati_gain(posed[0].tolist(), posed[1], level * posed[2], [[level]])
    assert_allclose(gain * sizes, wanted, rtol=1e-6)


def test_pack_takes_any_name_but_the_headers():
    header, arrays = {"format": "a", "format_version": 1}, {"file": [1], "allow_pickle": [2]}
    assert toolkit.unpack(toolkit.pack(header, arrays), "a", 1) == (header, arrays)
    for wrong in ({"header": [1]}, {"x": [None]}):
        with pytest.raises(InputError):
            toolkit.pack(header, wrong)


def test_a_finished_batch_asks_for_restart():
    batch = toolkit.Batch(small(horizon=1), 2)
    batch.reset(0)
    batch.step(np.zeros((2, 4, 1)))
    with pytest.raises(OutOfOrderError, match=r"restart\(\)"):
        batch.step(np.zeros((2, 4, 1)))
