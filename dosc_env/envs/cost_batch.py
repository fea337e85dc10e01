"""The cost sequences of many copies, stacked so that one call evaluates them all."""

from typing import Any

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.model.cost_sequence import CostSequence, RoundCost
from dosc_env.model.terms import Term


def _room_for(copies: int, array: Array) -> Array:
    checks.within_budget(f"The costs of {copies} copies", copies, *array.shape)
    return np.empty((copies, *array.shape), array.dtype)


class CostBatch:
    """Tables with the axes (copy, stage, agent, ...), laid out like those of `first`."""

    def __init__(self, first: CostSequence, copies: int) -> None:
        self._copies = np.arange(copies)
        self._schedules = [_room_for(copies, schedule) for schedule in first.schedules]
        self._local, self._pooled = (
            [term.with_tables(_room_for(copies, table) for table in term.tables) for term in terms]
            for terms in (first.terms, first.pooled_terms)
        )

    def put(self, copy: int, costs: CostSequence) -> None:
        """Give one copy a new episode's costs."""
        slots, terms = (*self._local, *self._pooled), (*costs.terms, *costs.pooled_terms)
        expected = [(type(s), s.form, [table.shape[1:] for table in s.tables]) for s in slots]
        if [(type(t), t.form, [table.shape for table in t.tables]) for t in terms] != expected:
            raise InputError(
                "Batched copies need a Drawn cost to keep its parts, shapes, delta and functions "
                "from one episode to the next: vary only the coefficients."
            )
        for slot, term in zip(slots, terms, strict=True):
            for room, table in zip(slot.tables, term.tables, strict=True):
                room[copy] = table
        for room, schedule in zip(self._schedules, costs.schedules, strict=True):
            room[copy] = schedule

    def local(self, rounds: Any) -> RoundCost:
        """Each copy's local costs in its own round; `rounds` is (copies,)."""
        return self._select(self._local, rounds)

    def network(self, rounds: Any) -> RoundCost:
        """Each copy's network cost in its own round."""
        return self._select(self._pooled, rounds)

    def _select(self, terms: list[Term], rounds: Array) -> RoundCost:
        selected = []
        for term, schedule in zip(terms, self._schedules, strict=True):
            index = self._copies, schedule[self._copies, rounds]
            selected.append(
                term.with_tables(t[index] if t.shape[1] > 1 else t[:, 0] for t in term.tables)
            )
        return RoundCost(selected)
