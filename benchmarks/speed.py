"""Speed and memory, as ratios within one run. It needs the extra `bench`.

    python benchmarks/speed.py [--only steps …] [--training] [--release FOLDER]

VMAS and JaxMARL come with the extra `yardsticks`. Rivals take turns over several passes and each
keeps its best, so that a busy machine slows both sides of a ratio alike. Actions are drawn
beforehand, and the first pass pays for compiling. All runs on one core, but for the row on threads.
"""

import argparse
import contextlib
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import tomllib
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import yardsticks
from rich.console import Console
from rich.table import Table
from speed_cold_start import cold_start
from speed_reading import reading
from threadpoolctl import threadpool_limits

import dosc_env
from agents import DOSC, LQR, PPO
from dosc_env import costs, disturbances, filters, hindsight, parallel_env, rollout, vector_env

AGENTS, COPIES, SHORT = 8, 1024, 100
Timer = Callable[[], float]
Row = tuple[str, float, str, float]  # what, measured, "≥" or "≤" or "", and the goal


def timed(call: Callable[[], Any], repeats: int = 1) -> float:
    """Seconds for one call."""
    started = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - started) / repeats


def repeated(call: Callable[[], Any], repeats: int) -> Timer:
    call()
    return lambda: timed(call, repeats)


def stepping(env: Any, steps: int, calls: int | None = None) -> Timer:
    """Seconds for one step of a parallel or a vector environment, of `calls` that play `steps`."""
    if hasattr(env, "num_envs"):
        actions = env.action_space.sample()
    else:
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}

    def timer() -> float:
        env.reset(seed=0)
        env.step(actions)
        return timed(lambda: env.step(actions), calls or steps) * (calls or steps) / steps

    return timer


def playing(scenario: str = "synthetic", **settings: Any) -> Callable[[], Any]:
    """Builds the environment and rolls default D-OSC out."""
    return lambda: rollout(parallel_env(scenario, **settings), DOSC(), seed=0)


def per_round(controller: DOSC, horizon: int = 2000) -> Timer:
    env = parallel_env("synthetic", horizon=horizon)
    return lambda: timed(lambda: rollout(env, controller, seed=0)) / horizon


def on_a_plant_of(states: int, inputs: int, horizon: int = 1000) -> Timer:
    """Seconds for a default D-OSC round on a random stable plant."""
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(states, states)), rng.normal(size=(states, inputs)) / states**0.5
    system = dosc_env.LinearSystem(0.9 * A / np.abs(np.linalg.eigvals(A)).max(), B)
    parts = dosc_env.Network.ring(AGENTS), disturbances.Noise(1.0), costs.Quadratic(1.0, 1.0)
    env = parallel_env(dosc_env.Scenario(system, *parts, horizon))
    return lambda: timed(lambda: rollout(env, DOSC(), seed=0)) / horizon


def all_comparators(scenario: str) -> Timer:
    """Seconds for the three that a study finds for an episode."""

    def timer() -> float:
        episode = rollout(parallel_env(scenario, horizon=2000), LQR(), seed=0)
        linear = partial(hindsight.best_linear, episode)
        return timed(
            lambda: (hindsight.best_affine(episode, start=linear()), hindsight.clairvoyant(episode))
        )

    return timer


