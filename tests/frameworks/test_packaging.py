"""Installs as a user would, and runs outside the checkout."""

import os
import shutil
import subprocess

import pytest
from helpers import ROOT, python

pytestmark = pytest.mark.frameworks


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_compares(route, tmp_path):
    source = f"git+file://{ROOT}"
    if route == "wheel":
        junk = shutil.ignore_patterns(".*", "build", "results", "*.egg-info")
        shutil.copytree(ROOT, tmp_path / "copy", ignore=junk)
        python("-m", "build", "--outdir", tmp_path, tmp_path / "copy")
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    env = os.environ | {"PYTHONPATH": str(site)}
    assert str(site) in python("-c", "import agents; print(agents.__file__)", cwd=tmp_path, env=env)
    command = "compare hvac --controllers dosc ppo --train-steps 500 --horizon 30 --seeds 1 --out o"
    subprocess.run([site / "bin/dosc", *command.split()], cwd=tmp_path, env=env, check=True)
    for name in ("dosc_env/py.typed", "agents/py.typed", "dosc_env/study/standard.toml"):
        assert (site / name).exists()
    assert (tmp_path / "o/report.html").exists()
