"""Coupling and the team objective, against plain loops."""

import dataclasses

import numpy as np
import pytest
import scipy
from helpers import DATA, A, B, play, small, unlike_cost
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from random_problems import draw_team, team_judges, verdicts

import dosc_env
from agents import LQR, LinearGain, Random, Zero
from dosc_env import (
    Coupling,
    LinearSystem,
    Network,
    costs,
    disturbances,
    hindsight,
    storage,
    theory,
)
from dosc_env.errors import InputError, WithheldError
from dosc_env.toolkit import Metric

T, N = 12, 4
E, F = np.array([[0.1, 0.0], [0.2, -0.1]]), np.array([[0.3], [0.1]])
MATRIX = np.random.default_rng(0).normal(size=(N, N)) / 2
ON_A_PATH = [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0]]
WEIGHTS = {
    "mean": ("mean", np.full((N, N), 1 / N)),
    "predecessor": ("predecessor", np.eye(N, k=-1)),
    "neighbours": ("neighbours", np.array(ON_A_PATH)),
    "dense": (MATRIX, MATRIX),
    "sparse": (scipy.sparse.coo_array(np.triu(MATRIX)), np.triu(MATRIX)),
}
Q, R, TARGET = unlike_cost(T, N)
OWN_WEIGHT = costs.Custom(
    lambda t, i, x, u: (i + 1) * (x @ x + u @ u),
    lambda t, i, x, u: (2 * (i + 1) * x, 2 * (i + 1) * u),
)


def team(G="mean", **changes):
    parts = {
        "network": Network.path(N),
        "cost": costs.Quadratic(Q, R, TARGET) + costs.L1(weight=[[1], [2], [0], [3]], on="action"),
        "horizon": T,
        "coupling": Coupling(G, states=E, actions=F),
        "objective": "team",
    }
    return small(**parts | changes)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_round_is_the_equation_and_the_cost_is_the_sum(kind):
    posed, G = WEIGHTS[kind]
    episode = play(team(posed), Random(), max_action=1.0)
    total = 0.0
    for t, (x, u, w) in enumerate(zip(episode.states, episode.actions, episode.disturbances)):  # noqa: B905
        for i in range(N):
            pushes = sum(G[i, j] * (E @ x[j] + F @ u[j]) for j in range(N))
            assert_allclose(episode.states[t + 1, i], A @ x[i] + B @ u[i] + pushes + w, atol=1e-12)
            error = x[i] - TARGET[t, i]
            total += (
                error @ Q[t, i] @ error + u[i] @ R[t, i] @ u[i] + [1, 2, 0, 3][i] * abs(u[i, 0])
            )
    assert episode.cost == pytest.approx(total) == episode.local_costs.sum()


@settings(max_examples=25, deadline=None)
@given(
    st.sampled_from(list(WEIGHTS)),
    st.fixed_dictionaries(
        {},
        optional={
            "coupling": st.none(),
            "cost": st.just(OWN_WEIGHT + costs.ComfortBand(-0.1, 0.2)),
            "disturbance": st.sampled_from(
                [disturbances.Private(disturbances.Noise(0.5)), disturbances.Adversary(0.3)]
            ),
            "initial_state": st.just(np.arange(2.0 * N).reshape(N, 2) / 9),
            "action_limits": st.just((-0.2, 0.4)),
            "plant": st.just((A + 0.1 * np.random.default_rng(0).normal(size=(T, 2, 2)), B)),
        },
    ),
    st.integers(0, 2),
)
def test_the_joint_scenario_plays_the_same_episode(kind, changes, delay):
    def metrics(local, x, u):
        return {"paid": local.value(x, u), "peak": Metric(x[..., 0], np.max)}

    scenario = team(WEIGHTS[kind][0], metrics=metrics, **changes).delayed(delay)
    apart = play(scenario, LQR(), seed=3)
    gain = np.kron(np.eye(N), scenario.system.neutral_gain)
    joint = play(scenario.joint(), LinearGain(gain), seed=3)
    assert_allclose(joint.states[:, 0], apart.states.reshape(T + 1, -1), atol=1e-10)
    assert joint.cost == pytest.approx(apart.cost) == N * apart.metrics["paid"]
    assert joint.metrics == pytest.approx(apart.metrics)
    assert apart.metrics["peak"] == apart.states[:-1, :, 0].max()