def copying_its_bytes(env: Any) -> Timer:
    """Seconds for a plain copy that moves as many bytes as a step of `synthetic` cannot avoid.

    A step must read each agent's quadratic, state and action, and write its state and observation.
    """
    _, n, d, k = env.scenario.size
    numbers = (d + k) * (d + k + 3) // 2 + 2 * d + k
    moved = env.num_envs * n * (8 * numbers + 4 * env.facts.observation_size)
    source, target = np.ones((2, moved // 2), np.uint8)
    return repeated(lambda: np.copyto(target, source), 200)


def peak_memory(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fresh_filters() -> float:
    gamma = 0.001 * (1 + 1e-6 * np.random.default_rng().random())  # past the cache
    return timed(lambda: filters.spectral(gamma, 4000, 4))


def best_seconds(timers: dict[str, Timer], passes: int) -> dict[str, float]:
    seconds = dict.fromkeys(timers, math.inf)
    for _ in range(passes):
        for name, timer in timers.items():
            seconds[name] = min(seconds[name], timer())
    print("; ".join(f"{name} {1e6 * value:,.0f} µs" for name, value in seconds.items()))
    return seconds


def steps(passes: int) -> Iterator[Row]:
    batch = vector_env("synthetic", COPIES)
    variants = {
        "hvac": vector_env("hvac", COPIES),
        "link_failure=0.2": vector_env("synthetic", COPIES, link_failure=0.2),
        "private disturbances": vector_env("synthetic", COPIES, private=True),
    }
    others = {
        name: repeated(getattr(yardsticks, name.lower())(AGENTS, COPIES), 10)
        for name in ("VMAS", "JaxMARL")
        if find_spec(name.lower())
    }
    timers = {
        "MPE2 step": repeated(yardsticks.mpe2(AGENTS), 40),
        "parallel step": stepping(parallel_env("synthetic"), 1500),
        "D-OSC round": per_round(DOSC()),
        "γ = 0.001 round": per_round(DOSC(gamma=0.001)),
        "vector step": stepping(batch, 100),
        "copying its bytes": copying_its_bytes(batch),
        # One call in each episode is the reset, and plays no round.
        "horizon 100": stepping(vector_env("synthetic", COPIES, horizon=SHORT), SHORT, SHORT + 1),
        # Enough rounds to take in a refill of the links' draws.
        **{name: stepping(env, 512 if "link" in name else 100) for name, env in variants.items()},
    }
    s = best_seconds(timers | others, passes)
    rival, ours = s["MPE2 step"], s["vector step"]
    yield "vector_env's agent-steps a second / MPE2's", COPIES * rival / ours, "≥", 3000
    for name, goal in (("VMAS", 25), ("JaxMARL", 15)):
        yield f"… / {name}'s", s.get(name, math.nan) / ours, "≥", goal
    for name in ("horizon 100", *variants):
        yield f"its rate with {name} / that rate", ours / s[name], "≥", 0.5
    yield "its step / copying the bytes that it must move", ours / s["copying its bytes"], "", 0
    yield "MPE2's step / parallel_env's", rival / s["parallel step"], "≥", 60
    yield "MPE2's step / a D-OSC round", rival / s["D-OSC round"], "≥", 20
    yield "γ 0.1 → 0.001: a D-OSC round", s["γ = 0.001 round"] / s["D-OSC round"], "≤", 2


def waits(passes: int) -> Iterator[Row]:
    timers = {
        "MPE2 step": repeated(yardsticks.mpe2(AGENTS), 400),
        "district's comparators": all_comparators("district"),
        "4 × 2 round": on_a_plant_of(4, 2),
        "40 × 20 round": on_a_plant_of(40, 20),
    }
    s = best_seconds(timers, min(passes, 3))
    ratio = s["district's comparators"] / (2000 * s["MPE2 step"])
    yield "all comparators of district at T = 2000 / 2000 MPE2 steps", ratio, "≤", 1
    yield (
        "4 × 2 → 40 × 20 states and inputs: a D-OSC round",
        s["40 × 20 round"] / s["4 × 2 round"],
        "≤",
        30,
    )


def scaling(passes: int) -> Iterator[Row]:
    pairs = {
        "100 → 1000 agents": ([playing(n_agents=n, horizon=500) for n in (100, 1000)], 12),
        "the same on hvac": ([playing("hvac", n_agents=n, horizon=500) for n in (100, 1000)], 15),
        "the same on feeder": (
            [playing("feeder", n_agents=n, horizon=200) for n in (100, 1000)],
            12,
        ),
        "10× the horizon": ([playing(horizon=T) for T in (1000, 10_000)], 12),
    }
    episode = playing(horizon=5000)()
    timers = {
        "filters": fresh_filters,
        "T = 5000 rollout": lambda: timed(playing(horizon=5000)),
        "comparators": lambda: timed(
            lambda: (hindsight.best_linear(episode), hindsight.clairvoyant(episode))
        ),
        "10,000 agents round": lambda: timed(playing(n_agents=10_000, horizon=50)) / 50,
    }
    for name, (calls, _) in pairs.items():
        timers |= {f"{name} {i}": repeated(call, 1) for i, call in enumerate(calls)}
    s = best_seconds(timers, min(passes, 3))
    for name, ((small, large), goal) in pairs.items():
        yield f"{name}: time", s[f"{name} 1"] / s[f"{name} 0"], "≤", goal
        yield f"{name}: memory", peak_memory(large) / peak_memory(small), "≤", goal
    large = playing("hvac", n_agents=1000, horizon=2000)
    yield "hvac, 1000 agents, T = 2000: GB", peak_memory(large) / 1e9, "≤", 1
    yield "filters at γ = 0.001, in seconds", s["filters"], "≤", 1
    yield "both comparators / a D-OSC rollout", s["comparators"] / s["T = 5000 rollout"], "≤", 2


def threads(passes: int) -> Iterator[Row]:
    batches = {f"{n} threads": vector_env("synthetic", 8192, horizon=50, threads=n) for n in (1, 2)}
    s = best_seconds({name: stepping(env, 40) for name, env in batches.items()}, min(passes, 3))
    yield "8192 copies: two threads' rate / one's", s["1 threads"] / s["2 threads"], "", 0


def training() -> Iterator[Row]:
    from agents.rl import checkpoints

    spent, returns = [], checkpoints.returns

    def validating(*arguments: Any) -> Any:
        started, scores = time.perf_counter(), returns(*arguments)
        spent.append(time.perf_counter() - started)
        return scores

    checkpoints.returns = validating
    whole = timed(lambda: PPO().train("synthetic"))  # which leaves the references until asked
    yield "the share of PPO's training on synthetic that validates", sum(spent) / whole, "≤", 0.15


def against(release: Path) -> Iterator[Row]:
    """The release's own suite file without its trained rows, and the experiments that it has."""
    suite, ours = release / "dosc_env/study/standard.toml", Path(dosc_env.__file__).parent.parent
    names = tomllib.loads(suite.read_text())["controllers"]
    rows = [name for name in names if not name.startswith(("ppo", "sac"))]
    benchmark = ["benchmark", str(suite), "--controllers", *rows]
    experiments = ["horizon", "network", "margin", "theorem", "link-failures"]
    commands = {
        "suite": (benchmark, benchmark),
        "reproduce": (["reproduce"], ["reproduce", "--only", *experiments]),
    }

    def seconds(code: Path, arguments: list[str]) -> float:
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "dosc_env", *arguments, "--jobs", "1", "--out", out]
            started = time.perf_counter()
            status = subprocess.run(command, cwd=code, stdout=subprocess.DEVNULL).returncode
            # A study that finished exits with 1 if `zero` diverged, but has written its report.
            if status and not Path(out, "report.html").exists():
                raise SystemExit(f"dosc {arguments[0]} did not finish in {code}.")
            return time.perf_counter() - started

    for name, (theirs, mine) in commands.items():
        before, now = seconds(release, theirs), seconds(ours, mine)
        print(f"{name}: {before:.0f} s in the release, {now:.0f} s now")
        yield f"the release's time / ours: {name}", before / now, "≥", 3


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """JAX has no switch for its threads, but those that it starts here inherit the one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    with threadpool_limits(1):
        yield
    os.sched_setaffinity(0, cores)


PARTS: dict[str, Callable[[int], Iterator[Row]]] = {
    "steps": steps,
    "waits": waits,
    "scaling": scaling,
    "reading": reading,
    "compiling": lambda passes: cold_start(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--training", action="store_true", help="also train PPO; needs `rl`")
    parser.add_argument("--release", type=Path, help="also time the suite in this checkout")
    options = parser.parse_args()
    with one_core():
        rows = [row for part in options.only for row in PARTS[part](options.passes)]
        rows += training() if options.training else ()
        rows += against(options.release.resolve()) if options.release else ()
    rows += threads(options.passes) if "steps" in options.only else ()
    table = Table("what", "measured", "goal", "", title=f"{platform.machine()}, {AGENTS} agents")
    for what, value, sign, goal in rows:
        met = "met" if (value >= goal if sign == "≥" else value <= goal) else "MISSED"
        verdict = (f"{sign} {goal}", met) if sign else ()
        table.add_row(
            what, *(("not installed",) if math.isnan(value) else (f"{value:,.2f}", *verdict))
        )
    Console().print(table)


if __name__ == "__main__":
    main()
