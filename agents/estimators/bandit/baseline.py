"""The baseline policy that the player is held against, and what departing from it costs."""

import numpy as np

from agents.numerics.rollout import Baseline, beyond
from dosc_env import Facts
from dosc_env.toolkit import Array, lyapunov


def _doublings(rounds: int) -> int:
    """How many it takes for a Lyapunov sum to cover the rounds."""
    return max(rounds - 1, 0).bit_length()


class PricedBaseline(Baseline):
    """The rollout of the neutral LQR gain, with its cost to go under a quadratic model.

    Attributes:
        responses: Σ zzᵀ over the episode after a unit kick to each input, shape (k, m, m).
    """

    def __init__(self, facts: Facts, rows: int) -> None:
        super().__init__(facts, rows, facts.system.neutral_gain)
        self._facts = facts
        A, B = facts.system.A, facts.system.B
        d, k = B.shape
        self._lift = np.vstack((np.eye(d), self.gain))  # from x to (x, Kx)
        self._loop = A + B @ self.gain
        kicked = B.T[..., None] * B.T[:, None]
        states = lyapunov(self._loop.T, kicked, _doublings(facts.horizon // 2))
        kicks = np.eye(d + k)[d:]
        self.responses = self._lift @ states @ self._lift.T + kicks[..., None] * kicks[:, None]
        self._to_go: Array = np.zeros((rows, d, d))
        self._per_action: Array = np.zeros((rows, k, k))

    def step(self, disturbance: Array, true_states: Array) -> None:
        """Play the next round. A row that has diverged starts again from its true state."""
        self.advance(disturbance)
        self.states = np.where(beyond(self.states, self._facts.max_state), true_states, self.states)
        self.act()

    def price(self, hessian: Array, rounds: int) -> None:
        """Take the costs' Hessians, (rows, m, m), and the rounds that are left."""
        d, B = len(self._loop), self._facts.system.B
        stage = self._lift.T @ hessian @ self._lift
        self._to_go = lyapunov(self._loop, stage, _doublings(rounds)) / 2
        self._per_action = hessian[:, d:, d:] / 2 + B.T @ self._to_go @ B

    def cost_of_departing(self, departures: Array) -> Array:
        """What one round's departures from Kx, (rows, k), cost in all, to second order."""
        return np.asarray(np.vecdot(np.matvec(self._per_action, departures), departures))

    def cost_of_returning(self, states: Array) -> Array:
        """What coming back from `states` would cost, shape (rows,), to second order.

        A gain that is very low, or very high, can take far more to undo a move than making it took.
        """
        errors = states - self.states
        return np.asarray(np.vecdot(np.matvec(self._to_go, errors), errors))
