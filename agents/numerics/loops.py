"""Small pieces for the compiled parts of a round.

At a few agents and states, NumPy spends a round on calling its functions and not in them.
"""

from numba import njit

from dosc_env.toolkit import Array


@njit(fastmath={"contract", "reassoc"})  # free to reorder, so that long sums are vectorised
def dot(left: Array, right: Array) -> float:
    """Σ left[i] right[i] over the length of `left`. `right` may be longer."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
