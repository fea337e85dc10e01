"""What an update rule is. A row is one learner: an agent, or the one centralized learner."""

from abc import ABC, abstractmethod
from typing import Protocol

from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array


class Costs(Protocol):
    """A cost function for each row, on points of shape (..., rows, m)."""

    def evaluate(self, points: Array) -> tuple[Array, Array]: ...

    def value_at(self, points: Array) -> Array: ...


class Rule(ABC):
    """One round is `offsets`, then `send`, then gossip, then `receive`.

    Rows meet only in the gossip between `send` and `receive`. That is what lets one class serve
    a whole team and a single device.
    """

    parameters: Array  # θ for each row, shape (rows, p)
    message_size: int

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate

    def offsets(self) -> Array:
        """What to add to K₀x in this round, shape (rows, k)."""
        return self.surrogate.offsets(self.parameters)

    @abstractmethod
    def send(self, costs: Costs) -> Array:
        """Learn from this round's costs, and return messages of shape (rows, message_size)."""

    @abstractmethod
    def receive(self, mixed: Array) -> None:
        """Take the P-weighted mix of the messages. The surrogate is at the next round by now."""
