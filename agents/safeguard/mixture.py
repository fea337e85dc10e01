"""The best mixture of two trajectories, judged by what each has cost.

The plant is linear, so any mixture near + α (far − near) of two trajectories can be played, and its
cost f(α) is convex. Each trajectory was fixed before its cost was seen, so overfitting earns no α.
"""

from typing import NamedTuple

import numpy as np

from agents.numerics.loops import dot
from agents.numerics.scales import TINY
from dosc_env.toolkit import Array, compiled

# The running losses of one row: sums over the rounds, which are gossiped. The first three fade.
LOSSES = np.dtype(
    [
        ("near_slope", np.float64),  # f′(0)
        ("far_slope", np.float64),  # f′(1)
        ("recent_loss", np.float64),  # f(1) − f(0)
        ("loss", np.float64),  # f(1) − f(0) again
        ("cost", np.float64),  # f(0)
    ]
)
# f is read this far inside each end, so that a trajectory on a kink shows the slope to the other.
_INSIDE = 1e-6


class QFunction(NamedTuple):
    """What a point z = (x, u) is expected to cost from now on: ½zᵀ hessian z + linearᵀz.

    Attributes:
        hessian: Shape (rows, m, m).
        linear: Shape (rows, m).
    """

    hessian: Array
    linear: Array


class Mixture(NamedTuple):
    """One round's points on the way from one trajectory to another, for each row.

    Attributes:
        deviation: The far point less the near one, shape (rows, m).
        ends: Where f(0) and f(1) are read, shape (2, rows, m).
        weight: α, shape (rows,).
    """

    deviation: Array
    ends: Array
    weight: Array


def no_losses(rows: int) -> Array:
    """Running losses before the first round, shape (rows,)."""
    return np.zeros(rows, LOSSES)


def as_numbers(losses: Array) -> Array:
    """A view of the same memory as plain numbers, shape (rows, 5), for a message."""
    return losses[:, None].view(np.float64)


@compiled
def _least_on_curve(near_slope: float, far_slope: float, loss: float, untried: float) -> float:
    """Where in [0, 1] a convex f is least, given f′(0), f′(1) and f(1) − f(0).

    The odds α/(1 − α) are taken as −f′(0)/f′(1) times the odds of where the two tangents cross.
    That is exact for a parabola, and keeps close to a kink near either end.
    """
    descent = max(-near_slope, 0.0)
    ascent = max(far_slope, 0.0)
    # A straight line has no crossing, and its slope alone decides.
    onwards = descent * (max(far_slope - loss, 0.0) + _INSIDE * descent)
    back = ascent * (max(loss - near_slope, 0.0) + _INSIDE * ascent)
    return (onwards + untried * TINY) / (onwards + back + TINY)


@compiled
def best_mixture(
    near: Array, far: Array, losses: Array, ahead: QFunction, saving: Array, untried: float
) -> Mixture:
    """The α that costs least over the past rounds and those to come.

    Args:
        near: The point at α = 0, shape (rows, m).
        far: The point at α = 1.
        losses: The past, shape (rows,).
        ahead: It prices the rounds to come.
        saving: What α = 1 should save besides, shape (rows,). It counts as that times (1 − α)².
        untried: α for as long as the two trajectories have never differed.
    """
    rows, m = near.shape
    mixture = Mixture(np.empty((rows, m)), np.empty((2, rows, m)), np.empty(rows))
    for row in range(rows):
        deviation = mixture.deviation[row]
        for i in range(m):
            deviation[i] = far[row, i] - near[row, i]
            mixture.ends[0, row, i] = near[row, i] + _INSIDE * deviation[i]
            mixture.ends[1, row, i] = near[row, i] + (1 - _INSIDE) * deviation[i]
        slope = dot(ahead.linear[row], deviation)
        curvature = 0.0
        for i in range(m):
            change = dot(ahead.hessian[row, i], deviation)
            slope += change * near[row, i]
            curvature += change * deviation[i]
        slope -= 2 * saving[row]
        curvature += 2 * saving[row]
        past = losses[row]
        mixture.weight[row] = _least_on_curve(
            past["near_slope"] + slope,
            past["far_slope"] + (slope + curvature),
            past["recent_loss"] + (slope + curvature / 2),
            untried,
        )
    return mixture


@compiled
def cap_by_budget(
    weight: Array, losses: Array, allowance: Array, saving: Array, recent: float
) -> None:
    """Lower each α to at most 1 − (loss / budget)², so that losses use the budget up gradually.

    Args:
        weight: α, shape (rows,). It is changed.
        losses: The past, shape (rows,).
        allowance: The budget, as a multiple of the near trajectory's cost so far, shape (rows,).
        saving: It is added to the budget, shape (rows,).
        recent: A loss counts for at most this many times what has not faded of it.
    """
    for row in range(len(weight)):
        past = losses[row]
        budget = abs(past["cost"]) * allowance[row] + saving[row]
        lost = max(min(past["loss"], recent * past["recent_loss"]), 0.0)
        weight[row] = min(weight[row], 1 - (lost / (max(budget, lost) + TINY)) ** 2)


@compiled
def add_round(losses: Array, deviation: Array, values: Array, slopes: Array, kept: float) -> None:
    """Add the costs at a mixture's ends to the running `losses`.

    Args:
        losses: Shape (rows,). They are changed.
        deviation: The mixture's.
        values: The costs at its ends, shape (2, rows).
        slopes: Their gradients, shape (2, rows, m).
        kept: The share of the fading sums that is carried over.
    """
    for row in range(len(losses)):
        past = losses[row]
        loss = values[1, row] - values[0, row]
        past["near_slope"] = kept * past["near_slope"] + dot(deviation[row], slopes[0, row])
        past["far_slope"] = kept * past["far_slope"] + dot(deviation[row], slopes[1, row])
        past["recent_loss"] = kept * past["recent_loss"] + loss
        past["loss"] += loss
        past["cost"] += values[0, row]
