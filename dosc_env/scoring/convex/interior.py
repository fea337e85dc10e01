"""Mehrotra's predictor-corrector method on a `Program`.

A row's optimality conditions are e − compliance·y + s − v = 0 and s·y = v·(cap − y) = μ, with
μ → 0. Eliminating the rows leaves a least-squares problem in the points, which the space solves.
"""

from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.scoring.convex.certificate import lower_bound
from dosc_env.scoring.convex.program import IDLE, Program
from dosc_env.scoring.convex.spaces import Factor, Space

_ITERATIONS = 150
_AIM = 1e-9  # the relative gap to stop at; comparators promise far less
_PATIENCE = 5  # iterations without progress, once there is a bound
_TO_BOUNDARY = 0.99
_FAR_ENOUGH, _FARTHER = 0.9, 0.3  # shares of a step: what needs no correction, and what one adds
_STRAY = 10.0  # the factor by which a product may miss its level
_ROUNDING = 1e-12
_GOOD_ENOUGH = 1e-6  # a relative gap that is not worth a second solve
# How far from a limit an action must be to lose it. The farthest go first: with fewer limits, a
# plant's unstable zeros can make the optimum too large to compute.
_MARGINS = (10.0, IDLE)
_SPENT = 1e-20  # a duality gap, as a share of the cost, past which no iterate is any better


class Solution(NamedTuple):
    """The best points found within the constraints, their cost, and a bound under every cost."""

    points: Array
    cost: float
    bound: float

    def closes(self, tolerance: float) -> bool:
        """Whether the bound is within this share of the cost."""
        return bool(np.isfinite(self.cost) and self.cost - self.bound <= tolerance * abs(self.cost))

    def or_better(self, other: "Solution") -> "Solution":
        """The lower cost and the higher bound of the two."""
        best = other if other.cost < self.cost else self
        return best._replace(bound=max(self.bound, other.bound))


class _Pairs(NamedTuple):
    """What is kept positive: `prices` is y, then cap − y where capped; `slacks` is s, then v."""

    prices: Array
    slacks: Array

    def moved(self, change: "_Pairs", length: float) -> "_Pairs":
        return _Pairs(self.prices + length * change.prices, self.slacks + length * change.slacks)

    def reach(self, change: "_Pairs") -> float:
        """How much of `change` would bring the first of them to zero."""
        fastest = max(-(step / now).min(initial=0) for step, now in zip(change, self, strict=True))
        return float(1 / max(fastest, _ROUNDING))

    @property
    def gap(self) -> float:
        return float(self.prices @ self.slacks)


