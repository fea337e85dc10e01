import control
import cvxpy as cp
import numpy as np
import pytest
from helpers import (
    BUILT_INS,
    REFERENCE,
    UNSTABLE,
    central_differences,
    play,
    reference_scenario,
    small,
    unlike_cost,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from agents import DOSC, LQR, MPC, LinearGain, Zero
from dosc_env import costs, disturbances, filters, hindsight
from dosc_env.errors import NoAnswerError
from dosc_env.scoring.feedback.playback import Playback
from dosc_env.scoring.objective import Objective

T, N = 12, 4
Q, R, TARGET = unlike_cost(T, N)


def quadratic(t, i, x, u):
    return cp.quad_form(x - TARGET[t, i], Q[t, i]) + cp.quad_form(u, R[t, i])


def as_custom():
    def value(t, i, x, u):
        return (x - TARGET[t, i]) @ Q[t, i] @ (x - TARGET[t, i]) + u @ R[t, i] @ u

    return costs.Custom(
        value, lambda t, i, x, u: (2 * Q[t, i] @ (x - TARGET[t, i]), 2 * R[t, i] @ u)
    )


CASES = {
    "quadratic": (costs.Quadratic(Q, R, TARGET), quadratic),
    "custom": (as_custom(), quadratic),
    "huber and l1": (
        costs.Huber(target=TARGET, delta=0.3) + 0.1 * costs.L1(on="action"),
        lambda t, i, x, u: cp.sum(cp.huber(x - TARGET[t, i], 0.3)) / 2 + 0.1 * cp.norm1(u),
    ),
    "band": (
        costs.ComfortBand(TARGET, TARGET + 0.2) + costs.Huber(on="action", delta=9),
        lambda t, i, x, u: (
            cp.sum_squares(cp.pos(cp.abs(x - TARGET[t, i] - 0.1) - 0.1)) + cp.sum_squares(u) / 2
        ),
    ),
}


def solved_by_cvxpy(scenario, w, formula, actions):
    x, total, limits = cp.Constant(np.zeros(2)), 0, []
    states = cp.Variable((T, 2))
    for t in range(T):
        limits += [states[t] == x, cp.abs(actions(t)) <= scenario.max_action]
        total += sum(formula(t, i, states[t], actions(t)) for i in range(N))
        x = scenario.system.A @ states[t] + scenario.system.B @ actions(t) + w[t]
    return cp.Problem(cp.Minimize(total), limits).solve(cp.SCS, eps=1e-8)


def test_the_reference_comparators():
    episode = play(reference_scenario(), Zero())
    best = hindsight.best_linear(episode)
    assert best.cost == pytest.approx(REFERENCE["best_linear_cost"], rel=1e-6)
    assert_allclose(best.gain, REFERENCE["best_linear_gain"], atol=1e-3)
    assert hindsight.clairvoyant(episode).cost == pytest.approx(REFERENCE["clairvoyant_cost"])


@pytest.mark.parametrize("limit", [10.0, 0.05])
@pytest.mark.parametrize("case", CASES)
def test_clairvoyant_against_cvxpy(case, limit):
    cost, formula = CASES[case]
    scenario, u = small(cost=cost, horizon=T, max_action=limit), cp.Variable((T, 1))
    episode = play(scenario, Zero())
    expected = solved_by_cvxpy(scenario, episode.disturbances, formula, lambda t: u[t])
    assert hindsight.clairvoyant(episode).cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_best_fixed_against_cvxpy(case):
    cost, formula = CASES[case]
    scenario, bank, M = (
        small(cost=cost, horizon=T),
        filters.spectral(0.2, 5, 2),
        cp.Variable((1, 5)),
    )
    episode = play(scenario, Zero())
    padded = np.vstack((np.zeros((5, 2)), episode.disturbances))

    def action(t):
        return M @ np.append(bank.T @ padded[t : t + 5][::-1], 1)

    expected = solved_by_cvxpy(scenario, episode.disturbances, formula, action)
    assert hindsight.best_fixed(episode, bank, bias=True).cost == pytest.approx(expected, rel=1e-5)


def test_best_fixed_parameters_play_back_to_its_cost():
    scenario, bank, gain = small(system=UNSTABLE), filters.lags(2), UNSTABLE.neutral_gain
    episode = play(scenario, Zero())
    best = hindsight.best_fixed(episode, bank, base_gain=gain)
    policy = dosc_env.FunctionController(lambda o: gain @ o[:2] + best.parameters @ o[-4:])
    assert play(scenario, policy, history=2).cost == pytest.approx(best.cost, rel=1e-5)


@pytest.mark.parametrize("limit", [10.0, 0.1])
def test_the_gains_gradient_matches_finite_differences(limit):
    problem = play(small(cost=CASES["quadratic"][0], horizon=T, max_action=limit), Zero()).problem
    cost, gain = Playback(problem, Objective(problem)), np.array([[-0.3, -0.5]])
    assert_allclose(cost(gain)[1], central_differences(lambda K: cost(K)[0], gain), rtol=1e-5)


def test_under_white_noise_the_best_gain_is_lqrs():
    episode = play(small(system=UNSTABLE, horizon=10_000), LQR())
    expected = -control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), 0.5)[0]
    assert_allclose(hindsight.best_linear(episode).gain, expected, rtol=0.05)


