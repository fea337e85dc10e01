"""State-space matrices for a transfer function with any number of inputs and outputs.

Each output gets the observer canonical form over its row's denominators, or a chain of sections if
the roots are given. What no input reaches is then dropped, as a pole that several entries share
would otherwise appear twice, and a second integrator that nothing can steer makes a plant
impossible to stabilise.
"""

import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy

from dosc_env.errors import InputError, InputWarning
from dosc_env.model import budgets, checks, zero_pole_gain
from dosc_env.model.arrays import Array, reciprocal

Fraction = tuple[Array, Array]  # numerator and denominator, highest power first
Matrices = tuple[Array, Array, Array]

_ROUNDING = 1e-10  # what converting a model leaves of a zero coefficient or pole, as a share
_NEAREST_TO_ONE = 1e-3  # nearer to z = 1, a double integrator's response is lost in rounding
_NEW_DIRECTION = (1e-5, 1e-7, 1e-9, 1e-11)  # tried in turn, as shared roots are blurred by rounding
_SAME_RESPONSE = 1e-8  # the relative error that dropping states may cause
_INDEPENDENT = 1e-6  # an output that is nearer to the span of the earlier ones is not made a state
_MARGIN = 1e-4  # how far outside the stable region a response is taken, to keep off integrators
_TRUSTED = 1e-3  # the relative error that rounding the coefficients may cause in the response


def _depth(value: Any) -> int:
    is_list = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    return (
        1 + _depth(value[0]) if is_list and getattr(value, "ndim", None) != 0 and len(value) else 0
    )


def _polynomial(name: str, value: object) -> Array:
    coefficients = np.atleast_1d(checks.real_array(name, value))
    if coefficients.ndim != 1 or not coefficients.size:
        raise InputError(f"{name} must list a polynomial's coefficients, highest power first.")
    checks.integer(f"{name}'s degree", len(coefficients) - 1, 0, budgets.MAX_DIMENSION)
    return np.trim_zeros(coefficients, "f")


def _polynomials(name: str, value: Any) -> list[list[Array]]:
    """One polynomial, one for each output, or one for each output and input, as the last."""
    depth = _depth(value)
    rows = [[value]] if depth <= 1 else [[p] for p in value] if depth == 2 else value
    if any(not _depth(row) or len(row) != len(rows[0]) for row in rows):
        raise InputError(f"{name} is ragged: give each output a polynomial for each input.")
    return [[_polynomial(name, entry) for entry in row] for row in rows]


def _fractions(numerator: object, denominator: object) -> list[list[Fraction]]:
    tops, bottoms = _polynomials("numerator", numerator), _polynomials("denominator", denominator)
    p, k = shape = len(tops), len(tops[0])
    given = len(bottoms), len(bottoms[0])
    if given not in (shape, (1, 1)):
        raise InputError(
            f"denominator has {given[0]} by {given[1]} polynomials, but numerator has {p} by {k}: "
            "give as many, or one for all."
        )
    if not all(len(bottom) for row in bottoms for bottom in row):
        raise InputError("denominator is zero: give it a coefficient that is not.")
    bottoms = bottoms if given == shape else [bottoms[0] * k] * p
    return [
        [(top / bottom[0], bottom / bottom[0]) for top, bottom in zip(*rows, strict=True)]
        for rows in zip(tops, bottoms, strict=True)
    ]


def _rate(denominator: Array) -> float:
    """The geometric mean of the sizes of the roots that are not zero."""
    rest = np.trim_zeros(denominator, "b")
    return float(abs(rest[-1]) ** (1 / (len(rest) - 1))) if len(rest) > 1 else 1.0


