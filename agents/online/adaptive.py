"""The default update: Algorithm 1's gossip and gradient step, with a step that sets itself."""

import math
from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, average, scale
from agents.distributed.setup import Setup
from agents.numerics.averages import newest_weight
from agents.numerics.loops import dot
from agents.numerics.scales import TINY
from agents.online.preconditioner import GossipedPreconditioner, Preconditioner
from agents.online.rule import Rule
from agents.online.settings import GradientSettings
from agents.online.surrogate import Surrogate
from dosc_env.toolkit import Array, Costs, compiled


class GradientState(NamedTuple):
    """All that `AdaptiveGradient` has learned. It is also its message.

    Attributes:
        iterate: v, shape (rows, p).
        average: The running average of v, shape (rows, p), if that is played; else (rows, 0).
        accumulator: E, shape (rows, 1).
        radius: r, shape (rows, 1).
        preconditioner: The sums behind G, where each agent has its own w; else shape (rows, 0).
    """

    iterate: Array
    average: Array
    accumulator: Array
    radius: Array
    preconditioner: Array


@compiled
def _step(
    iterate: Array,
    average: Array,
    accumulator: Array,
    radius: Array,
    gradients: Array,
    directions: Array,
    fading: float,
    averaging: float,
) -> None:
    """One step in place, given g and G⁻¹g, and the newest round's weights in E and the average."""
    rows, p = gradients.shape
    for row in range(rows):
        # A gradient that is all rounding may give a product of either sign.
        size = abs(dot(directions[row], gradients[row]))
        accumulator[row, 0] = accumulator[row, 0] * (1 - fading) + size
        length = radius[row, 0] / math.sqrt(accumulator[row, 0] + TINY)
        for i in range(p):
            iterate[row, i] -= directions[row, i] * length
        for i in range(average.shape[1]):
            average[row, i] += (iterate[row, i] - average[row, i]) * averaging


class AdaptiveGradient(Rule):
    """v_i ← Σ_j P_ji (v_j − r_j G⁻¹g_j / √E_j), and θ_i = v_i is played.

    G is the preconditioner and g the surrogate's gradient. E is a fading sum of gᵀG⁻¹g, as in
    AdaGrad-norm (Streeter and McMahan, 2010), and r grows with the distance travelled, as in DoG
    (Ivgi, Hinder and Carmon, 2023). E and r are gossiped with v: private step sizes would reweight
    the agents' costs, and consensus would settle on the wrong optimum.

    The iterate follows a target that moves. It would also follow the errors of an estimated state
    or cost, so where those are estimates θ is a running average of v (Polyak and Juditsky, 1992).
    """

    def __init__(self, surrogate: Surrogate, setup: Setup) -> None:
        super().__init__(surrogate, setup)
        self._settings = setup.settings[GradientSettings]
        self._round = 0
        kind = Preconditioner if setup.facts.common_disturbance else GossipedPreconditioner
        self._preconditioner = kind(surrogate, setup)
        self._layout = self.message_layout = Layout(
            GradientState,
            iterate=average(surrogate.size),
            average=average(surrogate.size if setup.noisy else 0),
            accumulator=scale(1),
            radius=scale(1),
            preconditioner=scale(self._preconditioner.message_size),
        )
        self.message_size = self._layout.size
        AdaptiveGradient.receive(self, np.zeros((setup.rows, self.message_size)))

    def send(self, costs: Costs) -> Array:
        settings, preconditioner, state = self._settings, self._preconditioner, self._state
        self._round += 1
        if (refreshed := preconditioner.observe(state.preconditioner)) is not None:
            weighted = np.vecmat(self.parameters, preconditioner.metric)
            distance = np.sqrt(np.vecdot(weighted, self.parameters))
            radius = settings.step_share * np.maximum(distance, settings.first_distance)
            state.radius[refreshed, 0] = radius[refreshed]
        _step(
            state.iterate,
            state.average,
            state.accumulator,
            state.radius,
            *preconditioner.descent(costs, state.iterate),
            newest_weight(self._round, settings.forgetting),
            newest_weight(self._round, settings.averaging),
        )
        return self._layout.pack(state)

    def receive(self, mixed: Array) -> None:
        self._state = self._layout.unpack(mixed.copy())  # a copy, as `send` steps it in place
        self.parameters = self._state.average if self.setup.noisy else self._state.iterate
