"""An adapted policy plays as its own library plays it."""

import gymnasium
import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose

import dosc_env
from dosc_env import as_controller
from dosc_env.errors import InputWarning

pytestmark = [
    pytest.mark.frameworks,
    pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning"),
]
SCENARIO = small(horizon=8, max_action=3.0)


def played(controller):
    """The actions of an episode, once it is seen that a second one forgets the first."""
    env = dosc_env.parallel_env(SCENARIO)
    first, again = (dosc_env.rollout(env, controller, 5).actions for _ in range(2))
    assert (first == again).all() and first.std() > 0
    return first


@pytest.fixture
def cluster():
    pytest.importorskip("ray.rllib")
    import ray

    from dosc_env.study.ray_backend import start_private_cluster

    start_private_cluster(cpus=2)
    yield
    ray.shutdown()


@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_rllib(cluster, memory, shared):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune.registry import register_env

    register_env("small", lambda _: ParallelPettingZooEnv(dosc_env.parallel_env(SCENARIO)))
    mapping = (lambda *_, **__: "a") if shared else (lambda agent, *_: "ab"[int(agent[-1]) % 2])
    algorithm = (
        PPOConfig()
        .environment("small")
        .env_runners(num_env_runners=0)
        .multi_agent(policies={"a"} if shared else {"a", "b"}, policy_mapping_fn=mapping)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[8], use_lstm=memory))
        .debugging(seed=5)
        .build_algo()
    )
    (episode,) = algorithm.env_runner.sample(num_episodes=1, explore=False)
    theirs = [episode.agent_episodes[f"agent_{i}"].get_observations() for i in range(4)]
    controller = as_controller(algorithm)
    states = dosc_env.rollout(dosc_env.parallel_env(SCENARIO), controller, 5).states
    assert_allclose(states, np.swapaxes(theirs, 0, 1)[..., :2], rtol=1e-4, atol=1e-6)
    played(controller)
    if shared and not memory:
        assert dosc_env.score(algorithm, SCENARIO, jobs=1).ok
    algorithm.stop()


def tiny_ppo(name, make, **environment):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
    from ray.tune.registry import register_env

    register_env(name, make)
    return (
        PPOConfig()
        .environment(name, **environment)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[8]))
        .training(train_batch_size_per_learner=16, minibatch_size=16, num_epochs=1, lr=0.05)
        .debugging(seed=5)
    )


def by_hand(env, act):
    """The actions of episode 5, where `act(agent, observation)` gives each."""
    seen, actions = env.reset(seed=5)[0], []
    while env.agents:
        actions.append({agent: act(agent, row) for agent, row in seen.items()})
        seen = env.step(actions[-1])[0]
    return np.array([list(each.values()) for each in actions])


def mean_of(module, observation):
    import torch

    with torch.no_grad():
        outputs = module.forward_inference({"obs": torch.as_tensor(observation)[None]})
    return outputs["action_dist_inputs"][0].chunk(2)[0].numpy()


@pytest.mark.parametrize("local", [True, False])
def test_rllib_with_several_policies_and_a_remote_runner(cluster, local):
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

    def owner(agent, *_, **__):
        return "ab"[int(agent[-1]) % 2]

    settings = {"scenario": "synthetic", "n_agents": 3, "horizon": 8, "history": 1}
    algorithm = (
        tiny_ppo("own", lambda _: ParallelPettingZooEnv(dosc_env.parallel_env(**settings)))
        .env_runners(num_env_runners=1, create_local_env_runner=local)
        .multi_agent(policies={"a", "b"}, policy_mapping_fn=owner)
        .build_algo()
    )
    algorithm.train()
    learned = algorithm.learner_group._learner.module
    env = dosc_env.parallel_env(**settings)
    theirs = by_hand(env, lambda agent, row: mean_of(learned[owner(agent)], row).clip(-1, 1))
    controller = as_controller(algorithm)
    algorithm.stop()
    if local:  # the runner that had the environment is gone, but the modules are not
        with pytest.warns(InputWarning, match="does not show"):
            as_controller(algorithm)
    assert controller.env_options == {"history": 1}
    assert_allclose(dosc_env.rollout(env, controller, 5).actions, theirs, atol=1e-5)


@pytest.mark.parametrize("normalized", [False, True])
def test_an_rllib_module_alone(cluster, normalized):
    config = tiny_ppo("joint", lambda _: dosc_env.gym_env(SCENARIO), normalize_actions=normalized)
    algorithm = config.env_runners(num_env_runners=0).build_algo()
    algorithm.train()
    module, env, theirs = algorithm.get_module(), dosc_env.gym_env(SCENARIO), []
    seen, _ = env.reset(seed=5)
    for _ in range(8):
        theirs.append(((3 if normalized else 1) * mean_of(module, seen)).clip(-3, 3))
        seen = env.step(theirs[-1])[0]
    told = as_controller(module, normalize_actions=normalized, env_wrapper=False)
    for controller in (told, as_controller(algorithm)):
        assert_allclose(played(controller)[..., 0], theirs, atol=1e-5)
    with pytest.warns(InputWarning, match="give the normalize_actions"):
        as_controller(module, env_wrapper=False)
    algorithm.stop()


def test_torchrl_by_agent():
    import torch
    from tensordict.nn import TensorDictModule
    from torchrl.envs import PettingZooWrapper

    env = PettingZooWrapper(dosc_env.parallel_env(SCENARIO), categorical_actions=False, seed=5)
    policy = TensorDictModule(torch.nn.Linear(10, 1), [("agent", "observation")], [env.action_key])
    with torch.no_grad():
        theirs = env.rollout(8, policy, tensordict=env.reset(seed=5), auto_reset=False)
    assert_allclose(
        played(as_controller(policy, env_wrapper=False)),
        theirs[env.action_key].clip(-3, 3),
        atol=1e-5,
    )
    with pytest.warns(InputWarning, match="transforms"):
        assert dosc_env.score(policy, SCENARIO, jobs=1).ok


def test_torchrl_jointly_and_with_memory():
    import torch
    from tensordict.nn import TensorDictModule, TensorDictSequential
    from torchrl.envs import GymWrapper, InitTracker, TransformedEnv
    from torchrl.modules import GRUModule

    memory = GRUModule(input_size=40, hidden_size=6, in_key="observation", out_key="features")
    policy = TensorDictSequential(
        memory, TensorDictModule(torch.nn.Linear(6, 4), ["features"], ["action"])
    )
    env = TransformedEnv(GymWrapper(dosc_env.gym_env(SCENARIO)), InitTracker())
    env.append_transform(memory.make_tensordict_primer())
    with torch.no_grad():
        theirs = env.rollout(8, policy, tensordict=env.reset(seed=5), auto_reset=False)
    assert_allclose(
        played(as_controller(policy, env_wrapper=False))[..., 0], theirs["action"], atol=1e-5
    )


def test_torchrls_gym_env_by_name():
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv("dosc/Hvac-v0", horizon=6, training=True)
    check_env_specs(env)
    assert env.rollout(10)["next", "truncated"].flatten().tolist() == [False] * 5 + [True]


def test_a_video_of_a_batch(tmp_path):
    pytest.importorskip("moviepy")
    batch = gymnasium.make_vec("dosc/Hvac-v0", 2, horizon=3, render_mode="rgb_array")
    env = gymnasium.wrappers.vector.RecordVideo(batch, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 1000
