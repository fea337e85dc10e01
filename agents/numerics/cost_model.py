"""A quadratic model of any convex cost, over the region that a trajectory visits.

Quadratics are kept exactly. For the rest the method is statistical linearisation: the cost's slope
is replaced by the line that fits it best where the trajectory goes. So a limit that the trajectory
has never reached has no effect.
"""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from agents.numerics.averages import newest_weight
from agents.numerics.scales import OPEN_SIDE, Sizes, low_gain
from dosc_env import Facts
from dosc_env.toolkit import (
    Array,
    Costs,
    Hinges,
    Pieces,
    QuadraticPiece,
    local_model,
    pieces,
    reciprocal,
)

# Round t has weight t² in a region, so that a far start is soon forgotten.
FORGETTING = 3.0
# A quadrature of the standard normal law. The count is even, so no node sits on a central kink.
_NODES = np.linspace(-3.5, 3.5, 28)
_MASSES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# In standard deviations: |e| has the same mean curvature over ± this as under the normal law.
_KINK_WIDTH = np.sqrt(np.pi / 2)
# The narrowest probe, as a share of a coordinate's size and of its value. Less would lose digits.
_NARROWEST, _RESOLUTION = 1e-3, 1e-7
_TRUSTED = 0.9  # a model is kept if the cost still falls this far along the way to its minimum
_WIDENING, _WIDENINGS = 8.0, 14  # enough for a target 10¹² times further off than the noise
_BISECTIONS = 8  # they find a distance to 1%
# LQR supposes white noise, and so acts too little where w persists. Kinks that are rounded over
# this many times the spread make up for that, as measured on training episodes.
_PERSISTENCE = 2.0


class Region:
    """Where each row's trajectory of z = (x, u) has been. Visit it before asking for a model.

    Attributes:
        centre: The mean of the points, in which recent ones count most, shape (rows, m).
        spread: Their standard deviation, likewise.
        sizes: The spread, but positive: what has not moved is sized by what would move it.
        low: The least value that each coordinate has ever had, shape (rows, m). An action past
            its limit, as a simulation's may be, counts as at the limit.
        high: The greatest.
    """

    def __init__(self, facts: Facts, rows: int) -> None:
        self._implied = Sizes(facts)
        self._visits = 0
        self._gain = np.abs(low_gain(facts.system))
        self._largest_action = np.diff(facts.action_limits, axis=0)[0] / 4
        no_limit = np.multiply.outer([-np.inf, np.inf], np.ones(facts.state_size))
        self._bounds = np.hstack((no_limit, facts.action_limits))
        self.centre, self.spread, self.low, self.high = np.zeros(
            (4, rows, facts.state_size + facts.action_size)
        )

    @cached_property
    def sizes(self) -> Array:
        spread = np.maximum(self.spread, _RESOLUTION * np.abs(self.centre))
        sizes = self._implied.completed(np.where(self.spread > 0, spread, np.abs(self.centre)))
        return np.where(sizes > 0, sizes, 1.0)  # nothing moves such a state

    def visit(self, points: Array, share: float | None = None) -> None:
        """Count a round.

        Args:
            points: Shape (rows, m), or (count, rows or 1, m) if each row stands for several.
            share: This round's weight, for a caller that skips rounds.
        """
        points = points.reshape(-1, *points.shape[-2:])
        if not self._visits:
            self.centre[:] = points[0]
            self.low[:] = self.high[:] = points[0].clip(*self._bounds)
        if share is None:
            share = newest_weight(self._visits, FORGETTING)
        errors = points - self.centre
        shift = errors.sum(axis=0) / len(points)
        scatter = np.square(errors - shift).sum(axis=0) / len(points)
        variance = (1 - share) * (self.spread**2 + share * shift**2) + share * scatter
        self._move(self.centre + share * shift, np.sqrt(variance), points)
        self._visits += 1

    def _move(self, centre: Array, spread: Array, points: Array) -> None:
        self.centre, self.spread = centre, spread
        playable = points.clip(*self._bounds)
        self.low = np.minimum(self.low, playable.min(axis=0))
        self.high = np.maximum(self.high, playable.max(axis=0))
        vars(self).pop("sizes", None)

    def shortfall(self, model: QuadraticPiece) -> Array:
        """How far each input has moved less than on a cautious way to the model's minimum.

        That way is a low gain's, and it counts for less as the visits grow. The shape is (rows, m),
        with 0 for the states.
        """
        d = self._gain.shape[1]
        slopes = np.matvec(model.hessian, self.centre) + model.linear
        asked = np.abs(slopes) * reciprocal(model.hessian.diagonal(0, 1, 2))
        states = np.maximum(asked, self.spread)[:, :d]
        actions = np.minimum(states @ self._gain.T / self._visits, self._largest_action)
        moved = np.minimum(self.spread, self.high - self.low)[:, d:]
        return np.hstack((0 * states, np.maximum(actions - moved, 0)))

    def about(self, centre: Array, spread: Array) -> Self:
        """A copy with another centre, which counts as visited, and another spread."""
        moved = copy.copy(self)
        moved._move(centre, spread, centre[None])  # noqa: SLF001
        return moved

    def blurred(self, errors: Array) -> Self:
        """A copy for a plant that is off the trajectory by these errors, shape (rows, m)."""
        moved, ends = copy.copy(self), np.array((self.low, self.high)) + errors
        moved._move(self.centre, np.hypot(self.spread, errors), ends)  # noqa: SLF001
        return moved

    def widened(self) -> Self:
        """A copy for a controller that supposes white noise. Its extremes are the same."""
        return self.about(self.centre, _PERSISTENCE * self.spread)


