"""Model predictive control with no centre."""

from agents.distributed.player import Player
from agents.distributed.setup import Setup
from agents.estimators.team import ESTIMATOR_SECTIONS, CertaintyEquivalentTeam
from agents.mpc.distributed.planner import Planner
from agents.safeguard.guard import Guard
from agents.safeguard.settings import SAFEGUARD_SECTIONS
from agents.safeguard.tracker import LQTracker
from agents.settings import Changes, Settings
from dosc_env import Facts


class DistributedMPC(CertaintyEquivalentTeam):
    """Each agent plans ahead on a gossiped forecast of the network's cost, under D-OSC's guard.

    It forecasts its own costs and the disturbances, with any period that it finds in them, and
    plans within the action limit. It needs no setting, and runs as a `Node` too.

    Args:
        settings: Changes to the constants, by section and name: {"guard.allowance": 0.1}.
    """

    knows = ("model", "own cost", "neighbours")
    guarded = True

    def __init__(self, *, settings: Changes = None) -> None:
        self._settings = Settings.of(settings, (*SAFEGUARD_SECTIONS, *ESTIMATOR_SECTIONS))

    def check(self, facts: Facts) -> None:
        super().check(facts)
        self.estimator(Setup(facts, facts.n_agents, self.stream(0)))  # refuses what would not fit

    def make_player(self, setup: Setup) -> Player:
        return Guard(setup, setup.facts.system.neutral_gain, LQTracker(setup), Planner(setup))
