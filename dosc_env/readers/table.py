"""A grid of cells as a matrix: picks the columns and reads every cell of them, or says why not."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers import clocks, columns, delimiters, footers, layout, workbooks
from dosc_env.readers.cells import (
    UNCOMPUTED,
    Kind,
    decimal_mark,
    is_blank,
    kind_of,
    value_of,
)
from dosc_env.readers.columns import Column
from dosc_env.readers.delimiters import Row
from dosc_env.readers.gaps import FILL_HINT
from dosc_env.readers.options import CLOCK_KEYS, Need, Options
from dosc_env.readers.reading import Reading, counted
from dosc_env.readers.steps import Clock

_DECLARED = "NaN"  # stands in for a word that `missing` lists


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet. A sheet has no `delimiter`."""

    source: str
    rows: list[Row]
    delimiter: str | None

    @classmethod
    def of_text(cls, path: Path, text: str, options: Options, need: Need) -> "Grid":
        options.refuse(("variable", "sheet"), "a text table")
        if options.last_line:
            text = "\n".join(text.split("\n")[: options.last_line])
        width = len(re.findall(r"(?m)^\W*\d", text)) if need.width == "square" else need.width
        rows, delimiter = delimiters.split(path, text, width, options.delimiter, options.decimal)
        return cls(str(path), rows, delimiter)

    @classmethod
    def of_workbook(cls, path: Path, options: Options, need: Need) -> "Grid":
        options.refuse(("variable", "delimiter", "encoding"), f"a {path.suffix} file")
        title, rows = workbooks.read_sheet(path, options, need.name)
        return cls(f"{path}, sheet {title!r}", rows[: options.last_line], None)

    def place(self, line: int, column: int) -> str:
        name = "" if self.delimiter else f" (cell {workbooks.cell_name(line, column)})"
        return f"{self.source}, line {line}, column {column}{name}"

    def rows_in_use(self) -> list[Row]:
        # A lone "" is how writers mark a missing value in a text file of one column.
        lone = self.delimiter and all(len(row.cells) == 1 for row in self.rows)
        return [row for row in self.rows if lone or any(row.cells)]


def _without_words(row: Row, declared: set[str]) -> Row:
    """The row with its declared words as NaN, unless it is a header or a row of units."""
    kinds = {kind_of(cell) for cell in row.cells[1:] if cell.casefold() not in declared}
    if Kind.TEXT in kinds and Kind.NUMBER not in kinds and kind_of(row.cells[0]) is not Kind.TIME:
        return row
    return Row(row.line, [_DECLARED if c.casefold() in declared else c for c in row.cells])


def _columns(source: str, header: Row | None, data: list[Row]) -> list[Column]:
    """The table by columns, once every row is known to have them all."""
    if not data or (header is None and all(map(layout.is_words, data))):
        raise InputError(f"{source} has a header but no rows of numbers: fill it.")
    count = layout.filled(header) if header else max(map(layout.filled, data[:2]))
    for row in data:
        if not layout.filled(row) <= count <= len(row.cells):
            cells = len(row.cells) if len(row.cells) < count else layout.filled(row)
            raise InputError(
                f"{source}, line {row.line}: this row has {counted(cells, 'cell')} but the table "
                f"has {counted(count, 'column')}. Complete or remove it; first_line and last_line "
                "skip lines at the ends."
            )
    return [
        Column(i + 1, header.cells[i] if header else None, [row.cells[i] for row in data])
        for i in range(count)
    ]


def _with_empty_rows(grid: Grid, data: list[Row], count: int) -> list[Row]:
    """With no clock to show the gap, a row of empty cells is a round without readings."""
    by_line = {row.line: row for row in data}
    between = (row.line for row in grid.rows if data[0].line <= row.line <= data[-1].line)
    return [by_line.get(line) or Row(line, [""] * count) for line in between]


