"""Tells the notes under a table from its data. A row that might be data is kept as data."""

import re

import numpy as np

from dosc_env.errors import InputError
from dosc_env.readers.cells import Kind, kind_of
from dosc_env.readers.layout import kinds_in, usual_kinds
from dosc_env.readers.rows import Row, Rows

_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\W*")
_RULE = re.compile(r"[-=_*~]{4,}")
_REMARK = re.compile(r"([#%*©†]+|//) +\S|([#%*©†]+|//) *[^\W\d]+ ")
_DEFINITION = re.compile(r"[^\W\d][)\]]? *[:=]( |$|[^\W\d])|\S = ")
_NUMBERED_NOTE = re.compile(
    r"[(\[]?-?[\d.]+ *([:=)\]]| -) *[^\W\d]{2}|\(?\d+ (rows|records|lines|samples)\b"
)
_WORDS = re.compile(r"[^\W\d]{2,}\S* +\S*[^\W\d]{2,}")


def _is_note(row: Row, usual: tuple[Kind, ...], is_apart: bool) -> bool:
    """Whether a row under the table is no damaged row of it. `is_apart`: below a blank line."""
    kinds, text = kinds_in(row), " ".join(filter(None, row.cells))
    first = next(filter(None, row.cells), "")
    starts_in_words = kind_of(first) is Kind.TEXT or _NUMBERED_NOTE.match(text)
    if _RULE.fullmatch(text.replace(" ", "")):
        return is_apart or len(kinds) != len(usual) or len(first) > 10
    if not starts_in_words:
        return bool(_REMARK.match(text))
    is_marked = bool(_REMARK.match(text) or _DEFINITION.search(text) or _NUMBERED_NOTE.match(text))
    is_prose = is_marked or bool(_WORDS.search(text))
    is_labelled = next(kind for kind in usual if kind is not Kind.EMPTY) is Kind.TEXT
    has_reading = any(a is b is Kind.NUMBER for a, b in zip(kinds, usual, strict=False))
    if has_reading and len(row.cells) >= len(usual) >= len(kinds):
        is_short = len(kinds) < len(usual) and not _SUMMARY.fullmatch(first)
        return not is_labelled and is_apart and (is_prose or is_short)
    if len(kinds) == len(usual):
        is_legend = Kind.BROKEN not in kinds and not is_labelled
        return is_marked or (is_apart and (is_legend or bool(_WORDS.search(first))))
    if is_labelled:
        return is_marked or (is_prose and (is_apart or len(text.split()) > 2 or len(kinds) == 1))
    return is_prose or not (has_reading and re.search(r"\d", first))


def cut(rows: Rows) -> tuple[Rows, Rows]:
    """The rows down to the table's last, and the footer."""
    if not (usual := usual_kinds(rows)):
        return rows, rows[:0]
    end = len(rows)
    while end and _is_note(rows[end - 1], usual, is_apart=True):
        end -= 1
    # Right under the table, the bar is higher. In a double-spaced file, no row stands apart.
    spacing = rows[end - 1].line - rows[end - 2].line if end > 2 else 1
    for at in range(end, len(rows)) if end else ():
        if rows[at].line - rows[at - 1].line > spacing:
            break
        if not _is_note(rows[at], usual, is_apart=False):
            if at > end:  # it follows a note, and so continues the footer
                break
            end = at + 1
    return (rows[:end], rows[end:]) if end else (rows, rows[:0])


def refuse_summaries(source: str, data: Rows) -> None:
    """A row of totals has numbers too, but it is not a round."""
    at = next((i for i in range(data.widths[0]) if data.in_columns([i]).sizes.any()), 0)
    words = data.in_columns([at])
    is_timed = kind_of(words[0]) is Kind.TIME

    def is_summary(word: str) -> bool:
        return kind_of(word) is Kind.TEXT and bool(is_timed or _SUMMARY.fullmatch(word))

    for row in 2 + np.flatnonzero(words[2:].fit(is_summary))[:1]:
        raise InputError(
            f"{source}, line {data.lines[row]}: {words[row]!r:.40} does not start a row of data: "
            "remove the row, or set last_line if the table ends above it."
        )
