"""Tables in long format, with a row for each time and series: picks one, or sees the need to."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import spelling
from dosc_env.model.arrays import Array
from dosc_env.readers import columns
from dosc_env.readers.cells import exact_value_of, value_of
from dosc_env.readers.columns import Column
from dosc_env.readers.options import Labels
from dosc_env.readers.steps import out_of_step

_LABELS_SHOWN = 12


def _is_label(cell: str, wanted: str | float) -> bool:
    if isinstance(wanted, str):
        return cell == wanted.strip()
    # A fraction is compared as a float, since writers spell 0.1 as 0.10000000000000001 too.
    read = exact_value_of if isinstance(wanted, int) else value_of
    return read(cell, ".") == wanted


def keys(top: str, table: Sequence[Column], where: Mapping[str, Labels]) -> list[Column]:
    """The columns that `where` names. A key in TOML is text, also if it is a column's number."""
    names = {column.name for column in table}
    wanted = [int(key) if key.isdecimal() and key not in names else key for key in where]
    return columns.picked(top, table, wanted)


def chosen_rows(top: str, table: Sequence[Column], where: Mapping[str, Labels]) -> Array:
    """The rows that have, in each column that `where` names, one of the labels that it gives."""
    rows = np.arange(len(table[0].cells))
    for column, given in zip(keys(top, table, where), where.values(), strict=True):
        present, matches = dict.fromkeys(column.cells[rows]), set()
        for label in given if isinstance(given, list) else [given]:
            if not (found := {cell for cell in present if _is_label(cell, label)}):
                cause = spelling.unknown("label", str(label), list(present)[:_LABELS_SHOWN])
                raise InputError(f"{top}: where finds no row by {column.label}. {cause}")
            matches |= found
        rows = rows[column.cells[rows].fit(matches.__contains__, shape=None)]
    return rows


def _tells_series_apart(column: Column, times: Array) -> bool:
    """Whether a few labels recur in it that part the rows of one time, or of a ragged clock."""
    labels, label = column.cells.distinct()
    is_text = column.numbers is None
    if not 2 <= len(labels) <= len(times) / 2 or not (is_text or column.is_whole):
        return False
    moments, moment, sharing = np.unique(times, return_inverse=True, return_counts=True)
    pairs = np.unique(moment * len(labels) + label)
    mixed_moments = (np.bincount(pairs // len(labels)) > 1).sum()
    if not is_text:  # whole numbers are as likely to be readings, so the bar is higher
        return bool(2 * mixed_moments > len(moments) and len(labels) <= 2 * sharing.max())
    if 2 * mixed_moments > (sharing > 1).sum() > 1:
        return True
    # Series that are logged at times of their own take turns, and leave no regular step.
    turns = np.count_nonzero(np.diff(label[np.argsort(times, kind="stable")]))
    return bool(min(turns, out_of_step(np.sort(times)).sum()) > len(times) / 4 >= len(labels))


def _interleaves(column: Column, times: Array, values: Array) -> bool:
    """Whether its labels come in turn, and the values follow on far better under each of them.

    This shows series that keep a regular step together. The names of weekdays only come in turn.
    """
    order = np.argsort(times, kind="stable")
    labels, label = column.cells[order].distinct()
    lag, values = len(labels), np.nan_to_num(values[order])
    is_text = column.numbers is None and all(column.cells)  # and no reading at a slower rate
    if not is_text or not 2 <= lag <= len(times) / 3:
        return False
    within, across = np.abs(values[lag:] - values[:-lag]), np.abs(np.diff(values, axis=0))
    in_turn = np.mean((label[lag:] == label[:-lag]) & (np.diff(label)[lag - 1 :] != 0)) > 0.8
    return bool(in_turn and (3 * np.median(within, axis=0) < np.median(across, axis=0)).any())


def _count(labelling: Sequence[Column]) -> int:
    """The number of series that these columns name together."""
    return len(set(zip(*(column.cells for column in labelling), strict=True)))


def advice(spare: Sequence[Column], times: Array, values: Array, line: int) -> str | None:
    """What to tell a user whose `spare` columns seem to name several series, if any do."""
    telling: list[Column] = []
    for column in spare:
        has_series = _tells_series_apart(column, times) or _interleaves(column, times, values)
        # A column of units parts the rows no further than the names beside it.
        if has_series and _count([*telling, column]) > _count(telling):
            telling.append(column)
    if not telling:
        return None
    first = telling[0]
    labels = ", ".join(map(repr, list(dict.fromkeys(first.cells))[:_LABELS_SHOWN]))
    example = ", ".join(
        f"{_quoted(c.title or str(c.number))} = {_quoted(c.cells[0])}" for c in telling
    )
    return (
        f"line {line}: {first.label} seems to name several series ({labels}), whose rows are now "
        f"mixed into one. Pick a series with where = {{ {example} }}, or list every label there "
        "if the rows are one series."
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # which TOML reads too
