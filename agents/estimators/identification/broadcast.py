"""Brings one agent's model to all the others, bit for bit, through gossip that only averages."""

from typing import NamedTuple

import numpy as np
import scipy

from agents.distributed.messages import Layout, exact_broadcast
from agents.distributed.setup import Setup, is_alone
from agents.estimators.identification.settings import BroadcastSettings
from dosc_env import Facts
from dosc_env.toolkit import Array

_BITS = 40  # a model is rounded to these, so that the rounding of a gossip can be undone exactly


class Announcement(NamedTuple):
    """A model to play on.

    Attributes:
        model: Θ = [A B], shape (d, m).
        restarts: How many changes of model have been so large that learning starts again.
    """

    model: Array
    restarts: int


class BroadcastMessage(NamedTuple):
    """An `Announcement` on its way. Every field is 0 in a row that has not heard it.

    Attributes:
        model: Shape (rows, d, m).
        restarts: Shape (rows,).
        due: The round in which all take it up, shape (rows,).
        heard: 1, shape (rows,). In a mix it is the factor that scales the other fields.
    """

    model: Array
    restarts: Array
    due: Array
    heard: Array


def _rounded(values: Array) -> Array:
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fractions, _BITS)), exponents - _BITS))


def _centre(facts: Facts) -> tuple[int, int]:
    """An agent midway between two that are far apart, and the links from it to the furthest."""
    graph = scipy.sparse.csr_array(facts.network.P)

    def hops(agent: int | np.intp) -> Array:
        return np.asarray(scipy.sparse.csgraph.shortest_path(graph, unweighted=True, indices=agent))

    one_end = hops(hops(0).argmax())
    centre = int(np.maximum(one_end, hops(one_end.argmax())).argmin())
    return centre, int(hops(centre).max())


def _rounds_to_cross(hops: int, facts: Facts, settings: BroadcastSettings) -> int:
    """Along a path, each round adds a hop unless the next link is down."""
    risk = 1 / (settings.late_once_in * facts.n_agents)
    rounds = hops
    while (
        facts.link_failure
        and rounds < facts.horizon * settings.patience
        and scipy.special.bdtr(hops - 1, rounds, 1 - facts.link_failure) > risk
    ):
        rounds += 1
    return rounds


class ModelBroadcast:
    """A central agent floods an `Announcement`, and all that hear it take it up `delay` later.

    A mix that is not zero is a multiple of the message, so it travels one link a round, and
    rounding restores every bit. Only one travels at a time. An agent with no links tells itself.

    Attributes:
        delay: In rounds.
        senders: The rows that announce.
        message_layout: That of `BroadcastMessage`.
        message: What each row sends, packed.
    """

    def __init__(self, setup: Setup) -> None:
        facts = setup.facts
        if is_alone(setup):
            self.delay = 0
            self.senders = list(range(setup.rows))
        else:
            centre, hops = _centre(facts)
            self.delay = _rounds_to_cross(hops, facts, setup.settings[BroadcastSettings])
            self.senders = [row for row, agent in enumerate(setup.agents) if agent == centre]
        self.message_layout = Layout(
            BroadcastMessage,
            model=exact_broadcast(facts.state_size, facts.state_size + facts.action_size),
            restarts=exact_broadcast(),
            due=exact_broadcast(),
            heard=exact_broadcast(),
        )
        self.message = np.zeros((setup.rows, self.message_layout.size))

    def announce(self, row: int, announcement: Announcement, now: int) -> None:
        """Start it on its way from this row, no sooner than the last one is due."""
        own = self.message_layout.unpack(self.message)
        own.model[row] = _rounded(announcement.model)
        own.restarts[row] = announcement.restarts
        own.due[row] = now + self.delay
        own.heard[row] = 1

    def receive(self, mixed: Array) -> None:
        factor = self.message_layout.unpack(mixed).heard
        if (news := factor > 0).any():
            news &= self.message_layout.unpack(self.message).heard == 0
            self.message[news] = _rounded(mixed[news] / factor[news, None])

    def due(self, now: int) -> list[tuple[Announcement, Array]]:
        """Take out each announcement that is due, with the rows that have it, shape (rows,)."""
        own, found = self.message_layout.unpack(self.message), []
        while (due := (own.due == now) & (own.heard == 1)).any():
            first = due.argmax()
            rows = (self.message == self.message[first]).all(axis=1)
            found.append((Announcement(own.model[first].copy(), int(own.restarts[first])), rows))
            self.message[rows] = 0
        return found
