"""Random additions to the actions, sized by what they cost. So they follow the units."""

import numpy as np

from agents.distributed.noise import AgentNoise
from agents.distributed.setup import Setup
from agents.estimators.identification.settings import ExcitationSettings
from agents.numerics.averages import newest_weight
from agents.numerics.scales import impulse_energy
from dosc_env.toolkit import Array, Costs, reciprocal, spectral_radius

# What a budget buys is sought over this many decades, and so found to within a factor of 1.15.
_DECADES = 60.0
_BISECTIONS = 9


def _unit_variance(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.uniform(-np.sqrt(3), np.sqrt(3), shape)


class Excitation:
    """Uniform noise on each input. A round is `draw`, then `observe`.

    Attributes:
        latest: What was last drawn, shape (rows, k).
        growing: Which rows' noise is still growing towards its size, shape (rows,).
    """

    _costs: Costs
    _points: Array

    def __init__(self, setup: Setup) -> None:
        facts, rows = setup.facts, setup.rows
        d, k = facts.state_size, facts.action_size
        self._d = d
        self._settings = setup.settings[ExcitationSettings]
        self._limits = facts.action_limits
        self._noise = AgentNoise(setup, _unit_variance)
        room = self._settings.widest * (self._limits.high - self._limits.low)
        self._widest = np.concatenate((np.full(d, facts.max_state), room))
        self._round = 0
        self._sizes: Array = np.zeros((rows, k))  # standard deviations
        self._largest: Array = np.zeros((rows, k))  # of the sizes so far
        self._level: Array = np.zeros(rows)  # a round's typical cost
        self._prices: Array = np.zeros((rows, d + k))  # 1 / how far the budget shakes a coordinate
        self.latest: Array = np.zeros((rows, k))
        self.growing: Array = np.ones(rows, dtype=bool)

    def draw(self) -> Array:
        """This round's noise, shape (rows, k)."""
        self.latest = self._sizes * self._noise.draw()
        return self.latest

    def observe(self, costs: Costs, points: Array) -> None:
        """Take each row's revealed function, and its (x, u), at which the noise is priced."""
        self._costs = costs
        self._points = points
        share = newest_weight(self._round, self._settings.forgetting)
        self._level += share * (np.abs(costs.value_at(points)) - self._level)
        self._round += 1

    def look_beyond(self, rows: Array) -> None:
        """Give a scale to those `rows` whose states cost nothing yet, as within a dead band.

        Their typical cost becomes at least f(λx)/λ², for the least λ at which that is not zero.
        """
        factors = self._settings.growth ** np.arange(self._settings.magnifications)[:, None]
        magnified = factors[..., None] * self._points
        magnified[..., self._d :] = self._limits.clip(np.zeros(self._sizes.shape))
        with np.errstate(all="ignore"):
            values = np.abs(self._costs.value_at(magnified)) / factors**2
        first = (values > 0).argmax(axis=0)
        found = np.nan_to_num(values[first, np.arange(len(rows))], posinf=0.0)
        self._level = np.maximum(self._level, found * (rows & (first > 0)))

    def resize(self, budget: float, models: Array, growth: Array) -> None:
        """Size each input's noise so that it, and what it does to the states, costs the budget.

        Args:
            budget: The share of a round's cost that all of it may add.
            models: Each row's [A B], as far as it knows that, shape (rows, d, m).
            growth: The most by which each size may pass its largest so far, shape (rows, k).
        """
        settings, d = self._settings, self._d
        affordable = self._affordable(budget / self._sizes.shape[1])
        # Prices change from round to round, so the last review's still count.
        prices = np.where(self._prices > 0, np.sqrt(self._prices / affordable), 1 / affordable)
        self._prices = prices * (self._level > 0)[:, None]
        effects = self._effects(models)
        charges = np.square(prices[:, d:]) + np.vecmat(np.square(prices[:, :d]), effects)
        wanted = reciprocal(np.sqrt(charges))
        free = affordable[:, d:] > self._widest[d:] / 2
        blind = settings.first_free_size * np.minimum(self._widest[d:], 1.0)
        first = np.where(free, blind, settings.first_share * affordable[:, d:])
        ceiling = np.maximum(growth * self._largest, first)
        self._sizes = np.minimum(wanted, ceiling)
        self.growing = np.asarray((ceiling < settings.grown * wanted).any(axis=1))
        self._largest = np.maximum(self._largest, self._sizes)

    def _effects(self, models: Array) -> Array:
        """Σ_t (AᵗB)² for each entry, shape (rows, d, k), with any growth taken out of A."""
        effects = {}
        for key, model in {model.tobytes(): model for model in models}.items():
            A, B = np.hsplit(model, [self._d])
            A = A / max(spectral_radius(A), 1.0)
            effects[key] = impulse_energy(A, B, self._settings.response_rounds - 1)
        return np.array([effects[model.tobytes()] for model in models])

    def _affordable(self, budget: float) -> Array:
        """How far each coordinate alone can be shaken for `budget`, shape (rows, m).

        Shaking is free between two kinks, so it is priced at rest too, where most kinks are.
        """
        costs, points = self._costs, self._points
        rest = np.zeros_like(points)
        rest[:, self._d :] = self._limits.clip(rest[:, self._d :])
        centres = np.array((points, rest))[:, None]
        axes = np.multiply.outer([-1.0, 1.0], np.eye(points.shape[1]))[:, None, :, None]
        allowed = costs.value_at(centres) + budget * self._level
        decades = np.full(points.shape, -_DECADES / 2)
        for step in _DECADES / 4 / 2 ** np.arange(_BISECTIONS):
            shaken = centres + axes * (self._widest * 10**decades)  # (side, centre, m, rows, m)
            shaken[..., self._d :] = self._limits.clip(shaken[..., self._d :])
            with np.errstate(all="ignore"):  # a cost that overflows is simply too expensive
                cheap = (costs.value_at(shaken).mean(axis=0) <= allowed).all(axis=0)
            decades = decades + np.where(cheap.T, step, -step)
        return np.asarray(self._widest * 10**decades)
