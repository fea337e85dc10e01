"""Validation shared by every entry point, and the size limits."""

import difflib
import importlib.util
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dosc_env.errors import InputError, MissingExtraError

Array = NDArray[Any]

MAX_AGENTS = 100_000
MAX_HORIZON = 10_000_000
MAX_DIMENSION = 500
MAX_LINKS = 5_000_000
MAX_NUMBERS = 250_000_000  # in any one array: 2 GB of float64


def real_array(name: str, value: Any, *, allow_infinite: bool = False) -> Array:
    """Return `value` as a read-only float64 copy, or say why it is not an array of reals."""
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} is ragged: give every row the same length.") from None
    if given.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, but holds {given.dtype.name} values.")
    within_budget(name, *given.shape)
    array = given.astype(np.float64, order="C")
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        where = [int(i) for i in np.argwhere(bad)[0]] if array.ndim else ""
        raise InputError(f"{name}{where} is NaN or infinite: replace it with a finite number.")
    array.flags.writeable = False
    return array


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    whole = int(value)
    if whole < low:
        raise InputError(f"{name} must be at least {low}, not {whole}.")
    if whole > high:
        raise InputError(f"{name} = {whole:,} is past the limit of {high:,}: make it smaller.")
    return whole


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high]."""
    if number(name, value, -math.inf) <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return number(name, value, 0.0, high)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. The text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse a `value` that is not a `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, such as {example}, not {value!r:.60}.")


def within_budget(what: str, *shape: int) -> None:
    """Refuse an array of this shape before anything is allocated."""
    if math.prod(shape) > MAX_NUMBERS:
        raise InputError(
            f"{what} would hold {math.prod(shape):,} numbers, past the limit of {MAX_NUMBERS:,}: "
            "make the problem smaller."
        )


def unknown(kind: str, name: Any, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices) or '-'}.")


def one_of(kind: str, name: Any, known: Iterable[str]) -> str:
    """Return `name` if it is among `known`."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name


def keywords(
    kind: str, function: Callable[..., Any], options: Iterable[str], skip: int = 0
) -> None:
    """Refuse an option that `function` does not take after its first `skip` parameters."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
        for name in options:
            one_of(kind, name, [parameter.name for parameter in parameters])


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Say which extra to install when `module` is missing, without importing it."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f"{purpose} needs {module}, from the extra dosc-env[{extra}]: "
            f'run pip install ".[{extra}]" in the dosc-env folder.'
        )
