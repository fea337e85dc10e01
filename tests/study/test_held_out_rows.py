"""Windows, held-out rows, and seeds that repeat an episode."""

import csv
import re
from pathlib import Path

import misbehaving
import numpy as np
import pytest
from helpers import play, small, unlike_cost
from hypothesis import given
from hypothesis import strategies as st

import dosc_env
from agents import LQR, PPO
from dosc_env import costs
from dosc_env.model.disturbances import Adversary, Mapped, Noise, Replay
from dosc_env.model.recordings import for_training, overlap_caveat, training_caveat
from dosc_env.model.seeds import Streams

pytestmark = pytest.mark.usefixtures("short_search")
pytest_plugins = ["study_shortcuts"]
INTERVAL = re.compile(r"\d \[[-+\d]")


def numbered(rows, **options):
    """A recording whose first column is the row's number."""
    return Replay(np.column_stack((np.arange(rows), np.ones(rows))), **options)


def noisy(rows, **options):
    return Replay(np.random.default_rng(0).uniform(-1, 1, (rows, 2)), **options)


def rows_of(scenario, seed):
    return scenario.draw_disturbances(Streams.of(seed).disturbance)[:, 0].astype(int).tolist()


@given(st.integers(1, 40), st.integers(0, 300), st.booleans(), st.booleans())
def test_training_and_scoring_share_no_row(horizon, spare, windows, wrapped):
    recording = numbered(horizon + spare, windows=windows)
    source = Noise(0.0) + Mapped(recording, np.eye(2)) if wrapped else recording
    scenario = small(disturbance=source, horizon=horizon)
    training = for_training(scenario)
    scored = [rows_of(scenario, seed) for seed in range(200)]
    trained = {row for seed in range(200) for row in rows_of(training, 2**63 + seed)}
    assert all(rows == list(range(rows[0], rows[0] + horizon)) for rows in scored)
    assert windows or all(rows[0] == 0 for rows in scored)
    leaks = bool(trained & set().union(*scored))
    assert leaks == ("met the scored rows" in training_caveat(scenario)) == (spare <= windows)
    assert leaks or bool(training_caveat(scenario)) == (training.horizon < horizon)
    assert for_training(training) is training and training.state_limit == scenario.state_limit
    assert bool(overlap_caveat(scenario, range(5))) == (len(set().union(*scored[:5])) < 5 * horizon)


def test_the_first_seeds_lie_end_to_end_and_recordings_stay_in_step():
    twice = small(disturbance=numbered(270, windows=True) + numbered(270, windows=True))
    assert [rows_of(twice, seed)[0] for seed in range(5)] == [0, 60, 120, 180, 240]
    assert for_training(generated := dosc_env.load_scenario("sensors")) is generated


def test_a_study_holds_rows_out_or_says_that_it_cannot(tmp_path, quick):
    lengths = {"long": 90, "short": 35, "none": 30}
    scenarios = {name: small(disturbance=numbered(rows)) for name, rows in lengths.items()}
    study = dosc_env.Study(scenarios, [misbehaving.Memoriser], 1)
    long, short, none = (results := dosc_env.benchmark(study, tmp_path, jobs=1)).runs
    assert [run.training_steps for run in results.runs] == [30, 30, 0] and not long.note
    assert "only 5 held-out rows" in short.note and "met the scored rows" in none.note
    assert "met the scored rows" in str(results)
    for name in ("report.html", "table.tex", "results.csv"):
        assert "met the scored rows" in (tmp_path / name).read_text("utf-8")


def test_ppo_trains_and_validates_on_a_few_held_out_rows():
    pytest.importorskip("stable_baselines3")  # which `make test-newest` leaves out
    w = np.vstack((np.full((30, 2), 1000.0), np.full((7, 2), 0.01)))
    with pytest.warns(UserWarning, match="only 7 held-out rows"):
        learner = PPO(steps=500).train(small(disturbance=Replay(w)))
    assert np.abs(learner.network.arrays["mean"][2:4]).max() <= 0.01
    assert min(learner.final_returns) > -1000


def test_commands_train_on_held_out_rows(dosc, monkeypatch):
    met = []
    monkeypatch.setattr(misbehaving.Memoriser, "train", lambda _, s: met.append(rows_of(s, 0)))
    monkeypatch.setattr(
        "dosc_env.commands.record.load_scenario", lambda _: small(disturbance=numbered(33))
    )
    status, _, error = dosc("render", "a", "--controller", "misbehaving:Memoriser", "--frames", 1)
    assert status == 0 and met == [[30, 31, 32]] and "too short" in error


def priced(size, rng):
    price = rng.uniform(1, 2)
    return costs.Custom(
        lambda t, i, x, u: x @ x + price * u @ u, lambda t, i, x, u: (2 * x, 2 * price * u)
    )


def test_no_interval_over_identical_episodes_whatever_their_cause(tmp_path, no_workers):
    unchanging = costs.Drawn(lambda size, rng: costs.Quadratic(np.eye(2), [[1.0]]))
    scenarios = {
        "recording": small(disturbance=noisy(99)),
        "silent noise": small(disturbance=noisy(99) + Noise(0.0), cost=unchanging),
        "two windows": small(disturbance=noisy(32, windows=True)),
    }
    results = dosc_env.benchmark(dosc_env.Study(scenarios, ["lqr", "random"], 3), tmp_path, jobs=1)
    assert [run.repeats for run in results.select("two windows", "lqr")] == [None, None, 0]
    for text in (
        str(results),
        *(Path(tmp_path, f).read_text() for f in ("report.html", "table.tex")),
    ):
        assert not INTERVAL.search(text) and "windows=True" in text
    with (tmp_path / "paired.csv").open() as file:
        assert {(row["low"], row["high"]) for row in csv.DictReader(file)} == {("", "")}


def test_episodes_that_differ_keep_their_intervals(quick):
    scenarios = {
        "windows": small(disturbance=noisy(200, windows=True)),
        "overlapping": small(disturbance=noisy(60, windows=True)),
        "noise on top": small(disturbance=noisy(30) + Noise(0.5)),
        "drawn costs": small(disturbance=noisy(30), cost=costs.Drawn(priced), horizon=5),
    }
    results = dosc_env.benchmark(dosc_env.Study(scenarios, ["lqr"], 3), jobs=1)
    tables = str(results).split("\n\n")[:4]
    assert all(map(INTERVAL.search, tables)) and "Note" not in tables[0]
    assert "windows overlap" in tables[1] and "same recorded rows" in tables[2]
    assert results.runs[2].cost == play(scenarios["windows"], LQR(), 2).cost


def test_what_makes_another_episode_can_depend_on_the_controller(quick):
    scenarios = {
        "links": small(
            disturbance=noisy(30), link_failure=0.5, cost=costs.Quadratic(*unlike_cost(30, 4))
        ),
        "adversary": small(disturbance=Adversary(0.5)),
    }
    results = dosc_env.benchmark(dosc_env.Study(scenarios, ["lqr", "dosc", "random"], 2), jobs=1)
    repeating = [(run.scenario, run.controller) for run in results.runs if run.repeats == 0]
    # D-OSC probes its cost in rounds that it draws, so the adversary answers each seed differently.
    assert repeating == [("links", "lqr"), ("adversary", "lqr")]
