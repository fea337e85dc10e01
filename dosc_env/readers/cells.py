"""What one cell of a table holds, and which decimal mark a file uses."""

import enum
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Context, Decimal

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array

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


def exact_value_of(cell: str, mark: str) -> Decimal | None:
    """As `value_of`, but with every digit: a float keeps too few for IDs and fast clocks."""
    if value_of(cell, mark) is None:
        return None
    return EXACT.create_decimal(cell.translate(_TO_PYTHON[mark]))


def since_first(values: Sequence[Decimal]) -> Array:
    """Shape (rows,). The origin goes before the rounding, which would blur an epoch's steps."""
    return np.array([float(EXACT.subtract(value, values[0])) for value in values])


def decimal_mark(source: str, cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The mark that the first telling cell shows. `cells` are (line, text).

    1.234 and 1,234 tell nothing, as either mark also groups thousands. Only a point outside
    semicolon and tab files, which spreadsheets of any locale write, is taken as it stands.
    """
    doubtful = None
    for line, cell in cells:
        point, comma = value_of(cell, "."), value_of(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and ("," in cell or delimiter in (";", "\t")):
            doubtful = doubtful or f"line {line}: {cell!r} could be {point:g} or {comma:g}"
    if doubtful:
        raise InputError(f'{source}, {doubtful}. Set decimal = "." or decimal = "," for this file.')
    return "."
