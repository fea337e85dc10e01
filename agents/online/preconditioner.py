"""A metric for parameters that does not depend on units, and that all agents share.

    G = mean_t J_tᵀ N J_t,   N = diag(1 / spread²) / m over the m coordinates of (x, u)

J is the surrogate's Jacobian. So ‖θ‖_G = 1 moves the trajectory by about as much as the
disturbances move it under the base gain: G is the Gauss-Newton matrix of a unit-free cost.
"""

from typing import NamedTuple

import numpy as np
import scipy

from agents.distributed.messages import Layout, scale
from agents.distributed.setup import Setup
from agents.numerics.scales import action_sizes, impulse_energy
from agents.numerics.triangle import Triangle
from agents.online.settings import PreconditionerSettings
from agents.online.surrogate import Surrogate
from dosc_env.toolkit import Array, Costs, checks, reciprocal


def _inverse_of(matrix: Array) -> Array:
    """That of a positive definite matrix, which is written over."""
    factor, _ = scipy.linalg.cho_factor(matrix.T, overwrite_a=True)  # LAPACK's order needs no copy
    upper, _ = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)
    return np.asarray(np.where(np.tri(len(matrix), dtype=bool), upper.T, upper))


class Variances:
    """Turns the mean squares of the base gain's (x, u) into a squared size for each coordinate."""

    def __init__(self, surrogate: Surrogate, setup: Setup) -> None:
        settings = setup.settings[PreconditionerSettings]
        self._d = d = surrogate.d
        kicks = np.eye(d + surrogate.k)[:, d:]
        self._responses = impulse_energy(surrogate.transition, kicks, settings.response_rounds)[:d]
        actions = (settings.resting_share * action_sizes(setup.facts)) ** 2
        self._resting = np.append(self._responses @ actions, actions)

    def of(self, squares: Array) -> Array:
        """Both have shape (..., m)."""
        variance = squares.copy()
        # An input is sized by its effect on the states too, as the base gain may not use it.
        effects = reciprocal(squares[..., : self._d]) @ self._responses
        variance[..., self._d :] += reciprocal(effects)
        return np.where(squares.any(axis=-1, keepdims=True), variance, self._resting)


