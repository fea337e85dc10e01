"""Whether a recording's rows are one step apart, and what to do if they are not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.readers.options import Options
from dosc_env.readers.reading import Reading, counted, warn
from dosc_env.readers.stamps import DAY, Timeline

JITTER = 0.3  # a step within this share of the usual one counts as one round
_ONE_STEP = (1 + JITTER) / (1 - JITTER)  # the longest such step over the shortest
_ROUNDING = 0.05  # steps this close differ only by the digits that were written


@dataclass(frozen=True)
class Clock:
    """When each row was recorded: its `lines` and `cells` in the file, and their reading."""

    lines: Sequence[int]
    cells: Sequence[str]
    timeline: Timeline


def _single_steps(times: Array) -> Array:
    """The sorted steps that span one round: the commonest size, or the shortest of several."""
    steps = np.sort(np.diff(np.unique(times)))
    if not steps.size:
        return np.ones(1)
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


def _duration(length: float, unit: str) -> str:
    if unit == "month":
        return counted(round(length), "month")
    for size, name in ((DAY, "d"), (3600, "h"), (60, "min")) if unit == "s" else ():
        if length >= size:
            return f"{length / size:.4g} {name}"
    return f"{length:.4g} {unit}".strip()


def _complaint(clock: Clock, order: Array, options: Options) -> str | None:
    """What is wrong with the rows in this `order`: the first fault, and the options for it."""
    times, unit = clock.timeline.times[order], clock.timeline.unit
    if len(times) < 2 or not (faults := out_of_step(times)).any():
        return None
    steps, usual = np.diff(times), usual_step(times)
    at = np.argmax(steps < 0 if (steps < 0).any() else faults)
    this, last = clock.cells[order[at + 1]], clock.cells[order[at]]
    cure = 'timestamps = "resample" for a row every ' + _duration(usual, unit)
    if steps[at] < 0:
        disorder = "run newest first" if (steps <= 0).all() else "are out of order"
        fault = f"{this!r} is earlier than {last!r} above it: the rows {disorder}"
        cure = f'timestamps = "sort" to sort them, {cure}'
    elif steps[at] == 0:
        fault = f"{this!r} repeats the time of line {clock.lines[order[at]]}"
    else:
        fault = (
            f"{this!r} comes {_duration(steps[at], unit)} after {last!r}, "
            f"but the usual step is {_duration(usual, unit)}"
        )
    if clock.timeline.order and not options.timezone and abs(steps[at] - usual) == 3600:
        cure += ', a timezone such as "Europe/Berlin" if this is summer time'
    accept = '["sort", "accept"]' if options.moves_rows else '"accept"'
    return (
        f"line {clock.lines[order[at + 1]]}: {fault} ({counted(faults.sum(), 'row')} out of step). "
        f"Set {cure}, or timestamps = {accept} to take each row as the next round."
    )


def _resample(reading: Reading, timeline: Timeline) -> None:
    """Average the rows that share a time, then interpolate at the usual step."""
    times, slot, shared = np.unique(timeline.times, return_inverse=True, return_counts=True)
    times, step = times - times[0], usual_step(times)
    rounds = int(times[-1] / step + JITTER) + 1
    if rounds > budgets.MAX_HORIZON:
        raise InputError(
            f"{reading.source} would have {rounds:,} rows once resampled: correct its timestamps."
        )
    budgets.within_budget(reading.source, rounds, reading.table.shape[1])
    grid = step * np.arange(rounds)
    reading.values = np.column_stack(
        [np.interp(grid, times, np.bincount(slot, column) / shared) for column in reading.table.T]
    )
    every = _duration(step, timeline.unit)
    reading.notes.append(f"resampled {counted(len(slot), 'row')} to {rounds:,}, one every {every}")


def put_in_step(reading: Reading, clock: Clock, options: Options) -> None:
    """Sort or resample the rows if asked to, and warn of what is then still out of step."""
    if "resample" in options.timestamps:
        _resample(reading, clock.timeline)
        return
    order = np.arange(len(clock.lines))
    if "sort" in options.timestamps:
        in_time = np.argsort(clock.timeline.times, kind="stable")
        reading.notes.append(f"sorted by time: {counted((in_time != order).sum(), 'row')} moved")
        reading.values, order = reading.values[in_time], in_time
    if not (complaint := _complaint(clock, order, options)):
        step = _duration(usual_step(clock.timeline.times), clock.timeline.unit)
        reading.notes.append(f"the clock is regular, with a step of {step}")
        return
    reading.notes.append("the clock is out of step, and each row is taken as the next round")
    if "accept" not in options.timestamps:
        warn(f"{reading.source}, {complaint}")
