"""Puts a recording's rows in step as the user asks, and says what is then still in doubt.

Advice names "resample" only with what makes it safe for the file at hand.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.readers import resampling
from dosc_env.readers.options import Options
from dosc_env.readers.reading import Reading, counted, warn
from dosc_env.readers.steps import INSTANT, Clock, duration, out_of_step, usual_step

_HOUR = 3600
_REPEATS = (
    'repeats = "jump" if such rows are the values before and after an event, or "mean", "first" '
    'or "last" if they are readings of one quantity (of several series, pick one with where)'
)
_STRETCH = "first_line and last_line to pick one unbroken stretch"


@dataclass(frozen=True)
class _Rows:
    """A clock's rows in some `order`. Step `at` leads from the row `at` to the next."""

    clock: Clock
    order: Array

    @cached_property
    def times(self) -> Array:
        return np.asarray(self.clock.timeline.times[self.order])

    @cached_property
    def is_regular(self) -> bool:
        return not out_of_step(self.times).any()

    def spelled(self, length: float) -> str:
        return duration(length, self.clock.timeline.unit)

    def fault(self, at: int) -> str:
        """What is wrong with a step, with its line."""
        clock, steps, usual = self.clock, np.diff(self.times), usual_step(self.times)
        last, this = self.order[at : at + 2]
        start = f"line {clock.lines[this]}: {clock.cells[this]!r}"
        if steps[at] < 0:
            disorder = "run newest first" if (steps <= 0).all() else "are out of order"
            return f"{start} is earlier than {clock.cells[last]!r} above it: the rows {disorder}"
        if steps[at] < INSTANT * usual:
            return f"{start} repeats the time of line {clock.lines[last]}"
        return (
            f"{start} comes {self.spelled(steps[at])} after {clock.cells[last]!r}, "
            f"but the usual step is {self.spelled(usual)}"
        )

    def is_near_change(self, at: int, timezone: str | None) -> bool:
        """Whether a step lies where clocks may change."""
        local = self.clock.timeline.local
        return local is not None and local.is_near_change(self.order[at + 1], timezone)


def _doubts_of_skipped_hour(clock: Clock) -> Iterator[str]:
    local = clock.timeline.local
    for row in np.flatnonzero(local.phantom)[:1] if local else ():
        yield (
            f"line {clock.lines[row]}: {clock.cells[row]!r} does not exist in this timezone, whose "
            "clocks skip it. Remove the row, or timezone if the file's clock has no summer time."
        )


def _doubts_of_repeated_hour(clock: Clock) -> Iterator[str]:
    local = clock.timeline.local
    for row in np.flatnonzero(local.guessed)[:1] if local else ():
        yield (
            f"line {clock.lines[row]}: {clock.cells[row]!r} comes twice in this timezone, and the "
            "file does not show both passes in turn. The first row with each time is taken for "
            'summer time. Add "accept" to timestamps if that is right, or give the times offsets.'
        )


def _doubts_of_summer_time(rows: _Rows, clashes: Array, options: Options) -> Iterator[str]:
    """An hour too few or too many, in sorted `rows`, where clocks may have changed."""
    lacks_hour = np.isclose(np.diff(rows.times) - usual_step(rows.times), _HOUR)
    if options.timezone:
        suspects = clashes & (options.repeats is None)
        cure = (
            "Clocks change in this night. If the rows are in order, and stamped with the ends of "
            'their intervals, set timestamps = "accept" alone.'
        )
    else:
        suspects = clashes | lacks_hour
        cure = (
            'If this is summer time, set a timezone such as "Europe/Berlin"; if the clock has '
            'none, set timezone = "UTC".'
        )
    for at in np.flatnonzero(suspects).tolist():
        if rows.is_near_change(at, options.timezone):
            yield f"{rows.fault(at)}. {cure}"


