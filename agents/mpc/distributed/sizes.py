"""How large each coordinate of a trajectory is, which is the planner's only yardstick."""

import numpy as np

from agents.mpc.distributed import constants
from dosc_env.toolkit import Array


class Sizes:
    """Running sizes of each row's points z = (x, u).

    Args:
        transition: From z to the next z under a stabilising gain, shape (m, m).
        resting: The spreads of coordinates that have never moved, shape (m,).
        rows: How many trajectories there are.

    Attributes:
        spread: How far each coordinate strays from its level, shape (rows, m).
        typical: How far it lies from zero, shape (rows, m).
    """

    def __init__(self, transition: Array, resting: Array, rows: int) -> None:
        self._passed_on, self._resting, self._count = np.abs(transition).T.copy(), resting, 1
        self._level, self._variance = np.zeros((rows, len(resting))), np.zeros((rows, len(resting)))
        self.spread, self.typical = np.tile(resting, (rows, 1)), np.tile(resting, (rows, 1))

    def observe(self, points: Array) -> None:
        """Take in several rounds' points, shape (rounds, rows, m). Round 0's count as zeros."""
        self._count = min(self._count + len(points), constants.SPREAD_MEMORY)
        deviations, rate = points - self._level, len(points) / self._count
        self._level += deviations.sum(axis=0) / self._count
        self._variance += (deviations**2).sum(axis=0) / self._count - rate * self._variance
        spread = np.sqrt(self._variance)
        spread += constants.LEAST_SPREAD * (np.abs(self._level) + spread @ self._passed_on)
        self.spread = np.where(spread > 0, spread, self._resting)
        self.typical = np.hypot(self._level, self.spread)
