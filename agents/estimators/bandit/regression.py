"""Fits a quadratic to one agent's cost values."""

from typing import NamedTuple

import numpy as np

from agents.estimators.bandit.settings import FitSettings
from dosc_env.toolkit import Array, reciprocal

_ROUNDING = 1e-12  # a spread under this share of a coordinate's size is none
_LEAST_RIDGE = 1e-10  # of the largest eigenvalue. Below it the normal equations lose their digits
_NOISE_STEPS = 4  # of MacKay's fixed point, which has settled by then


def spread_of(points: Array) -> Array:
    """The standard deviation over the first axis; 0 where it is only rounding."""
    spread = points.std(axis=0)
    return np.asarray(spread * (spread > _ROUNDING * np.abs(points).max(axis=0)))


class QuadraticFit(NamedTuple):
    """gᵀe + ½eᵀHe around the mean of the points, and how well it is known.

    Attributes:
        slope: g, shape (m,).
        entries: Those of H that are fitted, in the order of `Regression.pairs`.
        diagonal_error: The standard error of H's diagonal, shape (m,).
        price_error: That of ½ tr(HΣ) for each input's response Σ, shape (k,).
    """

    slope: Array
    entries: Array
    diagonal_error: Array
    price_error: Array


class Regression:
    """Bayesian ridge regression of the change in value on the change in each quadratic term.

    Changes from round to round are free of whatever drifts slowly, such as the cost of a distant
    target, which a fit to the values themselves would put down to a slow state. The ridge follows
    the residuals, so a fixed quadratic cost is recovered exactly.

    Args:
        d: The state's size.
        responses: Σ zzᵀ over the rounds after a unit kick to each input, shape (k, m, m).
        settings: The priors, and the most terms.

    Attributes:
        pairs: The row and the column of each fitted entry of H's upper triangle.
    """

    def __init__(self, d: int, responses: Array, settings: FitSettings) -> None:
        self._m = m = responses.shape[1]
        first, second = np.triu_indices(m)
        square = first == second
        cross = (first < d) & (second >= d)
        choices = (np.ones_like(square), ~cross, square | (first >= d))
        kept = next((c for c in choices if m + c.sum() <= settings.most_terms), square)
        self.pairs = first[kept], second[kept]
        self._squares = np.flatnonzero(square[kept])
        self._halves = np.where(square, 0.5, 1.0)[kept]
        priors = np.select([square, cross], [1.0, settings.cross_prior], settings.product_prior)
        self._priors = np.concatenate((np.ones(m), priors[kept]))
        self._prices = responses[:, *self.pairs] * self._halves

    def hessian(self, entries: Array) -> Array:
        """H, shape (rows, m, m), from each row's fitted entries."""
        first, second = self.pairs
        hessian = np.zeros((len(entries), self._m, self._m))
        hessian[:, first, second] = hessian[:, second, first] = entries
        return hessian

    def prices(self, entries: Array) -> Array:
        """What a white dither of variance 1 on each input costs a round, shape (rows, k)."""
        return np.asarray(entries @ self._prices.T)

    def fit(self, points: Array, values: Array) -> QuadraticFit:
        """From points, shape (rounds, m), and their values, shape (rounds,)."""
        first, second = self.pairs
        size = spread_of(values)
        units = reciprocal(spread_of(points))
        scaled = ((points - points.mean(axis=0)) * units).T.copy()
        terms = np.vstack((scaled, scaled[first] * scaled[second] * self._halves[:, None]))
        changes = np.diff(terms) * self._priors[:, None]
        # Costs switch by a factor, so the noise grows with the change. Old rounds fade.
        sizes = np.square(changes).sum(axis=0)
        weights = np.linspace(0, 1, len(values))[1:] / (1 + sizes * reciprocal(sizes.mean()))
        roots = np.sqrt(weights)
        mean, root = _ridge(changes * roots, np.diff(values) * roots * reciprocal(size))

        back = size * self._priors * np.concatenate((units, units[first] * units[second]))
        slope, entries = np.split(back * mean, [self._m])
        root = (back[:, None] * root)[self._m :]
        return QuadraticFit(
            slope,
            entries,
            diagonal_error=np.linalg.norm(root[self._squares], axis=1),
            price_error=np.linalg.norm(self._prices @ root, axis=1),
        )


def _ridge(terms: Array, targets: Array) -> tuple[Array, Array]:
    """The posterior's mean and a root of its covariance, under a standard normal prior.

    The noise's variance is the one that makes the data likeliest (MacKay, 1992).
    """
    powers, axes = np.linalg.eigh(terms @ terms.T)
    powers = np.maximum(powers, 0)
    projections = (terms @ targets) @ axes
    least = _LEAST_RIDGE * max(powers[-1], 1.0)
    # From above it can settle on blaming noise for what the prior finds unlikely. From below, it
    # stays at 0 unless there are rounds to spare.
    noise = least if len(targets) > 2 * len(terms) else max(np.square(targets).mean(), least)
    for _ in range(_NOISE_STEPS):
        residuals = targets - axes @ (projections / (powers + noise)) @ terms
        freedom = max(len(targets) - (powers / (powers + noise)).sum(), 1.0)
        noise = max(residuals @ residuals / freedom, least)
    return axes @ (projections / (powers + noise)), axes * np.sqrt(noise / (powers + noise))
