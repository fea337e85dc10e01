"""Euclidean projections of parameters, shape (rows, p), onto the sets that Algorithm 1 uses."""

from dataclasses import dataclass

import numpy as np
import scipy

from agents.online.surrogate import Surrogate
from dosc_env.toolkit import Array

_DYKSTRA_SWEEPS = 2000
_SETTLED = 1e-11  # of the radius
# For the strongest direction: from a multiplier that changes no digit, to one that leaves 10⁻¹².
_LOG_MULTIPLIERS = np.array([-40.0, 28.0])


def onto_ball(parameters: Array, radius: float | Array) -> Array:
    """Onto ‖θ‖ ≤ radius, which is the Frobenius ball of M."""
    norms = np.sqrt(np.vecdot(parameters, parameters))
    return np.asarray(parameters * (radius / np.maximum(norms, radius))[..., None])


def onto_cylinder(point: Array, matrix: Array, offset: Array, bound: float) -> Array:
    """One point onto ‖matrix @ θ + offset‖ ≤ bound, or as near to that as θ can get.

    The answer is θ − λ matrixᵀ (I + λ matrix matrixᵀ)⁻¹ r for the residual r, with λ found by
    root-finding on the new residual's norm.
    """
    residual = matrix @ point + offset
    if np.linalg.norm(residual) <= bound or not matrix.any():
        return point
    gains, axes = np.linalg.eigh(matrix @ matrix.T)
    gains = np.maximum(gains, 0)
    along = axes.T @ residual

    def excess(log_multiplier: float) -> float:
        return float(np.linalg.norm(along / (1 + np.exp(log_multiplier) * gains))) - bound

    low, high = _LOG_MULTIPLIERS - np.log(gains[-1])
    if excess(low) <= 0:
        return point
    multiplier = np.exp(high if excess(high) > 0 else scipy.optimize.brentq(excess, low, high))
    return np.asarray(point - multiplier * matrix.T @ (axes @ (along / (1 + multiplier * gains))))


@dataclass(frozen=True)
class Ball:
    """‖M‖_F ≤ radius."""

    radius: float | Array

    def __call__(self, parameters: Array, surrogate: Surrogate) -> Array:
        return onto_ball(parameters, self.radius)


@dataclass(frozen=True)
class TheoremSet:
    """𝒦 for the round about to be played: ‖M‖_F ≤ radius and ‖x_t(M)‖, ‖u_t(M)‖ ≤ bound."""

    radius: float
    bound: float

    def __call__(self, parameters: Array, surrogate: Surrogate) -> Array:
        projected = onto_ball(parameters, self.radius)
        parts = np.hsplit(surrogate.points(projected), [surrogate.d])
        largest = np.maximum(*(np.linalg.norm(part, axis=1) for part in parts))
        for row in np.flatnonzero(largest > self.bound):
            own = row if surrogate.base.ndim > 1 else ...
            affine = surrogate.jacobian[own], surrogate.base[own]
            projected[row] = self._dykstra(parameters[row], *affine, surrogate.d)
        return projected

    def _dykstra(self, point: Array, jacobian: Array, base: Array, d: int) -> Array:
        """Projections in turn, with the corrections that make the limit the nearest point."""
        corrections = np.zeros((3, len(point)))
        for _ in range(_DYKSTRA_SWEEPS):
            before = corrections.copy()
            for i, part in enumerate((slice(d), slice(d, None), None)):
                shifted = point + corrections[i]
                if part is None:
                    point = onto_ball(shifted, self.radius)
                else:
                    point = onto_cylinder(shifted, jacobian[part], base[part], self.bound)
                corrections[i] = shifted - point
            if np.abs(corrections - before).max() <= _SETTLED * self.radius:
                break
        return point
