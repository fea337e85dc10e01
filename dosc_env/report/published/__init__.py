"""The rows that we publish: each suite's results.csv, read back as runs.

They lie under `report`, so publishing them again makes no stored run stale.
"""

import csv
import dataclasses
import json
import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import spelling
from dosc_env.report.spreadsheets import OWN_COLUMNS
from dosc_env.study.records import Record
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.tracks import FULL

SUITES = (
    "all",
    "tracks",
    "networks",
    "transfer",
    "no-links",
    "step-zero",
    "teams",
    "teams-no-links",
)
HORIZONS, SEEDS = {"network": 5000, "team": 2000}, range(5)  # T goes by the objective
_NUMBERS = ("cost", "best_linear_cost", "best_affine_cost", "clairvoyant_cost", "lqr_cost")
_COUNTS = ("numbers_sent", "bits_sent", "training_steps", "clipped", "training_seed")
_SAME = 1e-6  # two machines' rounding in a cost


def _number(text: str) -> float:
    return float(text) if text else math.nan


class _PublishedRun(Run):
    """Its `record` is its line of results.csv, which has what the agents' own costs would give."""

    @property
    def regret(self) -> float:
        return _number(self.record["regret"])

    @property
    def worst_agent_ratio(self) -> float:
        return _number(self.record["worst_agent_ratio"])

    @property
    def gap_closed(self) -> float:
        return _number(self.record["gap_closed"])


def _run(line: dict[str, str]) -> Run:
    fields: Record = {name: _number(line[name]) for name in _NUMBERS}
    fields |= {name: _number(line.get(name, "")) for name in ("violation", "peak_violation")}
    fields |= {name: int(line[name]) if line.get(name) else None for name in _COUNTS}
    fields |= {name: line[name] for name in ("scenario", "controller", "status", "information")}
    fields |= dict.fromkeys(("checkpoints", "regret_curve", "disagreement_curve"), np.empty(0))
    if line["reference_cost"] != line["best_linear_cost"]:
        fields["adaptive_reference"] = _number(line["reference_cost"])
    if line["settings"]:
        budget, settings = int(line["tuning_trials"]), json.loads(line["settings"])
        fields["tuning"] = {"budget": budget, "shipped": True, "settings": settings, "trials": []}
    return _PublishedRun(
        seed=int(line["seed"]),
        seconds_per_round=math.nan,  # another machine's, under another load
        knows=line["knows"],
        note=line["note"],
        metrics={name: float(x) for name, x in line.items() if x and name not in OWN_COLUMNS},
        full_cost=fields["cost"] / _number(line["cost_over_full"]),
        ideal_cost=fields["cost"] / _number(line.get("cost_over_ideal", "")),
        guarded=line["guarded"] == "True",
        published=True,
        record=line,
        **fields,
    )


@cache
def runs_of(suite: str) -> tuple[Run, ...]:
    """The published runs of one of `SUITES`. They have no curves."""
    with (files(__name__) / f"{suite}.csv").open(encoding="utf-8") as table:
        return tuple(map(_run, csv.DictReader(table)))


def require_comparable(outlines: Mapping[str, Record], seeds: Iterable[int]) -> None:
    """Refuse a study unless all of its episodes are among the published ones."""
    for name, about in outlines.items():
        if not about.get("built_in"):
            raise InputError(
                f"Rows are published for built-ins with nothing changed, and {name} is another "
                "problem, has an override, or was stored by an older release. Name the rivals as "
                "controllers, so that they are played."
            )
        horizon = HORIZONS[about.get("objective", "network")]
        if about["horizon"] != horizon:
            raise InputError(
                f"The published rows are at T = {horizon}, and {name} is at {about['horizon']}: "
                f"give it a horizon of {horizon}."
            )
    if others := sorted(set(seeds) - set(SEEDS)):
        raise InputError(
            f"The published rows have the seeds 0 to 4, not {others[0]}: keep to those."
        )


def _on_the_same_episode(ours: Run, theirs: Run) -> Run:
    """The published run, under the study's name for the scenario and against its reference."""
    changes: Record = {"scenario": theirs.scenario, "adaptive_reference": theirs.adaptive_reference}
    if theirs.adaptive_reference is None:
        if abs(ours.lqr_cost - theirs.lqr_cost) > _SAME * abs(ours.lqr_cost):
            raise InputError(
                f"Seed {ours.seed} of {ours.scenario} is not the episode that was published: name "
                "the rivals as controllers, so that they are played."
            )
        changes["best_linear_cost"] = theirs.best_linear_cost  # a search, which rounding can move
    return dataclasses.replace(ours, **changes)


def chosen(tracks: Sequence[str], controllers: Iterable[str] | None) -> list[Run]:
    """The published runs of these controllers, or of all, from the suite that has these tracks."""
    runs = runs_of("all") + runs_of("teams") if tuple(tracks) == (FULL,) else runs_of("tracks")
    known = dict.fromkeys(run.controller for run in runs)
    asked = known if controllers is None else controllers
    wanted = {spelling.one_of("published controller", name, known) for name in asked}
    return [run for run in runs if run.controller in wanted]


def _was_played(own: Sequence[Run], ours: Sequence[Run]) -> bool:
    """Whether the study's row of that name has the published costs, and so is the same."""
    episode = operator.attrgetter("scenario", "information", "seed", "training_seed")
    costs = {episode(run): run.cost for run in ours}
    return all(math.isclose(r.cost, costs.get(episode(r), math.nan), rel_tol=_SAME) for r in own)


def beside(results: Scoreboard, controllers: Iterable[str] | None) -> list[Run]:
    """The published runs on the episodes of `results`, but for the rows that it has itself."""
    require_comparable(results.scenarios, (run.seed for run in results.runs))
    episodes = {(run.scenario, run.information, run.seed): run for run in results.runs}
    published, rows = chosen(results.tracks, controllers), defaultdict(list)
    for scenario, about in results.scenarios.items():
        for ours in (run for run in published if run.scenario == about["built_in"]):
            if theirs := episodes.get((scenario, ours.information, ours.seed)):
                rows[ours.controller].append(_on_the_same_episode(ours, theirs))
    found = []
    for name, runs in rows.items():
        if not (own := results.select(controller=name)):
            found += runs
        elif not _was_played(own, runs):
            found += [dataclasses.replace(run, controller=f"our {name}") for run in runs]
    return found
