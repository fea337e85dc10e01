"""Which rows of a scenario's recordings are scored, and which are left to train on."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from dosc_env.model.disturbances import Disturbance, Private, Replay
from dosc_env.model.held_out import HeldOut
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import stackable

Kind = TypeVar("Kind", bound=Disturbance)


@stackable
class TrainingRows(Replay):
    """A recording of which every row is for training."""

    def playable_rows(self, horizon: int) -> int:
        return len(self.w)


def _changed(part: Any, change: Callable[[Any], Disturbance], kind: type = Replay) -> Any:
    """`part` with `change` applied to each `kind` inside it; itself if that changes none."""
    if isinstance(part, kind):
        return change(part)
    if isinstance(part, tuple | list):
        items = [_changed(item, change, kind) for item in part]
        return part if all(new is old for new, old in zip(items, part, strict=True)) else items
    if isinstance(part, Disturbance) and dataclasses.is_dataclass(part):
        old = {f.name: getattr(part, f.name) for f in dataclasses.fields(part) if f.init}
        new = {name: _changed(value, change, kind) for name, value in old.items()}
        if any(new[name] is not old[name] for name in old):
            return dataclasses.replace(part, **new)
    return part


def _found(within: object, kind: type[Kind]) -> list[Kind]:
    found = []

    def collect(part: Kind) -> Kind:
        found.append(part)
        return part

    _changed(within, collect, kind)
    return found


def _scored_recordings(scenario: Scenario) -> list[Replay]:
    return [r for r in _found(scenario.disturbance, Replay) if not isinstance(r, TrainingRows)]


def _spare_rows(recording: Replay, horizon: int) -> int:
    return len(recording.w) - recording.playable_rows(horizon)


def for_training(scenario: Scenario) -> Scenario:
    """The scenario over the rows of its recordings that no seed scores; itself if it has none.

    The horizon shrinks to those rows if they are fewer. A recording with no row to spare is kept
    whole, which `training_caveat` reports. Applying this twice changes nothing more. On
    `hvac`, `platoon` and `district`, every seed then plays the data that are kept for training.

    Args:
        scenario: At the horizon that will be scored.
    """
    switched = _changed(scenario.disturbance, HeldOut.for_training, HeldOut)
    if switched is not scenario.disturbance:
        scenario = dataclasses.replace(scenario, disturbance=switched)
    horizon, recordings = scenario.horizon, _scored_recordings(scenario)
    if not recordings:
        return scenario

    def held_out(recording: Replay) -> Replay:
        if isinstance(recording, TrainingRows):
            return recording
        first = recording.playable_rows(horizon) if _spare_rows(recording, horizon) else 0
        return TrainingRows(recording.w[first:], windows=True)

    return dataclasses.replace(
        scenario,
        disturbance=_changed(scenario.disturbance, held_out),
        horizon=min(horizon, *(_spare_rows(r, horizon) or horizon for r in recordings)),
        max_state=scenario.state_limit,  # by default it would follow these rows' own bound
    )


def training_caveat(scenario: Scenario) -> str:
    """What a reader must know about a controller trained on `for_training`, or nothing.

    Args:
        scenario: The one that will be scored.
    """
    horizon = scenario.horizon
    spare = min((_spare_rows(r, horizon) for r in _scored_recordings(scenario)), default=horizon)
    if spare >= horizon:
        return ""
    if spare:
        return (
            "The recording is too short to hold out a whole episode: training had only "
            f"{spare:,} held-out row{'s' * (spare > 1)}, for a horizon of {horizon:,}."
        )
    return (
        "The recording is too short to hold out any rows, so training met the scored rows and "
        "this score flatters it. Give a longer recording or a shorter horizon."
    )


def overlap_caveat(scenario: Scenario, seeds: Sequence[int]) -> str:
    """What a reader must know if these seeds share recorded rows, or nothing."""
    horizon, apart = scenario.horizon, _found(scenario.disturbance, Private)
    for recording in _scored_recordings(scenario):
        dealt = not recording.private and recording in _found(apart, Replay)
        n = scenario.n_agents if dealt else 1  # windows for each seed
        starts = sorted(recording.first_row(horizon, s * n + j) for s in seeds for j in range(n))
        played = horizon * len(starts)
        distinct = horizon + int(np.minimum(np.diff(starts), horizon).sum())
        if distinct < played and not recording.windows:
            return (
                "Every seed replays the same recorded rows, so the intervals say nothing of other "
                "rows. Replay(w, windows=True) gives each seed its own."
            )
        if distinct < played:
            return (
                f"The seeds' windows overlap: their {played:,} rounds hold {distinct:,} different "
                "rows, so the intervals are too narrow. Use a longer recording, a shorter "
                "horizon or fewer seeds."
            )
    return ""
