"""Tune the plain controllers on every built-in, and store the settings that the package ships.

The trials are those that a study plays for them on any other scenario, on training episodes alone.
They are kept in results/retune, so this resumes.
"""

import argparse
import json
from pathlib import Path

import dosc_env
import dosc_env.study
from dosc_env.study.entrants import SHIPPED
from dosc_env.study.tuning import DEFAULT_TRIALS

FILE = Path(dosc_env.study.__file__).with_name("tuned.json")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    names = [name for name, shipped in SHIPPED.items() if shipped.needs_tuning]
    scenarios = dosc_env.Study.load("all").scenarios
    study = dosc_env.Study(scenarios, names, 1, "retune", tune=DEFAULT_TRIALS)
    results = dosc_env.benchmark(study, "results/retune", jobs=parser.parse_args().jobs)
    blocks = []
    for name in names:
        runs = results.select(controller=name)
        lines = [f'    "{run.scenario}": {json.dumps(run.tuning["settings"])}' for run in runs]
        blocks.append(f'  "{name}": {{\n' + ",\n".join(lines) + "\n  }")
    FILE.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    main()
