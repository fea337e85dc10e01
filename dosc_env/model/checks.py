"""Checks of numbers and arrays, shared by every entry point."""

import math
import numbers
from typing import TypeVar

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.model.arrays import Array

Given = TypeVar("Given")
_PLAIN = (np.ndarray, float, int)


def _first_masked(value: object) -> list[int] | None:
    """The index of the first masked entry of an array, or of lists of arrays."""
    if isinstance(value, list | tuple):
        for index, item in enumerate(value):
            if type(item) not in _PLAIN and (inside := _first_masked(item)) is not None:
                return [index, *inside]
    elif isinstance(value, np.ma.MaskedArray) and not value.dtype.names and np.ma.is_masked(value):
        return [int(i) for i in np.argwhere(np.ma.getmaskarray(value))[0]]
    return None


def unmasked(name: str, value: Given) -> Given:
    """`value` itself, unless an entry is masked: NumPy would take what lies under it for data."""
    if type(value) not in _PLAIN and (where := _first_masked(value)) is not None:
        raise InputError(
            f"{name}{where or ''} is masked, so it has no value: give it one, as "
            "array.filled(number) does."
        )
    return value


def _from_objects(name: str, given: Array) -> Array:
    """Floats for an array of Python objects, which is what a nullable data frame turns into."""
    for index, entry in np.ndenumerate(given):
        if isinstance(entry, bool) or not isinstance(entry, numbers.Real):
            raise InputError(
                f"{name} must hold real numbers, but {name}{list(index) or ''} is {entry!r:.40}: "
                "fill what is missing, and leave out times and labels."
            )
    try:
        return given.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} holds a number too large for a float: rescale it.") from None


def real_array(name: str, value: object, *, allow_infinite: bool = False) -> Array:
    """`value` as a read-only float64 copy, if it is an array of finite reals.

    Args:
        name: What the error calls it.
        value: What the user gave.
        allow_infinite: Whether ±∞ passes. NaN and masked entries never do.
    """
    unmasked(name, value)
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} is ragged: give every row the same length.") from None
    if given.dtype.kind == "O":
        given = _from_objects(name, given)
    if given.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, but holds {given.dtype.name} values.")
    budgets.within_budget(name, *given.shape)
    array = given.astype(np.float64, order="C")
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        where = [int(i) for i in np.argwhere(bad)[0]] if array.ndim else ""
        if allow_infinite:
            raise InputError(f"{name}{where} is NaN: replace it with a number, or with ±inf.")
        raise InputError(f"{name}{where} is NaN or infinite: replace it with a finite number.")
    array.flags.writeable = False
    return array


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int.

    Args:
        name: What the error calls it.
        value: What the user gave.
        low: The least that passes.
        high: The most.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    whole = int(value)
    if whole < low:
        raise InputError(f"{name} must be at least {low}, not {whole}.")
    if whole > high:
        raise InputError(f"{name} = {whole:,} is past the limit of {high:,}: make it smaller.")
    return whole


def number(name: str, value: object, low: float = 0.0, high: float = math.inf) -> float:
    """`value` as a finite float.

    Args:
        name: What the error calls it.
        value: What the user gave.
        low: The least that passes.
        high: The most.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


def positive(name: str, value: object, high: float = math.inf) -> float:
    """`value` as a finite float above zero.

    Args:
        name: What the error calls it.
        value: What the user gave.
        high: The most that passes.
    """
    if number(name, value, -math.inf) <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return number(name, value, 0.0, high)


def flag(name: str, value: object) -> bool:
    """`value` as a bool. The text "false" would otherwise count as true.

    Args:
        name: What the error calls it.
        value: What the user gave.
    """
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Refuse a `value` of another class.

    Args:
        name: What the error calls it.
        value: What the user gave.
        kind: The class wanted.
        example: Code that makes one, for the error.
    """
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, such as {example}, not {value!r:.60}.")
