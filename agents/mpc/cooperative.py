"""Distributed MPC for coupled agents, which hear their neighbours' plans once a round."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, exact_broadcast
from agents.distributed.setup import Setup
from agents.mpc.forecast.costs import Stages
from agents.mpc.selfish import SelfishPlanner, pushing_itself
from agents.mpc.settings import LOOKAHEAD, PlanSettings
from agents.mpc.terminal import TerminalCost
from dosc_env import Preview
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, Costs, Inbox, QuadraticPiece, reciprocal


class PlanMessage(NamedTuple):
    """What an agent's plan says of the r states that the coupling pushes."""

    pushes: Array  # y = Ex + Fu along the plan, shape (rounds, r)
    costates: Array  # λ: what a push on it would add to its cost, shape (rounds, r)
    curvature: Array  # P: the Hessian of that, shape (r, r)


def _moved_on(plans: Array, by: Array | int = 1) -> Array:
    """Plans of shape (..., rounds, r), that many rounds later. The last round is repeated."""
    last = plans.shape[-2] - 1
    rounds = np.minimum(np.arange(last + 1) + np.asarray(by)[..., None], last)
    return np.take_along_axis(plans, np.broadcast_to(rounds, plans.shape[:-1])[..., None], axis=-2)


class _Listening(SelfishPlanner):
    """Sends each row's plan, and keeps those of its neighbours.

    Args:
        setup: The facts, and the number of rows.
        share: As for `SelfishPlanner`.
        priced: Whether a message has costates and a curvature.
    """

    def __init__(self, setup: Setup, share: float | None, priced: bool) -> None:
        super().__init__(setup, share=share)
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
        self.message_layout = Layout(
            PlanMessage,
            pushes=exact_broadcast(LOOKAHEAD, r),
            costates=exact_broadcast(LOOKAHEAD, r * priced),
            curvature=exact_broadcast(r, r * priced),
        )
        self.message_size = self.message_layout.size

        G, agents = coupling.weights(facts.network), np.array(setup.agents)[:, None]
        places = (Inbox.on_device(facts.network, i, 0, {}).senders for i in setup.agents)
        senders = np.vstack(list(places))
        somebody = senders >= 0
        self._received, self._given = np.zeros((2, *senders.shape))
        if senders.size:
            self._received = G[agents, senders].toarray() * somebody
            self._given = G[senders, agents].toarray() * somebody
        self._row_sums = abs(G).sum(axis=1)[senders]
        silence = self.message_layout.unpack(np.zeros((senders.size, self.message_size)))
        self._heard = PlanMessage(*(p.reshape(*senders.shape, *p.shape[1:]) for p in silence))
        # Each row's y as it planned a round ago, and two rounds ago, from this round on.
        self._last, self._before = np.zeros((2, setup.rows, LOOKAHEAD, r))

    @property
    def _heard_pushes(self) -> Array:
        """Σ_j G_ij y_j over the neighbours, shape (rows, rounds, r)."""
        return np.asarray(np.einsum("ip,iptr->itr", self._received, self._heard.pushes))

    def _on_states(self, pushes: Array) -> Array:
        """From the last axis r to the last axis d."""
        return np.asarray(pushes @ np.eye(self._setup.facts.state_size)[self._pushed])

    def _prices(self) -> tuple[Array, Array]:
        """The last two fields of a message."""
        return np.empty((self._setup.rows, 0)), np.empty((self._setup.rows, 0))

    def send(self, costs: Costs) -> Array:
        super().send(costs)
        pushes = self.planner.plans[:, :-1] @ self._effect.T
        self._last, self._before = _moved_on(pushes), _moved_on(self._last)
        return self.message_layout.pack(PlanMessage(pushes, *self._prices()))

    def hear(self, inbox: Inbox) -> None:
        """Take each neighbour's plan. One that did not come goes on as it was."""
        fresh = self.message_layout.unpack(inbox.messages[inbox.arrived])
        for kept, new in zip(self._heard, fresh, strict=True):
            kept[inbox.arrived] = new
        later = 1 + np.maximum(inbox.age, 0)
        pushes, costates = (_moved_on(plans, later) for plans in self._heard[:2])
        self._heard = self._heard._replace(pushes=pushes, costates=costates)


