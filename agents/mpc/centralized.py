"""Model predictive control by a centre that is told every agent's cost."""

import numpy as np

from agents.distributed.setup import Setup
from agents.mpc.forecast.costs import CostForecast, Stages
from agents.mpc.planner import Planner
from agents.mpc.settings import LOOKAHEAD, MPC_SECTIONS, ForecastSettings
from agents.numerics.cost_model import Region
from agents.numerics.rollout import trajectories
from agents.numerics.scales import low_gain
from agents.settings import Changes, Settings
from dosc_env import Controller, Facts, Feedback, Preview, Range
from dosc_env.toolkit import Array, CentreView, Hinges, QuadraticPiece, checks, reciprocal

_SAME_EDGE = 1e-12  # of an edge: what rounding may do to it in a forecast


def mean_cost(stages: Stages) -> Stages:
    """The mean of the rows' costs, as one row. Hinges that share their edge become one."""
    hinges, (rounds, n, _) = stages.hinges, stages.hinges.weight.shape
    total = hinges.weight.sum(axis=1, keepdims=True)
    middle = (hinges.weight * hinges.edge).sum(axis=1, keepdims=True) * reciprocal(total)
    differs = (np.abs(hinges.edge - middle) > _SAME_EDGE * np.abs(middle)) & (hinges.weight > 0)
    apart, used = differs.any(axis=(0, 1)), total.any(axis=(0, 1))
    kept = np.append(used & ~apart, apart & hinges.weight.any(axis=0))
    weight, edge = (
        np.concatenate((one, each), axis=1).reshape(rounds, 1, -1)[..., kept]
        for one, each in ((total, hinges.weight), (middle, hinges.edge))
    )
    which = np.flatnonzero(kept) % max(len(apart), 1)
    return Stages(
        QuadraticPiece(*(part.sum(axis=1, keepdims=True) / n for part in stages.quadratic)),
        Hinges(hinges.coordinate[which], hinges.sign[which], hinges.knee[which], weight / n, edge),
    )


class MPC(Controller):
    """Centralized MPC: each round it solves a quadratic program over the coming rounds.

    The plan is exact for quadratic, L1, Huber and band costs, and keeps the action and state
    limits. Costs and w come from the preview where there is one, and are forecast beyond it, with
    any period that they have shown. The terminal cost is the Riccati value. Agents that start apart
    or meet their own disturbances each get their own plan, and a team gets one for all.

    Args:
        lookahead: How many rounds the plan covers.
        iterations: It is accepted and has no effect, as one solve gives the exact plan.
        settings: Changes to the constants, by section and name: {"plan.back_off": 2}.
    """

    knows = ("model", "all costs", "preview")
    search_space = {"lookahead": Range(4, 80, log=True, integer=True)}
    _planner: Planner | None = None

    def __init__(
        self, lookahead: int = LOOKAHEAD, iterations: int = 1, *, settings: Changes = None
    ) -> None:
        self._rounds = checks.integer("lookahead", lookahead, 2, 500)
        checks.integer("iterations", iterations)
        self._settings = Settings.of(settings, MPC_SECTIONS)

    @property
    def solver_failures(self) -> int:
        """How many plans of this episode the solver failed on. The last plan stood in for each."""
        return self._planner.failures if self._planner else 0

    def check(self, facts: Facts) -> None:
        facts.require_track("MPC", "full")
        CentreView(facts)

    def start(self) -> None:
        self.check(self.facts)
        self._view = CentreView(self.facts)
        facts = self._view.facts
        self._planner = None
        self._preview: Preview | None = None
        self._costs = CostForecast(facts.n_agents, self._rounds, self._settings[ForecastSettings])
        self._region = Region(facts, facts.n_agents)  # all agents', for a cost with no pieces

    def foresee(self, preview: Preview) -> None:
        self._preview = self._view.preview(preview)

    def act(self, observations: Array) -> Array:
        facts, states = self._view.facts, self._view.states(observations)
        if self._planner is None:
            setup = Setup(facts, trajectories(facts, states), self.rng, True)
            self._planner = Planner(setup._replace(settings=self._settings), self._rounds, low_gain)
            self._region.visit(
                np.hstack((states, np.zeros((len(states), facts.action_size))))[:, None]
            )
        if (preview := self._preview) is not None:
            self._costs.foresee(preview.costs, self._region)
            if preview.disturbances is not None:
                self._planner.disturbances.foresee(preview.disturbances)
            self._preview = None
        stages = mean_cost(self._costs.ahead(facts.state_size + facts.action_size))
        actions = self._planner.act(states[: len(self._planner.plans)], stages)
        return self._view.actions(actions.repeat(len(states) // len(actions), axis=0))

    def learn(self, feedback: Feedback) -> None:
        assert self._planner is not None, "a round starts with act"
        if feedback.t == 0:
            # An agent sends the centre its cost function: that function's coefficients.
            self.numbers_sent = feedback.costs.of(0).coefficient_count + self._view.state_numbers
        feedback = self._view.feedback(feedback)
        self._region.visit(np.hstack((feedback.next_states, feedback.actions))[:, None])
        self._costs.observe(feedback.costs, self._region)
        self._planner.advance(feedback.disturbance)
