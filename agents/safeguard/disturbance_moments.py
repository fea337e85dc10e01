"""The mean and the second moment of the disturbances so far."""

import numpy as np

from dosc_env.toolkit import Array, compiled, reciprocal


@compiled
def _add(sums: Array, products: Array, vectors: Array) -> None:
    """Add w to each row's sum, and wwᵀ to its products."""
    rows, d = sums.shape
    for row in range(rows):
        for i in range(d):
            sums[row, i] += vectors[row, i]
            for j in range(d):
                products[row, i, j] += vectors[row, i] * vectors[row, j]


class DisturbanceMoments:
    """For so many series of w, each of size d. Read them only after a round."""

    def __init__(self, series: int, d: int) -> None:
        self._sums = np.zeros((series, d))
        self._products = np.zeros((series, d, d))
        self._rounds = 0

    def add(self, disturbance: Array) -> None:
        _add(self._sums, self._products, disturbance.reshape(self._sums.shape))
        self._rounds += 1

    @property
    def second_moment(self) -> Array:
        """The mean of wwᵀ, shape (series, d, d)."""
        return self._products / self._rounds

    def significant_mean(self, standard_errors: float) -> Array:
        """The mean of w, shape (series, d), shrunk so that it is 0 within so many errors of 0."""
        mean = self._sums / self._rounds
        squared_error = (self.second_moment.diagonal(0, 1, 2) - mean**2) / self._rounds
        doubt = standard_errors**2 * squared_error * reciprocal(mean**2)
        return np.asarray(mean * np.maximum(1 - doubt, 0))
