"""Keeps agents that push one another from driving each other unstable."""

from dataclasses import dataclass

import numpy as np
import scipy

from agents.settings import Section
from dosc_env import Facts, Feedback
from dosc_env.toolkit import Array, spectral_radius

_MOST_MODES = 512  # agents; past that, two bounds stand for the eigenvalues of G


@dataclass(frozen=True)
class SupervisorSettings(Section):
    """When a coupled agent falls back on `LQR()`. None has a unit."""

    name = "supervisor"
    # The first rounds, which are too few for an instability to grow, show what is usual.
    opening: int = 8
    # The first spell on the fallback is this many times as long, and so is each next one.
    growth: float = 4.0
    # One begins when the recent cost and w's square both pass this many times what is usual,
    tolerance: float = 4.0
    # where recent is a mean over about this many rounds.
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


def team_radius(facts: Facts, gain: Array) -> float:
    """The spectral radius of a coupled team whose agents all play this gain.

    Its modes are those of A + BK + g (E + FK) for the eigenvalues g of G (Fax and Murray, 2004).
    """
    system, coupling = facts.system, facts.coupling
    assert coupling is not None
    G = coupling.weights(facts.network)
    bounds = abs(G).sum(axis=1).max() * np.array([-1, 1])
    modes = np.linalg.eigvals(G.toarray()) if facts.n_agents <= _MOST_MODES else bounds
    pushed = modes[:, None, None] * (coupling.states + coupling.actions @ gain)
    return float(np.abs(np.linalg.eigvals(system.A + system.B @ gain + pushed)).max())


class Supervisor:
    """Switches a row to the gain of `LQR()` where the team may be getting away.

    An agent takes the others' pushes for w, so it cannot simulate what its answer to them sets
    off. It can only watch. When its w and its cost have both grown past what is usual, it falls
    back for a spell, as in Lu and Mo (2023), and the spell measures anew what is usual. A cost up
    to that of resting at 0 is always usual, as after a step of the set-point.

    A team that is more unstable than one agent can be lost within limits that would hold that
    agent. There a row also falls back for any round that would take it where `LQR()` saturates,
    as in the Simplex architecture (Sha, 2001).

    Args:
        facts: The episode's.
        rows: How many agents it watches, each apart.
        settings: The constants.
    """

    def __init__(self, facts: Facts, rows: int, settings: SupervisorSettings) -> None:
        self._facts, self._gain, self._settings = facts, facts.system.neutral_gain, settings
        own = max(spectral_radius(facts.system.A), 1.0)
        self._is_fragile = team_radius(facts, 0 * self._gain) > own + 1 / facts.horizon
        self._spell = np.full(rows, float(settings.opening))
        self._left = self._spell.copy()
        # Column 0 is of the cost, and the others of each coordinate of w.
        self._recent, self._usual = np.zeros((2, rows, 1 + facts.state_size))
        self._at_rest, self._w = np.zeros(rows), np.zeros((rows, facts.state_size))

    def allowed(self, states: Array, actions: Array) -> Array:
        """These actions, shape (rows, k), but the fallback's in the rows that are on it."""
        falls_back = (self._left > 0) & (self._spell > self._settings.opening)
        if self._is_fragile:
            system, limits = self._facts.system, self._facts.action_limits
            ahead = states @ system.A.T + limits.clip(actions) @ system.B.T + self._w
            needed = ahead @ self._gain.T
            falls_back |= (limits.clip(needed) != needed).any(axis=1)
        return np.where(falls_back[:, None], states @ self._gain.T, actions)

    def observe(self, feedback: Feedback) -> None:
        """Take the round."""
        settings, costs, self._w = self._settings, feedback.costs, feedback.disturbance
        points = np.hstack((feedback.states, feedback.actions))
        paid, at_rest = np.abs(costs.value_at(np.array((points, 0 * points))))
        sizes = np.column_stack((paid, self._w**2))
        self._at_rest = np.maximum(self._at_rest, at_rest)
        self._recent += (sizes - self._recent) / settings.memory
        # The first half of a spell is left for what came before it to die away.
        measures = (self._left > 0) & (self._left <= self._spell / 2)
        self._usual = np.maximum(self._usual, sizes * measures[:, None])
        grown = self._recent > settings.tolerance * self._usual
        costly = grown[:, 0] & (self._recent[:, 0] > settings.tolerance * self._at_rest)
        begins = (self._left <= 0) & costly & grown[:, 1:].any(axis=1)
        self._left -= 1
        self._spell[begins] *= settings.growth
        self._left[begins], self._usual[begins] = self._spell[begins], 0
