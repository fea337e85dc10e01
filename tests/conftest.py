import compileall
import gc
import os
import runpy
from pathlib import Path

import pytest
from hypothesis import settings

TESTS = Path(__file__).parent

# Small matrices gain nothing from threads, and parallel test workers would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# For the same reason a study starts one worker, unless its test asks for more.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

runpy.run_path(str(TESTS / "startup/sitecustomize.py"))
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, (os.environ.get("PYTHONPATH"), str(TESTS / "startup")))
)

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_sessionstart():
    """Where PYTHONDONTWRITEBYTECODE is set, each new process would compile our source again."""
    for package in ("dosc_env", "agents"):
        compileall.compile_dir(TESTS.parent / package, quiet=2)


def pytest_collection_finish():
    """What has been imported by now is never garbage, so the collector need not walk it."""
    gc.freeze()


@pytest.fixture
def short_search(monkeypatch):
    """For tests that need a best linear gain on a smooth problem, but are not about its search.

    Breeding and the many starts take most of a short search's time. This is one descent.
    """
    from dosc_env.scoring.feedback import search

    effort = search._Effort((1.0, 100.0), 0, 0, descents=1, iterations=100, tolerance=1e-11)
    monkeypatch.setattr(search._Effort, "of", lambda objective: effort)


@pytest.fixture
def dosc(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder and returns (exit status, stdout, stderr)."""
    from dosc_env.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