def _rounding_error(numerators: Array, denominator: Array, continuous: bool) -> float:
    """The share by which the last digits of the coefficients can move the response.

    Rounding moves a polynomial's value by up to ε Σ |a_j| |z|ʲ. That is compared with the value
    itself at the frequency of each pole, where it is least. `numerators` has one in each column.
    """
    poles = np.roots(denominator)
    if continuous:
        poles = poles[np.abs(poles) > _ROUNDING]
        points = 1j * poles.imag + _MARGIN * np.abs(poles)
    else:
        points = (1 + _MARGIN) * np.exp(1j * np.angle(poles))
    if not points.size or not (denominator % 1).any():  # whole numbers are held exactly
        return 0.0
    with np.errstate(all="ignore"):
        powers = np.vander(points, len(denominator))
        bottom = np.abs(powers @ denominator)[:, None]
        peaks = (np.abs(powers[:, 1:] @ numerators) / bottom).max(axis=0)
        of_poles = np.abs(powers) @ np.abs(denominator)[:, None]
        of_zeros = np.abs(powers[:, 1:]) @ np.abs(numerators) * reciprocal(peaks)
        return float(np.finfo(float).eps * (np.fmax(of_poles, of_zeros) / bottom).max())


def _one_output(row: list[Fraction], continuous: bool) -> tuple[Array, Array, float]:
    """A and B in observer canonical form, output first and state j over rateʲ; and the rate."""
    distinct = sorted({tuple(bottom) for top, bottom in row if top.size})
    common = reduce(np.convolve, distinct, np.ones(1))
    order = checks.integer("denominator's degree", len(common) - 1, 0, budgets.MAX_DIMENSION)
    # With s in units of the poles' size, all states have a like size.
    rate = _rate(common) if continuous else 1.0
    powers = rate ** np.arange(order + 1.0)
    B = np.zeros((order, len(row)))
    for j, (top, bottom) in enumerate(row):
        if not top.size:
            continue
        whole = reduce(np.convolve, (other for other in distinct if other != tuple(bottom)), top)
        scaled = np.pad(whole, (max(order + 1 - len(whole), 0), 0))[-order - 1 :] / powers
        if len(top) > len(bottom) or abs(scaled[0]) > _ROUNDING * np.abs(scaled).max():
            raise InputError(
                "numerator must have a lower degree than denominator, as y = Cx cannot follow u "
                "at once: add the lag of the actuator or the sensor."
            )
        B[:, j] = scaled[1:]
    if not _rounding_error(B, common / powers, continuous) <= _TRUSTED:
        warnings.warn(
            "The transfer function's polynomials are ill-conditioned: rounding their coefficients "
            f"can move the response by over {_TRUSTED:.1%}, and can make a stable plant unstable. "
            "Give the zeros, poles and gain themselves (control.zpk keeps only polynomials), a "
            "state-space model, or a sampled plant's continuous model with step.",
            InputWarning,
            stacklevel=2,
        )
    A = np.eye(order, k=1)
    A[:, :1] -= (common / powers)[1:, None]
    return rate * A, rate * B, rate


def _reachable(A: Array, B: Array, tolerance: float) -> Array:
    """An orthonormal basis for the span of B, AB, A²B, …"""
    shifted = A - np.trace(A) / len(A) * np.eye(len(A))  # the same span, with poles near 1 apart
    shifted = shifted * reciprocal(np.asarray(np.linalg.norm(shifted, 2)))
    basis, new = np.zeros((len(A), 0)), B * reciprocal(np.linalg.norm(B, axis=0))
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):  # once leaves rounding errors that pass for new directions
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, sizes > tolerance]
        basis, new = np.hstack((basis, found)), shifted @ found
    return basis


def _same_response(whole: Matrices, part: Matrices, continuous: bool) -> bool:
    """Whether each entry agrees at the frequency of each pole."""
    rest = 0.0 if continuous else 1.0
    distances = np.abs(np.linalg.eigvals(whole[0]) - rest)
    if continuous:
        distances = distances[distances > _ROUNDING * distances.max()]
    else:
        distances = np.maximum(distances, _NEAREST_TO_ONE)
    points = rest + np.exp(1j) * (distances if distances.size else np.ones(1))  # off both axes
    wanted, found = (
        np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for point in points])
        for A, B, C in (whole, part)
    )
    sizes = np.abs(wanted).max(axis=0)
    return bool((np.abs(found - wanted) <= _SAME_RESPONSE * np.abs(wanted))[:, sizes > 0].all())


