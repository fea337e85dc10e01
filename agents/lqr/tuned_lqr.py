"""LQR with the real weights."""

import numpy as np

from agents.lqr.probing import Probe, model_of
from agents.lqr.regulator import Regulator, tuned
from agents.numerics.rollout import trajectories
from agents.numerics.scales import low_gain
from dosc_env import Controller, Facts, Feedback
from dosc_env.toolkit import Array, Costs, MeanCost

_OUTGROWN = 2.0  # a kink's curvature goes as 1 / size, so older models are then wrong by as much
_SAME_CURVATURE = 1e-3  # of the cost; a quadratic's two models differ by rounding alone


class TunedLQR(Controller):
    """Centralized LQR for the mean of the network costs revealed so far, with their set-point.

    It plays u = Kx + b, the policy with the least long-run cost under white noise of mean zero.
    Other costs than quadratic ones are modelled as quadratics over the range that the plant moves
    in. Like any LQR it knows nothing of the action limits. Round 0 plays a low gain.

    Attributes:
        gain: K, shape (k, d).
        offset: b, shape (k,).
    """

    knows = ("model", "all costs")

    def check(self, facts: Facts) -> None:
        facts.require_track("TunedLQR", "full")

    def start(self) -> None:
        self.check(self.facts)
        d, k = self.facts.system.B.shape
        self.gain, self.offset = low_gain(self.facts.system), np.zeros(k)
        self._probe, self._count = Probe(self.facts), 0
        self._weight, self._slope = np.zeros((d + k, d + k)), np.zeros(d + k)
        self._checked_sizes = self._probe.sizes
        self._regulator: Regulator | None = None
        # An agent sends the centre its cost's quadratic model: a symmetric weight and a slope.
        self.numbers_sent = (d + k) * (d + k + 3) // 2

    def act(self, observations: Array) -> Array:
        return self.facts.silent(observations[:, : self.gain.shape[1]] @ self.gain.T + self.offset)

    def learn(self, feedback: Feedback) -> None:
        system, costs = self.facts.system, MeanCost(feedback.costs, self.facts.n_agents)
        if feedback.t == 0:
            self._rows = trajectories(self.facts, feedback.states)
        # The state that the next round starts from gives the first sizes, while all else is 0.
        states, actions = feedback.states[: self._rows], feedback.actions[: self._rows]
        following = (system.A @ states.T + system.B @ actions.T).T + feedback.disturbance
        ahead = np.hstack((following, actions))
        slopes, weight, spans = self._probe.model(costs, ahead)
        self._probe.visit(ahead)
        self._count = 1 if self._outdated(costs, ahead, weight) else self._count + 1
        self._weight += (weight - self._weight) / self._count
        at_zero = (slopes - (weight @ ahead.T).T).mean(axis=0)
        self._slope += (at_zero - self._slope) / self._count
        self._regulator = tuned(system, self._weight, spans, self._regulator)
        self.gain = self._regulator.gain
        self.offset = self._regulator.offsets(self._slope[None], np.zeros((1, len(system.A))))[0]

    def _outdated(self, costs: Costs, points: Array, weight: Array) -> bool:
        """Whether the sizes have changed, and the cost looks different at the old ones."""
        old, new = self._checked_sizes, self._probe.sizes
        if (np.maximum(old, new) <= _OUTGROWN * np.minimum(old, new)).all():
            return False
        self._checked_sizes = new
        change = (model_of(costs, points, old)[0].weight - weight) * new * new[:, None]
        return bool(np.abs(change).max() > _SAME_CURVATURE * weight.diagonal() @ new**2)
