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
    values_of,
)
from dosc_env.readers.columns import Column
from dosc_env.readers.gaps import FILL_HINT
from dosc_env.readers.options import CLOCK_KEYS, Need, Options
from dosc_env.readers.reading import Reading, counted
from dosc_env.readers.rows import Row, Rows
from dosc_env.readers.steps import Clock
from dosc_env.readers.texts import BLOCK, SHAPE, Texts, encoded

_DECLARED = "NaN"  # stands in for a word that `missing` lists
_ROUNDS_ARE_ROWS = (
    "Each round must be a row: if time runs along the rows, as with a day in each, put the "
    "readings under one another."
)


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet. A sheet has no `delimiter`."""

    source: str
    rows: Rows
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
        return cls(f"{path}, sheet {title!r}", Rows.of(rows[: options.last_line]), None)

    def place(self, line: int, column: int) -> str:
        name = "" if self.delimiter else f" (cell {workbooks.cell_name(line, column)})"
        return f"{self.source}, line {line}, column {column}{name}"

    def rows_in_use(self) -> Rows:
        # A lone "" is how writers mark a missing value in a text file of one column.
        lone = self.delimiter and (self.rows.widths == 1).all()
        return self.rows if lone else self.rows[self.rows.are_filled_from(0)]


def _without_words(row: Row, declared: set[str]) -> list[str]:
    """The row with its declared words as NaN, unless it is a header or a row of units."""
    kinds = {kind_of(cell) for cell in row.cells[1:] if cell.casefold() not in declared}
    if Kind.TEXT in kinds and Kind.NUMBER not in kinds and kind_of(row.cells[0]) is not Kind.TIME:
        return row.cells
    return [_DECLARED if cell.casefold() in declared else cell for cell in row.cells]


def _columns(source: str, header: Row | None, data: Rows) -> list[Column]:
    """The table by columns, once every row is known to have them all."""
    if not data or (header is None and all(map(layout.is_words, data))):
        raise InputError(f"{source} has a header but no rows of numbers: fill it.")
    count = layout.filled(header) if header else max(map(layout.filled, data[:2]))
    for row in data[(data.widths < count) | data.are_filled_from(count)][:1]:
        is_short = len(row.cells) < count
        cells = len(row.cells) if is_short else layout.filled(row)
        hint = " If rows leave out their last cells when empty, set short_rows = true."
        raise InputError(
            f"{source}, line {row.line}: this row has {counted(cells, 'cell')} but the table "
            f"has {counted(count, 'column')}. Complete or remove it; first_line and last_line "
            f"skip lines at the ends.{hint if is_short else ''}"
        )
    return [
        Column(i + 1, header.cells[i] if header else None, data.in_columns([i]))
        for i in range(count)
    ]


def _with_empty_rows(grid: Grid, data: Rows, count: int) -> Rows:
    """With no clock to show the gap, a row of empty cells is a round without readings."""
    lines = grid.rows.lines
    lines = lines[(data.lines[0] <= lines) & (lines <= data.lines[-1])]
    if len(lines) == len(data):
        return data
    rows = data[np.asarray(np.searchsorted(data.lines, lines))]
    is_data = rows.lines == lines
    widths = np.where(is_data, rows.widths, count)
    return replace(rows, lines=lines, counts=rows.counts * is_data, widths=widths)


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


def _blocks(data: Rows, taken: Sequence[Column]) -> Iterator[tuple[slice, Texts]]:
    """Some rows at a time, and their cells in these columns in the file's order."""
    step = BLOCK // max(len(taken), 1) + 1
    for start in range(0, len(data) if taken else 0, step):
        rows = slice(start, start + step)
        yield rows, data[rows].in_columns([column.number - 1 for column in taken])


def _numbers(
    data: Rows,
    taken: Sequence[Column],
    mark: str,
    place: Callable[[int, int], str],
    options: Options,
    need: Need,
) -> Array:
    """Shape (rows, columns), with NaN for the blank cells that `fill` is to mend."""
    matrix = np.empty((len(data), len(taken)), order="F")
    for rows, cells in _blocks(data, taken):
        values = values_of(cells, mark)
        matrix[rows] = values.reshape(-1, len(taken))
        wrong = np.flatnonzero(np.isnan(values))
        if options.fill is not None:
            wrong = wrong[~cells[wrong].fit(is_blank, shape=None)]
        for at in wrong[:1].tolist():
            row, column = divmod(rows.start * len(taken) + at, len(taken))
            is_last = 0 < row == len(matrix) - 1
            hint = " If the table ends above it, set last_line." if is_last else ""
            raise InputError(f"{place(row, column)}: {_cause(cells[at], mark, need)}.{hint}")
    return matrix


def _notes(
    spare: Sequence[Column], clock: Sequence[Column], lines: Array, footer: Rows
) -> Iterator[str]:
    for column in spare:
        if any(column.cells):
            role = ", the clock" if column in clock else ""
            yield f"dropped {column.label}{role}: {column.extent()}"
    yield f"the rows stand on lines {lines[0]} to {lines[-1]}"
    if footer:
        yield f"skipped a footer of {counted(len(footer), 'line')} from line {footer[0].line}"


def _parts(grid: Grid, options: Options, need: Need) -> tuple[Row | None, Rows, Rows]:
    """The header, the rows of data and the footer."""
    rows = grid.rows_in_use()
    rows = rows[np.searchsorted(rows.lines, options.first_line or 0) :]
    if declared := {w.strip().casefold() for w in options.missing if isinstance(w, str)} - {""}:
        shapes = {encoded(word).translate(SHAPE) for word in declared}
        alike = rows.cells.fit(lambda shape: encoded(shape.casefold()) in shapes)
        at = np.flatnonzero(rows.have(alike))
        rows = rows.replaced(at, (_without_words(row, declared) for row in rows[at]))
    if options.short_rows:
        rows = replace(rows, widths=np.full_like(rows.widths, rows.widths.max(initial=0)))
    rows, footer = (rows, rows[:0]) if options.last_line else footers.cut(rows)
    header, data = layout.header_and_data(grid.source, rows, options, need.role == "recording")
    return header, data, footer


def _placeholders(
    source: str, data: Rows, times: Sequence[Column], taken: Sequence[Column], options: Options
) -> list[int]:
    """The rows without readings that some exports write for the hour that summer time skips."""
    if not options.timezone or options.takes_rows_as_they_are:
        return []
    quietly = replace(options, timestamps=(*options.timestamps, "accept"))
    clock = clocks.read(source, data.lines, times, quietly)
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
        data = data[chosen]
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
        data = data[np.delete(np.arange(len(data)), empty)]
    elif options.fill is not None and not time_columns and not keys:
        data = _with_empty_rows(grid, data, len(table))
    lines = data.lines
    if len(data) != len(table[0].cells):
        table = _columns(source, header, data)
        taken, time_columns, keys = (_same(some, table) for some in (taken, time_columns, keys))

    # The reading outlives the cells, so its `place` must not hold on to them.
    numbers, whence = [column.number for column in taken], replace(grid, rows=Rows.of([]))

    def place(row: int, column: int) -> str:
        return whence.place(lines[row], numbers[column])

    blocks = ((lines[rows].repeat(len(taken)), cells) for rows, cells in _blocks(data, taken))
    mark = options.decimal or decimal_mark(source, blocks, grid.delimiter)
    matrix = _numbers(data, taken, mark, place, options, need)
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
