"""Small problems, and plain loops that share no code with the package."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import dosc_env
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
BUILT_INS = ["synthetic", "slow", "hvac", "sensors", "satellites", "adversary"]
REFERENCE = json.loads((DATA / "algorithm1.json").read_text())
A, B = np.array([[0.9, 0.1], [0.0, 0.8]]), np.array([[0.0], [1.0]])
UNSTABLE = LinearSystem([[1.2, 0.5], [0.0, 0.9]], [[0.0], [1.0]])


def small(**changes):
    parts = {
        "system": LinearSystem(A, B),
        "network": Network.ring(4),
        "disturbance": disturbances.Noise(0.5),
        "cost": costs.Quadratic(np.eye(2), [[0.5]]),
        "horizon": 30,
    }
    return Scenario(**parts | changes)


def unlike_cost(horizon, n, seed=0, d=2, k=1):
    """Q, R and a target for each round and agent."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(horizon, n, d, d))
    R = rng.uniform(0.2, 2, (horizon, n, 1, 1)) * np.eye(k)
    return roots @ roots.mT, R, rng.normal(size=(horizon, n, d)) / 2


def reference_scenario():
    p = REFERENCE["problem"]
    return Scenario(
        LinearSystem(p["A"], p["B"]),
        Network(p["P"]),
        disturbances.Replay(p["w"]),
        costs.Quadratic(p["Q"], p["R"], p["target"]),
        horizon=len(p["w"]),
        max_action=1e6,
    )


def play(scenario, controller, seed=0, **settings):
    return dosc_env.rollout(dosc_env.parallel_env(scenario, **settings), controller, seed)


def central_differences(function, point, step=1e-6):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    rises = [function(point + shift) - function(point - shift) for shift in shifts]
    return np.reshape(rises, point.shape) / (2 * step)


def python(*arguments, cwd=None, expect=0, env=None):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout


def scores(output):
    """The ratios that an RL example prints, by name."""
    lines = (line for line in output.splitlines() if "times the best linear" in line)
    return {line.split(":")[0]: float(line.split()[1]) for line in lines}
