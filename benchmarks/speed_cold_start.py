"""How long a first rollout compiles, when no machine code is on the disk yet."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

_ROLLOUT = """
import sys

from numba.core.event import install_timer

import agents
from dosc_env import parallel_env, rollout

with install_timer("numba:compile", print):
    rollout(parallel_env("synthetic", horizon=100), getattr(agents, sys.argv[1])(), seed=0)
"""


def cold_start() -> Iterator[tuple[str, float, str, float]]:
    """A row for each controller, which plays in a process of its own with an empty cache."""
    for name, controller in (("an LQR", "LQR"), ("a D-OSC", "DOSC")):
        with tempfile.TemporaryDirectory() as cache:
            seconds = subprocess.check_output(
                [sys.executable, "-c", _ROLLOUT, controller],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
        yield f"compiling for {name} rollout, in seconds", float(seconds), "", 0
