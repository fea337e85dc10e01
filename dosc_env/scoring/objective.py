"""The network cost of one trajectory over a whole episode, as the comparators need it."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.terms import FunctionTerm, PairwiseSum, PenaltyTerm, PooledQuadratic, Term
from dosc_env.scoring.problem import Problem

# What a user's function raises where it is not finite, as it need not be far from any good run.
FAR_OUT = (InputError, OverflowError)
_NUMBERS_IN_CACHE = 100_000


class Penalty(NamedTuple):
    """All rounds and agents of a penalty as one long term, without the entries that weigh nothing.

    The term applies to the numbers at `position` among the points (T, m) laid end to end.
    """

    position: Array
    term: PenaltyTerm

    @classmethod
    def of(cls, term: Term, shape: tuple[int, int]) -> "Penalty":
        """From a network cost's term over all the rounds, for points of this shape."""
        if isinstance(term, PairwiseSum):
            term = term.summand.with_tables(table[..., 0, :, :] for table in term.tables)
        assert isinstance(term, PenaltyTerm)
        position = np.arange(shape[0] * shape[1]).reshape(shape)[:, None, term.start : term.stop]
        columns = np.broadcast_arrays(position, *term.tables)
        kept = columns[1] > 0
        position, weight, low, high = (column[kept] for column in columns)
        return cls(position, PenaltyTerm(weight, low, high, 0, len(position), term.knee))


def _rounds_as_rows(term: PooledQuadratic, shape: tuple[int, int]) -> PooledQuadratic:
    """The same term for points (T, m). Whole tables are quicker to add than one repeated row."""
    centre, slope = (np.full(shape, table[..., 0, :]) for table in (term.centre, term.slope))
    return PooledQuadratic(term.weight, centre, slope, np.full(shape[0], term.offset[..., 0]))


class Total:
    """Terms of a network cost, summed over the rounds.

    A round has too few numbers for NumPy to be quick on, so each term is arranged to take a whole
    trajectory in one sweep, where it can be.
    """

    def __init__(self, terms: Iterable[Term], shape: tuple[int, int]) -> None:
        self._penalties: list[Penalty] = []
        self._steady: list[PooledQuadratic] = []  # with one weight, and a row for each round
        self._by_round: list[Term] = []
        for term in terms:
            formula = term.summand if isinstance(term, PairwiseSum) else term
            if isinstance(formula, PenaltyTerm):
                self._penalties.append(Penalty.of(term, shape))
            elif isinstance(term, PooledQuadratic) and term.weight.ndim == 3:
                self._steady.append(_rounds_as_rows(term, shape))
            else:
                self._by_round.append(term)

    def values(self, points: Array) -> Array:
        """The total of each of several trajectories, given as (count, T, m)."""
        totals = np.zeros(len(points))
        for term in self._by_round:
            totals += term.value(points.swapaxes(0, 1)).sum(axis=0)
        widest = max([points[0].size, *(len(position) for position, _ in self._penalties)])
        step = max(1, _NUMBERS_IN_CACHE // widest)
        for first in range(0, len(points), step):
            block, sums = points[first : first + step], totals[first : first + step]
            flat = block.reshape(len(block), -1)
            for quadratic in self._steady:
                error, pull = (part.reshape(flat.shape) for part in quadratic.factors(block))
                sums += np.vecdot(error, pull) + quadratic.offset.sum()
            for position, penalty in self._penalties:
                sums += penalty.value(flat.take(position, axis=1))
        return totals

    def evaluate(self, points: Array) -> tuple[float, Array]:
        """One trajectory's total, and its gradient (T, m)."""
        total, gradient = 0.0, np.zeros(points.shape)
        for terms, rows in ((self._steady, points), (self._by_round, points[:, None])):
            for term in terms:
                values, slopes = term.evaluate(rows)
                total += values.sum()
                gradient += slopes.reshape(points.shape)
        for position, penalty in self._penalties:
            value, slopes = penalty.evaluate(points.take(position))
            total += float(value)
            np.add.at(gradient.reshape(-1), position, slopes)
        return float(total), gradient


class Objective:
    """Σ_t Σ_i f[i,t](z[t]) for points z = (x, u) of shape (T, d + k).

    Attributes:
        network: The cost of all rounds at once.
        built_in: Its terms that have a formula.
        custom: Those known only by a user's functions.
    """

    def __init__(self, problem: Problem) -> None:
        costs = problem.costs
        self.horizon, _, self.d, self.k = costs.size
        for term in costs.pooled_terms:
            rounds = self.horizon if len(term.tables[0]) > 1 else 1
            budgets.within_budget("The comparator's costs", rounds, term.tables[0][0].size)
        self.network = costs.network(slice(None))
        opaque = [isinstance(term, FunctionTerm) for term in costs.terms]
        pairs = list(zip(self.network.terms, opaque, strict=True))
        self.built_in = [term for term, is_custom in pairs if not is_custom]
        self.custom = RoundCost([term for term, is_custom in pairs if is_custom])

    def round_costs(self, points: Array) -> Array:
        """Each round's cost, shape (T,)."""
        return self.network.value_at(points[:, None])[:, 0]

    @cached_property
    def _total(self) -> Total:
        return Total(self.network.terms, (self.horizon, self.d + self.k))

    def totals(self, points: Array) -> Array:
        """The cost of each of several trajectories, given as (count, T, m)."""
        try:
            totals = self._total.values(points)
        except FAR_OUT:
            if len(points) == 1:
                return np.array([np.inf])
            return np.concatenate([self.totals(one[None]) for one in points])
        return np.where(np.isnan(totals), np.inf, totals)

    def total_and_slopes(self, points: Array) -> tuple[float, Array]:
        """One trajectory's cost, and its gradient (T, m)."""
        try:
            return self._total.evaluate(points)
        except FAR_OUT:
            return np.inf, np.zeros_like(points)

    def mean_weight(self) -> Array:
        """The mean over the rounds of W, shape (m, m), where the quadratic terms are zᵀWz + …"""
        m = self.d + self.k
        weights = (term.weight for term in self.built_in if isinstance(term, PooledQuadratic))
        return sum((w.reshape(-1, m, m).mean(axis=0) for w in weights), np.zeros((m, m)))
