"""The Kalman filter, for many rows at once."""

from typing import NamedTuple

import numpy as np

from dosc_env.toolkit import Array

_RIDGE = 1e-10  # keeps a covariance invertible where sensors repeat each other without noise


class Correction(NamedTuple):
    """What one round's outputs did to each row's estimate.

    Attributes:
        innovations: y less its prediction, shape (rows, p).
        precision: The inverse of their covariance, shape (rows, p, p).
        gain: Shape (rows, D, p).
    """

    innovations: Array
    precision: Array
    gain: Array

    @property
    def surprise(self) -> Array:
        """The innovations' energy over what was expected, shape (rows,)."""
        energy = np.vecdot(self.innovations, np.matvec(self.precision, self.innovations))
        return np.asarray(energy / self.innovations.shape[1])


class Kalman:
    """Estimates z from y = Cz + v, where z' = Az + a known push + white noise.

    It starts at z = 0, for certain. No array is changed in place, so a shallow copy keeps it.

    Args:
        A: Shape (D, D).
        C: Shape (p, D).
        rows: How many estimates it holds.

    Attributes:
        mean: The estimates, shape (rows, D).
        covariance: Their errors', shape (rows, D, D), or (1, D, D) while all have one model.
    """

    def __init__(self, A: Array, C: Array, rows: int) -> None:
        self.A = A
        self.C = C
        self._identity = np.eye(len(C))
        self.mean: Array = np.zeros((rows, len(A)))
        self.covariance: Array = np.zeros((1, *A.shape))

    def predict(self, pushes: Array | float, noise: Array | float) -> None:
        """Move on a round, with known pushes (rows, D) and a noise of this covariance."""
        self.mean = self.mean @ self.A.T + pushes
        spread = self.A @ self.covariance @ self.A.T
        self.covariance = (spread + spread.mT) / 2 + noise

    def unexplained(self, outputs: Array) -> Array:
        """y − Cz for the estimates, shape (rows, p)."""
        return np.asarray(outputs - self.mean @ self.C.T)

    def correct(self, outputs: Array, variances: Array) -> Correction:
        """Take in y, (rows, p), from sensors with these variances, (rows or 1, p), all above 0."""
        C = self.C
        innovations = self.unexplained(outputs)
        seen = self.covariance @ C.T
        spread = C @ seen + variances[..., None] * self._identity
        sizes = np.sqrt(np.abs(spread.diagonal(0, 1, 2)))
        sizes = sizes[:, None] * sizes[..., None]
        precision = np.linalg.inv(spread / sizes + _RIDGE * self._identity) / sizes
        gain = seen @ precision
        self.mean = self.mean + np.matvec(gain, innovations)
        # Joseph's form, as the short one loses its sign where the sensors are nearly exact.
        left = self.covariance - gain @ seen.mT
        self.covariance = left - (left @ C.T - gain * variances[:, None]) @ gain.mT
        return Correction(innovations, precision, gain)
