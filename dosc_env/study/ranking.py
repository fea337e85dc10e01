"""Ranks the controllers, on one scenario or on all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dosc_env.model.checks import Array
from dosc_env.study.results import Results, Run
from dosc_env.study.statistics import Estimate, estimate, interquartile_mean


@dataclass(frozen=True, eq=False)
class Standing:
    """One controller's row. `scores` is its cost / best linear, shape (scenarios, seeds)."""

    controller: str
    runs: list[Run]
    scores: Array
    over_best_linear: Estimate
    over_clairvoyant: Estimate

    def count(self, status: str) -> int:
        return sum(run.status == status for run in self.runs)

    def mean(self, attribute: str) -> float:
        return float(np.mean([getattr(run, attribute) for run in self.runs]))


def _scores(results: Results, scenarios: Sequence[str], attribute: str) -> dict[str, Array]:
    """By controller, on the scenarios where the comparator exists for every finished run."""
    names = dict.fromkeys(run.controller for run in results.runs)
    table = np.array(
        [
            [[getattr(run, attribute) for run in results.select(s, c)] for s in scenarios]
            for c in names
        ]
    )
    return dict(zip(names, table[:, ~np.isnan(table).any(axis=(0, 2))], strict=True))


def standings(results: Results, scenario: str | None = None) -> list[Standing]:
    """Best first: by how many runs did not finish, as the IQM could trim those, then by the IQM."""
    scenarios = list(results.scenarios) if scenario is None else [scenario]
    floors = _scores(results, scenarios, "cost_over_clairvoyant")
    rows = [
        Standing(
            name,
            results.select(scenario, name),
            scores,
            estimate(list(scores), interquartile_mean),
            estimate(list(floors[name]), interquartile_mean),
        )
        for name, scores in _scores(results, scenarios, "cost_over_best_linear").items()
    ]

    def order(row: Standing) -> tuple[float, ...]:
        figures = row.over_best_linear.value, row.mean("cost")
        unfinished = len(row.runs) - row.count("ok")
        return unfinished, *(math.inf if math.isnan(x) else x for x in figures)

    return sorted(rows, key=order)
