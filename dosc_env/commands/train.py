"""`dosc train`."""

import json
from argparse import Namespace
from pathlib import Path
from statistics import fmean
from typing import Any

from dosc_env import exports, storage
from dosc_env.commands import arguments
from dosc_env.model import checks
from dosc_env.model.scenario import Scenario
from dosc_env.report.spreadsheets import as_csv
from dosc_env.scenarios import load_scenario
from dosc_env.study.entrants import SHIPPED, build
from dosc_env.study.tracks import FULL
from dosc_env.terminal import progress_bar

_ENV_OPTIONS = ("message_size", "history", "spectral_features")


def _fit(learner: Any, scenario: Scenario, information: str, label: str) -> None:
    with progress_bar() as bar:
        task = bar.add_task(label, total=None)
        learner.train(
            scenario,
            lambda done, total: bar.update(task, completed=done, total=total),
            information=information,
        )


def train(options: Namespace) -> None:
    """Train an RL baseline, and save its policy and learning curve."""
    scenario, name = (
        load_scenario(options.scenario, **arguments.overrides(options)),
        options.algorithm,
    )
    given = {key: getattr(options, key) for key in ("steps", "reward", *_ENV_OPTIONS)}
    settings = {key: value for key, value in given.items() if value is not None}
    seeds = range(options.seed, options.seed + checks.integer("runs", options.runs, high=1000))
    learners: dict[int, Any] = {
        seed: build(name, **settings, seed=seed, shipped=False) for seed in seeds
    }
    # Another track is another task, which must not replace this one's files or join its plots.
    track = None if options.information == FULL else options.information
    suffix = f"-{track}" if track else ""
    folder = options.out or Path("results", f"train-{Path(options.scenario).stem}{suffix}")
    task = scenario.name + suffix
    storage.require_writable(folder)
    trained, held_out = {}, arguments.training_scenario(scenario)
    for seed, learner in learners.items():
        _fit(learner, held_out, options.information, f"{name}, seed {seed}")
        learner.save(path := folder / f"{name}-seed{seed}.npz")
        points = [(p["step_count"], fmean(p["return"])) for p in learner.learning_curve]
        storage.write_atomically(
            path.with_suffix(".csv"), as_csv([("steps", "mean_return"), *points])
        )
        trained[f"seed_{seed}"] = learner
        curves = exports.to_marl_eval(task, name, trained)
        storage.write_atomically(folder / f"{name}-marl-eval.json", json.dumps(curves))
        print(
            f"{path}: return {points[0][1]:.5g} at first, {fmean(learner.final_returns):.5g} after "
            f"{learner.training_steps:,} steps"
        )
    where = options.scenario + (f" --information {track}" if track else "")
    print(f"Score it: dosc compare {where} --controllers dosc {path}")


def add_to(add_command: arguments.AddCommand) -> None:
    parser = add_command("train", train)
    arguments.add_scenario(parser)
    arguments.add_information(parser)
    learners = [name for name, shipped in SHIPPED.items() if shipped.learns_offline]
    parser.add_argument("--algorithm", choices=learners, default="ppo")
    parser.add_argument("--steps", type=int, help="transitions to train on (default: tuned)")
    parser.add_argument("--seed", type=int, default=0, help="the first training seed")
    parser.add_argument("--runs", type=int, default=1, help="how many training seeds")
    parser.add_argument("--reward", choices=("network", "local"))
    for name in _ENV_OPTIONS:
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: results/train-NAME[-TRACK]"
    )
