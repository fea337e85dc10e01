"""MPC, TunedLQR and DistributedLQR against python-control, CVXPY and closed forms."""

import control
import cvxpy as cp
import numpy as np
import pytest
from helpers import UNSTABLE, play, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from agents import MPC, DistributedLQR, LinearGain, TunedLQR
from agents.rivals.covariances import project
from agents.rivals.least_move import LeastMove
from agents.rivals.planner import Planner
from agents.rivals.regulator import tuned
from agents.rivals.reserve import Reserve
from dosc_env import LinearSystem, costs, disturbances, hindsight
from dosc_env.errors import InputError

CART = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]])
RIVALS = [MPC, TunedLQR, DistributedLQR]
SEEDS = st.integers(0, 2**32 - 1)


def pendulum(step):
    return LinearSystem.from_continuous([[0, 1], [9.81, 0]], [[0], [1]], step)


def dlqr(system, Q, R):
    return -control.dlqr(system.A, system.B, Q, R)[0]


def private_weights(*leading):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(*leading, 2, 2))
    return roots @ roots.mT, rng.uniform(0.2, 2, (*leading, 1, 1))


@pytest.mark.parametrize("step", [0.3, 0.01, 0.001])
def test_mpc_matches_lqr_at_any_sampling_rate(step):
    noise = disturbances.Noise(0.001)
    scenario = small(system=pendulum(step), disturbance=noise, horizon=300, max_action=1e6)
    best = play(scenario, LinearGain(dlqr(scenario.system, np.eye(2), 0.5)))
    assert play(scenario, MPC()).cost <= 1.02 * best.cost


@pytest.mark.parametrize(
    "limits",
    [(-0.05, 0.05), (-0.5, 0.5), (-100, 100), (0, np.inf), ([0.1, -np.inf], [0.3, -0.2])],
)
def test_a_plan_is_cvxpys(limits):
    """CVXPY has no terminal cost, but a long free tail in its place."""
    rng, rounds, tail = np.random.default_rng(1), 8, 80
    system = LinearSystem([[0.9, 0.5, 0], [0, 0.8, 0.3], [0, 0, 1]], rng.normal(size=(3, 2)))
    root, state = rng.normal(size=(7, 5)), rng.normal(size=3)
    slopes, pushes = rng.normal(size=(rounds, 5)), rng.normal(size=(rounds, 3)) / 4

    z, held = cp.Variable((rounds + tail, 5)), np.minimum(np.arange(rounds + tail), rounds - 1)
    cost = cp.sum_squares(z @ root.T) / 2 + cp.sum(cp.multiply(slopes[held], z))
    moves = z[1:, :3] == z[:-1] @ np.hstack((system.A, system.B)).T + pushes[held[:-1]]
    low, high = (np.full((rounds, 2), side).clip(-1e3, 1e3) for side in limits)
    bounds = [z[0, :3] == state, moves, z[:rounds, 3:] >= low, z[:rounds, 3:] <= high]
    cp.Problem(cp.Minimize(cost), bounds).solve(cp.CLARABEL, canon_backend="SCIPY")

    regulator = None
    for _ in range(3):  # cross weights take it a few rounds to settle
        regulator = tuned(system, root.T @ root, np.ones(5), regulator)
    facts = dosc_env.parallel_env(small(system=system, cost=costs.L1(), action_limits=limits)).facts
    plan = Planner(facts, rounds).plan(regulator, state, slopes, pushes)
    assert_allclose(plan, z.value[:rounds], atol=1e-5)
    room = np.minimum(plan[:, 3:] - low, high - plan[:, 3:]).min()
    assert room > 1 if limits == (-100, 100) else abs(room) < 1e-9


@given(SEEDS)
def test_the_least_move_is_cvxpys_from_any_guess(seed):
    rng = np.random.default_rng(seed)
    response = rng.normal(size=(10, 10)).cumsum(axis=0)  # alike rows make the exchanges cycle
    outputs, low = 3 * rng.normal(size=10), rng.normal(size=10) * rng.integers(2, size=10)
    closed = rng.random(10) < 0.7
    high = np.where(closed, low + rng.uniform(0.2, 4, 10), 1e30)
    guess = np.minimum(rng.integers(-1, 2, 10), closed)
    move, _ = LeastMove(response, np.zeros(10)).solve(outputs, np.array((low, high)), guess)
    y = cp.Variable(10)
    moved = outputs + response @ y
    least = cp.Problem(cp.Minimize(cp.norm(y)), [moved >= low, moved[closed] <= high[closed]])
    assert np.linalg.norm(move) == pytest.approx(least.solve(cp.CLARABEL), rel=1e-5)
    reached = outputs + response @ move
    assert_allclose(reached.clip(low, high), reached, atol=1e-6)


