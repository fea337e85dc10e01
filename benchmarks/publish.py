"""Write the tables of the README and the manual from the published results.csv files.

    python benchmarks/publish.py                 # from the files as they are
    python benchmarks/publish.py results/all     # first publish that finished suite
    python benchmarks/publish.py --into all results/some    # or put these rows in place of its own

A page marks a table's place with <!-- table: NAME --> and <!-- end of table -->.
"""

import argparse
import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import product
from operator import itemgetter
from pathlib import Path

import numpy as np

import dosc_env
from dosc_env.errors import InputError
from dosc_env.report import figures, networks, notes, published, spreadsheets, tables, tracks
from dosc_env.report.network_figure import price_figure
from dosc_env.report.ranking import Standing, partial_rows, score_ratio, standings
from dosc_env.report.statistics import geometric_mean
from dosc_env.scenarios.district import CAPACITY
from dosc_env.study.entrants import SHIPPED
from dosc_env.study.plan import outline
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.spec import remarks_of

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"(<!-- table: ([\w -]+) -->\n).*?(<!-- end of table -->)", re.DOTALL)
ROW, EPISODE = itemgetter("scenario", "information", "controller"), itemgetter("scenario", "seed")
Rows = list[list[str]]  # the first has the titles

SCENARIOS = list(dosc_env.Study.load("all").scenarios)
TEAMS = "feeder", "convoy"
BREAKS = f" {tables.BREAKS}"
LEGEND = (
    f'A "{tables.BREAKS}" marks a row that broke the state limits in some run. That is not charged '
    "for, so it may stand above a row that kept them.\n"
)
VARIANT = f"`mappo` is {notes.MAPPO_NOTE}\n"
NETWORKS_IMAGE = "images/networks.png"  # within docs
HEADLINE = (
    "dosc-plain",
    "osc-plain",
    "dfc-plain",
    "dosc",
    "distributed-mpc",
    "apg",
    "mappo",
    "ppo",
    "lqr",
)
REFERENCE_ROWS = "distributed-mpc", "mappo", "dosc", "dosc-plain", "self-consumption", "lqr", "zero"
TEAM_ROWS = (
    "mpc",
    "distributed-mpc",
    "selfish-mpc",
    "apg",
    "mappo",
    "dosc",
    "self-consumption",
    "lqr",
)
TUNED_SELFISH = "selfish-mpc lookahead=8"
TEAM_COLUMNS = "", ", no links", ": gap closed"
LEARNERS = [name for name, shipped in SHIPPED.items() if shipped.learns_offline]
# Seeds other than the scored ones replay these scenarios' scored data, and all but these
# controllers have settings that were chosen on such seeds.
RECORDED = "hvac", "platoon", "district", *TEAMS
NEVER_SAW_SCORED_DATA = (
    *(name for name, shipped in SHIPPED.items() if shipped.needs_tuning),
    *("lqr", "hinf", "zero", "random", "pid", "self-consumption", "apg"),
)
QUESTIONS = {
    "filters": [("dosc-plain", "distributed-dfc-plain"), ("osc-plain", "dfc-plain")],
    "distribution": [
        ("dosc-plain", "osc-plain"),
        ("distributed-dfc-plain", "dfc-plain"),
        ("dosc", "osc"),
    ],
    "learner": [("dosc", "tracker"), ("dosc-plain", "base-gain"), ("dosc", "dosc-plain")],
}


@cache
def board(*suites: str) -> Scoreboard:
    runs = tuple(run for suite in suites for run in published.runs_of(suite))
    return Scoreboard(suites[0], runs, {run.scenario: {} for run in runs})


@cache
def networks_board() -> Scoreboard:
    outlines = remarks_of(dosc_env.Study.load("networks"))
    return Scoreboard("networks", published.runs_of("networks"), outlines)


def rows_of(results: Scoreboard, scenario: str | None = None) -> dict[str, Standing]:
    return {row.controller: row for row in standings(results, scenario)}


def named(runs: Sequence[Run]) -> str:
    return f"`{runs[0].controller}`" + " (guarded)" * runs[0].guarded + tables.breaks(runs)


def mark(controller: str, scenario: str) -> str:
    return " †" * (scenario in RECORDED and controller.split()[0] not in NEVER_SAW_SCORED_DATA)


def score_of(runs: Sequence[Run]) -> str:
    if why := tracks.unfinished(runs):
        return why
    score = float(geometric_mean(np.array([run.score for run in runs])))
    return tables.ratio(score) + mark(runs[0].controller, runs[0].scenario) + tables.breaks(runs)


