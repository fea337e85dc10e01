"""Tune the plain controllers on every built-in, and store the settings that the package ships.

The trials are those that a study plays for them on any other scenario, on training episodes alone.
They are kept in results/retune, so this resumes.
"""

import argparse
import json
from pathlib import Path

import dosc_env
import dosc_env.study
from dosc_env.scenarios import BUILT_IN
from dosc_env.study.entrants import SHIPPED
from dosc_env.study.tuning import DEFAULT_TRIALS

FILE = Path(dosc_env.study.__file__).with_name("tuned.json")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    parser.add_argument("--scenarios", nargs="+", default=list(BUILT_IN), help="default: all")
    options = parser.parse_args()
    names = [name for name, shipped in SHIPPED.items() if shipped.needs_tuning]
    published = {**dosc_env.Study.load("all").scenarios, **dosc_env.Study.load("teams").scenarios}
    scenarios = {name: published[name] for name in options.scenarios}
    study = dosc_env.Study(scenarios, names, 1, "retune", tune=DEFAULT_TRIALS)
    results = dosc_env.benchmark(study, "results/retune", jobs=options.jobs)
    blocks, kept = [], json.loads(FILE.read_text())
    for name in names:
        found = {run.scenario: run.tuning["settings"] for run in results.select(controller=name)}
        lines = [f'    "{key}": {json.dumps(own)}' for key, own in (kept[name] | found).items()]
        blocks.append(f'  "{name}": {{\n' + ",\n".join(lines) + "\n  }")
    FILE.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    main()
