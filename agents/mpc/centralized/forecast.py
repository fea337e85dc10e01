"""A forecast of the disturbance that stays near zero while the disturbance looks white."""

import numpy as np

from dosc_env.toolkit import Array, reciprocal

# The χ² that a fit needs before it shapes the forecast of the next round. An error that lasts for
# j rounds costs about j times as much, so it must be j times as rare: that takes 2 ln j more.
_EVIDENCE = 6.0


def _belief(explained: Array, samples: int, needed: Array | float) -> Array:
    """From 0 to 1: how far to believe a fit that explains this share of the samples' energy."""
    # The likelihood ratio, which is about χ² with one degree of freedom under white noise. The
    # first samples fit anything, so two are not counted.
    evidence = -max(samples - 2, 0) * np.log(np.maximum(1 - explained, np.finfo(float).eps))
    return np.asarray(1 - (needed / np.maximum(evidence, needed)) ** 2)


class Forecast:
    """Each coordinate of w: its running mean, plus an AR(1) decay of the last deviation from that.

    Each is used as far as the samples show it, and the mean needs more proof the further ahead it
    is to hold. A plant that is sampled fast would pay for a false one over hundreds of rounds.

    Args:
        size: d.
        rounds: How many to forecast. The last stands for all that follow.
        horizon: T.
    """

    def __init__(self, size: int, rounds: int, horizon: int) -> None:
        lasting = np.append(np.arange(1, rounds), max(horizon, rounds))
        self._needed = _EVIDENCE + 2 * np.log(lasting)[:, None]
        self._count, self._means = 0, np.zeros((rounds, size))
        self._deviation, self._sum, self._squares, self._lag_0, self._lag_1 = np.zeros((5, size))

    def observe(self, disturbance: Array) -> None:
        """Take in w, shape (d,)."""
        self._count += 1
        self._sum += disturbance
        self._squares += disturbance**2
        mean = self._sum / self._count
        explained = mean * self._sum * reciprocal(self._squares)
        self._means = mean * _belief(explained, self._count, self._needed)
        deviation = disturbance - self._means[0]
        self._lag_0 += deviation**2
        self._lag_1 += deviation * self._deviation
        self._deviation = deviation

    def ahead(self) -> Array:
        """w in this round and the next ones, shape (rounds, d). The last row is the mean."""
        decay = self._lag_1 * reciprocal(self._lag_0)
        decay *= _belief(decay**2, self._count, _EVIDENCE)
        fading = decay[None].repeat(len(self._means), axis=0).cumprod(axis=0)
        fading[-1] = 0
        return np.asarray(self._means + fading * self._deviation)
