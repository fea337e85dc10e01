"""Splits a table's text into rows of cells."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers.cells import Kind, kind_of
from dosc_env.readers.reading import warn
from dosc_env.readers.rows import Rows
from dosc_env.readers.texts import Texts, encoded, positions

ONE_COLUMN = "\x1f"  # a delimiter that no file has
_SOFT_BREAK = "\0"  # read_text lets none through
_PAIR = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NO_TWO_NUMBERS = re.compile(r"^[-−]0,|,0\d")
_UNCUT = re.compile(r"\d *[;\t|]|[;\t|] *[-+]?\d|\d,($|[-+]?\d+[.,])|\.\d+(,| (?![^\W\d]))")
PADDING = " \t\u00a0\u200b\ufeff"
_PROSE = re.compile(
    r"^[#%*]|[^\W\d][)\]]? *[:=]|\d *[:=)] *[^\W\d]{2}"
    r"|([^\W\d]{2,}\S* +\W*){2}"
)
_DELIMITED_NUMBER = re.compile(r'[,;\t|] *"?[-+−]?[\d.]+([eE][-+]?\d+)?"? *([,;\t|]|$)')
_QUOTED_CELL = re.compile(r'(?m)"(?<![^\n,;\t|]")(?:[^"]|"")*+"(?=[,;\t|]|$)')


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line and delimiter != " ":
        cells = line.split(delimiter)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(PADDING) for cell in cells]


def _may_be_padded(texts: Texts) -> Array:
    codes, is_padding = np.frombuffer(texts.data, np.uint8), np.zeros(256, bool)
    is_padding[list(encoded(PADDING))] = True
    return np.asarray(is_padding.take(codes[texts.starts]) | is_padding.take(codes[texts.ends - 1]))


def _trimmed(lines: Texts) -> Iterator[str]:
    return (line.strip(PADDING) for line in lines)


def _commas_are_decimal(path: Path, lines: Texts, numbers: Array, width: int | None) -> bool:
    """Lines such as 3,5 are one column with decimal commas, or two columns of whole numbers."""
    pairs = np.flatnonzero(~lines.holds("."))
    pairs = pairs[lines[pairs].fit(lambda line: _PAIR.fullmatch(line.strip(PADDING)))]
    commas = pairs[lines[pairs].fit(lambda line: "," in line)]
    if not commas.size or 2 * len(pairs) <= len(lines) - pairs[0]:
        return False
    if any(map(_NO_TWO_NUMBERS.search, _trimmed(lines[commas]))):
        return True
    above = lines[: pairs[0]]
    if (width or 0) > 1 or (above and above[-1].count(",") == 1):
        return False
    counts = (int(pair.partition(",")[0].replace("−", "-")) for pair in _trimmed(lines[pairs]))
    numbered = len(pairs) > 2 and all(b == a + 1 for a, b in pairwise(counts))
    if width == 1 and not numbered:
        return True
    example = next(_trimmed(lines[commas]))
    raise InputError(
        f"{path}, line {numbers[commas[0]]}: {example!r} could be one number or two. "
        'Set decimal = "," for one or decimal = "." for two.'
    )


def _above_prose(lines: Texts) -> Texts:
    """The lines without the sentences at their end, which say nothing of the delimiter."""
    for end in range(len(lines), 0, -1):
        text = lines[end - 1].strip(PADDING)
        is_prose = _PROSE.search(text) and not _DELIMITED_NUMBER.search(text)
        if re.search(r"\d", text) and not is_prose:
            return lines[:end]
    return lines


def _detect(
    path: Path, lines: Texts, numbers: Array, width: int | None, decimal: str | None
) -> str:
    """The delimiter that splits most lines and leaves the fewest numbers stuck together."""
    sample = list(_trimmed(lines[-200:]))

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
        if decimal is None and _commas_are_decimal(path, lines, numbers, width):
            return ONE_COLUMN
    return best


def _unwrapped(path: Path, text: str) -> tuple[Texts, Array]:
    """The lines and their numbers. A line break inside a quoted cell starts no new one."""

    def join(cell: re.Match[str]) -> str:
        if "\n" not in cell[0]:
            return cell[0]
        # Stray quotes, such as ditto marks, must not swallow the rows between them.
        holds_rows = any(_DELIMITED_NUMBER.search(line) for line in cell[0].split("\n"))
        is_text = not holds_rows and re.search(r"[^\W\deE]", cell[0])
        if holds_rows and re.match(r'"[^\n,;\t|]*[^\W\deE]', cell[0]):
            line = text.count("\n", 0, cell.start()) + 1
            warn(
                f"{path}, line {line}: a quote opens here and closes on a later line, but what "
                "lies between looks like rows, and is read as rows. If it is one cell, remove its "
                "line breaks."
            )
        return cell[0].replace("\n", _SOFT_BREAK) if is_text else cell[0]

    data = encoded(_QUOTED_CELL.sub(join, text) if '"' in text else text)
    data += b"" if data.endswith(b"\n") else b"\n"
    lines = Texts.of_lines(data.replace(encoded(_SOFT_BREAK), b" "))
    numbers = np.arange(1, len(lines) + 1, dtype=np.int32)
    if encoded(_SOFT_BREAK) in data:
        numbers += np.searchsorted(positions(data, _SOFT_BREAK), lines.starts)
    return lines, numbers


def _refuse_quoted_lines(path: Path, lines: Texts, numbers: Array) -> None:
    """A spreadsheet that opens a table with the wrong delimiter saves each line as one cell."""

    def holds_row(line: str) -> bool:
        whole = re.fullmatch(r'"((?:[^"]|"")*+)"[,;]*', line)
        inside = whole[1] if whole else ""
        has_cells = _DELIMITED_NUMBER.search(inside.replace('"', ""))
        return bool(has_cells) and kind_of(inside) is not Kind.NUMBER

    quoted = [at for at in range(len(lines))[-200:] if holds_row(lines[at].strip(PADDING))]
    if 2 * len(quoted) > len(lines[-200:]):
        raise InputError(
            f"{path}, line {numbers[quoted[0]]}: each line is one quoted cell, as when a "
            "spreadsheet saves a table that it did not split. Export it again, or split it with "
            "Text to Columns and save that."
        )


def _rows(lines: Texts, numbers: Array, delimiter: str) -> Rows:
    """Cuts at every delimiter at once. Only lines with quotes or padding need more than that."""
    is_simple = delimiter.isascii() and delimiter != " "
    cells = Texts.of_lines(lines.data.replace(encoded(delimiter), b"\n") if is_simple else b"\n")
    first = np.searchsorted(cells.ends, lines.starts).astype(np.int32)
    widths = np.searchsorted(cells.ends, lines.ends).astype(np.int32) + 1 - first
    rows = Rows(cells, numbers, first, widths, widths)
    odd = np.flatnonzero(lines.holds('"') | rows.have(_may_be_padded(cells)) | (not is_simple))
    return rows.replaced(odd, (_cells(line, delimiter) for line in lines[odd]))


def split(
    path: Path, text: str, width: int | None, delimiter: str | None, decimal: str | None
) -> tuple[Rows, str]:
    """A row for each line that is not blank, and the delimiter. `width` columns are wanted."""
    lines, numbers = _unwrapped(path, text)
    is_kept, padded = lines.sizes > 0, _may_be_padded(lines)
    is_kept[padded] = [bool(line) for line in _trimmed(lines[padded])]
    lines, numbers = lines[is_kept], numbers[is_kept]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        delimiter, lines, numbers = delimiter or declared[1], lines[1:], numbers[1:]
    try:
        _refuse_quoted_lines(path, _above_prose(lines), numbers)
        delimiter = delimiter or _detect(path, _above_prose(lines), numbers, width, decimal)
        return _rows(lines, numbers, delimiter), delimiter
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}.") from None
