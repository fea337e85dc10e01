"""What a user may say of a file, and what the scenario needs from it."""

import dataclasses
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from dosc_env.errors import InputError
from dosc_env.model import checks, spelling

Width = int | Literal["square"] | None
Labels = str | float | list[str | float]
SHORT_GAP = 5  # rows in a run that are made up without a word, unless max_gap says otherwise


@dataclass(frozen=True)
class Need:
    """What a file is read for.

    Attributes:
        name: The key, which is also the default name of a variable or a sheet.
        width: The number of columns, if the rest of the scenario tells it.
        role: A vector may lie in a row or stand in a column. A schedule, a reference and a
            recording have a row for each round.
        has_step: For a plant's A, whether the scenario takes it to be in continuous time.
        agents: n, for a vector that is a reference if its rows are not the agents'.
    """

    name: str
    width: Width = None
    role: Literal["matrix", "vector", "schedule", "reference", "recording"] = "matrix"
    has_step: bool | None = None
    agents: int | None = None

    @property
    def has_rounds(self) -> bool:
        return self.role in ("schedule", "reference", "recording")

    def with_rows(self, count: int) -> "Need":
        """What is needed of a table with `count` rows."""
        is_reference = self.agents is not None and count not in (1, self.agents, self.width)
        return dataclasses.replace(self, role="reference") if is_reference else self


@dataclass(frozen=True)
class Options:
    """The keys beside `file`, as in docs/scenario-file-reference.md. The rest is detected."""

    variable: str | None = None
    sheet: str | int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    columns: Sequence[str | int] = ()
    where: Mapping[str, Labels] | None = None
    short_rows: bool | None = None
    first_line: int | None = None
    last_line: int | None = None
    missing: Sequence[float | str] = ()
    not_missing: Sequence[float] = ()
    fill: str | float | None = None
    timestamps: Sequence[str] = ()
    repeats: str | None = None
    max_gap: int | None = None
    time_column: Sequence[str | int] = ()
    day_first: bool | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        for key in ("missing", "not_missing", "timestamps", "time_column"):
            if not isinstance(getattr(self, key), list | tuple):
                vars(self)[key] = (getattr(self, key),)
        self._check_layout()
        self._check_where()
        self._check_gaps()
        self._check_clock()

    def _check_layout(self) -> None:
        for key in ("columns", "time_column"):
            given = getattr(self, key)
            kinds = {type(c) for c in given} if isinstance(given, list | tuple) else {None}
            if kinds not in (set(), {str}, {int}):
                raise InputError(f'{key} must list names, as ["north", "east"], or numbers from 1.')
        if self.delimiter is not None:
            spelling.one_of("delimiter", self.delimiter, (",", ";", "\t", "|", " "))
        if self.decimal is not None:
            spelling.one_of("decimal mark", self.decimal, (".", ","))
        for key, example in (("encoding", '"cp1251"'), ("variable", '"sys.A"')):
            if getattr(self, key) is not None:
                checks.instance(key, getattr(self, key), str, example)
        for key in ("first_line", "last_line"):
            if getattr(self, key) is not None:
                checks.integer(key, getattr(self, key))
        if self.short_rows is not None:
            checks.flag("short_rows", self.short_rows)
        if not isinstance(self.sheet, str | None):
            checks.integer("sheet", self.sheet)

    def _check_where(self) -> None:
        if self.where is None:
            return
        given = self.where.values() if isinstance(self.where, Mapping) else [None]
        lists = [labels if isinstance(labels, list) else [labels] for labels in given]
        if not all(lists) or any(type(x) not in (str, int, float) for each in lists for x in each):
            raise InputError('where must give a label for each column, as { channel = "north" }.')
        if any(isinstance(x, float) and abs(x) >= 2**53 for each in lists for x in each):
            raise InputError(
                "where has a label with too many digits for a float: write it without a point or "
                "an exponent, or in quotes as the file spells it."
            )

    def _check_gaps(self) -> None:
        if not all(type(code) in (int, float, str) for code in self.missing):
            raise InputError('missing must be a code or a list of them, as [-9999, "M"].')
        for value in self.not_missing:
            checks.number("not_missing", value, -float("inf"))
        if isinstance(self.fill, str):
            if self.fill not in ("interpolate", "previous"):
                raise InputError(
                    f'fill must be "interpolate", "previous" or a number, not {self.fill!r}.'
                )
        elif self.fill is not None:
            checks.number("fill", self.fill, -float("inf"))

    def _check_clock(self) -> None:
        for action in self.timestamps:
            spelling.one_of("value of timestamps", action, ("sort", "resample", "accept"))
        if "resample" not in self.timestamps:
            self.refuse(("repeats",), 'a file without timestamps = "resample"')
        if "resample" not in self.timestamps and not isinstance(self.fill, str):
            self.refuse(
                ("max_gap",), "a file that is neither resampled nor filled from its readings"
            )
        if self.repeats is not None:
            spelling.one_of("value of repeats", self.repeats, ("mean", "first", "last", "jump"))
        if self.max_gap is not None:
            checks.integer("max_gap", self.max_gap, 0)
        if self.day_first is not None:
            checks.flag("day_first", self.day_first)
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, TypeError, OSError):
                raise InputError(
                    f'timezone must be a name such as "Europe/Berlin", not {self.timezone!r}.'
                ) from None

    @property
    def names(self) -> list[str]:
        """The columns that are picked by name."""
        return [column for column in self.columns if isinstance(column, str)]

    @property
    def moves_rows(self) -> bool:
        return "sort" in self.timestamps or "resample" in self.timestamps

    @property
    def takes_rows_as_they_are(self) -> bool:
        """Whether each row is a round by the user's word, whatever its time."""
        return "accept" in self.timestamps and "resample" not in self.timestamps

    def refuse(self, keys: Sequence[str], target: str) -> None:
        """Refuse whichever of `keys` is set, as it has no meaning for `target`."""
        for key in keys:
            if getattr(self, key) not in (None, (), []):
                raise InputError(f"{key} does not apply to {target}: remove it.")


KEYS = tuple(field.name for field in dataclasses.fields(Options))
CLOCK_KEYS = ("timestamps", "repeats", "time_column", "day_first", "timezone")
_LAYOUT_KEYS = ("sheet", "delimiter", "decimal", "short_rows", "first_line", "last_line")
TABLE_KEYS = (*_LAYOUT_KEYS, "columns", "where", *CLOCK_KEYS)
