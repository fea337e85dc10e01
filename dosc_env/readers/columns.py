"""Tells a table's columns of values from its clocks, row numbers and labels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks, spelling
from dosc_env.model.arrays import Array
from dosc_env.readers import stamps
from dosc_env.readers.cells import Kind, kind_of, value_of, values_of
from dosc_env.readers.decoding import plain_name
from dosc_env.readers.options import Need
from dosc_env.readers.reading import span, warn
from dosc_env.readers.steps import out_of_step
from dosc_env.readers.texts import Texts

_UNIT = (
    r"[mµμun]?s|secs?|(milli|micro|nano)?seconds?|millis|mins?|minutes?|h|hrs?|hours?|d|days?|utc"
    r"|gmt|local|unix|epoch|stamp|step|index|idx|no|nr|num|number|id|count|elapsed|start|end|in"
    r"|of|since|rel|abs|sim|serial|excel|ending"
)
_SUFFIX = rf"([_(\[/]+({_UNIT})[.)\]]*)"
_TIME_WORD = r"(unix|epoch|date)?_?time(_?stamp|_?step)?|date|epoch|hour|zeit|datum"
_COUNT_WORD = r"t|ts|index|idx|step|round|row|sample|unnamed:_0"
_TIME_NAME = re.compile(rf"({_TIME_WORD}){_SUFFIX}*|ts?{_SUFFIX}+")
_COUNT_NAME = re.compile(rf"({_COUNT_WORD}){_SUFFIX}*|")
_STARTS_LIKE_CLOCK = re.compile(rf"({_TIME_WORD}|{_COUNT_WORD})([_(\[].*)?|")
# These name a value as easily as a clock, so they count only in a table with columns to spare.
_SPARE_TIME_NAME = re.compile(
    r"((elapsed|sim|run|rel|local|utc|gps)_?time|elapsed|unix|utc|year|month|day|doy|hours|hr"
    r"|yyyy|yy|yr|mo|mm|dd|dy|hh|mn"
    rf"|minutes?|seconds?|secs?|millis|uhrzeit|temps|heure|tiempo|fecha|hora|time(stamp)?({_UNIT}))"
    rf"{_SUFFIX}*"
)
_SPARE_COUNT_NAME = re.compile(r"[ikn]|no\.?|nr\.?|id|record|frame|scan|tick|count(er)?|period")
_RISE_IS_NO_CHANCE = 10  # rows


@dataclass(frozen=True, eq=False)
class Column:
    """The `cells` under one `title`, which is None without a header. `number` counts from 1."""

    number: int
    title: str | None
    cells: Texts

    @property
    def name(self) -> str:
        return plain_name((self.title or "").lstrip("#%"))

    @property
    def label(self) -> str:
        title = (self.title or "").lstrip("#% ")
        return f"column {self.number}" + (f" ({title})" if title else "")

    @cached_property
    def numbers(self) -> Array | None:
        """The cells as numbers, with NaN for the odd one that is none; None if most are not."""
        if not self.holds_values:
            return None
        best = np.full(len(self.cells), np.nan)
        for mark in ".,":
            values = values_of(self.cells, mark)
            best = min(best, values, key=lambda read: np.isnan(read).sum())
            if not np.isnan(best).any():
                break
        return best if 2 * np.isnan(best).sum() < len(best) else None

    @cached_property
    def holds_stamps(self) -> bool:
        """Whether most of its cells are dates or times of day."""
        sample = self.cells[:: len(self.cells) // 100 + 1]
        stamped = [
            kind_of(cell.strip("[]()")) is Kind.TIME
            or (self.is_named_time and stamps.DURATION.fullmatch(cell))
            or (stamps.MONTH_NAME.search(cell) and re.search(r"\d\d", cell))
            for cell in sample
        ]
        return 2 * sum(map(bool, stamped)) > len(sample)

    @cached_property
    def holds_values(self) -> bool:
        kinds = (Kind.NUMBER, Kind.BROKEN)
        return not self.holds_stamps and any(kind_of(cell) in kinds for cell in self.cells)

    @property
    def steps(self) -> Array:
        return np.zeros(0) if self.numbers is None else np.diff(self.numbers)

    @property
    def is_whole(self) -> bool:
        return self.numbers is not None and not np.nansum(self.numbers % 1)

    @property
    def starts_at_zero(self) -> bool:
        return self.numbers is not None and bool(self.numbers[0] == 0)

    @property
    def rises(self) -> bool:
        return bool(self.steps.size and (self.steps > 0).all())

    @property
    def is_sorted(self) -> bool:
        return len(set(np.sign(self.steps)) - {0}) == 1

    @property
    def rises_evenly(self) -> bool:
        steps = self.steps
        return self.rises and len(steps) > 1 and bool(np.ptp(steps) <= 0.02 * steps.mean())

    @property
    def numbers_rows(self) -> bool:
        """Whether it counts 0, 1, 2, … or 1, 2, 3, …"""
        if not any(value_of(self.cells[0], mark) in (0, 1) for mark in ".,"):
            return False  # without reading the whole column
        starts = self.numbers is not None and self.numbers[0] in (0, 1)
        return starts and self.rises and bool((self.steps == 1).all())

    @property
    def ticks(self) -> bool:
        """Whether it could be a clock, in any order and with some gaps and repeats."""
        if self.numbers is None or np.isnan(self.numbers).any():
            return False
        distinct = np.unique(self.numbers)
        if len(distinct) < max(3, 2 * len(self.cells) / 3):
            return False
        return bool(3 * out_of_step(distinct).sum() < len(distinct))

    @property
    def starts_like_clock(self) -> bool:
        """Whether its name is a clock's or only begins so, as T_supply does."""
        return self.title is not None and bool(_STARTS_LIKE_CLOCK.fullmatch(self.name))

    @property
    def is_named_time(self) -> bool:
        return bool(_TIME_NAME.fullmatch(self.name) or _SPARE_TIME_NAME.fullmatch(self.name))

    @property
    def is_named_count(self) -> bool:
        """Whether it has no name, or one that is given to row numbers among other things."""
        if self.title == "T" and not self.starts_at_zero:  # more likely a temperature
            return False
        return bool(_COUNT_NAME.fullmatch(self.name) or _SPARE_COUNT_NAME.fullmatch(self.name))

    @property
    def holds_compact_dates(self) -> bool:
        return len(self.cells[0]) >= 8 and stamps.is_compact(self.cells)

    @property
    def tells_time(self) -> bool:
        """Whether it holds numbers that both its name and its cells show to be times."""
        if not self.is_named_time or self.numbers is None:
            return self.holds_compact_dates
        return self.number == 1 or self.is_whole or self.rises or self.ticks

    @property
    def counts_rounds(self) -> bool:
        """Whether it is a counter, though perhaps one that skips, repeats or is out of order."""
        return self.is_named_count and (self.ticks or (self.starts_like_clock and self.is_sorted))

    def extent(self) -> str:
        if self.numbers is None or self.holds_compact_dates:
            return f"{self.cells[0]!r:.40} to {self.cells[-1]!r:.40}"
        return span(self.numbers[~np.isnan(self.numbers)])


