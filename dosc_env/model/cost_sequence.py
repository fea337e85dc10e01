"""Costs once they are drawn: a whole episode's, and one round's."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from dosc_env.model import checks
from dosc_env.model.arrays import Array, frozen
from dosc_env.model.terms import Term

Rounds = int | slice | Array


class Size(NamedTuple):
    """A problem's sizes.

    Attributes:
        horizon: T, the number of rounds.
        n_agents: n, the number of agents.
        state_size: d, the size of a state.
        action_size: k, the size of an action.
    """

    horizon: int
    n_agents: int
    state_size: int
    action_size: int


@dataclass(slots=True)
class RoundCost:
    """The functions f[i,t] of one round. Row i of an argument goes to agent i's function.

    Leading axes of an argument evaluate many points at once.

    Attributes:
        terms: The summands. Their classes are not public.
    """

    terms: list[Term]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values (..., n) and gradients (..., n, d + k).

        Args:
            points: (x, u) joined, shape (..., n, d + k).
        """
        values, gradients = self.terms[0].evaluate(points)
        for term in self.terms[1:]:
            more_values, more_gradients = term.evaluate(points)
            values, gradients = values + more_values, gradients + more_gradients
        return values, gradients

    def value_at(self, points: Array) -> Array:
        """The values alone.

        Args:
            points: As for `evaluate`.
        """
        values = self.terms[0].value(points)
        for term in self.terms[1:]:
            values = values + term.value(points)
        return values

    def value(self, x: Array, u: Array) -> Array:
        """`f[i,t](x[i], u[i])`, shape (..., n).

        Args:
            x: Shape (..., n, d).
            u: Shape (..., n, k).
        """
        return self.value_at(np.concatenate((x, u), axis=-1))

    def gradient(self, x: Array, u: Array) -> tuple[Array, Array]:
        """(∇ₓf, ∇ᵤf), shaped like x and u.

        Args:
            x: Shape (..., n, d).
            u: Shape (..., n, k).
        """
        both = self.evaluate(np.concatenate((x, u), axis=-1))[1]
        return both[..., : np.shape(x)[-1]], both[..., np.shape(x)[-1] :]

    @property
    def rows(self) -> int:
        """How many agents' functions these are; 1 also where all agents have the same."""
        return max(len(table) for term in self.terms for table in term.tables)

    @property
    def coefficient_count(self) -> int:
        """How many numbers it takes to send these functions."""
        return sum(table.size for term in self.terms for table in term.tables)

    def copy(self) -> "RoundCost":
        """The same functions in tables of their own, not views of a whole episode's."""
        return RoundCost([term.with_tables([t.copy() for t in term.tables]) for term in self.terms])

    def read_only(self) -> "RoundCost":
        """These very functions, with their tables locked against writing."""
        for term in self.terms:
            frozen(term.tables)
        return self

    def of(self, agent: int) -> "RoundCost":
        """One agent's function alone (n = 1), holding nothing of the others'.

        Args:
            agent: Which, from 0.
        """
        checks.integer("agent", agent, 0)
        return RoundCost(
            [
                term.with_tables(table[[agent if len(table) > 1 else 0]] for table in term.tables)
                for term in self.terms
            ]
        )


@dataclass(frozen=True, eq=False)
class CostSequence:
    """f[i,t] for every agent and round of one episode.

    Each term's tables have the axes (stage, agent, ...), and its schedule, shape (T,), says which
    stage each round uses. A cost that switches or repeats so needs no table as long as T.
    """

    terms: tuple[Term, ...]
    schedules: tuple[Array, ...]
    size: Size

    @cached_property
    def pooled_terms(self) -> tuple[Term, ...]:
        """The terms of the network cost Σ_i f[i,t]."""
        return tuple(term.pooled(self.size.n_agents) for term in self.terms)

    def local(self, rounds: Rounds) -> RoundCost:
        """The agents' own costs in one round, or in a slice or array of them."""
        return self._select(self.terms, rounds)

    def revealed(self, t: int) -> RoundCost:
        """The agents' own costs in round t, in tables of their own."""
        terms = []
        for term, schedule in zip(self.terms, self.schedules, strict=True):
            stage = schedule.item(t)
            tables = [table[stage if len(table) > 1 else 0].copy() for table in term.tables]
            terms.append(type(term)(*tables, *term.constants))
        return RoundCost(terms)

    def by_round(self, rounds: Array) -> RoundCost:
        """As `local`, but even a table that never changes leads with the rounds."""
        return RoundCost(
            [
                term.with_tables(t[schedule[rounds] * (len(t) > 1)] for t in term.tables)
                for term, schedule in zip(self.terms, self.schedules, strict=True)
            ]
        )

    def network(self, rounds: Rounds) -> RoundCost:
        """Σ_i f[i,t], applied to every row of the points."""
        return self._select(self.pooled_terms, rounds)

    def _select(self, terms: tuple[Term, ...], rounds: Rounds) -> RoundCost:
        return RoundCost(
            [
                term.with_tables(t[schedule[rounds] if len(t) > 1 else 0] for t in term.tables)
                for term, schedule in zip(terms, self.schedules, strict=True)
            ]
        )

    def ceiling(self, max_state: float, max_action: float, team: bool = False) -> float:
        """A total network cost, or a `team`'s, that no trajectory within the limits can exceed.

        The box of limits lies inside the cross-polytope with m times its half-widths, and a
        convex function is largest at one of that polytope's 2m corners.
        """
        horizon, n, d, k = self.size
        reach = (d + k) * np.diag(np.repeat([max_state, max_action], [d, k]))
        corners = np.vstack((reach, -reach))
        total = 0.0
        for start in range(0, horizon, 1000):
            rounds = np.arange(start, min(start + 1000, horizon))
            if team:  # each agent may be at another corner
                own, shape = self.local(rounds), (len(rounds), n, d + k)
                values = (np.abs(own.value_at(np.broadcast_to(z, shape))) for z in corners)
                total += reduce(np.maximum, values).sum()
            else:
                points = np.broadcast_to(corners, (len(rounds), *corners.shape))
                total += np.abs(self.network(rounds).value_at(points)).max(axis=-1).sum()
        return float(total)