def test_a_disturbance_that_is_foreseen_shifts_the_reserve_and_does_not_narrow_it():
    doubling, cost = LinearSystem([[2.0]], [[1.0]]), costs.Quadratic([[1.0]], [[1.0]])
    facts = dosc_env.parallel_env(small(system=doubling, cost=cost, max_action=1.0)).facts
    reserve, halving = Reserve(facts, 30), 0.5 ** np.arange(130)[:, None]
    for t in range(100):
        reserve.observe(halving[t] * (t > 0), halving[t + 1 : t + 31])
        if t == 0:
            # With no action, x' = 2x + w stays bounded only from −Σ 2⁻ʲ⁻¹ w[2 + j] = −1/6.
            assert reserve.bounds()[0][0] == pytest.approx(-1 / 6)
    # The one surprise was the forecast's own arrival: (1/2)(2/3), with a gain of √(4/3).
    half = 1 - 5 * 1.04 * np.sqrt(4 / 27 / 100)
    assert_allclose(reserve.bounds()[1], [[-half], [half]], rtol=1e-6)


@pytest.mark.parametrize(("high", "lowest"), [(3.0, -2.9), (np.inf, -0.975e30)])
def test_each_limit_sets_one_edge_of_the_reserve(high, lowest):
    """x' = 2x + u can be held only from −high to −low. The least reserve is a twentieth."""
    parts = {"system": LinearSystem([[2.0]], [[1.0]]), "cost": costs.L1()}
    facts = dosc_env.parallel_env(small(**parts, action_limits=(-1, high))).facts
    assert_allclose(Reserve(facts, 5).bounds()[1], [[lowest], [0.95]])


def test_mpc_leans_a_pendulum_with_little_torque_and_never_asks_for_more():
    asked = []

    class Watched(MPC):
        def act(self, observations):
            asked.append(super().act(observations))
            return asked[-1]

    cost = costs.Quadratic(np.diag([10.0, 0.1]), [[0.01]], target=[0.1, 0])
    parts = {"disturbance": disturbances.Noise(0.01), "horizon": 500, "max_action": 1.2}
    episode = play(small(system=pendulum(0.05), cost=cost, **parts), Watched())
    assert episode.status == "ok" and np.abs(asked).max() == 1.2
    assert 0.03 < episode.states[100:, :, 0].mean() < 0.1


def test_tuned_lqr_is_python_controls_for_the_mean_weights():
    Q, R = private_weights(30, 4)
    play(small(system=UNSTABLE, cost=costs.Quadratic(Q, R)), controller := TunedLQR())
    expected = dlqr(UNSTABLE, Q.mean(axis=(0, 1)), R.mean(axis=(0, 1)))
    assert_allclose(controller.gain, expected, rtol=1e-3)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_the_plant_rests_where_that_costs_least(kind):
    """At rest u = x / 2, and the mean of (x − target)² + u² is least at 0.8 of the mean target."""
    cost = costs.Quadratic([[1.0]], [[1.0]], target=[[1.0], [2.0], [3.0], [4.0]])
    parts = {"system": LinearSystem([[0.5]], [[1.0]]), "disturbance": disturbances.Noise(1e-6)}
    assert_allclose(play(small(cost=cost, **parts), kind()).states[-1], 2.0, atol=1e-4)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_a_far_kink_is_found(kind):
    cost = costs.L1(target=[1, 0]) + 0.1 * costs.L1(on="action")
    scenario = small(system=CART, disturbance=disturbances.Noise(1e-5), cost=cost, horizon=200)
    assert_allclose(play(scenario, kind()).states[-1, 0], [1, 0], atol=0.02)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_a_far_target_is_not_overshot_when_the_speed_is_priced_too(kind):
    cost = costs.L1(weight=[1, 0.3], target=[1, 0]) + 3 * costs.L1(on="action")
    parts = {"disturbance": disturbances.Noise(1e-4), "horizon": 150, "max_action": 1e4}
    position = play(small(system=CART, cost=cost, **parts), kind()).states[:, 0, 0]
    assert position.max() < 1.5 and position[-1] > 0.8


