"""A study trains a learner several times, and its intervals cover that."""

import csv
import json

import numpy as np
import pytest
from helpers import play, small

import dosc_env
from agents import LinearGain
from dosc_env import Entrant
from dosc_env.errors import InputError
from dosc_env.report import statistics
from dosc_env.report.learning import learning_figure
from dosc_env.report.ranking import standings


class Lucky(dosc_env.Controller):
    """Its gain is a matter of its training seed."""

    gain, reference_returns = None, {"best linear": -4.0, "clairvoyant": -3.0}
    learning_curve = [{"step_count": 0, "return": [-8.0]}, {"step_count": 9, "return": [-4, -6]}]

    @property
    def is_trained(self):
        return self.gain is not None

    def train(self, scenario, training_seed):
        self.gain = -0.3 * training_seed

    def dump(self):
        return repr(self.gain).encode()

    def restore(self, stored):
        self.gain = float(stored)

    def act(self, observations):
        return self.gain * observations[:, 1:2]


class Unmoved(Lucky):
    def train(self, scenario):
        self.gain = -0.5


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    entrants = {
        "lucky": Lucky,
        "once": Entrant(Lucky, training_seeds=1),
        "same": Unmoved,
        "lqr": "lqr",
    }
    return folder, dosc_env.compare(small(), entrants, 4, folder, jobs=1, training_seeds=3)


def test_each_training_plays_each_seed(study):
    folder, results = study
    runs = results.select(controller="lucky")
    assert [(r.training_seed, r.seed) for r in runs] == [(t, s) for t in range(3) for s in range(4)]
    for run in runs:
        gain = LinearGain([[0, -0.3 * run.training_seed]])
        assert run.cost == pytest.approx(play(small(), gain, run.seed).cost)
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [row["training_seed"] for row in rows[8:]] == [*"22220000000011112222", *[""] * 4]
    text = " ".join(str(results).split())
    assert "lucky: 3 trainings, which" in text and "same: 3 trainings, but some gave" in text


def test_identical_trainings_do_not_narrow_an_interval(study):
    rows = {row.controller: row for row in standings(study[1])}
    same = rows["same"]
    once = statistics.estimate([same.scores[0, :4]], statistics.mean)
    thrice = statistics.estimate([same.scores.reshape(3, 4)], statistics.mean)
    assert thrice == pytest.approx(once, rel=0.01)


def test_the_bootstrap_has_the_variance_of_both_kinds_of_seed():
    rng = np.random.default_rng(0)
    trainings, episodes = rng.normal(0, 2, (30, 1)), rng.normal(0, 1, 40)
    found = statistics.estimate([trainings + episodes], statistics.mean)
    error = np.sqrt(trainings.var() / 30 + episodes.var() / 40)
    assert found.high - found.low == pytest.approx(2 * 1.96 * error, rel=0.08)
    # Pairing takes the episodes' share out, and leaves the trainings'.
    paired = statistics.paired_difference((trainings + episodes)[None], episodes[None]).estimate
    assert paired.high - paired.low == pytest.approx(2 * 1.96 * trainings.std() / 30**0.5, rel=0.08)


def test_learning_curves_stand_against_the_comparators(study):
    folder, results = study
    (axes,) = learning_figure(results).axes
    assert [list(line.get_ydata()) for line in axes.lines] == [[2, 1.25]] * 7 + [[1, 1], [0.75] * 2]
    assert (folder / "figures/learning-curves.pdf").exists()


def test_a_missing_training_is_damage(study, tmp_path):
    import shutil

    shutil.copytree(study[0], folder := tmp_path / "copy")
    manifest = json.loads((folder / "study.json").read_text())
    del manifest["runs"][5]
    (folder / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="not complete"):
        dosc_env.load_results(folder)


def test_in_a_study_file(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'format_version = 3\ntraining_seeds = 2\nscenarios = ["hvac"]\n'
        'controllers = ["sac", { controller = "ppo", training_seeds = 3 }]'
    )
    assert [e.training_seeds for e in dosc_env.Study.load(path).controllers] == [2, 3]
