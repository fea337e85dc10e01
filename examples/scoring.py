"""What the RL examples share: their one argument, and scoring on seeds that training never met."""

import argparse

import dosc_env
from agents import DOSC, Zero


def training_steps(default):
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=default, help="agent-steps to train on")
    return parser.parse_args().steps


def score(name, controller):
    env = dosc_env.parallel_env("synthetic", horizon=1000)
    for label, player in {name: controller, "zero": Zero(), "dosc": DOSC()}.items():
        episodes = [dosc_env.rollout(env, player, seed) for seed in range(3)]
        ratios = [e.cost / dosc_env.hindsight.best_linear(e).cost for e in episodes]
        print(f"{label}: {sum(ratios) / len(ratios):.3f} times the best linear gain's cost")