@pytest.mark.parametrize("kind", RIVALS)
def test_kinked_costs_come_near_the_best_gain(kind):
    cost = costs.L1() + 0.3 * costs.L1(on="action")
    episode = play(small(system=UNSTABLE, cost=cost, horizon=300), kind())
    assert episode.cost < 1.05 * hindsight.best_linear(episode).cost


@pytest.mark.parametrize("kind", RIVALS)
def test_units_do_not_matter(kind):
    def cost_in(states, force, money):
        system = LinearSystem(states[:, None] * CART.A / states, states[:, None] * CART.B / force)
        w = np.random.default_rng(0).normal(size=(60, 2)) / 20 * states
        cost = costs.Quadratic(np.diag(money / states**2), [[0.0]], target=[states[0], 0])
        cost += costs.L1(weight=0.1 * money / force, on="action")
        parts = {"horizon": 60, "max_action": 2 * force, "max_state": 1e9}
        scenario = small(system=system, disturbance=disturbances.Replay(w), cost=cost, **parts)
        return play(scenario, kind()).cost / money

    odd = cost_in(np.array([1e4, 1e-3]), 1e5, 1e-6)
    assert odd == pytest.approx(cost_in(np.ones(2), 1.0, 1.0), rel=1e-3)


@pytest.mark.parametrize("kind", RIVALS)
@pytest.mark.parametrize(
    "changes",
    [
        {"disturbance": disturbances.Replay(np.zeros((30, 2)))},
        {"cost": costs.Quadratic(np.zeros((2, 2)), [[0.0]])},
        {"system": LinearSystem(np.eye(2) / 2, np.zeros((2, 1)))},
    ],
    ids=["no disturbance", "no cost", "no authority"],
)
def test_nothing_to_learn_from_is_no_fault(kind, changes):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert play(small(**changes), kind()).status == "ok"


@given(SEEDS, st.integers(1, 4), st.integers(1, 2))
def test_the_projection_is_cvxpys(seed, d, k):
    rng = np.random.default_rng(seed)
    dynamics, root = rng.normal(size=(d, d + k)) / np.sqrt(d + k), rng.normal(size=(d, d))
    point, noise = rng.normal(size=(d + k, d + k)), root @ root.T / d + np.eye(d) / 2
    point = point + point.T
    found = project(point[None], dynamics[None], noise[None], np.zeros((1, d, d)), 1e-7)

    S = cp.Variable((d + k, d + k), PSD=True)
    gap = S[:d, :d] - dynamics @ S @ dynamics.T - noise
    cp.Problem(cp.Minimize(cp.sum_squares(S - point)), [gap[np.triu_indices(d)] == 0]).solve(
        cp.CLARABEL
    )
    assert found.solved.all()
    assert_allclose(found.covariance[0], S.value, atol=1e-3 * np.abs(S.value).max())


def test_distributed_lqr_agrees_on_the_gain_for_the_mean_of_private_weights():
    Q, R = private_weights(4)
    scenario = small(system=CART, cost=costs.Quadratic(Q, R), horizon=500, max_action=1e3)
    play(scenario, controller := DistributedLQR())
    expected = dlqr(CART, Q.mean(axis=0), R.mean(axis=0))
    alone = np.array([dlqr(CART, *own) for own in zip(Q, R, strict=True)])
    assert np.abs(alone / expected - 1).max() > 0.3
    assert np.abs(controller.gains / expected - 1).max() < 0.1
    assert controller.numbers_sent == 3 * 4 // 2 + 1


def test_distributed_lqr_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="step_size"):
        DistributedLQR(step_size=0)
    with pytest.raises(InputError, match="decay"):
        DistributedLQR(decay=2)
    large = small(system=LinearSystem(np.eye(25) / 2, np.ones((25, 1))), cost=costs.L1())
    with pytest.raises(InputError, match="at most 24 states"):
        play(large, DistributedLQR())
