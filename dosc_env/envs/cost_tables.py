"""The costs of every copy's episode, laid out for the compiled kernel."""

import numpy as np

from dosc_env.envs import kernels
from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.terms import PenaltyTerm, QuadraticTerm

_MOST_TABLES = 6  # a quadratic's two, and the four of its sum over the agents


def _layout(costs: CostSequence) -> list[object]:
    return [(type(term), term.constants, [t.shape for t in term.tables]) for term in costs.terms]


def _tables(costs: CostSequence, index: int) -> tuple[Array, ...]:
    if type(term := costs.terms[index]) is QuadraticTerm:
        return term.tables + term.pooled(costs.size.n_agents).tables
    return term.tables


class CostTables:
    """Room for `rows` episodes' costs, each laid out like `first`. One row serves all copies.

    Terms with no compiled form, which are users' functions, are called copy by copy.
    """

    def __init__(self, first: CostSequence, rows: int) -> None:
        self._first, self._layout = first, _layout(first)
        kinds = {QuadraticTerm: kernels.costs.QUADRATIC, PenaltyTerm: kernels.costs.PENALTY}
        self._compiled = [i for i, term in enumerate(first.terms) if type(term) in kinds]
        self._others = [i for i, term in enumerate(first.terms) if type(term) not in kinds]
        self._sort = first.size.n_agents >= kernels.costs.SORT_FROM or None
        count, size = len(self._compiled), 0
        self._terms, self._knees = np.zeros((count, 3), np.intp), np.zeros(count)
        self._places = np.zeros((count, _MOST_TABLES, 3), np.intp)
        self._columns: list[list[slice]] = [[] for _ in range(count)]
        for at, index in enumerate(self._compiled):
            self._terms[at, 0] = kinds[type(term := first.terms[index])]
            if isinstance(term, PenaltyTerm):
                self._terms[at, 1:], self._knees[at] = (term.start, term.stop), term.knee
            for place, table in zip(self._places[at], _tables(first, index), strict=False):
                stages, agents = table.shape[:2]
                place[:] = size, table[0].size * (stages > 1), table[0, 0].size * (agents > 1)
                self._columns[at].append(slice(size, size + table.size))
                size += table.size
        budgets.within_budget(f"The costs of {rows} copies", rows, max(size, first.size.horizon))
        self._pool = np.empty((rows, size))
        self._stages = np.empty((rows, count, first.size.horizon), np.int32)
        self._sequences: list[CostSequence | None] = [first] * rows

    @property
    def row_size(self) -> int:
        """How many coefficients an episode has."""
        return int(self._pool.shape[1])

    def fits(self, costs: CostSequence) -> bool:
        return _layout(costs) == self._layout

    def put(self, row: int, costs: CostSequence) -> None:
        """Give one row a new episode's costs."""
        if not self.fits(costs):
            raise InputError(
                "Batched copies need a Drawn cost to keep its parts, shapes, delta and functions "
                "from one episode to the next: vary only the coefficients."
            )
        self._sequences[row] = costs
        self._pack(row, costs)

    def put_stacked(self, rows: list[int], costs: CostSequence) -> None:
        """Give several rows the costs that were drawn from a `Stack`, all of them compiled."""
        for row in rows:
            self._sequences[row] = None
        self._pack(np.array(rows), costs)

    def _pack(self, rows: int | Array, costs: CostSequence) -> None:
        for at, index in enumerate(self._compiled):
            for columns, table in zip(self._columns[at], _tables(costs, index), strict=True):
                self._pool[rows, columns] = table.reshape(-1, columns.stop - columns.start)
            self._stages[rows, at] = costs.schedules[index]

    def sequence(self, copy: int) -> CostSequence:
        """All the costs of this copy's episode."""
        row = copy if len(self._sequences) > 1 else 0
        costs = self._sequences[row] = self._sequences[row] or self._unpacked(row)
        return costs

    def _unpacked(self, row: int) -> CostSequence:
        numbers = self._pool[row].copy()  # the next episode overwrites the row
        terms = tuple(
            term.with_tables(
                numbers[own].reshape(table.shape)
                for own, table in zip(columns, term.tables, strict=False)
            )
            for term, columns in zip(self._first.terms, self._columns, strict=True)
        )
        return CostSequence(terms, tuple(self._stages[row].astype(np.intp)), self._first.size)

    def evaluate(
        self,
        first: int,
        last: int,
        m: kernels.Width,
        rounds: Array,
        points: Array,
        local: Array,
        gradients: Array,
        network: Array,
        pooled: bool,
    ) -> None:
        """Fill in the compiled terms' share, in a range of copies; `network` only if `pooled`."""
        tables = self._pool, self._stages, self._terms, self._places, self._knees, self._sort
        filled = local, gradients, network
        kernels.costs.evaluate(first, last, m, *tables, pooled, rounds, points, *filled)

    def add_others(
        self,
        rounds: Array,
        points: Array,
        local: Array,
        gradients: Array,
        network: Array,
        pooled: bool,
    ) -> None:
        """Add the share of the other terms, in every copy."""
        for index in self._others:
            for copy, t in enumerate(rounds.tolist()):
                costs = self.sequence(copy)
                values, slopes = costs.local(t).terms[index].evaluate(points[copy])
                local[copy] += values
                gradients[copy] += slopes
                if pooled:
                    network[copy] += costs.network(t).terms[index].value(points[copy])
