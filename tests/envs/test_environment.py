"""The rules of the game, on the parallel face."""

import numpy as np
import pytest
from helpers import UNSTABLE, A, B, play, small, unlike_cost
from numpy.testing import assert_allclose, assert_array_equal

import dosc_env
from agents import Random, Zero
from dosc_env import costs, filters, parallel_env
from dosc_env.errors import InputError, OutOfOrderError


def everyone(env, *values):
    return {agent: np.array(values) for agent in env.agents}


def test_states_follow_the_dynamics():
    e = play(small(max_action=1.0), Random())
    assert not e.states[0].any()
    assert_allclose(e.states[1:], e.states[:-1] @ A.T + e.actions @ B.T + e.disturbances[:, None])


@pytest.mark.parametrize("reward", ["network", "local"])
def test_observations_and_rewards_are_as_documented(reward):
    Q, R, target = unlike_cost(30, 4)
    scenario = small(cost=costs.Quadratic(Q, R, target))
    env = parallel_env(scenario, reward=reward, message_size=2, history=2, spectral_features=3)
    first, _ = env.reset(seed=1)
    assert not np.any(list(first.values()))
    rng, past = np.random.default_rng(0), []
    for _ in range(5):
        actions = rng.normal(size=(4, 3))
        observations, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        past.insert(0, env.feedback().disturbance)
    x, u, P = env.feedback().states, actions[:, :1], scenario.network.P
    gradients = 2 * np.hstack((np.matvec(Q[4], x - target[4]), np.matvec(R[4], u)))
    shared = np.concatenate([*past[:2], *(filters.spectral(0.1, 40, 3)[:5].T @ past)])
    parts = x @ A.T + u @ B.T + past[0], [past[0]] * 4, gradients, P @ gradients, P @ actions[:, 1:]
    assert_allclose(list(observations.values()), np.hstack((*parts, [shared] * 4)), atol=1e-5)
    for agent, info in infos.items():
        cost = info["local_cost"] if reward == "local" else info["network_cost"] / 4
        assert rewards[agent] == pytest.approx(-cost)


def test_large_actions_are_clipped_and_counted():
    episode = play(small(max_action=2.0), dosc_env.FunctionController(lambda _: [5.0]))
    assert (episode.actions == 2).all() and episode.clipped == 30 * 4


@pytest.mark.parametrize("bad", [[np.nan], [np.inf], [1.0, 2.0], 1.0, ["1"], None])
def test_a_bad_action_names_its_agent_and_changes_nothing(bad):
    env, twin = parallel_env(small()), parallel_env(small())
    env.reset(seed=0), twin.reset(seed=0)
    actions = everyone(env, 1.0) | {"agent_2": bad}
    if bad is None:
        del actions["agent_2"]
    with pytest.raises(InputError, match="agent_2"):
        env.step(actions)
    assert_array_equal(*(e.step(everyone(e, 1.0))[0]["agent_0"] for e in (env, twin)))


def test_step_needs_a_running_episode():
    env = parallel_env(small(horizon=1))
    actions = everyone(env, 0.0)
    with pytest.raises(OutOfOrderError, match="reset"):
        env.step(actions)
    env.reset()
    with pytest.raises(OutOfOrderError, match="after acting"):
        env.feedback()
    _, _, terminated, truncated, _ = env.step(actions)
    assert all(truncated.values()) and not any(terminated.values()) and not env.agents
    with pytest.raises(OutOfOrderError, match="over"):
        env.step(actions)


def test_diverging_is_worse_than_any_way_of_finishing():
    scenario = small(system=UNSTABLE, max_state=5.0, horizon=200)
    env, total = parallel_env(scenario), 0
    env.reset(seed=0)
    while env.agents:
        _, rewards, terminated, truncated, _ = env.step(everyone(env, 0.0))
        total += rewards["agent_0"]
    assert all(terminated.values()) and not any(truncated.values())
    assert total < -200 * (2 * 5.0**2 + 0.5 * 10.0**2)
    episode = play(scenario, Zero())
    assert (episode.status, episode.cost) == ("diverged", np.inf) and episode.rounds < 200
    assert np.isinf(dosc_env.regret(episode)[-1]).all()


def test_links_fail_at_the_stated_rate_without_moving_the_disturbances():
    env = parallel_env(small(horizon=500), link_failure=0.3)
    env.reset(seed=0)
    seen = [(env.step(everyone(env, 0.0)), env.feedback())[1] for _ in range(500)]
    assert np.mean([f.failed_links for f in seen]) == pytest.approx(0.3, abs=0.03)
    assert_allclose([f.disturbance for f in seen], play(small(horizon=500), Zero()).disturbances)


def test_a_summary_has_the_episodes_totals():
    summary = dosc_env.rollout_summary(parallel_env("hvac", horizon=450), Random(), 2)
    episode = play("hvac", Random(), 2, horizon=450)
    assert not hasattr(summary, "states")
    cumulative = episode.network_costs.cumsum(axis=0).max(axis=1)
    assert_allclose(summary.cost_curve, cumulative[summary.checkpoints - 1])


@pytest.mark.parametrize("inputs", ["agent", "batch", "joint", "dict"])
def test_any_function_becomes_a_controller(inputs):
    function = {
        "agent": lambda row: -0.3 * row[1:2],
        "batch": lambda rows: -0.3 * rows[:, 1:2],
        "joint": lambda flat: -0.3 * flat[1::10],
        "dict": lambda named: {agent: -0.3 * row[1:2] for agent, row in named.items()},
    }[inputs]
    episode = play(small(), dosc_env.FunctionController(function, inputs))
    assert_allclose(episode.actions, -0.3 * episode.states[:-1, :, 1:], atol=1e-6)
