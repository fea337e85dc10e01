import contextlib
import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from helpers import BUILT_INS, play, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agents import DOSC
from agents.online.projections import TheoremSet
from agents.online.surrogate import Surrogate
from dosc_env import LinearSystem, costs, filters, hindsight, load_scenario, theory
from dosc_env.claims import lab, margin, panels
from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model.seeds import Streams
from dosc_env.study.runner import open_backend
from dosc_env.terminal import progress_bar

UNIT = theory.Constants(
    kappa=1, gamma=0.1, kappa_B=1, W=1, G=1, beta=0.5, n_agents=4, state_size=4, horizon=10_000
)


@given(st.integers(0, 999), st.integers(1, 5))
def test_a_certificate_meets_definition_1(seed, d):
    rng = np.random.default_rng(seed)
    H, poles, K = rng.normal(size=(d, d)), rng.uniform(0, 0.95, d), rng.normal(size=(d, d))
    loop = H @ np.diag(poles) @ np.linalg.inv(H)
    found = theory.certify(LinearSystem(loop - K, np.eye(d)), K)
    assert found.gamma == pytest.approx(1 - poles.max())
    assert_allclose(found.H @ found.L @ np.linalg.inv(found.H), loop, atol=1e-7)
    norms = [np.linalg.norm(matrix, 2) for matrix in (K, found.H, np.linalg.inv(found.H))]
    assert max(norms) == pytest.approx(found.kappa)


@pytest.mark.parametrize(
    ("A", "reason"),
    [
        ([[1.1, 0], [0, 0.5]], "not stable"),
        ([[0.5, 1], [0, 0.5]], "not diagonalisable"),
        ([[0.5, -0.5], [0.5, 0.5]], "complex"),
        ([[-0.5, 0], [0, 0.5]], "negative"),
    ],
)
def test_a_failed_certificate_says_why(A, reason):
    found = theory.certify(LinearSystem(A, np.eye(2)))
    assert not found and reason in found.reason


def test_synthetic_meets_the_assumptions():
    found = theory.constants("synthetic")
    assert [a.holds for a in found.assumptions] == [True] * 3
    assert (found.kappa, found.gamma) == pytest.approx((1, 0.1))
    assert theory.constants("slow").gamma == pytest.approx(0.01)
    assert theory.constants("satellites").assumptions[2].holds is False


@pytest.mark.parametrize("name", BUILT_INS)
@pytest.mark.parametrize("D", [1, 30])
def test_g_bounds_the_gradients_and_is_not_far_above_them(name, D):
    scenario, rng = load_scenario(name, horizon=400), np.random.default_rng(0)
    _, n, d, k = scenario.size
    x, u = (
        v * D / np.linalg.norm(v, axis=-1, keepdims=True)
        for v in (rng.normal(size=(400, n, s)) for s in (d, k))
    )
    gradients = scenario.draw_costs(Streams.of(0).cost).local(np.arange(400)).gradient(x, u)
    largest, G = (
        max(np.linalg.norm(g, axis=-1).max() for g in gradients),
        theory.constants(scenario).G,
    )
    is_in_reach = D == 1 and name != "feeder"  # whose steepest hinge starts at 1.25
    assert largest <= G * D * (1 + 1e-12) and (not is_in_reach or largest > G / 3)


def test_a_custom_cost_needs_its_g():
    scenario = small(cost=costs.Custom(lambda t, i, x, u: x @ x, lambda t, i, x, u: (2 * x, 0 * u)))
    with pytest.raises(InputError, match="G="):
        theory.theorem_settings(theory.constants(scenario))
    assert theory.constants(scenario, G=2).G == 2


def test_theorem_1_with_unit_constants():
    chosen = theory.theorem_settings(UNIT)
    assert (chosen.memory, chosen.h, chosen.state_bound) == (136, 413, 30)
    assert chosen.step_size == pytest.approx(0.01 / (136 * 413**2 * 100))
    # By hand: with this η, TηL² = 36 √T √log(2/γ) / γ², and n/2η · (2r)² = 4n m h³ √T / γ³.
    root_log = np.sqrt(np.log(20))
    expected = 100 * (16 * 136 * 413**3 * 1e3 + 130 * 3600 * root_log + 16 * 144e3 * root_log + 4)
    assert theory.regret_bound(UNIT) == pytest.approx(expected, rel=1e-9)
    assert theory.regret_bound(dataclasses.replace(UNIT, beta=1)) == np.inf


def test_from_theorem_starts_at_one_random_point_and_stays_under_its_bound():
    scenario = lab.unlimited_synthetic(horizon=20)
    constants = theory.constants(scenario)
    episode = play(scenario, controller := DOSC.from_theorem(constants))
    assert 1 < np.linalg.norm(controller.parameters[0]) <= theory.theorem_settings(constants).radius
    assert_allclose(episode.actions[1], [episode.actions[1, 0]] * 8, rtol=1e-6)
    assert episode.cost - hindsight.best_linear(episode).cost < theory.regret_bound(constants)


@pytest.mark.parametrize("seed", range(4))
def test_the_projection_onto_k_against_cvxpy(seed):
    rng, system = np.random.default_rng(seed), small().system
    surrogate = Surrogate(system, np.zeros((1, 2)), filters.spectral(0.1, 10, 3), bias=False)
    for w in 0.2 * rng.normal(size=(8, 2)):
        surrogate.advance(w)
    start, M = 20 * rng.normal(size=6), cp.Variable(6)
    point = surrogate.base + surrogate.jacobian @ M
    inside = [cp.norm(M) <= 15, cp.norm(point[:2]) <= 1, cp.norm(point[2:]) <= 1]
    cp.Problem(cp.Minimize(cp.sum_squares(M - start)), inside).solve()
    assert_allclose(TheoremSet(15, 1)(start[None], surrogate)[0], M.value, atol=2e-3)


def test_fitted_exponents_and_verdicts():
    xs = np.array([1, 10, 100])
    fit = panels.exponent(xs, np.outer(xs**0.7, [1, 2, 3]))
    assert fit == pytest.approx((0.7, 0.7, 0.7))
    assert panels.verdict(fit, 1) == "within the claim" and "NOT" in panels.verdict(fit, 0.5)
    assert np.isnan(panels.exponent(xs, np.outer([1, -1, 1], [1, 2])).value)


def test_the_two_ways_to_count_parameters_agree_on_lags():
    system, Q, R = margin.scenario_with_margin(0.1, 10).system, np.eye(4), 20 * np.eye(2)
    cost = margin.white_noise_cost(system, Q, R, filters.lags(5), 0.05)
    assert [margin.lags_needed(system, Q, R, cost * factor) for factor in (1.0001, 0.9999)] == [
        5,
        6,
    ]


def test_the_lab_returns_each_points_values_in_order_and_names_a_failure():
    def measures(scenario, seed):
        return {("T and seed", "a"): 10 * scenario.horizon + seed}

    with contextlib.closing(open_backend(1)) as backend:
        bench = lab.Lab(True, backend, progress_bar(False))
        found = bench.sweep([(small(horizon=T), measures) for T in (7, 5)])
        with pytest.raises(NoAnswerError, match=r"seed 0\. ZeroDivisionError"):
            bench.map([(small(), lambda scenario, seed: 1 / seed)], [1, 0])
    assert found["T and seed"]["a"].tolist() == [[70, 71, 72], [50, 51, 52]]


def test_describe_and_list(dosc):
    status, out, _ = dosc("describe", "sensors")
    assert status == 0 and "FAILS (A + BK is not stable" in out and "κ_B = 0.6321" in out
    assert all(name in dosc("list")[1] for name in BUILT_INS)
