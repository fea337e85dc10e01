"""Solves a quadratic programme with limits and prices on |u|, for each row."""

import numpy as np

from agents.mpc.distributed import constants
from agents.mpc.distributed.algebra import balanced, diagonals
from dosc_env.toolkit import Array, reciprocal


class Programme:
    """Minimises ½ uᵀ hessian u + slopeᵀu + pricesᵀ|u| within the limits, from a warm start.

    A round takes one step, which is one linear solve. It holds at the limit the actions that
    pushed against it in the last step, and takes price·|u| as the parabola that touches it at the
    last u. So a plan that has not settled is still the best for some quadratic cost.

    Args:
        hessian: Positive definite, shape (rows, p, p).
        prices: None negative, shape (rows, p).
        kinks: Within this of zero, |u| is rounded off. Shape (rows, p).
        limits: The least and the largest of each unknown, shape (2, p).
        guess: Shape (rows, p).

    Attributes:
        guess: What the next step starts from.
    """

    def __init__(
        self, hessian: Array, prices: Array, kinks: Array, limits: Array, guess: Array
    ) -> None:
        self._hessian, self._scales = balanced(hessian)
        self._per_scale = reciprocal(self._scales)
        self._prices, self._kinks = prices * self._scales**2, kinks + constants.TINY
        self._limits, self._identity, self.guess = limits, np.eye(prices.shape[1]), guess
        inward = np.array([[1.0], [-1.0]])
        factors = np.where(limits * inward < 0, constants.RELEASED, 1 / constants.RELEASED)
        self._released = factors * limits + constants.TINY * inward  # a limit may be 0

    def improved(self, slope: Array) -> Array:
        """The next guess, shaped as `slope`, (rows, q). Only the last q of p are unknown."""
        rest = slice(-slope.shape[1], None)
        (low, high), (above, below) = self._limits[:, rest], self._released[:, rest]
        hessian, identity = self._hessian[:, rest, rest], self._identity[rest, rest]
        scales, prices, kinks = self._scales[:, rest], self._prices[:, rest], self._kinks[:, rest]
        downhill, actions = -slope * scales, self.guess[:, rest]
        free, bends = (low < actions) & (actions < high), prices / np.hypot(actions, kinks)
        matrix = np.where(free[..., None], hessian, identity)
        diagonals(matrix)[:] += bends * free
        right = np.where(free, downhill, actions * self._per_scale[:, rest])
        solved = np.linalg.solve(matrix, right[..., None])[..., 0]
        pull = downhill - np.matvec(hessian, solved) - bends * solved
        held = np.where(
            actions < high, np.where(pull > 0, above, low), np.where(pull < 0, below, high)
        )
        actions[:] = np.where(free, np.minimum(np.maximum(solved * scales, low), high), held)
        return np.array(actions)
