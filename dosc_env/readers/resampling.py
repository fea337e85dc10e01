"""A row at every step from rows at any times, and what that would merge or make up."""

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.readers.options import SHORT_GAP
from dosc_env.readers.reading import Reading, counted
from dosc_env.readers.stamps import Timeline
from dosc_env.readers.steps import INSTANT, JITTER, duration, usual_step

_ROUNDING = 1e-3  # a round that starts this share of a step before a jump starts with it
_STEADY = 0.75  # a clock that repeats its last step this often has no jitter


def in_time_order(times: Array) -> Array:
    """The rows from oldest to newest. Those at one time keep the file's own direction."""
    rows = np.arange(len(times))[:: -1 if np.sign(np.diff(times)).sum() < 0 else 1]
    return rows[np.argsort(times[rows], kind="stable")]


def clashes(times: Array, table: Array) -> Array:
    """For sorted rows but the first, whether one has the moment of the last but not its values."""
    is_repeat = np.diff(times) < INSTANT * usual_step(times)
    return np.asarray(is_repeat & (table[1:] != table[:-1]).any(axis=1))


def rows_lacking(times: Array) -> Array:
    """For sorted rows but the first, how many rows are missing before each."""
    return np.asarray(np.maximum(np.rint(np.diff(times) / usual_step(times)) - 1, 0))


def long_gaps(times: Array, max_gap: int | None) -> Array:
    """For sorted rows but the first, whether too many are missing before it to make them up."""
    lacking = rows_lacking(times)
    if max_gap is None:
        max_gap = 0 if lacking.sum() > len(times) else SHORT_GAP
    return lacking > max_gap


def has_two_rates(times: Array) -> bool:
    """Whether sorted rows keep two steps for long stretches, and neither is the usual one."""
    steps, usual = np.diff(times), usual_step(times)
    keeps_on = np.isclose(steps[1:], steps[:-1], rtol=_ROUNDING, atol=0)
    is_usual = np.isclose(steps, usual, rtol=INSTANT, atol=0)
    return bool(keeps_on.size and keeps_on.mean() > _STEADY and not is_usual.any())


def _sides(table: Array, starts: Array, repeats: str | None) -> tuple[Array, Array]:
    """The values just before and at each moment, whose rows begin at `starts`."""
    ends = np.append(starts[1:], len(table))
    first, last = table[starts], table[ends - 1]
    mean = np.add.reduceat(table, starts) / (ends - starts)[:, None]
    return {
        "mean": (mean, mean),
        "first": (first, first),
        "last": (last, last),
        "jump": (first, last),
    }[repeats or "mean"]


def resample(reading: Reading, timeline: Timeline, repeats: str | None) -> None:
    """Settle the rows that share a time as `repeats` says, then interpolate at the usual step."""
    order = in_time_order(timeline.times)
    times = timeline.times[order] - timeline.times.min()
    # Rows that only nearly share a time are merged only if that was asked for.
    apart = INSTANT * usual_step(times) if repeats else 0.0
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > apart)
    moments = times[starts]
    step = usual_step(moments)
    rounds = int(times[-1] / step + JITTER) + 1
    every = duration(step, timeline.unit)
    if rounds > budgets.MAX_HORIZON:
        raise InputError(
            f"{reading.source} would have {rounds:,} rows once resampled at its usual step of "
            f"{every}: correct its timestamps, or export it at a fixed step."
        )
    budgets.within_budget(reading.source, rounds, reading.table.shape[1])
    grid = step * np.arange(rounds)
    arriving, leaving = _sides(reading.table[order], starts, repeats)
    last = np.searchsorted(moments, grid + _ROUNDING * step * (repeats == "jump"), side="right") - 1
    following = np.minimum(last + 1, len(moments) - 1)
    widths = np.append(np.diff(moments), np.inf)[last]
    slopes = (arriving[following] - leaving[last]) / widths[:, None]
    reading.values = leaving[last] + slopes * np.maximum(grid - moments[last], 0)[:, None]
    reading.notes.append(
        f"resampled {counted(len(times), 'row')} to {rounds:,}, one every {every}: "
        f"{len(times) - len(starts):,} merged, {int(rows_lacking(times).sum()):,} made up in gaps"
    )
