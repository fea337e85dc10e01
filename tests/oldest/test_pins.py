"""What runs here is what pyproject.toml calls the oldest."""

import re
import tomllib
from importlib.metadata import version

import pytest
from helpers import ROOT
from packaging.version import Version

pytestmark = pytest.mark.oldest


def test_each_lower_bound_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][e] for e in ("supersuit", "torchrl", "benchmarl")]
    for needs in (project["dependencies"], *extras):
        for need in needs:
            name, oldest = re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", need).groups()
            assert Version(version(name)) == Version(oldest), name
