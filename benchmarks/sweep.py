"""A sweep of plain Algorithm 1 over 16 steps and 5 seeds, as a batch and run by run.

    python benchmarks/sweep.py [--release FOLDER]

Both sides use one worker. With --release, the runs are those of that checkout, which need not know
of sweeps. The whole command also pays for comparators, checks and the report.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

STEPS = [float(f"{step:.3g}") for step in np.geomspace(1e-4, 0.05, 16)]
PLAIN = 'controller = "agents:DOSC.plain"'
SWEEP = f'{{ {PLAIN}, options = {{ base_gain = "lqr" }}, sweep = {{ step_size = {STEPS} }} }}'
LISTED = ", ".join(
    f'{{ {PLAIN}, name = "{step}", options = {{ base_gain = "lqr", step_size = {step} }} }}'
    for step in STEPS
)


def timed(
    checkout: Path, scenario: str, horizon: int, controllers: str, *options: str
) -> tuple[float, float, np.ndarray]:
    """The seconds spent playing, those of the whole command, and each run's cost."""
    with tempfile.TemporaryDirectory() as folder:
        lines = f"scenarios = {json.dumps([scenario])}", f"controllers = [{controllers}]"
        Path(folder, "study.toml").write_text("\n".join((f"horizon = {horizon}", *lines)))
        command = [sys.executable, "-m", "dosc_env", "benchmark", "study.toml", "--out", "out"]
        started = time.perf_counter()
        subprocess.run(
            [*command, "--jobs", "1", *options],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(checkout.absolute())},
            check=True,
            capture_output=True,
        )
        whole = time.perf_counter() - started
        with Path(folder, "out/results.csv").open(encoding="utf-8") as table:
            runs = list(csv.DictReader(table))
    playing = horizon * sum(float(run["seconds_per_round"]) for run in runs)
    return playing, whole, np.array([float(run["cost"]) for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout to play the single runs")
    parser.add_argument("--scenarios", nargs="+", default=["synthetic", "sensors"])
    parser.add_argument("--horizon", type=int, default=5000)
    options, here = parser.parse_args(), Path(__file__).parent.parent
    # Under a time limit, every run is played alone.
    singly = (options.release, ()) if options.release else (here, ("--timeout", "3600"))
    print(
        "scenario | playing, times faster | whole command, times faster | largest change of a cost"
    )
    for scenario in options.scenarios:
        for checkout, flags in (singly, (here, ())):  # so that neither pays for compiling
            timed(checkout, scenario, 2, LISTED, "--seeds", "1", *flags)
        old = timed(singly[0], scenario, options.horizon, LISTED, *singly[1])
        new = timed(here, scenario, options.horizon, SWEEP)
        ratios = (
            f"{a / b:.1f} ({a:.1f} s / {b:.1f} s)" for a, b in zip(old[:2], new, strict=False)
        )
        print(scenario, *ratios, f"{np.abs(new[2] / old[2] - 1).max():.1g}", sep=" | ")


if __name__ == "__main__":
    main()
