"""Finds the clock among the columns that hold no values, and reads it."""

import re
from collections.abc import Sequence

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers import stamps, steps
from dosc_env.readers.cells import exact_value_of, since_first, values_of
from dosc_env.readers.columns import Column
from dosc_env.readers.options import Options
from dosc_env.readers.reading import warn
from dosc_env.readers.stamps import Timeline, UnreadableError
from dosc_env.readers.texts import SHAPE_WITH_ZEROS, Texts

_PARTS = {
    "year": "year|yr|yyyy|yy",
    "month": "month|mo",
    "day": "day|dy|dd",
    "doy": "doy|day_of_year",
    "hour": "hour|hr|hh|hour_ending|hour_of_day",
    "minute": "minute|min|mn",
    "second": "second|sec|ss",
}
_PERIODS = {"month": 12, "hour": 24, "minute": 60, "second": 60}
_SECONDS = {"doy": stamps.DAY, "hour": 3600, "minute": 60, "second": 1}
_PADDED_TIME = re.compile(r"0\d{3}(\d\d)?")
_SURE_DIGITS = 15  # that a float keeps of any number


def _part(column: Column) -> str | None:
    """Which part of a date or a time a column of numbers is named for."""
    if column.title in ("MM", "mm"):
        return ("month" if column.title == "MM" else "minute") if column.is_whole else None
    named = (part for part, names in _PARTS.items() if re.fullmatch(names, column.name))
    return next(named, None) if column.is_whole else None


def _has_time_of_day(column: Column) -> bool:
    return any(re.search(r"\d:\d\d|^\d{8}[T:_ -]?\d\d", cell) for cell in column.cells[:50])


def _may_be_clock(column: Column) -> bool:
    """A last resort, so that no spelling or name leaves the rows' order unchecked in silence."""
    if column.numbers is not None:
        return (column.number == 1 or "time" in column.name) and column.is_sorted and column.ticks
    if column.number == 1 and (
        stamps.DURATION.fullmatch(column.cells[0]) or _has_time_of_day(column)
    ):
        return True
    return column.is_named_time and bool(re.search(r"\d", column.cells[0]))


def _is_time_alone(column: Column) -> bool:
    return column.holds_stamps and bool(re.fullmatch(r"\W?\d{1,3}:\d\d[^/]{0,20}", column.cells[0]))


def find(spare: Sequence[Column]) -> list[Column]:
    """The column or columns that tell each row's time, if any do."""
    times = list(filter(_is_time_alone, spare))
    dates = [c for c in spare if (c.holds_stamps or c.holds_compact_dates) and c not in times]
    parts = list(filter(_part, spare))
    if "hour" not in map(_part, parts):  # with no hour, "min" is more likely a minimum
        parts = [column for column in parts if _part(column) not in ("minute", "second")]
    named = [c for c in spare if c.tells_time and c not in dates]
    if full := list(filter(_has_time_of_day, dates)):
        return full[:1]
    if dates:
        of_day = [c for c in parts if _part(c) in ("hour", "minute", "second")]
        digits = [c for c in named if c not in parts and _as_time_of_day(c)]
        return dates[:1] + (times[:1] or of_day or digits[:1])
    if {"month", "day"} <= set(map(_part, parts)) or (len(parts) > 1 and not times):
        return parts + times[:1]
    counts = [c for c in spare if c.number == 1 and c.counts_rounds]
    return (times or named or counts or list(filter(_may_be_clock, spare)))[:1]


def _numbers(column: Column) -> Array:
    numbers = np.full(1, np.nan) if column.numbers is None else column.numbers
    for row in np.flatnonzero(np.isnan(numbers))[:1]:
        raise UnreadableError(int(row))
    return numbers


def _as_time_of_day(column: Column) -> Texts | None:
    """Numbers such as 0, 30, 100, 130 as 00:00, 00:30, 01:00, 01:30, if all can be read so."""
    digits = 4 if max(map(len, column.cells)) <= 4 else 6
    cells = [cell.zfill(digits) for cell in column.cells]
    if not all(re.fullmatch(r"([01]\d|2[0-4])([0-5]\d){1,2}", cell) for cell in cells):
        return None
    return Texts.of(f"{cell[:2]}:{cell[2:4]}:{cell[4:] or '00'}" for cell in cells)


