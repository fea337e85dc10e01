"""Linear algebra on stacks of matrices, with results that do not depend on units."""

import numpy as np

from agents.mpc.distributed import constants
from dosc_env.toolkit import Array, reciprocal


def diagonals(matrices: Array) -> Array:
    """A writable view of the diagonals, shape (..., m), of matrices of shape (..., m, m)."""
    return np.asarray(np.einsum("...ii->...i", matrices))


def balanced(matrices: Array) -> tuple[Array, Array]:
    """(S M S, diag S) for positive semidefinite M, with S M S definite and of unit diagonal."""
    scales = reciprocal(np.sqrt(np.abs(diagonals(matrices))))
    unit = matrices * scales[..., None] * scales[..., None, :]
    diagonals(unit)[:] = 1 + constants.RIDGE
    return unit, scales


def solve(matrices: Array, right: Array) -> Array:
    """M⁻¹ right for positive semidefinite M, shape (..., m, m); `right` is (..., m, columns)."""
    unit, scales = balanced(matrices)
    return np.asarray(scales[..., None] * np.linalg.solve(unit, scales[..., None] * right))


def convex(matrices: Array, floor: Array) -> Array:
    """Symmetric matrices made positive semidefinite, unchanged if no pivot is under its floor.

    It is Cholesky's factorisation with each pivot raised to its absolute value or to `floor`,
    and each column held to what a semidefinite matrix allows. That is several times faster than
    clipping eigenvalues, which would also depend on the units.

    Args:
        matrices: Shape (..., m, m).
        floor: The least pivots, shape (..., m).
    """
    # With the axes reversed, each step works on long contiguous runs.
    rest, floor = matrices.T.copy(), floor.T.copy()
    pivots, mended = np.einsum("ii...->i...", rest), np.zeros(rest.shape)
    for c in range(len(rest)):
        roots = np.sqrt(np.maximum(np.abs(pivots[c:]), floor[c:]))
        column = np.minimum(np.maximum(rest[c, c:] / (roots[0] + constants.TINY), -roots), roots)
        column[0] = roots[0]
        square = column * column[:, None]
        rest[c:, c:] -= square
        mended[c:, c:] += square
    return mended.T.copy()
