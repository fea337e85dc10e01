"""A quadratic cost for each row, as players take their costs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dosc_env.toolkit import Array, reciprocal


@dataclass(slots=True)
class Quadratic:
    """level + gᵀe + ½eᵀHe, where e = z − centre and z = (x, u).

    Attributes:
        centre: Shape (rows, m).
        level: Shape (rows,).
        slope: g, shape (rows, m).
        hessian: H, shape (rows, m, m).
    """

    centre: Array
    level: Array
    slope: Array
    hessian: Array

    @classmethod
    def flat(cls, rows: int, m: int) -> Self:
        return cls(np.zeros((rows, m)), np.zeros(rows), np.zeros((rows, m)), np.zeros((rows, m, m)))

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        errors = points - self.centre
        change = np.matvec(self.hessian, errors)
        return self.level + np.vecdot(self.slope + change / 2, errors), self.slope + change

    def value_at(self, points: Array) -> Array:
        errors = points - self.centre
        slopes = self.slope + np.matvec(self.hessian, errors) / 2
        return np.asarray(self.level + np.vecdot(slopes, errors))

    def rise(self, start: Array, end: Array) -> Array:
        """f(end) − f(start), which for a quadratic is the slope half way times the step."""
        slopes = self.slope + np.matvec(self.hessian, (start + end) / 2 - self.centre)
        return np.asarray(np.vecdot(slopes, end - start))


def convex(hessian: Array, error: Array, spread: Array) -> Array:
    """The positive semidefinite part of H, plus diag(error).

    The part is taken with each coordinate measured in its `spread`, so units do not matter. The
    error keeps a minimum near the data in the directions that they say little about.

    Args:
        hessian: H, shape (rows, m, m).
        error: The standard error of its diagonal, shape (rows, m).
        spread: Shape (rows, m).
    """
    values, axes = np.linalg.eigh(spread[..., None] * hessian * spread[:, None])
    axes = reciprocal(spread)[..., None] * axes
    positive = (axes * np.maximum(values, 0)[:, None]) @ axes.mT
    return np.asarray(positive + error[:, None] * np.eye(spread.shape[1]))
