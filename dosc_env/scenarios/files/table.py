"""A CSV file as a matrix: picks the columns and reads every cell of them, or says why not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.scenarios.files import delimiters, layout
from dosc_env.scenarios.files.cells import Kind, decimal_mark, kind_of, value_of
from dosc_env.scenarios.files.decoding import plain_name, read_text
from dosc_env.scenarios.files.delimiters import Row

MAX_MEGABYTES = 200
_CLOCK_NAME = re.compile(
    r"((unix|epoch|date)?_?time(_?stamp|_?step)?|date|epoch|t|ts|index|idx|step|round|row|sample"
    r"|hour|zeit|datum|unnamed:_0)([_(\[].*)?|"
)
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\W*")

Width = int | Literal["square"] | None


@dataclass(frozen=True)
class Dialect:
    """What the user has said of a file. Whatever is None is found from the file itself."""

    columns: Sequence[str | int] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    first_line: int | None = None

    def __post_init__(self) -> None:
        kinds = (
            {type(c) for c in self.columns} if isinstance(self.columns, list | tuple) else {None}
        )
        if kinds not in (set(), {str}, {int}):
            raise InputError('columns must list names, as ["north", "east"], or numbers from 1.')
        if self.delimiter is not None:
            checks.one_of("delimiter", self.delimiter, (",", ";", "\t", "|", " "))
        if self.decimal is not None:
            checks.one_of("decimal mark", self.decimal, (".", ","))
        if self.encoding is not None:
            checks.instance("encoding", self.encoding, str, '"cp1251"')
        if self.first_line is not None:
            checks.integer("first_line", self.first_line)

    @property
    def names(self) -> list[str]:
        return [column for column in self.columns if isinstance(column, str)]


def _rises(cells: list[str]) -> bool:
    for mark in ".,":
        values = [value for cell in cells if (value := value_of(cell, mark)) is not None]
        if len(values) == len(cells) and all(a < b for a, b in pairwise(values)):
            return True
    return False


def _counts(cells: list[str]) -> bool:
    """Whether a column with no name rises in equal steps, as only a clock or an index does."""
    if len(cells) < 3 or not _rises(cells):
        return False
    mark = "," if any(value_of(cell, ".") is None for cell in cells) else "."
    steps = np.diff(np.array([value_of(cell, mark) for cell in cells], dtype=float))
    return bool(np.ptp(steps) <= 0.02 * steps.mean())


def _value_columns(header: Row | None, data: list[Row], count: int, width: int | None) -> list[int]:
    """Every column but those of timestamps, row numbers and labels."""
    chosen = []
    for i in range(count):
        cells = [row.cells[i] for row in data]
        name = layout.names_in(header)[i] if header else None
        if any(kind_of(cell) in (Kind.NUMBER, Kind.BROKEN) for cell in cells):
            is_clock = name is not None and _CLOCK_NAME.fullmatch(name) and _rises(cells)
            if not (is_clock and len(data) > 1):
                chosen.append(i)
        elif name and not any(cells) and count == width:
            chosen.append(i)
    one_too_many = len(chosen) - 1 == width and chosen[0] == 0
    return chosen[1:] if one_too_many and _counts([row.cells[0] for row in data]) else chosen


def _named_columns(path: Path, header: Row, names: list[str]) -> list[int]:
    present = layout.names_in(header)
    for name in names:
        if present.count(plain_name(name)) > 1:
            raise InputError(f"{path}, line {header.line}: two columns are called {name!r}.")
    return [present.index(plain_name(name)) for name in names]


def _column_count(path: Path, header: Row | None, data: list[Row]) -> int:
    """The table's width, once every row is known to have it."""
    if not data:
        raise InputError(f"{path} has a header but no rows of numbers: fill it.")
    count = layout.filled(header) if header else max(map(layout.filled, data[:2]))
    for row in data:
        if not layout.filled(row) <= count <= len(row.cells):
            cells = len(row.cells) if len(row.cells) < count else layout.filled(row)
            raise InputError(
                f"{path}, line {row.line}: this row has {cells} cells but the table has {count} "
                "columns. Complete or remove it; first_line skips lines at the top."
            )
    return count


def _refuse_summaries(path: Path, data: list[Row]) -> None:
    """A row of totals has numbers too, but it is not a round."""
    for row in data[2:]:
        word = kind_of(row.cells[0]) is Kind.TEXT
        if word and (_SUMMARY.fullmatch(row.cells[0]) or kind_of(data[0].cells[0]) is Kind.TIME):
            raise InputError(
                f"{path}, line {row.line}: {row.cells[0]!r:.40} does not start a row of data: "
                "remove the row."
            )


def _refuse(path: Path, row: Row, column: int, mark: str) -> InputError:
    cell = row.cells[column]
    if not cell:
        cause = "the cell is empty: fill it"
    elif value_of(cell, "," if mark == "." else ".") is not None:
        cause = f"{cell!r} does not have this file's decimal mark {mark!r}: use one mark"
    else:
        cause = f"{cell!r:.40} is not a finite number: correct it"
    return InputError(f"{path}, line {row.line}, column {column + 1}: {cause}.")


def read_table(path: Path, dialect: Dialect, width: Width = None, is_log: bool = False) -> Array:
    """The numbers, shape (rows, columns), in the file's order. `width` is what the caller needs."""
    text = read_text(path, MAX_MEGABYTES, dialect.encoding, dialect.names)
    lines = len(re.findall(r"(?m)^\W*\d", text)) if width == "square" else width
    rows, delimiter = delimiters.split(path, text, lines, dialect.delimiter, dialect.decimal)
    header, data = layout.header_and_data(path, rows, dialect.names, dialect.first_line, is_log)
    count = _column_count(path, header, data)
    _refuse_summaries(path, data)
    needed = len(data) if width == "square" else width
    if header and dialect.names:
        columns = _named_columns(path, header, dialect.names)
    elif dialect.columns:
        columns = [checks.integer(f"A column of {path}", c, 1, count) - 1 for c in dialect.columns]
    else:
        columns = _value_columns(header, data, count, needed)
    cells = ((row.line, row.cells[i]) for row in data for i in columns)
    mark = dialect.decimal or decimal_mark(path, cells, delimiter)
    matrix = np.array(
        [[value_of(row.cells[i], mark) for i in columns] for row in data], dtype=float
    )
    for at, column in np.argwhere(np.isnan(matrix))[:1]:
        raise _refuse(path, data[at], columns[column], mark)
    if not columns or (is_log and len(columns) != needed):
        raise InputError(
            f"{path}, line {(header or data[0]).line}: there are {len(columns)} columns of values "
            f"but {needed or 'some'} are needed. Pick them with columns = […], by name or number."
        )
    return matrix
