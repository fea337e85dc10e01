"""Projection onto the steady-state covariances of (x, u), for many agents at once."""

from typing import NamedTuple

import numpy as np

from dosc_env.toolkit import Array

_NEWTON_STEPS = 40  # a warm start takes two or three; the rest are for a sudden change of costs
_DAMPING = 1e-10  # of the Hessian's trace, as it is singular where too few eigenvalues are positive
_SUFFICIENT = 1e-4  # Armijo's usual share of the decrease that the slope promises
_SHORTENING = 0.25  # a step that fails has crossed a kink of the dual, often by far
_ROUNDING = 1e-13  # of the dual objective: a smaller rise is no rise


class Projection(NamedTuple):
    """One for each agent.

    Attributes:
        covariance: Σ, shape (n, d + k, d + k).
        prices: The multipliers Λ of the steady-state equation, shape (n, d, d).
        solved: Whether that equation holds to the tolerance, shape (n,).
    """

    covariance: Array
    prices: Array
    solved: Array


def _newton_step(dynamics: Array, eigenvalues: Array, axes: Array, residual: Array) -> Array:
    """The change of Λ that cancels the residual if the positive part stays as smooth as it is."""
    n, d, _ = dynamics.shape
    rows, columns = np.nonzero(np.tri(d))
    now, then = axes[:, :d], dynamics @ axes
    # Each scalar equation as a matrix, in the eigenvectors' basis.
    equations = now[:, rows, :, None] * now[:, columns, None, :]
    equations -= then[:, rows, :, None] * then[:, columns, None, :]
    equations = (equations + equations.mT).reshape(n, len(rows), -1)
    # The divided differences of max(·, 0) between each two eigenvalues.
    kept, sizes = np.maximum(eigenvalues, 0), np.abs(eigenvalues) + np.finfo(float).tiny
    shares = (kept[:, None] + kept[..., None]) / (sizes[:, None] + sizes[..., None])
    hessian = (equations * shares.reshape(n, 1, -1)) @ equations.mT
    damping = _DAMPING * np.square(equations).sum(axis=(1, 2))
    hessian += damping[:, None, None] * np.eye(len(rows))
    step = np.zeros((n, d, d))
    step[:, rows, columns] = np.linalg.solve(hessian, 2 * residual[:, rows, columns, None])[..., 0]
    return np.asarray(step + step.mT)


def project(
    points: Array, dynamics: Array, noise: Array, prices: Array, tolerance: float
) -> Projection:
    """The nearest Σ ⪰ 0 to each point, in the Frobenius norm, with Σ_xx = [A B] Σ [A B]ᵀ + W.

    It is the positive part of the point once the multipliers Λ have shifted it. A semismooth
    Newton method finds Λ (Qi and Sun, 2006). No agent's result depends on another's data.

    Args:
        points: Symmetric, shape (n, d + k, d + k).
        dynamics: [A B] in each agent's coordinates, shape (n, d, d + k).
        noise: W, positive definite, shape (n, d, d).
        prices: A guess of Λ, shape (n, d, d).
        tolerance: The error allowed in the equation, as a share of W in any direction. Below 1,
            it proves that the gain Σ_ux Σ_xx⁻¹ stabilises the plant.
    """
    n, d, _ = dynamics.shape
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    step, best, promised = np.zeros_like(prices), np.full(n, np.inf), np.zeros(n)
    for _ in range(_NEWTON_STEPS):
        tried = prices + step
        shifted = points + dynamics.mT @ tried @ dynamics
        shifted[:, :d, :d] -= tried
        eigenvalues, axes = np.linalg.eigh(shifted)
        kept = np.maximum(eigenvalues, 0)
        covariance = (axes * kept[:, None]) @ axes.mT
        residual = covariance[:, :d, :d] - dynamics @ covariance @ dynamics.mT - noise
        solved = np.square(whiten @ residual @ whiten.mT).sum(axis=(1, 2)) <= tolerance**2
        if solved.all():
            break
        dual = np.vecdot(kept, kept) / 2 + (tried * noise).sum(axis=(1, 2))
        better = solved | (dual <= best - _SUFFICIENT * promised + _ROUNDING * np.abs(dual))
        onward, taken = _newton_step(dynamics, eigenvalues, axes, residual), better[:, None, None]
        prices, best = np.where(taken, tried, prices), np.where(better, dual, best)
        step = np.where(taken, onward * ~solved[:, None, None], _SHORTENING * step)
        promised = np.where(better, (step * residual).sum(axis=(1, 2)), _SHORTENING * promised)
    return Projection(covariance, tried, solved)
