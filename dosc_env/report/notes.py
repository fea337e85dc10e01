"""What a reader of the tables must be told, in sentences."""

import math
from collections import defaultdict
from collections.abc import Iterable

from dosc_env.report.ranking import (
    partial_rows,
    repeated,
    standings,
    trainings,
    without_gap,
    without_score,
)
from dosc_env.report.tables import BREAKS, has_own_comparators, knows, violations
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.tracks import FULL

SCORE_NOTE = (
    "A score is a run's cost over the best linear gain's, and lower is better. Scores are averaged "
    "by their geometric mean, which trims no run and counts each scenario once."
)
GUARD_NOTE = (
    "A guarded row is a learner, an LQ tracker and LQR together: a safeguard plays the learner "
    "only as far as that has paid off."
)
MAPPO_NOTE = (
    "this package's own variant of MAPPO, with quadratic features and gradients through the "
    "gossip. Do not cite it as the standard one."
)
PUBLISHED_NOTE = "A published row is on the same episodes, but was not played or timed here."
LIMITS_NOTE = (
    f'A row that "breaks limits", or a number with "{BREAKS}", left the state limits in some run. '
    "No cost is charged for that, so it may rank above one that kept them. A violation is the "
    "worst agent's distance outside them, summed over the rounds."
)
MOVING_TARGETS_NOTE = (
    "The targets move, and no fixed gain or offset can follow them. The best linear and affine "
    "policies then fit the noise, and are easy to beat: judge by the floor, in cost / clairvoyant "
    "and gap closed."
)
ADAPTIVE_NOTE = (
    "The disturbance reacts to the states. So the score divides by the best linear gain's cost on "
    "the episode that LQR played, which is the same for all. A row's other ratios use the "
    "disturbances that this controller met, which flatters worse play."
)
GAP_NOTE = (
    "For gap closed, higher is better. It is (LQR's cost - cost) / (LQR's cost - clairvoyant "
    "cost), so 0 is LQR, 1 is the floor, and negative is worse than LQR. It is n/a unless all of "
    "a controller's runs finished."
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
TEAM_NOTE = (
    "The objective is the team's: a cost is the sum of each agent's own on its own trajectory. The "
    "comparators are centralized, and regret is the team's."
)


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


def _budget_note(run: Run) -> str:
    if not (tuning := run.tuning):
        return ""
    budget, played = tuning["budget"], len(tuning["trials"])
    if tuning["shipped"]:
        return f"shipped settings, from {budget} trials on training episodes."
    if not played:
        return "not tuned."
    whole = f", which is all of its search space, of the {budget} allowed" * (played < budget)
    return f"tuned by {played} trials on training episodes{whole}."


def knowledge(results: Scoreboard) -> list[str]:
    """What each controller declares that it may use, where there is no room for that column."""
    each = (row for scenario in results.scenarios for row in standings(results, scenario))
    unranked = partial_rows(results)
    rows = [*standings(results), *(row for row in each if row.controller in unranked)]
    return _grouped((row.controller, knows(row)) for row in rows)


def _sitting_out(results: Scoreboard) -> list[str]:
    """Who declined which scenarios. The table of several tracks has such notes of its own."""
    if len(results.tracks) > 1:
        return []
    places = defaultdict(list)
    for (scenario, _, name), why in results.declined.items():
        places[name, why].append(scenario)
    found = [f"{name} declined {_listed(where)}. {why}" for (name, why), where in places.items()]
    unranked = "no overall score, as that needs runs on every scenario."
    return found + _grouped((name, unranked) for name in partial_rows(results))


def variants(results: Scoreboard) -> list[str]:
    """Which rows are our MAPPO. Results of earlier releases show that by the name alone."""
    ours = (r for r in results.runs if r.controller == "mappo" or "gossip gradients" in r.knows)
    return _grouped((run.controller, MAPPO_NOTE) for run in ours)


def general_notes(results: Scoreboard) -> list[str]:
    """What is said once of a whole study: its tracks, marks, tuning and trainings."""
    marks = {"guarded": GUARD_NOTE, "published": PUBLISHED_NOTE, "breaks_limits": LIMITS_NOTE}
    found = [note for mark, note in marks.items() if any(getattr(r, mark) for r in results.runs)]
    budgets = _grouped((run.controller, _budget_note(run)) for run in results.runs)
    found += variants(results) + _sitting_out(results)
    return [*track_notes(results), *found, *budgets, *training_notes(results)]


def _score_caveat(results: Scoreboard, scenario: str) -> str:
    if not (runs := without_score(results, scenario)):
        return ""
    why = "a cost or its reference is not positive"
    if math.isnan(runs[0].reference_cost):
        why = "its reference is missing"
        if runs[0].adaptive_reference is not None:
            why = "LQR diverges, or the study is older than the score and must be run again"
    overall = " The overall score leaves this scenario out." * (len(results.scenarios) > 1)
    return f"No score, as {why}. The rows are ranked by their mean cost.{overall}"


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
    distinct = dict.fromkeys(names)
    return ("; " if any("," in name for name in distinct) else ", ").join(distinct)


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


def _limits_caveat(results: Scoreboard, scenario: str) -> str:
    """Who broke the state limits and by how much, and who kept them and ranks lower."""
    broke, kept = list[str](), list[str]()
    for row in standings(results, scenario):
        if count := sum(run.breaks_limits for run in row.runs):
            total, peak = violations(row.runs)
            sizes = f", mean violation {total}, peak {peak}" * (peak != "n/a")
            broke.append(f"{row.controller} ({count} of {len(row.runs)} runs{sizes})")
        elif broke and all(run.peak_violation == 0 for run in row.runs):
            kept.append(row.controller)
    below = f" Kept by {_listed(kept)}, with a worse score than some of those." * bool(kept)
    return f"State limits were broken by {'; '.join(broke)}.{below}" * bool(broke)


def caveats(results: Scoreboard, scenario: str, gap: bool = True) -> list[str]:
    """Why this scenario's numbers say less than they seem to. `gap` includes the gap closed."""
    runs = results.select(scenario)
    failed = {(run.controller, c): seen for run in runs for c, seen in run.failed_claims.items()}
    texts = [(name, f"Its {claim} claim failed: {seen}") for (name, claim), seen in failed.items()]
    for run in runs:
        said = run.caveat, run.untested, run.tuning.get("note", "")
        texts += [(run.controller, text) for text in said]
    source = results.scenarios[scenario].get("train_on")
    general = (
        f"Controllers keep the settings and the policies that they have on {source}."
        * bool(source),
        _limits_caveat(results, scenario),
        MOVING_TARGETS_NOTE * any(run.targets_move for run in runs),
        _score_caveat(results, scenario),
        _seeds_caveat(results, scenario),
        _gap_caveat(results, scenario) * gap,
    )
    own = OWN_NOTE * has_own_comparators(results, scenario)
    return [*filter(None, (own, *general)), *_grouped(texts)]


def of_scenario(results: Scoreboard, scenario: str, gap: bool = True) -> list[str]:
    """What a reader of this scenario's table must know, besides its `errors`."""
    found = [ADAPTIVE_NOTE] if results.scenarios[scenario]["adaptive"] else []
    found += [TEAM_NOTE] * (results.scenarios[scenario].get("objective") == "team")
    runs, diverged = results.select(scenario), defaultdict(list)
    for run in runs:
        if run.status == "diverged" and not run.published:
            diverged[run.controller].append(f"{run.record['rounds'] - 1} (seed {run.seed})")
    found += caveats(results, scenario, gap)
    found += [
        f"{name} diverged in round {', '.join(rounds[:10])}." for name, rounds in diverged.items()
    ]
    failed = (run for run in runs if run.status == "failed")
    return found + _grouped((run.controller, run.record["note"]) for run in failed)
