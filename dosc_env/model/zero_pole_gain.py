"""A transfer function that is given by its roots, realised as a chain of sections.

The coefficients of a polynomial cannot hold roots that lie close together, as the poles of any
plant do that is sampled fast. So no polynomial is formed: the poles stand on A's diagonal.
"""

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets, checks
from dosc_env.model.arrays import Array

_ROUNDING = 1e-10  # of a root's size


def _complex_array(name: str, value: object) -> Array:
    checks.unmasked(name, value)
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} is ragged: give every row the same length.") from None
    if given.dtype.kind != "c":
        return checks.real_array(name, given).astype(complex)
    return checks.real_array(name, given.real) + 1j * checks.real_array(name, given.imag)


def _sections(name: str, roots: Array) -> list[complex]:
    """Each real root, and the upper root of each conjugate pair."""
    checks.integer(f"The number of {name}", len(roots), 0, budgets.MAX_DIMENSION)
    left, found = [complex(root) for root in roots], []
    while left:
        root = left.pop()
        if abs(root.imag) <= _ROUNDING * abs(root):
            found.append(complex(root.real))
            continue
        distances = np.abs(np.array(left) - root.conjugate())
        if distances.min(initial=np.inf) > _ROUNDING * abs(root):
            raise InputError(
                f"{name} has {root:g} but not its conjugate {root.conjugate():g}: list both, as a "
                "real plant has them in pairs."
            )
        del left[distances.argmin()]
        found.append(complex(root.real, abs(root.imag)))
    return found


def _chain(poles: list[complex], step: float | None) -> Array:
    """A, in which each state is driven by the next, and the fastest section comes first.

    The drive is the pole's distance r from rest (s = 0 or z = 1), so that each section has a static
    gain of ±1 and all states have the output's unit. A real pole p has the row [p, r], and a pair
    σ ± iω has the rows [σ, r, 0] and [−ω²/r, σ, r]. An integrator takes the least r of the others.
    """
    rest = 1.0 if step is None else 0.0
    poles = sorted(poles, key=lambda pole: (-abs(pole - rest), pole.real))
    rates = np.abs(np.array(poles) - rest)
    moving = rates[rates > _ROUNDING * max(rates.max(), rest)]
    rates = np.maximum(rates, moving.min() if moving.size else 1 / (step or 1.0))
    diagonal: list[float] = []
    above: list[float] = []
    below: list[float] = []
    for pole, rate in zip(poles, rates, strict=True):
        states = 2 if pole.imag else 1
        diagonal += [pole.real] * states
        above += [rate] * states
        below += [-(pole.imag**2) / rate, 0.0] if pole.imag else [0.0]
    return np.asarray(np.diag(diagonal) + np.diag(above[:-1], 1) + np.diag(below[:-1], -1))


def _drive(A: Array, zeros: list[complex], gain: float) -> Array:
    """B = gain · Π (A − zero · I) e / Π r, for the last unit vector e and the drives r of A.

    From e to the first state the chain is Π r / Π (s − pole), and each factor adds one zero.
    """
    with np.errstate(all="ignore"):
        B = np.eye(len(A))[:, -1:] * gain / np.prod(np.diag(A, 1))
        for zero in zeros:
            shifted = A - zero.real * np.eye(len(A))
            B = shifted @ (shifted @ B) + zero.imag**2 * B if zero.imag else shifted @ B
    if not np.isfinite(B).all() or not B.any():
        raise InputError("gain is zero, or out of range for these poles: check it and its units.")
    return np.asarray(B)


def chains(
    zeros: object, poles: object, gain: object, step: float | None
) -> list[tuple[Array, Array]]:
    """A and B of gain · Π (s − zero) / Π (s − pole) for each output, which is their first state.

    Args:
        zeros: Shape (count,), or (outputs, count).
        poles: Shape (order,).
        gain: A number, or shape (outputs,).
        step: The length of a round if the roots are in s; None if they are in z.
    """
    tops = np.atleast_2d(_complex_array("zeros", zeros))
    bottom = np.atleast_1d(_complex_array("poles", poles))
    gains = checks.real_array("gain", np.real_if_close(_complex_array("gain", gain))).ravel()
    if bottom.ndim != 1 or tops.ndim != 2 or len(gains) not in (1, len(tops)):
        raise InputError(
            "poles must be one list, zeros one list or one for each output, and gain a number or "
            "one for each output."
        )
    if tops.shape[1] >= len(bottom):
        raise InputError(
            "zeros must be fewer than poles, as y = Cx cannot follow u at once: add the lag of the "
            "actuator or the sensor."
        )
    A = _chain(_sections("poles", bottom), step)
    outputs = zip(tops, np.broadcast_to(gains, len(tops)), strict=True)
    return [(A, _drive(A, _sections("zeros", top), factor)) for top, factor in outputs]
