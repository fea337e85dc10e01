"""A model is scored as a plain loop plays it behind its training's wrappers, or we warn."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformObservation
from helpers import small
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import dosc_env
from dosc_env import FunctionController, as_controller
from dosc_env.errors import InputError, InputWarning

# So each test also shows that a right use brings no warning.
pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
SCENARIO = small(horizon=8, max_action=3.0)


def joint(**options):
    return dosc_env.gym_env(SCENARIO, **options)


def unit_actions(env):
    return RescaleAction(env, np.float32(-1), np.float32(1))


def louder(env):
    return TransformObservation(env, lambda seen: 5 * seen, None)


def trained(env):
    brief = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    model = PPO("MlpPolicy", env, seed=0, **brief).learn(16)
    model.policy.action_net.weight.data *= 50  # far from zero, so that what it sees matters
    return model


def by_hand(model, env, prepare=lambda seen: seen):
    seen, total = env.reset(seed=5)[0], 0.0
    for _ in range(SCENARIO.horizon):
        seen, *_, info = env.step(model.predict(prepare(seen), deterministic=True)[0])
        total += info["network_cost"]
    return pytest.approx(total, rel=1e-5)


def scored(controller):
    env = dosc_env.parallel_env(SCENARIO, **controller.env_options)
    return dosc_env.rollout(env, controller, 5).totals.mean()


def reloaded(model, folder, **more):
    model.save(folder / "model")
    return PPO.load(folder / "model", **more)


def test_wrappers_are_seen_in_another_process():
    env = SubprocVecEnv([lambda: louder(joint(history=1))], "fork")
    try:
        model = trained(env)
        with pytest.warns(InputWarning, match="trained through TransformObservation,"):
            as_controller(model)
        controller = as_controller(model, env_wrapper=louder, joint=True)
        assert scored(controller) == by_hand(model, louder(joint(history=1)))
        model.learn(8)  # its worker is unharmed
    finally:
        env.close()
    with pytest.warns(InputWarning, match="does not show"):
        as_controller(model)


class Unpaid(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 0.0


@pytest.mark.parametrize(
    "make",
    [
        lambda: SubprocVecEnv([joint], "fork"),
        lambda: VecMonitor(DummyVecEnv([lambda: Unpaid(joint())])),
        lambda: make_vec_env(joint, 2),
    ],
)
def test_a_plain_training_brings_no_warning(make):
    model = trained(env := make())
    try:
        assert scored(as_controller(model)) == by_hand(model, joint())
    finally:
        env.close()


class Hiding(gymnasium.Env):
    def __init__(self):
        inner = louder(joint())
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        self.reset, self.step = inner.reset, inner.step


def test_what_cannot_be_seen_is_asked_for(tmp_path):
    model = trained(joint())
    loaded = reloaded(model, tmp_path), reloaded(model, tmp_path, env=joint()), model.policy
    for unseen in (*loaded, trained(Hiding())):
        with pytest.warns(InputWarning, match="does not show.*env_wrapper=False"):
            as_controller(unseen)
    for unseen in loaded:
        controller = as_controller(unseen, env_wrapper=False, normalize=False)
        assert scored(controller) == by_hand(model, joint())
    with pytest.warns(InputWarning, match="normalised observations"):
        as_controller(model.policy, env_wrapper=False)


def test_spaces_that_differ_are_named(tmp_path):
    model = reloaded(trained(unit_actions(joint())), tmp_path)
    with pytest.warns(InputWarning, match=r"action space is Box\(-1.0, 1.0.*Box\(-3.0, 3.0"):
        scored(as_controller(model, env_wrapper=False))
    right = by_hand(model, unit_actions(joint()))
    assert scored(as_controller(model, env_wrapper=unit_actions, joint=True)) == right
    own = dosc_env.rollout(unit_actions(joint()), as_controller(model, env_wrapper=False), 5)
    assert own.totals.mean() == right
    clipped = reloaded(trained(joint(max_observation=0.1)), tmp_path)
    with pytest.warns(InputWarning, match="observation space"):
        scored(as_controller(clipped, env_wrapper=False))


def test_a_wrapper_that_is_still_missing_is_named():
    model = trained(unit_actions(louder(joint())))
    with pytest.warns(InputWarning, match="TransformObservation, but its env_wrapper puts on Resc"):
        scored(as_controller(model, env_wrapper=unit_actions, joint=True))


@pytest.mark.parametrize(("inside", "outside"), [(True, False), (False, True), (True, True)])
def test_every_vec_normalize_is_applied(tmp_path, inside, outside):
    inner = VecNormalize(DummyVecEnv([joint]), norm_obs=inside, clip_obs=1.0)
    model = trained(outer := VecNormalize(VecMonitor(inner), norm_obs=outside))
    right = by_hand(model, joint(), lambda seen: outer.normalize_obs(inner.normalize_obs(seen)))
    assert scored(as_controller(model)) == right
    loaded = reloaded(model, tmp_path)
    for given in (outer, [copy.deepcopy(inner), copy.deepcopy(outer)]):
        assert scored(as_controller(loaded, normalize=given, env_wrapper=False)) == right


def test_saved_statistics_replace_the_models_own(tmp_path):
    model = trained(env := VecNormalize(DummyVecEnv([joint])))
    env.save(tmp_path / "statistics")
    controller = as_controller(model, normalize=VecNormalize.load(tmp_path / "statistics", env))
    assert scored(controller) == by_hand(model, joint(), env.normalize_obs)


def test_a_vec_normalize_under_another_wrapper_is_not_moved_in_silence():
    def stacked(env):
        frames = gymnasium.wrappers.FrameStackObservation(env, 2, padding_type="zero")
        return gymnasium.wrappers.FlattenObservation(frames)

    model = trained(VecFrameStack(VecNormalize(DummyVecEnv([joint])), 2))
    with pytest.warns(InputWarning, match="lay under VecFrameStack"):
        controller = as_controller(model, env_wrapper=stacked, joint=True)
    with pytest.raises(InputError, match="normalise inside env_wrapper"):
        scored(controller)


def normalising(statistics, learns):
    def wrap(env):
        env = NormalizeObservation(gymnasium.wrappers.NormalizeReward(env))
        env.obs_rms, env.update_running_mean = statistics or env.obs_rms, learns
        return env

    return wrap


def test_a_normaliser_must_be_trained_and_frozen():
    model = trained(env := NormalizeObservation(joint()))
    seen = copy.deepcopy(env.obs_rms)
    right = by_hand(model, joint(), lambda row: (row - seen.mean) / np.sqrt(seen.var + 1e-8))
    assert scored(as_controller(model, env_wrapper=normalising(seen, False), joint=True)) == right
    faults = [
        (None, True, "still learning"),
        (seen, True, "still learning"),
        (None, False, "never"),
    ]
    for statistics, learns, words in faults:
        wrap = normalising(statistics, learns)
        controller, count = as_controller(model, env_wrapper=wrap, joint=True), seen.count
        with pytest.warns(InputWarning, match=words):
            controller.check(joint().facts)
        assert seen.count == count
        with pytest.warns(InputWarning, match=words):
            scored(controller)


def test_a_normaliser_of_the_users_own_is_watched_too():
    class Centred:
        def __init__(self):
            self.mean = np.zeros(40)

        def __call__(self, seen):
            self.mean += 0.1 * (seen - self.mean)
            return seen - self.mean

    env = TransformObservation(joint(), Centred(), None)
    with pytest.warns(InputWarning, match="still learning"):
        dosc_env.rollout(env, FunctionController(lambda seen: -seen[::10], "joint"), 5)


def test_a_study_warns_in_the_users_own_process():
    entrants = {
        "box": as_controller(trained(unit_actions(joint())), env_wrapper=False),
        "learning": FunctionController(
            lambda seen: -seen[::10], "joint", env_wrapper=NormalizeObservation
        ),
    }
    with pytest.warns(InputWarning) as caught:
        assert dosc_env.compare(SCENARIO, entrants, [5], jobs=1).ok
    said = " ".join(str(each.message) for each in caught)
    assert "action space" in said and "still learning" in said
