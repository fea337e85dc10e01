"""The Lyapunov equation by doubling, and the Riccati equation by policy iteration.

Both work on a stack of problems at once, and no problem's result depends on another's. Both need
only matrix products and one scaled solve, so the units of states and inputs do not affect them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array, reciprocal

_EPSILON = float(np.finfo(float).eps)
_ENDLESS = 40  # doublings: 2⁴⁰ rounds outlast any pole that rounding leaves inside the unit circle
_RIDGE = 1e-10  # on a unit diagonal. It leaves a gain as it is where the cost does not mind


def lyapunov(
    loop: Array, weight: Array, doublings: int | None = None, tail: float = _EPSILON
) -> Array:
    """P = Σ_t (Lᵗ)ᵀ W Lᵗ, which solves P = LᵀPL + W, summed over 1, 2, 4, … rounds (Smith, 1968).

    Args:
        loop: L, shape (..., d, d).
        weight: W, symmetric and positive semidefinite, shape (..., d, d).
        doublings: If it is given, the sum is over the first 2^doublings rounds. Otherwise it is
            over all, and a P that has no limit is NaN.
        tail: A sum ends once a doubling adds at most this share to each diagonal entry.
    """
    total, ended = np.asarray(weight), np.zeros((), dtype=bool)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_ENDLESS if doublings is None else doublings):
            more = loop.mT @ total @ loop
            total = total + more
            ended = (np.abs(more.diagonal(0, -2, -1)) <= tail * total.diagonal(0, -2, -1)).all(-1)
            if (count := np.count_nonzero(ended)) == ended.size:
                break
            loop = loop @ loop
            if count:
                loop = np.where(ended[..., None, None], 0.0, loop)
        total = total / 2 + total.mT / 2
    if doublings is None:
        exists = ended & np.isfinite(total).all(axis=(-2, -1))
        total = np.where(exists[..., None, None], total, np.nan)
    return total


def newton_step(hessian: Array, slopes: Array) -> Array:
    """−H⁻¹ slopes for a positive semidefinite H, solved where its diagonal is 1.

    Args:
        hessian: H, shape (..., k, k).
        slopes: Shape (..., k, columns).
    """
    units = reciprocal(np.sqrt(np.abs(hessian.diagonal(0, -2, -1))))[..., None]
    scaled = hessian * units * units.mT + _RIDGE * np.eye(hessian.shape[-1])
    return np.asarray(-units * np.linalg.solve(scaled, units * slopes))


class PolicyStep(NamedTuple):
    """One step of policy iteration for each row, under the cost zᵀHz of z = (x, u).

    Attributes:
        gains: The K of u = Kx that was evaluated, shape (rows, k, d).
        value: Its cost to go, xᵀPx, as P of shape (rows, d, d); NaN if K is unstable.
        hessian: Its Q-function's, H + [A B]ᵀP[A B], shape (rows, d + k, d + k).
        improved: The gain that is greedy for that Q-function, shape (rows, k, d).
        stage_cost: What K pays in one round from each unit state, shape (rows, d).
        saving: What one round of `improved` would save from each unit state, shape (rows, d).
    """

    gains: Array
    value: Array
    hessian: Array
    improved: Array
    stage_cost: Array
    saving: Array


def policy_iteration(
    plant: Array,
    weights: Array,
    gains: Array,
    converged: Callable[[PolicyStep], Array],
    steps: int = 200,
    doublings: int | None = None,
    tail: float = _EPSILON,
) -> PolicyStep:
    """Each row's last step towards its LQR gain (Hewer, 1971). The weights may be singular.

    If rounding costs a step its stability, the row ends at the gain before it.

    Args:
        plant: [A B], shape (d, d + k).
        weights: H, positive semidefinite, shape (rows, d + k, d + k).
        gains: Stabilising gains to start from, shape (rows, k, d).
        converged: Says of a step which of its rows may stop, shape (rows,).
        steps: The most that a row takes. Far from the optimum, a step only halves the error.
        doublings: As for `lyapunov`.
        tail: As for `lyapunov`.
    """
    d = len(plant)

    def step_from(weights: Array, gains: Array) -> PolicyStep:
        lift = np.empty((len(gains), *plant.T.shape))  # from x to (x, Kx)
        lift[:, :d], lift[:, d:] = np.eye(d), gains
        stage = lift.mT @ weights @ lift
        value = lyapunov(plant @ lift, stage, doublings, tail)
        hessian = weights + plant.T @ value @ plant
        slopes = hessian[:, d:] @ lift
        change = newton_step(hessian[:, d:, d:], slopes)
        saving = -(change * slopes).sum(axis=1)
        stage_cost = stage.diagonal(0, 1, 2).copy()
        return PolicyStep(gains.copy(), value, hessian, gains + change, stage_cost, saving)

    with np.errstate(over="ignore", invalid="ignore"):
        last = step_from(weights, gains)
        stable = np.isfinite(last.improved).all(axis=(1, 2))
        last.improved[~stable] = gains[~stable]
        rows = np.flatnonzero(stable & ~converged(last))
        for _ in range(steps - 1):
            if not rows.size:
                break
            step = step_from(weights[rows], last.improved[rows])
            stable = np.isfinite(step.improved).all(axis=(1, 2))
            last.improved[rows] = last.gains[rows]
            for kept, new in zip(last, step, strict=True):
                kept[rows[stable]] = new[stable]
            rows = rows[stable & ~converged(step)]
    return last
