"""Raises the likelihood of a record of outputs, by changing the sources' variances."""

import copy
from typing import NamedTuple

import numpy as np

from agents.estimators.observer.kalman import Correction, Kalman
from agents.estimators.observer.settings import NoiseModelSettings
from agents.estimators.observer.sources import Noise, Sources
from dosc_env.toolkit import Array, reciprocal


class Record(NamedTuple):
    """Some rounds in a row.

    Attributes:
        before: The filter as it was before them.
        opening: Whether the first is round 0.
        rounds: For each, Bu of the actions that led to it, (rows, 2d), and its y, (rows, p).
    """

    before: Kalman
    opening: bool
    rounds: list[tuple[Array, Array]]

    def replayed(self, noise: Noise) -> tuple[Kalman, list[Correction]]:
        """The filter after these rounds, had it supposed `noise`, and what it did in each."""
        kalman = copy.copy(self.before)
        corrections = []
        for t, (pushes, outputs) in enumerate(self.rounds):
            kalman.predict(pushes, noise.start if self.opening and not t else noise.process)
            corrections.append(kalman.correct(outputs, noise.sensors))
        return kalman, corrections


def likelihood_slopes(record: Record, corrections: list[Correction]) -> tuple[Noise, Noise]:
    """Two parts, found − expected, of the slope of 2 log likelihood in the covariances.

    They come from the disturbance smoother, which runs backwards (Koopman and Shephard, 1992).
    Times a source's variance, each is how many of the samples that source accounts for: in the
    record, and on average if the model is right.
    """
    A, C = record.before.A, record.before.C
    rows = len(record.before.mean)
    r = np.zeros((rows, len(A)))  # the smoothing cumulant, in their notation
    N = np.zeros((rows, *A.shape))  # its variance
    found, expected = (
        Noise(np.zeros_like(N), np.zeros_like(N), np.zeros((rows, len(C)))) for _ in range(2)
    )
    for t, (innovations, precision, gain) in reversed(list(enumerate(corrections))):
        r = r @ A
        N = A.T @ N @ A
        misses = np.matvec(precision, innovations) - np.vecmat(r, gain)
        weighted_gain = N @ gain
        found.sensors[:] += misses**2
        expected.sensors[:] += (precision + gain.mT @ weighted_gain).diagonal(0, 1, 2)
        r = r + misses @ C
        N = N - weighted_gain @ C
        N = N + C.T @ (precision @ C - gain.mT @ N)
        is_start = record.opening and not t
        (found.start if is_start else found.process)[:] += r[..., None] * r[:, None]
        (expected.start if is_start else expected.process)[:] += N
    return found, expected


class NoiseFit(NamedTuple):
    """Each row's noise model. Both arrays have shape (rows, sources).

    Attributes:
        variances: Of the sources.
        samples: How many samples each rests on.
    """

    variances: Array
    samples: Array


def improved(record: Record, sources: Sources, before: NoiseFit) -> NoiseFit:
    """A likelier model, under a log-normal prior about `sources.guess`.

    The step is a factor for each source, found / expected, so variances stay positive and units do
    not matter. A common factor, which changes no gain, is taken out first. The samples of `before`
    count as earlier rounds that bore its variances out.
    """
    settings = sources.settings
    _, corrections = record.replayed(sources.noise(before.variances))
    found, expected = (
        np.maximum(before.variances * sources.slopes(part), 0) + before.samples
        for part in likelihood_slopes(record, corrections)
    )
    common = (found.sum(axis=1) * reciprocal(expected.sum(axis=1)))[:, None]
    variances = common * before.variances
    found = found * reciprocal(common)
    guess = sources.guess(np.array([correction.innovations for correction in corrections]))
    white, coloured = sources.white, sources.coloured
    # A lag can mimic a state of the plant, whose estimate is then wrong. So a source gets a
    # coloured part only once it has shown itself, and never if it enters a measured state.
    shown = (expected[:, white] + expected[:, coloured] > settings.shown) & ~sources.direct
    # That part starts out equal to the white one at frequency 0.
    guess[:, coloured] += shown * (1 - settings.colour) ** 2 * variances[:, white]
    above = np.log(np.clip(variances / guess, 1 / settings.largest_factor, settings.largest_factor))
    above[:, coloured] *= expected[:, coloured] > 1  # until it shows, it stays at its guess
    up = found + settings.prior * (1 + np.maximum(-above, 0))
    down = expected + settings.prior * (1 + np.maximum(above, 0))
    factors = np.maximum(up / down, _leap(found, expected, above, coloured, settings))
    return NoiseFit(guess * np.exp(above) * factors, expected)


def _leap(
    found: Array, expected: Array, above: Array, barred: slice, settings: NoiseModelSettings
) -> Array:
    """A factor that brings the most plainly missing source up to one sample; 0 for the others.

    A source that is far too small to show has no slope to climb, while others take its blame. Its
    found / expected still tests whether it is missing, and must outweigh what the prior charges.
    """
    factors = reciprocal(expected)
    landing = above + np.log(np.maximum(factors, 1))
    margins = (found * factors - settings.prior / 2 * (landing**2 - above**2)) * (factors > 1)
    margins[:, barred] = 0
    plainest = margins == margins.max(axis=1, keepdims=True)
    return np.asarray(factors * (plainest & (margins > settings.missing)))
