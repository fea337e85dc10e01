"""The second-order update: gossip quadratic models of the surrogate, and play their minimum."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, tracked_sum
from agents.distributed.setup import Setup
from agents.numerics.averages import newest_weight
from agents.numerics.triangle import Triangle
from agents.online.preconditioner import Preconditioner, Variances
from agents.online.rule import Rule
from agents.online.settings import NewtonSettings
from agents.online.surrogate import Surrogate
from dosc_env.toolkit import Array, Costs, local_model, reciprocal


class NewtonState(NamedTuple):
    """The fading sum of all past models, ½θᵀHθ − bᵀθ. It is also the message.

    Attributes:
        hessian: H's upper triangle for each row.
        linear: b, shape (rows, p).
    """

    hessian: Array
    linear: Array


class Newton(Rule):
    """θ_i = (H_i + ridge)⁻¹ b_i, the minimum of the gossiped sum of all past models.

    A round's model has the cost's gradient and its curvature C from `local_model`, pulled back
    through the surrogate: H = JᵀCJ. For quadratic costs this is follow-the-regularised-leader.
    """

    def __init__(self, surrogate: Surrogate, setup: Setup) -> None:
        super().__init__(surrogate, setup)
        self._settings = setup.settings[NewtonSettings]
        self._shared = Preconditioner(surrogate, setup) if setup.facts.common_disturbance else None
        self._variances = Variances(surrogate, setup)
        self._squares = np.zeros_like(surrogate.base)
        self._triangle = Triangle(surrogate.size)
        self.message_layout = Layout(
            NewtonState,
            hessian=tracked_sum(self._triangle.size),
            linear=tracked_sum(surrogate.size),
        )
        self.message_size = self.message_layout.size
        self._state = self.message_layout.unpack(np.zeros((setup.rows, self.message_size)))
        self._round = self._solved_at = 0

    def _spread(self) -> Array:
        """The typical size of each coordinate, with this round taken in."""
        if self._shared is not None:
            self._shared.observe()
            return np.asarray(self._shared.spread)
        self._squares += self.surrogate.base**2
        return np.asarray(np.sqrt(self._variances.of(self._squares / self._round)))

    def send(self, costs: Costs) -> Array:
        surrogate, settings = self.surrogate, self._settings
        self._round += 1
        points, jacobian = surrogate.points(self.parameters), surrogate.jacobian
        width = settings.probe_width * self._spread()
        slopes, _, curvature = local_model(costs, points, width, settings.reach)
        hessian = self._triangle.pack(jacobian.mT @ (curvature @ jacobian))
        linear = np.vecmat(np.matvec(curvature, points - surrogate.base) - slopes, jacobian)
        kept = 1 - newest_weight(self._round, settings.forgetting)
        state = NewtonState(
            kept * self._state.hessian + hessian, kept * self._state.linear + linear
        )
        return self.message_layout.pack(state)

    def receive(self, mixed: Array) -> None:
        self._state = self.message_layout.unpack(mixed)
        if self._round >= self._settings.solve_growth * self._solved_at:
            self._solved_at = self._round
            self.parameters = self._minimum()

    def _minimum(self) -> Array:
        hessian = self._triangle.unpack(self._state.hessian)
        units = reciprocal(np.sqrt(np.abs(hessian.diagonal(0, 1, 2))))
        prior = self._settings.prior_rounds * self.surrogate.features.shape[-1]
        ridge = (self._settings.ridge + prior / self._round) * np.eye(self.surrogate.size)
        scaled = hessian * units[:, None] * units[..., None] + ridge
        solved = np.linalg.solve(scaled, (units * self._state.linear)[..., None])
        return np.asarray(units * solved[..., 0])
