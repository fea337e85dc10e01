"""An episode's network cost in the one form that the solver and the proof understand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.limits import ActionLimits
from dosc_env.model.terms import PooledQuadratic, Term
from dosc_env.scoring.objective import Penalty, Total

IDLE = 1e-4  # of a limit's margin: a solved action this far from it is not held by it


class Hinges(NamedTuple):
    """One-sided penalties max_{0 ≤ y ≤ cap} (y·e − compliance·y²/2), one for each entry.

    The excess is e = sign·z[position] − threshold, on the points laid end to end. A side of an L1
    cost has no compliance, one of a squared band has no cap, one of a Huber cost has both, and a
    limit has neither. A limit's `margin` is a distance from it that counts as far; a cost's is 0.
    """

    position: Array
    sign: Array
    threshold: Array
    cap: Array
    compliance: Array
    margin: Array

    @classmethod
    def joined(cls, parts: list["Hinges"]) -> "Hinges":
        none = cls(np.empty(0, np.intp), *np.empty((5, 0)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    @classmethod
    def around(
        cls, position: Array, low: Array, high: Array, cap: Array | float, give: Array | float
    ) -> "Hinges":
        """The two sides of each band [low, high], without the open ones."""
        sides = []
        for sign, end in ((1.0, high), (-1.0, low)):
            columns = np.broadcast_arrays(position, sign, sign * end, cap, give, 0.0)
            kept = np.isfinite(columns[2])
            sides.append(cls(*(column[kept] for column in columns)))
        return cls.joined(sides)


class Planes(NamedTuple):
    """The constraints slopes[t, j] · z[t] ≤ thresholds[t, j]; shapes (T, J, m) and (T, J)."""

    slopes: Array
    thresholds: Array


def matrix_root(weights: Array) -> Array:
    """F with FᵀF = weights, for a stack of semidefinite matrices, whatever their units."""
    sizes = np.sqrt(np.maximum(weights.diagonal(axis1=-2, axis2=-1), 0))[..., None, :]
    safe = np.where(sizes > 0, sizes, np.inf)
    values, axes = np.linalg.eigh(weights / safe / safe.mT)
    root: Array = np.sqrt(np.maximum(values, 0))[..., None] * axes.mT * sizes
    return root


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise Σ_t quadratics(z[t]) + the hinges, within the planes, over points z of `shape`.

    Hinges and planes are the *rows*, in that order. Each has an excess e and a multiplier y.
    """

    shape: tuple[int, int]
    quadratics: tuple[PooledQuadratic, ...]
    hinges: Hinges
    planes: Planes

    @classmethod
    def of(cls, terms: list[Term], shape: tuple[int, int]) -> "Program":
        """From built-in terms of a network cost, over all the rounds."""
        horizon, m = shape
        quadratics = tuple(term for term in terms if isinstance(term, PooledQuadratic))
        hinges = [_hinges(term, shape) for term in terms if not isinstance(term, PooledQuadratic)]
        planes = Planes(np.empty((horizon, 0, m)), np.empty((horizon, 0)))
        return cls(shape, quadratics, Hinges.joined(hinges), planes)

    def limited(self, limits: ActionLimits, sizes: Array) -> "Program":
        """With the actions held within `limits`. `sizes` (m,) are the coordinates' typical ones."""
        m, k = self.shape[1], len(limits.low)
        position = np.arange(np.prod(self.shape)).reshape(self.shape)[:, m - k :]
        walls = Hinges.around(position, limits.low, limits.high, np.inf, 0.0)
        # A limit at or near 0 has no size of its own, so it takes the action's.
        least = np.minimum(sizes[m - k :], np.abs(limits).max(axis=0))
        margin = np.maximum(np.abs(walls.threshold), least[walls.position % m - (m - k)])
        walls = walls._replace(margin=margin)
        return replace(self, hinges=Hinges.joined([self.hinges, walls]))

    @property
    def lopsided(self) -> bool:
        """Whether any input's two limits differ in size."""
        walls, (_, sign, threshold, *_) = self.hinges.margin > 0, self.hinges
        return not np.array_equal(threshold[walls & (sign > 0)], threshold[walls & (sign < 0)])

    def relaxed(self, points: Array, margins: float) -> "Program":
        """Without the idle limits of each action that is this many margins away from one of them.

        A lower bound on that program is one on this too.
        """
        position, margin = self.hinges.position, self.hinges.margin
        slack = (self.threshold - self.along(points))[: len(margin)]
        away = np.divide(slack, margin, out=np.zeros_like(slack), where=margin > 0)
        dropped = (away > IDLE) & np.isin(position, position[away > margins])
        return replace(self, hinges=Hinges(*(column[~dropped] for column in self.hinges)))

    @cached_property
    def cap(self) -> Array:
        return np.append(self.hinges.cap, np.full(self.planes.thresholds.size, np.inf))

    @cached_property
    def compliance(self) -> Array:
        return np.append(self.hinges.compliance, np.zeros(self.planes.thresholds.size))

    @cached_property
    def threshold(self) -> Array:
        return np.append(self.hinges.threshold, self.planes.thresholds)

    @cached_property
    def margin(self) -> Array:
        """The size against which a constraint's excess is rounding."""
        return np.append(self.hinges.margin, np.abs(self.planes.thresholds))

    @cached_property
    def hard(self) -> Array:
        """Which rows are constraints rather than costs."""
        return np.asarray(np.isinf(self.cap) & (self.compliance == 0))

    def quadratic(self, points: Array) -> tuple[float, Array]:
        """The value and the gradient (T, m) of the quadratics."""
        return self._quadratic_total.evaluate(points)

    @cached_property
    def _quadratic_total(self) -> Total:
        return Total(self.quadratics, self.shape)

    def along(self, points: Array) -> Array:
        """The linear part of each row's excess."""
        hinges = self.hinges.sign * points.ravel()[self.hinges.position]
        return np.append(hinges, np.matvec(self.planes.slopes, points))

    def pull(self, multipliers: Array) -> Array:
        """The transpose of `along`: the gradient (T, m) of Σ y·e."""
        hinges, planes = self._split(multipliers)
        of_planes = np.vecmat(planes, self.planes.slopes)
        return np.asarray(self._gathered(self.hinges.sign * hinges) + of_planes)

    def value(self, points: Array) -> float:
        """The cost, whether or not the constraints hold."""
        soft = ~self.hard
        excess = np.maximum(self.along(points) - self.threshold, 0)[soft]
        cap, give = self.cap[soft], self.compliance[soft]
        best = np.minimum(cap, np.divide(excess, give, out=cap.copy(), where=give > 0))
        return self.quadratic(points)[0] + float(best @ (excess - give * best / 2))

    def curvature(self, stiffness: Array) -> tuple[Array, Array]:
        """F (T or 1, rows, m) and D (T, m), where FᵀF + diag(D) is each round's Hessian.

        That is the quadratics' plus, for each row, `stiffness` in the direction of its excess.
        """
        hinges, planes = self._split(stiffness)
        root = self._quadratic_root
        if planes.size:
            root = np.broadcast_to(root, (len(planes), *root.shape[1:]))
            root = np.hstack((root, np.sqrt(planes)[..., None] * self.planes.slopes))
        return root, self._gathered(hinges)

    @cached_property
    def _quadratic_root(self) -> Array:
        m = self.shape[1]
        weights = sum((t.weight.reshape(-1, m, m) for t in self.quadratics), np.zeros((1, m, m)))
        root = matrix_root(2 * weights)
        return root[:, root.any(axis=(0, 2))]

    def _split(self, rows: Array) -> tuple[Array, Array]:
        count = len(self.hinges.sign)
        return rows[:count], rows[count:].reshape(self.planes.thresholds.shape)

    def _gathered(self, hinges: Array) -> Array:
        size = self.shape[0] * self.shape[1]
        return np.bincount(self.hinges.position, hinges, size).astype(float).reshape(self.shape)


def _hinges(term: Term, shape: tuple[int, int]) -> Hinges:
    position, penalty = Penalty.of(term, shape)
    weight, knee = penalty.weight, penalty.knee
    cap, give = weight * (knee or 1.0), bool(knee) / weight
    return Hinges.around(position, penalty.low, penalty.high, cap, give)