def _of_numbers(column: Column) -> list[Timeline]:
    numbers = _numbers(column)
    if (part := _part(column)) in _PERIODS:
        return list(stamps.cyclic(numbers, _PERIODS[part]))
    short = column.cells[column.cells.sizes <= len("hhmmss")]
    padded = short.fit(_PADDED_TIME.fullmatch, SHAPE_WITH_ZEROS).any()
    if padded and (times := _as_time_of_day(column)):
        return stamps.timelines(times, None, None)
    return [Timeline(_elapsed(column.cells, numbers))]


def _elapsed(cells: Texts, numbers: Array) -> Array:
    """The `numbers` of `cells` less the first, rounded only after the subtraction."""
    if cells.sizes.max() <= _SURE_DIGITS:  # as whole ticks, they subtract exactly
        for scale in (10**places for places in range(_SURE_DIGITS)):
            if np.abs(numbers).max() >= 10**_SURE_DIGITS / scale:
                break
            if np.array_equal((ticks := np.rint(numbers * scale)) / scale, numbers):
                return np.asarray((ticks - ticks[0]) / scale)
    mark = "," if np.isnan(values_of(cells, ".")).any() else "."
    exact = (exact_value_of(cell, mark) for cell in cells)
    return since_first(value for value in exact if value is not None)


def _joined(parts: Sequence[Texts]) -> Texts:
    return parts[0] if len(parts) == 1 else Texts.of(map(" ".join, zip(*parts, strict=True)))


def _of_several(clock: Sequence[Column], options: Options) -> list[Timeline]:
    """A date and a time in columns of their own, or split further into year, month, day, hour."""
    parts = {_part(column): _numbers(column) for column in clock if _part(column)}
    rest = [column for column in clock if not _part(column)]
    texts = [column.cells for column in rest[:1]]
    texts += [(c.numbers is not None and _as_time_of_day(c)) or c.cells for c in rest[1:]]
    rows = len(clock[0].cells)
    if "year" in parts or "month" in parts:
        leap = ((parts.get("month", 0) == 2) & (parts.get("day", 0) == 29)) * np.ones(rows, bool)
        defaults = {"year": 2000 if leap.any() else 2001, "month": 1, "day": 1}
        y, m, d = (parts.get(part, np.full(rows, usual)) for part, usual in defaults.items())
        dates = zip(np.where(y < 100, y + 2000, y), m, d, strict=True)
        texts.insert(0, Texts.of("{:04.0f}-{:02.0f}-{:02.0f}".format(*date) for date in dates))
    elif "day" in parts:
        parts["doy"] = parts["day"]
    seconds = sum((parts[p] * size for p, size in _SECONDS.items() if p in parts), np.zeros(rows))
    if not texts:
        return list(stamps.cyclic(seconds, stamps.DAY, "s"))
    return stamps.timelines(_joined(texts), options.day_first, options.timezone, seconds)


def read(
    source: str, lines: Array, clock: Sequence[Column], options: Options
) -> steps.Clock | None:
    """The times that the columns `clock` tell. If they tell none, the user hears of it."""
    if not clock:
        if options.moves_rows:
            raise InputError(f"{source} has no column of times that we know: set time_column.")
        return None
    cells = _joined([column.cells for column in clock])
    try:
        if len(clock) > 1:
            readings = _of_several(clock, options)
        elif clock[0].numbers is not None and not stamps.is_compact(cells):
            readings = _of_numbers(clock[0])
        else:
            readings = stamps.timelines(cells, options.day_first, options.timezone)
    except UnreadableError as error:
        cause = f"{source}, line {lines[error.row]}: {cells[error.row]!r:.60} is not a time"
        if options.moves_rows:
            raise InputError(
                f"{cause}: write it as 2026-03-01 12:00, or set time_column."
            ) from None
        if "accept" not in options.timestamps:
            warn(
                f"{cause}, so the rows' order is unchecked. Correct it, set time_column, or set "
                'timestamps = "accept" to take each row as the next round.'
            )
        return None
    return steps.Clock(lines, cells, steps.likeliest(source, readings, options))
