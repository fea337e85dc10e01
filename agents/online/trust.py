"""A guard that plays only as much of a learner's correction as has been paying off."""

import numpy as np

from agents.online.rule import Costs, Rule
from dosc_env.model.checks import Array

FORGET = 3.0
_SHARES = np.array([0.0, 0.5, 1.0]).reshape(3, 1, 1)
# From the costs at those shares to the parabola's (−slope at 0, second derivative).
_PARABOLA = np.array([[3.0, 4.0], [-4.0, -8.0], [1.0, 4.0]])
_SURPRISE = 9.0


class Trusted(Rule):
    """Plays u = K₀x + α M z, with α in [0, 1] chosen on the learner's record.

    Had every correction so far been played in full, the point would be base + δ_t. The cost of
    base + α δ_t is convex in α; its parabolas are summed, with old rounds fading, and gossiped,
    and α is their minimum. Each correction was fixed before its cost was seen, so overfitting
    earns no trust, and α = 0 is the base gain.
    """

    def __init__(self, learner: Rule) -> None:
        super().__init__(learner.surrogate)
        rows = len(learner.parameters)
        self._learner, self.message_size = learner, learner.message_size + 2
        self._deviations = np.zeros((rows, len(self.surrogate.base)))
        self._record, self._trust = np.zeros((rows, 2)), np.zeros((rows, 1))
        self._offsets = learner.offsets()
        self._round, self._loudest = 0, 0.0

    @property
    def parameters(self) -> Array:  # type: ignore[override]
        return self._trust * self._learner.parameters

    def offsets(self) -> Array:
        return self._trust * self._offsets

    def send(self, costs: Costs) -> Array:
        surrogate = self.surrogate
        self._round += 1
        self._deviations = self._deviations.dot(surrogate.transition.T)
        self._deviations[:, surrogate.d :] += self._offsets
        values = costs.value_at(_SHARES * self._deviations + surrogate.base)
        record = self._record * (self._round / (self._round + FORGET)) + values.T.dot(_PARABOLA)
        return np.concatenate((self._learner.send(costs), record), axis=1)

    def receive(self, mixed: Array) -> None:
        self._learner.receive(mixed[:, :-2])
        self._offsets, self._record = self._learner.offsets(), mixed[:, -2:]
        gain = np.maximum(mixed[:, -2:-1], 0)
        self._trust = gain / (np.maximum(mixed[:, -1:], gain) + 1e-300)
        # The record says nothing of disturbances far larger than any so far.
        filtered = self.surrogate.features[: self.surrogate.filtered_size]
        if (loudness := filtered.dot(filtered)) > self._loudest:
            if loudness > _SURPRISE * self._loudest:
                self._trust *= _SURPRISE * self._loudest / loudness
            self._loudest = loudness
