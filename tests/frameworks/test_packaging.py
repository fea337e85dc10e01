"""Installs as a user would, and runs outside the checkout."""

import os
import shutil
import subprocess

import pytest
from helpers import ROOT, python

pytestmark = pytest.mark.frameworks


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_compares(route, tmp_path):
    copy = tmp_path / "copy"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "results", "*.egg-info")
    )
    if route == "wheel":
        python("-m", "build", "--outdir", tmp_path, copy)
        (source,) = tmp_path.glob("*.whl")
    else:
        shutil.copy(ROOT / ".gitignore", copy)
        git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
        for step in ("init", "add .", "commit -m copy"):
            subprocess.run([*git, *step.split()], cwd=copy, check=True, capture_output=True)
        source = f"git+file://{copy}"
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    env = os.environ | {"PYTHONPATH": str(site)}
    assert str(site) in python("-c", "import agents; print(agents.__file__)", cwd=tmp_path, env=env)
    command = "compare hvac --controllers dosc ppo --train-steps 500 --horizon 30 --seeds 1 --out o"
    subprocess.run([site / "bin/dosc", *command.split()], cwd=tmp_path, env=env, check=True)
    for name in ("dosc_env/py.typed", "agents/py.typed", "dosc_env/study/standard.toml"):
        assert (site / name).exists()
    assert (site / "agents/rl/trained/hvac-full-mappo-seed0.npz").exists()
    assert (tmp_path / "o/report.html").exists()
