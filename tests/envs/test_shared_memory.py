"""Environments play on where their arrays arrive memory-mapped, as in joblib's workers."""

import copy

import joblib
import numpy as np
import pytest
from helpers import small

import dosc_env

FACES = ["parallel_env", "env", "gym_env", "vector_env"]
SETTINGS = {
    "hvac": {"history": 2, "message_size": 1, "link_failure": 0.3, "observe_neighbours": True},
    "adversary": {},
    "sensors": {"information": "output", "private": True},
}


def played(env, face, rounds):
    seen = []
    for _ in range(rounds):
        if face == "env":
            for agent in env.possible_agents:
                env.step(np.full(env.action_space(agent).shape, 0.1))
            seen.append(env.last()[:2])
        elif face == "parallel_env":
            seen.append(env.step({a: np.full(env.action_space(a).shape, 0.1) for a in env.agents}))
        else:
            seen.append(env.step(np.full(env.action_space.shape, 0.1))[:2])
    return seen


def rest_and_next_episode(env, face):
    return [played(env, face, 2), env.reset(seed=1), played(env, face, 2)]


@pytest.mark.parametrize("face", FACES)
@pytest.mark.parametrize(("name", "mode"), [*((name, "r") for name in SETTINGS), ("hvac", "r+")])
def test_a_memory_mapped_copy_plays_as_the_original(face, name, mode, tmp_path):
    copies = {"num_envs": 2} if face == "vector_env" else {}
    env = getattr(dosc_env, face)(name, horizon=10, **SETTINGS[name], **copies)
    env.reset(seed=0)
    played(env, face, 1)
    joblib.dump(env, file := tmp_path / "env")
    stored, wanted = file.read_bytes(), rest_and_next_episode(copy.deepcopy(env), face)
    np.testing.assert_equal(rest_and_next_episode(joblib.load(file, mode), face), wanted)
    assert file.read_bytes() == stored


def test_a_rollout_in_a_joblib_worker():
    from agents import LQR

    env = dosc_env.parallel_env(small(), private=True)
    work = [joblib.delayed(dosc_env.rollout)(env, LQR(), seed=0)]
    (episode,) = joblib.Parallel(n_jobs=2, max_nbytes=0)(work)
    joblib.externals.loky.get_reusable_executor().shutdown()
    assert episode.cost == dosc_env.rollout(env, LQR(), seed=0).cost
