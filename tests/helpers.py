"""Small problems, and plain loops that share no code with the package."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import dosc_env
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.scenarios import BUILT_IN

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
BUILT_INS = list(BUILT_IN)
UNCOUPLED = [name for name in BUILT_IN if name not in ("feeder", "convoy")]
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
    return {line.split(":")[0]: float(line.split(":")[1].split()[0]) for line in lines}


_MINE = """{top}
import dosc_env
class Mine(dosc_env.Controller):
    def act(self, observations):
        {inside}
        return SHARE * observations[:, :2] @ self.facts.system.neutral_gain.T[:2]
"""
_PICKLING = """from __future__ import annotations
import dataclasses, pickle
@dataclasses.dataclass
class Settings:
    share: float = @"""
_OWN_PATH = "import os, sys; sys.path.insert(0, os.path.join(os.path.dirname(__file__), 'lib'))"


def _mine(top="", inside="pass"):
    return _MINE.format(top=top, inside=inside)


# Ways to lay out a controller that plays a share, @, of the neutral gain. Its own file is first.
GAIN_FILES = {
    "plain": {"mine.py": _mine("SHARE = @")},
    "sibling": {"mine.py": _mine("from gains import SHARE"), "gains.py": "SHARE = @"},
    "lazy": {"mine.py": _mine(inside="from gains import SHARE"), "gains.py": "SHARE = @"},
    "package": {
        "mine.py": _mine(inside="from kit import inner; SHARE = inner.SHARE"),
        "kit/__init__.py": "",
        "kit/inner.py": "from .deep.gains import SHARE",
        "kit/deep/gains.py": "SHARE = @",
    },
    "in a package": {
        "agents/mine.py": _mine("from agents import LQR", "from .gains import SHARE"),
        "agents/__init__.py": "",
        "agents/gains.py": "SHARE = @",
    },
    "pickling": {
        "mine.py": _mine(_PICKLING, "SHARE = pickle.loads(pickle.dumps(Settings())).share")
    },
    "own path": {
        "mine.py": _mine(_OWN_PATH, "from gains import SHARE"),
        "gains.py": "SHARE = 0",
        "lib/gains.py": "SHARE = @",
    },
    "computed name": {
        "mine.py": _mine(
            "import importlib", "SHARE = importlib.import_module('GAINS'.lower()).SHARE"
        ),
        "gains.py": "SHARE = @",
    },
}


def gain_folder(folder, layout, share):
    """Write the files, and return the controller's name."""
    for name, text in GAIN_FILES[layout].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("= @", f"= {share!r}"))
    return f"{folder / next(iter(GAIN_FILES[layout]))}:Mine"


def cost_of_share(share):
    class Share(dosc_env.Controller):
        def act(self, observations):
            return share * observations[:, :2] @ self.facts.system.neutral_gain.T

    return play(small(), Share()).cost