def _doubts_of_resampling(rows: _Rows, clashes: Array, options: Options) -> Iterator[str]:
    """What resampling the sorted `rows` merges or makes up beyond what was asked for."""
    if clashes.any() and not options.repeats:
        yield (
            f"{rows.fault(int(clashes.argmax()))} with other values "
            f"({counted(clashes.sum(), 'row')} in all), and resampling blends them. Set {_REPEATS}."
        )
    if resampling.has_two_rates(rows.times):
        yield (
            f"line {rows.clock.lines[0]}: the clock changes its rate, and resampling takes a mean "
            f"step of {rows.spelled(usual_step(rows.times))}. Set {_STRETCH}."
        )
    lacking = resampling.rows_lacking(rows.times)
    if lacking.any() and options.fill not in (None, "interpolate"):
        yield (
            f"{rows.fault(int(lacking.argmax()))}. fill serves empty cells alone, and resampling "
            "makes up the rows that are absent on straight lines. Add those rows with empty cells."
        )
    if resampling.long_gaps(rows.times, options.max_gap).any():
        yield (
            f"{rows.fault(int(lacking.argmax()))}. Resampling makes up "
            f"{counted(int(lacking.sum()), 'row')} on straight lines, beside the "
            f"{len(rows.order):,} recorded. Set {_STRETCH}, or max_gap = {int(lacking.max())} to "
            "allow it."
        )


def _cure(rows: _Rows, clashes: Array) -> str:
    """How to mend the sorted `rows` without a number that the file does not bear out."""
    if resampling.long_gaps(rows.times, None).any():
        return _STRETCH
    cure = f'timestamps = "resample" for a row every {rows.spelled(usual_step(rows.times))}'
    return f"{cure}, with {_REPEATS}" if clashes.any() else cure


def _complaint(rows: _Rows, cure: str, options: Options) -> str:
    """The first fault of `rows` as they will be played, and the options for it."""
    steps, faults = np.diff(rows.times), out_of_step(rows.times)
    at = int(np.argmax(steps < 0 if (steps < 0).any() else faults))
    if steps[at] < 0:
        cure = 'timestamps = "sort" to sort them'
    is_hour_off = abs(steps[at] - usual_step(rows.times)) == _HOUR
    if rows.clock.timeline.local and not options.timezone and is_hour_off:
        cure = f'a timezone such as "Europe/Berlin" if this is summer time, or else {cure}'
    accept = '["sort", "accept"]' if options.moves_rows else '"accept"'
    return (
        f"{rows.fault(at)} ({counted(faults.sum(), 'row')} out of step). "
        f"Set {cure}, or timestamps = {accept} to take each row as the next round."
    )


def _doubts(table: Array, played: _Rows, options: Options) -> Iterator[str]:
    """What the user should hear, with the likeliest cause first. `table` is in the file's order."""
    clock, is_resampled = played.clock, "resample" in options.timestamps
    is_accepted = "accept" in options.timestamps
    in_time = _Rows(clock, resampling.in_time_order(clock.timeline.times))
    clashes = resampling.clashes(in_time.times, table[in_time.order])
    # A column that flags summer time also parts rows of one time, but names no series.
    near = (in_time.is_near_change(at, options.timezone) for at in np.flatnonzero(clashes).tolist())
    is_summer_time = clashes.any() and all(near)
    # So does a simulator's mode, but its events leave most times with one row.
    are_events = options.repeats == "jump" and 0 < 3 * clashes.sum() < len(clashes)
    if clock.series and not (is_summer_time or are_events):
        yield clock.series
    zone_matters = not is_accepted and (options.moves_rows or not played.is_regular)
    if zone_matters:
        yield from _doubts_of_skipped_hour(clock)
    if is_resampled:
        yield from _doubts_of_summer_time(in_time, clashes, options)
    if zone_matters:
        yield from _doubts_of_repeated_hour(clock)
    if is_resampled:
        yield from _doubts_of_resampling(in_time, clashes, options)
    elif not (played.is_regular or is_accepted):
        yield _complaint(played, _cure(in_time, clashes), options)


def put_in_step(reading: Reading, clock: Clock, options: Options) -> None:
    """Sort or resample the rows if asked to, and warn of what is then still in doubt."""
    table, times = reading.table, clock.timeline.times
    written = np.arange(len(times))
    played = _Rows(clock, np.argsort(times, kind="stable") if options.moves_rows else written)
    if "resample" in options.timestamps:
        resampling.resample(reading, clock.timeline, options.repeats)
    else:
        if "sort" in options.timestamps:
            moved = counted((played.order != written).sum(), "row")
            reading.notes.append(f"sorted by time: {moved} moved")
            reading.values = reading.values[played.order]
        reading.notes.append(
            f"the clock is regular, with a step of {played.spelled(usual_step(times))}"
            if played.is_regular
            else "the clock is out of step, and each row is taken as the next round"
        )
    if doubt := next(_doubts(table, played, options), None):
        warn(f"{reading.source}, {doubt}")
