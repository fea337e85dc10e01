"""Plays u = clip(Kx + b) through an episode. A *policy* is K (k, d), or [K b] (k, d + 1)."""

from typing import NamedTuple

import numpy as np

from dosc_env.compiling import compiled
from dosc_env.model.arrays import Array
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.recursion import BANDED_UP_TO, Recursion, applied

_PATTERN_SWEEPS = 4
_LOST = 1e60  # a state this large has got away, and its cost would overflow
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
        np.dot(now, transitions[t if len(transitions) > 1 else 0], moved)


class Played(NamedTuple):
    """The points (T, m), which inputs were not clipped (T, k), and the dynamics linearised."""

    points: Array
    free: Array
    recursion: Recursion


class Playback:
    """The total network cost of a policy, and its gradient."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        (self._A, self._B), self._start = problem.plant, problem.starts[0]
        self._w, self._limits, self._objective = problem.disturbances, problem.limits, objective
        both = np.concatenate((self._A, self._B), axis=-1).mT
        self._transitions = both.reshape(-1, *both.shape[-2:]).copy()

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

    def play(self, policy: Array) -> Played:
        """One policy's trajectory.

        Given which inputs saturate, the dynamics are linear. So guess that pattern, solve, and
        repeat until it reproduces itself; a plain loop finds it if that takes long.
        """
        A, B, d, (gain, offset) = self._A, self._B, self._objective.d, self._parts(policy)
        free = np.ones((len(self._w), len(gain)), bool)
        pushes = np.full(free.shape, offset)  # what is added to Kx, or played in its place

        def linearised() -> Recursion:
            return Recursion(A, B, gain if free.all() else gain * free[..., None], len(free))

        for _ in range(_PATTERN_SWEEPS if d <= BANDED_UP_TO else 1):
            recursion, guess = linearised(), (free, pushes)
            states = recursion.states(self._w + applied(B, pushes), self._start)
            actions = self._limits.clip(applied(gain, states) + offset)
            free = self._free(actions)
            pushes = np.where(free, offset, actions)
            if all(map(np.array_equal, (free, pushes), guess)):
                return Played(np.hstack((states, actions)), free, recursion)
        points = self._stepwise(policy[None])[0]
        free = self._free(points[:, d:])
        return Played(points, free, linearised())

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
        points, free, recursion = self.play(policy)
        if not np.abs(points).max() < _LOST:
            return refused
        value, slopes = self._objective.total_and_slopes(points)
        if value > ceiling:
            return value, refused[1]
        adjoint = recursion.sensitivity(
            slopes[:, :d] + applied(policy[:, :d].T, slopes[:, d:] * free)
        )
        of_actions = (slopes[:, d:] + applied(self._B.mT, adjoint)) * free
        gradient = of_actions.T @ self.features(policy, points)
        return (value, gradient) if np.isfinite(gradient).all() else (value, refused[1])
