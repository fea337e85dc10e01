"""The default controllers' cost on each faulty network, over their own on the ideal one.

python benchmarks/channels.py DOSC
python benchmarks/channels.py DistributedMPC --horizon 2000 --seeds 1
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import agents
from dosc_env import Channel, Study, parallel_env, rollout_summary


def networks(horizon: int) -> dict[str, dict[str, object]]:
    return {
        "delay 1 to 3": {"channel": Channel(delay=(1, 3))},
        "delay 10": {"channel": Channel(delay=10)},
        "30% lost": {"channel": Channel(loss=0.3, burst=5)},
        "directed ring": {"topology": "directed_ring"},
        "8 bits": {"channel": Channel(bits=8)},
        "one down": {"channel": Channel(down={3: (3 * horizon // 8, 5 * horizon // 8 - 1)})},
        "one liar": {"channel": Channel(liars=[3])},
    }


def cost(name: str, scenario: str, horizon: int, seed: int, network: dict[str, object]) -> float:
    env = parallel_env(scenario, horizon=horizon, **network)
    return rollout_summary(env, getattr(agents, name)(), seed).cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controller", help="a class in `agents`")
    parser.add_argument("--scenarios", nargs="+", default=list(Study.load("all").scenarios))
    parser.add_argument("--horizon", type=int, default=5000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    faulty = networks(options.horizon)
    print("|", *faulty, "", sep=" | ")
    for scenario in options.scenarios:
        costs = Parallel(options.jobs)(
            delayed(cost)(options.controller, scenario, options.horizon, seed, network)
            for network in ({}, *faulty.values())
            for seed in range(options.seeds)
        )
        ideal, *others = np.log(costs).reshape(-1, options.seeds).mean(axis=1)
        print(
            "",
            scenario,
            *(f"{np.exp(other - ideal):.2f}" for other in others),
            "",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
