"""What a centralized controller is to see."""

from dataclasses import replace

import numpy as np

from dosc_env.envs.information import Facts, Feedback, Preview
from dosc_env.model import joint
from dosc_env.model.arrays import Array
from dosc_env.model.channel import IDEAL
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.coupling import Pushes
from dosc_env.model.network import Network


class CentreView:
    """Shows a team as the one agent of `scenario.joint()`. Other scenarios pass through unchanged.

    Args:
        facts: The environment's, on the full track. A team that is too large is refused.

    Attributes:
        facts: Those to plan on.
        state_numbers: How many numbers of its state an agent must send the centre: d in a team.
    """

    def __init__(self, facts: Facts) -> None:
        self._own = self.facts = facts
        self._is_team = facts.objective == "team"
        self.state_numbers = facts.state_size * self._is_team
        if self._is_team:
            n, box = facts.n_agents, facts.state_limits
            self._pushes = Pushes(facts.coupling, facts.network) if facts.coupling else None
            self.facts = replace(
                facts,
                system=joint.system(facts.system, facts.coupling, facts.network),
                network=Network.isolated(1),
                limits=facts.limits and joint.limits(facts.limits, n),
                state_limits=box and joint.limits(box, n),
                link_failure=0.0,
                channel=IDEAL.facts,
                private=False,
                coupling=None,
                objective="network",
            )

    def states(self, observations: Array) -> Array:
        """Shape (n, d), or (1, n·d) for a team.

        Args:
            observations: As `Controller.act` gets them.
        """
        return observations[:, : self._own.output_size].reshape(self.facts.n_agents, -1)

    def actions(self, controls: Array) -> Array:
        """What `Controller.act` is to return.

        Args:
            controls: u for each row of `states`.
        """
        return self._own.silent(controls.reshape(self._own.n_agents, -1))

    def feedback(self, given: Feedback) -> Feedback:
        """The same round. A team's w no longer holds the coupling, which is in its model.

        Args:
            given: As `Controller.learn` gets it.
        """
        if not self._is_team:
            return given
        w = np.broadcast_to(given.disturbance, given.states.shape)
        if self._pushes:
            pushes = self._pushes(np.hstack((given.states, given.actions)))
            # Subtraction leaves rounding noise where w is zero, which a learner would magnify.
            w = np.where(np.abs(w - pushes) > 1e-12 * np.abs(pushes), w - pushes, 0.0)
        return Feedback.on(
            given.information,
            t=given.t,
            costs=self._cost(given.costs),
            cost_values=given.cost_values.sum(keepdims=True),
            states=given.states.reshape(1, -1),
            next_states=given.next_states.reshape(1, -1),
            actions=given.actions.reshape(1, -1),
            disturbance=w.flatten() if self.facts.common_disturbance else w.reshape(1, -1),
            network=self.facts.network,
            failed_links=None,
        )

    def preview(self, given: Preview) -> Preview:
        """The same rounds.

        Args:
            given: As `Controller.foresee` gets it.
        """
        if not self._is_team:
            return given
        if (w := given.disturbances) is not None and len(w):
            w = joint.rows(w, self._own.n_agents)
            w = w if self.facts.common_disturbance else w[:, None]
        costs = tuple(map(self._cost, given.costs))
        return Preview.on(given.information, t=given.t, costs=costs, disturbances=w)

    def _cost(self, costs: RoundCost) -> RoundCost:
        sizes = self._own.n_agents, self._own.state_size, self._own.action_size
        return RoundCost([joint.summed(term, *sizes) for term in costs.terms])
