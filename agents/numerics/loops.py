"""Small pieces for the compiled parts of a round.

At a few agents and states, NumPy spends a round on calling its functions and not in them.
"""

from numba import njit

from dosc_env.toolkit import Array, compiled


# It is free to reorder, so that long sums are vectorised. Only compiled code can call it.
@njit(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def dot(left: Array, right: Array) -> float:
    """Σ left[i] right[i] over the length of `left`. `right` may be longer."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def any_outside(values: Array, limits: Array, first: int) -> bool:
    """Whether any row of `values` is NaN or past `limits`, (2, count), from column `first` on."""
    outside = False
    for row in range(len(values)):
        for i in range(limits.shape[1]):
            value = values[row, first + i]
            outside |= not (limits[0, i] <= value) & (value <= limits[1, i])
    return outside
