"""What a study is: scenarios × tracks × controllers × seeds."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import checked_seeds
from dosc_env.scenarios import ScenarioLike, load_scenario
from dosc_env.scoring.controller import Controller
from dosc_env.study.entrants import ControllerLike, Entrant
from dosc_env.study.study_file import read_study
from dosc_env.study.tracks import FULL, checked_tracks

SUITES = ("standard", "recordings", "tracks")

Scenarios = ScenarioLike | Iterable[ScenarioLike] | Mapping[str, ScenarioLike]
_Entry = ControllerLike | Entrant
Controllers = _Entry | Iterable[_Entry] | Mapping[str, _Entry]


def _listed(given: object) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str | os.PathLike | Controller):
        return list(given)
    return [given]


def _entrant(given: _Entry) -> Entrant:
    return given if isinstance(given, Entrant) else Entrant(given)


def _distinct(what: str, names: list[str]) -> None:
    if not names:
        raise InputError(f"A study needs at least one {what}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"The {what} {name!r} appears {count} times: give each its own name.")


@dataclass(frozen=True, eq=False, init=False)
class Study:
    """Every controller on every scenario and track, on the same episodes.

    Args:
        scenarios: A list of whatever `load_scenario` takes, or a dictionary of them by name.
        controllers: A list of short names, "module:Class" strings, policy files, classes,
            instances or `Entrant`s, or a dictionary of them by name.
        seeds: How many, from 0 up, or a list.
        name: The title of its report.
        information: A track, or a list of them. With one, a controller that declines it stops
            the study; with several, it is shown as declined there.
        training_seeds: How many times each learner is trained, unless its `Entrant` says. Each
            training plays every seed.
        **overrides: Those of `Scenario.replace`, such as `private`, for every scenario.
    """

    scenarios: dict[str, Scenario]
    controllers: tuple[Entrant, ...]
    seeds: tuple[int, ...]
    name: str
    information: tuple[str, ...]

    def __init__(
        self,
        scenarios: Scenarios,
        controllers: Controllers,
        seeds: int | Iterable[int] = 5,
        name: str = "study",
        information: str | Iterable[str] = FULL,
        training_seeds: int = 1,
        **overrides: object,
    ) -> None:
        checks.instance("name", name, str, '"my study"')
        if isinstance(scenarios, Mapping):
            cases = [
                (str(label), load_scenario(source, **overrides))
                for label, source in scenarios.items()
            ]
        else:
            loaded = (load_scenario(source, **overrides) for source in _listed(scenarios))
            cases = [(case.name, case) for case in loaded]
        if isinstance(controllers, Mapping):
            entrants = [replace(_entrant(c), name=str(label)) for label, c in controllers.items()]
        else:
            entrants = [_entrant(c) for c in _listed(controllers)]
        count = checks.integer("training_seeds", training_seeds, high=1000)
        if count > 1:
            entrants = [replace(e, training_seeds=e.training_seeds or count) for e in entrants]
        _distinct("scenario", [label for label, _ in cases])
        _distinct("controller", [entrant.name for entrant in entrants])
        vars(self).update(
            scenarios=dict(cases),
            controllers=tuple(entrants),
            seeds=checked_seeds(seeds),
            name=name,
            information=checked_tracks(information),
        )

    @classmethod
    def load(
        cls,
        source: str | os.PathLike[str],
        information: str | Iterable[str] | None = None,
        **overrides: object,
    ) -> "Study":
        """Read a study file.

        Args:
            source: A TOML file, or a shipped suite: "standard", "recordings" or "tracks".
            information: A track or a list of them, in place of the file's.
            **overrides: Those of `Scenario.replace`, for every scenario and over the file's.
        """
        path = Path(__file__).with_name(f"{source}.toml") if source in SUITES else Path(source)
        scenarios, entrants, seeds, name, tracks = read_study(path, overrides)
        return cls(scenarios, entrants, seeds, name, tracks if information is None else information)
