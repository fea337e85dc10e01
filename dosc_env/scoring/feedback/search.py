"""The search: try many policies, breed the best if they are small, and descend from a few."""

from typing import NamedTuple

import numpy as np

from dosc_env.errors import NoAnswerError
from dosc_env.model.arrays import Array
from dosc_env.model.riccati import lyapunov
from dosc_env.model.stability import spectral_radius
from dosc_env.scoring import growth
from dosc_env.scoring.feedback import starts
from dosc_env.scoring.feedback.playback import Playback
from dosc_env.scoring.feedback.quasi_newton import minimise
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.sketch import Sketch

_THOROUGH_UP_TO = 24  # states
_LARGE_PLANT_WORK = 1_300_000  # steps of descent times d², which is what a step costs
_FULL_DESCENT = 200  # steps
_EDGE = 1 - 1e-9  # the penalty on instability starts just inside, so that its kink is allowed
_PENALTY = 4.0  # twice the rate, per round, at which a pole can change a quadratic cost
_RIDGE = 1e-4
_NUDGE, _REPEATABLE = 1e-14, 1e-8  # a change in a policy, and what it may change its cost by
_WORTH_REPEATING = 1e-3  # the share of the cost that a descent saved


class _Effort(NamedTuple):
    """How much of each stage a problem can afford. It depends on sizes alone, never on a clock."""

    prices: tuple[float, ...]
    population: int
    generations: int
    descents: int
    iterations: int
    tolerance: float

    @classmethod
    def of(cls, objective: Objective) -> "_Effort":
        if objective.d > _THOROUGH_UP_TO:
            steps = max(12, _LARGE_PLANT_WORK // objective.d**2)
            if steps >= _FULL_DESCENT:
                return cls(starts.MANY_PRICES, 0, 0, 3, _FULL_DESCENT, tolerance=1e-9)
            return cls(starts.FEW_PRICES, 0, 0, 1, iterations=steps, tolerance=0.1 / steps**2)
        if objective.custom.terms:  # each evaluation is n·T calls in Python
            return cls(starts.MANY_PRICES, 0, 0, descents=2, iterations=60, tolerance=1e-8)
        # Short episodes are the cheap ones, and the ones with many minima.
        repeats = 10_000 // objective.horizon
        descents = np.clip(repeats, 2, 5)
        return cls(starts.MANY_PRICES, 48, min(repeats, 30), descents, _FULL_DESCENT, 1e-11)


class _Search:
    """Remembers the best allowed policy that it has met, wherever it met it."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._problem, self._objective = problem, objective
        (self._A, self._B), self._d = problem.plant, objective.d
        self.playback, self.sketch = Playback(problem, objective), Sketch(problem)
        self.effort, self._rng = _Effort.of(objective), np.random.default_rng(0)
        self.sizes = sizes = starts.working_sizes(problem, self.sketch)
        self._weight = starts.definite(self.sketch.quadratic(sizes), sizes)
        self.gains = starts.riccati_gains(
            problem, objective, self.sketch, sizes, self.effort.prices
        )
        self.gains += [self.sketch.gain, 0 * self.sketch.gain]
        self.best: Array | None = None
        self._bests: list[tuple[Array, float]] = []  # each with the cost that it beat
        self.cost = np.inf
        self._stabilised = False  # whether any gain that was tried does

    def _keep(self, policy: Array, cost: float) -> None:
        if cost < self.cost:
            self._bests.append((policy.copy(), cost if self.best is None else self.cost))
            self.best, self.cost = self._bests[-1][0], cost

    def tried(self, policies: Array) -> Array:
        """Each policy's cost; infinite for one that is not allowed."""
        gains, costs = policies[..., : self._d], np.full(len(policies), np.inf)
        radii = growth.rates(self._A, self._B, gains)
        self._stabilised |= bool((radii <= growth.MARGINAL).any())
        allowed = (radii <= 1) | ~gains.any(axis=(1, 2))
        costs[allowed] = self.playback.costs(policies[allowed])
        self._keep(policies[costs.argmin()], costs.min())
        return costs

    def _penalised(self, policy: Array, ceiling: float) -> tuple[float, Array]:
        """The cost, raised past the edge of stability, so that a descent can slide along it.

        With a target, the best gain often lies on that edge.
        """
        if not np.isfinite(policy).all():
            return np.inf, policy * 0
        value, gradient = self.playback(policy, ceiling)
        if value > max(ceiling, self.cost):  # neither taken nor kept, so its poles do not matter
            return value, gradient
        A, B, gain = self._A, self._B, policy[:, : self._d]
        radius = 0.0 if _dies_out(A, B, gain) else growth.rates(A, B, gain[None]).item()
        if radius <= 1:
            self._stabilised = True
            self._keep(policy, value)
        if radius <= _EDGE or not np.isfinite(value + radius):
            return value, gradient
        push, rate = growth.slope(A, B, gain, radius), _PENALTY * self._objective.horizon
        penalty = rate * (radius - _EDGE)
        gradient = gradient * (1 + np.sign(value) * penalty)
        gradient[:, : self._d] += abs(value) * rate * np.nan_to_num(push, posinf=0, neginf=0)
        return value + abs(value) * penalty, gradient

    def _axes(self, policy: Array) -> tuple[Array, Array]:
        """L and M such that the cost of policy + LΘM has about the Hessian I in Θ.

        Without clipping it is 2 (R + BᵀPB) ⊗ Σ xxᵀ, where P is the policy's cost to go.
        """
        d, gain, horizon = self._d, policy[:, : self._d], self._objective.horizon
        lift = np.vstack((np.eye(d), gain))
        doublings = horizon.bit_length() - 1
        loop = self.sketch.plant[0] + self.sketch.plant[1] @ gain
        if self._problem.dynamics.varies:  # an allowed gain need not stabilise the mean plant
            loop /= max(spectral_radius(loop), 1.0)
        value = lyapunov(loop, lift.T @ self._weight @ lift, doublings)
        features = self.playback.features(policy, self.playback.play(policy))
        quiet = np.zeros(policy.shape[1])
        quiet[:d] = _RIDGE * horizon * self.sketch.noise[:d] ** 2
        B = self._problem.dynamics.B
        bend = 2 * (self._weight[d:, d:] + (B.mT @ value @ B).mean(axis=0))
        return _inverse_root(bend).T, _inverse_root(features.T @ features + np.diag(quiet))

    def descend(self, policy: Array, tolerance: float) -> None:
        left, right = self._axes(policy)

        def scaled(flat: Array, ceiling: float) -> tuple[float, Array]:
            moved = policy + left @ flat.reshape(policy.shape) @ right
            value, gradient = self._penalised(moved, ceiling)
            return value, (left.T @ gradient @ right.T).ravel()

        minimise(scaled, np.zeros(policy.size), tolerance, self.effort.iterations)

    def scattered(self, policies: Array) -> Array:
        """Random policies among and around these: each entry of one, scaled by up to a decade."""
        count = 2 * self.effort.population
        chosen = policies[self._rng.integers(len(policies), size=count)]
        factors = 10 ** self._rng.uniform(-1, 0.5, chosen.shape)
        factors *= self._rng.choice([1.0, 1.0, 1.0, 0.0, -1.0], chosen.shape)
        return chosen * factors

    def bred(self, policies: Array, costs: Array) -> tuple[Array, Array]:
        """Differential evolution (Storn and Price, 1997), which has no scale of its own."""
        order = np.argsort(costs, kind="stable")[: self.effort.population]
        policies, costs, count = policies[order], costs[order], len(order)
        for _ in range(self.effort.generations):
            leaders = np.argsort(costs, kind="stable")[self._rng.integers(count // 4, size=count)]
            first, second = policies[self._rng.integers(count, size=(2, count))]
            share = self._rng.uniform(0.3, 1.0, (count, 1, 1))
            children = policies + share * (policies[leaders] - policies + first - second)
            better = (tried := self.tried(children)) < costs
            policies[better], costs[better] = children[better], tried[better]
        return policies, costs

    def run(self, policies: Array, others: Array) -> Array:
        """The best policy from these starts.

        `others` depend on the user's units, so they are followed only if they are ahead at the
        end. The answer is then the same in any units, unless that happens.
        """
        effort, costs, first = self.effort, self.tried(policies), policies[0]
        chosen = list(policies[_leading(costs, effort.descents)])
        if effort.population:
            more = self.scattered(policies)
            policies, costs = np.vstack((policies, more)), np.append(costs, self.tried(more))
            policies, costs = self.bred(policies, costs)
            chosen[-1:] = policies[_leading(costs, 1)]
        for policy in chosen if len(chosen) > 1 else ():
            self.descend(policy, max(effort.tolerance, 1e-4))
        if self._d <= _THOROUGH_UP_TO:
            for through in (policies[costs.argmin()], first):
                self.tried(starts.along_the_ray(self._A, self._B, through))
        self.tried(others)
        if self.best is None:
            raise NoAnswerError(
                "No gain that was tried keeps the state finite within the action limits: "
                "raise max_action, widen action_limits or weaken the disturbance."
            )
        # Along the edge of stability a descent stalls early, and fresh axes get it going again.
        for _ in range(2 * effort.descents - 1):
            before = self.cost
            self.descend(self.best, effort.tolerance)
            if before - self.cost <= _WORTH_REPEATING * abs(before):
                break
        if not self._stabilised:  # only K = 0 is left, and its cost would pass for an optimum
            raise NoAnswerError(
                "No fixed gain that was tried stabilises the true plant over this episode: "
                "compare with hindsight.clairvoyant."
            )
        return self._repeatable()

    def _repeatable(self) -> Array:
        """The last of the best policies whose cost survives rounding.

        While an unstable plant saturates, errors grow. A search can tune the last digits of a
        gain to that, and nobody could play such a gain again.
        """
        for policy, beaten in reversed(self._bests):
            here, nudged = self.playback.costs(np.array([policy, policy * (1 + _NUDGE)]))
            if abs(here - nudged) <= _REPEATABLE * abs(beaten):
                return policy
        return self._bests[-1][0]


def _dies_out(A: Array, B: Array, gain: Array) -> bool:
    """Whether a few squarings show a large, constant loop to be stable: quicker than its poles."""
    if A.ndim > 2 or len(A) <= _THOROUGH_UP_TO:
        return False
    loop = A + B @ gain
    for _ in range(16):
        loop = loop @ loop
        if np.linalg.norm(loop) < 0.5:
            return True
    return False


def _leading(costs: Array, count: int) -> Array:
    """Where the lowest finite costs are, each counted once."""
    values, places = np.unique(costs.astype(np.float32), return_index=True)
    return places[np.isfinite(values)][:count]


def _inverse_root(matrix: Array) -> Array:
    """F with FᵀF about the inverse of a semidefinite matrix, and zero if that is not finite."""
    if not np.isfinite(matrix).all():
        return np.zeros_like(matrix)
    sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    values, axes = np.linalg.eigh(matrix / sizes / sizes[:, None])
    return np.asarray((axes / np.sqrt(np.abs(values) + _RIDGE)).T / sizes)


def best_gain(problem: Problem, objective: Objective) -> tuple[Array, Array]:
    """The best gain found, shape (k, d), and its trajectory (T, m)."""
    with np.errstate(all="ignore"):
        search, neutral = _Search(problem, objective), problem.system.neutral_gain
        gain = search.run(np.array(search.gains), neutral[None])
        return gain, search.playback.play(gain)


def best_policy(problem: Problem, objective: Objective, linear: Array) -> tuple[Array, Array]:
    """The best [K b] found, shape (k, d + 1), and its trajectory. It is no worse than `linear`."""
    with np.errstate(all="ignore"):
        search, neutral = _Search(problem, objective), problem.system.neutral_gain
        point = starts.resting_point(problem, search.sketch, search.sizes)
        policies = [starts.holding(g, point) for g in search.gains]
        policies += [starts.holding(linear, point), starts.holding(linear, 0 * point)]
        policy = search.run(np.array(policies), starts.holding(neutral, point)[None])
        return policy, search.playback.play(policy)
