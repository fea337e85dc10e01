"""A wrapped environment is scored on the true costs underneath."""

import numpy as np
import pytest
from gymnasium import wrappers
from helpers import UNSTABLE, A, B, play, small
from numpy.testing import assert_allclose
from pettingzoo.utils import BaseParallelWrapper, ClipOutOfBoundsWrapper

import dosc_env
from agents import DOSC, LQR
from dosc_env import FunctionController
from dosc_env.errors import InputError

GAIN = np.array([[-0.3, -0.5]])


def linear(observation):
    return GAIN @ observation[:2]


class Repeats(BaseParallelWrapper):
    """Holds each action for three rounds, and reports no cost."""

    def step(self, actions):
        for _ in range(3):
            observations, rewards, ended, cut, infos = self.env.step(actions)
            if not self.env.agents:
                break
        return observations, dict.fromkeys(rewards, 0.0), ended, cut, infos


def test_held_actions_cost_what_a_plain_loop_says():
    env = Repeats(dosc_env.parallel_env(small(horizon=31)))
    episode = dosc_env.rollout(env, FunctionController(linear), 3)
    x, total = np.zeros(2), 0.0
    for t, w in enumerate(episode.disturbances):
        u = GAIN @ x if t % 3 == 0 else u  # noqa: F821
        total, x = total + 4 * (x @ x + 0.5 * u @ u), A @ x + B @ u + w
    assert episode.cost == pytest.approx(total, rel=1e-6)
    assert episode.rounds == 31


@pytest.mark.parametrize("scenario", [small(), small(system=UNSTABLE, max_state=0.6), "adversary"])
@pytest.mark.parametrize(
    "make",
    [
        lambda *a, **k: BaseParallelWrapper(dosc_env.parallel_env(*a, **k)),
        lambda *a, **k: ClipOutOfBoundsWrapper(dosc_env.env(*a, **k)),
        dosc_env.env,
        lambda *a, **k: wrappers.NormalizeReward(dosc_env.gym_env(*a, **k)),
    ],
)
def test_a_learner_scores_the_same_through_idle_wrappers(make, scenario):
    ours, bare = (
        dosc_env.rollout(make(scenario, horizon=30), DOSC(), 1),
        play(scenario, DOSC(), 1, horizon=30),
    )
    assert (ours.status, ours.rounds) == (bare.status, bare.rounds)
    assert_allclose(ours.network_costs, bare.network_costs, rtol=1e-3)


def test_a_joint_policy_gets_the_wrappers_own_observation():
    def newest(frames):
        return frames[-1].reshape(4, -1)[:, :2] @ GAIN[0]

    env = wrappers.FrameStackObservation(dosc_env.gym_env(small()), 3)
    cost = dosc_env.rollout(env, FunctionController(newest, "joint"), 0).cost
    assert cost == pytest.approx(play(small(), FunctionController(linear)).cost, rel=1e-6)
    with pytest.raises(InputError, match="split by agent"):
        dosc_env.rollout(env, LQR(), 0)


class OwnSeed(BaseParallelWrapper):
    def reset(self, seed=None, options=None):
        return self.env.reset(seed=99)


@pytest.mark.parametrize(
    ("env", "words"),
    [
        (wrappers.TimeLimit(dosc_env.gym_env(small()), 5), "after 5 of its 30"),
        (OwnSeed(dosc_env.parallel_env(small())), "changed the seed"),
        (dosc_env.vector_env(small()), "vector environment"),
    ],
)
def test_what_is_not_the_whole_episode_gets_no_score(env, words):
    with pytest.raises(InputError, match=words):
        dosc_env.rollout(env, LQR(), 0)


def test_a_memory_is_reset_for_each_episode():
    seen = []

    def integrating(rows):
        seen.append(rows[:, :1])
        return -0.05 * np.sum(seen, axis=0)

    policy = FunctionController(integrating, "batch", reset=seen.clear)
    assert play(small(), policy).cost == play(small(), policy).cost
    assert len(seen) == 30


def test_a_study_plays_through_a_controllers_own_wrapper():
    held = FunctionController(linear, env_wrapper=Repeats, knows=("own cost",))
    (run,) = dosc_env.compare(small(), {"held": held}, seeds=1, jobs=1).runs
    expected = dosc_env.rollout(
        Repeats(dosc_env.parallel_env(small())), FunctionController(linear), 0
    )
    assert run.cost == expected.cost and "cannot be checked" in run.untested
    other = FunctionController(linear, env_wrapper=lambda _: dosc_env.parallel_env(small()))
    with pytest.raises(InputError, match="not make one"):
        play(small(), other)
