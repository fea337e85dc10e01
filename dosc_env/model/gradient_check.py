"""A spot check that a user's cost is convex and that its gradient belongs to it."""

from collections.abc import Callable

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import Size
from dosc_env.model.terms import Gradient, Value

_TRIALS = 8
_STEPS = 1e-6 * 100.0 ** np.arange(8)
_NOTICEABLE = 1e-9  # a change in the cost, as a share of it, that is well above rounding


def check_gradient(value: Value, gradient: Gradient, size: Size) -> None:
    """Test a few random rounds, agents and points of unit size."""
    rng = np.random.default_rng(0)
    for _ in range(_TRIALS):
        t, agent = int(rng.integers(size.horizon)), int(rng.integers(size.n_agents))
        point, other = rng.uniform(-1, 1, (2, size.state_size + size.action_size))
        _check_at(value, gradient, (t, agent), point, other, size.state_size)


def _secants(f: Callable[[Array], float], point: Array, axis: Array) -> tuple[float, float, float]:
    """The slopes of f behind and ahead of `point`, and the shortest step that shows them.

    A convex function's derivative lies between the two, whatever the step and so the units.
    """
    here = f(point.copy())
    for step in _STEPS:
        behind, ahead = here - f(point - step * axis), f(point + step * axis) - here
        if max(abs(behind), abs(ahead)) > _NOTICEABLE * abs(here):
            break
    return behind / step, ahead / step, step


def _check_at(
    value: Value, gradient: Gradient, case: tuple[int, int], point: Array, other: Array, d: int
) -> None:
    def f(z: Array) -> float:
        result = checks.real_array("The custom cost's value", value(*case, z[:d], z[d:]))
        if result.ndim:
            raise InputError(f"The custom cost must return one number, not shape {result.shape}.")
        return float(result)

    pair = gradient(*case, point[:d].copy(), point[d:].copy())
    shapes = [(d,), (len(point) - d,)]
    if not isinstance(pair, tuple | list) or [np.shape(part) for part in pair] != shapes:
        raise InputError(f"gradient must return a pair (∇x, ∇u) with the shapes {shapes}.")
    checks.unmasked("The custom cost's gradient", pair)
    claimed = checks.real_array("The custom cost's gradient", np.concatenate(pair))
    here = f(point.copy())
    behind, ahead, steps = np.array([_secants(f, point, axis) for axis in np.eye(len(point))]).T
    measured = (behind + ahead) / 2
    slack = 1e-4 * np.abs(measured) + 1e-13 * abs(here) / steps
    slack += 1e-7 * np.abs(measured * steps).max() / steps
    if (np.abs(claimed - measured) > slack + np.abs(ahead - behind) / 2).any():
        raise InputError(
            f"The custom cost's gradient disagrees with finite differences in round {case[0]} for "
            f"agent {case[1]} at (x, u) = {point.round(3)}: it gives {claimed}, they "
            f"give {measured}. Correct the gradient."
        )
    if f(other.copy()) < here + claimed @ (other - point) - slack.sum() - 1e-7 * abs(here):
        raise InputError(
            f"The custom cost is not convex: it falls below its tangent between {point.round(3)} "
            f"and {other.round(3)}. Regret is defined here for convex costs only."
        )
