"""The convex comparators for a user's function, known only by its values and gradients."""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from dosc_env.errors import NoAnswerError
from dosc_env.model.checks import Array
from dosc_env.model.system import STABLE_BELOW, spectral_radius
from dosc_env.scoring.episode import Problem
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.recursion import Recursion

_CERTIFIED_GAP = 1e-4


def certified_minimum(
    function: Callable[[Array], tuple[float, Array]], size: int, unit: float, limit: float = np.inf
) -> Array:
    """Minimise a convex function of `size` numbers within ±limit, or refuse.

    By convexity no point of a box is lower than the tangent plane there, which bounds what is
    left to gain. The box is the limit's, or ten times the solution's if that is smaller.
    """
    scale = abs(function(np.zeros(size))[0]) / size or 1.0

    def scaled(point: Array) -> tuple[float, Array]:
        value, gradient = function(unit * point)
        return value / scale, gradient * (unit / scale)

    found = scipy.optimize.minimize(
        scaled,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(-limit / unit, limit / unit),
        options={"ftol": 0, "gtol": 1e-9, "maxfun": 1000, "maxcor": 30},
    )
    point = unit * found.x
    value, gradient = function(point)
    reach = min(limit, 10 * max(np.abs(point).max(), unit))
    gap = gradient @ point + reach * np.abs(gradient).sum()
    if gap > _CERTIFIED_GAP * abs(value) + 1e-12 * scale * size:
        raise NoAnswerError(
            f"The optimum for this custom cost could not be certified: {value:.6g} was reached, "
            f"but up to {gap:.3g} may be left to gain. Smooth the function, or build it from "
            "costs.L1, costs.Huber and costs.ComfortBand, which are solved exactly."
        )
    return point


def best_sequence(problem: Problem, objective: Objective, guess: Array) -> Array:
    """The best points (T, d + k), searching over the actions with adjoint gradients."""
    system, d = problem.system, objective.d
    stable = spectral_radius(system.A) < STABLE_BELOW
    # An unstable plant is searched as u = Kx + v, where the limit is no longer a box in v.
    gain = 0 * system.neutral_gain if stable else system.neutral_gain
    recursion = Recursion(system.A + system.B @ gain, objective.horizon)

    def trajectory(flat: Array) -> Array:
        inputs = flat.reshape(objective.horizon, -1)
        states = recursion.states(problem.disturbances + inputs @ system.B.T)
        return np.hstack((states, states @ gain.T + inputs))

    def cost(flat: Array) -> tuple[float, Array]:
        values, slopes = objective.evaluate(trajectory(flat))
        through_drive = recursion.sensitivity(slopes[:, :d] + slopes[:, d:] @ gain)
        return float(values.sum()), (slopes[:, d:] + through_drive @ system.B).ravel()

    unit = min(float(guess[:, d:].std()) or 1.0, problem.max_action)
    limit = problem.max_action if stable else np.inf
    points = trajectory(certified_minimum(cost, guess[:, d:].size, unit, limit))
    if np.abs(points[:, d:]).max() > problem.max_action * (1 + 1e-9):
        raise NoAnswerError(
            "For a custom cost on a plant that is not stable, the best actions must lie within "
            "max_action, and here they do not: raise it, or use built-in costs."
        )
    return points
