"""The best action sequence for quadratic costs with no action limit: one backward pass."""

import numpy as np
from scipy.linalg.lapack import dposv

from dosc_env.model.checks import Array
from dosc_env.scoring.episode import Problem
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.recursion import Recursion


def best_sequence(problem: Problem, objective: Objective) -> Array | None:
    """The optimal points (T, d + k), or None where some round's best action is not unique.

    With a constant 1 appended to the state, targets and w are part of a plain Riccati recursion:
    the cost to go is [x; 1]ᵀ V [x; 1], and u[t] = policy[t] [x; 1].
    """
    A, B, w = problem.system.A, problem.system.B, problem.disturbances
    horizon, d, k = objective.horizon, objective.d, objective.k
    weights, slopes = objective.quadratic_form()
    order = np.r_[:d, d + 1 : d + 1 + k]  # (x, 1, u)
    stages = np.zeros((horizon, d + 1 + k, d + 1 + k))
    stages[:, order[:, None], order] = weights
    stages[:, d, order] = stages[:, order, d] = slopes / 2
    step = np.zeros((d + 1, d + 1 + k))
    step[:d, :d], step[d, d], step[:d, d + 1 :] = A, 1, B
    to_go, policies = np.zeros((d + 1, d + 1)), np.empty((horizon, k, d + 1))
    for t in reversed(range(horizon)):
        step[:d, d] = w[t]
        both = stages[t] + step.T.dot(to_go).dot(step)
        cross = both[d + 1 :, : d + 1]
        _, solved, singular = dposv(both[d + 1 :, d + 1 :], cross)
        if singular:
            return None
        policies[t] = solved
        to_go = both[: d + 1, : d + 1] - cross.T.dot(solved)
        to_go = (to_go + to_go.T) / 2  # an unstable A amplifies any asymmetry from rounding
    gains, offsets = -policies[..., :d], -policies[..., d]
    states = Recursion(A + B @ gains, horizon).states(w + offsets @ B.T)
    return np.hstack((states, np.matvec(gains, states) + offsets))
