"""Splits a table's text into rows of cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dosc_env.errors import InputError
from dosc_env.readers.cells import Kind, kind_of

ONE_COLUMN = "\x1f"  # a delimiter that no file has
_SOFT_BREAK = "\0"  # read_text lets none through
_PAIR = re.compile(r"([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")
_UNCUT = re.compile(r"\d *[;\t|]|[;\t|] *[-+]?\d|\d,($|[-+]?\d+[.,])|\.\d+(,| (?![^\W\d]))")
PADDING = " \t\u00a0\u200b\ufeff"
_PROSE = re.compile(
    r"^[#%*]|[^\W\d][)\]]? *[:=]|\d *[:=)] *[^\W\d]{2}"
    r"|([^\W\d]{2,}\S* +\W*){2}"
)
_DELIMITED_NUMBER = re.compile(r'[,;\t|] *"?[-+−]?[\d.]+([eE][-+]?\d+)?"? *([,;\t|]|$)')
_QUOTED_CELL = re.compile(r'(?m)(?<![^\n,;\t|])"(?:[^"]|"")*+"(?=[,;\t|]|$)')


class Row(NamedTuple):
    line: int
    cells: list[str]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line and delimiter != " ":
        cells = line.split(delimiter)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(PADDING) for cell in cells]


def _commas_are_decimal(path: Path, lines: list[Row], width: int | None) -> bool:
    """Lines such as 3,5 are one column with decimal commas, or two columns of whole numbers."""
    texts = [(row.line, row.cells[0]) for row in lines]
    pairs = [(line, found) for line, text in texts if (found := _PAIR.fullmatch(text))]
    commas = [(line, found) for line, found in pairs if found[2]]
    others = [text for line, text in texts if pairs and line > pairs[0][0]]
    if not commas or 2 * len(pairs) < len(others) + 2:
        return False
    if any(found[1] in ("-0", "−0") or re.match(r"0\d", found[2]) for _, found in commas):
        return True
    above = [text for line, text in texts if line < pairs[0][0]]
    if (width or 0) > 1 or (above and above[-1].count(",") == 1):
        return False
    counts = [int(found[1].replace("−", "-")) for _, found in pairs]
    numbered = len(counts) > 2 and counts == list(range(counts[0], counts[0] + len(counts)))
    if width == 1 and not numbered:
        return True
    raise InputError(
        f"{path}, line {commas[0][0]}: {commas[0][1][0]!r} could be one number or two. "
        'Set decimal = "," for one or decimal = "." for two.'
    )


def _above_prose(lines: list[Row]) -> list[Row]:
    """The lines without the sentences at their end, which say nothing of the delimiter."""
    for end in range(len(lines), 0, -1):
        text = lines[end - 1].cells[0]
        is_prose = _PROSE.search(text) and not _DELIMITED_NUMBER.search(text)
        if re.search(r"\d", text) and not is_prose:
            return lines[:end]
    return lines


def _detect(path: Path, lines: list[Row], width: int | None, decimal: str | None) -> str:
    """The delimiter that splits most lines and leaves the fewest numbers stuck together."""
    sample = [row.cells[0] for row in lines[-200:]]

    def merit(delimiter: str) -> float:
        rows = [_cells(line, delimiter) for line in sample if re.search(r"\d", line)]
        if delimiter != ONE_COLUMN and 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            return -1.0
        cells = [cell for cells in rows for cell in cells]
        others = [cell for cell in cells if kind_of(cell) is not Kind.NUMBER]
        uncut = sum(bool(_UNCUT.search(cell)) for cell in others)
        return (len(cells) - len(others)) / max(len(cells) - len(others) + uncut, 1)

    best = max(("\t", ";", "|", ",", " ", ONE_COLUMN), key=merit)
    if best in (",", ONE_COLUMN) and decimal != ".":
        if decimal == "," and not any('"' in line for line in sample):
            return ONE_COLUMN
        if decimal is None and _commas_are_decimal(path, lines, width):
            return ONE_COLUMN
    return best


def _unwrapped(text: str) -> Iterator[Row]:
    """The lines, with those that a line break inside a quoted cell has parted joined again."""

    def join(cell: re.Match[str]) -> str:
        if "\n" not in cell[0]:
            return cell[0]
        # Stray quotes, such as ditto marks, must not swallow the rows between them.
        holds_rows = any(_DELIMITED_NUMBER.search(line) for line in cell[0].split("\n"))
        is_text = not holds_rows and re.search(r"[^\W\deE]", cell[0])
        return cell[0].replace("\n", _SOFT_BREAK) if is_text else cell[0]

    number = 1
    for line in (_QUOTED_CELL.sub(join, text) if '"' in text else text).split("\n"):
        yield Row(number, [line.replace(_SOFT_BREAK, " ")])
        number += 1 + line.count(_SOFT_BREAK)


def _refuse_quoted_lines(path: Path, lines: list[Row]) -> None:
    """A spreadsheet that opens a table with the wrong delimiter saves each line as one cell."""

    def holds_row(line: str) -> bool:
        whole = re.fullmatch(r'"((?:[^"]|"")*+)"[,;]*', line)
        inside = whole[1] if whole else ""
        has_cells = _DELIMITED_NUMBER.search(inside.replace('"', ""))
        return bool(has_cells) and kind_of(inside) is not Kind.NUMBER

    quoted = [row for row in lines[-200:] if holds_row(row.cells[0])]
    if 2 * len(quoted) > len(lines[-200:]):
        raise InputError(
            f"{path}, line {quoted[0].line}: each line is one quoted cell, as when a spreadsheet "
            "saves a table that it did not split. Export it again, or split it with Text to "
            "Columns and save that."
        )


def split(
    path: Path, text: str, width: int | None, delimiter: str | None, decimal: str | None
) -> tuple[list[Row], str]:
    """A row for each line that is not blank, and the delimiter. `width` columns are wanted."""
    lines = [row for row in _unwrapped(text) if row.cells[0].strip(PADDING)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].cells[0], re.IGNORECASE)):
        delimiter, lines = delimiter or declared[1], lines[1:]
    try:
        trimmed = [Row(row.line, [row.cells[0].strip(PADDING)]) for row in lines]
        _refuse_quoted_lines(path, _above_prose(trimmed))
        delimiter = delimiter or _detect(path, _above_prose(trimmed), width, decimal)
        rows = [Row(row.line, _cells(row.cells[0], delimiter)) for row in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}.") from None
    return rows, delimiter