def by_scenario(runs: Iterable[Run], cell: Callable[[list[Run]], str] = score_of) -> list[str]:
    runs = list(runs)
    return [cell([run for run in runs if run.scenario == name]) for name in SCENARIOS]


def scores(names: Sequence[str] = (), detailed: bool = True) -> Rows:
    rows = [["controller", "overall", *["worst scenario"] * detailed, *SCENARIOS]]
    for name, row in rows_of(board("all")).items():
        if name in names or not names:
            overall = tables.with_interval(row.score) if detailed else tables.ratio(row.score.value)
            worst = [row.worst[0]] * detailed
            rows.append([named(row.runs), overall, *worst, *by_scenario(row.runs)])
    for name in partial_rows(board("all")):
        if name in names or not names:
            runs = board("all").select(controller=name)
            rows.append([named(runs), "n/a", *["n/a"] * detailed, *by_scenario(runs)])
    return rows


def _gap(row: Standing | None) -> str:
    return (
        "declined" if row is None else tables.ratio(row.gap_closed.value) + tables.breaks(row.runs)
    )


def gaps() -> Rows:
    results = board("all")
    each = [rows_of(results, name) for name in SCENARIOS]
    rows = [["controller", *SCENARIOS]]
    for name in (*rows_of(results), *partial_rows(results)):
        if name not in ("lqr", "zero", "random"):
            rows.append(
                [named(results.select(controller=name)), *(_gap(on.get(name)) for on in each)]
            )
    return rows


def paired(pairs: Sequence[tuple[str, str]]) -> Rows:
    results = board("all", "step-zero")
    rows = [["scenario", *(f"`{first}` / `{second}`" for first, second in pairs)]]
    for scenario in (*SCENARIOS, None):
        ranked = rows_of(results, scenario)
        ratios = (score_ratio(ranked[first], ranked[second]).estimate for first, second in pairs)
        rows.append([scenario or "overall", *map(tables.with_interval, ratios)])
    return rows


def links() -> Rows:
    alone = {scenario: rows_of(board("no-links"), scenario) for scenario in SCENARIOS}
    titles = "best row that gossips", "score", "best with no links", "score", "no links / links"
    rows = [["scenario", *titles, "the same for `dosc-plain`"]]
    for scenario, apart in alone.items():
        linked = rows_of(board("all"), scenario)
        best = next(row for row in linked.values() if "neighbours" in row.knows)
        both = best, next(iter(apart.values()))
        pairs = both[::-1], (apart["dosc-plain"], linked["dosc-plain"])
        cells = [cell for row in both for cell in (named(row.runs), score_of(row.runs))]
        rows.append([scenario, *cells, *(tables.with_interval(score_ratio(*p)[0]) for p in pairs)])
    return rows


def numbers_sent() -> Rows:
    rows = [["controller", "numbers sent a round", "knows"]]
    for row in standings(board("all"), "synthetic"):
        sent = max(run.numbers_sent or 0 for run in row.runs)
        rows.append([named(row.runs), str(sent), row.knows])
    return [rows[0], *sorted(rows[1:], key=lambda cells: -int(cells[1]))]


def trainings() -> Rows:
    rows = [["training", *SCENARIOS]]
    for name in ("mappo", "ppo"):
        runs = board("all").select(controller=name)
        for seed in sorted({run.training_seed or 0 for run in runs}):
            own = (run for run in runs if run.training_seed == seed)
            rows.append([f"`{name}`, seed {seed}", *by_scenario(own)])
    return rows


def training_steps() -> Rows:
    def millions(runs: list[Run]) -> str:
        return f"{(runs[0].training_steps or 0) / 1e6:.2g}"

    steps = {name: by_scenario(board("all").select(controller=name), millions) for name in LEARNERS}
    return [["learner", *SCENARIOS], *([f"`{name}`", *cells] for name, cells in steps.items())]


def on_tracks() -> Rows:
    results, rows = board("tracks"), [["controller", "track", *SCENARIOS]]
    for name in ("dosc", "mappo", "ppo", "lqr"):
        for track in results.tracks:
            if runs := results.select(controller=name, information=track):
                rows.append([named(runs), track, *by_scenario(runs)])
    return rows


def over_full() -> Rows:
    def cell(runs: list[Run]) -> str:
        return tables.ratio(tracks.estimate(runs, "cost_over_full").value)

    results = board("tracks")
    each = {track: results.select(None, "dosc", track) for track in results.tracks[1:]}
    return [["track", *SCENARIOS], *([t, *by_scenario(runs, cell)] for t, runs in each.items())]


def on_networks() -> Rows:
    table = networks.table(networks_board())
    return [table.header, *table.rows]


