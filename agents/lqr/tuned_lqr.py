"""LQR with the real weights."""

import numpy as np

from agents.lqr.hinge_factor import HingeFactor, affine_policy
from agents.lqr.regulator import Regulator, tuned
from agents.numerics.averages import newest_weight
from agents.numerics.cost_model import FORGETTING, Region, summands
from agents.numerics.rollout import trajectories
from agents.numerics.scales import low_gain
from dosc_env import Controller, Facts, Feedback
from dosc_env.toolkit import Array, CentreView, QuadraticPiece


class TunedLQR(Controller):
    """Centralized LQR for the mean of the network costs revealed so far, with their set-point.

    It plays u = Kx + b, the policy with the least long-run cost under white noise of mean zero.
    Other costs than quadratic ones are modelled as quadratics over the range that the plant moves
    in, and hinges on states get the weight that would have cost least so far. Like any LQR it knows
    nothing of the action limits. Round 0 plays a low gain. A team is played as one agent.

    Attributes:
        gain: K, shape (k, d).
        offset: b, shape (k,).
    """

    knows = ("model", "all costs")

    def check(self, facts: Facts) -> None:
        facts.require_track("TunedLQR", "full")
        CentreView(facts)

    def start(self) -> None:
        self.check(self.facts)
        self._view = CentreView(self.facts)
        d, k = (facts := self._view.facts).system.B.shape
        self.gain, self.offset = low_gain(facts.system), np.zeros(k)
        self._region = Region(facts, facts.n_agents)
        # The running means of the network's three `Summands`.
        self._weights, self._slopes = np.zeros((3, d + k, d + k)), np.zeros((3, d + k))
        self._factor: HingeFactor | None = None  # there is one once a state has met a hinge
        self._regulator: Regulator | None = None
        # An agent sends the centre its cost's quadratic model: a symmetric weight and a slope.
        m = self.facts.state_size + self.facts.action_size
        self.numbers_sent = m * (m + 3) // 2 + self._view.state_numbers

    def act(self, observations: Array) -> Array:
        return self._view.actions(self._view.states(observations) @ self.gain.T + self.offset)

    def learn(self, feedback: Feedback) -> None:
        facts, feedback = self._view.facts, self._view.feedback(feedback)
        system = facts.system
        if feedback.t == 0:
            self._rows = trajectories(facts, feedback.states)
            self._region.visit(np.hstack((feedback.states, feedback.actions))[:, None])
        # The state that the next round starts from has moved by w, while all else may be 0.
        states, actions = feedback.states[: self._rows], feedback.actions[: self._rows]
        following = (system.A @ states.T + system.B @ actions.T).T + feedback.disturbance
        self._region.visit(np.hstack((following, actions))[:, None])
        self._average(feedback)
        model = QuadraticPiece(self._weights.sum(axis=0), self._slopes.sum(axis=0))
        on_states = self._weights[1] * (np.arange(len(model.linear)) < system.state_size)
        sizes = self._region.sizes[0]
        if self._factor is not None:
            self._factor.play(feedback)
        elif on_states.any():
            self._factor = HingeFactor(facts, following, (self.gain, self.offset))
        if self._factor is not None:
            model = self._factor.stiffened(model, on_states, sizes)
        self._regulator = tuned(system, model.hessian, sizes, self._regulator)
        self.gain, self.offset = affine_policy(self._regulator, model)

    def _average(self, feedback: Feedback) -> None:
        """Take in this round's models. Those that hold only in their region fade as it does."""
        fading = newest_weight(feedback.t, FORGETTING)
        shares = np.array([[1 / (feedback.t + 1)], [fading], [fading]])
        weights, slopes = zip(*summands(feedback.costs, self._region.widened()), strict=True)
        self._weights += shares[..., None] * (np.mean(weights, axis=1) - self._weights)
        self._slopes += shares * (np.mean(slopes, axis=1) - self._slopes)
