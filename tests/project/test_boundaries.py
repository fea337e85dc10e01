"""What the layers in pyproject.toml cannot say: which names cross, and what an import loads."""

import ast
import importlib
import inspect
import re

import pytest
from helpers import ROOT, python

import agents
import dosc_env


def imported_names(package):
    for path in sorted((ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((node.module, alias.name) for alias in node.names)


@pytest.mark.parametrize("package", ["dosc_env", "agents"])
def test_no_private_name_is_imported(package):
    names = [name for _, name in imported_names(package)]
    assert names and [name for name in names if name[0] == "_" and name[:2] != "__"] == []


def test_agents_imports_only_public_names():
    ours = [pair for pair in imported_names("agents") if pair[0].startswith("dosc_env")]
    assert ours and [p for p in ours if p[1] not in importlib.import_module(p[0]).__all__] == []


@pytest.mark.parametrize("module", [dosc_env, agents, dosc_env.toolkit], ids=lambda m: m.__name__)
def test_every_offered_name_is_there(module):
    assert set(module.__all__) <= set(dir(module))
    for name in module.__all__:
        found = getattr(module, name)
        assert name in ("Array", "ScenarioLike") or found.__name__.endswith(name)
    assert callable(dosc_env.rollout) and not hasattr(module, "roll_out")


@pytest.mark.parametrize(
    "name", [name for name in dosc_env.__all__ if inspect.ismodule(getattr(dosc_env, name))]
)
def test_every_offered_module_can_be_imported_and_shows_type_checkers_its_names(name):
    module = importlib.import_module(f"dosc_env.{name}")
    assert module is getattr(dosc_env, name)
    path = ROOT / "dosc_env" / name
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")
    assert ast.literal_eval(re.search(r"__all__ = (\[[^]]*])", source)[1]) == module.__all__


def test_a_module_that_loads_late_can_be_imported_first():
    code = "from dosc_env.hindsight import best_linear; import dosc_env.hindsight as h; "
    assert "dosc_env.scoring.hindsight" in loaded_by(code + "assert h.best_linear is best_linear")


def loaded_by(code):
    return set(python("-c", f"import sys; {code}; print(*sys.modules)").split())


def test_an_environment_loads_only_what_it_needs():
    above = {f"dosc_env.{name}" for name in ("scoring", "theory", "study", "readers")}
    unused = above | {"networkx", "rich", "joblib", "scipy.optimize", "scipy.signal", "agents"}
    assert not (unused | {"scipy.linalg", "scipy.sparse"}) & loaded_by("import dosc_env")
    assert not unused & loaded_by("import dosc_env; dosc_env.parallel_env('hvac').reset()")


def test_importing_loads_nothing_heavy():
    heavy = {"torch", "matplotlib", "cvxpy", "ray", "stable_baselines3"}
    assert not heavy & loaded_by("import agents, dosc_env.cli; from dosc_env import *")
    assert "agents" not in loaded_by("import dosc_env.cli")
