"""The array type, and two small operations on it."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array. Docstrings give its shape."""
Held = TypeVar("Held")
_NOTHING = 1e-290  # the reciprocal of less would overflow in the next product


def frozen(value: Held) -> Held:
    """`value` itself, with its arrays, its attributes' arrays and all their bases read-only."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
        frozen(value.base)
    elif isinstance(value, tuple):
        for part in value:
            frozen(part)
    elif not callable(value):
        for attribute in getattr(value, "__dict__", {}).values():
            frozen(attribute)
    return value


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a value is 0: the weight of a coordinate that never moves.

    Args:
        values: Sizes, none of them negative.
    """
    return np.asarray((values > _NOTHING) / np.fmax(values, _NOTHING))
