"""Each agent's running mean of quadratic models of its own cost."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, tracked_sum
from agents.distributed.setup import Setup
from agents.numerics.scales import TINY, action_sizes
from agents.numerics.triangle import Triangle
from agents.safeguard.limit_penalty import LimitPenalty
from agents.safeguard.settings import CostModelSettings
from dosc_env.toolkit import Array, Costs, local_model, reciprocal

_WIDENINGS = 40  # at most, in search of the minimum, which a linear cost does not have
_WALL_SEARCH = 24  # doublings of the width within which a flat cost's wall is looked for
_OVERSHOOT = 1.2  # a probe aims a little past where the slope would vanish,
_LONGEST_STRIDE = 8.0  # but grows by no more than this at once
_ROUNDING = 1e-9  # a slope that has eased by less than this share has not eased


def _bracketing(costs: Costs, points: Array, widths: Array) -> Array:
    """`widths`, widened until the minimum along each coordinate lies within them.

    A model over such a width has its minimum at an L1 cost's kink, however far that is.
    """
    slopes = costs.evaluate(points)[1]
    downhill = -np.sign(slopes)
    axes = np.eye(points.shape[1])[:, None]
    for _ in range(_WIDENINGS):
        ahead = costs.evaluate(points + axes * (downhill * widths))[1].diagonal(0, 0, 2)
        if not (short := ahead * downhill < 0).any():
            break
        # Where the slope has eased, its secant says how far is left, which is exact if quadratic.
        eased = np.maximum(1 - ahead * reciprocal(np.abs(slopes)) * -downhill, 0)
        factor = np.where(eased > _ROUNDING, _OVERSHOOT * reciprocal(eased), 2)
        widths = widths * np.where(short, np.minimum(factor, _LONGEST_STRIDE), 1)
    return widths


def _to_walls(costs: Costs, points: Array, widths: Array) -> Array:
    """`widths`, widened along each coordinate in which the cost is flat until it no longer is.

    Inside a dead band a model would show the coordinate as free, however near the edge.
    """
    steps = np.multiply.outer([-1.0, 1.0], np.eye(points.shape[1])[:, None])

    def is_flat(reach: Array) -> Array:
        slopes = costs.evaluate(points + steps * reach)[1].diagonal(0, 1, 3)
        return np.asarray(~slopes.any(axis=0))

    if not (flat := is_flat(widths)).any():
        return widths
    flat &= ~is_flat(widths * 2.0**_WALL_SEARCH)
    while flat.any():
        widths = widths * (1 + flat)
        flat &= is_flat(widths)
    return widths


class CostModel(NamedTuple):
    """½zᵀHz + gᵀz, and what else is averaged with it over the rounds and the network.

    Attributes:
        hessian: H's upper triangle.
        linear: g, shape (rows, m).
        set_point_move: How far a probe has moved the set-point, squared, shape (rows, 1).
        set_point_size: How far the set-point lies from 0, likewise.
        centre: The middle of the region that is modelled, if that is pooled, shape (rows, m).
        squared_width: That region's, likewise.
    """

    hessian: Array
    linear: Array
    set_point_move: Array
    set_point_size: Array
    centre: Array
    squared_width: Array


class CostModelEstimator:
    """Probes a round's cost now and then, at random so that no period of the costs is missed.

    Attributes:
        layout: That of a packed `CostModel`.
        own: Each row's running mean of its models, packed.
        middle: The mean of each row's points, shape (rows, m).
    """

    _pools_region = False

    def __init__(self, setup: Setup, gain: Array) -> None:
        system, rows = setup.facts.system, setup.rows
        self._settings = setup.settings[CostModelSettings]
        self._rng = setup.rng
        self._gain = np.abs(gain)
        self._d = system.state_size
        self._m = m = sum(system.B.shape)
        self._triangle = Triangle(m)
        self._paths = np.abs(np.hstack((system.A, system.B))).T
        self._limit = action_sizes(setup.facts)
        # On the paper's problem, one w has moved every agent alike before the costs are read.
        self._searching = not setup.facts.common_disturbance
        region = tracked_sum(m if self._pools_region else 0)
        self.layout = Layout(
            CostModel,
            hessian=tracked_sum(self._triangle.size),
            linear=tracked_sum(m),
            set_point_move=tracked_sum(1),
            set_point_size=tracked_sum(1),
            centre=region,
            squared_width=region,
        )
        self.own: Array = np.zeros((rows, self.layout.size))
        self.middle, self._spread = np.zeros((2, rows, m))
        self._largest_w = np.zeros(self._d)
        self._unpenalised = np.zeros((2, rows, m))  # H's diagonal and g, without the limit's price
        self._round = self._probed_at = 0
        self._next_probe = 1  # round 0 shows no scale to probe at

    @property
    def due(self) -> bool:
        """Whether this round is to be probed."""
        return self._round >= self._next_probe

    def probe(self, costs: LimitPenalty, points: Array, mean: Array) -> None:
        """Take this round's costs near `points` into `own`, given the network's mean model."""
        now, settings = self._round + 1, self._settings
        share = 1 - (self._probed_at / now) ** settings.forgetting
        error = points - self.middle
        self.middle = self.middle + share * error
        self._spread = np.sqrt((1 - share) * (self._spread**2 + share * error**2))
        least = self._least_widths(settings.kink_width * self._spread)
        model = self._model(costs, points, least, share, self.layout.unpack(mean))
        self.own = self.own + share * (self.layout.pack(model) - self.own)
        longest = max(settings.gap, settings.gap_for_work * self._m**2)
        gap = min(settings.gap_growth * self._m * now, longest) * self._rng.uniform(0.5, 1.5)
        self._probed_at = now
        self._next_probe = now + int(gap)

    def introduce(self, points: Array) -> bool:
        """In a round that is not probed, tell `own` where the rows are. Whether it has changed."""
        return False

    def advance(self, disturbance: Array) -> None:
        self._round += 1
        self._largest_w = np.maximum(self._largest_w, np.abs(disturbance))

    def to_track(self, mean: Array) -> tuple[Array, Array]:
        """The H, (rows, m, m), and g, (rows, m), to solve for, given the network's mean model."""
        model = self.layout.unpack(mean)
        # Chasing the mean of a moving set-point can cost more than staying put.
        return self._triangle.unpack(model.hessian), model.linear * self._steadiness(model)

    def corrected(self, costs: Costs, mean: Array) -> Costs:
        """`costs` as they should be averaged over the rows, given the network's mean model."""
        return costs

    def _steadiness(self, model: CostModel) -> Array:
        """From 0 to 1, shape (rows, 1): how far the set-point has kept still, for its distance."""
        moved, size = np.maximum((model.set_point_move, model.set_point_size), 0)
        restless = moved / (moved + self._settings.steady * size + TINY)
        return np.asarray(1 - restless**self._settings.steady_sharpness)

    def _set_point_change(self, hessian: Array, linear: Array, share: float) -> Array:
        """A new model's `set_point_move` and `set_point_size`, shape (2, rows, 1)."""
        old, new = self._unpenalised, np.array((hessian.diagonal(0, 1, 2), linear))
        before, after = (slope * reciprocal(curvature) for curvature, slope in (old, new))
        change = np.vecdot(np.square((after - before, before)), old[0])
        self._unpenalised += share * (new - old)
        return np.asarray(change[..., None])

    def _least_widths(self, widths: Array) -> Array:
        """No narrower than a tentative gain would need, so that a kink at rest is no trap."""
        d = self._d
        states = np.maximum(widths[:, :d], self._largest_w)
        if self._searching:  # a state that has hardly moved yet will be moved by the others
            others = self._paths[:d] * (1 - np.eye(d))
            states = np.maximum(states, (states[..., None] * others).max(axis=1))
        tentative = np.minimum(states @ self._gain.T / (self._round + 1), self._limit / 2)
        actions = np.maximum(widths[:, d:], tentative)
        widths = np.hstack((states, actions))
        # A coordinate that has never moved is sized by what would move it.
        widths[:, d:] = np.where(actions > 0, actions, self._settings.first_width * self._limit)
        for _ in range(d):
            if (still := widths[:, :d] == 0).any():
                widths[:, :d] += still * (widths @ self._paths)
        return widths

    def _local(self, costs: LimitPenalty, points: Array, least: Array) -> tuple[Array, Array]:
        """H and g of the costs without the limit, near `points` and over `least` widths or more."""
        widths = _bracketing(costs, points, least)
        if self._searching:
            widths = _to_walls(costs.costs, points, widths)
        _, slopes, hessian = local_model(costs.costs, points, self._least_widths(widths))
        return hessian, slopes - np.matvec(hessian, points)

    def _model(
        self, costs: LimitPenalty, points: Array, least: Array, share: float, mean: CostModel
    ) -> CostModel:
        """This round's models, which will have that `share` in the running mean."""
        hessian, linear = self._local(costs, points, least)
        move, size = self._set_point_change(hessian, linear, share)
        price_slopes, price_curvatures = costs.price_model(points, least)
        return mean._replace(
            hessian=self._triangle.pack(hessian + price_curvatures[:, None] * np.eye(self._m)),
            linear=linear + price_slopes - price_curvatures * points,
            set_point_move=move,
            set_point_size=size,
        )
