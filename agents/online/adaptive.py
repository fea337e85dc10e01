"""The default update: Algorithm 1's gossip and gradient step, with a step that sets itself."""

import numpy as np

from agents.local_models import Costs
from agents.online.geometry import Geometry
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array

_STEP = 0.35
_FIRST_REACH = 0.3  # in units of the geometry, before θ has moved that far
_AVERAGING = 50.0  # the average spans about the last 1/50 of the rounds
_FORGET = 2.0  # round t has weight t² in E, so that large early gradients fade


class AdaptiveGradient(Rule):
    """v_i ← Σ_j P_ji (v_j − r_j G⁻¹g_j / √E_j), playing a running average θ_i of the v_i.

    G is the shared `Geometry`, g the surrogate gradient, E the sum of gᵀG⁻¹g (AdaGrad-norm), and
    r grows with the distance travelled. E and r are gossiped with v and θ: private step sizes
    would reweight the agents' costs, and consensus would settle on the wrong optimum.
    """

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
            self._reach[:] = _STEP * np.maximum(distance, _FIRST_REACH)
        slopes = costs.evaluate(surrogate.points(self._iterates))[1]
        steps = slopes.dot(geometry.directions)
        self._energy *= 1 - _FORGET / (self._round + _FORGET)
        self._energy += np.vecdot(steps, slopes.dot(surrogate.jacobian))
        self._iterates -= steps * (self._reach / np.sqrt(self._energy + 1e-300))[:, None]
        self.parameters += (self._iterates - self.parameters) * (
            _AVERAGING / (self._round + _AVERAGING)
        )
        return self._state

    def receive(self, mixed: Array) -> None:
        p = self.surrogate.size
        self._state = mixed
        self._iterates, self.parameters = mixed[:, :p], mixed[:, p : 2 * p]
        self._energy, self._reach = mixed[:, -2], mixed[:, -1]
