"""Cells without a reading: finds the codes that loggers write for them, and fills them."""

from collections.abc import Sequence

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers.cells import value_of
from dosc_env.readers.options import SHORT_GAP, Options
from dosc_env.readers.reading import Reading, counted, warn
from dosc_env.readers.resampling import rows_lacking

FILL_HINT = 'fill = "interpolate" (or "previous", or a number)'
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(5)]
_INTEGER_LIMITS = [n / 10**places for n in (32767, 32768, 65535) for places in range(3)]
_CODES = np.array(
    [
        *_NINES,
        *_INTEGER_LIMITS,
        *(2**31 - 1, 2**31, 2**32 - 1, 2**63),
        *(999.25, 6999, 7999, 7777, 8888, 9998, 9.99e8, 1e20),
    ]
)
_HUGE = 1e29  # from here up lie the fill values of netCDF, GrADS, instruments and float32
_FEW_READINGS = 10
_SINGLE_PRECISION = 1e-7


def _looks_like_code(column: Array) -> Array:
    size, single = np.abs(column), _CODES.astype(np.float32)
    # A code may have passed through float32, where a long run of nines is a round number.
    distinct = single[(single % 10 != 0) | (_CODES % 10 == 0)]
    rounded = np.minimum(size, _HUGE).astype(np.float32)
    return np.isin(size, _CODES) | np.isin(rounded, distinct) | (size >= _HUGE)


def _is_far(code: float, others: Array) -> bool:
    """Whether a code lies further from zero, on its side, than the `others` could well reach."""
    are_few = len(np.unique(others)) < _FEW_READINGS
    top = (others * np.sign(code)).max(initial=0)
    tail = top / np.median(np.abs(others[others != 0])) if top else 0
    if are_few and 0 < code < 100:  # such as a percentage
        return False
    return bool(abs(code) > top * np.clip(tail**2, 10 if are_few else 5, 100))


def _stands_out(code: float, column: Array, others: Array) -> bool:
    """Whether a value in `column` is no ordinary one among the `others`, which are no codes."""
    if not others.size or _is_far(code, others):
        return True
    low, high = others.min(), others.max()
    # A few readings understate the range.
    of_range, of_size = (1.0, 0.3) if others.size < _FEW_READINGS else (0.5, 0.1)
    margin = max(of_range * (high - low), of_size * np.abs(others).max())
    if not low - margin <= code <= high + margin:
        return True
    # Amid the readings, only repeats give a code away. But a sensor also repeats itself where it
    # saturates: at the top, or at both ends of a signed range.
    if code > 0 or (code < low and np.isclose(np.nanmax(column), -code, rtol=1e-4)):
        return False
    values, counts = np.unique(others, return_counts=True)
    nearest = np.argsort(np.abs(values - code))[:10]
    return bool((column == code).sum() >= 5 * counts[nearest].max())


def _codes(column: Array) -> tuple[Array, Array]:
    """The cells with a well-known code: those far outside the rest, and all that stand out."""
    alike = np.isfinite(column) & (np.abs(column) > _CODES.min() / 2)  # spares most cells a search
    alike[alike] = _looks_like_code(column[alike])
    others = column[~alike & np.isfinite(column)]
    odd = [code for code in np.unique(column[alike]) if _stands_out(code, column, others)]
    return np.isin(column, [code for code in odd if _is_far(code, others)]), np.isin(column, odd)


