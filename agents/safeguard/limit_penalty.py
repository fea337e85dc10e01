"""Costs that tell a linear policy of the action limit."""

from dataclasses import dataclass

import numpy as np

from agents.numerics.loops import any_outside
from dosc_env.toolkit import Array, Costs, reciprocal


@dataclass(slots=True)
class LimitPenalty:
    """`costs`, plus ½ price (how far each action is past the limit)².

    Attributes:
        costs: A function for each row.
        prices: Shape (rows, k).
        limits: The low and the high ones, shape (2, k).
    """

    costs: Costs
    prices: Array
    limits: Array

    def _excess(self, actions: Array) -> Array:
        return np.asarray(actions - np.minimum(np.maximum(actions, self.limits[0]), self.limits[1]))

    def charged(self, points: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
        """The values and slopes of `costs` at `points`, with the price. `slopes` is changed."""
        m, k = points.shape[-1], self.prices.shape[1]
        if not any_outside(points.reshape(-1, m), self.limits, m - k):
            return values, slopes
        excess = self._excess(points[..., -k:])
        gradient = self.prices * excess
        slopes[..., -k:] += gradient
        return values + np.vecdot(gradient, excess) / 2, slopes

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self.charged(points, *self.costs.evaluate(points))

    def value_at(self, points: Array) -> Array:
        excess = self._excess(points[..., -self.prices.shape[1] :])
        return np.asarray(self.costs.value_at(points) + np.vecdot(self.prices * excess, excess) / 2)

    def price_model(self, points: Array, scatter: Array) -> tuple[Array, Array]:
        """The price's slope and curvature in each coordinate, each of shape (rows, m).

        The limit is felt only over the actions' own `scatter`. A wider probe would pass it where
        no action does, and a set-point that can be held would be given up.
        """
        k = self.prices.shape[1]
        slopes, curvatures = np.zeros((2, *points.shape))
        low, high = self._excess(points[:, -k:] + np.multiply.outer([-1, 1], scatter[:, -k:]))
        curvatures[:, -k:] = self.prices * (high - low) * reciprocal(2 * scatter[:, -k:])
        slopes[:, -k:] = curvatures[:, -k:] * (high + low) / 2
        return slopes, curvatures
