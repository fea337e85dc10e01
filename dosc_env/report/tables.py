"""The report's tables as plain text cells, which each format then escapes in its own way."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dosc_env.report.ranking import (
    Standing,
    difference,
    repeated,
    standings,
    trainings,
    without_gap,
)
from dosc_env.report.statistics import Estimate
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.tracks import FULL

ADAPTIVE_NOTE = (
    "The disturbance reacts to the states, so each run's comparators use the disturbances that "
    "this controller met. Its ratios are not on shared episodes: compare the costs too."
)
GAP_NOTE = (
    "Gap closed is (LQR's cost - cost) / (LQR's cost - clairvoyant cost), so higher is better: "
    "0 is LQR, 1 is the floor, and negative is worse than LQR. It is n/a unless all of a "
    "controller's runs finished."
)
ADAPTIVE_GAP_NOTE = (
    "For gap closed, LQR replays the disturbances that each controller met. They do not react to "
    "LQR, so a controller can cost less than LQR's own run and still be negative."
)
TRACK_NOTE = (
    "A track changes what a controller is told, never the episode or the comparators: those, and "
    'the LQR of gap closed, see the true state. RL trains offline on reward="network" whatever '
    "the track, unless it is given another, so in training it has more than the track shows."
)
OWN_NOTE = (
    "Each agent has comparators of its own. A cost, a comparator's too, is its worst agent's. "
    "The ratio named for the worst agent is the largest of the agents' costs, each over that of "
    "its own best linear gain, and regret is the largest such difference."
)
_TEXT_COLUMNS = ("scenario", "controller", "knows", "runs")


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


def _span(values: list[int | None]) -> str:
    known = sorted({value for value in values if value is not None})
    return "–".join(f"{v:,}" for v in dict.fromkeys(known[:1] + known[-1:])) or "n/a"


def _microseconds(row: Standing) -> str:
    times = [run.seconds_per_round for run in row.runs if run.status != "failed"]
    return f"{1e6 * np.median(times):,.0f}" if times else "n/a"


def has_own_comparators(results: Scoreboard, scenario: str | None = None) -> bool:
    return any(run.own_best_linear_costs.size for run in results.select(scenario))


def track_notes(results: Scoreboard) -> list[str]:
    """What must be said once of a study that leaves the full track."""
    if (tracks := results.tracks) == (FULL,):
        return []
    return [TRACK_NOTE if len(tracks) > 1 else f"This is the {tracks[0]} track. {TRACK_NOTE}"]


def _training_note(runs: list[Run]) -> str:
    if not (count := trainings(runs)):
        return ""
    policies = {(r.scenario, r.information, r.training_seed): r.training for r in runs}
    digests = [(*key[:2], found["sha256"]) for key, found in policies.items() if "sha256" in found]
    note = "1 training, so intervals cover the episodes alone"
    if count > 1:
        note = f"{count} trainings, which intervals cover together with the episodes"
    if len(set(digests)) < len(digests):
        note = f"{count} trainings, but some gave the same policy: let train take `training_seed`"
    shipped = any(found.get("shipped") for found in policies.values())
    return f"{note}.{' Shipped policies were used; --retrain trains afresh.' * shipped}"


def training_notes(results: Scoreboard) -> list[str]:
    """How many times each learner was trained."""
    names = dict.fromkeys(run.controller for run in results.runs)
    return _grouped((name, _training_note(results.select(controller=name))) for name in names)


def ranking(results: Scoreboard, scenario: str | None) -> Table:
    """The ranked table of one scenario, or of all together."""
    ranked, rows = standings(results, scenario), []
    metrics = list(dict.fromkeys(name for run in results.select(scenario) for name in run.metrics))
    trained = any(run.training_steps for run in results.runs)
    own = has_own_comparators(results, scenario)
    for rank, row in enumerate(ranked, 1):
        cells = {
            "#": str(rank),
            "controller": row.controller,
            "cost / best linear": with_interval(row.over_best_linear),
            **({"worst agent / own linear": with_interval(row.worst_agent)} if own else {}),
            "cost / best affine": with_interval(row.over_best_affine),
            "cost / clairvoyant": with_interval(row.over_clairvoyant),
            "gap closed": with_interval(row.gap_closed),
        }
        if scenario is not None:
            cells |= {f"mean {name}": amount(row.mean(name)) for name in ("cost", "regret")}
            for name in metrics:
                values = [
                    r.metrics.get(name, math.nan) if r.status == "ok" else math.nan
                    for r in row.runs
                ]
                cells[name] = amount(float(np.mean(values)))
        cells["µs / round"] = _microseconds(row)
        sent = _span([run.numbers_sent for run in row.runs])
        cells["sent / round"] = sent + _mark(row, "numbers_sent")
        if trained:
            cells["training steps"] = _span([run.training_steps for run in row.runs])
            cells["trainings"] = _span([trainings(row.runs) or None])
        rows.append(cells | {"runs": outcome(row), "knows": row.knows + _mark(row, "knows")})
    return Table(list(rows[0]), [list(cells.values()) for cells in rows])


def _by_scenario(results: Scoreboard, attribute: str) -> dict[str, list[str]]:
    """For each controller, that estimate on each scenario, or how many runs did not finish."""
    cells = defaultdict(list)
    for row in (row for s in results.scenarios for row in standings(results, s)):
        unfinished = next((s for s in ("failed", "diverged") if row.count(s)), None)
        cells[row.controller].append(
            ratio(getattr(row, attribute).value)
            if unfinished is None
            else f"{row.count(unfinished)}/{len(row.runs)} {unfinished}"
        )
    return cells


def overview(results: Scoreboard, gap: bool = False) -> Table:
    """Cost over the best linear gain's on each scenario and on all, then over the best affine.

    `gap` adds the gap closed on all, for a form that does not show `gaps`.
    """
    cells = _by_scenario(results, "over_best_linear")
    rows = [
        [
            row.controller,
            *cells[row.controller],
            with_interval(row.over_best_linear),
            with_interval(row.over_best_affine),
            *[with_interval(row.gap_closed)] * gap,
            row.knows
            + _mark(row, "knows")
            + _mark(row, "numbers_sent", "claim of numbers sent failed"),
        ]
        for row in standings(results)
    ]
    overall = ["all", "all / best affine", *["all: gap closed"] * gap]
    return Table(["controller", *results.scenarios, *overall, "knows"], rows)


def gaps(results: Scoreboard) -> Table:
    """The gap closed on each scenario and on all."""
    cells = _by_scenario(results, "gap_closed")
    rows = [
        [row.controller, *cells[row.controller], with_interval(row.gap_closed)]
        for row in standings(results)
    ]
    return Table(["controller", *results.scenarios, "all"], rows)


def against_leader(results: Scoreboard, scenario: str | None) -> Table:
    """Each controller minus the first in the ranking, episode by episode."""
    leader, *others = standings(results, scenario)
    rows = []
    for row in others:
        estimate, wins, pairs = difference(row, leader)
        rows.append([row.controller, with_interval(estimate, "+"), f"{wins} of {pairs}"])
    return Table(
        ["controller", f"cost / best linear, minus {leader.controller}'s", "lower in"], rows
    )


def setting(results: Scoreboard, scenario: str) -> str:
    """One line on a scenario."""
    about, seeds = results.scenarios[scenario], {run.seed for run in results.runs}
    losses = f", {about['link_failure']:.0%} of links down" if about["link_failure"] else ""
    losses += ", private disturbances" * about.get("private", False)
    track = (
        f", {tracks[0]} track" if len(tracks := results.tracks) == 1 and FULL not in tracks else ""
    )
    return (
        f"{about['n_agents']} agents, {about['topology']} graph{losses}{track}, "
        f"T = {about['horizon']}, {len(seeds)} seed{'s' * (len(seeds) > 1)}"
    )


def _seeds_caveat(results: Scoreboard, scenario: str) -> str:
    rows = [row for row in standings(results, scenario) if repeated(row.runs)]
    if not rows:
        return str(results.scenarios[scenario].get("overlap", ""))
    seeds = len({run.seed for run in rows[0].runs})
    distinct = min(len({run.seed for run in row.runs if run.repeats is None}) for row in rows)
    everyone = sum(len(row.runs) for row in rows) == len(results.select(scenario))
    whom = "" if everyone else f" for {', '.join(row.controller for row in rows)}"
    episodes = "one and the same episode" if distinct == 1 else f"{distinct} distinct episodes"
    return (
        f"No intervals{whom}: the {seeds} seeds play {episodes}. With a recording, "
        "Replay(w, windows=True), or windows = true in a file, gives each seed its own rows, "
        "if it is long enough."
    )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _grouped(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """Each text once, behind the names that it came with."""
    names = defaultdict(list)
    for name, text in pairs:
        names[text].append(name)
    return [f"{_listed(found)}: {text}" for text, found in names.items() if text]


def errors(results: Scoreboard, scenario: str) -> list[str]:
    """What the study found wrong with this scenario's numbers."""
    seeds, names = defaultdict(list), defaultdict(list)
    for run in results.select(scenario):
        for error in run.errors:
            seeds[error].append(str(run.seed))
            names[error].append(run.controller)
    return [f"{_listed(names[error])} (seed {_listed(seeds[error])}): {error}" for error in names]


