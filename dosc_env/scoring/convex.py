"""The comparators as convex programs, solved by Clarabel through CVXPY."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from dosc_env.errors import NoAnswerError
from dosc_env.model.checks import Array
from dosc_env.model.terms import PairwiseSum, PooledQuadratic, Term
from dosc_env.scoring.episode import Problem
from dosc_env.scoring.objective import Objective


def _quadratic(term: Term, flat: Any, horizon: int) -> Any:
    m = term.tables[0].shape[-1]
    weight = np.broadcast_to(term.tables[0][..., 0, :, :], (horizon, m, m))
    centre, slope = (np.broadcast_to(t[..., 0, :], (horizon, m)) for t in term.tables[1:3])
    blocks = scipy.sparse.bsr_array((weight.copy(), np.arange(horizon), np.arange(horizon + 1)))
    matrix = scipy.sparse.csc_array(blocks)
    matrix.eliminate_zeros()
    linear = (slope - 2 * np.matvec(weight, centre)).ravel() @ flat
    return linear + cp.quad_form(flat, matrix, assume_PSD=True) if matrix.nnz else linear


def _penalty(term: Term, flat: Any, horizon: int) -> Any:
    start, stop, knee = term.form
    m = flat.size // horizon
    positions = (m * np.arange(horizon)[:, None] + np.arange(start, stop))[:, None]
    *tables, positions = np.broadcast_arrays(*term.tables, positions)
    weight, low, high, positions = (t[tables[0] > 0] for t in (*tables, positions))

    def total(chosen: Array, excess: Any) -> Any:
        if knee == np.inf:
            return weight[chosen] @ cp.square(excess) / 2
        return weight[chosen] @ (cp.huber(excess, knee) / 2 if knee else cp.abs(excess))

    point = low == high
    parts = [total(point, flat[positions[point]] - low[point])] if point.any() else []
    for end, sign in ((high, 1), (low, -1)):
        if (side := ~point & np.isfinite(end)).any():
            parts.append(total(side, cp.pos(sign * (flat[positions[side]] - end[side]))))
    return sum(parts)


def _total_cost(objective: Objective, flat: Any) -> Any:
    """The network cost, up to a constant, of the points laid end to end in `flat`."""
    total = 0
    for term in objective.network.terms:
        if isinstance(term, PooledQuadratic):
            total += _quadratic(term, flat, objective.horizon)
        else:
            if isinstance(term, PairwiseSum):
                term = term.summand.with_tables(t[..., 0, :, :] for t in term.tables)
            total += _penalty(term, flat, objective.horizon)
    return total


def _solve(objective: Objective, flat: Any, constraints: list[Any], guess: Array) -> Array:
    # The solver's tolerances are absolute for small numbers, so a round should cost about 1.
    size = np.abs(objective.evaluate(guess)[0]).mean() or 1.0
    program = cp.Problem(cp.Minimize(_total_cost(objective, flat) / size), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status below tells the same
            program.solve(solver=cp.CLARABEL, direct_solve_method="qdldl")
    except cp.SolverError as error:
        raise NoAnswerError(f"The convex solver failed: {error}") from error
    if program.status != cp.OPTIMAL:
        raise NoAnswerError(
            f"The convex solver ended as {program.status!r}. Pose the scenario in units where "
            "states, actions and costs are near 1, and check that max_action can hold the plant."
        )
    return np.asarray(flat.value).reshape(guess.shape)


def _scaled_points(guess: Array) -> tuple[Any, Array]:
    """A variable for the points, and each coordinate's unit, taken from a plausible trajectory."""
    units = np.abs(guess).max(axis=0)
    units = np.where(units > 1e-9 * units.max(), units, units.max() or 1.0)
    return cp.Variable(guess.size), units


def best_sequence(problem: Problem, objective: Objective, guess: Array) -> Array:
    """The best points (T, d + k) under the dynamics and the action limit."""
    horizon, d, system = objective.horizon, objective.d, problem.system
    variable, units = _scaled_points(guess)
    m = len(units)
    transition = np.hstack((system.A, system.B)) * units / units[:d, None]
    dynamics = scipy.sparse.kron(scipy.sparse.eye_array(horizon), np.eye(d, m), format="csr")
    dynamics -= scipy.sparse.kron(scipy.sparse.eye_array(horizon, k=-1), transition, format="csr")
    drive = np.vstack((np.zeros(d), problem.disturbances[:-1])) / units[:d]
    constraints = [dynamics @ variable == drive.ravel()]
    flat = cp.multiply(np.tile(units, horizon), variable)
    limits = problem.max_action / units[d:]
    if limits.min() > 100:  # a limit far out of reach would only spoil the solver's scaling
        points = _solve(objective, flat, constraints, guess)
        if np.abs(points[:, d:]).max() <= problem.max_action:
            return points
    actions = variable[np.flatnonzero(np.arange(guess.size) % m >= d)]
    constraints += [actions <= np.tile(limits, horizon), actions >= -np.tile(limits, horizon)]
    return _solve(objective, flat, constraints, guess)


def best_combination(objective: Objective, base: Array, basis: Array) -> Array:
    """The coefficients c that minimise the cost of base + basis @ c; basis is (T·m, columns)."""
    coefficients = cp.Variable(basis.shape[1])
    variable, units = _scaled_points(base)
    scale = np.tile(units, len(base))
    link = variable == base.ravel() / scale + (basis / scale[:, None]) @ coefficients
    _solve(objective, cp.multiply(scale, variable), [link], base)
    return np.asarray(coefficients.value)
