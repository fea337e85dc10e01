"""What a guard asks of a learner."""

from typing import Protocol, Self

from agents.distributed.player import Gossiper
from dosc_env.toolkit import Array


class Learner(Gossiper, Protocol):
    """Simulates a trajectory for each row, which the guard may follow.

    Its costs include a price on passing the limit, and the base policy's `corrected`.

    Attributes:
        points: This round's (x, u) on it, shape (rows, m). The guard moves a row that diverges.
        caution: From 0 to 1, shape (1 or rows,); it scales the learner's mixing weight.
    """

    points: Array
    caution: Array

    def begin(self, states: Array) -> None:
        """Start from these states, shape (rows, d), and not from x = 0."""

    def remodel(self, fresh: Self) -> None:
        """Go on with the model of `fresh`, an unused learner of the same make."""
