"""Counterfactual rollouts: where another policy would have led.

The plant is linear and w is seen after each round, so they are exact on the model.
"""

import numpy as np

from agents.numerics.loops import any_outside
from dosc_env import Facts, LinearSystem
from dosc_env.toolkit import Array


def beyond(values: Array, limit: float) -> Array:
    """Which rows have a value larger than `limit` in magnitude, shape (rows, 1)."""
    return np.asarray((np.abs(values) > limit).any(axis=1, keepdims=True))


def trajectories(facts: Facts, starts: Array) -> int:
    """How many one policy leads to from `starts`, (n, d): 1 if all agents move as one, else n."""
    return 1 if facts.common_disturbance and (starts == starts[0]).all() else len(starts)


class Rollout:
    """x[t+1] = A x[t] + B u[t] + w[t] for each row, from x = 0. A round is `play`, then `advance`.

    Attributes:
        states: x, shape (rows, d). Set it to start elsewhere.
        points: z = (x, u) as last played, shape (rows, d + k).
    """

    def __init__(self, system: LinearSystem, rows: int) -> None:
        self.states: Array = np.zeros((rows, system.state_size))
        self.points: Array = np.zeros((rows, system.state_size + system.action_size))
        self.set_model(system)

    def set_model(self, system: LinearSystem) -> None:
        """Go on with this plant."""
        self._transition = np.vstack((system.A.T, system.B.T))

    def play(self, actions: Array) -> None:
        """Take these actions, shape (rows, k), in the present states."""
        self.points = np.concatenate((self.states, actions), axis=1)

    def advance(self, disturbance: Array) -> None:
        """Move to the next round under w, shape (d,) or (rows, d)."""
        self.states = self.points.dot(self._transition) + disturbance


class Baseline(Rollout):
    """The rollout of the baseline policy, u = Kx clipped to the limits.

    Attributes:
        gain: K, shape (k, d).
        unclipped: Which rows have never been clipped, shape (rows,).
    """

    def __init__(self, facts: Facts, rows: int, gain: Array) -> None:
        super().__init__(facts.system, rows)
        self.gain = gain
        self._limits = np.array(facts.action_limits, np.float64)
        self.unclipped = np.ones(rows, dtype=bool)

    def set_policy(self, system: LinearSystem, gain: Array) -> None:
        """Go on with this plant and this gain."""
        self.set_model(system)
        self.gain = gain

    def begin(self, states: Array) -> None:
        """Start again from these states, shape (rows, d)."""
        self.states = states
        self.unclipped[:] = True

    def act(self) -> None:
        """Play the policy in the present states."""
        actions = self.states.dot(self.gain.T)
        if any_outside(actions, self._limits, 0):
            wanted, actions = actions, actions.clip(*self._limits)
            self.unclipped &= (actions == wanted).all(axis=1)
        self.play(actions)