def _isolated(column: Array) -> Array:
    """The cells whose value lies far from every other one. 0 is no suspect, as it means "off"."""
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    ends = max(1, len(values) // 10)
    spread = np.ptp(values[ends:-ends]) if len(values) >= 5 else np.inf
    apart = np.diff(values, prepend=-np.inf, append=np.inf)
    if_alone = 1000 if len(values) >= _FEW_READINGS else np.inf
    is_far = np.minimum(apart[:-1], apart[1:]) > spread * np.where(counts > 1, 4, if_alone)
    return np.isin(column, values[is_far & (values != 0)])


def _among(table: Array, declared: Sequence[float | str]) -> Array:
    found = np.zeros(table.shape, bool)
    for given in declared:
        code = value_of(given, ".") if isinstance(given, str) else given
        if code is not None:
            # Huge codes are quoted short: 9.97e36 stands for 9.969209968386869e36.
            tolerance = 1e-3 if abs(code) >= _HUGE else _SINGLE_PRECISION
            with np.errstate(over="ignore"):
                found |= np.isclose(table, code, rtol=tolerance, atol=0)
    return found


def _spelled(code: float) -> str:
    if np.isnan(code):
        return "NaN"
    return f"{code:.15g}" if abs(code) < 1e15 else f"{code:.9g}"


def _complaint(reading: Reading, suspects: Array, options: Options) -> str:
    row, column = np.argwhere(suspects)[0]
    codes = [_spelled(code) for code in np.unique(reading.table[suspects])[:5]]
    declared = ", ".join([*map(repr, options.missing), *codes])
    real = ", ".join([*map(repr, options.not_missing), *codes])
    return (
        f"{reading.place(row, column)}: {_spelled(reading.table[row, column])} looks like a "
        f"code for a missing value ({counted(suspects.sum(), 'cell')} in all). Set missing = "
        f"[{declared}] and {FILL_HINT}, or not_missing = [{real}] if it is a real value."
    )


def doubt_codes(reading: Reading, options: Options) -> None:
    """Warn of a code in a matrix. Large weights are common there, so only a negative one counts."""
    table = reading.table
    odd = _codes(table.ravel())[1].reshape(table.shape)
    for row, column in np.argwhere(odd & (table < -100) & ~_among(table, options.not_missing))[:1]:
        code = _spelled(table[row, column])
        warn(
            f"{reading.place(row, column)}: {code} looks like a code for a missing value. "
            f"Correct it, or set not_missing = [{code}] if it is a real value."
        )


def mark_missing(reading: Reading, options: Options) -> None:
    """Put NaN for a recording's declared codes. Judge others, and refuse gaps with no `fill`."""
    declared = _among(reading.table, options.missing)
    table = np.where(declared, np.nan, reading.table)
    sure, odd = np.zeros((2, *table.shape), bool)
    for at, column in enumerate(table.T):
        sure[:, at], odd[:, at] = _codes(column)
        odd[:, at] |= _isolated(column)
    odd &= ~_among(table, options.not_missing)
    if (sure & odd).any():
        raise InputError(_complaint(reading, sure & odd, options))
    if odd.any():
        warn(_complaint(reading, odd, options))
    gaps = np.isnan(table)
    if options.fill is None and gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"{reading.place(row, column)}: {_spelled(reading.table[row, column])} marks a "
            f"missing value: correct it, or set {FILL_HINT}."
        )
    if isinstance(options.fill, str) and gaps.size:
        for column in np.flatnonzero(gaps.all(axis=0))[:1]:
            raise InputError(
                f"{reading.place(0, column)}: this column has no reading to fill from. "
                "Pick another, or set fill to a number."
            )
    reading.values = table.reshape(reading.values.shape)


def doubt_long_runs(reading: Reading, options: Options, times: Array | None) -> None:
    """Warn if `fill` is to make up more cells in a run from their neighbours than is allowed."""
    if not isinstance(options.fill, str):
        return
    order = np.arange(len(reading.table)) if times is None else np.argsort(times, kind="stable")
    edges = np.diff(np.isnan(reading.table[order].T).astype(int), prepend=0, append=0)
    (columns, starts), (_, ends) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    lengths = ends - starts
    if times is not None and "resample" in options.timestamps:  # absent rows lengthen a run
        made_up = np.cumsum(np.r_[0, 0, rows_lacking(times[order]), 0].astype(int))
        lengths += made_up[ends + 1] - made_up[starts]
    if lengths.max(initial=0) > (SHORT_GAP if options.max_gap is None else options.max_gap):
        run = lengths.argmax()
        warn(
            f"{reading.place(order[starts[run]], columns[run])}: fill makes up a run of "
            f"{counted(int(lengths[run]), 'reading')} from here. Use a stretch without it, or set "
            f"max_gap = {lengths[run]} to allow it."
        )


def fill(reading: Reading, how: str | float | None, times: Array | None) -> None:
    """Fill each NaN, by the rows' `times` if they are known. The ends take the nearest reading."""
    table = reading.table.copy()
    gaps = np.isnan(table)
    if how is None or not gaps.any():
        return
    at = np.arange(len(table)) if times is None else times
    order = np.argsort(at, kind="stable")
    for column, gap in zip(table.T, gaps.T, strict=True):
        known = order[~gap[order]]
        if how == "interpolate":
            column[gap] = np.interp(at[gap], at[known], column[known])
        elif how == "previous":
            before = np.searchsorted(at[known], at[gap], side="right") - 1
            column[gap] = column[known[np.maximum(before, 0)]]
        else:
            column[gap] = how
    reading.values = table.reshape(reading.values.shape)
    reading.notes.append(f"filled {counted(gaps.sum(), 'cell')} (fill = {how!r})")
