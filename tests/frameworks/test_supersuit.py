"""Each of SuperSuit's wrappers for a Box has its effect, by every route, or raises."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from helpers import small
from numpy.testing import assert_allclose
from pettingzoo.utils import aec_to_parallel

import dosc_env
from dosc_env import FunctionController

pytestmark = pytest.mark.frameworks
T, BOUND = 12, 50.0
SCENARIO = small(horizon=T, max_action=1.0)
ACTIONS = np.random.default_rng(0).uniform(-0.9, 0.9, (T, 4, 1)).astype(np.float32)


def bare(face=dosc_env.parallel_env):
    return face(SCENARIO, max_observation=BOUND)


def trajectory(env, actions=ACTIONS):
    """Observations (steps + 1, n, ...) and rewards (steps, n)."""
    seen, rewards = [np.array(list(env.reset(seed=0)[0].values()))], []
    for row in actions:
        if env.agents:
            observations, paid, *_ = env.step(dict(zip(env.possible_agents, row, strict=True)))
            seen.append(np.array([observations[name] for name in env.possible_agents]))
            rewards.append([paid[name] for name in env.possible_agents])
    return np.array(seen), np.array(rewards)


def delayed(seen, rounds):
    return np.concatenate((np.zeros_like(seen[:rounds]), seen[: len(seen) - rounds]))


def repeated_twice(seen, rewards):
    seen, rewards = trajectory(bare(), ACTIONS.repeat(2, axis=0))
    return seen[::2], rewards.reshape(-1, 2, 4).sum(axis=1)


def seeing(change):
    return lambda seen, rewards: (change(seen), rewards)


def unchanged(seen, rewards):
    return seen, rewards


def with_names(seen):
    return np.dstack((seen, np.broadcast_to(BOUND * np.eye(4), (len(seen), 4, 4))))


EFFECTS = {
    "clip_reward_v0": ((-0.2, 0), lambda seen, rewards: (seen, rewards.clip(-0.2, 0))),
    "reward_lambda_v0": ((lambda r: 2 * r,), lambda seen, rewards: (seen, 2 * rewards)),
    "clip_actions_v0": ((), unchanged),
    "action_lambda_v1": (
        (lambda action, space: -action, lambda space: space),
        lambda *_: trajectory(bare(), -ACTIONS),
    ),
    "observation_lambda_v0": (
        (lambda seen, space: seen[:2], lambda space: Box(-BOUND, BOUND, (2,))),
        seeing(lambda seen: seen[..., :2]),
    ),
    "dtype_v0": ((np.float16,), seeing(lambda seen: seen.astype(np.float16))),
    "flatten_v0": ((), unchanged),
    "reshape_v0": (((2, 5),), seeing(lambda seen: seen.reshape(-1, 4, 2, 5))),
    "normalize_obs_v0": ((), seeing(lambda seen: (seen + BOUND) / (2 * BOUND))),
    "delay_observations_v0": ((2,), seeing(lambda seen: delayed(seen, 2))),
    "frame_stack_v1": ((2,), seeing(lambda seen: np.dstack((delayed(seen, 1), seen)))),
    "max_observation_v0": ((2,), seeing(lambda s: np.maximum(s, np.vstack((s[:1], s[:-1]))))),
    "frame_skip_v0": ((2,), repeated_twice),
    "sticky_actions_v0": ((1 - 1e-12,), lambda *_: trajectory(bare(), ACTIONS[[0] * T])),
    "agent_indicator_v0": ((), seeing(with_names)),
    "pad_observations_v0": ((), unchanged),
    "pad_action_space_v0": ((), unchanged),
}


def by_turns(env):
    """As `trajectory`, in the AEC loop."""
    env.reset(seed=0)
    seen, rewards = ({name: [] for name in env.possible_agents} for _ in range(2))
    for name in env.agent_iter():
        observation, reward, ended, cut, _ = env.last()
        action = None if ended or cut else ACTIONS[len(seen[name]), int(name[-1])]
        seen[name].append(observation.copy()), rewards[name].append(reward)
        env.step(action)
    return np.stack(list(seen.values()), axis=1), np.stack(list(rewards.values()), axis=1)[1:]


WITH_A_MEMORY = "delay_observations_v0", "frame_stack_v1", "max_observation_v0", "sticky_actions_v0"
ROUTES = {
    "parallel": lambda wrap: trajectory(wrap(bare())),
    "aec": lambda wrap: by_turns(wrap(bare(dosc_env.env))),
    "aec, converted": lambda wrap: trajectory(aec_to_parallel(wrap(bare(dosc_env.env)))),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", EFFECTS)
def test_a_wrapper_has_its_effect(name, route):
    import supersuit

    arguments, effect = EFFECTS[name]
    if route == "aec, converted" and name in WITH_A_MEMORY:
        pytest.skip("SuperSuit updates these on an agent's turn alone; see the next test")
    found = ROUTES[route](lambda env: getattr(supersuit, name)(env, *arguments))
    for ours, expected in zip(found, effect(*trajectory(bare())), strict=True):
        assert_allclose(ours, expected, rtol=1e-5, atol=1e-6)


def test_frames_stacked_by_turns_survive_conversion_but_cannot_be_scored_at_once():
    import supersuit

    env = supersuit.frame_stack_v1(bare(dosc_env.env), 2)
    expected = EFFECTS["frame_stack_v1"][1](*trajectory(bare()))[0]
    assert_allclose(trajectory(aec_to_parallel(env))[0][:-1, 0], expected[:-1, 0])
    with pytest.raises(dosc_env.errors.InputError, match="only on its turn"):
        dosc_env.rollout(env, FunctionController(lambda rows: rows[:, :1], "batch"), 0)


def test_black_death_changes_nothing_and_cannot_outlive_the_episode():
    import supersuit

    env, idle = supersuit.black_death_v3(bare()), FunctionController(lambda _: np.zeros(1))
    assert dosc_env.rollout(env, idle, 0).cost == dosc_env.rollout(bare(), idle, 0).cost
    assert_allclose(trajectory(env)[0], trajectory(bare())[0])
    with pytest.raises(dosc_env.errors.OutOfOrderError):
        env.step(dict(zip(env.possible_agents, ACTIONS[0], strict=True)))


@pytest.mark.parametrize("face", [dosc_env.parallel_env, dosc_env.env])
def test_what_needs_bounds_or_pictures_raises(face):
    import supersuit

    for wrap in (supersuit.normalize_obs_v0, supersuit.color_reduction_v0):
        with pytest.raises(AssertionError):
            wrap(face(SCENARIO))


def test_random_frame_skips_follow_the_seed():
    import supersuit

    env = supersuit.frame_skip_v0(bare(), (1, 3))
    first, again = trajectory(env)[1], trajectory(env)[1]
    assert T / 3 <= len(first) < T and (first == again).all()


def test_the_last_cost_passes_the_vector_wrapper():
    import supersuit

    env = supersuit.pettingzoo_env_to_vec_env_v1(bare())
    env.reset(seed=0)
    costs = [[info["network_cost"] for info in env.step(row)[-1]] for row in ACTIONS]
    assert_allclose(costs, -4 * trajectory(bare())[1])


@pytest.mark.parametrize("face", [dosc_env.parallel_env, dosc_env.env])
def test_a_policy_is_scored_on_its_stacked_frames(face):
    import supersuit

    stacked = FunctionController(lambda frames: -0.2 * frames[1:2])
    by_history = FunctionController(lambda seen: -0.2 * memory.pop(0)[1:2])
    episode = dosc_env.rollout(supersuit.frame_stack_v1(bare(face), 2), stacked, 0)
    memory = [*np.zeros((4, 2)), *episode.states.reshape(-1, 2)]
    assert episode.cost == pytest.approx(dosc_env.rollout(bare(), by_history, 0).cost, rel=1e-6)


def test_a_study_takes_a_wrapper_that_names_the_module():
    import supersuit

    def wrap(env):
        return supersuit.frame_stack_v1(env, 2)

    policy = FunctionController(lambda frames: -0.2 * frames[1:2], env_wrapper=wrap)
    (run,) = dosc_env.compare(SCENARIO, {"mine": policy}, 1, jobs=1).runs
    assert run.cost == dosc_env.rollout(dosc_env.parallel_env(SCENARIO), policy, 0).cost


@pytest.mark.parametrize("name", WITH_A_MEMORY)
def test_what_updates_by_turns_cannot_serve_all_agents_at_once(name):
    import supersuit

    env = getattr(supersuit, name)(bare(dosc_env.env), *EFFECTS[name][0])
    with pytest.raises(dosc_env.errors.InputError, match="only on its turn"):
        dosc_env.rollout(env, FunctionController(lambda rows: rows[:, :1], "batch"), 0)


@pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
def test_an_sb3_model_is_seen_through_supersuits_vector_environments():
    import supersuit
    from stable_baselines3 import PPO

    from dosc_env.errors import InputWarning

    def make():
        return dosc_env.parallel_env("synthetic", n_agents=3, horizon=8)

    def wrap(env):
        return supersuit.observation_lambda_v0(env, lambda seen, _: 50 * seen)

    def trained(env):
        agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
        copies = supersuit.concat_vec_envs_v1(agents, 1, base_class="stable_baselines3")
        return PPO("MlpPolicy", copies, n_steps=8, batch_size=8, n_epochs=1).learn(8)

    dosc_env.rollout(make(), dosc_env.as_controller(trained(make())), 5)  # nothing to warn of
    model = trained(env := wrap(make()))
    with pytest.warns(InputWarning, match="trained through aec_observation_lambda"):
        dosc_env.as_controller(model)
    seen, total = env.reset(seed=5)[0], 0.0
    for _ in range(8):
        actions = {agent: model.predict(row, deterministic=True)[0] for agent, row in seen.items()}
        seen, *_, infos = env.step(actions)
        total += infos["agent_0"]["network_cost"]
    controller = dosc_env.as_controller(model, env_wrapper=wrap)
    controller.check(make().facts)
    assert dosc_env.rollout(make(), controller, 5).totals[0] == pytest.approx(total, rel=1e-5)
    scaled = dosc_env.as_controller(model, env_wrapper=lambda e: supersuit.scale_actions_v0(e, 2))
    with pytest.warns(InputWarning, match="action space"):
        scaled.check(make().facts)
