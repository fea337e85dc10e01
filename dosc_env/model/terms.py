"""The few forms that every cost reduces to, as functions of the point z = (x, u), size m = d + k.

A term is a formula and its `tables` of coefficients. Every table has the axes (..., agent, ...):
indexing the leading axes picks rounds or copies, and an agent axis of length 1 is shared by all.
The first table is always a weight. `evaluate` takes points of shape (..., n, m), a row for each
agent, and returns values (..., n) and gradients (..., n, m). The shipped terms also take tables and
points of torch or JAX, for the functional step.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.array_api import namespace, padded, sign, vecdot, vecmat
from dosc_env.model.arrays import Array

_PAIRS_AT_ONCE = 2_000_000
_RIDGE = 1e-9  # on a unit diagonal: well above its rounding, and too small to matter

Value = Callable[[int, int, Array, Array], float]
Gradient = Callable[[int, int, Array, Array], tuple[Array, Array]]


class Term(ABC):
    """One summand of the agents' costs. Its fields are its `tables`, then its `constants`."""

    __slots__ = ()

    @property
    @abstractmethod
    def tables(self) -> tuple[Array, ...]:
        """For code that treats all tables alike, as picking a round does."""

    @property
    def constants(self) -> tuple[object, ...]:
        return ()

    @abstractmethod
    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values and gradients (a subgradient at a kink)."""

    def value(self, points: Array) -> Array:
        return self.evaluate(points)[0]

    def with_tables(self, tables: Iterable[Array]) -> Self:
        return type(self)(*tables, *self.constants)

    def scaled(self, factor: float) -> Self:
        weight, *rest = self.tables
        return self if factor == 1 else self.with_tables((factor * weight, *rest))

    def pooled(self, n_agents: int) -> "Term":
        """Σ_i of this term, to be evaluated on anybody's point. Tables are (stage, agent, ...)."""
        weight, *rest = self.tables
        weight = np.broadcast_to(weight, (len(weight), n_agents, *weight.shape[2:]))
        return PairwiseSum(self.with_tables(table[:, None] for table in (weight, *rest)))


Kind = TypeVar("Kind", bound=Term)


def first_of(kind: type[Kind], terms: Iterable[Term]) -> Kind:
    """The first of the `terms` that is of this `kind`."""
    return next(term for term in terms if isinstance(term, kind))


def _total_weight(weight: Array, n_agents: int, axis: int) -> Array:
    return np.asarray(weight.sum(axis=axis, keepdims=True) * (n_agents / weight.shape[axis]))


def _near_inverse(weight: Array) -> Array:
    """Of positive semidefinite matrices, in any units. It is finite on singular ones too."""
    diagonal = weight.diagonal(axis1=-2, axis2=-1)
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scale = units[..., :, None] * units[..., None, :]
    return np.asarray(np.linalg.inv(weight / scale + _RIDGE * np.eye(units.shape[-1])) / scale)


@dataclass(slots=True)
class QuadraticTerm(Term):
    """(z − centre)ᵀ weight (z − centre)."""

    weight: Array  # (.., m, m)
    centre: Array  # (.., m)

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.weight, self.centre

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        error = points - self.centre
        pull = vecmat(error, self.weight)  # the weight is symmetric, and this order is faster
        return vecdot(error, pull), pull + pull

    def pooled(self, n_agents: int) -> Term:
        total = _total_weight(self.weight, n_agents, -3)
        if self.centre.shape[-2] == 1:  # all agents' are least at the same point
            level = np.zeros(np.broadcast_shapes(total.shape[:-1], self.centre.shape))
            return PooledQuadratic(total, self.centre, level, level[..., 0].copy())
        # About the point where the sum is least, nothing large cancels, whatever the targets.
        middle = self.centre.mean(axis=-2, keepdims=True)
        if self.weight.shape[-3] > 1:
            slope = self.evaluate(middle)[1].sum(axis=-2, keepdims=True)
            middle = middle - np.vecmat(slope, _near_inverse(total)) / 2
        values, slopes = self.evaluate(middle)
        offset, slope = values.sum(axis=-1, keepdims=True), slopes.sum(axis=-2, keepdims=True)
        return PooledQuadratic(total, middle, slope, offset)


@dataclass(slots=True)
class PooledQuadratic(Term):
    """eᵀ weight e + slopeᵀe + offset with e = z − centre: all agents' quadratics, in O(1)."""

    weight: Array
    centre: Array
    slope: Array
    offset: Array

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.weight, self.centre, self.slope, self.offset

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        error = points - self.centre
        pull = error @ self.weight[..., 0, :, :]
        return vecdot(error, pull + self.slope) + self.offset, pull + pull + self.slope

    def factors(self, points: Array) -> tuple[Array, Array]:
        """The two vectors whose inner product is the value less the offset."""
        error = points - self.centre
        return error, error @ self.weight[..., 0, :, :] + self.slope

    def value(self, points: Array) -> Array:
        return vecdot(*self.factors(points)) + self.offset