class SensitivityPlanner(_Listening):
    """Sensitivity-based distributed MPC (Scheu and Marquardt, 2011), with one iteration a round.

    Agent i expects the pushes Σ_j G_ij y_j of those whom it hears, and forecasts the rest as w. To
    its own cost in each round of the plan, it adds a model of their costs:

        Σ_j G_ji λ_jᵀ y_i + ½ c (y_i − ȳ_i)ᵀ (Σ_j |G_ji| s_j P_j) (y_i − ȳ_i),   s_j = Σ_l |G_jl|

    Here ȳ_i is the plan of its that they answered, and c the setting `plan.damping`. The factor s_j
    allows for all of j's pushers moving at once. Where plans have settled and all who are coupled
    hear each other, these are the centre's conditions of optimality.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, None, priced=True)
        self._settings = setup.settings[PlanSettings]
        self._value = TerminalCost(self._setup.facts, setup.rows, setup.settings)

    def _planned(self, states: Array) -> Array:
        heard, effect, own = self._heard, self._effect, self._costs.ahead(self._m)
        weights = self._settings.damping * np.abs(self._given) * self._row_sums
        curvature = np.einsum("ip,iprs->irs", weights, heard.curvature)
        slopes = np.einsum("ip,iptr->itr", self._given, heard.costates) - self._before @ curvature
        both = QuadraticPiece(
            own.quadratic.hessian + effect.T @ curvature @ effect,
            own.quadratic.linear + (slopes @ effect).swapaxes(0, 1),
        )
        stages, self._expected = own._replace(quadratic=both), self._on_states(self._heard_pushes)
        actions = self.planner.act(states, stages, self._expected)
        played, every = self.planner.disturbances.count, self._settings.terminal_every
        if played < every or not played % every:  # in the first rounds the costs are still new
            self._curvature = self._riccati_value(stages)
        return actions

    def advance(self, disturbance: Array) -> None:
        super().advance(disturbance - self._expected[:, 0])

    def _riccati_value(self, stages: Stages) -> Array:
        """P, without the inputs' kinks: an input at rest on one would seem to be rigid."""
        planner, hinges = self.planner, stages.hinges
        on_states = hinges.coordinate < self._setup.facts.state_size
        smooth = stages._replace(hinges=hinges._replace(weight=hinges.weight * on_states))
        value = self._value.solve(smooth, planner.disturbances.level, planner.region).cost
        return np.asarray(value.hessian[:, self._pushed[:, None], self._pushed])

    def _prices(self) -> tuple[Array, Array]:
        # At a state limit they hold the limit's penalty, for which the curvature is far too small.
        costates = self.planner.costates * ~self.planner.walled[:, None, None]
        return costates[..., self._pushed], self._curvature


class MeanFieldPlanner(_Listening):
    """For a meter that reads a mean, where most agents hear few of those whom they push.

    All get the same push, so an agent's own cost of it stands for the others', as in mean-field
    control. It plans as if every agent changed its last plan as it does itself. So it weighs the
    whole team's cost of its push, and does only its share of what is needed. Where a push moves
    other states, that guess can feed on itself from one plan to the next.

    The neighbours' plans are a sample of the others'. They count as a preview of w does: at each
    lead, as far as they have proved better than the forecast.
    """

    def __init__(self, setup: Setup, weight: float) -> None:
        n = setup.facts.n_agents
        super().__init__(setup, n * weight, priced=False)
        self._others = self._share * (n - 1) / n
        self._sample = reciprocal((self._received != 0).sum(axis=1))[:, None, None] * (n - 1)
        # The errors of n independent agents add up to √n times one's own.
        self.planner.spreads_errors = pushing_itself(setup.facts, n**0.5 * weight)[0].system
        self._previewed: Array = np.empty((0, 1, 1))

    def foresee(self, preview: Preview) -> None:
        super().foresee(preview)
        if preview.disturbances is not None:
            self._previewed = preview.disturbances[:LOOKAHEAD]

    def _planned(self, states: Array) -> Array:
        if self._sample.any():
            told = self._on_states(self._sample * self._heard_pushes).swapaxes(0, 1)
            told[: len(self._previewed)] += self._previewed
            self.planner.disturbances.foresee(told)
        unchanged = self._on_states(self._others * self._last)
        return self.planner.act(states, self._costs.ahead(self._m), -unchanged)

    def advance(self, disturbance: Array) -> None:
        # The model counts the others' share of its own push too, which never came.
        super().advance(disturbance + self._on_states(self._others * self._points @ self._effect.T))
