"""The best plan within the limits, for a quadratic cost with a Riccati terminal cost."""

import numpy as np

from agents.lqr.regulator import Regulator
from agents.mpc.centralized.least_move import LeastMove
from agents.mpc.centralized.recoverable_set import Reserve
from dosc_env import Facts
from dosc_env.toolkit import Array, checks

# A disturbance may throw a mode out of its range, so that bound must yield to the action limit.
_RESERVE_SOFTNESS = 1e-4


class Planner:
    """Keeps each planned action within the limits, and each planned state within the reserve.

    Args:
        facts: The plant and its limits.
        rounds: How many a plan covers.
    """

    def __init__(self, facts: Facts, rounds: int) -> None:
        (d, k), self.reserve = facts.system.B.shape, Reserve(facts, rounds)
        modes, self._limits = (
            self.reserve.rows,
            np.array(facts.action_limits)[:, None].repeat(rounds, axis=1),
        )
        # What is bounded in each round: its action, and the modes of the state that it leads to.
        following = modes @ np.hstack((facts.system.A, facts.system.B))
        self._outputs = np.vstack((np.eye(k, d + k, d), following))
        self._sides: Array = np.zeros((rounds, len(self._outputs)))
        checks.within_budget("MPC's bounds", self._sides.size, self._sides.size)
        self._softness = np.tile(np.repeat([0.0, _RESERVE_SOFTNESS], [k, len(modes)]), rounds)
        lags = np.subtract.outer(np.arange(rounds), np.arange(rounds))
        self._lags = np.where(lags < 0, rounds, lags)
        self._program: tuple[Regulator, LeastMove] | None = None

    def advance(self) -> None:
        """Start the next round from the bounds that held in this one."""
        self._sides[:-1] = self._sides[1:]

    def plan(self, regulator: Regulator, state: Array, slopes: Array, pushes: Array) -> Array:
        """The points (x, u) of the best plan, shape (rounds, d + k).

        After the plan, the last slope and the last disturbance stay for ever, with no limits.

        Args:
            regulator: It holds the cost's weight H.
            state: x now, shape (d,).
            slopes: c in each round's cost ½ zᵀHz + cᵀz, shape (rounds, d + k).
            pushes: w in each round, shape (rounds, d).
        """
        offsets, k = regulator.offsets(slopes, pushes), len(regulator.gain)
        points = regulator.path(state, offsets, pushes)
        outputs, ranges = points @ self._outputs.T, self._limits
        if len(self.reserve.rows):
            shifts, edges = self.reserve.bounds()
            outputs[:, k:] += pushes @ self.reserve.rows.T - shifts
            ranges = np.concatenate((ranges, edges[:, None].repeat(len(points), axis=1)), axis=2)
        if ((ranges[0] <= outputs) & (outputs <= ranges[1])).all():
            self._sides[:] = 0
            return points
        move, sides = self._program_of(regulator).solve(
            outputs.ravel(), ranges.reshape(2, -1), self._sides.ravel()
        )
        self._sides = sides.reshape(outputs.shape)
        return regulator.path(state, offsets + move.reshape(-1, k) @ regulator.root.T, pushes)

    def _program_of(self, regulator: Regulator) -> LeastMove:
        if self._program is None or self._program[0] is not regulator:
            rounds, (k, d) = len(self._sides), regulator.gain.shape
            impulses, rest = np.zeros((k, rounds, k)), np.zeros((rounds, d))
            impulses[:, 0] = regulator.root.T
            by_lag = np.zeros((rounds + 1, len(self._outputs), k))  # the last is for the past
            echoes = regulator.path(rest[0], impulses, rest) @ self._outputs.T
            by_lag[:-1] = echoes.transpose(1, 2, 0)
            response = by_lag[self._lags].transpose(0, 2, 1, 3).reshape(-1, rounds * k)
            self._program = regulator, LeastMove(response, self._softness)
        return self._program[1]