def is_mirrored(hinges: Hinges) -> Array:
    """Which hinges are one half of an absolute value or of a Huber function."""
    where, sign, _, weight, edge = hinges
    first, second = np.nonzero((where[:, None] == where) & (sign[:, None] != sign))
    alike = (edge[..., first] == edge[..., second]) & (weight[..., first] == weight[..., second])
    return np.asarray(alike @ (first[:, None] == np.arange(len(where))))


def hinge_model(hinges: Hinges, region: Region, rounding: Array | None = None) -> QuadraticPiece:
    """Each hinge's slope, regressed on a normal law that is clipped to the extremes visited.

    A hinge that charges all over the region has a straight slope there, and so no minimum. Its
    curvature is therefore at least that of the parabola with the same slope whose minimum is at
    the edge, as in iteratively reweighted least squares.

    Args:
        hinges: Their weights and edges may have leading axes, which the model then has too.
        region: Where the cost is to be modelled.
        rounding: The least distance past an edge over which a slope rises, shape (rows, m).
    """
    where, sign, knee = hinges.coordinate, hinges.sign, hinges.knee[:, None]
    edge = hinges.edge[..., None]
    centre, size, low, high = (
        part[:, where, None] for part in (region.centre, region.sizes, region.low, region.high)
    )
    # A coordinate that has only ever sat on the edge would pay for its first move.
    nodes = centre + size * _NODES
    nodes = np.where((low == edge) & (high == edge), nodes, nodes.clip(low, high))
    excess = sign[:, None] * (nodes - edge)
    slopes = np.where(knee > 0, excess.clip(0, knee), excess > 0)
    if rounding is not None:  # a rounded hinge rises to the same slope, over a longer way
        ramp, top = rounding[:, where, None], np.where(knee > 0, np.minimum(knee, OPEN_SIDE), 1)
        slopes = np.where(ramp > knee, top * (excess * reciprocal(ramp)).clip(0, 1), slopes)

    mean_excess, mean_slope = excess @ _MASSES, slopes @ _MASSES
    errors = excess - excess[..., :1]  # first from a node, so that equal nodes leave no rounding
    errors -= (errors @ _MASSES)[..., None]
    variance = errors**2 @ _MASSES
    fitted = (errors * (slopes - slopes[..., :1])) @ _MASSES * reciprocal(variance)
    to_edge = np.sqrt(mean_excess**2 + _KINK_WIDTH**2 * variance)
    curvature = hinges.weight * np.maximum(fitted, mean_slope * reciprocal(to_edge))
    pull = hinges.weight * mean_slope - curvature * mean_excess
    # A symmetric kink keeps its minimum, which a region that lags behind it would shift.
    linear = sign * np.where(is_mirrored(hinges), 0, pull) - curvature * hinges.edge

    axes = np.eye(region.centre.shape[1])
    return QuadraticPiece((curvature @ axes[where])[..., None] * axes, linear @ axes[where])


