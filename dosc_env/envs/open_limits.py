"""Names the cause when a learner takes the stand-in for an open limit at its word."""

import warnings

import numpy as np

from dosc_env.envs.information import Facts
from dosc_env.errors import InputWarning
from dosc_env.model.arrays import Array

_OVERFLOWS = float(np.sqrt(np.finfo(np.float32).max))  # when a network squares it


class OpenLimits:
    """An action space must be finite, so it shows an open limit as ±10³⁰.

    That does no harm to a learner that only clips to the space. One that samples the space or
    scales to it plays actions of that size, and ends in NaN. Only its actions tell which it is.
    """

    def __init__(self, facts: Facts) -> None:
        self._inputs = np.flatnonzero(np.abs(facts.action_limits).max(axis=0) > _OVERFLOWS)

    def watch(self, actions: Array) -> None:
        """Warn, once, of such an action. `actions` has shape (copies, n, k + message_size)."""
        if not self._inputs.size:
            return
        huge = (np.abs(actions[..., self._inputs]) > _OVERFLOWS).any(axis=(0, 1))
        if huge.any():
            index, self._inputs = self._inputs[huge][0], self._inputs[:0]
            warnings.warn(
                f"Input {index} has an open action limit, which the action space shows as ±1e30, "
                "and an action of about that size was played. SAC, TD3, RLlib's normalize_actions "
                "and random sampling all scale to the space, and training then ends in NaN: give "
                "finite action_limits, or max_action, of the size that the plant needs.",
                InputWarning,
                stacklevel=1,
            )
