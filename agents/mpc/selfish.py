"""Decentralized MPC: each agent plans for its own cost, and tells nobody."""

from dataclasses import replace
from operator import attrgetter
from typing import Self

import numpy as np

from agents.distributed.player import Player
from agents.distributed.setup import Setup
from agents.estimators.team import ESTIMATOR_SECTIONS, CertaintyEquivalentTeam
from agents.mpc.forecast.costs import CostForecast
from agents.mpc.planner import Planner
from agents.mpc.settings import LOOKAHEAD, MPC_SECTIONS, ForecastSettings
from agents.settings import Changes, Settings
from dosc_env import Facts, LinearSystem, Preview, Range
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, Costs, checks


def pushing_itself(facts: Facts, share: float | None) -> tuple[Facts, float]:
    """The facts with A + gE and B + gF as the model, and that g."""
    if (coupling := facts.coupling) is None:
        return facts, 0.0
    g = coupling.weights(facts.network).diagonal().mean() if share is None else share
    A, B = facts.system.A + g * coupling.states, facts.system.B + g * coupling.actions
    try:
        return replace(facts, system=LinearSystem(A, B, facts.system.C)), g
    except InputError:  # no gain holds that model, so the push stays a part of w
        return facts, 0.0


class SelfishPlanner:
    """Each row plans on the forecast of its own cost. What the others do to it is a part of w.

    Args:
        setup: The facts, and the number of rows.
        rounds: How many a plan covers.
        share: How much of its own push comes back to a row in its model; by default the mean G_ii.

    Attributes:
        planner: The same as the centre's.
    """

    message_size = 0

    def __init__(self, setup: Setup, rounds: int = LOOKAHEAD, share: float | None = None) -> None:
        facts, self._share = pushing_itself(setup.facts, share)
        self._setup = own = setup._replace(facts=facts)
        ours, told = own.facts.system, setup.facts.system
        self._own_push = np.hstack((ours.A - told.A, ours.B - told.B))
        remembered = min(setup.facts.horizon, setup.settings[ForecastSettings].history)
        self._m = m = self._own_push.shape[1]
        checks.within_budget("The agents' past costs", remembered, setup.rows, m, m)
        self.planner = Planner(own, rounds, attrgetter("neutral_gain"))
        self._costs = CostForecast(setup.rows, rounds, setup.settings[ForecastSettings])

    def foresee(self, preview: Preview) -> None:
        self._costs.foresee(preview.costs, self.planner.region)
        if preview.disturbances is not None:
            self.planner.disturbances.foresee(preview.disturbances)

    def act(self, states: Array) -> Array:
        self._points = np.hstack((states, actions := self._planned(states)))
        return actions

    def _planned(self, states: Array) -> Array:
        return self.planner.act(states, self._costs.ahead(self._m))

    def send(self, costs: Costs) -> Array:
        self._costs.observe(costs, self.planner.region)
        return np.empty((self._setup.rows, 0))

    def advance(self, disturbance: Array) -> None:
        if self._own_push.any():
            disturbance = disturbance - self._points @ self._own_push.T
        self.planner.advance(disturbance)

    def receive(self, mixed: Array) -> None:
        """Nothing was sent."""

    def remodel(self, fresh: Self) -> None:
        """Go on with the model of `fresh`. The forecasts stay."""
        self.planner.set_model(fresh._setup)


class PlanningTeam(CertaintyEquivalentTeam):
    """A team whose player has a `planner`."""

    def __init__(self, settings: Changes) -> None:
        self._settings = Settings.of(settings, (*MPC_SECTIONS, *ESTIMATOR_SECTIONS))

    @property
    def solver_failures(self) -> int:
        """How many plans of this episode the solver failed on. The last plan stood in for each."""
        planner = self._program and getattr(self._program.player, "planner", None)
        return planner.failures if planner else 0

    @property
    def compensates(self) -> bool:
        return True

    def check(self, facts: Facts) -> None:
        super().check(facts)
        self.estimator(Setup(facts, facts.n_agents, self.stream(0)))  # refuses what would not fit


class SelfishMPC(PlanningTeam):
    """Decentralized MPC: each agent plans as `MPC` does, for its own cost alone, and sends nothing.

    It knows how it pushes itself, and forecasts the others' pushes as a part of w.

    Args:
        lookahead: How many rounds the plan covers.
        settings: Changes to the constants, by section and name: {"plan.back_off": 2}.
    """

    knows = ("model", "own cost", "preview")
    search_space = {"lookahead": Range(4, 80, log=True, integer=True)}

    def __init__(self, lookahead: int = LOOKAHEAD, *, settings: Changes = None) -> None:
        self._rounds = checks.integer("lookahead", lookahead, 2, 500)
        super().__init__(settings)

    def check(self, facts: Facts) -> None:
        facts.require_track("SelfishMPC", "full")  # the other tracks' estimators gossip
        super().check(facts)

    def make_player(self, setup: Setup) -> Player:
        return SelfishPlanner(setup, self._rounds)
