"""The default update: Algorithm 1's gossip and gradient step, with a step that sets itself."""

import numpy as np

from agents.online.geometry import Geometry
from agents.local_models import Costs
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array

STEP = 0.35
FIRST_REACH = 0.3
AVERAGING = 50.0
FORGET = 2.0


class AdaptiveGradient(Rule):
    def __init__(self, surrogate: Surrogate, rows: int, max_action: float) -> None:
        super().__init__(surrogate)
        p = surrogate.size
        self._geometry = Geometry(surrogate, max_action)
        self.message_size = 2 * p + 2
        self._round = 0
        self.receive(np.zeros((rows, self.message_size)))

    def send(self, costs: Costs) -> Array:
        surrogate, geometry = self.surrogate, self._geometry
        self._round += 1
        if geometry.observe():
            distance = np.sqrt(np.vecdot(self.parameters @ geometry.metric, self.parameters))
            self._reach[:] = STEP * np.maximum(distance, FIRST_REACH)
        slopes = costs.evaluate(surrogate.points(self._iterates))[1]
        steps = slopes.dot(geometry.directions)
        self._energy *= 1 - FORGET / (self._round + FORGET)
        self._energy += np.vecdot(steps, slopes.dot(surrogate.jacobian))
        self._iterates -= steps * (self._reach / np.sqrt(self._energy + 1e-300))[:, None]
        self.parameters += (self._iterates - self.parameters) * (
            AVERAGING / (self._round + AVERAGING)
        )
        return self._state

    def receive(self, mixed: Array) -> None:
        p = self.surrogate.size
        self._state = mixed
        self._iterates, self.parameters = mixed[:, :p], mixed[:, p : 2 * p]
        self._energy, self._reach = mixed[:, -2], mixed[:, -1]
