"""The frameworks' own checkers. `make test-frameworks` runs this again on gymnasium 1.2.2."""

import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import BUILT_INS, UNSTABLE, small
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test.state_test import state_test

import dosc_env

# The checkers remark on unbounded observations, which states are.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", BUILT_INS)
def test_pettingzoos_checks(name):
    def parallel():
        return dosc_env.parallel_env(name, horizon=12, n_agents=3)

    def aec():
        return dosc_env.env(name, horizon=12, n_agents=3)

    pettingzoo.test.parallel_api_test(parallel(), num_cycles=30)
    pettingzoo.test.parallel_seed_test(parallel)
    pettingzoo.test.api_test(aec(), num_cycles=30)
    pettingzoo.test.seed_test(aec, num_cycles=30)
    state_test(aec(), parallel())


@pytest.mark.parametrize("name", BUILT_INS)
def test_gymnasiums_check_and_both_registries(name):
    identifier = f"dosc/{name.capitalize()}-v0"
    check_env(gymnasium.make(identifier, horizon=12).unwrapped, skip_render_check=True)
    assert isinstance(gymnasium.make_vec(identifier, 3).unwrapped, type(dosc_env.vector_env()))
    for kind in ("parallel", "aec") * hasattr(pettingzoo, "make"):  # the oldest has no registry
        assert pettingzoo.make(kind, identifier, n_agents=3).unwrapped.scenario.name == name


@pytest.mark.parametrize("name", BUILT_INS)
def test_every_face_gives_the_same_trajectory(name):
    settings = {"horizon": 60, "n_agents": 3, "link_failure": 0.2, "message_size": 1, "history": 2}
    parallel, aec, gym = (
        make(name, **settings) for make in (dosc_env.parallel_env, dosc_env.env, dosc_env.gym_env)
    )
    vector = dosc_env.vector_env(name, 3, **settings)
    parallel.reset(seed=7), aec.reset(seed=7), gym.reset(seed=7), vector.reset(seed=6)
    for actions in np.random.default_rng(0).uniform(-1.2, 1.2, (60, *gym.facts.action_shape)):
        observations, rewards, *_ = parallel.step(dict(zip(parallel.agents, actions, strict=True)))
        for action in actions:
            aec.step(action)
        joint = np.concatenate(list(observations.values()))
        assert_array_equal(np.concatenate([aec.observe(a) for a in observations]), joint)
        assert_array_equal(parallel.state()[:-1], joint)
        alone, batch = gym.step(actions.ravel()), vector.step(np.tile(actions.ravel(), (3, 1)))
        for observation, reward, *_ in (alone, [part[1] for part in batch[:2]]):
            assert_allclose(observation, joint, rtol=1e-5, atol=1e-6)
            assert reward == pytest.approx(np.mean(list(rewards.values())))
    assert alone[3] and batch[3].all()


@pytest.mark.parametrize("scenario", ["hvac", small(system=UNSTABLE, max_state=8.0)])
def test_the_vector_env_resets_as_gymnasiums_own_does(scenario):
    ours = dosc_env.vector_env(scenario, 3, horizon=7)
    theirs = gymnasium.vector.SyncVectorEnv([lambda: dosc_env.gym_env(scenario, horizon=7)] * 3)
    assert_array_equal(ours.reset(seed=2)[0], theirs.reset(seed=2)[0])
    ours.action_space.seed(0)
    for _ in range(30):
        actions = ours.action_space.sample()
        for mine, expected in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            assert_allclose(mine, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "make", [dosc_env.gym_env, lambda *a, **k: dosc_env.vector_env(*a, 2, **k)]
)
def test_a_copy_goes_on_identically_but_unseeded_copies_differ(make, clone):
    env = make("adversary", link_failure=0.3)
    actions, fresh = env.action_space.sample(), clone(env)
    env.reset(), fresh.reset()
    assert not np.array_equal(env.step(actions)[0], fresh.step(actions)[0])
    twin = clone(env)
    for _ in range(60):
        assert_array_equal(env.step(actions)[0], twin.step(actions)[0])


def test_pettingzoo_faces_pickle_in_mid_round():
    env = dosc_env.env("hvac", n_agents=2)
    env.reset(seed=0)
    env.step(np.ones(1))
    twin = pickle.loads(pickle.dumps(env))
    env.step(np.zeros(1)), twin.step(np.zeros(1))
    assert env.state().any()
    assert_array_equal(env.state(), twin.state())


def test_returned_values_are_the_callers_to_change():
    env, twin = dosc_env.parallel_env(), dosc_env.parallel_env()
    actions = {agent: np.ones(2) for agent in env.agents}
    for e in (env, twin):
        e.reset(seed=0)
        observations, _, _, _, infos = e.step(actions)
    observations["agent_0"][:], infos["agent_0"]["clipped"] = 9, 9
    assert str(env.step(actions)) == str(twin.step(actions))
