"""Tells a table's titles and header from its data. A row that might be data is kept as data."""

import re
from collections import Counter
from collections.abc import Sequence

from dosc_env.errors import InputError
from dosc_env.model import spelling
from dosc_env.readers.cells import Kind, is_blank, kind_of
from dosc_env.readers.decoding import plain_name
from dosc_env.readers.options import Options
from dosc_env.readers.reading import warn
from dosc_env.readers.rows import Row, Rows

_NO_UNIT = re.compile(r"[-–—]{1,3}")
_UNIT_WITH_DIGITS = re.compile(r"[(\[]?(1 ?/ ?[^\W\d]|10\^|1[)\]]|0(-|\.\.)1(00)?\b).*")
_ENDS_IN_NUMBER = re.compile(r"\s[-+]?\d+([.,]\d+)?$")


def filled(row: Row) -> int:
    """The row's width without the empty cells at its end."""
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _names_in(header: Row) -> list[str]:
    return [plain_name(cell.lstrip("#%")) for cell in header.cells]


def kinds_in(row: Row) -> tuple[Kind, ...]:
    return tuple(map(kind_of, row.cells[: filled(row)]))


def usual_kinds(rows: Rows) -> tuple[Kind, ...]:
    """The kinds of cell in a row of data: the pattern that holds the most numbers and times."""
    weights = Counter[tuple[Kind, ...]]()
    for kinds in map(kinds_in, rows[-1000:]):
        if Kind.NUMBER in kinds:
            weights[kinds] += kinds.count(Kind.NUMBER) + kinds.count(Kind.TIME)
    return max(weights, key=weights.__getitem__, default=())


def is_words(row: Row) -> bool:
    kinds = kinds_in(row)
    if row.cells[0].startswith(("# ", "% ")):
        return True
    if len(row.cells) == 1 and _ENDS_IN_NUMBER.search(row.cells[0]):  # such as "about 0.5"
        return False
    return Kind.TEXT in kinds and not {Kind.NUMBER, Kind.TIME} & set(kinds)


def _is_numbering(cells: Sequence[str]) -> bool:
    """0, 1, 2, …: what pandas writes above unnamed columns."""
    return list(cells) == [str(i) for i in range(len(cells))]


def _below_named_header(source: str, rows: Rows, names: Sequence[str]) -> tuple[Row, Rows]:
    wanted = {plain_name(name) for name in names}
    matches = [len(wanted & set(_names_in(row))) for row in rows[:1000]]
    at = matches.index(max(matches))
    if not matches[at]:
        words = [i for i, row in enumerate(rows[:1000]) if is_words(row)]
        if not words:
            raise InputError(
                f"{source}, line {rows[0].line}: there is no header to pick columns by."
            )
        at = max(words, key=lambda i: filled(rows[i]))
    header, data = rows[at], rows[at + 1 :]
    for name in names:
        if plain_name(name) not in _names_in(header):
            cause = spelling.unknown("column", name, filter(None, header.cells))
            raise InputError(f"{source}, line {header.line}: {cause}")
    if (
        at
        and any(kinds_in(row) == kinds_in(rows[-1]) for row in rows[:at])
        and not is_words(rows[-1])
    ):
        raise InputError(
            f"{source}, line {header.line}: there are rows like the data above this header. "
            "Remove them, or set first_line to the header's line."
        )
    return header, data


def _lacks_readings(row: Row, pattern: tuple[Kind, ...]) -> bool:
    """Whether it is like a row of data in which every number is missing."""
    return len(row.cells) >= len(pattern) > 0 and all(
        is_blank(cell) if kind is Kind.NUMBER else kind_of(cell) is kind
        for cell, kind in zip(row.cells, pattern, strict=False)
    )


def _is_units(row: Row) -> bool:
    return all(
        kind_of(cell) in (Kind.TEXT, Kind.EMPTY)
        or _NO_UNIT.fullmatch(cell)
        or re.fullmatch(r"#[a-z]+", cell)  # the row is a comment
        or _UNIT_WITH_DIGITS.fullmatch(cell)
        for cell in row.cells
    ) and not (len(row.cells) == 1 and _ENDS_IN_NUMBER.search(row.cells[0]))


def _below_units(source: str, data: Rows, pattern: tuple[Kind, ...], is_log: bool) -> Rows:
    """The rows under a header without their units. Beside a clock, these may fill several."""
    start, most = 0, len(data) if Kind.TIME in pattern else 1
    while start < min(most, len(data)) and _is_units(row := data[start]):
        if _lacks_readings(row, pattern):
            if not any(map(_NO_UNIT.fullmatch, row.cells)):
                break
            cure = 'set missing = "-" and fill' if is_log else "put numbers there"
            warn(
                f"{source}, line {row.line}: the dashes are taken as a row of units. Write them "
                f"as [-] if they are, or {cure} if they are missing values."
            )
        elif filled(row) < 2 < len(pattern) and Kind.TIME not in pattern:
            break
        start += 1
    return data[start:]


def _below_titles(rows: Rows, pattern: tuple[Kind, ...]) -> tuple[Row | None, Rows]:
    numeric = [i for i, kind in enumerate(pattern) if kind is Kind.NUMBER]

    def is_regular(row: Row) -> bool:
        kinds = kinds_in(row)
        return len(kinds) >= len(pattern) and all(kinds[i] is Kind.NUMBER for i in numeric)

    def is_title(row: Row) -> bool:
        kinds = kinds_in(row)
        unlike = kinds[:1] == (Kind.TEXT,) != pattern[:1] and len(kinds) != len(pattern)
        return unlike or is_words(row)

    above = rows[: next(i for i, row in enumerate(rows) if is_regular(row))]
    # A header also names the columns at the right that the rows leave empty.
    widths = range(len(pattern), len(rows[len(above)].cells) + 1)
    headers = [i for i, row in enumerate(above) if is_words(row) and filled(row) in widths]
    start = headers[-1] + 1 if headers else 0
    while start < len(above) and is_title(above[start]):
        start += 1
    if len(headers) > 1 and headers[-2] + 1 == headers[-1] and len(pattern) > 1:
        headers.pop()  # the last one holds units
    if not headers:
        return None, rows[start:]
    # A row of data that has a label but no readings looks like a header too.
    while len(headers) > 1 and _lacks_readings(rows[headers[-1]], pattern):
        headers.pop()
    below = range(headers[-1] + 1, start)
    start = next((i for i in below if _lacks_readings(rows[i], pattern)), start)
    return rows[headers[-1]], rows[start:]


def header_and_data(
    source: str, rows: Rows, options: Options, is_log: bool
) -> tuple[Row | None, Rows]:
    """The header, if there is one, and every row of data."""
    if not rows:
        raise InputError(f"{source} holds no rows: fill it, or check first_line.")
    pattern = usual_kinds(rows)
    header, data = (
        _below_named_header(source, rows, options.names)
        if options.names
        else _below_titles(rows, pattern)
    )
    if header:
        return header, _below_units(source, data, pattern, is_log)
    if len(data) > 1 and len(top := data[0].cells) > 1:
        if not top[0] and _is_numbering(top[1:]):
            return data[0], data[1:]
        fractions = any("." in cell or "," in cell for cell in data[1].cells)
        if is_log and options.first_line is None and _is_numbering(top) and fractions:
            line = data[0].line
            raise InputError(
                f"{source}, line {line}: 0, 1, … could be column names or data. Set first_line = "
                f"{line + 1} to skip this line or first_line = {line} to keep it."
            )
    return header, data
