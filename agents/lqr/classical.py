"""Controllers that do not learn."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from agents.distributed.supervisor import has_loop, team_radius
from agents.estimators.observer.detectable import observer_gain
from dosc_env import Controller, Facts, LinearSystem, Range
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, checks, is_stable, lyapunov, reciprocal, riccati_gain


class Zero(Controller):
    """u = 0."""

    knows = ("nothing",)
    numbers_sent = 0

    def act(self, observations: Array) -> Array:
        return np.zeros(self.facts.action_shape)


class Random(Controller):
    """Actions uniform within the limits, fixed by the episode's seed."""

    knows = ("nothing",)
    numbers_sent = 0

    def act(self, observations: Array) -> Array:
        facts, k = self.facts, self.facts.action_size
        low, high = facts.action_limits
        draws = self.rng.uniform(-1, 1, facts.action_shape)
        actions = facts.action_limits.clip((low + high) / 2 + (high - low) / 2 * draws[:, :k])
        return np.hstack((actions, facts.max_action * draws[:, k:]))


class _StateFeedback(Controller):
    """u = Kx, with `gain` set when the episode starts."""

    knows: Sequence[str] = ("model",)
    numbers_sent = 0
    gain: Array
    _tracks: Sequence[str] = ("full", "bandit")

    def check(self, facts: Facts) -> None:
        facts.require_track(type(self).__name__, *self._tracks)

    def act(self, observations: Array) -> Array:
        return self.facts.silent(observations[:, : self.gain.shape[1]].dot(self.gain.T))


class LinearGain(_StateFeedback):
    """u = Kx for a gain of your own. It runs on every track that shows the state.

    Args:
        gain: K, shape (k, d).
    """

    knows = ("a given gain",)
    _tracks = ("full", "unknown-dynamics", "bandit")

    def __init__(self, gain: ArrayLike) -> None:
        self.gain = checks.real_array("gain", gain)

    def check(self, facts: Facts) -> None:
        super().check(facts)
        if self.gain.shape != (shape := (facts.action_size, facts.state_size)):
            raise InputError(f"gain must have shape (k, d) = {shape}, not {self.gain.shape}.")

    def start(self) -> None:
        self.check(self.facts)


def kalman_gain(system: LinearSystem, W: Array, V: Array) -> Array | None:
    """M, shape (d, p), of the steady-state filter x̂ = x̄ + M(y − Cx̄), or None if it has none.

    x̄ is the prediction from the round before. W and V are the covariances of w and of y's noise.
    """
    A, C = system.A, system.output_matrix
    if (dual := riccati_gain(A.T, C.T, W, V)) is None:
        return None
    error = lyapunov(A.T + C.T @ dual, W + dual.T @ V @ dual)
    if not np.isfinite(error).all():
        return None
    spread = C @ error @ C.T + V
    units = reciprocal(np.sqrt(spread.diagonal()))[:, None]
    gain: Array = (units * np.linalg.lstsq(units * spread * units.T, units * C @ error)[0]).T
    return gain if is_stable(A - A @ gain @ C) else None


def _checked(name: str, weight: ArrayLike | None) -> Array | None:
    if isinstance(weight, int | float):
        return np.array(checks.number(name, weight))
    return None if weight is None else checks.weight_matrices(name, weight)


def _weight(name: str, given: Array | None, size: int) -> Array:
    if given is not None and not given.ndim:
        return given * np.eye(size)
    if given is not None and given.shape != (size, size):
        raise InputError(f"LQR needs {name} of shape {(size, size)}, not {given.shape}.")
    return np.eye(size) if given is None else given


