"""What stands between a track and a learner."""

from collections.abc import Callable
from typing import Any

from agents.distributed.messages import Layout
from agents.distributed.player import Player, checked_message, layout_of
from agents.distributed.setup import Setup
from agents.distributed.supervisor import Supervisor, SupervisorSettings
from agents.settings import Settings
from dosc_env import Facts, Feedback, Preview
from dosc_env.toolkit import Array, MeanCost


class Estimator:
    """Hands a `Player` the model, states, disturbances and costs. On the full track all are given.

    A subclass estimates what its track withholds. One round is `act`, `send`, gossip, `receive`.
    A row reads its own row of the feedback and the mixed messages, and nothing else, so the same
    code serves a team and a `Node`.

    Attributes:
        noisy: Whether it estimates the states or the costs, and so errs anew in each round.
        player: The learner.
        message_layout: The fields of what `send` returns.
    """

    noisy = False

    def __init__(self, setup: Setup, make_player: Callable[[Setup], Player]) -> None:
        self.setup = setup
        self.player = make_player(setup)
        self.message_layout: Layout[Any] = layout_of(self.player)

    @property
    def message_size(self) -> int:
        """The width of what `send` returns."""
        return self.message_layout.size

    @classmethod
    def check(cls, facts: Facts, settings: Settings) -> None:
        """Raise `InputError` if what the track withholds cannot be estimated for this problem."""

    def foresee(self, preview: Preview) -> None:
        """Hand a preview to a player that has a `foresee`, if the track withholds none of it."""
        if preview.information == "full" and hasattr(self.player, "foresee"):
            self.player.foresee(preview)

    def act(self, seen: Array) -> Array:
        """The actions (agents, k), from the states, or on the output track from the outputs."""
        return self.player.act(seen)

    def send(self, feedback: Feedback) -> Array:
        """Learn from the round, and return messages of shape (rows, message_size)."""
        costs = feedback.costs
        message = checked_message(
            self.player,
            MeanCost(costs, self.setup.facts.n_agents) if self.setup.centralized else costs,
        )
        self.player.advance(feedback.disturbance)
        return message

    def receive(self, mixed: Array) -> None:
        """Take the P-weighted mix of the messages."""
        self.player.receive(mixed)


class Supervised(Estimator):
    """The full track of a coupled plant, with a `Supervisor` over the player."""

    def __init__(self, setup: Setup, make_player: Callable[[Setup], Player]) -> None:
        super().__init__(setup, make_player)
        self._supervisor = Supervisor(setup.facts, setup.rows, setup.settings[SupervisorSettings])

    def act(self, seen: Array) -> Array:
        return self._supervisor.allowed(seen, super().act(seen))

    def send(self, feedback: Feedback) -> Array:
        self._supervisor.observe(feedback)
        return super().send(feedback)
