"""A `Rule` as a learner for the guard."""

from typing import Self

import numpy as np

from agents.distributed.player import checked_message, layout_of
from agents.numerics.rollout import Rollout
from agents.online.per_agent import RowByRow
from agents.online.rule import Rule
from agents.safeguard.settings import GuardSettings
from dosc_env.toolkit import Array, Costs, compiled


@compiled
def _set_caution(caution: Array, features: Array, largest: Array, surprise: float) -> None:
    """From 1 down to 0 for each row, as a squared feature leaps past `surprise` times its largest.

    `largest`, shape (rows, filtered features), is updated.
    """
    for row in range(len(largest)):
        caution[row] = 1.0
        for i in range(largest.shape[1]):
            size = features[row, i] * features[row, i]
            if size > largest[row, i]:
                caution[row] = min(caution[row], surprise * (largest[row, i] / size))
                largest[row, i] = size


class CounterfactualRollout(Rollout):
    """Where playing all of a rule's M z, with no limit, would have led."""

    def __init__(self, rule: Rule) -> None:
        super().__init__(rule.setup.facts.system, rule.setup.rows)
        self.rule = rule
        self.message_layout = layout_of(rule)
        self.message_size = rule.message_size
        self._surprise = rule.setup.settings[GuardSettings].surprise
        self._largest = np.zeros((len(self._features()), rule.surrogate.filtered_size))
        self.caution: Array = np.ones(len(self._largest))
        self.play(rule.act(self.states))

    def _features(self) -> Array:
        """z, shape (1 or rows, F)."""
        rule = self.rule
        features = rule.features() if isinstance(rule, RowByRow) else rule.surrogate.features
        return features.reshape(-1, features.shape[-1])

    def begin(self, states: Array) -> None:
        # A rule may count on one call of `act` in a round.
        self.points = self.points + np.hstack((states, states @ self.rule.surrogate.gain.T))

    def remodel(self, fresh: Self) -> None:
        self.set_model(fresh.rule.setup.facts.system)
        self.rule.remodel(fresh.rule)

    def send(self, costs: Costs) -> Array:
        return checked_message(self.rule, costs)

    def advance(self, disturbance: Array) -> None:
        super().advance(disturbance)
        self.rule.advance(disturbance)

    def receive(self, mixed: Array) -> None:
        self.rule.receive(mixed)
        self.play(self.rule.act(self.states))
        # The running losses say nothing of disturbances far larger than any so far.
        _set_caution(self.caution, self._features(), self._largest, self._surprise)