class _Iterate:
    """The points and the rows' variables, from a start where each product is `level`."""

    def __init__(self, program: Program, space: Space, points: Array, level: float) -> None:
        self._program, self._space, self.points = program, space, points
        self._rows, self._capped = len(program.cap), np.flatnonzero(np.isfinite(program.cap))
        distance = np.abs(program.along(points) - program.threshold)
        distance += np.sqrt(level * program.compliance) + level / program.cap
        distance[: len(program.hinges.sign)] += program.hinges.margin
        prices = level / distance / 2
        prices = np.append(prices, (program.cap - prices)[self._capped])
        self._pairs = _Pairs(prices, level / prices)

    @property
    def gap(self) -> float:
        """The duality gap that the method believes in, which proves nothing."""
        return self._pairs.gap

    def _joined(self, values: Array, sign: float) -> Array:
        """For each row, its first entry among `values`, plus `sign` times its second."""
        joined = values[: self._rows].copy()
        joined[self._capped] += sign * values[self._rows :]
        return joined

    def linearise(self) -> Solution:
        """Factorise this iterate's Newton system, and say what the iterate is worth."""
        program, (prices, slacks) = self._program, self._pairs
        self._stiffness = 1 / (program.compliance + self._joined(slacks / prices, 1))
        if self._rows or not hasattr(self, "_factor"):  # with no rows the Hessian never changes
            self._factor: Factor = self._space.factor(*program.curvature(self._stiffness))
        self.points = points = self._factor.settled(self.points)
        multipliers, excess = prices[: self._rows], program.along(points) - program.threshold
        self._gradient = program.quadratic(points)[1] + program.pull(multipliers)
        self._residual = excess - program.compliance * multipliers + self._joined(slacks, -1)
        within = (excess <= _ROUNDING * program.margin)[program.hard].all()
        cost = program.value(points) if within else np.inf
        bound = lower_bound(program, points, multipliers, self._stiffness, self._factor)
        return Solution(points, cost if np.isfinite(cost) else np.inf, bound)

    def _newton(self, wanted: Array) -> tuple[Array, _Pairs]:
        """The step that changes the products of the pairs by `wanted`."""
        program, factor, (prices, slacks) = self._program, self._factor, self._pairs
        shift = self._stiffness * (self._residual + self._joined(wanted / prices, -1))
        step = factor.direction(-factor.reduced(self._gradient + program.pull(shift)))
        change = shift + self._stiffness * program.along(step)
        change = np.append(change, -change[self._capped])
        return step, _Pairs(change, (wanted - slacks * change) / prices)

    def _centred(self, wanted: Array, level: float) -> tuple[Array, _Pairs]:
        """Newton's step for `wanted`, corrected so that it can go farther (Gondzio, 1996).

        A few products that stray from `level` cut a step short. Pulling them back takes a solve,
        which is much cheaper than the factorisation of one more iteration.
        """
        pairs, (step, change) = self._pairs, self._newton(wanted)
        if (reach := pairs.reach(change)) >= _FAR_ENOUGH:
            return step, change
        products = np.multiply(*pairs.moved(change, min(1.0, reach + _FARTHER)))
        low, high = level / _STRAY, level * _STRAY
        corrected = self._newton(wanted + np.maximum(products.clip(low, high) - products, -high))
        return corrected if pairs.reach(corrected[1]) > reach else (step, change)

    def advance(self) -> None:
        pairs = self._pairs
        products = pairs.prices * pairs.slacks
        step, change = self._newton(-products)
        if self._rows:
            reach = min(1.0, pairs.reach(change))
            level = products.mean() * (pairs.moved(change, reach).gap / pairs.gap) ** 3
            wanted = level - products - reach * change.prices * change.slacks
            step, change = self._centred(wanted, level)
        length = min(1.0, _TO_BOUNDARY * pairs.reach(change))
        self.points, self._pairs = self.points + length * step, pairs.moved(change, length)


def solve(program: Program, space: Space, start: Array, level: float, known: float) -> Solution:
    """Minimise from the point `start` of the space, which need not meet the constraints.

    `level` is about the cost of one round, better too high than too low. `known` is a lower
    bound that needs no proof, or −∞.
    """
    if not program.lopsided:
        return _iterated(program, space, start, level, known, 0.0)
    # An action that costs nothing heads for the middle of its limits, and never gets there if one
    # is open. The near limit's multiplier then has no room to be repaired in, so the proof fails
    # although the points are right. It succeeds without the limits that do not bind.
    best = _iterated(program, space, start, level, known, _SPENT)
    for margins in _MARGINS:
        if np.isfinite(best.cost) and not best.closes(_GOOD_ENOUGH):
            relaxed = program.relaxed(best.points, margins)
            bound = _iterated(relaxed, space, best.points, level, known, _SPENT).bound
            best = best._replace(bound=max(best.bound, bound))
    return best


def _iterated(
    program: Program, space: Space, start: Array, level: float, known: float, spent: float
) -> Solution:
    best, idle = Solution(start, np.inf, known), 0
    with np.errstate(all="ignore"):
        iterate = _Iterate(program, space, start, level)
        for _ in range(_ITERATIONS):
            try:
                found = iterate.linearise()
            except np.linalg.LinAlgError:
                break
            gap, best = best.cost - best.bound, best.or_better(found)
            proving = best.bound > known or not len(program.cap)
            idle = idle + 1 if proving and best.cost - best.bound > 0.99 * gap else 0
            if best.closes(_AIM) or idle == _PATIENCE or not np.isfinite(found.points).all():
                break
            if np.isfinite(best.cost) and 0 < iterate.gap < spent * abs(best.cost):
                break
            iterate.advance()
    return best
