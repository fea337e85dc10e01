"""A grid of cells as a matrix: picks the columns and reads every cell of them, or says why not."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers import clocks, columns, delimiters, footers, layout, series, workbooks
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
_ROUNDS_ARE_ROWS = (
    "Each round must be a row: if time runs along the rows, as with a day in each, put the "
    "readings under one another."
)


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
            is_short = len(row.cells) < count
            cells = len(row.cells) if is_short else layout.filled(row)
            hint = " If rows leave out their last cells when empty, set short_rows = true."
            raise InputError(
                f"{source}, line {row.line}: this row has {counted(cells, 'cell')} but the table "
                f"has {counted(count, 'column')}. Complete or remove it; first_line and last_line "
                f"skip lines at the ends.{hint if is_short else ''}"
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
    if need.has_rounds and kind_of(cell) is Kind.TIME:
        return f"{cell!r:.40} is a time among the values. {_ROUNDS_ARE_ROWS.removesuffix('.')}"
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


def _parts(grid: Grid, options: Options, need: Need) -> tuple[Row | None, list[Row], list[Row]]:
    """The header, the rows of data and the footer."""
    rows = [row for row in grid.rows_in_use() if row.line >= (options.first_line or 0)]
    if declared := {word.strip().casefold() for word in options.missing if isinstance(word, str)}:
        rows = [_without_words(row, declared - {""}) for row in rows]
    if options.short_rows:
        width = max((len(row.cells) for row in rows), default=0)
        rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    rows, footer = (rows, []) if options.last_line else footers.cut(rows)
    header, data = layout.header_and_data(grid.source, rows, options, need.role == "recording")
    return header, data, footer


def _placeholders(
    source: str, data: list[Row], times: Sequence[Column], taken: Sequence[Column], options: Options
) -> list[int]:
    """The rows without readings that some exports write for the hour that summer time skips."""
    if not options.timezone or options.takes_rows_as_they_are:
        return []
    quietly = replace(options, timestamps=(*options.timestamps, "accept"))
    clock = clocks.read(source, [row.line for row in data], times, quietly)
    if clock is None or clock.timeline.local is None:
        return []

    def is_missing(cell: str) -> bool:
        return is_blank(cell) or any(value_of(cell, mark) in options.missing for mark in ".,")

    phantoms = np.flatnonzero(clock.timeline.local.phantom).tolist()
    return [row for row in phantoms if all(is_missing(column.cells[row]) for column in taken)]


def _same(some: Sequence[Column], table: Sequence[Column]) -> list[Column]:
    """Those columns in a table that has other rows."""
    return [table[column.number - 1] for column in some]


def read_table(grid: Grid, options: Options, need: Need) -> tuple[Reading, Clock | None]:
    """The numbers in the file's order, and the times of the rows if they are rounds."""
    source, notes = grid.source, []
    header, data, footer = _parts(grid, options, need)
    table = _columns(source, header, data)
    top = f"{source}, line {(header or data[0]).line}"
    if options.where:
        chosen = series.chosen_rows(top, table, options.where)
        notes.append(f"where kept {len(chosen):,} of {counted(len(data), 'row')}")
        data = [data[row] for row in chosen]
        table = _columns(source, header, data)
    keys = series.keys(top, table, options.where or {})
    if table[0] not in keys:  # rows that were picked by their label are data, even a "Total"
        footers.refuse_summaries(source, data)
    need = need.with_rows(len(data))
    if not need.has_rounds:
        options.refuse(CLOCK_KEYS, "a matrix")

    width = len(data) if need.width == "square" else need.width
    time_columns = columns.picked(top, table, options.time_column)
    taken = columns.picked(top, table, options.columns) or columns.of_values(
        top, [column for column in table if column not in (*time_columns, *keys)], width, need
    )
    if need.has_rounds:
        time_columns = time_columns or clocks.find([c for c in table if c not in (*taken, *keys)])

    if empty := _placeholders(source, data, time_columns, taken, options):
        notes.append(f"skipped {counted(len(empty), 'empty row')} at a time that does not exist")
        data = [row for at, row in enumerate(data) if at not in empty]
    elif options.fill is not None and not time_columns and not keys:
        data = _with_empty_rows(grid, data, len(table))
    lines = [row.line for row in data]
    if len(data) != len(table[0].cells):
        table = _columns(source, header, data)
        taken, time_columns, keys = (_same(some, table) for some in (taken, time_columns, keys))

    def place(row: int, column: int) -> str:
        return grid.place(lines[row], taken[column].number)

    cells = ((row.line, row.cells[column.number - 1]) for row in data for column in taken)
    mark = options.decimal or decimal_mark(source, cells, grid.delimiter)
    matrix = _numbers(taken, mark, place, options, need)
    if not taken or (need.role == "recording" and len(taken) != width):
        raise InputError(
            f"{top}: the table has {counted(len(taken), 'column')} of values but needs "
            f"{width or 'some'}. Pick them with columns = […], by name or number."
            + (f" {_ROUNDS_ARE_ROWS}" if len(taken) > (width or 0) else "")
        )
    spare = [column for column in table if column not in taken]
    notes += _notes(spare, time_columns, lines, footer)
    if clock := clocks.read(source, lines, time_columns, options):
        labels = [column for column in spare if column not in (*time_columns, *keys)]
        advice = series.advice(labels, clock.timeline.times, matrix, lines[0])
        clock = replace(clock, series=advice)
    return Reading(source, matrix, place, [column.label for column in taken], notes), clock
