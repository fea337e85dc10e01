"""Reads a `CostModel` off any convex cost, from its values and gradients alone."""

import numpy as np

from agents.mpc.distributed import constants
from agents.mpc.distributed.algebra import diagonals
from agents.mpc.distributed.models import CostModel
from dosc_env.toolkit import Array, Costs, reciprocal


class Probe:
    """Models each row's cost near its point, exactly for a quadratic plus prices on |u|.

    Other kinks are rounded off: the slope and curvature are their means over ± a width.

    Args:
        d: The number of states.
        k: The number of inputs.
    """

    def __init__(self, d: int, k: int) -> None:
        self._d, axes = d, np.eye(d + k)[:, None]
        # On either side, one probe for each coordinate and one for each action next to zero.
        side = np.concatenate((axes, constants.KINK_GAP * axes[d:]))
        self._steps = np.array([side, -side])
        self._kept = np.concatenate((np.ones_like(axes), 1 - axes[d:]))

    def read(self, costs: Costs, points: Array, widths: Array) -> CostModel:
        """The models, with a leading axis of rows.

        Args:
            costs: A function for each row.
            points: Where to model them, shape (rows, m).
            widths: How far to probe in each coordinate, shape (rows, m).
        """
        d, m = self._d, points.shape[1]
        probes = points * self._kept + widths * self._steps
        values, gradients = costs.evaluate(probes)
        changes = gradients[0] - gradients[1]
        jumps = _own_axis(changes[m:, :, d:])
        prices = np.where(
            jumps > constants.LEAST_KINK * _own_axis(changes[:m])[:, d:], jumps / 2, 0
        )

        # What is left without the prices.
        signs = np.sign(probes[:, :m, :, d:]) * prices
        values = values[:, :m] - np.vecdot(signs, probes[:, :m, :, d:])
        above, below = gradients = gradients[:, :m].copy()
        gradients[..., d:] -= signs
        per_span = 0.5 / (widths + constants.TINY)
        secants = (above - below).swapaxes(0, 1) * per_span[..., None]
        curvature = (secants + secants.mT) / 2
        # Convexity puts the mean slope between those at the ends, whatever rounding did to values.
        slope = (values[0] - values[1]).T * per_span
        slope = np.minimum(np.maximum(slope, _own_axis(below)), _own_axis(above))
        _bend_straight_slopes(costs, points, widths, CostModel(curvature, slope, prices))
        return CostModel(curvature, slope - np.matvec(curvature, points), prices)


def _own_axis(gradients: Array) -> Array:
    """From (m, rows, m) to (rows, m): each probe's slope along the coordinate that it moved."""
    return gradients.diagonal(0, 0, 2)


def _bend_straight_slopes(costs: Costs, points: Array, widths: Array, local: CostModel) -> None:
    """Raise the curvature's diagonal, so that the model turns about where the cost does.

    Far from its kink an L1 cost is straight, and a plan on that would run to the limit. So each
    such slope is followed until it has halved. `local` is centred on the points.
    """
    steepness, reach = np.abs(local.slope), constants.FIRST_STRIDE * widths
    straight = steepness > local.curvature.diagonal(0, 1, 2) * reach
    if not straight.any():
        return
    straight &= widths > 0
    bends, k = diagonals(local.curvature), local.prices.shape[1]
    axes, downhill = np.eye(points.shape[1])[:, None], -np.sign(local.slope)
    for _ in range(constants.STRIDES):
        probes = points + axes * (downhill * reach * straight)
        slopes = _own_axis(costs.evaluate(probes)[1]).copy()
        slopes[:, -k:] -= local.prices * np.sign(_own_axis(probes)[:, -k:])
        eased = np.minimum(steepness + downhill * slopes, 2 * steepness)
        turned = straight & (2 * eased >= steepness)
        np.maximum(bends, turned * eased * reciprocal(reach), out=bends)
        straight, reach = straight & ~turned, constants.STRIDE_GROWTH * reach
        if not straight.any():
            return
    np.maximum(bends, straight * steepness * reciprocal(reach), out=bends)
