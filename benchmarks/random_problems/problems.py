"""One seeded problem: a plant, a sampling rate, a cost, a set-point, a limit, a graph and units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.random import Generator

from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from random_problems.parts import Part
from random_problems.plants import PLANTS, sampled

# What each kind of cost charges for the state and for the action. None leaves actions free.
COSTS = {
    "quadratic": ("square", "square"),
    "free actions": ("square", None),
    "l1": ("abs", "abs"),
    "huber": ("huber", "huber"),
    "band": ("band", "abs"),
    "linear band": ("linear band", "abs"),
    "fuel": ("square", "abs"),
    "custom": ("smooth", "square"),
    "custom with kinks": ("worst", "abs"),
}
_SHARES = np.array([6, 1, 3, 2, 2, 1, 2, 1, 0.5])
GOALS = ("rest", "set-point", "private set-points", "moving")
GRAPHS = ("ring", "path", "star", "complete", "grid", "geometric")
DECADES = 12

Sampled = tuple[str, np.ndarray, np.ndarray]  # a name, A and B


@dataclass(frozen=True)
class Case:
    """A problem in natural units, and the units that its user poses it in.

    Attributes:
        A, B: The model.
        w: The disturbances, shape (T, d), or (T, n, d) for each agent's own.
        limits: The limit on each input. They are one number in the user's units.
        size: How far the states are expected to go.
        states, inputs, money: What a natural 1 reads as, for each state, each input and the cost.
        starts: The initial states, shape (1 or n, d). None is zero.
        bounds: Low and high for each input, shape (2, k), in place of ±limits.
        truth: The true A and B, each with a leading axis of 1 or T. None is the model.
        source: Makes a disturbance in the given units of the states. It is posed in place of `w`,
            which then only says how long and how large it is.
        typed: Poses the case by a short cut of the package's, in place of its matrices.
        response: For a plant given as a transfer function, what its first state must do after a
            pulse on each input, shape (rounds, k).
    """

    name: str
    A: np.ndarray
    B: np.ndarray
    w: np.ndarray
    parts: tuple[Part, ...]
    limits: np.ndarray
    size: float
    network: Network
    states: np.ndarray
    inputs: np.ndarray
    money: float
    starts: np.ndarray | None = None
    bounds: np.ndarray | None = None
    truth: tuple[np.ndarray, np.ndarray] | None = None
    source: Callable[[np.ndarray], disturbances.Disturbance] | None = None
    typed: Callable[[], Scenario] | None = None
    response: np.ndarray | None = None

    @property
    def range(self) -> np.ndarray:
        """Low and high for each input, shape (2, k)."""
        return np.array([-self.limits, self.limits]) if self.bounds is None else self.bounds

    @property
    def plant(self) -> tuple[np.ndarray, np.ndarray]:
        """The true A and B of every round: (T, d, d) and (T, d, k)."""
        A, B = self.truth or (self.A, self.B)
        return tuple(np.broadcast_to(M, (len(self.w), *M.shape[-2:])) for M in (A, B))

    @property
    def start(self) -> np.ndarray:
        """The initial state, where all agents have the same."""
        return np.zeros(len(self.A)) if self.starts is None else self.starts.reshape(len(self.A))

    @property
    def apart(self) -> bool:
        """Whether agents differ in their starts or disturbances."""
        return self.w.ndim == 3 or (self.starts is not None and len(self.starts) > 1)

    def of_agent(self, j: int) -> "Case":
        """The problem in which all agents start as agent j does, and meet its disturbances."""
        starts = None if self.starts is None else self.starts[[j % len(self.starts)]]
        return replace(
            self, w=self.w[:, j] if self.w.ndim == 3 else self.w, starts=starts, typed=None
        )

    def scenario(self) -> Scenario:
        """The problem as its user poses it."""
        if self.typed:
            return self.typed()
        states, inputs = self.states, self.inputs
        options = {"max_action": float(self.limits[0] * inputs[0])}

        def posed(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return states[:, None] * A / states, states[:, None] * B / inputs

        if self.bounds is not None:
            options = {"action_limits": tuple(self.bounds * inputs)}
        if self.starts is not None:
            options["initial_state"] = states * (
                self.starts if len(self.starts) > 1 else self.start
            )
        if self.truth is not None:
            A, B = posed(*self.truth)
            options["plant"] = (A, B) if len(A) > 1 else LinearSystem(A[0], B[0])
        return Scenario(
            LinearSystem(*posed(self.A, self.B)),
            self.network,
            self.source(states) if self.source else disturbances.Replay(self.w * states),
            costs.Sum([part.posed(states, inputs, self.money) for part in self.parts]),
            len(self.w),
            max_state=float(1e6 * self.size * states.max()),
            name=self.name,
            **options,
        )

    def in_natural_units(self) -> "Case":
        """The same problem. Inputs keep their ratios, as the limit is one number for all."""
        ones = np.ones_like(self.states)
        return replace(
            self, states=ones, inputs=self.inputs / self.inputs[0], money=1.0, typed=None
        )


def decades(rng: Generator, low: float, high: float, *shape: int) -> np.ndarray:
    return 10 ** rng.uniform(low, high, shape)


def _disturbances(rng: Generator, B: np.ndarray, horizon: int) -> np.ndarray:
    """Of size 1: on every state, or a force that enters as the inputs do."""
    entry = np.eye(len(B)) if rng.random() < 0.5 else B / np.abs(B).max()
    noise, stream = rng.uniform(-1, 1, entry.shape[1]), rng.spawn(1)[0]
    source = stream.uniform(-1, 1, (horizon, len(noise)))
    match rng.integers(4):
        case 0:
            source += np.sin(2 * np.pi * np.arange(horizon)[:, None] / rng.uniform(8, 200) + noise)
        case 1:
            source += noise / 2
    return source @ entry.T


def equilibrium(rng: Generator, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A point (x, u) at which the plant rests, with 1 as its largest entry."""
    rests = scipy.linalg.null_space(np.hstack((np.eye(len(A)) - A, -B)))
    point = rests @ (rests.T @ rng.normal(size=len(rests)))
    return point / np.abs(point).max()


