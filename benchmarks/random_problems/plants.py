"""Textbook and random plants, in continuous time and in units where typical sizes are 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator
from numpy.typing import ArrayLike

GRAVITY = 9.81


class Plant(NamedTuple):
    """x' = Ax + Bu, and the `pace`: the time in which something happens."""

    A: np.ndarray
    B: np.ndarray
    pace: float


def _sized(A: ArrayLike, B: ArrayLike, states: ArrayLike, inputs: ArrayLike, pace: float) -> Plant:
    """From SI units, given the typical size of each state and input."""
    sizes = np.asarray(states, float)[:, None]
    return Plant(np.asarray(A) * sizes.T / sizes, np.asarray(B) * inputs / sizes, pace)


def cart(rng: Generator) -> Plant:
    return _sized([[0, 1], [0, 0]], [[0], [1]], [1, 1], [1], 1.0)


def pendulum(rng: Generator) -> Plant:
    """Upright, and driven by a torque."""
    return _sized([[0, 1], [GRAVITY, 0]], [[0], [1]], [0.1, 0.3], [1], 0.3)


def cart_pole(rng: Generator) -> Plant:
    """A point mass of 0.1 kg, 0.5 m above a cart of 1 kg."""
    A = [[0, 1, 0, 0], [0, 0, -0.1 * GRAVITY, 0], [0, 0, 0, 1], [0, 0, 2.2 * GRAVITY, 0]]
    return _sized(A, [[0], [1], [0], [-2]], [1, 1, 0.2, 0.8], [5], 0.25)


def dc_motor(rng: Generator) -> Plant:
    """Angle, speed and current, driven by a voltage."""
    inertia, friction, torque, resistance, inductance = 0.002, 0.001, 0.05, 2.0, 0.05
    A = [
        [0, 1, 0],
        [0, -friction / inertia, torque / inertia],
        [0, -torque / inductance, -resistance / inductance],
    ]
    return _sized(A, [[0], [0], [1 / inductance]], [1, 5, 2], [6], 0.2)


def tanks(rng: Generator) -> Plant:
    """Two pumps fill four tanks crosswise. Valves under a half give it an unstable zero."""
    drains, split = 1 / np.array([60.0, 90.0, 25.0, 30.0]), rng.choice([0.35, 0.7])
    A = -np.diag(drains) + np.diag(drains[2:], 2)
    B = 0.1 * np.array([[split, 0], [0, split], [0, 1 - split], [1 - split, 0]])
    return _sized(A, B, [2, 2, 1, 1], [1, 1], 30.0)


def crane(rng: Generator) -> Plant:
    """A load of 1 t hangs 5 m under a trolley of 2 t."""
    A = [[0, 1, 0, 0], [0, 0, 0.5 * GRAVITY, 0], [0, 0, 0, 1], [0, 0, -0.3 * GRAVITY, 0]]
    return _sized(A, [[0], [5e-4], [0], [-1e-4]], [2, 1, 0.1, 0.15], [2000], 1.0)


def aircraft(rng: Generator) -> Plant:
    """Pitch, speed, angle of attack and pitch rate, with elevator and throttle."""
    A = [[0, 0, 0, 1], [-GRAVITY, -0.02, 5, 0], [0, -0.002, -0.7, 1], [0, 0, -1.8, -0.9]]
    B = [[0, 0], [0, 3], [-0.04, 0], [-2.2, 0.05]]
    return _sized(A, B, [0.1, 5, 0.05, 0.1], [0.1, 0.3], 0.8)


def quadrotor(rng: Generator) -> Plant:
    """In hover: position, attitude and their rates, with thrust and three torques."""
    A, B = np.eye(12, k=6), np.zeros((12, 4))
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    B[8:] = np.diag([1 / 0.8, 1 / 0.008, 1 / 0.008, 1 / 0.015])
    sizes = np.repeat([1, 0.2, 1, 1], 3)
    return _sized(A, B, sizes, [3, 0.05, 0.05, 0.03], 0.3)


def chain(rng: Generator, masses: int | None = None) -> Plant:
    """Lightly damped masses and springs between two walls, pushed at both ends."""
    count = masses or int(rng.integers(2, 7))
    springs = -2 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)
    A = np.block([[0 * springs, np.eye(count)], [springs, -0.1 * np.eye(count)]])
    return Plant(A, np.eye(2 * count)[:, [count, -1]], 1.0)


def scalar(rng: Generator) -> Plant:
    """A lag, an integrator or a runaway."""
    return Plant(np.array([[rng.choice([-1.0, -0.2, 0.0, 0.5])]]), np.ones((1, 1)), 1.0)


def _random(rng: Generator, rightmost: float, spin: float) -> Plant:
    d = int(rng.integers(2, 9))
    k = int(rng.integers(1, min(d, 3) + 1))
    base = rng.normal(size=(d, d)) / np.sqrt(d)
    A = (1 - spin) * base + spin * (base - base.T)
    A += (rightmost - np.linalg.eigvals(A).real.max()) * np.eye(d)
    return Plant(A, rng.normal(size=(d, k)), 1.0)


def random_stable(rng: Generator) -> Plant:
    return _random(rng, rng.uniform(-0.5, -0.02), 0.0)


def random_unstable(rng: Generator) -> Plant:
    return _random(rng, rng.uniform(0.05, 0.5), 0.0)


def random_oscillatory(rng: Generator) -> Plant:
    return _random(rng, rng.uniform(-0.05, 0.02), 0.95)


PLANTS: tuple[Callable[[Generator], Plant], ...] = (
    *(cart, pendulum, cart_pole, dc_motor, tanks, crane, aircraft, quadrotor, chain),
    *(scalar, random_stable, random_unstable, random_oscillatory),
)


def sampled(plant: Plant, step: float) -> tuple[np.ndarray, np.ndarray]:
    """A and B under a zero-order hold."""
    d, k = plant.B.shape
    both = scipy.linalg.expm(step * np.block([[plant.A, plant.B], [np.zeros((k, d + k))]]))
    return both[:d, :d], both[:d, d:]
