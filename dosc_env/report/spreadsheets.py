"""The CSV files."""

import csv
import io
import math
from collections.abc import Iterable
from itertools import combinations, product

from dosc_env.report import tracks
from dosc_env.report.ranking import difference, standings
from dosc_env.study.results import Run, Scoreboard

_COLUMNS = (
    *("scenario", "controller", "seed", "status", "cost", "best_linear_cost", "clairvoyant_cost"),
    *("regret", "cost_over_best_linear", "cost_over_clairvoyant", "seconds_per_round"),
    *("numbers_sent", "training_steps", "clipped", "knows", "note"),
)
# These follow the metrics, so that no older column moves.
_LAST_COLUMNS = (
    "best_affine_cost",
    "cost_over_best_affine",
    "repeats_seed",
    "check_errors",
    "failed_claims",
    "lqr_cost",
    "gap_closed",
    "information",
    "cost_over_full",
    "worst_agent_ratio",
    "training_seed",
)


def _cell(value: object) -> object:
    """A spreadsheet takes text that starts like a formula as one, unless an apostrophe leads."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _field(run: Run, name: str) -> object:
    is_ratio = name.startswith("cost_over") or name.endswith("ratio")
    return None if run.status == "failed" and is_ratio else getattr(run, name)


def runs_csv(results: Scoreboard) -> str:
    """A row for each run."""
    metrics = list(dict.fromkeys(name for run in results.runs for name in run.metrics))
    ours = (*_COLUMNS, *_LAST_COLUMNS)
    titles = [f"metric_{name}" if name in ours else name for name in metrics]
    rows: list[list[object]] = [[*_COLUMNS, *titles, *_LAST_COLUMNS]]
    for run in results.runs:
        measured = run.metrics if run.status == "ok" else {}
        last = run.best_affine_cost, _field(run, "cost_over_best_affine"), run.repeats
        rows.append(
            [
                *(_field(run, name) for name in _COLUMNS),
                *(measured.get(name, "") for name in metrics),
                *last,
                " ".join(run.errors),
                " ".join(f"{claim}: {seen}" for claim, seen in run.failed_claims.items()),
                run.lqr_cost,
                run.gap_closed,
                *(_field(run, name) for name in _LAST_COLUMNS[-4:]),
            ]
        )
    return as_csv(rows)


def paired_csv(results: Scoreboard) -> str:
    """Every pair of controllers on each scenario and track.

    With one track, the rows whose `scenario` is empty are for all the scenarios together.
    """
    titles = "scenario", "first", "second", "mean_difference", "low", "high", "first_lower_in"
    rows: list[list[object]] = [[*titles, "pairs", "information"]]
    groups: list[tuple[str | None, str, Scoreboard]] = list(tracks.parts(results))
    if len(results.tracks) == 1 and len(results.scenarios) > 1:
        groups.append((None, results.tracks[0], results))
    for scenario, track, part in groups:
        for first, second in combinations(standings(part), 2):
            estimate, wins, pairs = difference(first, second)
            names = first.controller, second.controller
            rows.append([scenario, *names, *estimate, wins, pairs, track])
    return as_csv(rows)


def tracks_csv(results: Scoreboard) -> str:
    """A row for each scenario, track and controller, with the intervals that the table omits."""
    ratios = "cost_over_best_linear", "worst_agent_ratio", "cost_over_full"
    ends = [f"{name}{end}" for name in ratios for end in ("", "_low", "_high")]
    rows: list[list[object]] = [
        ["scenario", "information", "controller", "runs", "mean_cost", *ends]
    ]
    for scenario in results.scenarios:
        for track, name in product(results.tracks, tracks.controllers(results)):
            if not (runs := results.select(scenario, name, track)):
                rows.append([scenario, track, name, "declined", *[None] * (1 + len(ends))])
                continue
            mean = sum(run.cost for run in runs) / len(runs)
            estimates = [x for ratio in ratios for x in tracks.estimate(runs, ratio)]
            rows.append([scenario, track, name, tracks.unfinished(runs) or "ok", mean, *estimates])
    return as_csv(rows)
