"""Stability and Riccati gains, decided in the same way whatever the units of states and inputs."""

import contextlib
import warnings

import numpy as np
import scipy

from dosc_env.model.arrays import Array
from dosc_env.model.riccati import PolicyStep, policy_iteration

# Rounding moves a pole on the unit circle by about this much, so nearer ones are not stable.
STABLE_BELOW = 1 - 1e-9

_SCHUR_UP_TO = 24  # states; beyond that, doubling is ten times faster
_PATH_ROUNDS = 100.0  # for which paths through the plant count, unless told otherwise
_PATH_DOUBLINGS = 10
_BALANCING_SWEEPS = 200
_VALUE_DOUBLINGS = 40  # 2⁴⁰ rounds outlast any pole under STABLE_BELOW
_SETTLED, _ROUGHLY_SETTLED = 1e-14, 1e-8  # the share of the cost that another step would save


def spectral_radius(matrix: Array) -> float:
    """The largest modulus among the eigenvalues.

    Args:
        matrix: A square matrix, such as A + BK.
    """
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def is_stable(matrix: Array) -> bool:
    """Whether every eigenvalue lies inside the unit circle by more than rounding.

    Args:
        matrix: A square matrix, such as A + BK.
    """
    return bool(np.isfinite(matrix).all()) and spectral_radius(matrix) < STABLE_BELOW


def natural_units(A: Array, B: Array, rounds: float = _PATH_ROUNDS) -> tuple[Array, Array]:
    """Sizes of the states (d,) and the inputs (k,) at which each input has a like share in them.

    A state's size is the sum over all paths from the inputs, in absolute values, so nothing
    cancels. It is 0 for a state that no input reaches, and for an input that reaches none.
    Posing the plant in other units changes the sizes accordingly, up to one factor for each
    separate part of the plant.

    Args:
        A: Shape (d, d).
        B: Shape (d, k).
        rounds: Paths much longer than this count for little.
    """
    paths = np.abs(A) / ((1 + 1 / rounds) * max(spectral_radius(np.abs(A)), 1.0))
    reach = np.abs(B)
    for _ in range(_PATH_DOUBLINGS):
        reach, paths = reach + paths @ reach, paths @ paths
    acting, inputs = reach.any(axis=0), np.zeros(B.shape[1])
    links = reach[reach.any(axis=1)][:, acting]
    # Each state is split evenly among the inputs that reach it. Equal totals for all inputs may
    # not exist, as in a plant of separate parts, and Sinkhorn's iteration would then diverge.
    wanted = ((links > 0) / (links > 0).sum(axis=1, keepdims=True)).sum(axis=0)
    sizes = np.ones(len(wanted))
    for _ in range(_BALANCING_SWEEPS):
        sizes = wanted / (links / (links @ sizes)[:, None]).sum(axis=0)
    inputs[acting] = sizes
    return reach @ inputs, inputs


def natural_gain(A: Array, B: Array, rounds: float = _PATH_ROUNDS) -> Array | None:
    """A stabilising gain that follows the units of states and inputs; None if there is none.

    It is LQR's for unit weights, where a state's unit is how far the inputs can move it.

    Args:
        A: The plant's matrix, shape (d, d).
        B: Its input matrix, shape (d, k).
        rounds: In about how many rounds. The more, the gentler is the gain.
    """
    states, inputs = natural_units(A, B, rounds)
    gain, reached = np.zeros(B.shape[::-1]), states > 0
    if reached.any():
        sizes = states[reached]
        inner = A[np.ix_(reached, reached)] * sizes / sizes[:, None]
        drive = B[reached] * inputs / sizes[:, None]
        found = _solved(inner, drive, np.eye(len(sizes)), np.eye(len(inputs)))
        if found is not None:
            gain[:, reached] = found * inputs[:, None] / sizes
    return gain if _stabilises(A, B, gain) else None


def riccati_gain(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """The stabilising LQR gain, or None. `toolkit.riccati_gain` also checks the arguments."""
    gain, optimal = nearest_riccati_gain(A, B, Q, R)
    return gain if optimal else None


def nearest_riccati_gain(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array | None, bool]:
    """The best stabilising gain found, and whether it is the optimal one.

    Direct methods fail or lose their digits when sizes are far apart. Policy iteration (Hewer,
    1971) needs only products, which units do not affect, so it checks that answer and mends it.
    """
    gain = _solved(A, B, Q, R)
    if gain is None and (gain := natural_gain(A, B)) is None:
        return None, False
    shares = [np.inf]  # of the cost to go, that each step would save

    def is_optimal() -> bool:
        return shares[-1] <= _SETTLED or shares[-2] <= shares[-1] <= _ROUGHLY_SETTLED

    def ends(step: PolicyStep) -> Array:
        values = np.maximum(step.value[0].diagonal(), np.finfo(float).tiny)
        shares.append(float((step.saving[0] / values).max()))
        return np.array([is_optimal() or not _stabilises(A, B, step.improved[0])])

    weights = np.block([[Q, np.zeros(B.shape)], [np.zeros(B.T.shape), R]])[None]
    last = policy_iteration(np.hstack((A, B)), weights, gain[None], ends)
    return last.gains[0], is_optimal()


def _stabilises(A: Array, B: Array, gain: Array) -> bool:
    return bool(np.isfinite(gain).all()) and is_stable(A + B @ gain)


def _solved(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """A stabilising gain from the Riccati equation, if either method gives one."""
    methods = [scipy.linalg.solve_discrete_are, _by_doubling]
    for method in methods if len(A) <= _SCHUR_UP_TO else reversed(methods):
        with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(ValueError):
            warnings.simplefilter("ignore")
            value = method(A, B, Q, R)  # LinAlgError is a ValueError
            gain: Array = -np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A)
            if _stabilises(A, B, gain):
                return gain
    return None


def _by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The Riccati equation's solution, as the cost to go of 1, 2, 4, … rounds."""
    value, authority = Q, B @ np.linalg.solve(R, B.T)
    for _ in range(_VALUE_DOUBLINGS):
        both = np.linalg.solve(np.eye(len(A)) + authority @ value, np.hstack((A, authority)))
        loop, spent = np.hsplit(both, 2)
        more = A.T @ value @ loop
        value, authority, A = value + more, authority + A @ spent @ A.T, A @ loop
        if (np.abs(more.diagonal()) <= np.finfo(float).eps * value.diagonal()).all():
            break
    return value