@pytest.mark.parametrize("name", BUILT_INS)
def test_comparators_on_every_built_in(name):
    for controller in (DOSC(), MPC()):
        episode = play(name, controller, horizon=80)
        floor, best = hindsight.clairvoyant(episode), hindsight.best_linear(episode)
        floors = [own.cost for own in floor.per_agent] or floor.cost
        assert (floors <= episode.totals).all() and floor.cost <= best.cost
    if name != "adversary":
        scenario = dosc_env.load_scenario(name)
        scenario = scenario.joint() if scenario.objective == "team" else scenario
        totals = play(scenario, LinearGain(best.gain), horizon=80).totals
        assert totals[best.agent or 0] == pytest.approx(best.cost)


@given(st.integers(0, 999), st.floats(0.05, 5))
def test_no_gain_beats_the_best_and_nothing_beats_the_floor(seed, limit):
    scenario = small(cost=costs.Quadratic(*unlike_cost(60, N, seed)), horizon=60, max_action=limit)
    episode = play(scenario, LQR(), seed)
    assert (
        hindsight.clairvoyant(episode).cost <= hindsight.best_linear(episode).cost <= episode.cost
    )


def test_regret_is_cumulative_and_for_each_agent():
    episode = play(reference_scenario(), DOSC())
    for comparator, total in (
        (None, "best_linear_cost"),
        (hindsight.clairvoyant(episode), "clairvoyant_cost"),
    ):
        regret = dosc_env.regret(episode, comparator)
        assert regret.shape == episode.network_costs.shape
        assert_allclose(regret[-1], episode.network_costs.sum(axis=0) - REFERENCE[total], atol=1e-3)


def test_a_custom_cost_with_kinks_has_the_floor_of_the_built_in_one():
    kinked = costs.Custom(
        lambda t, i, x, u: abs(x).sum() + abs(u).sum(), lambda t, i, x, u: (np.sign(x), np.sign(u))
    )
    found, expected = (
        hindsight.clairvoyant(play(small(cost=cost, horizon=T), Zero()))
        for cost in (kinked, costs.L1() + costs.L1(on="action"))
    )
    assert found.lower_bound <= expected.cost == pytest.approx(found.cost, rel=1e-5)


def test_a_comparator_that_cannot_vouch_for_a_number_gives_none():
    lost = small(system=UNSTABLE, disturbance=disturbances.Adversary(1), max_state=9.0)
    with pytest.raises(NoAnswerError, match="diverged"):
        hindsight.best_linear(play(lost, Zero()))