def _cause(cell: str, mark: str, need: Need) -> str:
    if cell == UNCOMPUTED:
        return "the formula has no stored value: open the workbook in a spreadsheet and save it"
    if value_of(cell, "," if mark == "." else ".") is not None:
        return f"{cell!r} does not have this file's decimal mark {mark!r}: use one mark"
    cause = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
    if need.role != "recording":
        return f"{cause}: correct it"
    if re.search(r"\d", cell) and not is_blank(cell):  # more likely misspelled than a code
        return f"{cause}: write it as a plain number"
    declare = "" if is_blank(cell) else f"missing = [{cell!r:.40}] and "
    return f"{cause}: correct it, or set {declare}{FILL_HINT}"


def _numbers(
    taken: Sequence[Column],
    mark: str,
    place: Callable[[int, int], str],
    options: Options,
    need: Need,
) -> Array:
    """Shape (rows, columns), with NaN for the blank cells that `fill` is to mend."""
    matrix = np.array([[value_of(cell, mark) for cell in c.cells] for c in taken], dtype=float).T
    for row, column in np.argwhere(np.isnan(matrix)):
        cell = taken[column].cells[row]
        if options.fill is None or not is_blank(cell):
            is_last = 0 < row == len(matrix) - 1
            hint = " If the table ends above it, set last_line." if is_last else ""
            raise InputError(f"{place(row, column)}: {_cause(cell, mark, need)}.{hint}")
    return matrix


def _notes(
    spare: Sequence[Column], clock: Sequence[Column], lines: Sequence[int], footer: Sequence[Row]
) -> Iterator[str]:
    for column in spare:
        if any(column.cells):
            role = ", the clock" if column in clock else ""
            yield f"dropped {column.label}{role}: {column.extent()}"
    yield f"the rows stand on lines {lines[0]} to {lines[-1]}"
    if footer:
        yield f"skipped a footer of {counted(len(footer), 'line')} from line {footer[0].line}"


def read_table(grid: Grid, options: Options, need: Need) -> tuple[Reading, Clock | None]:
    """The numbers in the file's order, and the times of the rows if they are rounds."""
    source = grid.source
    rows = [row for row in grid.rows_in_use() if row.line >= (options.first_line or 0)]
    if declared := {word.strip().casefold() for word in options.missing if isinstance(word, str)}:
        rows = [_without_words(row, declared - {""}) for row in rows]
    rows, footer = (rows, []) if options.last_line else footers.cut(rows)
    header, data = layout.header_and_data(source, rows, options, need.role == "recording")
    table = _columns(source, header, data)
    footers.refuse_summaries(source, data)
    need = need.with_rows(len(data))
    if not need.has_rounds:
        options.refuse(CLOCK_KEYS, "a matrix")
    top = f"{source}, line {(header or data[0]).line}"
    width = len(data) if need.width == "square" else need.width
    clock = columns.picked(top, table, options.time_column)
    taken = columns.picked(top, table, options.columns) or columns.of_values(
        top, [column for column in table if column not in clock], width, need
    )
    spare = [column for column in table if column not in taken]
    if need.has_rounds:
        clock = clock or clocks.find(spare)
    if options.fill is not None and not clock:
        data = _with_empty_rows(grid, data, len(table))
        whole = _columns(source, header, data)
        taken = [whole[column.number - 1] for column in taken]
    lines = [row.line for row in data]

    def place(row: int, column: int) -> str:
        return grid.place(lines[row], taken[column].number)

    cells = ((row.line, row.cells[column.number - 1]) for row in data for column in taken)
    mark = options.decimal or decimal_mark(source, cells, grid.delimiter)
    matrix = _numbers(taken, mark, place, options, need)
    if not taken or (need.role == "recording" and len(taken) != width):
        raise InputError(
            f"{top}: the table has {counted(len(taken), 'column')} of values but needs "
            f"{width or 'some'}. Pick them with columns = […], by name or number."
        )
    notes = list(_notes(spare, clock, lines, footer))
    reading = Reading(source, matrix, place, [column.label for column in taken], notes)
    return reading, clocks.read(source, lines, clock, options)