def transferred() -> Rows:
    study, runs = dosc_env.Study.load("transfer"), published.runs_of("transfer")
    results = Scoreboard("transfer", runs, remarks_of(study))
    names = tracks.controllers(results)
    rows = [["scored on", *(named(results.select(controller=name)) for name in names)]]
    for scenario in study.scenarios:
        each = (results.select(scenario, name) for name in names)
        rows.append([scenario, *(score_of(runs).removesuffix(" †") for runs in each)])
    return rows


def teams() -> Rows:
    """Scores with links and without, and the share of the way from selfish to centralized MPC."""
    boards = board("teams"), board("teams-no-links")
    rows = [["controller", *(f"{name}{more}" for name in TEAMS for more in TEAM_COLUMNS)]]
    for name in dict.fromkeys(run.controller for each in boards for run in each.runs):
        cells = []
        for scenario in TEAMS:
            linked, alone = (rows_of(each, scenario) for each in boards)
            cells += [score_of(on[name].runs) if name in on else "" for on in (linked, alone)]
            selfish, centre = (linked[row].score.value for row in (TUNED_SELFISH, "mpc"))
            closed = (
                (selfish - linked[name].score.value) / (selfish - centre) if name in linked else 0
            )
            cells.append(f"{closed:.0%}" if closed > 0 else "")
        runs = boards[0].select(controller=name) or boards[1].select(controller=name)
        rows.append([named(runs).removesuffix(BREAKS), *cells])
    return rows


def reference_costs(scenario: str) -> Rows:
    """Mean costs and metrics. An adaptive disturbance's comparators are those of `lqr`'s runs."""
    ranked = rows_of(board("teams" if scenario in TEAMS else "all"), scenario)
    metrics = list(ranked["lqr"].runs[0].metrics)
    rows = [["", "cost", *(f"`{name}`" for name in metrics)]]
    for name in ("clairvoyant", "best affine", "best linear"):
        cost = ranked["lqr"].mean(f"{name.replace(' ', '_')}_cost")
        rows.append([name, tables.amount(cost), *[""] * len(metrics)])
    for name, row in ranked.items():
        if name in (TEAM_ROWS if scenario in TEAMS else REFERENCE_ROWS):
            means = [np.mean([run.metrics.get(m, np.nan) for run in row.runs]) for m in metrics]
            cost = tracks.unfinished(row.runs) or tables.amount(row.mean("cost"))
            rows.append([named(row.runs), cost, *(tables.amount(float(x)) for x in means)])
    return rows


def overruns() -> Rows:
    """How far each row takes `district`'s batteries past empty or full, best score first."""
    titles = "runs past a limit", "`overrun`", *tables.VIOLATION_COLUMNS, "peak / capacity"
    rows = [["controller", "score", *titles]]
    for row in standings(board("all"), "district"):
        past = f"{sum(run.breaks_limits for run in row.runs)} of {len(row.runs)}"
        overrun = np.mean([run.metrics.get("overrun", np.nan) for run in row.runs])
        peak = np.fmax.reduce([run.peak_violation for run in row.runs])
        share = "n/a" if np.isnan(peak) else f"{peak / CAPACITY:,.1%}"
        sizes = tables.amount(float(overrun)), *tables.violations(row.runs), share
        rows.append([named(row.runs), score_of(row.runs).removesuffix(BREAKS), past, *sizes])
    return rows


TABLES: dict[str, Callable[[], Rows]] = {
    "headline": partial(scores, HEADLINE, detailed=False),
    "scores": scores,
    "gap closed": gaps,
    **{name: partial(paired, pairs) for name, pairs in QUESTIONS.items()},
    "links": links,
    "sent": numbers_sent,
    "trainings": trainings,
    "training steps": training_steps,
    "tracks": on_tracks,
    "over full": over_full,
    "networks": on_networks,
    "transfer": transferred,
    "overruns": overruns,
    "teams": teams,
    **{name: partial(reference_costs, name) for name in (*SCENARIOS, *TEAMS)},
}


def markdown(name: str) -> str:
    titles, *rows = TABLES[name]()
    lines = [titles, ["---"] * len(titles), *rows]
    text = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    if name == "networks":
        text += f"\n{networks.legend(networks_board())}\n\n![{networks.TITLE}]({NETWORKS_IMAGE})\n"
    legends = LEGEND * (BREAKS in text) + VARIANT * ("mappo" in text)
    return text + f"\n{legends}" * bool(legends)


def rewritten(page: str) -> str:
    """The page's text, with each table as the published results give it."""
    return BLOCK.sub(lambda found: f"{found[1]}\n{markdown(found[2])}\n{found[3]}", page)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def path_of(suite: str) -> Path:
    return Path(published.__file__).with_name(f"{suite}.csv")


