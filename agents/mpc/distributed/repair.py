"""Makes gossiped estimates fit to plan on."""

import numpy as np

from agents.mpc.distributed import constants
from agents.mpc.distributed.algebra import convex
from agents.mpc.distributed.models import CostModel, Packing
from dosc_env.toolkit import Array, reciprocal


class Repair:
    """Turns each row's estimates of the network's costs into convex models.

    Dynamic consensus subtracts old models. When costs fall sharply, what is left for a while is
    mostly the agents' disagreement, with any slope and perhaps less than no curvature. Such an
    estimate is topped up with the row's usual one, until its curvature outweighs the doubt.

    Args:
        packing: How the models are laid out.
        rows: How many agents there are.
    """

    def __init__(self, packing: Packing, rows: int) -> None:
        self._packing, self._usual, self._count = packing, np.zeros((rows, 1, packing.size)), 0

    def models(self, estimates: Array, moves: Array, points: Array, spread: Array) -> CostModel:
        """Models with the leading axes (rows, rounds).

        Args:
            estimates: Packed models, shape (rows, rounds, size).
            moves: What the last gossip added to them, shaped likewise.
            points: Where the rows are, shape (rows, m). Curvature is added about these.
            spread: How far each coordinate usually strays, shaped likewise.
        """
        packing = self._packing
        self._count = min(self._count + 1, constants.USUAL_WINDOWS)
        self._usual += (estimates[:, :1] - self._usual) / self._count
        moved, here = packing.unpack(moves), points[:, None]
        tilt = np.abs(moved.slope + np.matvec(moved.curvature, here))
        floor = np.abs(packing.bends(moves)) + tilt * reciprocal(spread)[:, None]
        lack = constants.DOUBT_MARGIN * floor - packing.bends(estimates)
        share = (lack * reciprocal(packing.bends(self._usual))).max(axis=2, keepdims=True)
        curvature, slope, _ = packing.unpack(estimates + share.clip(0, 1) * self._usual)
        mended = convex(curvature, floor)
        slope = slope + np.matvec(curvature - mended, here)
        return CostModel(mended, slope, np.maximum(packing.prices(estimates), 0))
