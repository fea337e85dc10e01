"""The rivals where agents differ, limits are lopsided, and costs have more terms."""

import control
import numpy as np
import pytest
from helpers import UNSTABLE, play, small
from numpy.testing import assert_allclose

import dosc_env
from agents import LQR, MPC, DistributedLQR, HInfinity, LinearGain, Random, TunedLQR, Zero
from dosc_env import LinearSystem, Network, costs, disturbances
from dosc_env.errors import InputError

RIVALS = [MPC, TunedLQR, DistributedLQR]
PAIR = Network.path(2)
LAG = LinearSystem([[0.5]], [[1.0]])


def test_mpc_gives_each_agent_what_it_would_get_alone():
    w, starts = np.random.default_rng(0).normal(size=(25, 2, 2)) / 10, [[0.3, 0], [0, -0.2]]
    parts = {"system": UNSTABLE, "network": PAIR, "horizon": 25, "action_limits": (-0.5, 0.3)}
    both = play(small(**parts, disturbance=disturbances.Replay(w), initial_state=starts), MPC())
    assert (both.actions == 0.3).any()
    for agent, start in enumerate(starts):
        alone = small(**parts, disturbance=disturbances.Replay(w[:, agent]), initial_state=start)
        assert_allclose(both.actions[:, agent], play(alone, MPC()).actions[:, 0], atol=1e-9)


@pytest.mark.parametrize("kind", RIVALS)
@pytest.mark.parametrize("private", [False, True])
def test_agents_that_start_apart_come_home_with_no_disturbance_or_limit(kind, private):
    parts = {"system": UNSTABLE, "network": PAIR, "initial_state": [[1, 0], [0, -2]]}
    still = {"disturbance": disturbances.Noise(0.0), "action_limits": (-np.inf, np.inf)}
    episode = play(small(**parts, **still), kind(), private=private)
    gain = -control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), 0.5)[0]
    assert_allclose(episode.actions[1:], episode.states[1:-1] @ gain.T, atol=0.03)


@pytest.mark.parametrize("kind", [TunedLQR, DistributedLQR])
def test_the_gain_has_the_cross_term_under_unlike_disturbances(kind):
    Q, R, N = np.diag([1.0, 2.0]), np.array([[[0.5]], [[3.0]]]), np.array([[0.3], [-0.6]])
    w = np.random.default_rng(0).normal(size=(200, 2, 2)) * [[1, 0.1], [0.001, 0.02]]
    w[:20, 1] = 0
    parts = {"system": UNSTABLE, "network": PAIR, "horizon": 200, "max_action": 1e3}
    cost = costs.Quadratic(Q, R, cross=N)
    play(small(**parts, cost=cost, disturbance=disturbances.Replay(w)), controller := kind())
    expected = -control.dlqr(UNSTABLE.A, UNSTABLE.B, Q, R.mean(axis=0), N)[0]
    for gain in [controller.gain] if kind is TunedLQR else controller.gains:
        assert_allclose(gain, expected, rtol=0.05)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
@pytest.mark.parametrize(("limits", "rest"), [((0, np.inf), 0.4), ((0.5, 2), 1), ((-1, 0.1), 0.2)])
def test_the_plant_rests_as_near_to_an_action_target_as_pays(kind, limits, rest):
    """At rest x = 2u, and x² + (u − 1)² is least at u = 0.2, or at the limit nearest to that."""
    cost = costs.Quadratic([[1.0]], [[1.0]], action_target=[1.0])
    parts = {"system": LAG, "disturbance": disturbances.Noise(1e-6), "action_limits": limits}
    assert_allclose(play(small(cost=cost, **parts), kind()).states[-1], rest, atol=1e-4)


def test_mpc_keeps_a_plant_that_it_can_only_push_on_the_side_where_that_helps():
    """Under x' = 1.2x + u + w with u ≥ 0, nothing brings back an x above 0."""
    parts = {"system": LinearSystem([[1.2]], [[1.0]]), "cost": costs.Quadratic([[1.0]], [[0.1]])}
    noise = {"disturbance": disturbances.Noise(0.05), "horizon": 150, "initial_state": [-1.0]}
    scenario = small(**parts, **noise, action_limits=(0, np.inf))
    states = play(scenario, MPC()).states
    assert states[30:].min() > -0.6 and states.max() < 0
    assert play(scenario, TunedLQR()).states.max() > 1


def test_random_fills_each_inputs_range():
    system = LinearSystem(np.eye(2) / 2, np.eye(2))
    scenario = small(system=system, cost=costs.L1(), action_limits=([1, -3], [2, 0]), horizon=200)
    shares = (play(scenario, Random()).actions - [1, -3]) / [1, 3]
    assert_allclose(np.quantile(shares, [0.25, 0.75], axis=(0, 1)).T, [[0.25, 0.75]] * 2, atol=0.05)


@pytest.mark.parametrize("track", ["unknown-dynamics", "output", "bandit"])
@pytest.mark.parametrize(
    ("controller", "tracks"),
    [
        *((kind(), "") for kind in RIVALS),
        (HInfinity(), "bandit"),
        (LQR(), "output bandit"),
        (LinearGain([[0, -0.5]]), "unknown-dynamics bandit"),
        *((kind(), "unknown-dynamics output bandit") for kind in (Zero, Random)),
    ],
)
def test_each_runs_on_a_track_or_declines_it(controller, tracks, track):
    env = dosc_env.parallel_env(small(horizon=3), information=track)
    if track in tracks:
        controller.check(env.facts)
        assert dosc_env.rollout(env, controller, 0).status == "ok"
        return
    for refused in (controller.check, controller.reset):
        with pytest.raises(InputError, match=f'does not run on the "{track}" track'):
            refused(env.facts)
