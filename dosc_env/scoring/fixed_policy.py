"""The best fixed policy over a filter bank. Its trajectory is affine in M, so this is convex."""

import numpy as np
import scipy.linalg

from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.scoring import smooth
from dosc_env.scoring.episode import Problem
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.recursion import Recursion


def base_trajectory(problem: Problem, gain: Array) -> Array:
    """The points (T, d + k) of u = Kx with no action limit."""
    w, system = problem.disturbances, problem.system
    states = Recursion(system.A + system.B @ gain, len(w)).states(w)
    return np.hstack((states, states @ gain.T))


def _jacobian(problem: Problem, bank: Array, gain: Array, bias: bool) -> Array:
    """∂(x, u)[t]/∂M, shape (T, d + k, k · features)."""
    from scipy.signal import fftconvolve

    w, B = problem.disturbances, problem.system.B
    (horizon, d), k = w.shape, B.shape[1]
    checks.within_budget("The comparator's Jacobian", horizon, d + k, k, bank.shape[1] * d + 1)
    filtered = fftconvolve(w[:, None, :], bank[:, :, None], axes=0)[: horizon - 1]
    features = np.zeros((horizon, bank.shape[1] * d + bias))
    features[1:, : bank.shape[1] * d] = filtered.reshape(horizon - 1, bank.shape[1] * d)
    features[:, bank.shape[1] * d :] = 1
    direct = (np.eye(k)[:, :, None] * features[:, None, None, :]).reshape(horizon, k, -1)
    states = Recursion(problem.system.A + B @ gain, horizon).states(B @ direct)
    return np.concatenate((states, gain @ states + direct), axis=1)


def search(
    problem: Problem, objective: Objective, bank: Array, gain: Array, bias: bool
) -> tuple[Array, Array]:
    """The best M, shape (k, features), and its trajectory (T, d + k)."""
    base, jacobian = base_trajectory(problem, gain), _jacobian(problem, bank, gain, bias)
    stacked = jacobian.reshape(base.size, -1)
    # Filters differ in size by orders of magnitude and overlap, so solve in an orthonormal basis.
    norms = np.linalg.norm(stacked, axis=0)
    norms = np.where(norms > 1e-13 * norms.max(), norms, np.inf)
    basis, sizes, turn = scipy.linalg.svd(stacked / norms, full_matrices=False)
    keep = sizes > 1e-9 * sizes[0]
    basis = basis[:, keep]
    if not keep.any():
        coefficients = np.empty(0)
    elif objective.quadratic:
        weighted = objective.quadratic_form()[0] @ basis.reshape(*base.shape, -1)
        hessian = 2 * basis.T @ weighted.reshape(basis.shape)
        slope = basis.T @ objective.evaluate(base)[1].ravel()
        coefficients = -np.linalg.lstsq(hessian, slope)[0]
    elif objective.opaque:

        def cost(c: Array) -> tuple[float, Array]:
            values, slopes = objective.evaluate(base + (basis @ c).reshape(base.shape))
            return float(values.sum()), basis.T @ slopes.ravel()

        unit = float(np.linalg.norm(base)) or 1.0
        coefficients = smooth.certified_minimum(cost, basis.shape[1], unit)
    else:
        from dosc_env.scoring import convex

        scale = float(np.linalg.norm(base)) or 1.0
        coefficients = scale * convex.best_combination(objective, base, scale * basis)
    parameters = turn[keep].T @ (coefficients / sizes[keep]) / norms
    return parameters.reshape(objective.k, -1), base + (basis @ coefficients).reshape(base.shape)
