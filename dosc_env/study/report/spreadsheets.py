"""The CSV files."""

import csv
import io
import math
from collections.abc import Iterable
from itertools import combinations
from typing import Any

from dosc_env.study.ranking import standings
from dosc_env.study.results import Results
from dosc_env.study.statistics import paired_difference

_COLUMNS = (
    *("scenario", "controller", "seed", "status", "cost", "best_linear_cost", "clairvoyant_cost"),
    *("regret", "cost_over_best_linear", "cost_over_clairvoyant", "seconds_per_round"),
    *("numbers_sent", "training_steps", "clipped", "knows", "note"),
)


def _cell(value: Any) -> Any:
    """A spreadsheet takes text that starts like a formula as one, unless an apostrophe leads."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def runs_csv(results: Results) -> str:
    """A row for each run."""
    metrics = list(dict.fromkeys(name for run in results.runs for name in run.metrics))
    rows: list[list[Any]] = [
        [*_COLUMNS, *(f"metric_{name}" if name in _COLUMNS else name for name in metrics)]
    ]
    for run in results.runs:
        measured = run.metrics if run.status == "ok" else {}
        cells = {name: getattr(run, name) for name in _COLUMNS}
        if run.status == "failed":
            cells |= {"cost_over_best_linear": None, "cost_over_clairvoyant": None}
        rows.append([*cells.values(), *(measured.get(name, "") for name in metrics)])
    return as_csv(rows)


def paired_csv(results: Results) -> str:
    """Every pair of controllers on each scenario, and on all together where `scenario` is empty."""
    rows: list[list[Any]] = [
        ["scenario", "first", "second", "mean_difference", "low", "high", "first_lower_in", "pairs"]
    ]
    for scenario in [*results.scenarios, *[None] * (len(results.scenarios) > 1)]:
        for first, second in combinations(standings(results, scenario), 2):
            estimate, wins, pairs = paired_difference(first.scores, second.scores)
            rows.append([scenario, first.controller, second.controller, *estimate, wins, pairs])
    return as_csv(rows)
