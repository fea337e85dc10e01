"""The neighbour-only controllers on each built-in, with a disturbance for each agent.

    python benchmarks/private.py

Each agent is charged the network's cost on its own trajectory, and is held to its own best linear
gain and to its own cost under `LQR()`.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import agents
import dosc_env
from dosc_env import Study, hindsight

CONTROLLERS = ("DOSC", "NewtonDOSC", "DistributedDFC", "DistributedMPC")


def best_costs(summary: dosc_env.Summary) -> np.ndarray:
    return np.array([own.cost for own in hindsight.best_linear(summary).per_agent])


def worst_ratios(scenario: str, seed: int, horizon: int, controllers: list[str]) -> np.ndarray:
    """The worst agent's cost over its best gain's and over its LQR's, shape (2, controllers)."""
    env = dosc_env.parallel_env(scenario, private=True, horizon=horizon)
    lqr, ratios = dosc_env.rollout_summary(env, agents.LQR(), seed), []
    shared = None if env.scenario.disturbance.adaptive else best_costs(lqr)
    for name in controllers:
        run = dosc_env.rollout_summary(env, getattr(agents, name)(), seed)
        if run.diverged:
            ratios.append([np.inf, np.inf])
        else:
            best = best_costs(run) if shared is None else shared
            ratios.append([(run.totals / best).max(), (run.totals / lqr.totals).max()])
    return np.transpose(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", default=list(Study.load("all").scenarios))
    parser.add_argument("--controllers", nargs="+", default=CONTROLLERS, help="classes in `agents`")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--horizon", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("The worst agent of the worst seed: over its best linear gain / over LQR()")
    print("", *options.controllers, sep=" | ")
    for name in options.scenarios:
        jobs = (
            delayed(worst_ratios)(name, s, options.horizon, options.controllers)
            for s in range(options.seeds)
        )
        worst = np.max(Parallel(options.jobs)(jobs), axis=0)
        print(name, *(f"{best:.3f} / {lqr:.3f}" for best, lqr in worst.T), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
