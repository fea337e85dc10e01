"""The discounted linear-quadratic tracking problem, for many rows at once."""

import math
from dataclasses import dataclass

import numpy as np

from agents.settings import Section
from dosc_env import Facts
from dosc_env.toolkit import Array, PolicyStep, lyapunov, newton_step, policy_iteration

_TIME_CONSTANTS = 32  # of the discount, after which nothing is left of a sum


@dataclass(frozen=True)
class LQSettings(Section):
    """How the discounted problem is posed and solved."""

    name = "lq"
    # The future is discounted over half the horizon, which is what is left of it on average, but
    # over no fewer rounds than this.
    least_horizon: int = 100
    # Far from the optimum a step of policy iteration halves the gain, so these cover nine decades.
    steps: int = 30
    # It stops when a step saves less than this share of the cost to go.
    tolerance: float = 1e-4
    # After a doubling of the rounds that adds this share, the next would add about its square.
    tail: float = 1e-4


class DiscountedLQ:
    """Minimises Σ_t ρᵗ (½zᵀHz + gᵀz) over z = (x, u), for each row's H and g.

    The discount ρ = 1 − 1/rounds stands for the end of the episode, and keeps the sum finite on any
    plant. The best policy is u = Kx + b, where K is LQR's for the plant √ρ [A B]. Its Q-function,
    the cost to go from a point z, is ½zᵀ hessian z + linearᵀz.

    Attributes:
        rounds: The discount's time constant.
    """

    def __init__(self, facts: Facts, settings: LQSettings) -> None:
        self._settings = settings
        self._d = facts.state_size
        self.rounds = max(facts.horizon // 2, settings.least_horizon)
        self._doublings = (_TIME_CONSTANTS * self.rounds).bit_length()
        self._root = math.sqrt(1 - 1 / self.rounds)
        self._plant = self._root * np.hstack((facts.system.A, facts.system.B))

    def _lift(self, gains: Array) -> Array:
        """From x to (x, Kx), shape (rows, m, d)."""
        lift = np.empty((len(gains), *self._plant.T.shape))
        lift[:, : self._d], lift[:, self._d :] = np.eye(self._d), gains
        return lift

    def _converged(self, step: PolicyStep) -> Array:
        matters = step.saving > self._settings.tolerance * step.value.diagonal(0, 1, 2)
        return np.asarray(~matters.any(axis=1))

    def solve(self, weights: Array, gains: Array) -> tuple[Array, Array]:
        """For H, (rows, m, m), and stable gains: the best K and its Q-function's Hessian."""
        last = policy_iteration(
            self._plant,
            weights,
            gains,
            self._converged,
            steps=self._settings.steps,
            doublings=self._doublings,
            tail=self._settings.tail,
        )
        return last.improved, last.hessian

    def value(self, weights: Array, gains: Array) -> Array:
        """The Hessian of any stable gain's cost to go, shape (rows, d, d)."""
        lift = self._lift(gains)
        stage = lift.mT @ weights @ lift
        return lyapunov(self._plant @ lift, stage, self._doublings, self._settings.tail)

    def best_value(self, gains: Array, hessian: Array) -> Array:
        """`value` of the gains that `solve` gave, from their Q-function."""
        lift = self._lift(gains)
        return np.asarray(lift.mT @ hessian @ lift)

    def disturbance_term(self, mean: Array, value: Array) -> Array:
        """What a steady w, (d,) or (rows, d), adds to g, given the cost to go's Hessian."""
        return np.asarray(np.matvec(value, mean) @ self._plant * self._root)

    def offsets(self, slopes: Array, gains: Array, hessian: Array) -> tuple[Array, Array]:
        """For g, (rows, m): the best b, and the Q-function's linear term."""
        d, lift, plant = self._d, self._lift(gains), self._root * self._plant
        ahead = np.linalg.solve(np.eye(d) - (plant @ lift).mT, lift.mT @ slopes[..., None])
        linear = slopes + ahead[..., 0] @ plant
        return newton_step(hessian[:, d:, d:], linear[:, d:, None])[..., 0], linear

    def cost_to_go(
        self, slopes: Array, mean: Array, gains: Array, hessian: Array
    ) -> tuple[Array, Array]:
        """Its Hessian, (rows, d, d), and its slope at x = 0, if w stays at `mean`."""
        value = self.best_value(gains, hessian)
        _, linear = self.offsets(slopes + self.disturbance_term(mean, value), gains, hessian)
        return value, np.vecmat(linear, self._lift(gains))
