"""The tracks of a study, and how a controller is put on one."""

from collections.abc import Iterable
from typing import Any

from dosc_env.envs.tracks import TRACKS
from dosc_env.errors import InputError
from dosc_env.model import spelling
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.controller import Controller

FULL = "full"
_WHOLE_SCENARIO = (
    "Its training was handed the whole scenario, with the true plant, so only its own code keeps "
    "it to what a controller is told. Our baselines use it as a simulator alone."
)
_NOT_TOLD = (
    "Its train() takes no `information`, so it was not told the track. It was handed the whole "
    "scenario, with the true plant, and may use what the track withholds."
)


def checked_tracks(information: str | Iterable[str]) -> tuple[str, ...]:
    """One track or several, each once and in the order of `TRACKS`."""
    several = isinstance(information, Iterable) and not isinstance(information, str)
    given = list(information) if several else [information]
    named = {spelling.one_of("information", name, TRACKS) for name in given}
    if not named:
        raise InputError(f"information needs at least one track of {', '.join(TRACKS)}.")
    return tuple(name for name in TRACKS if name in named)


def options_on(controller: Controller, information: str) -> dict[str, Any]:
    """The options of its environment on that track."""
    if "information" in controller.env_options:
        raise InputError("A controller cannot choose its track: give information= to the study.")
    return {**controller.env_options, "information": information}


def training_caveat(scenario: Scenario, information: str, told: bool) -> str:
    """What a reader must know if `train` can read more than a controller is given."""
    if information == FULL:
        return "" if scenario.plant is None else _WHOLE_SCENARIO
    return _WHOLE_SCENARIO if told else _NOT_TOLD
