"""Algorithm 1's update: distributed online gradient descent with a constant step."""

from collections.abc import Callable

import numpy as np

from agents.local_models import Costs
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array

Projection = Callable[[Array, Surrogate], Array]


class GradientDescent(Rule):
    """θ_i ← Π(Σ_j P_ji θ_j − η ∇f_i(θ_i)), from a common `start` of shape (p,)."""

    def __init__(
        self, surrogate: Surrogate, rows: int, step_size: float, project: Projection, start: Array
    ) -> None:
        super().__init__(surrogate)
        self._step_size, self._project = step_size, project
        self.parameters = np.tile(start, (rows, 1))
        self.message_size = surrogate.size
        self._gradients = np.zeros_like(self.parameters)

    def send(self, costs: Costs) -> Array:
        slopes = costs.evaluate(self.surrogate.points(self.parameters))[1]
        self._gradients = slopes.dot(self.surrogate.jacobian)
        return self.parameters

    def receive(self, mixed: Array) -> None:
        self.parameters = self._project(mixed - self._step_size * self._gradients, self.surrogate)