class Preconditioner:
    """G where all rows meet one w. It follows from the model and w, so nothing is sent.

    It is refreshed when the rounds, or the data as G itself measures them, have grown by a
    quarter. So a sudden change in the disturbances is met at once.

    Attributes:
        spread: The typical size of each coordinate, shape (m,).
        metric: G with a ridge, shape (p, p).
    """

    message_size = 0

    def __init__(self, surrogate: Surrogate, setup: Setup) -> None:
        m, p = surrogate.jacobian.shape
        checks.within_budget("The preconditioner (use fewer filters or lags)", 4, p, p)
        self._settings = setup.settings[PreconditionerSettings]
        self._surrogate = surrogate
        self._variances = Variances(surrogate, setup)
        self._all_rows = np.ones(setup.rows, dtype=bool)
        self._stride = -(-m // self._settings.block)  # a large plant's rounds are sampled
        self._pending: list[Array] = []  # Jacobians that are not yet in the sum
        self._gram, self.metric, self._inverse = np.zeros((3, p, p))
        self._squares, self._action_weights, self.spread = np.zeros((3, m))
        self._rounds = self._refreshed_at = self._summed = 0
        self._novelty = 0.0

    def observe(self, sums: Array | None = None) -> Array | None:
        """Take in this round's surrogate. Which rows' G was refreshed, if any."""
        surrogate, settings = self._surrogate, self._settings
        self._rounds += 1
        self._squares += surrogate.base**2
        # The leverage of the actions: Σ weight · jᵀG⁻¹j over their rows j of the Jacobian.
        leverages = np.vecdot(surrogate.jacobian_times(self._inverse), surrogate.jacobian)
        self._novelty += self._action_weights.dot(leverages) / len(self.metric)
        growth = max(self._novelty, self._rounds - self._refreshed_at)
        stale = growth > settings.refresh_growth * self._refreshed_at
        if stale or self._rounds % self._stride == 0:
            self._pending.append(surrogate.jacobian)
        if stale or len(self._pending) * self._stride >= settings.block:
            self._sum_pending()
        if not stale:
            return None
        self._refresh()
        return self._all_rows

    def descent(self, costs: Costs, parameters: Array) -> tuple[Array, Array]:
        """The surrogate's gradient g, and G⁻¹g, each of shape (rows, p)."""
        surrogate = self._surrogate
        if type(surrogate) is not Surrogate:  # its gradients may be of its own making
            gradients = surrogate.gradients(costs, parameters)
            return gradients, gradients.dot(self._inverse)
        _, slopes = costs.evaluate(surrogate.points(parameters))
        return slopes.dot(surrogate.jacobian), slopes.dot(surrogate.jacobian_times(self._inverse))

    def _sum_pending(self) -> None:
        variance = self._variances.of(self._squares / self._rounds)
        self.spread = np.sqrt(variance)
        weights, d = reciprocal(variance) / len(variance), self._surrogate.d
        self._action_weights[d:] = weights[d:]
        block = np.array(self._pending)
        block *= np.sqrt(weights)[:, None]
        block = block.reshape(-1, len(self._gram))
        self._gram += block.T @ block
        self._summed += len(self._pending)
        self._pending = []

    def _refresh(self) -> None:
        ridge = self._settings.ridge + len(self._surrogate.features) / self._rounds
        self.metric = self._gram / self._summed
        diagonal = self.metric.diagonal().copy()
        np.fill_diagonal(self.metric, diagonal + ridge * diagonal)
        units = reciprocal(np.sqrt(diagonal))
        scales = np.outer(units, units)
        unit_metric = scales * self.metric
        np.fill_diagonal(unit_metric, 1 + ridge)  # also where a parameter has no effect yet
        self._inverse = scales * _inverse_of(unit_metric)
        self._novelty = 0.0
        self._refreshed_at = self._rounds


class _Sums(NamedTuple):
    """Over the rounds: the squares of the base gain's (x, u), and the upper triangle of JᵀNJ."""

    squares: Array
    gram: Array


class GossipedPreconditioner:
    """G where each row meets its own w: the sums behind N and G are the network's.

    Under metrics of their own, consensus would settle where Σ G_i⁻¹g_i = 0, which is no optimum,
    and each agent would stride along the directions that only the others' disturbances excite.

    Attributes:
        metric: G with a ridge, shape (rows, p, p).
    """

    def __init__(self, surrogate: Surrogate, setup: Setup) -> None:
        rows, p = setup.rows, surrogate.size
        checks.within_budget("The preconditioners (use fewer filters or lags)", 4 * rows, p, p)
        self._settings = setup.settings[PreconditionerSettings]
        self._surrogate = surrogate
        self._variances = Variances(surrogate, setup)
        self._triangle = Triangle(p)
        self._is_rounded = setup.facts.channel.bits is not None
        self._layout = Layout(
            _Sums,
            squares=scale(surrogate.d + surrogate.k),
            gram=scale(self._triangle.size),
        )
        self.message_size = self._layout.size
        self.metric, self._inverse = np.zeros((2, rows, p, p))
        self._rounds = 0
        self._novelty, self._refreshed_at = np.zeros((2, rows))

    def observe(self, sums: Array) -> Array | None:
        """Add this round's surrogate to the gossiped `sums`. Which rows' G was refreshed."""
        surrogate = self._surrogate
        squares, gram = self._layout.unpack(sums)
        self._rounds += 1
        squares += surrogate.base**2
        spread = np.sqrt(self._variances.of(squares / self._rounds))
        scaled = surrogate.jacobian * reciprocal(spread * np.sqrt(spread.shape[1]))[..., None]
        gram += self._triangle.pack(scaled.mT @ scaled)
        direct = scaled[:, surrogate.d :]
        self._novelty += np.vecdot(direct @ self._inverse, direct).sum(axis=1) / surrogate.size
        growth = np.maximum(self._novelty, self._rounds - self._refreshed_at)
        if not (stale := growth > self._settings.refresh_growth * self._refreshed_at).any():
            return None
        self._refresh(stale, self._triangle.unpack(gram[stale]) / self._rounds)
        return np.asarray(stale)

    def descent(self, costs: Costs, parameters: Array) -> tuple[Array, Array]:
        """The surrogate's gradient g, and G⁻¹g, each of shape (rows, p)."""
        gradients = self._surrogate.gradients(costs, parameters)
        return gradients, np.vecmat(gradients, self._inverse)

    def _refresh(self, rows: Array, gram: Array) -> None:
        p = self._surrogate.size
        ridge = (self._settings.ridge + p // self._surrogate.k / self._rounds) * np.eye(p)
        units = reciprocal(np.sqrt(gram.diagonal(0, 1, 2)))[..., None]
        if self._is_rounded:  # which can leave a direction with less than no weight
            values = np.linalg.eigvalsh(units * gram * units.mT)
            ridge = ridge - 2 * np.minimum(values[:, :1, None], 0) * np.eye(p)
        self.metric[rows] = gram + ridge * gram
        self._inverse[rows] = units * np.linalg.inv(units * gram * units.mT + ridge) * units.mT
        self._novelty[rows] = 0
        self._refreshed_at[rows] = self._rounds
