"""Random coupled teams: the comparators against the judges, and each controller against LQR().

python benchmarks/teams.py comparators
python benchmarks/teams.py safety [--unsupervised]
"""

import argparse
import math
from collections import Counter
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from random_problems import draw_team, verdicts

import agents
from agents.distributed import supervisor
from dosc_env import parallel_env, rollout_summary
from dosc_env.errors import InputError

CONTROLLERS = ("DOSC", "NewtonDOSC", "DistributedDFC", "DistributedLQR", "HInfinity")
CONTROLLERS += ("SelfishMPC", "DistributedMPC", "MPC")


def judged(seed: int, options: argparse.Namespace) -> list[verdicts.Verdict]:
    return verdicts.team_verdicts(draw_team(seed, options.horizon or 30))


def ratios(seed: int, options: argparse.Namespace) -> dict[str, float]:
    """Costs over LQR()'s: infinite for a lost team, NaN if declined, and none if LQR() loses it."""
    if options.unsupervised:
        supervisor.Supervisor.allowed = lambda self, states, actions: actions
    env = parallel_env(draw_team(seed, options.horizon or 200).in_natural_units().scenario())
    cost = partial(rollout_summary, env, seed=0)
    if not 0 < (yardstick := cost(agents.LQR()).cost) < math.inf:
        return {}
    found = {}
    for name in options.controllers:
        controller = getattr(agents, name)()
        try:
            controller.check(env.facts)
        except InputError:
            found[name] = math.nan
        else:
            found[name] = cost(controller).cost / yardstick
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("comparators", "safety"))
    parser.add_argument("--problems", type=int, default=50)
    parser.add_argument("--first", type=int, default=200, help="tuning used those from 10000 up")
    parser.add_argument("--horizon", type=int)
    parser.add_argument("--controllers", nargs="+", default=CONTROLLERS, help="classes in `agents`")
    parser.add_argument("--unsupervised", action="store_true", help="never fall back on LQR()")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.problems)
    work = judged if options.what == "comparators" else ratios
    rows = Parallel(options.jobs)(delayed(work)(seed, options) for seed in seeds)
    if options.what == "comparators":
        for seed, row in zip(seeds, rows, strict=True):
            print(*(f"{seed}: {verdict}\n" for verdict in row if verdict.reason), sep="", end="")
        print(dict(Counter(verdict[:2] for row in rows for verdict in row)))
        return
    for seed, row in zip(seeds, rows, strict=True):
        if bad := [f"{name} {value:.3g}" for name, value in row.items() if value > 2]:
            print(f"{draw_team(seed).case.name}: {', '.join(bad)}")
    held = [row for row in rows if row]
    print(
        f"LQR holds {len(held)} of {len(rows)}.\n| | median | worst | above 2 | lost | declined |"
    )
    for name in options.controllers:
        found = np.array([row[name] for row in held])
        marks = np.quantile(found[np.isfinite(found)], [0.5, 1])
        counts = (found > 2).sum(), np.isinf(found).sum(), np.isnan(found).sum()
        print("", f"`{name}`", *(f"{mark:#.3g}" for mark in marks), *counts, "", sep=" | ")


if __name__ == "__main__":
    main()
