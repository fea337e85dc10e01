"""Certainty equivalence: a team whose player takes the track's estimates for the truth."""

from abc import abstractmethod

from agents.distributed.player import Player
from agents.distributed.settings import GossipSettings
from agents.distributed.setup import Setup, rows_differ
from agents.distributed.supervisor import SupervisorSettings, has_loop
from agents.distributed.team import Team
from agents.estimators.bandit.estimator import BanditEstimator
from agents.estimators.bandit.settings import BANDIT_SECTIONS
from agents.estimators.estimator import Estimator, Supervised
from agents.estimators.identification.estimator import Identifier
from agents.estimators.identification.settings import IDENTIFICATION_SECTIONS
from agents.estimators.observer.estimator import Observer
from agents.estimators.observer.settings import OBSERVER_SECTIONS
from dosc_env import Facts
from dosc_env.errors import InputError
from dosc_env.toolkit import CentreView

ESTIMATORS: dict[str, type[Estimator]] = {
    "full": Estimator,
    "bandit": BanditEstimator,
    "unknown-dynamics": Identifier,
    "output": Observer,
}
ESTIMATOR_SECTIONS = (
    GossipSettings,
    SupervisorSettings,
    *BANDIT_SECTIONS,
    *IDENTIFICATION_SECTIONS,
    *OBSERVER_SECTIONS,
)


class CertaintyEquivalentTeam(Team):
    """Runs a player that was written for full information on every track."""

    @abstractmethod
    def make_player(self, setup: Setup) -> Player:
        """What acts and learns, afresh, for a whole team, the centre, or a single device.

        Args:
            setup: The facts, and the number of rows.
        """

    def check(self, facts: Facts) -> None:
        facts.require_track(type(self).__name__, *(("full",) if self.centralized else ESTIMATORS))
        if self.centralized:
            CentreView(facts)
        if facts.coupled and facts.information != "full":
            raise InputError(
                f"On a coupled plant, {type(self).__name__} runs on the full track alone: its "
                "estimators need a w that does not answer the actions."
            )
        ESTIMATORS[facts.information].check(facts, self._settings)

    def estimator(self, setup: Setup) -> Estimator:
        CertaintyEquivalentTeam.check(self, setup.facts)
        estimator = ESTIMATORS[setup.facts.information]
        if self.compensates and has_loop(setup.facts):
            estimator = Supervised
        # Where rows differ, each is given an estimate of the network's cost.
        noisy = estimator.noisy or rows_differ(setup)
        setup = setup._replace(settings=self._settings, noisy=noisy)
        return estimator(setup, self.make_player)
