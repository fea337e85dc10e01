"""The best mixture of two trajectories, judged by what each has cost.

The plant is linear, so any mixture near + α (far − near) of two trajectories can be played, and its
cost f(α) is convex. Each trajectory was fixed before its cost was seen, so overfitting earns no α.
"""

from typing import NamedTuple

import numpy as np

from agents.numerics.loops import dot
from agents.numerics.scales import TINY
from dosc_env.toolkit import Array, compiled

# The columns of the running losses: sums over the rounds, which are gossiped. The first three fade.
_NEAR_SLOPE = 0  # f′(0)
_FAR_SLOPE = 1  # f′(1)
RECENT_LOSS = 2  # f(1) − f(0)
LOSS = 3  # f(1) − f(0) again
COST = 4  # f(0)
COLUMNS = 5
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


class Mixture:
    """One round's points on the way from one trajectory to another, for each row.

    Attributes:
        deviation: The far point less the near one, shape (rows, m).
        ends: Where f(0) and f(1) are read, shape (2, rows, m).
        weight: α, shape (rows,).
        losses: The running losses, shape (rows, COLUMNS).
    """

    def __init__(self, rows: int, m: int) -> None:
        self.deviation: Array = np.zeros((rows, m))
        self.ends: Array = np.zeros((2, rows, m))
        self.weight: Array = np.zeros(rows)
        self.losses: Array = np.zeros((rows, COLUMNS))

    def choose(
        self, near: Array, far: Array, ahead: QFunction, saving: Array, untried: float
    ) -> None:
        """Write this round's points, and the α that costs least over past and coming rounds.

        Args:
            near: The point at α = 0, shape (rows, m).
            far: The point at α = 1.
            ahead: It prices the rounds to come.
            saving: What α = 1 should save besides, shape (rows,). It counts as that times (1 − α)².
            untried: α for as long as the two trajectories have never differed.
        """
        _choose(
            near, far, self.losses, *ahead, saving, untried, self.deviation, self.ends, self.weight
        )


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
def _choose(
    near: Array,
    far: Array,
    losses: Array,
    hessian: Array,
    linear: Array,
    saving: Array,
    untried: float,
    deviations: Array,
    ends: Array,
    weight: Array,
) -> None:
    """`Mixture.choose`, which fills the last three."""
    rows, m = near.shape
    for row in range(rows):
        deviation = deviations[row]
        for i in range(m):
            deviation[i] = far[row, i] - near[row, i]
            ends[0, row, i] = near[row, i] + _INSIDE * deviation[i]
            ends[1, row, i] = near[row, i] + (1 - _INSIDE) * deviation[i]
        slope = dot(linear[row], deviation)
        curvature = 0.0
        for i in range(m):
            change = dot(hessian[row, i], deviation)
            slope += change * near[row, i]
            curvature += change * deviation[i]
        slope -= 2 * saving[row]
        curvature += 2 * saving[row]
        past = losses[row]
        weight[row] = _least_on_curve(
            past[_NEAR_SLOPE] + slope,
            past[_FAR_SLOPE] + (slope + curvature),
            past[RECENT_LOSS] + (slope + curvature / 2),
            untried,
        )


@compiled
def cap_by_budget(
    weight: Array, losses: Array, allowance: Array, saving: Array, recent: float
) -> None:
    """Lower each α to at most 1 − (loss / budget)², so that losses use the budget up gradually.

    Args:
        weight: α, shape (rows,). It is changed.
        losses: The past, shape (rows, COLUMNS).
        allowance: The budget, as a multiple of the near trajectory's cost so far, shape (rows,).
        saving: It is added to the budget, shape (rows,).
        recent: A loss counts for at most this many times what has not faded of it.
    """
    for row in range(len(weight)):
        past = losses[row]
        budget = abs(past[COST]) * allowance[row] + saving[row]
        lost = max(min(past[LOSS], recent * past[RECENT_LOSS]), 0.0)
        used = lost / (max(budget, lost) + TINY)
        weight[row] = min(weight[row], 1 - used * used)


@compiled
def add_round(losses: Array, deviation: Array, values: Array, slopes: Array, kept: float) -> None:
    """Add the costs at a mixture's ends to the running `losses`.

    Args:
        losses: Shape (rows, COLUMNS). They are changed.
        deviation: The mixture's.
        values: The costs at its ends, shape (2, rows).
        slopes: Their gradients, shape (2, rows, m).
        kept: The share of the fading sums that is carried over.
    """
    for row in range(len(losses)):
        past = losses[row]
        loss = values[1, row] - values[0, row]
        past[_NEAR_SLOPE] = kept * past[_NEAR_SLOPE] + dot(deviation[row], slopes[0, row])
        past[_FAR_SLOPE] = kept * past[_FAR_SLOPE] + dot(deviation[row], slopes[1, row])
        past[RECENT_LOSS] = kept * past[RECENT_LOSS] + loss
        past[LOSS] += loss
        past[COST] += values[0, row]
