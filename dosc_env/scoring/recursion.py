"""Linear recursions over a whole horizon, as one banded solve instead of a Python loop."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from dosc_env.model import checks
from dosc_env.model.checks import Array


class Recursion:
    """x[t+1] = loops[t] x[t] + drive[t] from x[0] = 0; `loops` is (d, d) or (T, d, d).

    Stacked over time this is a unit lower-triangular system with 2d − 1 subdiagonals.
    """

    def __init__(self, loops: Array, horizon: int) -> None:
        d = loops.shape[-1]
        checks.within_budget("The comparator's dynamics", horizon, d, 2 * d)
        band = np.zeros((*loops.shape[:-2], d, 2 * d))
        for column in range(d):
            band[..., column, d - column : 2 * d - column] = -loops[..., column]
        self._band = np.broadcast_to(band, (horizon, d, 2 * d)).reshape(-1, 2 * d).T

    def _solve(self, right: Array, transpose: str) -> Array:
        columns = right.reshape(self._band.shape[1], -1)
        return dtbtrs(self._band, columns, uplo="L", trans=transpose, diag="U")[0].reshape(
            right.shape
        )

    def states(self, drive: Array) -> Array:
        """x[0 … T−1] for a drive of shape (T, d), or (T, d, columns) for several at once."""
        return self._solve(np.concatenate((np.zeros_like(drive[:1]), drive[:-1])), "N")

    def sensitivity(self, slopes: Array) -> Array:
        """The gradient of Σ_t slopes[t] · x[t] with respect to the drive, shape (T, d)."""
        adjoint = self._solve(slopes, "T")
        return np.concatenate((adjoint[1:], np.zeros_like(adjoint[:1])))
