"""A plan against CVXPY, for every kind of cost; and what is played when the solver fails."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import UNSTABLE, play, small
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from agents import LQR, MPC, DistributedMPC, Node
from agents.mpc.qp import QuadraticProgram
from dosc_env import LinearSystem, Network, costs, disturbances

T, N, D, K = 8, 3, 3, 2
KINDS = ("quadratic", "l1", "huber", "band", "linear band", "custom")


def random_cost(kind, on, rng, agents):
    """Ours, and the sum over the agents in CVXPY, of x (T, d) and u (T, k)."""
    width = D if on == "state" else K
    weight, middle = rng.uniform(0.2, 2, (T, agents, width)), rng.normal(size=(T, agents, width))

    def judged(penalty):
        return lambda x, u: (
            sum(
                cp.sum(
                    cp.multiply(weight[:, i], penalty((x if on == "state" else u) - middle[:, i]))
                )
                for i in range(agents)
            )
            * (N / agents)
        )

    def outside(e):
        return cp.pos(cp.abs(e) - 0.3)

    ends, common = (middle - 0.3, middle + 0.3), {"weight": weight, "on": on}
    if kind == "l1":
        return costs.L1(target=middle, **common), judged(cp.abs)
    if kind == "huber":
        return costs.Huber(target=middle, delta=0.4, **common), judged(
            lambda e: cp.huber(e, 0.4) / 2
        )
    if kind == "band":
        return costs.ComfortBand(*ends, **common), judged(lambda e: cp.square(outside(e)))
    if kind == "linear band":
        return costs.ComfortBand(*ends, squared=False, **common), judged(outside)
    if kind == "quadratic":
        matrices = weight[..., None] * np.eye(width)
        if on == "state":
            return costs.Quadratic(matrices, 0.0, middle), judged(cp.square)
        return costs.Quadratic(0.0, matrices, action_target=middle), judged(cp.square)

    def gradient(t, i, x, u):
        slope = 2 * weight[t, i % agents] * ((x if on == "state" else u) - middle[t, i % agents])
        return (slope, 0 * u) if on == "state" else (0 * x, slope)

    def value(t, i, x, u):
        return weight[t, i % agents] @ ((x if on == "state" else u) - middle[t, i % agents]) ** 2

    return costs.Custom(value, gradient), judged(cp.square)


def race(controller, seed, kinds, limits, agents):
    """With the whole episode in its preview, MPC must play CVXPY's optimum."""
    rng = np.random.default_rng(seed)
    system = LinearSystem(rng.normal(size=(D, D)) / 2, rng.normal(size=(D, K)))
    w, start = rng.normal(size=(T, D)) / 4, rng.normal(size=D)
    (a, judge_a), (b, judge_b) = (
        random_cost(kind, on, rng, agents)
        for kind, on in zip(kinds, ("state", "action"), strict=True)
    )
    scenario = small(
        system=system,
        network=Network.ring(N),
        disturbance=disturbances.Replay(w),
        cost=a + b + costs.Quadratic(0.0, 0.05),
        horizon=T,
        initial_state=start,
        action_limits=limits,
    )
    episode = play(scenario, controller, preview=T, forecast_error=0.0)

    x, u = cp.Variable((T, D)), cp.Variable((T, K))
    low, high = (np.full((T, K), side).clip(-1e3, 1e3) for side in limits)
    moves = x[1:] == x[:-1] @ system.A.T + u[:-1] @ system.B.T + w[:-1]
    cost = judge_a(x, u) + judge_b(x, u) + 0.05 * N * cp.sum_squares(u)
    best = cp.Problem(cp.Minimize(cost), [x[0] == start, moves, u >= low, u <= high])
    best.solve(cp.CLARABEL, canon_backend="SCIPY")
    assert episode.cost == pytest.approx(best.value, rel=1e-5)
    assert_allclose(episode.actions[:, 0], u.value, atol=5e-3)
    assert controller.solver_failures == 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("make", "agents"), [(MPC, N), (DistributedMPC, 1)])
def test_a_plan_is_cvxpys(make, agents, kind):
    race(make(), 0, (kind, kind), (-0.5, 0.5), agents)


@settings(max_examples=10, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    st.integers(0, 10**6),
    st.tuples(*[st.sampled_from(KINDS)] * 2),
    st.sampled_from([(-0.1, 0.1), (-np.inf, np.inf), (0, np.inf), ([0.1, -np.inf], [0.3, -0.2])]),
)
def test_so_is_a_plan_for_any_sum_of_kinds_within_any_limits(seed, kinds, limits):
    race(MPC(), seed, kinds, limits, N)


@pytest.mark.parametrize("make", [MPC, DistributedMPC])
def test_a_failed_solve_is_counted_and_the_plant_is_held(make, monkeypatch):
    scenario = small(system=UNSTABLE, network=Network.isolated(1), horizon=60, initial_state=[1, 0])
    solve, controller, calls = QuadraticProgram.solve, make(), []

    def breaks_down(self, problem):
        calls.append(None)
        steps, slopes, solved = solve(self, problem)
        return (steps, slopes, solved) if len(calls) <= 9 else (np.nan * steps, slopes, False)

    monkeypatch.setattr(QuadraticProgram, "solve", breaks_down)
    episode = play(scenario, controller)
    assert controller.solver_failures == 50  # round 0 has no cost to plan on
    assert episode.cost < 1.2 * play(scenario, LQR()).cost


def test_nodes_with_a_preview_play_as_the_team_does():
    env = dosc_env.parallel_env("district", n_agents=3, horizon=12, preview=5, forecast_error=0.1)
    team = dosc_env.rollout(env, DistributedMPC(), 0)
    nodes, states = [Node(DistributedMPC(), env.facts, i) for i in range(3)], team.states[0]
    env.reset(seed=0)
    for t in range(12):
        for i, node in enumerate(nodes):
            node.foresee(env.preview().of(i))
        actions = [node.act(x) for node, x in zip(nodes, states, strict=True)]
        assert_allclose(actions, team.actions[t], atol=1e-5)
        env.step(dict(zip(env.agents, actions, strict=True)))
        feedback = env.feedback()
        states = feedback.next_states
        sent = [node.observe(feedback.costs.of(i), states[i]) for i, node in enumerate(nodes)]
        for node in nodes:
            node.receive({j: sent[j] for j in node.neighbours})


@pytest.mark.parametrize("make", [MPC, DistributedMPC])
def test_the_contract_holds_with_a_preview(make):
    scenario = dosc_env.load_scenario(
        "hvac", n_agents=4, topology="path", horizon=12, preview=3, forecast_error=0.1
    )
    dosc_env.check_controller(make, scenario)


def test_a_study_notes_the_failures(tmp_path):
    hurried = dosc_env.Entrant("mpc", options={"settings": {"plan.solver_steps": 1}})
    results = dosc_env.compare(small(horizon=4), [hurried], seeds=1, out=tmp_path, jobs=1)
    assert results.runs[0].note == "The solver failed on 3 plans."
