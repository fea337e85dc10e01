"""Averages the sensors' noise away among neighbours that meet the same disturbance."""

import numpy as np

from agents.estimators.observer.kalman import Kalman
from agents.estimators.observer.settings import ObserverSettings
from agents.numerics.averages import newest_weight
from dosc_env import LinearSystem
from dosc_env.toolkit import Array, natural_units, reciprocal

# The variance of the agents' initial differences over the sensors'. It is large enough to suppose
# nothing of them, and leaves half of the digits.
_DIFFUSE = 1e8


class NoiseSharing:
    """Finds the noise in each row's y from how its residual differs from its neighbours'.

    Every agent runs the same filter, for a plant with no disturbance and an unknown start. What
    that leaves unexplained is the effect of w, which is the same for all, and of the agent's own
    sensor noise. On a stable plant it becomes the output that no control would have given, and on
    any other it stays small enough to be subtracted.

    Args:
        system: The model.
        outputs: y in round 0, shape (rows, p).
        settings: The constants.
    """

    def __init__(self, system: LinearSystem, outputs: Array, settings: ObserverSettings) -> None:
        A, C = system.A, system.output_matrix
        self._B = system.B
        self._settings = settings
        # All agents need the same gains, so these sizes come from the model alone.
        per_state, per_output = natural_units(A.T, C.T, rounds=len(A))
        self._variances = np.where(per_output > 0, per_output, 1.0)[None] ** -2
        start = np.diag(_DIFFUSE * reciprocal(per_state**2))
        self._kalman = Kalman(A, C, len(outputs))
        self._kalman.predict(0.0, start)
        self._kalman.correct(outputs, self._variances)
        self._agreement = np.zeros(outputs.shape)  # the mean of difference × innovation
        self._energy = np.zeros(outputs.shape)  # the mean of difference²
        self._round = 0

    def send(self, actions: Array, outputs: Array) -> Array:
        """The residuals, (rows, p), given the applied actions and the outputs that followed."""
        self._kalman.predict(actions @ self._B.T, 0.0)
        self._kalman.correct(outputs, self._variances)
        self._sent = self._kalman.unexplained(outputs)
        return self._sent

    def noise(self, mixed: Array, innovations: Array) -> Array:
        """The estimate of each row's sensor noise, shape (rows, p).

        A difference counts as far as such differences have shown up in the row's own innovations.
        So a neighbour with a worse sensor, or with another w after all, does no harm.

        Args:
            mixed: The mix of what `send` gave.
            innovations: y less the row's best prediction of it, shape (rows, p).
        """
        self._round += 1
        difference = self._sent - mixed
        fresh = newest_weight(self._round, self._settings.forgetting)
        self._agreement += fresh * (difference * innovations - self._agreement)
        self._energy += fresh * (difference**2 - self._energy)
        return np.asarray(difference * (self._agreement * reciprocal(self._energy)).clip(0, 1))
