"""Ranks the controllers, on one scenario or on all of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.report.statistics import (
    Difference,
    Estimate,
    estimate,
    interquartile_mean,
    paired_difference,
)
from dosc_env.study.results import Run, Scoreboard


@dataclass(frozen=True, eq=False)
class Standing:
    """One controller's row. `scores` is its cost / best linear, shape (scenarios, runs)."""

    controller: str
    runs: list[Run]
    scores: Array
    over_best_linear: Estimate
    over_best_affine: Estimate
    over_clairvoyant: Estimate
    gap_closed: Estimate
    worst_agent: Estimate

    def count(self, status: str) -> int:
        return sum(run.status == status for run in self.runs)

    @property
    def knows(self) -> str:
        """All that any of its runs used."""
        return ", ".join(dict.fromkeys(word for run in self.runs for word in run.knows.split(", ")))

    def mean(self, attribute: str) -> float:
        return float(np.mean([getattr(run, attribute) for run in self.runs]))


def repeated(runs: Sequence[Run]) -> bool:
    """Whether an episode counts twice among these, which rules out an interval."""
    return any(run.repeats is not None for run in runs)


def trainings(runs: Sequence[Run]) -> int:
    """How many trainings played each seed; 0 for a controller that the study did not train."""
    return len({run.training_seed for run in runs} - {None})


def _by_training(scores: Array, runs: Sequence[Run]) -> Array:
    count = trainings(runs) or 1
    return scores.reshape(len(scores), count, scores.shape[-1] // count)


def has_intervals(rows: Iterable[Standing]) -> bool:
    """Whether any of these rows has one."""
    return any(math.isfinite(row.over_best_linear.low) for row in rows)


def difference(first: Standing, second: Standing) -> Difference:
    """First minus second in cost / best linear, episode by episode."""
    found = paired_difference(*(_by_training(row.scores, row.runs) for row in (first, second)))
    if repeated(first.runs) and repeated(second.runs):
        return found._replace(estimate=Estimate(found.estimate.value))
    return found


def summary(scores: Array, runs: Sequence[Run]) -> Estimate:
    """The interquartile mean of these runs' scores, shape (scenarios, runs)."""
    found = estimate(list(_by_training(scores, runs)), interquartile_mean)
    return Estimate(found.value) if repeated(runs) else found


def _scores(results: Scoreboard, scenarios: Sequence[str], attribute: str) -> dict[str, Array]:
    """By controller, on the scenarios where the comparator exists for every finished run."""
    names = dict.fromkeys(run.controller for run in results.runs)
    tables = {
        c: np.array([[getattr(run, attribute) for run in results.select(s, c)] for s in scenarios])
        for c in names
    }
    known = ~np.isnan(np.hstack(list(tables.values()))).any(axis=1)
    return {name: table[known] for name, table in tables.items()}


def without_gap(results: Scoreboard, scenario: str) -> list[Run]:
    """The finished runs that have no gap closed. One is enough to leave the scenario out."""
    return [r for r in results.select(scenario) if r.status == "ok" and math.isnan(r.gap_closed)]


def _gap_closed(runs: Sequence[Run], scenarios: Sequence[str]) -> Estimate:
    """Only for a controller that finished every run: the IQM could trim the others away."""
    if any(run.status != "ok" for run in runs):
        return Estimate(math.nan)
    shares = [[run.gap_closed for run in runs if run.scenario == s] for s in scenarios]
    return summary(np.array(shares), runs)


def standings(results: Scoreboard, scenario: str | None = None) -> list[Standing]:
    """Best first: by how many runs did not finish, as the IQM could trim those, then by the IQM."""
    scenarios = list(results.scenarios) if scenario is None else [scenario]
    ratios = [
        _scores(results, scenarios, f"cost_over_{comparator}")
        for comparator in ("best_linear", "best_affine", "clairvoyant")
    ]
    own = _scores(results, scenarios, "worst_agent_ratio")
    with_gap = [s for s in scenarios if not without_gap(results, s)]
    rows = []
    for name, scores in ratios[0].items():
        runs = results.select(scenario, name)
        linear, affine, floor = (summary(r[name], runs) for r in ratios)
        gap = _gap_closed(runs, with_gap)
        worst = linear if np.array_equal(own[name], scores) else summary(own[name], runs)
        rows.append(Standing(name, runs, scores, linear, affine, floor, gap, worst))

    def order(row: Standing) -> tuple[float, ...]:
        figures = row.over_best_linear.value, row.mean("cost")
        unfinished = len(row.runs) - row.count("ok")
        return unfinished, *(math.inf if math.isnan(x) else x for x in figures)

    return sorted(rows, key=order)