def _coordinates(basis: Array, outputs: list[int]) -> list[int]:
    """States that tell all the others within the span of `basis`, with the outputs first."""
    chosen, rest = [], basis
    for state in outputs:
        if (size := np.linalg.norm(rest[state])) > _INDEPENDENT:
            chosen.append(state)
            rest = rest - np.outer(rest @ rest[state], rest[state]) / size**2
    pivots = scipy.linalg.qr(rest.T, pivoting=True)[2]
    return [*chosen, *sorted(pivots[: basis.shape[1] - len(chosen)])]


def _minimal(
    whole: Matrices, units: Array, outputs: list[int], continuous: bool
) -> tuple[Matrices, list[int]] | None:
    """The part that the inputs reach and the states that it keeps, unless rounding hides it."""
    A, B, C = whole
    for tolerance in _NEW_DIRECTION:
        basis = _reachable(A, B / units[:, None], tolerance)
        kept = _coordinates(basis, outputs)
        spread = units[:, None] * np.linalg.solve(basis[kept].T, basis.T).T / units[kept]
        spread[kept] = np.eye(len(kept))
        part = A[kept] @ spread, B[kept], C @ spread
        if _same_response(whole, part, continuous):
            return part, kept
    return None


def _joined(rows: list[tuple[Array, Array, float]], step: float | None) -> Matrices:
    """One model from each output's A, B and rate, with the outputs as its first states."""
    continuous, round_time = step is not None, step or 1.0
    blocks, drives, rates = zip(*rows, strict=True)
    orders = [len(block) for block in blocks]
    if not checks.integer("The number of states", sum(orders), 0, budgets.MAX_DIMENSION):
        raise InputError("numerator is zero, so no input acts: give it a coefficient that is not.")
    A, B = scipy.linalg.block_diag(*(block for block in blocks if block.size)), np.vstack(drives)
    levels = np.concatenate([np.arange(order) for order in orders])
    outputs = np.flatnonzero(levels == 0).tolist()
    C = np.zeros((len(rows), len(A)))
    C[np.flatnonzero(orders), outputs] = 1
    # The rank is judged with each output and input in a unit of its own, which leaves A as it is.
    inputs = reciprocal(np.abs(B).max(axis=0))
    units = np.repeat([np.abs(drive * inputs).max(initial=0.0) for drive in drives], orders)
    if len(C) * B.shape[1] > 1 and (found := _minimal((A, B, C), units, outputs, continuous)):
        (A, B, C), kept = found
    else:
        kept = [*outputs, *np.flatnonzero(levels)]
        A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
    scales = ((np.repeat(rates, orders) * round_time) ** levels)[kept]
    return scales[:, None] * A / scales, scales[:, None] * B, C / scales


def realisation(numerator: object, denominator: object, step: float | None) -> Matrices:
    """A, B and C with C (sI − A)⁻¹ B = numerator / denominator. The first states are the outputs.

    With a `step` they are in continuous time, and an output's state j is the canonical one times
    stepʲ. So all have the output's unit, and a model and a true plant have the same scales.
    With one input and one output nothing is cancelled, so an unstable pole cannot hide.
    """
    step = None if step is None else checks.positive("step", step)
    rows = [_one_output(row, step is not None) for row in _fractions(numerator, denominator)]
    return _joined(rows, step)


def realisation_of_roots(
    zeros: object, poles: object, gain: object, step: float | None
) -> Matrices:
    """`realisation` for gain · Π (s − zero) / Π (s − pole), with the states of a chain."""
    step = None if step is None else checks.positive("step", step)
    rate = 1 / (step or 1.0)  # a chain's states have the output's unit already
    chains = zero_pole_gain.chains(zeros, poles, gain, step)
    return _joined([(A, B, rate) for A, B in chains], step)
