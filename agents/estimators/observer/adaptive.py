"""A Kalman filter that finds its own noise model."""

import copy

import numpy as np

from agents.estimators.observer.kalman import Kalman
from agents.estimators.observer.likelihood import NoiseFit, Record, improved
from agents.estimators.observer.settings import NoiseModelSettings, ObserverSettings
from agents.estimators.observer.sources import Sources
from agents.settings import Settings
from dosc_env import LinearSystem
from dosc_env.toolkit import Array


class AdaptiveFilter:
    """Estimates each row's state, and now and then fits the noise to that row's own outputs.

    In the opening rounds each fit goes over the whole episode, and the filter then does too, so
    nothing is left of the first poor fits. Later ones go over the rounds since the last.

    Args:
        system: The model.
        outputs: y in round 0, shape (rows, p).
        settings: The constants.
    """

    _inflation: Array  # each row's factor on the process noise, until the next fit
    _refit_at: float

    def __init__(self, system: LinearSystem, outputs: Array, settings: Settings) -> None:
        self._settings = settings[ObserverSettings]
        self._sources = sources = Sources(system, settings[NoiseModelSettings])
        self._d = system.state_size
        self._round = 0
        rest = Kalman(sources.A, sources.C, len(outputs))
        self._record = Record(rest, True, [(np.zeros_like(rest.mean), outputs.copy())])
        guess = sources.guess(outputs[None])
        self._fit = NoiseFit(guess, np.zeros_like(guess))
        self._refit()

    @property
    def states(self) -> Array:
        """The estimates of x, shape (rows, d)."""
        return self._kalman.mean[:, : self._d]

    def predict(self, actions: Array) -> None:
        """Move on a round, under the actions that were applied, shape (rows, k)."""
        self._round += 1
        self._pushes = actions @ self._sources.B.T
        self._kalman.predict(self._pushes, self._inflation[:, None, None] * self._noise.process)

    def unexplained(self, outputs: Array) -> Array:
        """y − Cx for the estimates, shape (rows, p)."""
        return self._kalman.unexplained(outputs)

    def correct(self, outputs: Array) -> Array:
        """Take in the round's y, shape (rows, p), and return the estimates that it leads to.

        They are `states`, unless a fit has just revised those.
        """
        self._record.rounds.append((self._pushes, outputs.copy()))
        correction = self._kalman.correct(outputs, self._noise.sensors)
        excess = correction.surprise / self._settings.surprise - 1
        # A load may arrive long before the next fit, and an unstable plant cannot wait for it.
        factor = 1 + excess / self._settings.surprise_rounds
        self._inflation = np.maximum(self._inflation * factor, 1)
        corrected = self.states
        if self._round >= self._refit_at:
            self._refit()
        return corrected

    def _refit(self) -> None:
        record = self._record
        # The opening's rounds are all in the record again, and must not count twice.
        earlier = self._settings.kept * self._fit.samples * (not record.opening)
        for _ in range(self._settings.opening_steps if record.opening else 1):
            self._fit = improved(record, self._sources, NoiseFit(self._fit.variances, earlier))
        self._noise = self._sources.noise(self._fit.variances)
        if record.opening:
            self._kalman = record.replayed(self._noise)[0]
        if self._round >= self._settings.opening_rounds:
            self._record = Record(copy.copy(self._kalman), False, [])
        self._inflation = np.ones(len(earlier))
        gap = min(self._settings.refit_growth * self._round, self._settings.longest_gap)
        self._refit_at = self._round + gap
