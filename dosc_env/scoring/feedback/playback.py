"""Plays u = clip(Kx + b) through an episode. A *policy* is K (k, d), or [K b] (k, d + 1)."""

import numpy as np

from dosc_env.compiling import compiled
from dosc_env.model.arrays import Array
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.problem import Problem

_LOST = 1e60  # a state this large has got away, and its cost would overflow
_WORTH_BLAS = 64  # multiplications; for fewer, the call takes longer than they do
_NUMBERS_AT_ONCE = 4_000_000


@compiled
def _play_side_by_side(
    points: Array, gains: Array, offsets: Array, limits: Array, transitions: Array, drive: Array
) -> None:
    """Fill `points`, (policies, T, m), from their first states. `transitions` is (1 or T, m, d)."""
    count, k, d = gains.shape
    now, moved = np.empty((count, d + k)), np.empty((count, d))
    for t in range(len(drive)):
        for policy in range(count):
            for j in range(d):
                state = moved[policy, j] + drive[t - 1, j] if t else points[policy, 0, j]
                points[policy, t, j] = now[policy, j] = state
            for i in range(k):
                asked = 0.0
                for j in range(d):
                    asked += gains[policy, i, j] * now[policy, j]
                action = min(max(asked + offsets[policy, i], limits[0, i]), limits[1, i])
                points[policy, t, d + i] = now[policy, d + i] = action
        stage = t if len(transitions) > 1 else 0
        if now.size * d > _WORTH_BLAS:
            np.dot(now, transitions[stage], moved)
            continue
        for policy in range(count):
            for j in range(d):
                total = 0.0
                for i in range(d + k):
                    total += now[policy, i] * transitions[stage, i, j]
                moved[policy, j] = total


@compiled
def _carry_back(slopes: Array, free: Array, gain: Array, plants: Array) -> None:
    """Turn each round's `slopes`, (T, m), into those of the whole cost: the adjoint equation.

    An input that is not `free`, (T, k), was clipped, and so has no slope. `plants` is [A B], shape
    (1 or T, d, m).
    """
    k, d = gain.shape
    ahead = np.zeros(d)
    for t in range(len(slopes) - 1, -1, -1):
        stage = t if len(plants) > 1 else 0
        for j in range(d):
            for i in range(d + k):
                slopes[t, i] += ahead[j] * plants[stage, j, i]
        for j in range(d):
            ahead[j] = slopes[t, j]
        for i in range(k):
            slopes[t, d + i] = slope = slopes[t, d + i] * free[t, i]
            for j in range(d):
                ahead[j] += slope * gain[i, j]


class Playback:
    """The total network cost of a policy, and its gradient."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._start = problem.starts[0]
        self._w, self._limits, self._objective = problem.disturbances, problem.limits, objective
        self._plants = np.concatenate(problem.dynamics, axis=-1).copy()
        self._transitions = self._plants.mT.copy()

    def _free(self, actions: Array) -> Array:
        return np.asarray((actions != self._limits.low) & (actions != self._limits.high))

    def _parts(self, policy: Array) -> tuple[Array, Array]:
        d = self._objective.d
        return policy[..., :d], policy[..., d:].sum(axis=-1)

    def features(self, policy: Array, points: Array) -> Array:
        """What the policy multiplies in each round: x, then a 1 if it has an offset."""
        features = points[:, : policy.shape[1]].copy("F")
        features[:, self._objective.d :] = 1.0
        return features

    def play(self, policy: Array) -> Array:
        """One policy's points, shape (T, m)."""
        return np.asarray(self._stepwise(policy[None])[0])

    def _stepwise(self, policies: Array) -> Array:
        """The points (policies, T, m) of several policies."""
        gains, offsets = (np.array(part, order="C") for part in self._parts(policies))
        points = np.empty((len(policies), len(self._w), self._transitions.shape[1]))
        points[:, 0, : self._objective.d] = self._start
        drive, limits = np.array(self._w, order="C"), np.array(self._limits, np.float64)
        _play_side_by_side(points, gains, offsets, limits, self._transitions, drive)
        return points

    def costs(self, policies: Array) -> Array:
        """The cost of each of several policies; infinite for one that loses the plant."""
        step = max(1, _NUMBERS_AT_ONCE // (self._w.size + len(self._w) * self._objective.k))
        totals = np.full(len(policies), np.inf)
        for first in range(0, len(policies), step):
            points = self._stepwise(policies[first : first + step])
            flat = points.reshape(len(points), -1)
            held = np.flatnonzero(np.maximum(flat.max(axis=1), -flat.min(axis=1)) < _LOST)
            if held.size:
                kept = points if held.size == len(points) else points[held]
                totals[first + held] = self._objective.totals(kept)
        return totals

    def __call__(self, policy: Array, ceiling: float = np.inf) -> tuple[float, Array]:
        """The cost and its gradient, which is left at zero if the cost is above `ceiling`."""
        refused, d = (np.inf, np.zeros_like(policy)), self._objective.d
        points = self.play(policy)
        if not np.abs(points).max() < _LOST:
            return refused
        value, slopes = self._objective.total_and_slopes(points)
        if value > ceiling:
            return value, refused[1]
        slopes, gain = np.array(slopes, order="C"), np.array(policy[:, :d], order="C")
        _carry_back(slopes, self._free(points[:, d:]), gain, self._plants)
        gradient = slopes[:, d:].T @ self.features(policy, points)
        return (value, gradient) if np.isfinite(gradient).all() else (value, refused[1])
