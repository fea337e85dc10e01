"""Model predictive control on the last revealed cost."""

import numpy as np

from agents.mpc.centralized.trajectory import Pilot
from agents.numerics.rollout import trajectories
from agents.numerics.scales import low_gain
from dosc_env import Controller, Facts, Feedback, Range
from dosc_env.toolkit import Array, MeanCost, checks


class MPC(Controller):
    """Centralized MPC: suppose that the last network cost stays, forecast w, and plan ahead.

    Each round it models the cost as a quadratic along the last plan, with kinks rounded off, and
    solves that problem within the action limits. The terminal cost is the Riccati value, with the
    set-point and the mean disturbance, so where no bound holds the plan is the infinite-horizon
    optimum. Unstable modes are kept where the actions can bring them back, with a reserve for
    disturbances. Agents that start apart or meet their own disturbances each get their own plan.
    Round 0 plays a low gain.

    Args:
        lookahead: How many rounds the plan covers.
        iterations: How often a round models the cost and plans. One is exact for quadratic costs.
    """

    knows = ("model", "all costs")
    search_space = {"lookahead": Range(4, 80, log=True, integer=True)}

    def __init__(self, lookahead: int = 40, iterations: int = 1) -> None:
        self._rounds = checks.integer("lookahead", lookahead, 2, 500)
        self._iterations = checks.integer("iterations", iterations)

    def check(self, facts: Facts) -> None:
        facts.require_track("MPC", "full")

    def start(self) -> None:
        self.check(self.facts)
        self._pilots = [Pilot(self.facts, self._rounds)]
        self._costs: MeanCost | None = None

    def act(self, observations: Array) -> Array:
        facts, states = self.facts, observations[:, : self.facts.state_size]
        if self._costs is None:
            return facts.silent(self._opening(states))
        pairs = zip(self._pilots, states, strict=False)  # one pilot serves agents that move as one
        planned = np.array([pilot.act(x, self._costs, self._iterations) for pilot, x in pairs])
        # Rounding, or a shortened step from a plan that a disturbance upset, can pass a limit.
        actions = facts.action_limits.clip(planned)
        return facts.silent(actions.repeat(len(states) // len(actions), axis=0))

    def _opening(self, states: Array) -> Array:
        facts = self.facts
        actions = facts.action_limits.clip(states @ low_gain(facts.system).T)
        missing = trajectories(facts, states) - len(self._pilots)
        self._pilots += [Pilot(facts, self._rounds) for _ in range(missing)]
        for pilot, state, action in zip(self._pilots, states, actions, strict=False):
            pilot.visit(state, action)
        return actions

    def learn(self, feedback: Feedback) -> None:
        self._costs = MeanCost(feedback.costs, self.facts.n_agents)
        disturbances = np.broadcast_to(feedback.disturbance, feedback.states.shape)
        for pilot, disturbance in zip(self._pilots, disturbances, strict=False):
            pilot.observe(disturbance)
        if feedback.t == 0:
            # An agent sends the centre its cost function: that function's coefficients.
            self.numbers_sent = feedback.costs.of(0).coefficient_count
