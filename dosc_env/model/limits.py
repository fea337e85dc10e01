"""The range of each input."""

from typing import NamedTuple

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.arrays import Array, frozen

WIDEST = 1e30  # what an open side stands for: action spaces are float32, and must be finite


class ActionLimits(NamedTuple):
    """low ≤ u ≤ high. The range need not hold 0, and an open side is ±10³⁰.

    Attributes:
        low: Shape (k,).
        high: Shape (k,), above `low`.
    """

    low: Array
    high: Array

    def clip(self, actions: Array) -> Array:
        """The nearest actions within the limits.

        Args:
            actions: Shape (..., k).
        """
        return np.minimum(np.maximum(actions, self.low), self.high)

    @property
    def largest(self) -> float:
        """The largest magnitude of any limit."""
        return float(np.abs(self).max())


def symmetric_limits(max_action: float, inputs: int) -> ActionLimits:
    """±max_action on each input."""
    return ActionLimits(*(frozen(np.full(inputs, sign * max_action)) for sign in (-1.0, 1.0)))


def checked_limits(given: object, inputs: int) -> ActionLimits:
    """A user's (low, high), each a number or one for each input."""
    checks.unmasked("action_limits", given)
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(listed, tuple | list) or len(listed) != 2:
        raise InputError(
            f"action_limits must be a pair (low, high), each a number or of shape ({inputs},), "
            f"not {given!r:.60}."
        )
    if isinstance(given, list) and all(isinstance(part, tuple) for part in given):
        raise InputError(
            f"action_limits {given!r:.60} looks like a pair for each input, as SciPy takes bounds. "
            "Give (low, high): a tuple of all the lows, then all the highs."
        )
    sides = []
    for name, value in zip(ActionLimits._fields, listed, strict=True):
        if value is None:
            raise InputError(f"The {name} of action_limits is None: an open side is ±inf.")
        side = checks.real_array(f"The {name} of action_limits", value, allow_infinite=True)
        if side.shape not in ((), (inputs,)):
            raise InputError(
                f"The {name} of action_limits must be a number or have shape ({inputs},), one for "
                f"each input, not {side.shape}."
            )
        sides.append(frozen(np.full(inputs, side).clip(-WIDEST, WIDEST)))
    low, high = sides
    for index in np.flatnonzero(low >= high)[:1]:
        raise InputError(
            f"action_limits leave input {index} no room: low is {low[index]:g} and high is "
            f"{high[index]:g}. Give (low, high), with low below high."
        )
    return ActionLimits(low, high)
