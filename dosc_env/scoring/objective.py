"""The network cost of one trajectory over a whole episode, as the comparators need it."""

import numpy as np

from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.model.terms import FunctionTerm, QuadraticTerm
from dosc_env.scoring.episode import Problem


class Objective:
    """Σ_t Σ_i f[i,t](z[t]) for points z = (x, u) of shape (T, d + k)."""

    def __init__(self, problem: Problem) -> None:
        costs = problem.costs
        self.horizon, _, self.d, self.k = costs.size
        for term in costs.pooled_terms:
            checks.within_budget("The comparator's costs", self.horizon, term.tables[0][0].size)
        self.network = costs.network(slice(None))
        self.quadratic = all(isinstance(term, QuadraticTerm) for term in costs.terms)
        self.opaque = any(isinstance(term, FunctionTerm) for term in costs.terms)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Each round's cost (T,) and gradient (T, d + k)."""
        values, gradients = self.network.evaluate(points[:, None])
        return values[:, 0], gradients[:, 0]

    def quadratic_form(self) -> tuple[Array, Array]:
        """W (T, m, m) and b (T, m) with f_t(z) = zᵀWz + bᵀz + constant, if `quadratic`."""
        m = self.d + self.k
        weights = np.zeros((self.horizon, m, m))
        for term in self.network.terms:
            weights += term.tables[0][..., 0, :, :]
        return weights, self.evaluate(np.zeros((self.horizon, m)))[1]
