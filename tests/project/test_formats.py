"""Stored files. Those in data/v1 were written in format version 1 and must open for ever."""

import json

import numpy as np
import pytest
from helpers import DATA, play, small
from numpy.testing import assert_array_equal

import dosc_env
from agents import DOSC, SavedPolicy
from dosc_env import costs, hindsight, load_episode, storage
from dosc_env.errors import InputError, NoAnswerError

V1 = DATA / "v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())


@pytest.mark.parametrize("name", ["hvac", "sensors", "satellites", "adversary"])
def test_an_episode_loads_whole(name, tmp_path):
    episode = play(name, DOSC(), horizon=25)
    episode.save(tmp_path / "episode.npz")
    loaded = load_episode(tmp_path / "episode.npz")
    for field, value in vars(episode).items():
        if field != "problem":
            assert_array_equal(getattr(loaded, field), value)
    assert hindsight.clairvoyant(loaded).cost == pytest.approx(hindsight.clairvoyant(episode).cost)
    with np.load(tmp_path / "episode.npz", allow_pickle=False) as archive:
        assert_array_equal(dict(archive)["states"], episode.states)


def test_a_custom_cost_is_given_again_on_loading(tmp_path):
    cost = costs.Custom(lambda t, i, x, u: x @ x + u @ u, lambda t, i, x, u: (2 * x, 2 * u))
    episode = play(small(cost=cost, horizon=5), DOSC())
    episode.save(path := tmp_path / "episode.npz")
    with pytest.raises(NoAnswerError, match="custom="):
        dosc_env.regret(load_episode(path))
    assert_array_equal(dosc_env.regret(load_episode(path, custom=[cost])), dosc_env.regret(episode))


def test_version_1_files_open():
    episode = load_episode(V1 / "episode.npz")
    assert episode.cost == EXPECTED["episode"]
    assert hindsight.clairvoyant(episode).cost == pytest.approx(EXPECTED["clairvoyant"])
    assert play("synthetic", SavedPolicy(V1 / "policy.npz"), horizon=20).cost == pytest.approx(
        EXPECTED["policy"]
    )
    (run,) = dosc_env.load_results(V1 / "results").runs
    assert (run.controller, run.seed, run.regret) == ("two", 3, EXPECTED["regret"])
    study = dosc_env.Study.load(V1 / "study.toml")
    assert (study.name, study.seeds, study.scenarios["hvac"].horizon) == ("version 1", (3,), 10)


def test_version_2_files_open():
    expected = json.loads((DATA / "v2/expected.json").read_text())
    policy = SavedPolicy(DATA / "v2/policy.npz")
    run = play("synthetic", policy, horizon=20, information="output", **policy.env_options)
    assert run.cost == pytest.approx(expected["policy"])
    results = dosc_env.load_results(DATA / "v2/results")
    assert [run.cost for run in results.runs] == expected["costs"]
    assert str(results).count("ppo") >= 2 and results.runs[0].training_seed is None
    assert dosc_env.Study.load(DATA / "v2/study.toml").information == ("full", "output")


def test_version_3_files_open():
    expected = json.loads((DATA / "v3/expected.json").read_text())
    results = dosc_env.load_results(DATA / "v3/results")
    assert [run.cost_over_best_linear for run in results.runs] == expected["ratios"]
    slow, adversary = (results.select(name)[0] for name in results.scenarios)
    assert slow.score == slow.cost_over_best_linear and np.isnan(adversary.score)
    assert "older than the score" in str(results) and results.ok
    assert dosc_env.Study.load(DATA / "v3/study.toml").tune == 0


@pytest.mark.parametrize("load", [load_episode, SavedPolicy])
def test_other_files_are_refused(load, tmp_path):
    kind = "dosc-env episode" if load is load_episode else "dosc-env policy"
    for content, message in (
        ((V1 / "episode.npz").read_bytes()[:300], "damaged"),
        (storage.pack({"format": "other"}, {}), "is not a"),
        (storage.pack({"format": kind, "format_version": 99}, {}), "upgrade"),
        (storage.pack({"format": kind, "format_version": 1}, {}), "damaged"),
    ):
        (tmp_path / "file.npz").write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(tmp_path / "file.npz")


def test_a_version_1_episode_has_the_defaults():
    episode = dosc_env.load_episode(DATA / "v1" / "episode.npz")
    problem = episode.problem
    assert (episode.information, problem.apart, problem.exact_model) == ("full", False, True)
    assert problem.limits.largest == problem.max_action and not problem.starts.any()
