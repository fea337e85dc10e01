"""The quadratic program of a plan: the shortest move that brings linear outputs within bounds."""

import numpy as np
import scipy

from dosc_env.toolkit import Array

_EXCHANGES = 6  # a good guess settles in two or three; one that takes more is likely to cycle
# Bounds that are nearly dependent, as in a long saturation of an unstable plant, stay solvable.
_ROUNDING = 1e-13
_SLACK = 1e-9  # of a bound, or of the output: one that is this little beyond its bound is on it
_SEARCH_STEPS = 20  # for each bound. SciPy's 3 are too few where many bounds are nearly dependent


class LeastMove:
    """Minimises |y|² subject to low ≤ outputs + response @ y ≤ high.

    A primal-dual active-set method starts from a guess of which bounds hold. If that does not
    settle, Lawson and Hanson's least-distance method, which cannot cycle, finds them. Both work on
    the multipliers of the bounds that hold, so neither inverts the response.

    Args:
        response: Shape (rows, variables), with no row of zeros.
        softness: 0 for a bound that must hold. Otherwise passing it is allowed, and costs
            1 / softness times the least move that would make up for it. Shape (rows,).
    """

    def __init__(self, response: Array, softness: Array) -> None:
        self._norms = np.sqrt(np.vecdot(response, response))
        self._response, self._softness = response / self._norms[:, None], softness

    def solve(self, outputs: Array, ranges: Array, sides: Array) -> tuple[Array, Array]:
        """The move y, and the side (−1, 0 or 1) on which each bound holds.

        Args:
            outputs: Their values with no move, shape (rows,).
            ranges: Their lows and their highs, shape (2, rows). A side may be huge.
            sides: A guess of the sides, shape (rows,).
        """
        outputs, ranges = outputs / self._norms, ranges / self._norms
        slack = _SLACK * np.abs(np.where(ranges == 0, outputs, ranges))
        low, high = ranges[0] - slack[0], ranges[1] + slack[1]
        for _ in range(_EXCHANGES):
            move, forces = self._onto(outputs, ranges, sides)
            moved = outputs + self._response @ move
            beyond = np.sign(moved - moved.clip(low, high))
            better = np.where(sides == 0, beyond, sides * (forces * sides > 0))
            if (better == sides).all():
                return move, sides
            sides = better
        sides = self._searched(outputs, ranges)
        return self._onto(outputs, ranges, sides)[0], sides

    def _onto(self, outputs: Array, ranges: Array, sides: Array) -> tuple[Array, Array]:
        """The least move onto the bounds of `sides`, and their multipliers."""
        held, forces = np.flatnonzero(sides), np.zeros(len(sides))
        rows = self._response[held]
        gram = rows @ rows.T + np.diag(self._softness[held] + _ROUNDING)
        forces[held] = np.linalg.solve(gram, (outputs - np.where(sides < 0, *ranges))[held])
        return -forces[held] @ rows, forces

    def _searched(self, outputs: Array, ranges: Array) -> Array:
        gives = np.diag(np.sqrt(self._softness))[self._softness > 0]
        rows = np.vstack((self._response.T, gives))
        excess = np.concatenate((outputs - ranges[1], ranges[0] - outputs))
        scale = max(np.abs(outputs).max(), excess.max())
        matrix = np.vstack((np.hstack((-rows, rows)), excess / scale))
        wanted = np.append(np.zeros(len(rows)), 1.0)
        weights = scipy.optimize.nnls(matrix, wanted, maxiter=_SEARCH_STEPS * len(excess))[0]
        return np.asarray(np.sign(weights[: len(outputs)] - weights[len(outputs) :]))
