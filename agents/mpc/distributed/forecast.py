"""Forecasts a series from its last value, its moving averages and its rhythm."""

from collections.abc import Callable

import numpy as np

from agents.mpc.distributed import constants
from agents.mpc.distributed.periodicity import find_periods
from agents.mpc.distributed.regression import CYCLES, FEATURES, RATES, fit_weights
from dosc_env.toolkit import Array, checks


class Forecaster:
    """Forecasts `groups` series apart from one another, each a vector of `channels` numbers.

    With y measured from its mean, and s[t] the mean of y at the same phase of the last periods,

        ŷ[t + h] = a_h · (y[t], moving averages of y, s[t]) + b_h s[t + h].

    Each series has its own period, and its own ridge regression for each lead h. Its channels
    share them, so a forecast of cost models is a blend of cost models. No forecast leaves the
    range that its channel has had.

    Args:
        groups: How many series there are.
        channels: The width of each.
        leads: How many rounds ahead to forecast.
        rounds: The most that will be observed.
        persistence: The last value's weight until the data say otherwise; the mean has the rest.

    Attributes:
        periods: Each series' period, shape (groups,). It is at least `leads`.
    """

    def __init__(
        self, groups: int, channels: int, leads: int, rounds: int, persistence: float
    ) -> None:
        room = min(rounds, constants.HISTORY)
        checks.within_budget("The planner's forecasts", groups, FEATURES, room, channels)
        self._history = np.zeros((room, groups, channels))
        # The moving averages, then the mean.
        self._averages = np.zeros((groups, len(RATES) + 1, channels))
        self._rates = np.ones((len(RATES) + 1, 1))
        self._low = np.full((groups, 1, channels), np.inf)
        self._high = -self._low
        self._prior = persistence * np.eye(FEATURES)[0]
        self._count, self._next_fit, self._leads = 0, 3 * leads + FEATURES, leads
        self.periods = np.full(groups, leads)
        self._adopt(np.tile(self._prior, (groups, leads, 1)))

    def observe(self, values: Array, worth: Callable[[], Array] | None = None) -> None:
        """Take in a round.

        Args:
            values: Shape (groups, channels).
            worth: Gives the factors that make the channels comparable, shaped likewise.
        """
        latest, room = values[:, None], len(self._history)
        self._history[self._count % room] = values
        self._averages += self._rates * (latest - self._averages)
        self._count += 1
        self._rates[:-1, 0], self._rates[-1] = RATES, 1 / min(self._count + 1, room)
        self._low, self._high = np.minimum(self._low, latest), np.maximum(self._high, latest)
        if self._count == self._next_fit:
            held = min(self._count, room)
            self._next_fit += int(np.ceil(constants.REFIT_GROWTH * held))
            past = self._history[np.arange(self._count - held, self._count) % room]
            self._fit(past.swapaxes(0, 1), worth()[:, None] if worth else np.ones(1))

    def ahead(self) -> Array:
        """The next rounds, shape (groups, leads, channels)."""
        room, groups, channels = self._history.shape
        places = self._places + (self._count - 1) % room * groups
        cycles = self._history.reshape(-1, channels).take(places, axis=0, mode="wrap")
        rhythm = (cycles * self._shares).sum(axis=0)
        forecast = self._on_averages @ self._averages
        forecast += self._on_phase_now * rhythm[:, :1] + self._on_phase_then * rhythm[:, 1:]
        return np.asarray(np.minimum(np.maximum(forecast, self._low), self._high))

    def _adopt(self, weights: Array) -> None:
        """Lay out the periods and the weights, shape (groups, leads, features), for `ahead`."""
        room, groups, _ = self._history.shape
        on_mean = 1 - weights.sum(axis=2, keepdims=True)
        self._on_averages = np.concatenate((weights[..., :-2], on_mean), axis=2)
        self._on_phase_now, self._on_phase_then = (
            weights[..., -2:-1].copy(),
            weights[..., -1:].copy(),
        )
        back = np.outer(CYCLES, self.periods)[..., None] - np.arange(self._leads + 1)
        known = back < min(self._count, room)
        self._shares = (known / np.maximum(known.sum(axis=0), 1))[..., None]
        self._places = np.arange(groups)[:, None] - groups * back * known

    def _fit(self, past: Array, worth: Array) -> None:
        self._low, self._high = past.min(axis=1, keepdims=True), past.max(axis=1, keepdims=True)
        self._averages[:, -1:] = mean = past.mean(axis=1, keepdims=True)
        rounding = constants.ROUNDING * np.square(past * worth).sum(axis=2).mean(axis=1)
        # Most entries of a curvature are always zero, and add nothing to any sum.
        used = past.any(axis=(0, 1))
        series = ((past - mean) * worth).compress(used, axis=2)
        self.periods = find_periods(series, self._leads, rounding)
        self._adopt(fit_weights(series, self.periods, self._leads, self._prior, rounding))
