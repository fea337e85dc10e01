"""What a study is: scenarios × tracks × controllers × seeds."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dosc_env.errors import InputError
from dosc_env.model import checks, spelling
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import checked_seeds
from dosc_env.scenarios import ScenarioLike, load_scenario
from dosc_env.scoring.controller import Controller
from dosc_env.study.entrants import ControllerLike, Entrant
from dosc_env.study.networks import impaired, is_ideal
from dosc_env.study.records import Record
from dosc_env.study.settings import dotted, overlaid
from dosc_env.study.study_file import read_study
from dosc_env.study.sweeps import Swept, given_names, grid, with_swept
from dosc_env.study.tracks import FULL, checked_tracks
from dosc_env.study.tuning import MOST_TRIALS

SUITES = (
    "all",
    "first",
    "standard",
    "recordings",
    "tracks",
    "networks",
    "transfer",
    "no-links",
    "step-zero",
    "teams",
    "teams-no-links",
)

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


def _cases(
    scenarios: Scenarios, overrides: Mapping[str, object], sweep: object
) -> Iterator[tuple[Swept, Scenario]]:
    labelled: list[tuple[object, ScenarioLike]] = [(None, given) for given in _listed(scenarios)]
    if isinstance(scenarios, Mapping):
        labelled = list(scenarios.items())
    combinations = grid(sweep, given_names(overrides))
    for (label, source), values in itertools.product(labelled, combinations):
        case = load_scenario(source, **with_swept(overrides, values))
        yield Swept(case.name if label is None else str(label), values), case


def _entrants(controllers: Controllers) -> Iterator[tuple[Swept, Entrant]]:
    if isinstance(controllers, Mapping):
        given = [replace(_entrant(c), name=str(label)) for label, c in controllers.items()]
    else:
        given = [_entrant(c) for c in _listed(controllers)]
    for entrant in given:
        for values in grid(entrant.sweep, dotted(entrant.options)):
            entry, options = Swept(entrant.name, values), overlaid(entrant.options, values)
            yield entry, replace(entrant, options=options, name=entry.name, sweep=None)


def _swept(entries: Iterable[tuple[Swept, object]]) -> dict[str, Swept]:
    return {entry.name: entry for entry, _ in entries if entry.values}


def _sources(train_on: object, names: list[str]) -> dict[str, str]:
    """By name, each scenario that takes its settings and policies from another, and that one."""
    given: Any = dict.fromkeys(names, train_on) if isinstance(train_on, str) else train_on or {}
    if not isinstance(given, Mapping):
        raise InputError(
            "train_on takes the name of one of the scenarios, or a dictionary of names."
        )
    for name in (*given, *given.values()):
        spelling.one_of("scenario in train_on", name, names)
    found = {name: source for name, source in given.items() if name != source}
    for source in found.keys() & found.values():
        raise InputError(
            f"Others train on {source!r}, so it cannot train on {found[source]!r}: name that one "
            "for them too."
        )
    return found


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
        tune: How many trials each controller gets over its `search_space`, on the training
            episodes of each scenario and track.
        sweep: A list of values for each of some overrides. Each scenario then has an entry for
            each combination, named as in "hvac n_agents=16". "channel.delay" sweeps one setting.
        refit: Whether controllers are tuned and trained again for each network. Otherwise they
            keep what they have on the study's scenario with the ideal one.
        train_on: The name of the one of its scenarios on which controllers are tuned and trained
            for all the others; or such a name for each of some scenarios, in a dictionary.
        **overrides: Those of `Scenario.replace`, such as `private`, for every scenario.
    """

    scenarios: dict[str, Scenario]
    controllers: tuple[Entrant, ...]
    seeds: tuple[int, ...]
    name: str
    information: tuple[str, ...]
    tune: int
    refit: bool
    train_on: dict[str, str]
    _swept_scenarios: dict[str, Swept]
    _swept_controllers: dict[str, Swept]

    def __init__(
        self,
        scenarios: Scenarios,
        controllers: Controllers,
        seeds: int | Iterable[int] = 5,
        name: str = "study",
        information: str | Iterable[str] = FULL,
        training_seeds: int = 1,
        *,
        tune: int = 0,
        sweep: Mapping[str, object] | None = None,
        refit: bool = True,
        train_on: str | Mapping[str, str] | None = None,
        **overrides: object,
    ) -> None:
        checks.instance("name", name, str, '"my study"')
        cases, entries = list(_cases(scenarios, overrides, sweep)), list(_entrants(controllers))
        entrants = [entrant for _, entrant in entries]
        count = checks.integer("training_seeds", training_seeds, high=1000)
        if count > 1:
            entrants = [replace(e, training_seeds=e.training_seeds or count) for e in entrants]
        _distinct("scenario", [entry.name for entry, _ in cases])
        _distinct("controller", [entrant.name for entrant in entrants])
        vars(self).update(
            scenarios={entry.name: case for entry, case in cases},
            controllers=tuple(entrants),
            seeds=checked_seeds(seeds),
            name=name,
            information=checked_tracks(information),
            tune=checks.integer("tune", tune, 0, MOST_TRIALS),
            refit=checks.flag("refit", refit),
            train_on=_sources(train_on, [entry.name for entry, _ in cases]),
            _swept_scenarios=_swept(cases),
            _swept_controllers=_swept(entries),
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
            source: A TOML file, or the name of a shipped suite, such as "all".
            information: A track or a list of them, in place of the file's.
            **overrides: Those of `Scenario.replace`, for every scenario and over the file's.
        """
        path = Path(__file__).with_name(f"{source}.toml") if source in SUITES else Path(source)
        arguments, swept = read_study(path, overrides)
        if information is not None:
            arguments["information"] = information
        study = cls(**arguments)
        vars(study).update(_swept_scenarios=swept)
        return study


def sweeps_of(study: Study) -> dict[str, dict[str, Swept]]:
    """Its "scenarios" and its "controllers" that are entries of a sweep, by name."""
    return {kind: vars(study)[f"_swept_{kind}"] for kind in ("scenarios", "controllers")}


def remarks_of(study: Study) -> dict[str, Record]:
    """By scenario, what the manifest adds to its outline: "swept", "impaired" or "train_on"."""
    found: dict[str, Record] = {name: {} for name in study.scenarios}
    for name, swept in sweeps_of(study)["scenarios"].items():
        found[name]["swept"] = swept._asdict()
    for name, source in study.train_on.items():
        found[name]["train_on"] = source
    own = {name: case for name, case in study.scenarios.items() if name not in study.train_on}
    worse = impaired(own)
    for name, record in worse.items():
        found[name]["impaired"] = record | {"refit": study.refit}
    paired = {*worse, *(record["ideal"] for record in worse.values())}
    for name, scenario in own.items():
        if not (study.refit or name in paired or is_ideal(scenario)):
            raise InputError(
                f"With refit = false, controllers are tuned and trained on the ideal network, but "
                f"the study lacks {name} on that one: add it, or leave refit out."
            )
    return found


def changed(study: Study, controllers: Iterable[Entrant], **arguments: Any) -> Study:
    """`study` with other controllers, seeds or budget. What was swept is still known to be."""
    names = "seeds", "name", "information", "tune", "refit", "train_on"
    kept = {name: getattr(study, name) for name in names}
    other = Study(study.scenarios, controllers, **kept | arguments)
    vars(other).update({f"_swept_{kind}": swept for kind, swept in sweeps_of(study).items()})
    return other
