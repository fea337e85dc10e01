"""Study files in TOML; docs/studies.md lists the keys."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dosc_env.envs.tracks import TRACKS
from dosc_env.model import checks, spelling
from dosc_env.model.channel import laid_over
from dosc_env.model.scenario import OVERRIDES, Scenario
from dosc_env.model.seeds import checked_seeds
from dosc_env.readers.decoding import plain_name
from dosc_env.scenarios import BUILT_IN, built_in_name, load_scenario
from dosc_env.scenarios.files.sections import Section, beside
from dosc_env.study.entrants import SHIPPED, Entrant
from dosc_env.study.process_state import restored
from dosc_env.study.settings import dotted, overlaid
from dosc_env.study.sweeps import Swept, given_names, grid, with_swept
from dosc_env.study.tracks import FULL, checked_tracks
from dosc_env.study.tuning import MOST_TRIALS

FORMAT_VERSION = 7
_LIMITS = {"max_action", "action_limits"}


def _overrides(section: Section) -> dict[str, object]:
    found = {name: section.get(name) for name in OVERRIDES if name in section}
    if isinstance(found.get("topology"), str):
        found["topology"] = plain_name(found["topology"])
    return found


def _text(section: Section, key: str) -> str:
    with section.at(key):
        checks.instance(key, section.require(key), str, '"a name"')
    return str(section.get(key))


def _merged(*layers: Mapping[str, object]) -> dict[str, object]:
    """The later over the earlier. The two ways to give limits replace each other."""
    found: dict[str, object] = {}
    for layer in layers:
        given = {name: value for name, value in layer.items() if value is not None}
        if _LIMITS & given.keys():
            found = {name: value for name, value in found.items() if name not in _LIMITS}
        if "channel" in given:
            given["channel"] = laid_over(found.get("channel"), given["channel"])
        found |= given
    return found


def _tracks(top: Section) -> tuple[str, ...]:
    given, spelled = top.get("information", FULL), {plain_name(name): name for name in TRACKS}
    names = given if isinstance(given, list) else [given]
    with top.at("information"):
        return checked_tracks(
            spelled.get(plain_name(name), name) if isinstance(name, str) else name for name in names
        )


def _scenarios(
    section: Section, shared: Mapping[str, object], forced: Mapping[str, object]
) -> Iterator[tuple[Swept, Scenario]]:
    """One entry's scenario, or one for each combination of its sweep."""
    section.allow(("scenario", "name", "sweep", "train_on", "perturbed", *OVERRIDES))
    given, own = _text(section, "scenario"), _overrides(section)
    label = _text(section, "name") if "name" in section else None
    with section.at():
        source = built_in_name(given) or built_in_name(plain_name(given))
        if source is None and not Path(given).suffix:
            raise spelling.unknown("scenario", given, [*BUILT_IN, "or a .toml file"])
        for values in grid(section.get("sweep"), given_names(_merged(own, forced))):
            overrides = _merged(shared, own, with_swept({}, values), forced)
            scenario = load_scenario(source or beside(section.path, given), **overrides)
            if "perturbed" in section:
                errors = section.get("perturbed")
                checks.instance("perturbed", errors, Mapping, "{ inputs = -0.2 }")
                spelling.keywords("key of perturbed", scenario.perturbed, errors)
                scenario = scenario.perturbed(**errors)
            yield Swept(scenario.name if label is None else label, values), scenario


def _entrant(section: Section, training_seeds: int) -> Entrant:
    if "settings" in section:
        raise section.error("settings is an option: write options = { settings = { … } }.")
    section.allow(("controller", "name", "options", "training_seeds", "sweep"))
    given = _text(section, "controller").strip()
    given = next((name for name in SHIPPED if plain_name(name) == plain_name(given)), given)
    with section.at():
        entrant = Entrant(
            given,
            section.get("options", {}),
            section.get("name", ""),
            section.path.parent,
            section.get("training_seeds", training_seeds),
            section.get("sweep"),
        )
        first = overlaid(entrant.options, grid(entrant.sweep, dotted(entrant.options))[0])
        if given not in SHIPPED or first:
            with restored():
                replace(entrant, options=first).source()
    return entrant


def _count(top: Section, key: str, least: int, most: int) -> int:
    with top.at(key):
        return checks.integer(key, top.get(key, least), least, most)


def read_study(
    path: Path, overrides: Mapping[str, object]
) -> tuple[dict[str, Any], dict[str, Swept]]:
    """The arguments of `Study`, and its swept scenarios. The `overrides` go over the file's own."""
    top = Section.read(path, FORMAT_VERSION)
    keys = "format_version", "name", "seeds", "information", "scenarios", "controllers"
    top.allow((*keys, "training_seeds", "tune", "refit", "train_on", *OVERRIDES))
    with top.at("refit"):
        refit = checks.flag("refit", top.get("refit", True))
    tracks = _tracks(top)
    with top.at("seeds"):
        seeds = checked_seeds(top.get("seeds", 5))
    scenarios: dict[str, Scenario] = {}
    swept: dict[str, Swept] = {}
    train_on: dict[str, str] = {}
    for section in top.sections("scenarios", shorthand="scenario"):
        for entry, scenario in list(_scenarios(section, _overrides(top), overrides)):
            if scenarios.setdefault(entry.name, scenario) is not scenario:
                twice = f"the scenario {entry.name!r} appears twice: give each its own name."
                raise section.error(twice)
            swept |= {entry.name: entry} if entry.values else {}
            if holder := next((each for each in (section, top) if "train_on" in each), None):
                train_on[entry.name] = _text(holder, "train_on")
    count = _count(top, "training_seeds", 1, 1000)
    entries = top.sections("controllers", shorthand="controller")
    return {
        "scenarios": scenarios,
        "controllers": [_entrant(section, count) for section in entries],
        "seeds": seeds,
        "name": _text(top, "name") if "name" in top else path.stem,
        "information": tracks,
        "tune": _count(top, "tune", 0, MOST_TRIALS),
        "refit": refit,
        "train_on": train_on,
    }, swept