def publish(folder: Path) -> None:
    """Take a suite's results.csv, if the folder holds the whole of that suite and no failure."""
    results = dosc_env.load_results(folder)
    if results.name not in published.SUITES or results.failed:
        sys.exit(f"{folder} must hold one of {', '.join(published.SUITES)}, with no failure.")
    study = dosc_env.Study.load(results.name)
    names = [entrant.name for entrant in study.controllers]
    horizons = {about["horizon"] for about in results.scenarios.values()}
    found = tracks.controllers(results), {run.seed for run in results.runs}, horizons
    wanted = names, set(study.seeds), {case.horizon for case in study.scenarios.values()}
    if found != wanted or list(results.scenarios) != list(study.scenarios):
        sys.exit(f"{folder} holds a part of {results.name}, or a changed one: run it as it is.")
    path_of(results.name).write_text(spreadsheets.runs_csv(results).replace("\r\n", "\n"), "utf-8")


def _lines(text: str) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(text)))


def _require_part_of(suite: str, results: Scoreboard) -> None:
    """Each of its rows must be one that the suite would play, with every seed and training."""
    study = dosc_env.Study.load(suite)
    entrants = {entrant.name: entrant for entrant in study.controllers}
    remarks = remarks_of(study)
    if results.failed:
        raise InputError("It has a failed run or an error.")
    for name, about in results.scenarios.items():
        ours = study.scenarios.get(name)
        if ours is None or about != outline(ours, study.seeds) | remarks[name]:
            raise InputError(f"Its scenario {name} is not as the suite has it.")
    for scenario, track, name in dict.fromkeys(map(ROW, map(vars, results.runs))):
        if name not in entrants or track not in study.information:
            raise InputError(f"The suite has no row {name} on the {track} track.")
        trainings = range(entrants[name].training_seeds or 1)
        runs = results.select(scenario, name, track)
        if {(r.training_seed or 0, r.seed) for r in runs} != set(product(trainings, study.seeds)):
            raise InputError(f"{name} on {scenario} has other seeds or trainings than the suite.")


def merged(suite: str, old: str, results: Scoreboard) -> str:
    """The suite's CSV text `old`, with the rows of `results` in place of those of their names."""
    _require_part_of(suite, results)
    kept, fresh = _lines(old), _lines(spreadsheets.runs_csv(results))
    # An adaptive disturbance has no one LQR cost, and there each row has its own comparators.
    fixed = [line for line in fresh if not results.scenarios[line["scenario"]]["adaptive"]]
    episodes = {EPISODE(line): float(line["lqr_cost"]) for line in fixed}
    replaced = set(map(ROW, fresh))
    kept = [line for line in kept if ROW(line) not in replaced]
    for line in (line for line in kept if EPISODE(line) in episodes):
        if not np.isclose(float(line["lqr_cost"]), episodes[EPISODE(line)], rtol=1e-6, atol=0):
            raise InputError("Seed {1} of {0} is not the published episode.".format(*EPISODE(line)))
    study = dosc_env.Study.load(suite)
    names, scenarios = [entrant.name for entrant in study.controllers], list(study.scenarios)

    def place(line: dict[str, str]) -> tuple[int, int, int]:
        scenario, track, name = ROW(line)
        return names.index(name), scenarios.index(scenario), study.information.index(track)

    lines, text = sorted(kept + fresh, key=place), io.StringIO()
    titles = list(dict.fromkeys([*old.partition("\n")[0].split(","), *fresh[0]]))
    writer = csv.DictWriter(text, titles, lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()


def merge(folder: Path, suite: str) -> None:
    """Put a study of some of a suite's controllers and scenarios into the published file."""
    path = path_of(suite)
    try:
        path.write_text(
            merged(suite, path.read_text("utf-8"), dosc_env.load_results(folder)), "utf-8"
        )
    except InputError as error:
        sys.exit(f"{folder} cannot go into {suite}. {error}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="the finished suites to publish")
    parser.add_argument("--into", choices=published.SUITES, help="they are parts of this suite")
    options = parser.parse_args()
    for folder in options.folders:
        if options.into:
            merge(folder, options.into)
        else:
            publish(folder)
    if figure := price_figure(networks_board()):
        (ROOT / "docs" / NETWORKS_IMAGE).write_bytes(figures.rendered(figure, "png"))
    for page in pages():
        if (text := rewritten(old := page.read_text("utf-8"))) != old:
            page.write_text(text, "utf-8")
            print(page.relative_to(ROOT))


if __name__ == "__main__":
    main()
