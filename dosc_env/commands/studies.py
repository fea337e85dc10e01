"""`dosc compare`, `dosc benchmark` and `dosc report`."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path

from dosc_env import benchmarking
from dosc_env.commands import arguments
from dosc_env.report import published
from dosc_env.report.text import as_text
from dosc_env.scenarios import built_in_name, load_scenario
from dosc_env.study import runner
from dosc_env.study.entrants import DEFAULT, SHIPPED, Entrant
from dosc_env.study.plan import outline
from dosc_env.study.spec import SUITES, Study, changed

_CONTROLLERS_HELP = "short names (see `dosc list`), module:Class, file.py:Class or saved policies"


def _show(results: benchmarking.Results, folder: Path, options: Namespace) -> int:
    """The exit status speaks of the study's own runs alone."""
    shown = results
    if options.published is not None:
        shown = results.beside_published(options.published or None)
        shown.write_report(folder)
    print(as_text(shown, wraps_notes=True))
    print(f"Report: {folder / 'report.html'}")
    statuses, total = Counter(run.status for run in results.runs), len(results.runs)
    if unfinished := total - statuses["ok"]:
        print(
            f"dosc: {unfinished} of {total} runs failed or diverged: "
            f"{statuses['failed']} failed, {statuses['diverged']} diverged.",
            file=sys.stderr,
        )
    if doubtful := sum(bool(run.errors) for run in results.runs):
        print(
            f"dosc: {doubtful} of {total} runs have errors: a comparator failed, or a cost is "
            "under its floor.",
            file=sys.stderr,
        )
    return int(results.failed if options.allow_divergence else not results.ok)


def _as_asked(entrant: Entrant, options: Namespace) -> Entrant:
    """With what the command line says of training."""
    settings = dict(entrant.options)
    if (ours := SHIPPED.get(str(entrant.controller))) and ours.learns_offline:
        settings |= {} if options.train_steps is None else {"steps": options.train_steps}
        settings |= {"shipped": False} if options.retrain else {}
    count = entrant.training_seeds if options.training_seeds is None else options.training_seeds
    return replace(entrant, options=settings, training_seeds=count)


def _run(study: Study, options: Namespace, default_name: str) -> int:
    if options.published is not None:  # before anything is played
        outlines = {name: outline(case, study.seeds) for name, case in study.scenarios.items()}
        published.require_comparable(outlines, study.seeds)
        published.chosen(study.information, options.published)
    folder = options.out or Path("results", default_name)
    how = {name: getattr(options, name) for name in ("jobs", "backend", "address", "timeout")}
    return _show(benchmarking.benchmark(study, folder, **how), folder, options)


def compare(options: Namespace) -> int:
    """Score controllers on the same episodes of one scenario."""
    overrides = arguments.overrides(options)
    if options.published is not None and built_in_name(options.scenario):
        objective = load_scenario(options.scenario).objective
        overrides.setdefault("horizon", published.HORIZONS[objective])
    scenario = load_scenario(options.scenario, **overrides)
    controllers = [_as_asked(Entrant(name), options) for name in options.controllers]
    tracks, tune = options.information, options.tune or 0
    study = Study([scenario], controllers, options.seeds, scenario.name, tracks, tune=tune)
    return _run(study, options, Path(options.scenario).stem)


def benchmark(options: Namespace) -> int:
    """Run a study of scenarios x tracks x controllers x seeds, or resume it."""
    study = Study.load(options.study, options.information, **arguments.overrides(options))
    listed = {entrant.name: entrant for entrant in study.controllers}
    chosen = [
        _as_asked(listed.get(name) or Entrant(name), options)
        for name in options.controllers or listed
    ]
    given = {name: getattr(options, name) for name in ("seeds", "tune")}
    study = changed(study, chosen, **{name: n for name, n in given.items() if n is not None})
    return _run(study, options, Path(options.study).stem)


def report(options: Namespace) -> int:
    """Write the report of a finished study again, from its stored runs."""
    results = benchmarking.load_results(options.folder)
    if options.published is None:  # else `_show` writes it, with those rows
        results.write_report(options.folder)
    return _show(results, options.folder, options)


def _add_showing(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--published",
        nargs="*",
        metavar="C",
        help="rank beside our published rows, or these of them, without playing those again",
    )
    parser.add_argument(
        "--allow-divergence",
        action="store_true",
        help="exit with 0 though runs diverged, so that 1 means a failure",
    )


def _add_running(parser: ArgumentParser) -> None:
    _add_showing(parser)
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="fail a run or training that takes longer",
    )
    parser.add_argument(
        "--train-steps", type=int, metavar="N", help="for our RL baselines (default: tuned)"
    )
    parser.add_argument(
        "--training-seeds", type=int, metavar="N", help="train each learner N times"
    )
    parser.add_argument(
        "--retrain", action="store_true", help="train our baselines even where a policy is shipped"
    )
    parser.add_argument(
        "--tune", type=int, metavar="TRIALS", help="for each controller, over its search space"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
    arguments.add_jobs(parser)
    parser.add_argument("--backend", choices=runner.BACKENDS, default="joblib")
    parser.add_argument(
        "--address", help="of a Ray cluster (default: RAY_ADDRESS, else a local one)"
    )


def add_to(add_command: arguments.AddCommand) -> None:
    parser = add_command("compare", compare)
    arguments.add_scenario(parser)
    arguments.add_information(parser, several=True)
    parser.add_argument(
        "--controllers", nargs="+", default=DEFAULT, metavar="C", help=_CONTROLLERS_HELP
    )
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="score seeds 0 to N-1")
    _add_running(parser)

    parser = add_command("benchmark", benchmark)
    parser.add_argument("study", help=f"a TOML file, or one of {', '.join(SUITES)}")
    arguments.add_overrides(parser)
    arguments.add_information(parser, several=True, default=None)
    parser.add_argument("--seeds", type=int, metavar="N", help="0 to N-1 (default: the study's)")
    parser.add_argument(
        "--controllers", nargs="+", metavar="C", help="these instead of the study's"
    )
    _add_running(parser)

    parser = add_command("report", report)
    parser.add_argument("folder", type=Path)
    _add_showing(parser)
