"""The report's tables as plain text cells, which each format then escapes in its own way."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dosc_env.model.compressors import FLOAT_BITS
from dosc_env.report.ranking import (
    Standing,
    improvement,
    marks,
    partial_rows,
    repeated,
    score_ratio,
    standings,
    trainings,
)
from dosc_env.report.statistics import Estimate
from dosc_env.study.records import Record
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.settings import shown
from dosc_env.study.tracks import FULL

BITS_COLUMN = "bits / round"
VIOLATION_COLUMNS = ("mean violation", "peak violation")
BREAKS = "!"  # after a number in a table of several scenarios or tracks
_TEXT_COLUMNS = ("scenario", "controller", "knows", "runs", "track", "settings", "network")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    @property
    def is_text(self) -> list[bool]:
        return [name in _TEXT_COLUMNS for name in self.header]


def printable(text: str) -> str:
    """A user's text on one line, with no control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def ratio(value: float, sign: str = "") -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:{sign}.3f}" if abs(value) < 100 else sign * (value > 0) + amount(value)


def amount(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def with_interval(estimate: Estimate, sign: str = "") -> str:
    value, low, high = (ratio(x, sign) for x in estimate)
    return (
        value
        if math.isnan(estimate.low) or math.isinf(estimate.low)
        else f"{value} [{low}, {high}]"
    )


def outcome(row: Standing) -> str:
    counts = {status: row.count(status) for status in ("ok", "diverged", "failed")}
    counts["with errors"] = sum(bool(run.errors) for run in row.runs)
    return ", ".join(f"{count} {status}" for status, count in counts.items() if count)


def _mark(row: Standing, claim: str, words: str = "claim failed") -> str:
    return f" ({words})" * any(claim in run.failed_claims for run in row.runs)


def knows(row: Standing) -> str:
    return row.knows + _mark(row, "knows")


def _span(values: list[int | None]) -> str:
    known = sorted({value for value in values if value is not None})
    return "–".join(f"{v:,}" for v in dict.fromkeys(known[:1] + known[-1:])) or "n/a"


def _microseconds(row: Standing) -> str:
    times = [run.seconds_per_round for run in row.runs if not math.isnan(run.seconds_per_round)]
    batched = " (batched)" * any("batch" in run.record for run in row.runs)
    return f"{1e6 * np.median(times):,.0f}{batched}" if times else "n/a"


def _worst(row: Standing) -> str:
    scenario, score = row.worst
    return f"{scenario}: {ratio(score)}" if scenario else "n/a"


def has_own_comparators(results: Scoreboard, scenario: str | None = None) -> bool:
    return any(run.own_best_linear_costs.size for run in results.select(scenario))


def breaks(runs: Sequence[Run]) -> str:
    """What follows a number that these runs got while breaking the state limits."""
    return f" {BREAKS}" * any(run.breaks_limits for run in runs)


def violations(runs: Sequence[Run]) -> tuple[str, str]:
    """The mean of these runs' totals outside the state limits, and the highest of their peaks."""
    total, peak = np.array([(run.violation, run.peak_violation) for run in runs]).T
    return amount(float(total.mean())), amount(float(np.fmax.reduce(peak)))


def _is_compressed(run: Run) -> bool:
    """Whether its bits say more than its numbers do, each of which is rounded up."""
    numbers, bits = run.numbers_sent or 0, run.bits_sent or 0
    return not FLOAT_BITS * (numbers - 1) < bits <= FLOAT_BITS * numbers


def ranking(results: Scoreboard, scenario: str | None) -> Table:
    """The ranked table of one scenario, or of all together."""
    ranked, rows = standings(results, scenario), []
    metrics = list(dict.fromkeys(name for run in results.select(scenario) for name in run.metrics))
    trained = any(run.training_steps for run in results.runs)
    own = has_own_comparators(results, scenario)
    limited = any(run.violation >= 0 for run in results.select(scenario))
    compressed = any(map(_is_compressed, results.select(scenario)))
    for rank, row in enumerate(ranked, 1):
        cells = {
            "#": str(rank),
            "controller": row.label,
            "score": with_interval(row.score),
            **({"worst scenario": _worst(row)} if scenario is None else {}),
            "cost / best linear": with_interval(row.over_best_linear),
            **({"worst agent / own linear": with_interval(row.worst_agent)} if own else {}),
            "cost / best affine": with_interval(row.over_best_affine),
            "cost / clairvoyant": with_interval(row.over_clairvoyant),
            "gap closed": with_interval(row.gap_closed),
        }
        if scenario is not None:
            cells |= {f"mean {name}": amount(row.mean(name)) for name in ("cost", "regret")}
            if limited:
                cells |= zip(VIOLATION_COLUMNS, violations(row.runs), strict=True)
            for name in metrics:
                values = [
                    r.metrics.get(name, math.nan) if r.status == "ok" else math.nan
                    for r in row.runs
                ]
                cells[f"metric {name}" if name in cells else name] = amount(float(np.mean(values)))
        cells["µs / round"] = _microseconds(row)
        sent = _span([run.numbers_sent for run in row.runs])
        cells["sent / round"] = sent + _mark(row, "numbers_sent")
        if compressed:
            cells[BITS_COLUMN] = _span([run.bits_sent for run in row.runs])
        if trained:
            cells["training steps"] = _span([run.training_steps for run in row.runs])
            cells["trainings"] = _span([trainings(row.runs) or None])
        rows.append(cells | {"runs": outcome(row), "knows": knows(row)})
    return Table(list(rows[0]), [list(cells.values()) for cells in rows])


def _by_scenario(results: Scoreboard, attribute: str) -> dict[str, list[str]]:
    """For each controller, that estimate on each scenario, or how many runs did not finish."""
    cells: dict[str, list[str]] = defaultdict(lambda: ["declined"] * len(results.scenarios))
    for place, scenario in enumerate(results.scenarios):
        for row in standings(results, scenario):
            unfinished = next((s for s in ("failed", "diverged") if row.count(s)), None)
            cells[row.controller][place] = (
                ratio(getattr(row, attribute).value) + breaks(row.runs)
                if unfinished is None
                else f"{row.count(unfinished)}/{len(row.runs)} {unfinished}"
            )
    return cells


def _label(results: Scoreboard, controller: str) -> str:
    return controller + marks(results.select(controller=controller))


def overview(results: Scoreboard, gap: bool = False) -> Table:
    """The score on all the scenarios, the worst of them, and the score on each.

    `gap` adds the gap closed on all, for a form that does not show `gaps`.
    """
    cells = _by_scenario(results, "score")
    rows = [
        [
            row.label,
            with_interval(row.score),
            _worst(row),
            *cells[row.controller],
            *[with_interval(row.gap_closed)] * gap,
            knows(row) + _mark(row, "numbers_sent", "claim of numbers sent failed"),
        ]
        for row in standings(results)
    ]
    for name in partial_rows(results):
        used = results.select(controller=name)[0].knows
        rows.append([_label(results, name), "n/a", "n/a", *cells[name], *["n/a"] * gap, used])
    header = ["controller", "overall score", "worst scenario", *results.scenarios]
    return Table([*header, *["overall gap closed"] * gap, "knows"], rows)


def gaps(results: Scoreboard) -> Table:
    """The gap closed on each scenario and on all."""
    cells = _by_scenario(results, "gap_closed")
    rows = [
        [row.label, *cells[row.controller], with_interval(row.gap_closed)]
        for row in standings(results)
    ]
    rows += [[_label(results, name), *cells[name], "n/a"] for name in partial_rows(results)]
    return Table(["controller", *results.scenarios, "all"], rows)


def against_leader(results: Scoreboard, scenario: str | None) -> Table:
    """Each controller's score over that of the first in the ranking, episode by episode."""
    leader, *others = standings(results, scenario)
    rows = []
    for row in others:
        estimate, wins, pairs = score_ratio(row, leader)
        chance = with_interval(improvement(row, leader))
        rows.append([row.label, with_interval(estimate), f"{wins} of {pairs}", chance])
    over = f"score / {leader.controller}'s"
    return Table(["controller", over, "lower in", "probability of improvement"], rows)


def improvements(results: Scoreboard) -> Table:
    """The probability that the row's controller improves on the column's, named by its rank."""
    ranked, rows = standings(results), []
    for i, row in enumerate(ranked):
        # Each pair is asked for in one order only, as the other is its complement.
        before = [1 - improvement(other, row).value for other in ranked[:i]]
        after = [improvement(row, other).value for other in ranked[i + 1 :]]
        cells = [["n/a" if math.isnan(p) else f"{p:.2f}" for p in part] for part in (before, after)]
        rows.append([str(i + 1), row.label, *cells[0], "", *cells[1]])
    return Table(["#", "controller", *map(str, range(1, len(ranked) + 1))], rows)


def tuning_records(results: Scoreboard) -> dict[tuple[str, str, str], Record]:
    """By scenario, track and controller, for each that was to be tuned."""
    return {(r.scenario, r.information, r.controller): r.tuning for r in results.runs if r.tuning}


def tunings(results: Scoreboard) -> Table:
    """The budget and the chosen settings of each controller that was to be tuned."""
    rows = []
    for place, tuning in tuning_records(results).items():
        finished = sum(trial["status"] == "ok" for trial in tuning["trials"])
        counts = (
            ["shipped", ""] if tuning["shipped"] else [str(len(tuning["trials"])), str(finished)]
        )
        rows.append(
            [*place, str(tuning["budget"]), *counts, shown(tuning["settings"]) or "its own"]
        )
    header = ["scenario", "track", "controller", "budget", "trials", "finished", "settings"]
    return Table(header, rows)


def setting(results: Scoreboard, scenario: str) -> str:
    """One line on a scenario."""
    about, seeds = results.scenarios[scenario], {run.seed for run in results.runs}
    losses = f", {about['link_failure']:.0%} of links down" if about["link_failure"] else ""
    losses += f", {about['channel']}" if about.get("channel") else ""
    losses += ", private disturbances" * about.get("private", False)
    if about.get("objective") == "team":
        losses += ", a coupled team" if about["coupled"] else ", a team"
    if rounds := about.get("preview"):
        error = about["forecast_error"]
        losses += f", a preview of {rounds} round{'s' * (rounds > 1)}"
        losses += "" if error is None else f" with a forecast error of {error:g}"
    graph = f"{about['topology']} graph"
    if about["topology"] == "custom":
        kind = "directed" if about.get("directed") else "custom"
        graph = f"{about['turns']} {kind} graphs in turn" if about.get("turns") else f"{kind} graph"
    track = (
        f", {tracks[0]} track" if len(tracks := results.tracks) == 1 and FULL not in tracks else ""
    )
    return (
        f"{about['n_agents']} agents, {graph}{losses}{track}, "
        f"T = {about['horizon']}, {len(seeds)} seed{'s' * (len(seeds) > 1)}"
    )


def has_intervals(results: Scoreboard) -> bool:
    """Whether any table shows one."""
    rows = (row for scenario in results.scenarios for row in standings(results, scenario))
    return any(len({run.seed for run in row.runs}) > 1 and not repeated(row.runs) for row in rows)
