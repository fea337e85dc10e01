"""Speed and memory, as ratios within one run. It needs the extra `bench`.

    python benchmarks/speed.py

Rivals take turns over several passes and each keeps its best, so that a busy machine slows
both sides of a ratio alike. Actions are drawn beforehand. BLAS has one thread.
"""

import argparse
import math
import platform
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from mpe2 import simple_spread_v4
from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_limits

import dosc_env
from agents import DOSC
from dosc_env import filters, hindsight, parallel_env, rollout

AGENTS, COPIES = 8, 1024
Timer = Callable[[], float]


def timed(call: Callable[[], Any], repeats: int = 1) -> float:
    """Seconds for one call."""
    started = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - started) / repeats


def stepping(env: Any, steps: int) -> Timer:
    """Seconds for one bare step of a parallel or a vector environment."""
    env.reset(seed=0)
    if hasattr(env, "num_envs"):
        actions = env.action_space.sample()
    else:
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}

    def timer() -> float:
        env.reset(seed=0)
        return timed(lambda: env.step(actions), steps)

    return timer


def playing(**settings: Any) -> Callable[[], Any]:
    """Builds the environment and rolls default D-OSC out."""
    return lambda: rollout(parallel_env("synthetic", **settings), DOSC(), seed=0)


def per_round(controller: DOSC, horizon: int = 1000) -> Timer:
    env = parallel_env("synthetic", horizon=horizon)
    return lambda: timed(lambda: rollout(env, controller, seed=0)) / horizon


def writing_outputs(env: Any) -> Timer:
    """Seconds to allocate and fill arrays like those that a vector step returns."""
    env.reset(seed=0)
    *arrays, infos = env.step(env.action_space.sample())
    return lambda: timed(lambda: [np.ones_like(a) for a in (*arrays, *infos.values())], 100)


def peak_memory(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fresh_filters() -> float:
    gamma = 0.001 * (1 + 1e-6 * np.random.default_rng().random())  # past the cache
    return timed(lambda: filters.spectral(gamma, 4000, 4))


def measure(passes: int) -> tuple[dict[str, float], dict[str, float]]:
    """Best seconds, and peak bytes, by name."""
    batch = dosc_env.vector_env("synthetic", num_envs=COPIES)
    episode = playing(horizon=5000)()
    sized = {
        "100 agents": playing(n_agents=100, horizon=500),
        "1000 agents": playing(n_agents=1000, horizon=500),
        "T = 1000": playing(horizon=1000),
        "T = 10000": playing(horizon=10_000),
    }
    rival = simple_spread_v4.parallel_env(N=AGENTS, continuous_actions=True, max_cycles=10**6)
    timers: dict[str, Timer] = {
        "MPE2 step": stepping(rival, 40),
        "parallel step": stepping(parallel_env("synthetic"), 1500),
        "D-OSC round": per_round(DOSC()),
        "γ = 0.001 round": per_round(DOSC(gamma=0.001)),
        "vector step": stepping(batch, 60),
        "writing its outputs": writing_outputs(batch),
        "filters": fresh_filters,
        "T = 5000 rollout": lambda: timed(playing(horizon=5000)),
        "comparators": lambda: timed(
            lambda: (hindsight.best_linear(episode), hindsight.clairvoyant(episode))
        ),
        **{name: lambda call=call: timed(call) for name, call in sized.items()},
    }
    seconds = dict.fromkeys(timers, math.inf)
    for _ in range(passes):
        for name, timer in timers.items():
            seconds[name] = min(seconds[name], timer())
    seconds["10,000 agents round"] = timed(playing(n_agents=10_000, horizon=100)) / 100
    return seconds, {name: peak_memory(call) for name, call in sized.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=7)
    with threadpool_limits(1):
        s, m = measure(parser.parse_args().passes)
    rival = s["MPE2 step"]
    table = Table(
        "what", "measured", "goal", "", title=f"{platform.machine()}, synthetic, 8 agents"
    )
    for what, value, sign, goal in (
        ("MPE2's step / parallel_env's", rival / s["parallel step"], "≥", 30),
        (
            "vector_env's agent-steps a second / MPE2's",
            COPIES * rival / s["vector step"],
            "≥",
            1000,
        ),
        ("MPE2's step / a D-OSC round", rival / s["D-OSC round"], "≥", 10),
        ("100 → 1000 agents: time", s["1000 agents"] / s["100 agents"], "≤", 12),
        ("100 → 1000 agents: memory", m["1000 agents"] / m["100 agents"], "≤", 12),
        ("10× the horizon: time", s["T = 10000"] / s["T = 1000"], "≤", 12),
        ("10× the horizon: memory", m["T = 10000"] / m["T = 1000"], "≤", 12),
        ("γ 0.1 → 0.001: a D-OSC round", s["γ = 0.001 round"] / s["D-OSC round"], "≤", 2),
        ("filters at γ = 0.001, in seconds", s["filters"], "≤", 1),
        ("both comparators / a D-OSC rollout", s["comparators"] / s["T = 5000 rollout"], "≤", 2),
    ):
        met = value >= goal if sign == "≥" else value <= goal
        table.add_row(what, f"{value:,.2f}", f"{sign} {goal}", "met" if met else "MISSED")
    table.add_row(
        "vector step / writing its outputs", f"{s['vector step'] / s['writing its outputs']:.1f}"
    )
    Console().print(table)
    print("; ".join(f"{name} {1e6 * value:,.0f} µs" for name, value in s.items()))


if __name__ == "__main__":
    main()