@dataclass(slots=True)
class PenaltyTerm(Term):
    """Σ_c weight_c φ(e_c), where e is how far z[start:stop] lies outside [low, high]."""

    weight: Array  # (.., stop − start), as are the next two
    low: Array
    high: Array
    start: int
    stop: int
    knee: float  # φ is |e| for 0; otherwise e²/2 up to the knee and linear beyond it (Huber)

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.weight, self.low, self.high

    @property
    def constants(self) -> tuple[object, ...]:
        return self.start, self.stop, self.knee

    def excess(self, points: Array) -> Array:
        xp, part = namespace(self.low), points[..., self.start : self.stop]
        excess: Array = part - xp.minimum(xp.maximum(part, self.low), self.high)
        return excess

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        excess = self.excess(points)
        if self.knee:
            slope = excess.clip(-self.knee, self.knee)
            excess = excess - slope / 2
        else:
            slope = sign(excess)
        pull = self.weight * slope
        return vecdot(pull, excess), padded(pull, self.start, points.shape[-1])

    def value(self, points: Array) -> Array:
        distance = abs(self.excess(points))
        if self.knee:
            slope = distance.clip(None, self.knee)
            return vecdot(self.weight * slope, distance - slope / 2)
        return vecdot(self.weight, distance)

    def pooled(self, n_agents: int) -> Term:
        if self.low.shape[1] == self.high.shape[1] == 1:
            return replace(self, weight=_total_weight(self.weight, n_agents, -2))
        return Term.pooled(self, n_agents)


@dataclass(slots=True)
class FunctionTerm(Term):
    """weight · function(round, agent, x, u), for a user's function."""

    weight: Array
    rounds: Array
    agents: Array
    function: Value
    gradient: Gradient
    state_size: int

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.weight, self.rounds, self.agents

    @property
    def constants(self) -> tuple[object, ...]:
        return self.function, self.gradient, self.state_size

    def _each(self, points: Array, call: Callable[..., object], shape: tuple[int, ...]) -> Array:
        weight, rounds, agents, _ = np.broadcast_arrays(*self.tables, points[..., 0])
        rows = np.broadcast_to(points, (*weight.shape, points.shape[-1]))
        rows, d = rows.reshape(-1, points.shape[-1]).copy(), self.state_size
        cases = zip(rounds.ravel().tolist(), agents.ravel().tolist(), rows, strict=True)
        results = np.array([call(t, i, z[:d], z[d:]) for t, i, z in cases], dtype=float)
        results = results.reshape(len(rows), -1)
        broken = ~np.isfinite(results).all(axis=1)
        if broken.any():
            first = broken.argmax()
            raise InputError(
                f"The custom cost is NaN or infinite for agent {agents.flat[first]} in round "
                f"{rounds.flat[first]} at (x, u) = {rows[first]}: make it finite everywhere."
            )
        return np.reshape(weight.reshape(-1, 1) * results, (*weight.shape, *shape))

    def value(self, points: Array) -> Array:
        return self._each(points, self.function, ())

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        def joined(t: int, agent: int, x: Array, u: Array) -> Array:
            pair = checks.unmasked("The custom cost's gradient", self.gradient(t, agent, x, u))
            return np.concatenate(pair)

        return self.value(points), self._each(points, joined, points.shape[-1:])


@dataclass(slots=True)
class PairwiseSum(Term):
    """Every agent's term on every point, O(n²)."""

    summand: Term  # its tables have a unit axis before the agents'

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.summand.tables

    def with_tables(self, tables: Iterable[Array]) -> Self:
        return type(self)(self.summand.with_tables(tables))

    def _blocks(self, points: Array) -> list[Array]:
        step = max(1, _PAIRS_AT_ONCE // math.prod(self.tables[0].shape))
        return [points[..., j : j + step, None, :] for j in range(0, points.shape[-2], step)]

    def value(self, points: Array) -> Array:
        sums = [self.summand.value(block).sum(-1) for block in self._blocks(points)]
        joined: Array = namespace(sums[0]).concat(sums, axis=-1)
        return joined

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        pairs = map(self.summand.evaluate, self._blocks(points))
        values, gradients = zip(*((v.sum(-1), g.sum(-2)) for v, g in pairs), strict=True)
        return np.concatenate(values, axis=-1), np.concatenate(gradients, axis=-2)
