"""Means and probabilities of improvement, with stratified bootstrap intervals.

The methods are those of Agarwal et al. (NeurIPS 2021).
A stratum is one scenario's scores. It has an axis for the seeds, after one for each learner's
trainings. Each axis is resampled on its own, so an interval covers both kinds of seed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array

RESAMPLES = 2000


class Estimate(NamedTuple):
    """A statistic and its 95% percentile interval, which is NaN with a single seed."""

    value: float
    low: float = math.nan
    high: float = math.nan


def interquartile_mean(scores: Array) -> Array:
    """The mean along the last axis without its lowest and highest ⌊N/4⌋ values."""
    cut = scores.shape[-1] // 4
    return mean(np.sort(scores, axis=-1)[..., cut : scores.shape[-1] - cut])


def mean(scores: Array) -> Array:
    return np.asarray(scores.mean(axis=-1))


def geometric_mean(scores: Array) -> Array:
    """Along the last axis, of positive scores. It trims nothing."""
    return np.asarray(np.exp(np.log(scores).mean(axis=-1)))


def _resampled(stratum: Array, rng: np.random.Generator) -> Array:
    """Shape (RESAMPLES, stratum.size)."""
    if stratum.size == stratum.shape[-1]:
        return rng.choice(np.sort(stratum.ravel()), (RESAMPLES, stratum.size))
    axes: tuple[Array, ...] = np.indices(stratum.shape, sparse=True)
    picks = tuple(rng.integers(axis.size, size=(RESAMPLES, *axis.shape)) for axis in axes)
    return np.asarray(stratum[picks].reshape(RESAMPLES, -1))


def estimate(strata: list[Array], statistic: Callable[[Array], Array]) -> Estimate:
    """`statistic` of all the strata's scores together."""
    scores = np.concatenate([[], *map(np.ravel, strata)])
    if not scores.size or np.isnan(scores).any():
        return Estimate(math.nan)
    value = float(statistic(scores))
    if max(stratum.shape[-1] for stratum in strata) < 2:
        return Estimate(value)
    rng = np.random.default_rng(0)
    drawn = [_resampled(stratum, rng) for stratum in strata if stratum.size]
    # Interpolating between two infinite resamples would give NaN.
    ends = np.quantile(statistic(np.hstack(drawn)), [0.025, 0.975], method="inverted_cdf")
    return Estimate(value, *ends.tolist())


class Difference(NamedTuple):
    """First minus second, over the `pairs` of episodes that both finished."""

    estimate: Estimate
    wins: int
    pairs: int


def paired_difference(first: Array, second: Array) -> Difference:
    """The mean difference on the episodes that both finished, and how often the first is lower.

    Each has the shape (scenarios, seeds) or (scenarios, trainings, seeds). On an episode, a learner
    counts as the mean of its trainings.
    """
    strata = []
    for a, b in zip(map(np.atleast_2d, first), map(np.atleast_2d, second), strict=True):
        both = np.isfinite(a).all(axis=0) & np.isfinite(b).all(axis=0)
        strata.append(a[:, None, both] - b[None, :, both])
    gaps = np.concatenate([[], *(stratum.mean(axis=(0, 1)) for stratum in strata)])
    return Difference(estimate(strata, mean), int((gaps < 0).sum()), len(gaps))


def paired_ratio(first: Array, second: Array) -> Difference:
    """As `paired_difference`, for the geometric mean of first over second."""
    found = paired_difference(np.log(first), np.log(second))
    return found._replace(estimate=Estimate(*np.exp(found.estimate).tolist()))


def _share_lower(first: Array, second: Array) -> Array:
    """Mann and Whitney's U over all pairs along the last axes, as a share. A tie counts half."""
    total = np.zeros(first.shape[:-1])
    for other in np.moveaxis(second, -1, 0):
        total += np.add(first < other[..., None], first <= other[..., None], dtype=float).sum(-1)
    return np.asarray(total / (2 * first.shape[-1] * second.shape[-1]))


def probability_of_improvement(first: Array, second: Array) -> Estimate:
    """The chance that a run of the first scores lower than one of the second, on any one scenario.

    The two are drawn apart, so they need not share a seed. Shapes are as in `paired_difference`.
    """
    if not len(first):
        return Estimate(math.nan)
    pairs = list(zip(first, second, strict=True))
    value = float(np.mean([_share_lower(a.ravel(), b.ravel()) for a, b in pairs]))
    if first.shape[-1] < 2:
        return Estimate(value)
    rng = np.random.default_rng(0)
    drawn = np.mean(
        [_share_lower(_resampled(a, rng), _resampled(b, rng)) for a, b in pairs], axis=0
    )
    return Estimate(value, *np.quantile(drawn, [0.025, 0.975]).tolist())
