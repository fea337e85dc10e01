"""The usual step of a clock, and which rows fail to keep it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers.options import Options
from dosc_env.readers.reading import counted
from dosc_env.readers.stamps import DAY, Timeline

JITTER = 0.3  # a step within this share of the usual one counts as one round
_ONE_STEP = (1 + JITTER) / (1 - JITTER)  # the longest such step over the shortest
_ROUNDING = 0.05  # steps this close differ only by the digits that were written
INSTANT = 0.01  # rows within this share of a step are at one moment, as the two sides of an event


@dataclass(frozen=True)
class Clock:
    """When each row was recorded: its `lines` and `cells` in the file, and their reading."""

    lines: Array
    cells: Sequence[str]
    timeline: Timeline
    series: str | None = None  # advice, if a column seems to tell several series apart


def _without_events(steps: Array) -> Array:
    """The steps but the tiny ones, alone or in twos, that a simulator takes across an event."""
    around = np.pad(steps, 2, mode="reflect")
    before = np.maximum(around[:-4], around[1:-3])
    after = np.maximum(around[3:-1], around[4:])
    longer = np.extract(steps >= INSTANT * np.minimum(before, after), steps)
    # In a few rows around one long gap, it is the short steps that are the usual ones.
    return longer if len(longer) > 1 else steps


def _single_steps(times: Array) -> Array:
    """The sorted steps that span one round: the commonest size, or the shortest of several."""
    if not (steps := np.diff(np.unique(times))).size:
        return np.ones(1)
    steps = np.sort(_without_events(steps))
    starts = np.searchsorted(steps, steps * (1 - JITTER))
    ends = np.searchsorted(steps, steps * (1 + JITTER), side="right")
    commonest = steps[np.argmax(ends - starts)]
    return np.extract((steps > commonest / _ONE_STEP) & (steps < commonest * _ONE_STEP), steps)


def usual_step(times: Array) -> float:
    """The length of a round: what most single steps agree on, or else their mean."""
    single = _single_steps(times)
    middle = single[(len(single) - 1) // 2]
    exact = single[np.abs(single - middle) <= _ROUNDING * middle]
    return float((exact if 3 * len(exact) > 2 * len(single) else single).mean())


def out_of_step(times: Array) -> Array:
    """For each row but the first, whether it fails to follow the one before by one step."""
    mean = float(_single_steps(times).mean())
    return np.abs(np.diff(times) - mean) > JITTER * mean


def _faults(timeline: Timeline) -> tuple[int, int]:
    """The faults that sorting leaves, and those of the rows as they stand or reversed."""
    times = timeline.times
    as_written = min(out_of_step(times).sum(), out_of_step(times[::-1]).sum())
    return int(out_of_step(np.sort(times)).sum()), int(as_written)


def likeliest(source: str, readings: Sequence[Timeline], options: Options) -> Timeline:
    """The most regular reading. Rows are never moved on a guess at day and month."""
    if len(readings) == 1 or len(readings[0].times) < 2:
        return readings[0]
    best = min(readings, key=_faults)
    rivals = [other for other in readings if {other.order, best.order} == {"dmy", "mdy"}]
    for rival in rivals if options.moves_rows else ():
        ours, theirs = ((t - t.min()) / usual_step(t) for t in (best.times, rival.times))
        same_order = np.array_equal(ours.argsort(kind="stable"), theirs.argsort(kind="stable"))
        left, rivals_left = _faults(best)[0], _faults(rival)[0]
        if left < rivals_left and (same_order or not left):
            continue
        if not (np.allclose(ours, theirs) if "resample" in options.timestamps else same_order):
            raise InputError(
                f"{source}: the dates could have the day or the month first. "
                "Set day_first = true or day_first = false."
            )
    return best


def duration(length: float, unit: str) -> str:
    if unit == "month":
        return counted(round(length), "month")
    for size, name in ((DAY, "d"), (3600, "h"), (60, "min")) if unit == "s" else ():
        if length >= size:
            return f"{length / size:.4g} {name}"
    return f"{length:.4g} {unit}".strip()
