"""Cost over the base gain's on seeded random plants that no default was tuned on.

python benchmarks/safety.py
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from random_plants import random_scenario

from agents import DOSC, LQR, NewtonDOSC
from dosc_env import parallel_env, rollout_summary

CONTROLLERS = (DOSC, NewtonDOSC)
GOAL = 1.05


def ratios(seed: int, horizon: int) -> list[float]:
    env = parallel_env(random_scenario(seed, horizon))
    base = rollout_summary(env, LQR(), seed).cost
    return [rollout_summary(env, make(), seed).cost / base for make in CONTROLLERS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="tuning used the plants from 1000 up")
    parser.add_argument("--horizon", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    table = np.array(Parallel(options.jobs)(delayed(ratios)(s, options.horizon) for s in seeds))
    for make, column in zip(CONTROLLERS, table.T, strict=True):
        print(
            f"{make.__name__:11} worst {column.max():.4f} (plant {seeds[column.argmax()]}), "
            f"median {np.median(column):.4f}, best {column.min():.4f}, "
            f"above {GOAL}: {np.sum(column > GOAL)} of {len(column)}"
        )


if __name__ == "__main__":
    main()
