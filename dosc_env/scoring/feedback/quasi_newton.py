"""BFGS for functions that are infinite outside their domain and may have kinks.

SciPy's line searches stop at the first infinite value and ask for the strong Wolfe conditions,
which a kink can make impossible. Bisection on the weak conditions has neither trouble.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array

# Takes a point and a ceiling. The gradient is not read where the value is above that ceiling.
Function = Callable[[Array, float], tuple[float, Array]]
_BISECTIONS, _PATIENCE = 30, 3
_DECREASE, _FLATTENING = 1e-4, 0.9  # Wolfe's two conditions


class Iterate(NamedTuple):
    """A point with its value and its gradient."""

    point: Array
    value: float
    gradient: Array


def _line_search(
    function: Function, here: Iterate, direction: Array, step: float, least_gain: float
) -> tuple[Iterate | None, float]:
    slope, low, high, found = here.gradient @ direction, 0.0, np.inf, None
    for _ in range(_BISECTIONS):
        point, ceiling = here.point + step * direction, here.value + _DECREASE * step * slope
        value, gradient = function(point, ceiling)
        if value < ceiling:
            low, found = step, Iterate(point, value, gradient)
            if gradient @ direction > _FLATTENING * slope:
                break
        else:
            high = step
        step = 3 * low if high == np.inf else (low + high) / 2 if low else high / 4
        if -(step - low) * slope < least_gain:
            break
    return found, low


def minimise(function: Function, start: Array, tolerance: float, iterations: int) -> Iterate:
    """Descend until three steps in a row each gain less than `tolerance` of the value.

    The Hessian should be near I at the start. Its inverse is kept as I + UᵀV + VᵀU, with a row of
    U and V for each step, so that no matrix as large as the square of the point is formed.
    """
    here, idle, length = Iterate(start, *function(start, np.inf)), 0, 1.0
    steps = pulls = np.empty((0, len(start)))

    def inverse_times(vector: Array) -> Array:
        product: Array = vector + (pulls @ vector) @ steps + (steps @ vector) @ pulls
        return product

    for _ in range(iterations):
        if idle == _PATIENCE or not here.gradient.any():
            break
        worthwhile = tolerance * abs(here.value)
        direction, first = -inverse_times(here.gradient), min(1.0, 3 * length)
        there, length = _line_search(function, here, direction, first, worthwhile / 1000)
        if there is None:
            break
        idle = idle + 1 if here.value - there.value < worthwhile else 0
        step, change = there.point - here.point, there.gradient - here.gradient
        if (bend := step @ change) > 0:
            image = inverse_times(change)
            pull = ((1 + change @ image / bend) * step / 2 - image) / bend
            steps, pulls = np.vstack((steps, step)), np.vstack((pulls, pull))
        here = there
    return here
