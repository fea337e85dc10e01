"""The built-in scenarios, and the one function that turns a name or a file into a `Scenario`."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import spelling
from dosc_env.model.scenario import Scenario
from dosc_env.scenarios import (
    adversary,
    convoy,
    district,
    feeder,
    hvac,
    platoon,
    satellites,
    sensors,
    slow,
    synthetic,
)

ScenarioLike = Scenario | str | os.PathLike[str]
"""A `Scenario`, a built-in's name or the path of a TOML file."""

BUILT_IN: dict[str, Callable[[], Scenario]] = {
    "synthetic": synthetic.build,
    "slow": slow.build,
    "hvac": hvac.build,
    "sensors": sensors.build,
    "satellites": satellites.build,
    "adversary": adversary.build,
    "platoon": platoon.build,
    "district": district.build,
    "feeder": feeder.build,
    "convoy": convoy.build,
}


def registry_id(name: str) -> str:
    """The id of a built-in with Gymnasium and PettingZoo."""
    return f"dosc/{name.capitalize()}-v0"


def built_in_name(source: ScenarioLike) -> str | None:
    """The built-in that `source` spells as "hvac", "hvac-v0" or "dosc/Hvac-v0", if any."""
    return next((n for n in BUILT_IN if source in (n, f"{n}-v0", registry_id(n))), None)


@cache
def _built(name: str) -> Scenario:
    return BUILT_IN[name]()


def is_built_in(scenario: Scenario) -> bool:
    """Whether this is a built-in, at any size or horizon, and not a user's that has its name.

    Args:
        scenario: Any scenario.
    """
    if scenario.name not in BUILT_IN:
        return False
    ours = _built(scenario.name)
    same_plant = np.array_equal(scenario.system.A, ours.system.A)
    return same_plant and getattr(scenario.cost, "make", None) is getattr(ours.cost, "make", 0)


def load_scenario(source: ScenarioLike, **overrides: object) -> Scenario:
    """The scenario that a name or a file stands for.

    Args:
        source: A built-in's name, a TOML path or a `Scenario`.
        **overrides: As for `Scenario.replace`.
    """
    return load_with_summaries(source, overrides)[0]


def load_with_summaries(
    source: ScenarioLike, overrides: dict[str, object]
) -> tuple[Scenario, list[str]]:
    """The scenario, and what was read from each of its files. The scenario keeps no trace of it."""
    if isinstance(source, Scenario):
        return source.replace(**overrides), []
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a name, a TOML path or a Scenario, not {source!r:.60}.")
    if name := built_in_name(source):
        return _built(name).replace(**overrides), []
    if Path(source).suffix or os.path.isfile(source):
        from dosc_env.scenarios.files.scenario_file import read_scenario

        return read_scenario(Path(source), overrides)
    raise spelling.unknown("scenario", os.fspath(source), [*BUILT_IN, "or a .toml file"])
