"""Finds the period of a series."""

import numpy as np
import scipy

from agents.mpc.distributed import constants
from dosc_env.toolkit import Array


def find_periods(series: Array, shortest: int, rounding: Array) -> Array:
    """For each series, the lag at which it is most like itself, shape (groups,).

    A period under `shortest` is found as one of its multiples. A series with no rhythm gets some
    lag too, and a fitted forecast then makes no use of it.

    Args:
        series: Shape (groups, rounds, channels), with the channels in comparable units.
        shortest: The least lag, at most half the rounds.
        rounding: A round's squared difference that counts as none, shape (groups,).
    """
    rounds = series.shape[1]
    lags = np.arange(shortest, int(rounds * (1 - constants.LEAST_OVERLAP)) + 1)
    length = scipy.fft.next_fast_len(2 * rounds, real=True)
    spectrum = scipy.fft.rfft(series, length, axis=1)
    products = scipy.fft.irfft(np.vecdot(spectrum, spectrum).real, length)[:, lags]
    energy, overlap = np.vecdot(series, series).cumsum(axis=1), rounds - lags
    squares = energy[:, overlap - 1] + energy[:, -1:] - energy[:, lags - 1] - 2 * products
    # A long lag has had fewer chances to fail, so it must fit better. That also puts a period
    # ahead of its multiples.
    misfit = (squares / overlap + rounding[:, None]) / np.sqrt(overlap)
    return np.asarray(lags[misfit.argmin(axis=1)])
