"""The best actions for the coming rounds, given their costs and disturbances."""

import numpy as np

from agents.mpc.distributed import constants
from agents.mpc.distributed.models import CostModel
from agents.mpc.distributed.qp import Programme
from dosc_env.toolkit import ActionLimits, Array, checks, spectral_radius


def moved_on(window: Array, elapsed: int) -> Array:
    """A window, (rows, rounds, ...), after `elapsed` rounds. Its last round is repeated."""
    return window.take(np.arange(window.shape[1]) + elapsed, axis=1, mode="clip")


def lookahead(A: Array) -> int:
    """How many rounds a plan covers on this plant."""
    growth = np.log(max(spectral_radius(A), 1.0)) / np.log(constants.MAX_GROWTH)
    return constants.LOOKAHEAD if growth * constants.LOOKAHEAD <= 1 else int(np.ceil(1 / growth))


class Plan:
    """Each row's plan, with the states eliminated so that only the actions are unknown.

    `pose` fixes the costs of a window of rounds. `act` is then called in each of its first few
    rounds, and plans what is left of the window from the state that has come about.

    Args:
        A: The plant's matrix, shape (d, d).
        B: Its input matrix, shape (d, k).
        limits: Those of each input.
        rounds: How many rounds the plan covers.
        rows: How many plans there are.
    """

    def __init__(self, A: Array, B: Array, limits: ActionLimits, rounds: int, rows: int) -> None:
        (d, k), stages = B.shape, rounds + 1
        checks.within_budget("The planner's predictions", stages, d + k, stages, d + k)
        checks.within_budget("The planner's programmes", rows, stages, d + k, rounds, k)
        # Stage s is kicked by (x[0] or w[s − 1], u[s]). The last stage is the terminal state.
        transition = np.block([[A, B], [np.zeros((k, d + k))]])
        powers = np.array([np.linalg.matrix_power(transition, j) for j in range(stages)])
        lag = np.subtract.outer(np.arange(stages), np.arange(stages))
        responses = (powers[lag] * (lag >= 0)[..., None, None]).transpose(0, 2, 1, 3)
        self._from_actions = responses[:, :, :-1, d:].reshape(stages * (d + k), -1).copy()
        self._from_state = responses[:, :, 0, :d].reshape(-1, d).copy()
        self._from_disturbances = responses[:, :, 1:, :d].reshape(stages * (d + k), -1).copy()
        self._curvature = np.zeros((rows, stages, d + k, d + k))
        self._slope = np.zeros((rows, stages, d + k))
        self._limits, self._rounds, self._played = np.tile(limits, rounds), rounds, 0
        self._programme: Programme | None = None

    def pose(self, costs: CostModel, terminal: tuple[Array, Array], kinks: Array) -> None:
        """Start a window at the round that `act` is next called for.

        Args:
            costs: Convex models, with the leading axes (rows, rounds).
            terminal: The Hessian and slope of the cost of the state that the window ends in.
            kinks: How far the kink of each price is rounded off, shape (rows, k).
        """
        (rows, stages, m), d = self._slope.shape, terminal[1].shape[1]
        self._curvature[:, :-1], self._slope[:, :-1] = costs.curvature, costs.slope
        self._curvature[:, -1, :d, :d], self._slope[:, -1, :d] = terminal
        bent = self._curvature @ self._from_actions.reshape(stages, m, -1)
        hessian = self._from_actions.T @ bent.reshape(rows, stages * m, -1)
        guess: Array = np.zeros(costs.prices.shape)
        if self._programme is not None:
            guess = moved_on(self._programme.guess.reshape(guess.shape), self._played)
        prices, guess, self._played = costs.prices.reshape(rows, -1), guess.reshape(rows, -1), 0
        kinks = np.tile(kinks, self._rounds)
        self._programme = Programme(hessian, prices, kinks, self._limits, guess.clip(*self._limits))

    def act(self, states: Array, disturbances: Array) -> Array:
        """This round's actions, shape (rows, k).

        Args:
            states: Where each row is, shape (rows, d).
            disturbances: From this round on, shape (rounds, d) or (rows, rounds, d).
        """
        assert self._programme is not None
        curvature, slope = self._curvature[:, self._played :], self._slope[:, self._played :]
        (rows, stages, m), d = slope.shape, states.shape[1]
        size, left = stages * m, stages - 1
        coming = disturbances[..., :left, :].reshape(*disturbances.shape[:-2], -1)
        pushed = (self._from_disturbances[:size, : left * d] @ coming.T).T
        coasting = (states @ self._from_state[:size].T + pushed).reshape(slope.shape)
        pull = (np.matvec(curvature, coasting) + slope).reshape(rows, size)
        response = self._from_actions[:size, : left * (m - d)]
        self._played += 1
        return self._programme.improved(pull @ response)[:, : m - d]
