"""Plays a mixture of a player and the baseline policy."""

import numpy as np

from agents.distributed.player import Player
from agents.distributed.setup import Setup
from agents.estimators.bandit.baseline import PricedBaseline
from agents.estimators.bandit.settings import TrialSettings
from dosc_env.toolkit import Array


def _at_most_one(top: Array, bottom: Array) -> Array:
    """min(1, top / bottom) for top ≥ 0, with 0/0 as 1."""
    return np.asarray(np.divide(top, bottom, out=np.ones(top.shape), where=bottom > top))


class PolicyMixture:
    """Splits the state as x = (1 − α) a + α p. The baseline policy steers a, and the player p.

    A mixture of two trajectories is a trajectory, and costs no more than their mean, which is not
    true of a mixture of two gains. When α changes, the side that gains takes in the other's state,
    once both have chosen their actions.

    Attributes:
        weight: α, shape (rows,).
    """

    def __init__(self, setup: Setup, baseline: PricedBaseline) -> None:
        self._facts = facts = setup.facts
        self._settings = setup.settings[TrialSettings]
        self._baseline = baseline
        self._difference: Array = np.zeros((setup.rows, facts.state_size))  # p − a
        self._tried: Array = np.zeros((setup.rows, facts.action_size))  # the largest departure
        self._ceiling: Array = np.zeros(setup.rows)
        self.weight: Array = np.zeros(setup.rows)

    def count_as_tried(self, departures: Array) -> None:
        """Take these departures from the baseline's action, shape (rows, k), to be safe."""
        self._tried = np.maximum(self._tried, departures)

    def act(self, states: Array, player: Player, cap: Array, budget: Array) -> Array:
        """The mixed action, shape (rows, k).

        Args:
            states: x, shape (rows, d).
            player: It is asked once.
            cap: From 0 to 1, shape (rows,); it scales α.
            budget: What may still be lost, shape (rows,).
        """
        system, clip = self._facts.system, self._facts.action_limits.clip
        before = self.weight
        held = states - before[:, None] * self._difference
        safe = clip(held.dot(self._baseline.gain.T))
        gap = clip(player.act(held + self._difference)) - safe
        self._move_ceiling(gap, budget)
        self.weight = weight = cap * self._ceiling
        departure = weight[:, None] * gap
        self.count_as_tried(np.abs(departure))
        # Of the side that grows, only the part that was on it already differs from the other.
        stayed = _at_most_one(before, weight) * _at_most_one(1 - before, 1 - weight)
        moved = stayed[:, None] * self._difference.dot(system.A.T) + gap.dot(system.B.T)
        self._difference = moved * ((weight > 0) & (weight < 1))[:, None]
        return np.asarray(safe + departure)

    def _move_ceiling(self, gap: Array, budget: Array) -> None:
        """Keep α·gap near what has been tried, and its price within a share of the `budget`."""
        settings = self._settings
        near = _at_most_one(settings.reach_growth * self._tried, np.abs(gap)).min(axis=1)
        price = self._baseline.cost_of_departing(gap)
        affordable = np.sqrt(_at_most_one(settings.stake * budget, price))
        raised = np.maximum(settings.reach_growth * self._ceiling, settings.first_weight)
        self._ceiling = np.minimum(raised, np.minimum(near, affordable))
