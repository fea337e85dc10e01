"""One agent of a distributed controller, to run on a device of its own."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from agents.distributed.setup import Health, Setup, is_plain
from agents.distributed.team import Team
from dosc_env import Facts, Feedback, Preview
from dosc_env.errors import InputError, InputWarning, OutOfOrderError
from dosc_env.toolkit import Array, Inbox, RoundCost, checks

_NOT_AS_TOLD = (
    "A message is late or missing, though the facts tell of an ideal network. This node gossips "
    "more slowly from now on. To have it make up for such faults, give it the facts of an "
    "environment that has that channel= or link_failure=."
)


class Node:
    """Agent `agent` of `controller`, running the team's own code on one row.

    Each round: `act`, apply the action, `observe`, send the message to the `neighbours`, and
    `receive` theirs. Where there is a preview, `foresee` comes first.

    Args:
        controller: A distributed `OnlineController`, `DistributedMPC` or `SelfishMPC`. It is only
            read.
        facts: The public facts, such as `env.facts`.
        agent: Which agent this is, from 0.
        seed: It must be the same on all nodes if the controller starts at random.

    Attributes:
        neighbours: The agents that it hears.
        message_size: How many numbers `observe` returns.
        compressor: What its rule asks to have applied to a message on the way, or None.
    """

    def __init__(self, controller: Team, facts: Facts, agent: int, seed: int = 0) -> None:
        if not isinstance(controller, Team) or controller.centralized:
            raise InputError("A node needs a distributed online controller, such as DOSC().")
        checks.integer("agent", agent, 0, facts.n_agents - 1)
        self._facts = facts
        self._agent, self._health = agent, Health()
        setup = Setup(facts, 1, controller.stream(seed), False, agent, health=self._health)
        self._program, self._transport = controller.parts(setup)
        senders = Inbox.on_device(facts.network, agent, 0, {}).senders
        self.neighbours = tuple(senders[senders >= 0].tolist())
        self.message_size, self.compressor = self._transport.size, self._transport.compressor
        self._next = "act"
        self._round = 0

    def _expect(self, call: str) -> None:
        if call != self._next:
            raise OutOfOrderError(f"Call {self._next}() next: a round is act, observe, receive.")

    @staticmethod
    def _vector(name: str, value: ArrayLike, size: int) -> Array:
        vector = checks.real_array(name, value)
        if vector.shape != (size,):
            raise InputError(f"{name} must have shape ({size},), not {vector.shape}.")
        return vector

    def foresee(self, preview: Preview) -> None:
        """Take what is known of the coming rounds, before `act`.

        Args:
            preview: This agent's alone: `env.preview().of(agent)`, or a `Preview` of your own.
        """
        self._expect("act")
        checks.instance("preview", preview, Preview, "env.preview().of(agent)")
        if preview.t != self._round:
            raise InputError(f"The preview starts in round {preview.t}, not in {self._round}.")
        w, d = getattr(preview, "disturbances", None), self._facts.state_size
        if any(cost.rows != 1 for cost in getattr(preview, "costs", ())) or (
            w is not None and w.shape[1:] != (d,)
        ):
            raise InputError(
                f"The preview must be one agent's, with disturbances of shape (rounds, {d}): pass "
                "env.preview().of(agent)."
            )
        self._program.foresee(preview)

    def act(self, state: ArrayLike) -> Array:
        """The action, shape (k,) and within the limit.

        Args:
            state: This agent's, shape (d,); on the output track its y.
        """
        self._expect("act")
        self._state = self._vector("state", state, self._facts.output_size)
        self._action = self._facts.action_limits.clip(self._program.act(self._state[None])[0])
        self._next = "observe"
        return np.array(self._action)

    def observe(
        self, cost: RoundCost | float, next_state: ArrayLike, applied: ArrayLike | None = None
    ) -> Array:
        """The message for the neighbours, from this agent's cost function and its new state.

        Args:
            cost: `feedback.costs.of(agent)`, or `some_cost.revealed(d, k)`. On the bandit track it
                is a number: the cost that this agent paid.
            next_state: Shape (d,); on the output track the new y.
            applied: What the actuator did, if not what `act` asked, so that w is recovered.
        """
        self._expect("observe")
        facts, k = self._facts, self._facts.action_size
        action = self._action if applied is None else self._vector("applied", applied, k)
        before, now = self._state, self._vector("next_state", next_state, facts.output_size)
        feedback = Feedback.on(
            facts.information,
            t=self._round,
            actions=action[None],
            **dict.fromkeys(("states", "outputs"), before[None]),
            **dict.fromkeys(("next_states", "next_outputs"), now[None]),
            **self._of_cost(cost),
            **self._of_disturbance(action, now),
        )
        message = self._transport.encode(self._program.send(feedback).copy())[0]
        self._round += 1
        self._next = "receive"
        return np.array(message)

    def _of_cost(self, cost: RoundCost | float) -> dict[str, object]:
        if self._facts.information == "bandit":
            return {"cost_values": np.array([checks.number("cost", cost, -np.inf)])}
        if not isinstance(cost, RoundCost) or cost.rows != 1:
            raise InputError("cost must be one agent's RoundCost: pass feedback.costs.of(agent).")
        return {"costs": cost}

    def _of_disturbance(self, action: Array, next_state: Array) -> dict[str, object]:
        if self._facts.information not in ("full", "bandit"):
            return {}
        system = self._facts.system
        disturbance = next_state - (system.A @ self._state + system.B @ action)
        # Subtraction leaves rounding noise where w is zero, and the learner would magnify it.
        noise = np.abs(system.A) @ np.abs(self._state) + np.abs(system.B) @ np.abs(action)
        disturbance[np.abs(disturbance) < 1e-14 * noise] = 0
        return {"disturbance": disturbance if self._facts.common_disturbance else disturbance[None]}

    def receive(
        self, messages: Mapping[int, ArrayLike], ages: Mapping[int, int] | None = None
    ) -> None:
        """Mix in the neighbours' messages.

        Args:
            messages: By sender. One that is missing counts as lost.
            ages: By sender, how many rounds ago each was sent; 0 for any that is missing.
        """
        self._expect("receive")
        where = self._facts.network, self._agent, self.message_size
        inbox = Inbox.on_device(*where, messages, ages, self._round - 1)
        missed = len(messages) < len(self.neighbours) and not self._facts.link_failure
        if self._health.as_told and is_plain(self._facts) and (missed or inbox.age.max(initial=0)):
            self._health.as_told = False
            warnings.warn(_NOT_AS_TOLD, InputWarning, stacklevel=2)
        self._transport.hear(inbox)
        self._next = "act"
