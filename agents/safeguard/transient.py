"""How much of the baseline's trajectory is owed to the initial state."""

import numpy as np

from agents.numerics.rollout import Baseline
from agents.numerics.scales import OPEN_SIDE, TINY
from dosc_env import Facts
from dosc_env.toolkit import Array


class Transient:
    """Compares the baseline's trajectory with the one that it would have had from rest.

    Sizes are taken as the baseline's own weights take them, in the user's units.

    Args:
        facts: The plant and its limits.
        gain: The baseline's, shape (k, d).
        states: The initial states, shape (rows, d).

    Attributes:
        from_rest: The baseline from x = 0.
        now: The initial state's share of this round's squared state, shape (rows, 1).
        so_far: Its share of all rounds'.
    """

    def __init__(self, facts: Facts, gain: Array, states: Array) -> None:
        self.from_rest = Baseline(facts, len(states), gain)
        self._displaced = states.any(axis=1, keepdims=True)
        self._owed: Array = np.zeros((len(states), 1))
        self._rest: Array = np.zeros((len(states), 1))
        self._compare(states)

    def advance(self, disturbance: Array, states: Array) -> None:
        """Take w[t], and the baseline's next states, shape (rows, d)."""
        self.from_rest.act()
        self.from_rest.advance(disturbance)
        # From rest an unstable plant may be lost where the real start is not.
        self.from_rest.states = self.from_rest.states.clip(-OPEN_SIDE, OPEN_SIDE)
        self._compare(states)

    def _compare(self, states: Array) -> None:
        difference = (states - self.from_rest.states) * self._displaced
        owed = np.square(difference).sum(axis=1, keepdims=True)
        rest = np.square(self.from_rest.states).sum(axis=1, keepdims=True)
        self._owed += owed
        self._rest += rest
        self.now = owed / (owed + rest + TINY)
        self.so_far = self._owed / (self._owed + self._rest + TINY)
