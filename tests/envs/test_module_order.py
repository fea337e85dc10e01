"""The modules of `envs` import each other in one direction."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import dosc_env

FOLDER = Path(dosc_env.__file__).parent / "envs"


def named_in(source):
    """Dotted names that are imported, or given as text, which import-linter does not follow."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def order(sources):
    """The modules, each after those that it names. A circle raises."""
    graph = {
        module: {n.split(".")[2] for n in named_in(source) if n.startswith("dosc_env.envs.")}
        for module, source in sources.items()
    }
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_there_is_no_circle_not_even_through_importlib():
    sources = {path.stem: path.read_text("utf-8") for path in FOLDER.glob("*.py")}
    found = order(sources)
    assert found.index("parallel") < found.index("aec")
    sources["parallel"] += '\nimportlib.import_module("dosc_env.envs.aec")'
    with pytest.raises(graphlib.CycleError):
        order(sources)


@pytest.mark.parametrize("module", ["aec", "parallel"])
def test_the_aec_face_is_where_each_release_had_it(module):
    assert vars(importlib.import_module(f"dosc_env.envs.{module}"))["DoscAECEnv"] is type(
        dosc_env.env(horizon=1)
    )
