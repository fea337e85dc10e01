"""Keeps agents that push one another from driving each other unstable."""

from dataclasses import dataclass

import numpy as np
import scipy

from agents.settings import Section
from dosc_env import Facts
from dosc_env.toolkit import Array


@dataclass(frozen=True)
class SupervisorSettings(Section):
    """When a coupled agent falls back on `LQR()`. None has a unit."""

    name = "supervisor"
    # The first spell on the fallback, in rounds. It shows what a round costs there.
    opening: int = 16
    # Each later spell is this many times as long as the last, so that an episode has only a few.
    growth: float = 4.0
    # One begins when the recent cost passes this many times the greatest in the last spell's end,
    tolerance: float = 4.0
    # where the recent cost is a mean over about this many rounds.
    memory: float = 4.0


def has_loop(facts: Facts) -> bool:
    """Whether a push can come back to the agent that gave it.

    None can down a chain, nor where it lands on a meter, which is a state that moves no other.
    """
    if not facts.coupled or (coupling := facts.coupling) is None:
        return False
    pushed = np.hstack((coupling.states, coupling.actions)).any(axis=1)
    if not np.vstack((facts.system.A, coupling.states))[:, pushed].any():
        return False
    G = coupling.weights(facts.network) != 0
    groups, _ = scipy.sparse.csgraph.connected_components(G, connection="strong")
    return bool(groups < facts.n_agents or G.diagonal().any())


class Supervisor:
    """Switches each row to the gain of `LQR()` while its own cost shows that the team is unstable.

    An agent takes the others' pushes for w, so it cannot simulate what its answer to them sets
    off. It can only watch. This is dwell-time switching to a fallback gain, as in Lu and Mo (2023),
    with a threshold on the cost that each spell on the fallback measures anew.

    Args:
        facts: The episode's.
        rows: How many agents it watches, each apart.
        settings: The constants.
    """

    def __init__(self, facts: Facts, rows: int, settings: SupervisorSettings) -> None:
        self._gain, self._settings = facts.system.neutral_gain, settings
        self._spell = np.full(rows, float(settings.opening))
        self._left = self._spell.copy()
        self._recent, self._greatest = np.zeros((2, rows))

    def allowed(self, states: Array, actions: Array) -> Array:
        """These actions, shape (rows, k), but the fallback's in the rows that are on it."""
        return np.where(self._left[:, None] > 0, states @ self._gain.T, actions)

    def observe(self, paid: Array) -> None:
        """Take what each row paid in this round, shape (rows,)."""
        settings, sizes = self._settings, np.abs(paid)
        self._recent += (sizes - self._recent) / settings.memory
        # The first half of a spell is left for what came before it to die away.
        measures = (self._left > 0) & (self._left <= self._spell / 2)
        self._greatest = np.maximum(self._greatest, sizes * measures)
        begins = (self._left <= 0) & (self._recent > settings.tolerance * self._greatest)
        self._left -= 1
        self._spell[begins] *= settings.growth
        self._left[begins], self._greatest[begins] = self._spell[begins], 0
