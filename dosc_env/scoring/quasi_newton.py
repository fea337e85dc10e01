"""BFGS for functions that are infinite outside their domain and may have kinks.

SciPy's line searches stop at the first infinite value and ask for the strong Wolfe conditions,
which a kink can make impossible. Bisection on the weak conditions has neither trouble.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dosc_env.model.checks import Array

Function = Callable[[Array], tuple[float, Array]]
_ITERATIONS, _BISECTIONS, _PATIENCE = 2000, 30, 3


class Iterate(NamedTuple):
    """A point with its value, its gradient and the inverse Hessian estimated so far."""

    point: Array
    value: float
    gradient: Array
    inverse: Array


def _line_search(function: Function, here: Iterate, direction: Array) -> Iterate | None:
    slope, low, high, step, found = here.gradient @ direction, 0.0, np.inf, 1.0, None
    for _ in range(_BISECTIONS):
        point = here.point + step * direction
        value, gradient = function(point)
        if value < here.value + 1e-4 * step * slope:
            low, found = step, Iterate(point, value, gradient, here.inverse)
            if gradient @ direction > 0.9 * slope:
                break
        else:
            high = step
        step = 3 * low if high == np.inf else (low + high) / 2
        if -step * slope < 1e-15 * abs(here.value):
            break
    return found


def minimise(function: Function, start: Array | Iterate, tolerance: float) -> Iterate:
    """Descend until three steps in a row each gain less than `tolerance` of the value."""
    if isinstance(start, Iterate):
        here = start
    else:
        value, gradient = function(start)
        size = abs(value) if 0 < abs(value) < np.inf else 1.0
        here = Iterate(start, value, gradient, np.eye(len(start)) / size)
    idle = 0
    for _ in range(_ITERATIONS):
        if idle == _PATIENCE or not here.gradient.any():
            break
        if (there := _line_search(function, here, -here.inverse @ here.gradient)) is None:
            break
        idle = idle + 1 if here.value - there.value < tolerance * abs(here.value) else 0
        step, change = there.point - here.point, there.gradient - here.gradient
        if (bend := step @ change) > 0:
            update = np.eye(len(step)) - np.outer(step, change) / bend
            inverse = update @ here.inverse @ update.T + np.outer(step, step) / bend
            there = there._replace(inverse=inverse)
        here = there
    return here
