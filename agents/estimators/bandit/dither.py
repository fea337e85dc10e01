"""Random kicks to the actions. Under feedback alone, u follows x and its price cannot be seen."""

import numpy as np

from agents.distributed.noise import AgentNoise
from agents.distributed.setup import Setup
from agents.estimators.bandit.settings import DitherSettings
from dosc_env.toolkit import Array, reciprocal


def _signs(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return 2.0 * rng.integers(2, size=shape) - 1


def _affordable(budget: Array, prices: Array, most: Array) -> Array:
    """The largest size up to `most` whose square, at these prices, is within the budget."""
    expensive = prices * most**2 > budget
    return np.where(expensive, np.sqrt(budget * reciprocal(expensive * prices)), most)


class Dither:
    """±size on each input, with signs from a stream of each agent's own.

    Args:
        setup: The facts, and the number of rows.
        responses: Σ zzᵀ over the rounds after a unit kick to each input, shape (k, m, m).

    Attributes:
        sizes: Shape (rows, k); 0 until the first `resize`.
    """

    def __init__(self, setup: Setup, responses: Array) -> None:
        limits = setup.facts.action_limits
        self._settings = setup.settings[DitherSettings]
        self._signs = AgentNoise(setup, _signs)
        self._effects = np.sqrt(np.abs(responses.diagonal(0, 1, 2)))
        self._widest = (limits.high - limits.low) / 2
        self.sizes: Array = np.zeros((setup.rows, len(responses)))

    def draw(self) -> Array:
        """This round's kicks, shape (rows, k)."""
        return np.asarray(self.sizes * self._signs.draw())

    def resize(self, spread: Array, level: Array, prices: Array, errors: Array) -> None:
        """Keep to a share of the spread, unless the price is known to allow more or less.

        Args:
            spread: Of the recent points, shape (rows, m).
            level: The size of the recent cost, shape (rows,).
            prices: The cost of a dither of variance 1, shape (rows, k).
            errors: Their standard errors.
        """
        settings, k = self._settings, self.sizes.shape[1]
        strain = (reciprocal(spread)[:, None] * self._effects).max(axis=-1)
        modest = settings.share / np.sqrt(k) * reciprocal(strain)
        modest = np.where(strain > 0, modest, settings.first * np.minimum(self._widest, 1.0))
        budget = settings.budget * level[:, None] / k
        cheap = _affordable(budget, np.maximum(prices, 0) + errors, settings.growth * self.sizes)
        most = np.minimum(np.maximum(modest, cheap), self._widest)
        self.sizes = _affordable(budget, np.maximum(prices - errors, 0), most)
