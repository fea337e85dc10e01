"""Tells a table's titles and header from its data. A row that might be data is kept as data."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.scenarios.files.cells import Kind, kind_of
from dosc_env.scenarios.files.decoding import plain_name
from dosc_env.scenarios.files.delimiters import Row

_ENDS_IN_NUMBER = re.compile(r"\s[-+]?\d+([.,]\d+)?$")


def filled(row: Row) -> int:
    """The row's width without the empty cells at its end."""
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def names_in(header: Row) -> list[str]:
    return [plain_name(cell.lstrip("#%")) for cell in header.cells]


def _kinds(row: Row) -> tuple[Kind, ...]:
    return tuple(map(kind_of, row.cells[: filled(row)]))


def _is_words(row: Row) -> bool:
    kinds = _kinds(row)
    if row.cells[0].startswith(("# ", "% ")):
        return True
    if len(row.cells) == 1 and _ENDS_IN_NUMBER.search(row.cells[0]):  # such as "about 0.5"
        return False
    return Kind.TEXT in kinds and not {Kind.NUMBER, Kind.TIME} & set(kinds)


def _is_numbering(cells: Sequence[str]) -> bool:
    """0, 1, 2, …: what pandas writes above unnamed columns."""
    return list(cells) == [str(i) for i in range(len(cells))]


def _below_named_header(path: Path, rows: list[Row], names: Sequence[str]) -> tuple[Row, list[Row]]:
    wanted = {plain_name(name) for name in names}
    matches = [len(wanted & set(names_in(row))) for row in rows[:1000]]
    at = matches.index(max(matches))
    if not matches[at]:
        words = [i for i, row in enumerate(rows[:1000]) if _is_words(row)]
        if not words:
            raise InputError(f"{path}, line {rows[0].line}: there is no header to pick columns by.")
        at = max(words, key=lambda i: filled(rows[i]))
    header, data = rows[at], rows[at + 1 :]
    for name in names:
        if plain_name(name) not in names_in(header):
            cause = checks.unknown("column", name, filter(None, header.cells))
            raise InputError(f"{path}, line {header.line}: {cause}")
    if at and any(_kinds(row) == _kinds(rows[-1]) for row in rows[:at]) and not _is_words(rows[-1]):
        raise InputError(
            f"{path}, line {header.line}: there are rows like the data above this header. "
            "Remove them, or set first_line to the header's line."
        )
    has_units = data and _is_words(data[0]) and Kind.BROKEN not in _kinds(data[0])
    return header, data[1:] if has_units and filled(data[0]) >= len(names) else data


def _below_titles(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    usual = Counter(_kinds(row) for row in rows[-200:] if Kind.NUMBER in _kinds(row)).most_common(1)
    pattern = usual[0][0] if usual else ()
    numeric = [i for i, kind in enumerate(pattern) if kind is Kind.NUMBER]

    def is_regular(row: Row) -> bool:
        kinds = _kinds(row)
        return len(kinds) >= len(pattern) and all(kinds[i] is Kind.NUMBER for i in numeric)

    def is_title(row: Row) -> bool:
        kinds = _kinds(row)
        unlike = kinds[:1] == (Kind.TEXT,) != pattern[:1] and len(kinds) != len(pattern)
        return unlike or _is_words(row)

    above = rows[: next(i for i, row in enumerate(rows) if is_regular(row))]
    headers = [i for i, row in enumerate(above) if _is_words(row) and filled(row) == len(pattern)]
    start = headers[-1] + 1 if headers else 0
    while start < len(above) and is_title(above[start]):
        start += 1
    if len(headers) > 1 and headers[-2] + 1 == headers[-1] and len(pattern) > 1:
        headers.pop()  # the last one holds units
    return rows[headers[-1]] if headers else None, rows[start:]


def header_and_data(
    path: Path, rows: list[Row], names: Sequence[str], first_line: int | None, is_log: bool
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and every row of data."""
    rows = [row for row in rows if row.line >= (first_line or 0)]
    if not rows:
        raise InputError(f"{path} holds no rows: fill it, or check first_line.")
    if names:
        return _below_named_header(path, rows, names)
    header, data = _below_titles(rows)
    if header is None and len(data) > 1 and len(top := data[0].cells) > 1:
        if not top[0] and _is_numbering(top[1:]):
            return data[0], data[1:]
        fractions = any("." in cell or "," in cell for cell in data[1].cells)
        if is_log and first_line is None and _is_numbering(top) and fractions:
            line = data[0].line
            raise InputError(
                f"{path}, line {line}: 0, 1, … could be column names or data. Set first_line = "
                f"{line + 1} to skip this line or first_line = {line} to keep it."
            )
    return header, data
