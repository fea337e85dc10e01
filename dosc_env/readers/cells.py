"""What one cell of a table holds, and which decimal mark a file uses."""

import enum
import math
import re
from collections.abc import Iterable
from decimal import Context, Decimal
from itertools import chain

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers.texts import SHAPE_WITH_ZEROS, Texts

EXACT = Context(prec=400, traps=[])  # more digits than any finite float has before its point
_SPACES = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", group + _SPACES) for mark, group in (".,", ",.")
}
_TIME = re.compile(
    r"\d{1,4}[-/. ](\d{1,2}|[^\W\d]{3,9})[-/. ]\d{1,4}|\d{1,3}:\d\d|\d{8}(T\d|[:_ -]\d\d)"
    r"|(19|20)\d\d([-/](0[1-9]|1[0-2])$|[- ]?[QW]\d)|\d\d?/\d\d? +\d\d?:\d\d"
    r"|\d\d?/(19|20)\d\d$|\d+ days?,? \d\d?:\d\d|\d{4}-\d{3}[T ]\d\d"
)
_BLANK = re.compile(
    r"|[-+]?nan|nat|<?na>?|#?n/a|null|none|missing|err(or)?|[-–—?.*]+|#[A-Z/0]+[!?]", re.IGNORECASE
)
UNCOMPUTED = "#FORMULA"  # stands for a formula whose result the workbook does not hold
_BROKEN = re.compile(
    r"[-+−(<>=~$€£' ]*[.,]?\d.*|[-+]?(nan|inf|infinity)|na|n/a|null|none|missing|err(or)?"
    r"|[-–—?.*]+|#[A-Z/0]+[!?]?|#+",
    re.IGNORECASE,
)


class Kind(enum.Enum):
    """BROKEN stands where a number should be: NaN, #N/A, "0.5 m", "1..2"."""

    EMPTY = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()
    BROKEN = enum.auto()
    TEXT = enum.auto()


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return Kind.NUMBER
    if _TIME.match(cell):
        return Kind.TIME
    return Kind.BROKEN if _BROKEN.fullmatch(cell) else Kind.TEXT


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no reading, as "", NaN and #N/A do."""
    return bool(_BLANK.fullmatch(cell))


def value_of(cell: str, mark: str) -> float | None:
    """The finite number that `cell` spells with this decimal mark, if any."""
    if not _NUMBER[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else None


def values_of(cells: Texts, mark: str) -> Array:
    """As `value_of` for each cell, with NaN for None."""
    is_number = cells.fit(_NUMBER[mark].fullmatch)
    rest = np.flatnonzero(~is_number)  # among them those with grouped digits, never led by a zero
    is_number[rest] = cells[rest].fit(_NUMBER[mark].fullmatch, SHAPE_WITH_ZEROS)
    values, numbers = np.full(len(cells), np.nan), np.flatnonzero(is_number)
    for rows, block in cells[numbers].blocks():
        values[numbers[rows]] = np.fromstring(block.decode().translate(_TO_PYTHON[mark]), sep="\n")
    values[np.isinf(values)] = np.nan
    return values


def exact_value_of(cell: str, mark: str) -> Decimal | None:
    """As `value_of`, but with every digit: a float keeps too few for IDs and fast clocks."""
    if value_of(cell, mark) is None:
        return None
    return EXACT.create_decimal(cell.translate(_TO_PYTHON[mark]))


def since_first(values: Iterable[Decimal]) -> Array:
    """Shape (rows,). The origin goes before the rounding, which would blur an epoch's steps."""
    origin = next(rest := iter(values))
    return np.fromiter((EXACT.subtract(value, origin) for value in chain([origin], rest)), float)


def decimal_mark(source: str, blocks: Iterable[tuple[Array, Texts]], delimiter: str | None) -> str:
    """The mark that the first telling cell shows. `blocks` are cells with their lines.

    1.234 and 1,234 tell nothing, as either mark also groups thousands. Only a point outside
    semicolon and tab files, which spreadsheets of any locale write, is taken as it stands.
    """
    doubtful = None
    for lines, cells in blocks:
        marked = cells.fit(re.compile("[.,]").search)
        lines, cells = lines[marked], cells[marked]
        point, comma = values_of(cells, "."), values_of(cells, ",")
        for at in np.flatnonzero(np.isnan(point) != np.isnan(comma))[:1]:
            return "." if np.isnan(comma[at]) else ","
        is_open = cells.fit(lambda cell: "," in cell or delimiter in (";", "\t"))
        for at in np.flatnonzero(is_open & (point != comma) & ~np.isnan(point))[:1]:
            readings = f"{cells[at]!r} could be {point[at]:g} or {comma[at]:g}"
            doubtful = doubtful or f"line {lines[at]}: {readings}"
    if doubtful:
        raise InputError(f'{source}, {doubtful}. Set decimal = "." or decimal = "," for this file.')
    return "."
