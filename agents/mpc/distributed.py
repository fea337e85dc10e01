"""Model predictive control with no centre."""

from operator import attrgetter
from typing import Self

from agents.distributed.player import Player
from agents.distributed.setup import Setup
from agents.distributed.supervisor import has_loop
from agents.mpc.cooperative import MeanFieldPlanner, SensitivityPlanner
from agents.mpc.forecast.costs import CostForecast
from agents.mpc.network_cost import NetworkCost
from agents.mpc.planner import Planner
from agents.mpc.selfish import PlanningTeam, SelfishPlanner
from agents.mpc.settings import LOOKAHEAD, ForecastSettings
from agents.settings import Changes
from dosc_env import Preview
from dosc_env.toolkit import Array, Costs, checks


class GossipingPlanner:
    """Each row forecasts its own cost, gossips that, and plans on its estimate of the mean.

    Attributes:
        planner: The same as the centre's.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._m = setup, setup.facts.state_size + setup.facts.action_size
        remembered = min(setup.facts.horizon, setup.settings[ForecastSettings].history)
        checks.within_budget("The agents' past costs", remembered, setup.rows, self._m, self._m)
        self.planner = Planner(setup, LOOKAHEAD, attrgetter("neutral_gain"))
        self._network = NetworkCost(setup, LOOKAHEAD)
        self._own = CostForecast(setup.rows, self._network.rounds, setup.settings[ForecastSettings])
        self._network.track(self._own.ahead(self._m))
        self.message_layout = self._network.layout
        self.message_size = self.message_layout.size

    def foresee(self, preview: Preview) -> None:
        self._own.foresee(preview.costs, self.planner.region)
        self._network.track(self._own.ahead(self._m))
        if preview.disturbances is not None:
            self.planner.disturbances.foresee(preview.disturbances)

    def act(self, states: Array) -> Array:
        return self.planner.act(states, self._network.estimate(self.planner.region))

    def send(self, costs: Costs) -> Array:
        self._own.observe(costs, self.planner.region)
        self._network.consensus.advance()
        self._network.track(self._own.ahead(self._m))
        return self._network.consensus.message

    def advance(self, disturbance: Array) -> None:
        self.planner.advance(disturbance)

    def receive(self, mixed: Array) -> None:
        self._network.consensus.receive(mixed)

    def remodel(self, fresh: Self) -> None:
        """Go on with the model of `fresh`. The forecasts stay."""
        self.planner.set_model(fresh._setup)


class DistributedMPC(PlanningTeam):
    """`MPC` with no centre: each agent plans on a gossiped forecast of the network's mean cost.

    In a team each agent plans for its own cost. If they are coupled, it also hears its neighbours'
    plans, and pays what its pushes cost them. It needs no setting, and runs as a `Node` too. It
    uses a preview on the full track.

    Args:
        settings: Changes to the constants, by section and name: {"plan.back_off": 2}.
    """

    knows = ("model", "own cost", "neighbours", "preview")

    def __init__(self, *, settings: Changes = None) -> None:
        super().__init__(settings)

    def make_player(self, setup: Setup) -> Player:
        if (facts := setup.facts).objective != "team":
            return GossipingPlanner(setup)
        if facts.coupling is None:
            return SelfishPlanner(setup)
        G = facts.coupling.weights(facts.network)
        all_heard = facts.network.edge_index.shape[1] == facts.n_agents * (facts.n_agents - 1)
        if G.min() == G.max() and not has_loop(facts) and not all_heard:
            return MeanFieldPlanner(setup, G.max())
        return SensitivityPlanner(setup)
