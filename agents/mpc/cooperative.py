"""Sensitivity-based distributed MPC (Scheu and Marquardt, 2011), with one iteration a round."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, exact_broadcast
from agents.distributed.setup import Setup
from agents.mpc.selfish import SelfishPlanner
from agents.mpc.settings import LOOKAHEAD
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, Costs, Inbox, QuadraticPiece, reciprocal


class PlanMessage(NamedTuple):
    """What an agent's plan says of the r states that the coupling pushes."""

    pushes: Array  # y = Ex + Fu along the plan, shape (rounds, r)
    costates: Array  # λ: what a push on it would add to its cost, shape (rounds, r)
    curvature: Array  # P: the Hessian of that, shape (r, r)


def _moved_on(window: Array, by: Array | int) -> Array:
    """Plans (rows, places, rounds, r), that many rounds later. The last round is repeated."""
    last = window.shape[2] - 1
    rounds = np.minimum(np.arange(last + 1) + np.reshape(by, (*np.shape(by), 1)), last)
    return np.take_along_axis(window, np.broadcast_to(rounds, window.shape[:3])[..., None], axis=2)


class CooperativePlanner(SelfishPlanner):
    """Each row also hears its neighbours' plans, and pays for what it does to them.

    Agent i expects the pushes Σ_j G_ij y_j, and forecasts what they leave unexplained as w. To its
    own cost it adds, for each round of the plan, a model of the others' costs about its last ȳ_i:

        Σ_j G_ji λ_jᵀ y_i + ½ (y_i − ȳ_i)ᵀ (Σ_j |G_ji| s_j P_j) (y_i − ȳ_i),   s_j = Σ_l |G_jl|

    Where plans have settled and all who are coupled hear each other, these are the centre's
    conditions of optimality. The factor s_j allows for all of j's pushers moving at once. Under a
    mean all get the same push, so the neighbours' λ and P stand for those who are not heard.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        facts, coupling = setup.facts, setup.facts.coupling
        assert coupling is not None
        if facts.channel.bits is not None or facts.channel.may_lie:
            raise InputError(
                "On a coupled plant, DistributedMPC does not run on a channel that rounds or has "
                "liars, as it takes the plans that it hears for true. SelfishMPC does."
            )
        effect = np.hstack((coupling.states, coupling.actions))
        self._pushed = np.flatnonzero(effect.any(axis=1))
        self._effect, r = effect[self._pushed], len(self._pushed)
        plan = exact_broadcast(LOOKAHEAD, r)
        self.message_layout = Layout(
            PlanMessage, pushes=plan, costates=plan, curvature=exact_broadcast(r, r)
        )
        self.message_size = self.message_layout.size

        G, agents = coupling.weights(facts.network), np.array(setup.agents)[:, None]
        senders = np.vstack(
            [Inbox.on_device(facts.network, i, 0, {}).senders for i in setup.agents]
        )
        self._received = G[agents, senders].toarray() * (senders >= 0)
        self._given = G[senders, agents].toarray() * (senders >= 0)
        self._spread = abs(G).sum(axis=1)[senders]
        self._is_mean = G.min() == G.max()
        self._heard = PlanMessage(
            *np.zeros((2, *senders.shape, LOOKAHEAD, r)), np.zeros((*senders.shape, r, r))
        )
        self._has_spoken = np.zeros(senders.shape, bool)
        self._last: Array = np.zeros((setup.rows, LOOKAHEAD, r))

    def _planned(self, states: Array) -> Array:
        self._expected = np.zeros((len(states), LOOKAHEAD, states.shape[1]))
        self._expected[..., self._pushed] = np.einsum(
            "ip,iptr->itr", self._received, self._heard.pushes
        )
        stages, others = self._costs.ahead(self._m), self._others_cost()
        both = QuadraticPiece(*(a + b for a, b in zip(stages.quadratic, others, strict=True)))
        return self.planner.act(states, stages._replace(quadratic=both), self._expected)

    def _others_cost(self) -> QuadraticPiece:
        """Its arrays lead with (1 or rounds, rows)."""
        given, heard = self._given * self._has_spoken, self._heard
        if self._is_mean:
            voices = self._has_spoken.sum(axis=1, keepdims=True)
            given = given * (self._setup.facts.n_agents - 1) * reciprocal(voices)
        curvature = np.einsum("ip,iprs->irs", np.abs(given) * self._spread, heard.curvature)
        slopes = np.einsum("ip,iptr->itr", given, heard.costates) - self._last @ curvature
        hessian = self._effect.T @ curvature @ self._effect
        return QuadraticPiece(hessian[None], (slopes @ self._effect).swapaxes(0, 1))

    def send(self, costs: Costs) -> Array:
        super().send(costs)
        planner, pushed = self.planner, self._pushed
        pushes = planner.plans[:, :-1] @ self._effect.T
        self._last = _moved_on(pushes[:, None], 1)[:, 0]
        curvature = planner.terminal.cost.hessian[:, pushed[:, None], pushed]
        message = PlanMessage(pushes, planner.costates[..., pushed], curvature)
        return self.message_layout.pack(message)

    def advance(self, disturbance: Array) -> None:
        super().advance(disturbance - self._expected[:, 0])

    def hear(self, inbox: Inbox) -> None:
        """Take each neighbour's plan. One that did not come goes on as it was."""
        fresh = self.message_layout.unpack(inbox.messages[inbox.arrived])
        for kept, new in zip(self._heard, fresh, strict=True):
            kept[inbox.arrived] = new
        self._has_spoken |= inbox.arrived
        later = 1 + np.maximum(inbox.age, 0)
        pushes, costates = (_moved_on(window, later) for window in self._heard[:2])
        self._heard = self._heard._replace(pushes=pushes, costates=costates)