def test_a_delayed_action_reaches_the_others_as_late():
    episode = play(team(MATRIX).delayed(2), Random(), max_action=1.0)
    x, u, w = episode.states[..., :2], episode.actions, episode.disturbances[:, :2]
    expected = x[5] @ A.T + u[3] @ B.T + MATRIX @ (x[5] @ E.T + u[3] @ F.T) + w[5]
    assert_allclose(x[6], expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_comparators_of_random_teams(seed):
    found = verdicts.team_verdicts(draw_team(seed, horizon=20))
    assert [verdict.outcome for verdict in found] == ["right"] * 3, found


def test_the_judge_notices_weights_that_are_transposed():
    drawn = draw_team(3, horizon=20)
    episode, shape = play(drawn.scenario(), Zero()), (len(drawn.G), len(drawn.case.inputs))
    wrong = team_judges.played(
        dataclasses.replace(drawn, G=drawn.G.T), lambda t, x: np.zeros(shape)
    )
    assert episode.cost / drawn.case.money != pytest.approx(wrong, rel=1e-7)


def test_without_coupling_the_floor_is_the_sum_of_each_agents_own():
    episode = play(team(coupling=None, cost=costs.Quadratic(Q, R, TARGET)), Zero())
    alone = (
        small(network=Network.isolated(1), horizon=T, cost=costs.Quadratic(*parts))
        for parts in zip(*(np.split(table, N, axis=1) for table in (Q, R, TARGET)), strict=True)
    )
    each = sum(hindsight.clairvoyant(play(own, Zero())).cost for own in alone)
    assert hindsight.clairvoyant(episode).cost == pytest.approx(each)
    assert_allclose(
        dosc_env.regret(episode)[-1], episode.cost - hindsight.best_linear(episode).cost
    )


def test_what_agents_are_told_and_paid():
    env = dosc_env.parallel_env(team(MATRIX))
    env.reset(seed=0)
    observations, rewards, _, _, infos = env.step({name: np.ones(1) for name in env.agents})
    told = env.feedback()
    assert_allclose(told.disturbance, told.next_states - told.actions @ B.T)
    assert_allclose(observations["agent_2"][2:4], told.disturbance[2], rtol=1e-6)
    assert list(rewards.values()) == pytest.approx([-told.cost_values.mean()] * N)
    assert infos["agent_1"]["network_cost"] == pytest.approx(told.cost_values.sum())
    assert_array_equal(env.facts.coupling.G, MATRIX)
    hidden = dosc_env.parallel_env(team(), information="unknown-dynamics").facts
    assert hidden.coupled
    with pytest.raises(WithheldError):
        _ = hidden.coupling


def test_a_push_alone_can_end_an_episode_and_never_pays():
    scenario = team(coupling=Coupling("mean", actions=[[1e3], [0]]), max_state=50.0)
    env = dosc_env.parallel_env(scenario)
    env.reset(seed=0)
    _, rewards, ended, _, _ = env.step({name: np.ones(1) for name in env.agents})
    worst = sum(scenario.draw_costs(None).local(slice(None)).value_at(np.full((T, N, 3), 10.0)))
    assert all(ended.values()) and -N * rewards["agent_0"] > worst.sum()


@pytest.mark.parametrize("rule", ["mean", "predecessor", "neighbours"])
def test_a_large_team_is_played_but_not_scored(rule):
    scenario = team(rule, network=Network.ring(50_000), cost=costs.Quadratic(1, 1), horizon=2)
    episode = dosc_env.rollout_summary(dosc_env.parallel_env(scenario), Zero(), 0)
    assert 0 < episode.cost < np.inf
    for scored in (scenario.joint, lambda: hindsight.clairvoyant(episode)):
        with pytest.raises(InputError, match="limit of 200"):
            scored()


@pytest.mark.parametrize("kind", WEIGHTS)
def test_an_episode_is_stored_with_its_coupling(kind, tmp_path):
    episode = play(team(WEIGHTS[kind][0]), LQR())
    episode.save(tmp_path / "episode.npz")
    loaded = dosc_env.load_episode(tmp_path / "episode.npz")
    assert loaded.cost == episode.cost
    assert hindsight.clairvoyant(loaded).cost == pytest.approx(hindsight.clairvoyant(episode).cost)


def test_stored_episodes_that_are_damaged_or_older(tmp_path):
    play(team(MATRIX), LQR()).save(path := tmp_path / "episode.npz")
    header, arrays = storage.unpack(path, "dosc-env episode", 5)
    path.write_bytes(storage.pack(header, arrays | {"coupling_E": np.eye(3)}))
    with pytest.raises(InputError, match="damaged"):
        dosc_env.load_episode(path)
    older = dosc_env.load_episode(DATA / "v4/episode.npz")
    assert (older.problem.objective, older.problem.coupling) == ("network", None)
    assert older.cost == older.network_costs.sum(axis=0).max()


def test_a_picture_shows_the_agents_own_target_and_floor():
    scenario = team(cost=costs.Quadratic(1.0, 0.1, np.arange(2.0 * N).reshape(N, 2)))
    episode = play(scenario, Zero())
    floor, played, target = episode.plot(agent=2).axes[0].lines[:3]
    assert_allclose(target.get_ydata(), 4.0)
    assert_allclose(floor.get_ydata(), hindsight.clairvoyant(episode).states[:, 4], rtol=1e-6)
    assert_allclose(played.get_ydata(), episode.states[:-1, 2, 0], rtol=1e-6)


FILE = """
n_agents = 4
topology = "path"
horizon = 12
objective = "team"
system = {{ A = [[0.9, 0.1], [0.0, 0.8]], B = [[0.0], [1.0]] }}
disturbance = {{ kind = "noise", bound = 0.5 }}
cost = {{ kind = "quadratic", Q = 1, R = 0.5 }}
coupling = {{ G = {G}, states = [[0.1, 0.0], [0.2, -0.1]], actions = "[0.3; 0.1]" }}
"""


@pytest.mark.parametrize(("text", "G"), [('"neighbours"', "neighbours"), ('"G.csv"', MATRIX)])
def test_a_scenario_file(text, G, tmp_path):
    np.savetxt(tmp_path / "G.csv", MATRIX, delimiter=",")
    (path := tmp_path / "team.toml").write_text(FILE.format(G=text))
    expected = play(team(G, cost=costs.Quadratic(1, 0.5)), LQR())
    assert play(path, LQR()).cost == pytest.approx(expected.cost)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: team(objective="network"), 'needs objective="team"'),
        (lambda: team(objective="teem"), "team"),
        (lambda: team("maen"), "mean"),
        (lambda: team(np.eye(3)), "there are 4 agents"),
        (lambda: team(MATRIX, cost=costs.Quadratic(1, 1)).replace(n_agents=5), "rule for any"),
        (lambda: team(np.full((4, 4), np.nan)), "G"),
        (lambda: team(coupling=Coupling("mean", actions=E)), r"\(2, 1\)"),
        (lambda: Coupling("mean"), "states=E"),
        (lambda: small().joint(), "Only a team"),
        (
            lambda: team(
                system=LinearSystem(np.diag([0.5, 0.5]), B),
                coupling=Coupling("mean", states=np.diag([1.0, 0.0])),
            ).joint(),
            "cannot be stabilised",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("changes", [{}, {"coupling": None}])
def test_the_theorem_does_not_apply(changes):
    assert theory.constants(small()).covered and not theory.constants(team(**changes)).covered
