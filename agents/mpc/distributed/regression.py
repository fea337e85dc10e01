"""Fits the weights of a forecast to a series' past."""

import numpy as np
import scipy

from agents.mpc.distributed import constants
from agents.mpc.distributed.algebra import diagonals, solve
from dosc_env.toolkit import Array

RATES = 1 / np.array([1.0, *constants.AVERAGES])  # the first "average" is the last value
CYCLES = np.arange(1, constants.CYCLES + 1)
FEATURES = len(RATES) + 2  # the averages, the rhythm now, and the rhythm in the round to forecast


def fit_weights(series: Array, periods: Array, leads: int, prior: Array, rounding: Array) -> Array:
    """Ridge regressions for each series and lead, shape (groups, leads, FEATURES).

    Args:
        series: Shape (groups, rounds, channels), with a mean of zero and in comparable units.
        periods: Shape (groups,). The first period has no rhythm to go by, and is left out.
        leads: How many rounds ahead to forecast.
        prior: The weights to shrink towards, shape (FEATURES,).
        rounding: A round's squared difference that counts as none, shape (groups,).
    """
    groups, rounds, channels = series.shape
    # The features, then what they should have forecast.
    table = np.zeros((groups, FEATURES + 1, rounds, channels))
    first = series[:, :1]
    for row, rate in enumerate(RATES):
        table[:, row] = first + scipy.signal.lfilter([rate], [1, rate - 1], series - first, axis=1)
    rhythm, cycles = np.zeros(series.shape), np.zeros((groups, rounds, 1))
    for (group, _), lag in np.ndenumerate(np.outer(periods, CYCLES)):
        rhythm[group, lag:] += series[group, :-lag]
        cycles[group, lag:] += 1
    table[:, -3] = rhythm = rhythm / np.maximum(cycles, 1)
    counted = cycles > 0
    table *= counted[:, None]

    fitted = np.unique(np.geomspace(1, leads, constants.FITTED_LEADS).round().astype(int))
    sums = np.zeros((groups, len(fitted), FEATURES + 1, FEATURES + 1))
    for place, lead in enumerate(fitted):
        table[:, -2, :-lead] = rhythm[:, lead:] * counted[:, :-lead]
        table[:, -1, :-lead] = series[:, lead:] * counted[:, :-lead]
        rows = table[:, :, :-lead].reshape(groups, FEATURES + 1, (rounds - lead) * channels)
        sums[:, place] = rows @ rows.mT

    error = np.append(-prior, 1.0)
    misses = sums @ error
    noise = np.abs(misses @ error) / (rounds - periods)[:, None]
    diagonals(sums)[:] += (constants.PRIOR_ROUNDS * noise + rounds * rounding[:, None])[..., None]
    weights = prior + solve(sums[..., :-1, :-1], misses[..., :-1, None])[..., 0]
    blends = [np.interp(np.arange(1, leads + 1), fitted, one) for one in np.eye(len(fitted))]
    return np.asarray(np.transpose(blends) @ weights)
