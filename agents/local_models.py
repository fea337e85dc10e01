"""Quadratic models of any convex cost, from its values and gradients alone."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dosc_env.model.checks import Array


class Costs(Protocol):
    """A cost function for each row, on points of shape (..., rows, m)."""

    def evaluate(self, points: Array) -> tuple[Array, Array]: ...

    def value_at(self, points: Array) -> Array: ...


@dataclass(slots=True)
class MeanCost:
    """The mean of all the agents' costs, as the cost of every row."""

    costs: Costs
    n_agents: int

    def _for_each_agent(self, points: Array) -> Array:
        return points[..., None, :].repeat(self.n_agents, axis=-2)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        values, slopes = self.costs.evaluate(self._for_each_agent(points))
        return values.sum(axis=-1) / self.n_agents, slopes.sum(axis=-2) / self.n_agents

    def value_at(self, points: Array) -> Array:
        return self.costs.value_at(self._for_each_agent(points)).sum(axis=-1) / self.n_agents


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a value is 0."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 1e-290)


class LocalModel(NamedTuple):
    """At each row's point: ∇f (rows, m), its mean over ±width (rows, m), and (rows, m, m)."""

    gradient: Array
    smoothed_gradient: Array
    curvature: Array


def local_model(costs: Costs, points: Array, width: Array, reach: float) -> LocalModel:
    """Probe ±width[c] along each coordinate c.

    Column c of the curvature is (∇f(z + s e_c) − ∇f(z − s e_c)) / 2s. For a quadratic that is the
    Hessian; at a kink it is the curvature that points scattered over ±s would feel. Where the
    cost is flat or linear the model is bent just enough to keep its minimum within about
    `reach` widths. It is always positive semidefinite.
    """
    m, per_width = len(width), reciprocal(width)
    probes = np.vstack((np.diag(width), -np.diag(width), np.zeros(m)))
    values, slopes = costs.evaluate(points + probes[:, None])
    unit = ((slopes[:m] - slopes[m:-1]) * (width / 2)).transpose(1, 0, 2)
    bends, axes = np.linalg.eigh((unit + unit.mT) / 2)
    bends = np.maximum(bends, 0)
    lack = np.linalg.norm(slopes[-1] * width, axis=1) / reach - bends.sum(axis=1)
    bends += np.maximum(lack, 0)[:, None] / m
    axes = per_width[:, None] * axes
    smoothed = (values[:m] - values[m:-1]).T * (per_width / 2)
    return LocalModel(slopes[-1], smoothed, (axes * bends[:, None]) @ axes.mT)
