"""Stable-Baselines3's PPO at its default settings, with the two aids or without them.

python benchmarks/aids.py
python benchmarks/aids.py --without residual normalize
"""

import argparse
import statistics

import torch
from joblib import Parallel, delayed
from stable_baselines3 import PPO

import dosc_env
from agents.rl.vec_env import DoscVecEnv
from dosc_env import Study

AIDS = "residual", "normalize"


def row(scenario: str, options: argparse.Namespace) -> str:
    torch.set_num_threads(1)
    aids = {name: name not in options.without for name in AIDS}
    env = DoscVecEnv(scenario, options.copies, **aids)
    model = PPO("MlpPolicy", env, seed=options.seed, device="cpu").learn(options.steps)
    runs = dosc_env.score(model, scenario, jobs=1).runs
    if diverged := sum(run.status == "diverged" for run in runs):
        return f"| {scenario} | {diverged}/{len(runs)} diverged |"
    return f"| {scenario} | {statistics.geometric_mean(run.score for run in runs):.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", default=list(Study.load("all").scenarios))
    parser.add_argument("--without", nargs="+", choices=AIDS, default=[])
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--copies", type=int, default=1, help="each has 8 agents")
    parser.add_argument("--seed", type=int, default=0, help="the training seed")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    rows = (delayed(row)(scenario, options) for scenario in options.scenarios)
    for line in Parallel(options.jobs, return_as="generator")(rows):
        print(line, flush=True)


if __name__ == "__main__":
    main()
