"""What may lie behind the outputs: independent white noises, each with a variance to be found."""

from typing import NamedTuple

import numpy as np

from agents.estimators.observer.settings import NoiseModelSettings
from dosc_env import LinearSystem
from dosc_env.toolkit import Array, reciprocal, spectral_radius

_SILENT = 1e-60  # the variance of what has never moved. Its square and its inverse's are finite


class Noise(NamedTuple):
    """Covariances, for each row.

    Attributes:
        start: Of z in round 0, shape (rows, 2d, 2d).
        process: Of what enters z in each later round, shape (rows, 2d, 2d).
        sensors: The variance of each output's noise, shape (rows, p).
    """

    start: Array
    process: Array
    sensors: Array


def _energies(A: Array, entries: Array, C: Array, rounds: int) -> Array:
    """Σ_t (C Aᵗ entries)², with any growth taken out of A."""
    A = A / max(spectral_radius(A), 1.0)
    total = np.zeros((len(C), entries.shape[1]))
    for _ in range(max(rounds, len(A))):
        total = total + np.square(C @ entries)
        entries = A @ entries
    return total


def _scarcity(effects: Array, room: Array) -> Array:
    """1 / the variance, (rows, sources), at which each source alone first fills some `room`."""
    return np.asarray((effects * reciprocal(room)[..., None]).max(axis=1))


class Sources:
    """The noises that may drive a plant and its sensors.

    They are, in this order: each state's initial value; white noise that enters one state, or as
    one input does; the same through a lag, whose outputs c follow x in the filter's state
    z = (x, c); each sensor's noise.

    Attributes:
        settings: The constants.
        A: z's transition, shape (2d, 2d).
        B: Shape (2d, k).
        C: Shape (p, 2d).
        white: Where the d + k white sources lie among all.
        coloured: Likewise, their coloured parts.
        direct: Which of the d + k enter one state that an output measures.
    """

    def __init__(self, system: LinearSystem, settings: NoiseModelSettings) -> None:
        d, k = system.B.shape
        identity = np.eye(d)
        self.settings = settings
        self._d = d
        self._outputs = system.output_matrix
        self.A = np.block([[system.A, identity], [0 * identity, settings.colour * identity]])
        self.B = np.eye(2 * d, d) @ system.B
        self.C = self._outputs @ np.eye(d, 2 * d)
        self.white = slice(d, 2 * d + k)
        self.coloured = slice(2 * d + k, 3 * d + 2 * k)
        self.direct = np.append(self._outputs.any(axis=0), np.zeros(k, dtype=bool))
        entries = np.hstack((identity, system.B))
        # A smooth force acts all through a round, as an input does, so it has spread by the end.
        spread = np.hstack(((identity + system.A) / 2, system.B))
        self._entries = np.block([[entries, 0 * entries], [0 * entries, spread]])
        self._on_outputs = _energies(system.A, entries, self._outputs, settings.response_rounds)
        self._on_states = _energies(system.A, entries, identity, settings.response_rounds)

    def noise(self, variances: Array) -> Noise:
        """The covariances that these variances, shape (rows, sources), add up to."""
        start, process, sensors = np.hsplit(variances, [self._d, self.coloured.stop])
        return Noise(
            np.hstack((start, 0 * start))[..., None] * np.eye(len(self.A)),
            (self._entries * process[:, None]) @ self._entries.T,
            sensors,
        )

    def slopes(self, slopes: Noise) -> Array:
        """From a function's slopes in the covariances to those in the variances."""
        process = np.vecdot(self._entries.T @ slopes.process, self._entries.T)
        return np.hstack((slopes.start.diagonal(0, 1, 2)[:, : self._d], process, slopes.sensors))

    def guess(self, innovations: Array) -> Array:
        """Variances, (rows, sources), in proportion to innovations of shape (rounds, rows, p).

        They follow the units, and err on the safe side. For a measured state that is high, so that
        its sensor is believed. For any other it is low: a state that the outputs barely show could
        hide any noise, and to suppose that it does would fill its estimate with the sensors'.
        """
        energy = np.square(innovations)
        power = energy[len(energy) // 2 :].mean(axis=0)  # the first ones show the initial state
        white = self._white(power)
        overall = self._white(energy.mean(axis=0))
        start = overall @ self._on_states.T + self._direct(overall, energy[0])
        power = np.where(power > 0, power, white @ self._on_outputs.T + _SILENT)
        white[:, : self._d] += self.settings.direct_share * self._direct(white, power)
        coloured = white / self.settings.largest_factor
        return np.hstack((start, white, coloured, self.settings.sensor_share * power))

    def _direct(self, white: Array, power: Array) -> Array:
        """Each output's `power` as a variance, (rows, d), of the states that it measures."""
        sizes = white @ self._on_states.T
        weights = np.square(self._outputs)
        per_output = reciprocal(sizes @ weights.T)[..., None]
        shares = weights * sizes[:, None] * per_output
        return np.asarray(sizes * (shares * per_output * power[..., None]).max(axis=1))

    def _white(self, power: Array) -> Array:
        """White sources, (rows, d + k), that together would move the outputs by about `power`."""
        d = self._d
        scarcity = _scarcity(self._on_outputs, power)
        # None may move the states further than those that enter as the inputs do.
        sizes = reciprocal(scarcity[:, d:]) @ self._on_states[:, d:].T
        white = reciprocal(np.maximum(scarcity, _scarcity(self._on_states, sizes)))
        return np.asarray(np.maximum(white / white.shape[1], _SILENT))
