"""Sizes and gains that follow the user's units, for use before any cost is known."""

import numpy as np

from dosc_env import Facts, LinearSystem
from dosc_env.toolkit import Array, natural_gain

OPEN_SIDE = 1e30  # an action limit this large stands for none
TINY = 1e-300  # added to a divisor that is exactly zero until something has happened
_LOW_GAIN_ROUNDS = 100.0  # so slow a gain risks little, and still holds an unstable plant


def action_sizes(facts: Facts) -> Array:
    """Each input's larger limit in magnitude, shape (k,). An open side says nothing of size."""
    sides = np.abs(facts.action_limits)
    sizes = np.where(sides < OPEN_SIDE, sides, 0).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def is_lopsided(facts: Facts) -> bool:
    """Whether 0 is off the middle of some input's range, as where the input must bear a load."""
    return bool((facts.action_limits.low != -facts.action_limits.high).any())


def impulse_energy(transition: Array, kicks: Array, rounds: int) -> Array:
    """Σ z[t]² entry by entry over t ≤ rounds, where z[0] = kicks and z[t+1] = transition z[t].

    Args:
        transition: Shape (m, m).
        kicks: A column for each impulse, shape (m, k).
        rounds: How long each is followed.
    """
    response, energy = kicks, kicks**2
    for _ in range(rounds):
        response = transition @ response
        energy = energy + response**2
    return energy


def low_gain(system: LinearSystem) -> Array:
    """A slow stabilising gain, shape (k, d), which follows the units if any gain does."""
    gain = natural_gain(system.A, system.B, _LOW_GAIN_ROUNDS)
    return system.neutral_gain if gain is None else gain


def high_gain(system: LinearSystem, rounds: float) -> Array:
    """A stabilising gain that acts within about `rounds`, or else `low_gain`."""
    gain = natural_gain(system.A, system.B, rounds)
    return low_gain(system) if gain is None else gain
