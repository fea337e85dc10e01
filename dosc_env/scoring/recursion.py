"""Linear recursions over a whole horizon.

A plant is A (d, d) and B (d, k), or, where it varies, A (T, d, d) and B (T, d, k).
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dtbtrs

from dosc_env.model import budgets
from dosc_env.model.arrays import Array

# One banded solve beats a Python loop until filling the band, T·2d² numbers, takes longer.
_BANDED_UP_TO = 24


def applied(matrix: Array, rows: Array) -> Array:
    """matrix[t] @ rows[t] in each round, for one matrix or a stack of T."""
    # Unlike `@`, `dot` keeps to BLAS where a matrix has one column.
    return np.asarray(rows.dot(matrix.T) if matrix.ndim == 2 else np.matvec(matrix, rows))


class Recursion:
    """x[t+1] = (A[t] + B[t] gains[t]) x[t] + drive[t]; `gains` is (k, d) or (T, k, d).

    Stacked over time this is a unit lower-triangular system with 2d − 1 subdiagonals.
    """

    def __init__(self, A: Array, B: Array, gains: Array, horizon: int) -> None:
        d = A.shape[-1]
        self._A, self._B, self._gains, self._band = A, B, gains, None
        if d <= _BANDED_UP_TO and horizon * 2 * d * d <= budgets.MAX_NUMBERS:
            loops = A + B @ gains
            band = np.zeros((*loops.shape[:-2], d, 2 * d))
            for column in range(d):
                band[..., column, d - column : 2 * d - column] = -loops[..., column]
            self._band = np.broadcast_to(band, (horizon, d, 2 * d)).reshape(-1, 2 * d).T

    def states(self, drive: Array, start: Array | float = 0.0) -> Array:
        """x[0 … T−1] from `start`, for a drive (T, d), or (T, d, columns) for several at once."""
        first = np.zeros_like(drive[:1]) + start
        return self._solve(np.concatenate((first, drive[:-1])), backward=False)

    def sensitivity(self, slopes: Array) -> Array:
        """The gradient of Σ_t slopes[t] · x[t] with respect to the drive, shape (T, d)."""
        adjoint = self._solve(slopes.copy(), backward=True)
        return np.concatenate((adjoint[1:], np.zeros_like(adjoint[:1])))

    def _solve(self, right: Array, backward: bool) -> Array:
        """Solve the stacked system, or its transpose. `right` may be overwritten."""
        if self._band is not None:
            columns = right.reshape(self._band.shape[1], -1)
            solved: Array = dtbtrs(self._band, columns, uplo="L", trans="NT"[backward], diag="U")[0]
            return solved.reshape(right.shape)
        A, B, gains = self._A, self._B, self._gains
        if gains.ndim == A.ndim == 2:
            loop = A + B @ gains
            return _scanned(loop.T, right[::-1])[::-1] if backward else _scanned(loop, right)
        A, B, gains = (np.broadcast_to(M, (len(right), *M.shape[-2:]))[:-1] for M in (A, B, gains))
        if backward:  # (A + BK)ᵀ = Aᵀ + KᵀBᵀ, from the last round to the first
            rows, factors = list(right[::-1]), (A.mT[::-1], gains.mT[::-1], B.mT[::-1])
        else:
            rows, factors = list(right), (A, B, gains)
        for (known, row), own, outer, inner in zip(pairwise(rows), *factors, strict=True):
            row += own.dot(known) + outer.dot(inner.dot(known))
        return right


def _scanned(loop: Array, drive: Array) -> Array:
    """y[t] = loop y[t−1] + drive[t], in √T blocks side by side, so that the products are large."""
    (horizon, d), length = drive.shape[:2], math.isqrt(len(drive))
    rows = np.zeros((-(-horizon // length) * length, drive[0].size // d, d))
    rows[:horizon] = drive.reshape(horizon, d, -1).mT
    blocks = rows.reshape(-1, length, *rows.shape[1:]).swapaxes(0, 1).copy()
    steps = blocks.reshape(length, -1, d)
    for t in range(1, length):
        steps[t] += steps[t - 1] @ loop.T
    carried, leap = np.zeros_like(blocks[0]), np.linalg.matrix_power(loop.T, length)
    for block in range(1, len(carried)):
        carried[block] = carried[block - 1] @ leap + blocks[-1, block - 1]
    carried = carried.reshape(-1, d)
    for step in steps:
        carried = carried @ loop.T
        step += carried
    return blocks.swapaxes(0, 1).reshape(rows.shape)[:horizon].mT.reshape(drive.shape)


def trajectory(
    A: Array, B: Array, gain: Array, disturbances: Array, start: Array | float = 0.0
) -> Array:
    """The points (T, d + k) of u = Kx with no action limit."""
    states = Recursion(A, B, gain, len(disturbances)).states(disturbances, start)
    return np.hstack((states, states @ gain.T))