def rest_model(costs: Costs, region: Region, rounding: Array | None = None) -> QuadraticPiece:
    """The secant model of a cost that gives only values and gradients. A quadratic's is exact.

    It is probed within the extremes visited. Beyond them it is only followed downhill, to bend the
    model so that its minimum along each coordinate lies no further off than the cost's own.

    Args:
        costs: A function for each row.
        region: Where they are to be modelled.
        rounding: How much wider a kink within the region is probed, shape (rows, m).
    """
    reach = np.multiply.outer([-_KINK_WIDTH, _KINK_WIDTH], region.sizes)
    low, high = (region.centre + reach).clip(region.low, region.high)
    middle = (low + high) / 2
    narrowest = np.maximum(_NARROWEST * region.sizes, _RESOLUTION * np.abs(middle))
    width = np.maximum((high - low) / 2, narrowest)
    gradient, smoothed, hessian = local_model(costs, middle, width)
    if rounding is not None:
        # A wider probe lowers the curvature of a kink, and can only raise that of a wall.
        wider = local_model(costs, middle, width + rounding).curvature.diagonal(0, 1, 2)
        if (kinked := wider < _TRUSTED * hessian.diagonal(0, 1, 2)).any():
            width = width + kinked * rounding
            gradient, smoothed, hessian = local_model(costs, middle, width)
    curvature = hessian.diagonal(0, 1, 2)
    # Convexity keeps the two slopes this close. A difference of large values may not be.
    slope = smoothed.clip(gradient - 2 * curvature * width, gradient + 2 * curvature * width)
    distance = _distance_downhill(costs, middle, slope, curvature, width)
    lack = np.maximum(np.abs(slope) / distance - curvature, 0)
    hessian = hessian + lack[..., None] * np.eye(middle.shape[1])
    return QuadraticPiece(hessian, slope - np.matvec(hessian, middle))


def _distance_downhill(
    costs: Costs, points: Array, slope: Array, curvature: Array, width: Array
) -> Array:
    """How far the cost falls along each coordinate, shape (rows, m), and at least `width`.

    It is infinite where the cost falls about as far as its model does, or for ever.
    """
    steps = np.eye(points.shape[1])[:, None] * -np.sign(slope)

    def falls_at(distance: Array) -> Array:
        slopes = costs.evaluate(points + steps * distance)[1].diagonal(0, 0, 2)
        return np.asarray(slopes * np.sign(slope) > 0)

    expected = np.where(curvature > 0, _TRUSTED * np.abs(slope) * reciprocal(curvature), np.inf)
    searching = (slope != 0) & (expected > width)
    near, far, turned = width, width, np.zeros_like(searching)
    for _ in range(_WIDENINGS):
        if not searching.any():
            break
        far = np.where(searching, np.minimum(_WIDENING * near, expected), far)
        turned |= searching & ~falls_at(far)
        searching &= ~turned & (far < expected)
        near = np.where(searching, far, near)
    for _ in range(_BISECTIONS if turned.any() else 0):
        between = np.sqrt(near * far)
        falls = falls_at(between)
        near, far = np.where(falls, between, near), np.where(falls, far, between)
    return np.where(turned, far, np.inf)


def total(models: Iterable[QuadraticPiece], region: Region) -> QuadraticPiece:
    """The sum of some models, which is zero if there are none."""
    rows, m = region.centre.shape
    hessian, linear = np.zeros((rows, m, m)), np.zeros((rows, m))
    for model in models:
        hessian, linear = hessian + model.hessian, linear + model.linear
    return QuadraticPiece(hessian, linear)


class Summands(NamedTuple):
    """The models of the three kinds of piece that `toolkit.pieces` finds in a cost."""

    quadratics: QuadraticPiece
    hinges: QuadraticPiece
    rest: QuadraticPiece


def summands(costs: Costs, region: Region) -> Summands:
    """The model of one round's costs for each row of the region, in parts that `total` adds up."""
    return summands_of(pieces(costs, len(region.centre)), region)


def summands_of(parts: Pieces, region: Region, least: Array | None = None) -> Summands:
    """`summands`, of costs that have been taken apart already.

    Args:
        parts: The pieces.
        region: Where they are to be modelled.
        least: A kink that has been reached is rounded over at least this, shape (rows, m).
    """
    quadratics, hinges, rest = parts
    exact = total(quadratics, region)

    def fitted(rounding: Array | None) -> Summands:
        kinked = total((hinge_model(some, region, rounding) for some in hinges), region)
        other = total((), region) if rest is None else rest_model(rest, region, rounding)
        return Summands(exact, kinked, other)

    models = fitted(None)
    if not hinges and rest is None:
        return models
    # A kink's curvature goes as 1 / spread, so an input that has hardly moved would never start.
    rounding = region.shortfall(total(models, region))
    if least is not None:
        rounding = np.maximum(rounding, least - (region.high - region.low))
    return fitted(rounding) if rounding.any() else models
