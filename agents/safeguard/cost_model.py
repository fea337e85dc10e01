"""Each agent's running mean of quadratic models of its own cost."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, tracked_sum
from agents.distributed.setup import Setup
from agents.numerics.cost_model import Region, Summands, summands_of, total
from agents.numerics.scales import TINY, action_sizes
from agents.numerics.triangle import Triangle
from agents.safeguard.limit_penalty import LimitPenalty
from agents.safeguard.reach import pieces_of
from agents.safeguard.settings import CostModelSettings
from dosc_env.toolkit import Array, Costs, reciprocal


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
        share: The last model's weight in that mean, which is the same on all rows.
        region: Where each row was in the rounds that were probed.
        errors: How far the plant is off its target, shape (rows, m). The gain has to undo that, so
            a wall that only this has led to counts too.
    """

    _pools_region = False
    share = 1.0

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
        self._apart = not setup.facts.common_disturbance
        self._coupled = setup.facts.coupled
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
        self.region = Region(setup.facts, rows)
        self.errors: Array = np.zeros((rows, m))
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
        self.share = share = 1 - (self._probed_at / now) ** settings.forgetting
        self.region.visit(points, share)
        least = self._least_widths(settings.kink_width * self.region.spread)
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

    def misfit(self, costs: Costs, ends: Array) -> Array:
        """The error of the models in `corrected`, on the way between two `ends`; shape (rows,)."""
        return np.zeros(len(self.own))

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
        if self._apart:  # a state that has hardly moved yet will be moved by the others
            others = self._paths[:d] * (1 - np.eye(d))
            states = np.maximum(states, (states[..., None] * others).max(axis=1))
        tentative = np.minimum(states @ self._gain.T / (self._round + 1), self._limit / 2)
        if self._coupled:  # the first pushes from far off are faint, and tell nothing of the next
            untried = self._settings.coupled_width * self._limit / (self._round + 1) ** 0.5
            tentative = np.maximum(tentative, untried)
        actions = np.maximum(widths[:, d:], tentative)
        widths = np.hstack((states, actions))
        # A coordinate that has never moved is sized by what would move it.
        widths[:, d:] = np.where(actions > 0, actions, self._settings.first_width * self._limit)
        for _ in range(d):
            if (still := widths[:, :d] == 0).any():
                widths[:, :d] += still * (widths @ self._paths)
        return widths

    def _fitted(self, costs: Costs, region: Region) -> Summands:
        """The models of this round's costs over `region`."""
        wider = region.blurred(self.errors).widened()
        return summands_of(pieces_of(costs, len(self.own)), wider, region.spread)

    def _model(
        self, costs: LimitPenalty, points: Array, least: Array, share: float, mean: CostModel
    ) -> CostModel:
        """This round's models, which will have that `share` in the running mean."""
        region = self.region.about(self.region.centre, least / self._settings.kink_width)
        hessian, linear = total(self._fitted(costs.costs, region), region)
        move, size = self._set_point_change(hessian, linear, share)
        price_slopes, price_curvatures = costs.price_model(points, least)
        return mean._replace(
            hessian=self._triangle.pack(hessian + price_curvatures[:, None] * np.eye(self._m)),
            linear=linear + price_slopes - price_curvatures * points,
            set_point_move=move,
            set_point_size=size,
        )
