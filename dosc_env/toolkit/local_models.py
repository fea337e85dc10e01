"""Quadratic models of any convex cost, from its values and gradients alone."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model.arrays import Array, frozen, reciprocal


class Costs(Protocol):
    """A cost function for each row, on points of shape (..., rows, m)."""

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values (..., rows) and gradients (..., rows, m).

        Args:
            points: (x, u) joined, so m = d + k.
        """

    def value_at(self, points: Array) -> Array:
        """The values alone.

        Args:
            points: As for `evaluate`.
        """


@dataclass(slots=True)
class MeanCost(Costs):
    """The mean of all the agents' costs, as the cost of every row. It is for centralized use.

    Attributes:
        costs: The agents' functions, such as `feedback.costs`.
        n_agents: n, the number of agents.
    """

    costs: Costs
    n_agents: int

    def _for_each_agent(self, points: Array) -> Array:
        return points[..., None, :].repeat(self.n_agents, axis=-2)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        values, slopes = self.costs.evaluate(self._for_each_agent(points))
        return values.sum(axis=-1) / self.n_agents, slopes.sum(axis=-2) / self.n_agents

    def value_at(self, points: Array) -> Array:
        return np.asarray(self.costs.value_at(self._for_each_agent(points)).sum(-1) / self.n_agents)


class LocalModel(NamedTuple):
    """The cost near each row's point.

    Attributes:
        gradient: ∇f, shape (rows, m).
        smoothed_gradient: Its mean over ±width, shape (rows, m).
        curvature: The Hessian, or what stands in for it, shape (rows, m, m).
    """

    gradient: Array
    smoothed_gradient: Array
    curvature: Array


@lru_cache(maxsize=8)
def _probes(m: int) -> Array:
    """Up each coordinate, down each, then nowhere; shape (2m + 1, 1, m)."""
    return frozen(np.vstack((np.eye(m), -np.eye(m), np.zeros(m)))[:, None])


def local_model(costs: Costs, points: Array, width: Array, reach: float = np.inf) -> LocalModel:
    """Probe ±width[c] along each coordinate c.

    Column c of the curvature is (∇f(z + s e_c) − ∇f(z − s e_c)) / 2s. For a quadratic that is the
    Hessian; at a kink it is the curvature that points scattered over ±s would feel. It is
    always positive semidefinite.

    Args:
        costs: A function for each row.
        points: Where to model them, shape (rows, m).
        width: How far to probe in each coordinate, shape (m,) or (rows, m). Take it from the
            coordinate's own size: one far under the point's loses digits, and 0 gives no
            curvature there.
        reach: If it is given, the model is bent just enough to keep its minimum within about
            this many widths, as a flat or linear cost needs. That bends a quadratic too, if its
            minimum lies further off.
    """
    points, width = np.asarray(points), np.asarray(width, dtype=np.float64)
    if points.ndim != 2:
        raise InputError(f"points must have shape (rows, m), not {points.shape}.")
    m = points.shape[1]
    if width.shape not in ((m,), (1, m), points.shape):
        raise InputError(f"width must have shape {(m,)} or {points.shape}, not {width.shape}.")
    if width.min() < 0 or not reach > 0:
        raise InputError("width must be at least 0, and reach above 0.")
    per_width = reciprocal(width)
    values, slopes = costs.evaluate(points + _probes(m) * width)
    unit = ((slopes[:m] - slopes[m:-1]) * (width / 2)).transpose(1, 0, 2)
    curvatures, axes = np.linalg.eigh((unit + unit.mT) / 2)
    curvatures = np.maximum(curvatures, 0)
    if reach < np.inf:
        lack = np.linalg.norm(slopes[-1] * width, axis=1) / reach - curvatures.sum(axis=1)
        curvatures += np.maximum(lack, 0)[:, None] / m
    axes = per_width[..., None] * axes
    smoothed = (values[:m] - values[m:-1]).T * (per_width / 2)
    return LocalModel(slopes[-1], smoothed, (axes * curvatures[:, None]) @ axes.mT)
