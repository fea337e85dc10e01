"""The search for the best linear gain: quasi-Newton from several starts, with adjoint gradients."""

import numpy as np

from dosc_env.errors import NoAnswerError
from dosc_env.model.checks import Array
from dosc_env.model.system import STABLE_BELOW, riccati_gain, spectral_radius
from dosc_env.scoring.episode import Problem
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.quasi_newton import Function, minimise
from dosc_env.scoring.recursion import Recursion

_PATTERN_SWEEPS = 25


class GainCost:
    """The total network cost of u = clip(Kx), and its gradient in K."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._A, self._B = problem.system.A, problem.system.B
        self._w, self._limit, self._objective = problem.disturbances, problem.max_action, objective

    def trajectory(self, gain: Array) -> tuple[Array, Array, Recursion]:
        """The points (T, m), which inputs are unsaturated (T, k), and the linearised dynamics.

        Given which inputs saturate, the dynamics are linear. So guess that pattern, solve, and
        repeat until it reproduces itself; a plain loop finds it if that takes long.
        """
        A, B, limit, horizon = self._A, self._B, self._limit, len(self._w)
        pattern = np.zeros((horizon, B.shape[1]))
        for sweep in range(_PATTERN_SWEEPS + 2):
            if sweep == _PATTERN_SWEEPS:
                pattern = self._saturation(self._stepwise(gain) @ gain.T)
            free = pattern == 0
            loops = A + B @ gain if free.all() else A + (B * free[:, None]) @ gain
            recursion = Recursion(loops, horizon)
            states = recursion.states(self._w + limit * pattern @ B.T)
            wanted = states @ gain.T
            pattern, guess = self._saturation(wanted), pattern
            if np.array_equal(pattern, guess):
                break
        else:
            states = self._stepwise(gain)
            wanted = states @ gain.T
        return np.hstack((states, np.clip(wanted, -limit, limit))), free, recursion

    def _saturation(self, wanted: Array) -> Array:
        return (wanted > self._limit) * 1.0 - (wanted < -self._limit)

    def _stepwise(self, gain: Array) -> Array:
        states = np.zeros_like(self._w)
        for t, w in enumerate(self._w[:-1]):
            action = np.minimum(np.maximum(gain.dot(states[t]), -self._limit), self._limit)
            states[t + 1] = self._A.dot(states[t]) + self._B.dot(action) + w
        return states

    def __call__(self, gain: Array) -> tuple[float, Array]:
        refused = np.inf, np.zeros_like(gain)
        if not np.isfinite(gain).all() or spectral_radius(self._A + self._B @ gain) >= STABLE_BELOW:
            return refused
        d = len(self._A)
        with np.errstate(all="ignore"):
            points, free, recursion = self.trajectory(gain)
            if not np.abs(points).max() < 1e50:  # saturation lost an unstable plant
                return refused
            values, slopes = self._objective.evaluate(points)
            through_drive = recursion.sensitivity(slopes[:, :d] + (slopes[:, d:] * free) @ gain)
            gradient = ((slopes[:, d:] + through_drive @ self._B) * free).T @ points[:, :d]
        return (float(values.sum()), gradient) if np.isfinite(gradient).all() else refused


def _starts(problem: Problem, objective: Objective, spread: Array) -> list[Array]:
    """LQR gains for the cost's mean curvature, with actions dearer and cheaper, and plain ones."""
    system, d = problem.system, objective.d
    curvature = np.empty(len(spread))
    for c, offset in enumerate(np.diag(spread)):
        points = np.tile(offset, (objective.horizon, 1))
        rise = objective.evaluate(points)[1] - objective.evaluate(-points)[1]
        curvature[c] = rise[:, c].mean() * spread[c]
    weights = np.diag((np.abs(curvature) + 1e-6 * curvature.max()) / spread**2)
    if objective.quadratic:
        weights = 1e-6 * weights + objective.quadratic_form()[0].mean(axis=0)
    weights /= weights.max() or 1.0
    Q, R = weights[:d, :d], weights[d:, d:]
    gains = [riccati_gain(system.A, system.B, Q, price * R) for price in (1, 30, 1 / 30, 1e4)]
    return [*(g for g in gains if g is not None), system.neutral_gain, 0 * system.neutral_gain]


def _scattered(function: Function, centre: Array, count: int) -> list[Array]:
    """Random stabilising starts around `centre`. Short episodes often have several minima."""
    starts = []
    for offset in np.random.default_rng(0).uniform(-2, 2, (count, len(centre))):
        candidates = (centre + offset * 0.6**shrink for shrink in range(20))
        starts.append(next((c for c in candidates if np.isfinite(function(c)[0])), centre))
    return starts


def search(problem: Problem, objective: Objective) -> tuple[Array, Array]:
    """The best gain found, shape (k, d), and its trajectory (T, d + k)."""
    cost, d = GainCost(problem, objective), objective.d
    neutral, horizon = problem.system.neutral_gain, objective.horizon
    states = Recursion(problem.system.A + problem.system.B @ neutral, horizon).states(
        problem.disturbances
    )
    spread = np.sqrt(np.mean(np.hstack((states, states @ neutral.T)) ** 2, axis=0))
    spread = np.where(spread > 1e-12 * spread.max(), spread, spread.max() or 1.0)
    # In units of the typical state and action the search does not depend on the user's units.
    units = spread[d:, None] / spread[:d]

    def scaled(flat: Array) -> tuple[float, Array]:
        value, gradient = cost(flat.reshape(units.shape) * units)
        return value, (gradient * units).ravel()

    starts = [(gain / units).ravel() for gain in _starts(problem, objective, spread)]
    starts.sort(key=lambda start: scaled(start)[0])
    starts += _scattered(scaled, starts[0], count=int(np.clip(10_000 // horizon, 2, 24)))
    # A user's function costs n·T Python calls for each evaluation.
    rough = [minimise(scaled, start, 1e-4) for start in starts[: 2 if objective.opaque else None]]
    best = minimise(scaled, min(rough, key=lambda found: found.value), 1e-11)
    if not np.isfinite(best.value):
        raise NoAnswerError(
            "No linear gain that was tried keeps the state finite within max_action: "
            "raise max_action or weaken the disturbance."
        )
    gain = best.point.reshape(units.shape) * units
    return gain, cost.trajectory(gain)[0]