def _targets(rng: Generator, goal: str, point: np.ndarray, horizon: int, n: int) -> np.ndarray:
    shares = np.full((horizon, n), float(goal != "rest"))
    if goal == "private set-points":
        shares *= rng.uniform(-0.5, 1.5, n)
    if goal == "moving":
        shares *= np.sin(2 * np.pi * np.arange(horizon) / rng.uniform(60, 600))[:, None]
    return shares[..., None] * point


def _parts(rng: Generator, kind: str, target: np.ndarray, k: int, size: float) -> tuple[Part, ...]:
    (horizon, n, d), (on_state, on_action) = target.shape, COSTS[kind]
    weight = decades(rng, -0.5, 0.5, n, d) * decades(rng, -1, 0, d)
    if rng.random() < 0.4:  # as when only positions matter
        weight *= (rng.random(d) < 0.5) | (np.arange(d) == np.abs(target[-1, 0]).argmax())
    turned = on_state == "square" and rng.random() < 0.3
    mixing = np.linalg.qr(rng.normal(size=(d, d)))[0] if turned else None
    knee, slack = size * decades(rng, -2, -0.3, 2)

    def part(shape: str, on: str, weight: np.ndarray, target: np.ndarray) -> Part:
        """Weighted so that an error of `size` costs about as much whatever the shape."""
        full = {"square": size**2, "band": size**2, "huber": knee * size}.get(shape, size)
        return Part(shape, on, weight / full, target, slack, knee)

    parts = [replace(part(on_state, "state", weight, target), mixing=mixing)]
    if on_action:
        prices = decades(rng, -0.5, 0.5, n, k) * decades(rng, -3, 1)
        parts.append(part(on_action, "action", prices, np.zeros((horizon, n, k))))
    return tuple(parts)


def unit_lqr(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The LQR gain for unit weights."""
    d, k = B.shape
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(d), np.eye(k))
    return -np.linalg.solve(np.eye(k) + B.T @ P @ B, B.T @ P @ A)


def _regulated(A: np.ndarray, B: np.ndarray, w: np.ndarray) -> tuple[float, float]:
    """The largest state and the largest action under that gain."""
    gain, states = unit_lqr(A, B), np.zeros_like(w)
    for t in range(len(w) - 1):
        states[t + 1] = (A + B @ gain) @ states[t] + w[t]
    return np.abs(states).max(), np.abs(states @ gain.T).max()


def draw(seed: int, horizon: int | None = None, given: Sampled | None = None) -> Case:
    """Problem number `seed`. The plants take turns, and all else is drawn at random.

    Set-points lie up to a million times further than the noise moves the plant. A tight limit is
    a part of what LQR would use, or, on an unstable plant, just over it.
    A `given` plant takes the place of the one whose turn it is.
    """
    rng, make = np.random.default_rng(seed), PLANTS[seed % len(PLANTS)]
    plant, rate = make(rng), float(decades(rng, 0.3, 2))
    title, A, B = given or (
        f"{make.__name__} at {rate:.0f} samples",
        *sampled(plant, plant.pace / rate),
    )
    kind = str(rng.choice(list(COSTS), p=_SHARES / _SHARES.sum()))
    goal, tight = str(rng.choice(GOALS, p=[0.35, 0.35, 0.15, 0.15])), rng.random() < 0.5
    own_length = int(rng.integers(20, 60) if "custom" in kind else rng.integers(30, 300))
    (d, k), n, horizon = B.shape, int(rng.integers(2, 7)), horizon or own_length

    w = _disturbances(rng, B, horizon)
    moved, used = _regulated(A, B, w)
    noise = float(decades(rng, -6, 0))
    w, used = w * (noise / moved), used * (noise / moved)
    point, size = equilibrium(rng, A, B), noise if goal == "rest" else 1.0
    parts = _parts(rng, kind, _targets(rng, goal, point[:d], horizon, n), k, size)

    wanted, inputs = max(used, goal != "rest"), decades(rng, -DECADES / 2, DECADES / 2, k)
    if tight:
        share, unstable = decades(rng, -1.3, 0), np.abs(np.linalg.eigvals(A)).max() > 1 + 1e-6
        inputs[:] = inputs[0]
        limits = np.full(k, max(share * wanted, unstable * used * (1.2 + share)))
    else:
        limits = wanted * decades(rng, 1, 6) * inputs.max() / inputs
    return Case(
        name=f"{seed}: {title}, {kind}, {goal}, " + ("tight" if tight else "loose"),
        A=A,
        B=B,
        w=w,
        parts=parts,
        limits=limits,
        size=size,
        network=Network.named(str(rng.choice(GRAPHS)), n),
        states=decades(rng, -DECADES / 2, DECADES / 2, d),
        inputs=inputs,
        money=float(decades(rng, -DECADES / 2, DECADES / 2)),
    )
