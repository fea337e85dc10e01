"""Whose turn it is to play the baseline policy, and see what that really costs."""

import numpy as np

from agents.distributed.setup import Setup
from agents.estimators.bandit.settings import TrialSettings
from dosc_env.toolkit import Array


class RoundRobin:
    """Agents take turns, so that what they all meet at one time is always seen from both sides.

    Attributes:
        due: Whether each row is to play the baseline in this round, shape (rows,).
    """

    def __init__(self, setup: Setup) -> None:
        self._settings = setup.settings[TrialSettings]
        self._phases = (np.array(setup.agents) + 0.5) / setup.facts.n_agents
        self._resting = np.full(setup.rows, np.inf)  # rounds since the player last acted
        self._round = 0
        self.due: Array = np.zeros(setup.rows, dtype=bool)

    def advance(self, departed: Array) -> Array:
        """End a round, given who left the baseline in it. Returns who has settled on it."""
        settings, share = self._settings, self._settings.check_share
        self._round += 1
        length = min(max(share * self._round, settings.shortest_check), settings.longest_check)
        self._phases = (self._phases + share / length) % 1
        self.due = self._phases < share
        self._resting = np.where(departed, 0, self._resting + 1)
        return np.asarray(self._resting > settings.settling_share * length)
