"""Search an RL baseline's settings on training episodes, and print the best for settings.toml.

python benchmarks/tune_rl.py ppo --trials 7

The first trial is the learner as it stands, and the others are Halton points. Each trains with a
seed that no shipped policy has, and is judged on episodes that chose no checkpoint.
"""

import argparse
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import qmc

from dosc_env import Study, load_scenario
from dosc_env.study.entrants import build

SPACE = {
    "learning_rate": [5e-4, 1e-3, 2e-3, 4e-3],
    "log_std_init": [-1.8, -1.4, -1.0, -0.6],
    "gamma": [0.9, 0.95, 0.98],
    "episode_length": [50, 100, 200, 400],
}


def trials(count: int) -> list[dict[str, Any]]:
    points = qmc.Halton(len(SPACE), rng=0).random(count - 1)
    return [{}] + [
        {
            name: values[int(x * len(values))]
            for x, (name, values) in zip(point, SPACE.items(), strict=True)
        }
        for point in points
    ]


def cost(learner: str, scenario: str, settings: dict[str, Any]) -> float:
    trained = build(learner, seed=100, shipped=False, **settings).train(load_scenario(scenario))
    return -float(np.mean(trained.final_returns))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learner", choices=("ppo", "mappo"))
    parser.add_argument("--trials", type=int, default=7, help="on each scenario")
    parser.add_argument("--scenarios", nargs="+", default=list(Study.load("all").scenarios))
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    tried = trials(options.trials)
    for scenario in options.scenarios:
        costs = Parallel(options.jobs)(delayed(cost)(options.learner, scenario, t) for t in tried)
        print(f"[{options.learner}.{scenario}]  #", *(f"{c / costs[0]:.3f}" for c in costs))
        for name, value in tried[int(np.argmin(costs))].items():
            print(name, "=", value)
        print(flush=True)


if __name__ == "__main__":
    main()
