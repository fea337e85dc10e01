"""The affine spaces of trajectories that a comparator may choose from, and Newton steps in them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dgeqrf

from dosc_env.model.arrays import Array
from dosc_env.scoring.recursion import Recursion, applied

# A pivot this far under its column is rounding: the cost is flat in that direction.
_FLAT = 1e-9
_NO_CURVATURE = 1e-100
_NUMBERS_AT_ONCE = 100_000


class Factor(ABC):
    """A Hessian H, factorised within a space."""

    @abstractmethod
    def reduced(self, gradient: Array) -> Array:
        """The gradient g, shape (T, m), in a basis of the space's directions in which H is I.

        Its length is the largest that g·Δ gets over the directions Δ with ΔᵀHΔ = 1.
        """

    @abstractmethod
    def direction(self, reduced: Array) -> Array:
        """The direction (T, m) with these coordinates. Newton's step is that of −reduced(g)."""

    def settled(self, points: Array) -> Array:
        """`points`, put back into the space from where rounding has moved them."""
        return points


class Space(ABC):
    """An affine set of points (T, m)."""

    @abstractmethod
    def factor(self, root: Array, diagonal: Array) -> Factor:
        """For the Hessian root[t]ᵀroot[t] + diag(diagonal[t]) in each round t."""


@dataclass(frozen=True, eq=False)
class Sequences(Space):
    """Every trajectory of x[t+1] = A[t] x[t] + B[t] u[t] + w[t] from x[0] = `start`.

    A and B are one matrix each, or stacks of T.
    """

    A: Array
    B: Array
    w: Array
    start: Array | float = 0.0

    def factor(self, root: Array, diagonal: Array) -> Factor:
        k = self.B.shape[-1]
        diagonal = np.sqrt(np.roll(diagonal, k, axis=1))
        diagonal[:, :k] += _NO_CURVATURE
        root = np.roll(root, k, axis=2)
        top = self._backward(root, diagonal)
        floor = _FLAT * np.linalg.norm(top[..., :k], axis=1)
        if (np.abs(top.diagonal(axis1=1, axis2=2)) < floor).any():
            diagonal[:, :k] += floor
            top = self._backward(root, diagonal)
        return _Riccati(self, top)

    def _backward(self, root: Array, diagonal: Array) -> Array:
        """The Riccati recursion on square roots, over (u, x): the first k rows of each round's R.

        With the cost to go as ‖Sx‖², a QR factorisation of [stage; S [B A]] gives the next S.
        No large numbers are subtracted, as they would be in the recursion on SᵀS.
        """
        (d, k), (horizon, m) = self.B.shape[-2:], diagonal.shape
        used, rows = np.flatnonzero(diagonal.any(axis=0)), root.shape[1]
        height, workspace = d + rows + len(used), 3 * m
        roots = np.broadcast_to(root, (horizon, rows, m))
        # Each matrix is stored by columns, so that LAPACK need not copy it.
        transitions = np.concatenate((self.B.mT, self.A.mT), axis=-2).copy().mT
        transitions = np.broadcast_to(transitions, (horizon, d, m))
        top, to_go = np.empty((horizon, k, m)), np.zeros((d, d))
        step = max(1, _NUMBERS_AT_ONCE // (height * m))
        for first in reversed(range(0, horizon, step)):
            span = slice(first, first + step)  # filled at once, to keep the loop below short
            stacks = np.zeros((len(top[span]), m, height)).mT
            stacks[:, d : d + rows] = roots[span]
            stacks[:, d + rows + np.arange(len(used)), used] = diagonal[span, used]
            parts = stacks, stacks[:, :d], stacks[:, k:m, k:], transitions[span]
            for stack, ahead, corner, transition in zip(*(p[::-1] for p in parts), strict=True):
                ahead[...] = dtrmm(1.0, to_go, transition)  # which reads the upper triangle only
                dgeqrf(stack, workspace, True)  # in place
                to_go = corner
            top[span] = stacks[:, :k]
        return np.triu(top)


class _Riccati(Factor):
    """In v = u − K[t]x the Hessian is block diagonal, with the blocks R[t]ᵀR[t]."""

    def __init__(self, space: Sequences, top: Array) -> None:
        k = space.B.shape[-1]
        self._space, self._inverse = space, np.linalg.inv(top[..., :k])
        self._gains = -self._inverse @ top[..., k:]
        self._recursion = Recursion(space.A, space.B, self._gains, len(top))

    def reduced(self, gradient: Array) -> Array:
        of_states, of_actions = np.hsplit(gradient, [self._space.A.shape[-1]])
        adjoint = self._recursion.sensitivity(of_states + np.vecmat(of_actions, self._gains))
        return np.ravel(np.vecmat(of_actions + applied(self._space.B.mT, adjoint), self._inverse))

    def direction(self, reduced: Array) -> Array:
        offsets = np.matvec(self._inverse, reduced.reshape(len(self._gains), -1))
        return self._response(applied(self._space.B, offsets), offsets, 0.0)

    def settled(self, points: Array) -> Array:
        A, B, w = self._space.A, self._space.B, self._space.w
        states, ahead = points[:, : A.shape[-1]], applied(np.concatenate((A, B), axis=-1), points)
        defects = ahead + w - np.roll(states, -1, axis=0)
        return points + self._response(defects, 0.0, self._space.start - states[0])

    def _response(self, drive: Array, offsets: Array | float, start: Array | float) -> Array:
        states = self._recursion.states(drive, start)
        return np.hstack((states, np.matvec(self._gains, states) + offsets))


@dataclass(frozen=True, eq=False)
class Span(Space):
    """A trajectory plus any combination of `basis`, shape (T, m, p)."""

    basis: Array

    def factor(self, root: Array, diagonal: Array) -> Factor:
        p, used = self.basis.shape[2], diagonal.any(axis=0)
        parts = root @ self.basis, np.sqrt(diagonal[:, used, None]) * self.basis[:, used]
        rows = np.vstack([part.reshape(-1, p) for part in parts])
        floor = np.diag(_FLAT * np.linalg.norm(rows, axis=0) + _NO_CURVATURE)
        return _Dense(
            self.basis, scipy.linalg.qr(np.vstack((rows, floor)), mode="raw", check_finite=False)[1]
        )


@dataclass(frozen=True, eq=False)
class _Dense(Factor):
    basis: Array
    triangle: Array

    def reduced(self, gradient: Array) -> Array:
        return self._solved(np.tensordot(gradient, self.basis, 2), "T")

    def direction(self, reduced: Array) -> Array:
        return self.basis @ self._solved(reduced, "N")

    def _solved(self, right: Array, transpose: str) -> Array:
        solved: Array = scipy.linalg.solve_triangular(
            self.triangle, right, transpose, check_finite=False
        )
        return solved


@dataclass(frozen=True, eq=False)
class WithHeights(Space):
    """`inner`, with one more coordinate in each round that is free: the height of an epigraph."""

    inner: Space

    def factor(self, root: Array, diagonal: Array) -> Factor:
        rest, column = root[..., :-1], root[..., -1]
        size = np.linalg.norm(column, axis=1)
        coupling = np.vecmat(column, rest) / size[:, None] ** 2
        inner = self.inner.factor(rest - column[..., None] * coupling[:, None], diagonal[:, :-1])
        return _Eliminated(inner, coupling, size)


@dataclass(frozen=True, eq=False)
class _Eliminated(Factor):
    inner: Factor
    coupling: Array
    size: Array

    def reduced(self, gradient: Array) -> Array:
        rest = self.inner.reduced(gradient[:, :-1] - gradient[:, -1:] * self.coupling)
        return np.append(gradient[:, -1] / self.size, rest)

    def direction(self, reduced: Array) -> Array:
        rest = self.inner.direction(reduced[len(self.size) :])
        heights = reduced[: len(self.size)] / self.size - np.vecdot(self.coupling, rest)
        return np.column_stack((rest, heights))

    def settled(self, points: Array) -> Array:
        return np.column_stack((self.inner.settled(points[:, :-1]), points[:, -1]))