def picked(where: str, table: Sequence[Column], wanted: Sequence[str | int]) -> list[Column]:
    """The columns with these names or numbers. `where` is the place of the header."""
    found = []
    for key in wanted:
        if isinstance(key, int):
            if checks.integer(f"{where}: a column", key) > len(table):
                raise InputError(
                    f"{where}: there is no column {key}, as the table has {len(table)}. Columns "
                    "count from 1; if the lines were split wrongly, set delimiter."
                )
            found.append(table[key - 1])
            continue
        alike = [column for column in table if column.name == plain_name(key)]
        if len(alike) > 1:
            raise InputError(f"{where}: two columns are called {key!r}.")
        if not alike:
            titles = filter(None, (column.title for column in table))
            raise InputError(f"{where}: {spelling.unknown('column', key, titles)}")
        found.append(alike[0])
    return found


def _indexes_of_matrix(numeric: list[Column], width: int | None, need: Need) -> list[Column]:
    """A name alone drops no column: it must count the rows, and the shape must not need it."""

    def counts(column: Column) -> bool:
        is_named = column.is_named_time or column.is_named_count
        is_round = column.is_whole or column.starts_at_zero
        if width is None:
            return is_named and (column.numbers_rows or (is_round and column.rises_evenly))
        if width == len(numeric):
            is_vector = need.role == "vector" and width == 2 and is_named
            return column.numbers_rows and (is_vector or column.name in ("", "unnamed:_0"))
        is_sure = is_round or column.rises_evenly or len(column.cells) >= _RISE_IS_NO_CHANCE
        is_clock = column.is_named_time or (column.is_named_count and is_sure)
        return column.numbers_rows or (is_clock and column.rises)

    candidates = numeric[:1] if width in (None, len(numeric)) else numeric
    indexes = [column for column in candidates if column.starts_like_clock and counts(column)]
    one_too_many = len(numeric) - 1 == width
    return indexes or [column for column in numeric[:1] if one_too_many and column.rises_evenly]