class LQR(_StateFeedback):
    """The LQR gain for the neutral weights Q = I and R = I, or for yours. It sees no cost.

    On the output track it is LQG: the same gain, on the estimate of a steady-state Kalman filter
    that has seen this round's y. The facts tell of no noise, so the filter's weights are neutral
    too, unless you give them.

    Args:
        Q: The weight on the state, shape (d, d). For each of the four, a number is that times I.
        R: The weight on the action, shape (k, k).
        W: For the filter, the covariance of w, shape (d, d); by default I.
        V: For the filter, the covariance of the sensors' noise, shape (p, p); by default I.

    Attributes:
        gain: K, shape (k, d).
        filter_gain: M in x̂ = x̄ + M(y − Cx̄), shape (d, p); None off the output track.
    """

    _tracks = ("full", "output", "bandit")

    def search_space(self, facts: Facts) -> dict[str, Range]:
        """One price for all the inputs, about the one at which an input costs what it moves.

        Args:
            facts: The environment's.
        """
        reach = float(np.linalg.norm(facts.system.B, 2)) ** 2 or 1.0
        return {"R": Range(1e-3 * reach, 1e4 * reach, log=True)}

    def __init__(
        self,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        W: ArrayLike | None = None,
        V: ArrayLike | None = None,
    ) -> None:
        given = {"Q": Q, "R": R, "W": W, "V": V}
        self._Q, self._R, self._W, self._V = (_checked(*pair) for pair in given.items())
        if any(weight is not None for weight in given.values()):
            self.knows = ("model", "given weights")

    def check(self, facts: Facts) -> None:
        self._gains(facts)

    def _gains(self, facts: Facts) -> tuple[Array, Array | None]:
        super().check(facts)
        return self._regulator(facts.system), self._filter(facts)

    def _regulator(self, system: LinearSystem) -> Array:
        if self._Q is None and self._R is None:
            return system.neutral_gain
        Q, R = _weight("Q", self._Q, system.state_size), _weight("R", self._R, system.action_size)
        if (gain := riccati_gain(system.A, system.B, Q, R)) is None:
            raise InputError("These weights give no stabilising gain: make Q and R definite.")
        return gain

    def _filter(self, facts: Facts) -> Array | None:
        if facts.information != "output":
            return None
        W, V = _weight("W", self._W, facts.state_size), _weight("V", self._V, facts.output_size)
        if (gain := kalman_gain(facts.system, W, V)) is None:
            observer_gain(facts.system)  # says so if the plant is at fault
            raise InputError(
                "These weights give no stable filter: give LQR a definite W and V, in the units of "
                "the states and the outputs."
            )
        return gain

    def start(self) -> None:
        self.gain, self.filter_gain = self._gains(self.facts)
        self._predicted = np.zeros((self.facts.n_agents, self.facts.state_size))

    def act(self, observations: Array) -> Array:
        if self.filter_gain is None:
            return super().act(observations)
        facts, system = self.facts, self.facts.system
        errors = observations[:, : facts.output_size] - self._predicted @ system.output_matrix.T
        states = self._predicted + errors @ self.filter_gain.T
        actions = facts.action_limits.clip(states @ self.gain.T)
        self._predicted = states @ system.A.T + actions @ system.B.T
        return facts.silent(actions)


def game_gain(system: LinearSystem, level: float) -> Array | None:
    """A gain that keeps ‖(x, u)‖₂ below level · ‖w‖₂ for every w, or None if none does.

    It is the minimiser's half of the game with cost |x|² + |u|² − level² |w|².
    """
    A, (d, k) = system.A, system.B.shape
    inputs = np.hstack((system.B, np.eye(d) / level))
    prices = np.diag(np.repeat([1.0, -1.0], [k, d]))
    try:
        value = scipy.linalg.solve_discrete_are(A, inputs, np.eye(d), prices)
        gains = -np.linalg.solve(prices + inputs.T @ value @ inputs, inputs.T @ value @ A)
    except ValueError:
        return None
    extremes = np.linalg.eigvalsh(value)[[0, -1]]
    residual = np.eye(d) + A.T @ value @ (A + inputs @ gains) - value
    solved = (
        np.abs(residual).max() < 1e-6 * extremes[1] and 0 < extremes[0] <= extremes[1] < level**2
    )
    stable = is_stable(A + inputs @ gains) and is_stable(A + system.B @ gains[:k])
    return gains[:k] if solved and stable else None


class HInfinity(_StateFeedback):
    """H∞ state feedback from w to (x, u), with neutral weights. It needs the model and the state.

    Args:
        margin: The bound that it guarantees, `level`, over the least attainable one, which
            bisection finds. The problem is ill-conditioned at the least level itself.
    """

    search_space = {"margin": Range(1.001, 4.0, log=True)}

    def __init__(self, margin: float = 1.05) -> None:
        self._margin = checks.number("margin", margin, 1.001)

    def check(self, facts: Facts) -> None:
        self._design(facts)

    def start(self) -> None:
        self.level, self.gain = self._design(self.facts)

    def _design(self, facts: Facts) -> tuple[float, Array]:
        super().check(facts)
        system = facts.system
        low, high = 1.0, 1e12  # w reaches x unopposed for one round, so no level is below 1
        while high > 1.0001 * low:
            middle = np.sqrt(low * high)
            low, high = (middle, high) if game_gain(system, middle) is None else (low, middle)
        if (gain := game_gain(system, level := float(self._margin * high))) is None:
            raise InputError("No H∞ gain was found: pose the plant in units nearer to 1.")
        if has_loop(facts) and team_radius(facts, gain) >= 1:
            raise InputError("The H∞ gain for one agent makes this coupled team unstable.")
        return level, gain