def _why_no_gap(run: Run) -> str:
    if math.isinf(run.lqr_cost):
        return "LQR diverges"
    if math.isnan(run.lqr_cost - run.clairvoyant_cost):
        return "a comparator failed" if run.errors else "LQR's cost was not stored"
    return "LQR is too near the floor to tell"


def _gap_caveat(results: Scoreboard, scenario: str) -> str:
    if not (runs := without_gap(results, scenario)):
        return ADAPTIVE_GAP_NOTE * bool(results.scenarios[scenario]["adaptive"])
    reasons = _grouped((str(run.seed), _why_no_gap(run)) for run in runs)
    overall = " The overall gap closed leaves this scenario out." * (len(results.scenarios) > 1)
    return f"No gap closed (seed {'; seed '.join(reasons)}).{overall}"


def caveats(results: Scoreboard, scenario: str, gap: bool = True) -> list[str]:
    """Why this scenario's numbers say less than they seem to. `gap` includes the gap closed."""
    runs = results.select(scenario)
    failed = {(run.controller, c): seen for run in runs for c, seen in run.failed_claims.items()}
    texts = [(name, f"Its {claim} claim failed: {seen}") for (name, claim), seen in failed.items()]
    texts += [(run.controller, text) for run in runs for text in (run.caveat, run.untested)]
    general = _seeds_caveat(results, scenario), _gap_caveat(results, scenario) * gap
    own = OWN_NOTE * has_own_comparators(results, scenario)
    return [*filter(None, (own, *general)), *_grouped(texts)]


def notes(results: Scoreboard, scenario: str, gap: bool = True) -> list[str]:
    """What a reader of this scenario's table must know, besides its `errors`."""
    found = [ADAPTIVE_NOTE] if results.scenarios[scenario]["adaptive"] else []
    runs, diverged = results.select(scenario), defaultdict(list)
    for run in runs:
        if run.status == "diverged":
            diverged[run.controller].append(f"{run.record['rounds'] - 1} (seed {run.seed})")
    found += caveats(results, scenario, gap)
    found += [
        f"{name} diverged in round {', '.join(rounds[:10])}." for name, rounds in diverged.items()
    ]
    failed = (run for run in runs if run.status == "failed")
    return found + _grouped((run.controller, run.record["note"]) for run in failed)


def has_intervals(results: Scoreboard) -> bool:
    """Whether any table shows one."""
    rows = (row for scenario in results.scenarios for row in standings(results, scenario))
    return any(len({run.seed for run in row.runs}) > 1 and not repeated(row.runs) for row in rows)