def _clocks_of_recording(numeric: list[Column], width: int) -> list[Column]:
    """The columns that are clocks beyond doubt, and then as many likely ones as are too many."""

    def is_certain(column: Column) -> bool:
        if _TIME_NAME.fullmatch(column.name) and column.rises:
            return True
        is_named = column.title is not None and bool(_COUNT_NAME.fullmatch(column.name))
        return is_named and column.is_named_count and (column.rises_evenly or column.numbers_rows)

    clocks = list(filter(is_certain, numeric))
    leading = list(takewhile(lambda c: c in clocks or c.tells_time or c.numbers_rows, numeric))
    if len(numeric) - len(leading) == width and set(clocks) <= set(leading):
        return leading
    signs: tuple[Callable[[Column], bool], ...] = (
        lambda column: column is numeric[0] and column.starts_like_clock and column.ticks,
        lambda column: column.starts_like_clock and column.rises,
        lambda column: column is numeric[0] and column.rises_evenly,
        lambda column: column.tells_time and len(column.cells) > 1,
        lambda column: column is numeric[0] and column.counts_rounds,
    )
    for sign in signs:
        if len(numeric) - len(clocks) > width:
            clocks += [column for column in numeric if column not in clocks and sign(column)]
    return clocks


def _is_plainly_clock(column: Column, table: Sequence[Column]) -> bool:
    if column.is_named_time or column.holds_compact_dates or column.numbers_rows:
        return True
    is_first = not any(any(other.cells) for other in table[: column.number - 1])
    return column.is_named_count and is_first


def of_values(where: str, table: Sequence[Column], width: int | None, need: Need) -> list[Column]:
    """Every column but those of timestamps, row numbers and labels. Doubts get a warning."""
    numeric = [column for column in table if column.holds_values]
    if need.role in ("reference", "recording") and width is not None:
        clocks = _clocks_of_recording(numeric, width)
    else:
        clocks = _indexes_of_matrix(numeric, width, need)
    values = [column for column in numeric if column not in clocks]
    empty = [column for column in table if column.name and not any(column.cells)]
    if len(values) + len(empty) == width:  # they are needed, so their cells are missing
        values = [column for column in table if column in values or column in empty]
    shape_is_silent = need.has_rounds or width is None
    doubts = [
        *(f"{c.label} is left out as a clock" for c in clocks if not _is_plainly_clock(c, table)),
        *(
            f"{c.label} is taken as values"
            for c in values
            if shape_is_silent
            and _TIME_NAME.fullmatch(c.name)
            and (c.ticks or c.rises)
            and len(c.cells) > 2
        ),
    ]
    if doubts and width in (None, len(values)):
        warn(
            f"{where}: {doubts[0]}. Set columns = {[c.number for c in values]} if that is right, "
            "or else to the columns of values."
        )
    return values
