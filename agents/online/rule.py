"""What an update rule is. A row is one learner: an agent, or the one centralized learner."""

from abc import ABC, abstractmethod

from agents.local_models import Costs
from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array


class Rule(ABC):
    """One round is `act`, `send`, `advance`, then gossip, then `receive`.

    Rows meet only in the gossip between `send` and `receive`. That is what lets one class serve
    a whole team and a single device.
    """

    parameters: Array  # θ for each row, shape (rows, p)
    message_size: int

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate

    def played(self) -> Array:
        """M as it is being played, shape (rows, k, features)."""
        return self.parameters.reshape(len(self.parameters), self.surrogate.k, -1).copy()

    def act(self, states: Array) -> Array:
        """u = K₀x + offsets for states of shape (agents, d)."""
        return states.dot(self.surrogate.gain.T) + self.offsets()

    def advance(self, disturbance: Array) -> None:
        """Move the surrogate to the next round, given w[t]."""
        self.surrogate.advance(disturbance)

    def offsets(self) -> Array:
        """What to add to K₀x in this round, shape (rows, k)."""
        return self.surrogate.offsets(self.parameters)

    @abstractmethod
    def send(self, costs: Costs) -> Array:
        """Learn from this round's costs, and return messages of shape (rows, message_size)."""

    @abstractmethod
    def receive(self, mixed: Array) -> None:
        """Take the P-weighted mix of the messages. The surrogate is at the next round by now."""
