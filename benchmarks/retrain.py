"""Train the policies that the package ships: those that its suites play.

Without --all it makes only those that are missing or whose settings have changed, so it resumes.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np

import agents.rl
from agents.rl.policy import read_network
from agents.rl.run import Run
from agents.rl.shipped import file_name, fits
from dosc_env import Scenario, Study
from dosc_env.scenarios import BUILT_IN
from dosc_env.study.entrants import SHIPPED, build

FOLDER = Path(agents.rl.__file__).parent / "trained"
_UNITLESS = "weight_", "skip_", "message_factors"
_REFERENCES: dict[str, dict[str, float]] = {}


class Training(NamedTuple):
    scenario: Scenario
    learner: str
    track: str
    seed: int
    path: Path


def _run(scenario: Scenario, learner: str, track: str, seed: int) -> Run:
    return build(learner, seed=seed)._run(scenario.name, track)  # noqa: SLF001


def trainings() -> list[Training]:
    found = {}
    for study in map(Study.load, ("all", "tracks", "teams")):
        for entrant in study.controllers:
            ships = entrant.name in SHIPPED and SHIPPED[entrant.name].learns_offline
            seeds = range((entrant.training_seeds or 1) * ships)
            for name in (name for name in study.scenarios if name in BUILT_IN):
                scenario = study.scenarios[name]
                for case in ((entrant.name, t, seed) for t in study.information for seed in seeds):
                    path = FOLDER / file_name(_run(scenario, *case), name)
                    found[path] = Training(scenario, *case, path)
    return list(found.values())


def is_current(training: Training) -> bool:
    return training.path.is_file() and fits(read_network(training.path), _run(*training[:4]))


def train(training: Training) -> str:
    scenario, learner, track, seed, path = training
    started = time.process_time()
    policy = build(learner, seed=seed, shipped=False).train(scenario, information=track)
    if not scenario.disturbance.adaptive:  # the curve's lines are then the same for every policy
        known = _REFERENCES.get(scenario.name) or policy.reference_returns
        policy.network.header["references"] = _REFERENCES[scenario.name] = known
    # These act on normalised observations, so half precision holds them in any units.
    arrays, halved = policy.network.arrays, () if policy.network.header["raw"] else _UNITLESS
    arrays |= {n: a.astype(np.float16) for n, a in arrays.items() if n.startswith(halved)}
    policy.save(path)
    return f"{path.name}: {time.process_time() - started:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="those that are current too")
    parser.add_argument("--only", default="*", help="a pattern of file names, such as 'hvac-*'")
    parser.add_argument("--jobs", type=int, default=-1, help="default: one for each core")
    options = parser.parse_args()
    if not (chosen := [each for each in trainings() if each.path.match(options.only)]):
        sys.exit(f"No shipped policy matches {options.only!r}.")
    due = [joblib.delayed(train)(each) for each in chosen if options.all or not is_current(each)]
    for line in joblib.Parallel(options.jobs, return_as="generator_unordered")(due):
        print(line, flush=True)


if __name__ == "__main__":
    main()
