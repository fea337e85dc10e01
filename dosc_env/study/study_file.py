"""Study files in TOML; docs/studies.md lists the keys."""

from collections.abc import Mapping
from pathlib import Path

from dosc_env.envs.tracks import TRACKS
from dosc_env.model import checks, spelling
from dosc_env.model.scenario import OVERRIDES, Scenario
from dosc_env.model.seeds import checked_seeds
from dosc_env.readers.decoding import plain_name
from dosc_env.scenarios import BUILT_IN, built_in_name, load_scenario
from dosc_env.scenarios.files.sections import Section, beside
from dosc_env.study.entrants import SHIPPED, Entrant
from dosc_env.study.process_state import restored
from dosc_env.study.tracks import FULL, checked_tracks

FORMAT_VERSION = 3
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
        found |= given
    return found


def _tracks(top: Section) -> tuple[str, ...]:
    given, spelled = top.get("information", FULL), {plain_name(name): name for name in TRACKS}
    names = given if isinstance(given, list) else [given]
    with top.at("information"):
        return checked_tracks(
            spelled.get(plain_name(name), name) if isinstance(name, str) else name for name in names
        )


def _scenario(
    section: Section, shared: Mapping[str, object], forced: Mapping[str, object]
) -> tuple[str, Scenario]:
    section.allow(("scenario", "name", *OVERRIDES))
    given = _text(section, "scenario")
    with section.at():
        source = built_in_name(given) or built_in_name(plain_name(given))
        if source is None and not Path(given).suffix:
            raise spelling.unknown("scenario", given, [*BUILT_IN, "or a .toml file"])
        overrides = _merged(shared, _overrides(section), forced)
        scenario = load_scenario(source or beside(section.path, given), **overrides)
    return _text(section, "name") if "name" in section else scenario.name, scenario


def _entrant(section: Section, training_seeds: int) -> Entrant:
    section.allow(("controller", "name", "options", "training_seeds"))
    given = _text(section, "controller").strip()
    given = next((name for name in SHIPPED if plain_name(name) == plain_name(given)), given)
    with section.at():
        entrant = Entrant(
            given,
            section.get("options", {}),
            section.get("name", ""),
            section.path.parent,
            section.get("training_seeds", training_seeds),
        )
        if given not in SHIPPED or entrant.options:
            with restored():
                entrant.source()
    return entrant


def read_study(
    path: Path, overrides: Mapping[str, object]
) -> tuple[dict[str, Scenario], list[Entrant], tuple[int, ...], str, tuple[str, ...]]:
    """The arguments of `Study`. The `overrides` go over the file's own."""
    top = Section.read(path, FORMAT_VERSION)
    keys = "format_version", "name", "seeds", "information", "scenarios", "controllers"
    top.allow((*keys, "training_seeds", *OVERRIDES))
    tracks = _tracks(top)
    with top.at("seeds"):
        seeds = checked_seeds(top.get("seeds", 5))
    scenarios: dict[str, Scenario] = {}
    for section in top.sections("scenarios", shorthand="scenario"):
        name, scenario = _scenario(section, _overrides(top), overrides)
        if scenarios.setdefault(name, scenario) is not scenario:
            raise section.error(f"the scenario {name!r} appears twice: give each its own name.")
    with top.at("training_seeds"):
        count = checks.integer("training_seeds", top.get("training_seeds", 1), high=1000)
    entrants = [_entrant(s, count) for s in top.sections("controllers", shorthand="controller")]
    return scenarios, entrants, seeds, _text(top, "name") if "name" in top else path.stem, tracks
