"""The memoryless surrogate: where a fixed M would have led, as an affine map of M."""

from typing import Self

import numpy as np

from dosc_env import LinearSystem
from dosc_env.toolkit import Array, Costs, checks, compiled


@compiled
def _add_direct_effect(jacobian: Array, features: Array, k: int) -> None:
    """∂u/∂M = I ⊗ zᵀ: the diagonal blocks of the Jacobian's last k rows."""
    for action in range(k):
        for i in range(len(features)):
            jacobian[action - k, action * len(features) + i] += features[i]


class Surrogate:
    """(x_t(M), u_t(M)) = base + jacobian @ θ under u = K₀x + M z_t, with θ = M.ravel().

    The features z_t are the past disturbances through each filter, then a 1 if there is a bias.
    The recursion J ← (A + BK₀) J + B ∂u/∂M is exact, costs the same each round, and is the same
    for every agent that meets the same w.

    Args:
        system: The plant.
        gain: K₀, shape (k, d).
        bank: The filters, shape (memory, count).
        bias: Whether z ends with a 1.
        view: A matrix (r, d) that w passes through before the filters, to keep M small.

    Attributes:
        d: The state's size.
        k: The action's size.
        size: p.
        features: z_t, shape (F,).
        base: The base gain's own point (x, u), shape (m,) with m = d + k.
        jacobian: Shape (m, p) with p = k·F.
        transition: (m, m); takes one round's point to the next under K₀ with no input.
    """

    _matrix: Array | None = None  # the last that `jacobian_times` was given
    _product: Array

    def __init__(
        self, system: LinearSystem, gain: Array, bank: Array, bias: bool, view: Array | None = None
    ) -> None:
        self.d, self.k = d, k = system.B.shape
        self.gain = gain
        self._memory, count = bank.shape
        self._view = view
        width = d if view is None else len(view)
        checks.within_budget("The surrogate's Jacobian", d + k, k, count * width + 1)
        # Plain lags need no product, which would make DFC quadratic in its memory.
        unfiltered = count == self._memory and np.array_equal(bank, np.eye(count))
        self._filters = None if unfiltered else np.ascontiguousarray(bank.T)
        self._lift = np.vstack((np.eye(d), gain))
        self.transition = self._lift @ np.hstack((system.A, system.B))
        # Each w is written twice, so the window is always one slice and nothing is shifted.
        self._past = np.zeros((2 * self._memory, width))
        self._newest = 0
        self.filtered_size = count * width
        self.features = np.append(np.zeros(self.filtered_size), np.ones(int(bias)))
        self.size = k * len(self.features)
        self.base = np.zeros(d + k)
        self.jacobian = np.zeros((d + k, self.size))
        _add_direct_effect(self.jacobian, self.features, self.k)

    def remodel(self, fresh: Self) -> None:
        """Go on with another plant and K₀. The filters and the past stay.

        Args:
            fresh: An unused surrogate for them.
        """
        self.gain, self._lift, self.transition = fresh.gain, fresh._lift, fresh.transition

    def advance(self, disturbance: Array) -> None:
        """Move from round t to t + 1.

        Args:
            disturbance: w[t], shape (d,).
        """
        self._newest = at = (self._newest - 1) % self._memory
        self._past[at :: self._memory] = (
            disturbance if self._view is None else self._view.dot(disturbance)
        )
        window = self._past[at : at + self._memory]
        filtered = window if self._filters is None else self._filters.dot(window)
        self.features[: self.filtered_size] = filtered.ravel()
        self.base = self.transition.dot(self.base) + self._lift.dot(disturbance)
        self.jacobian = self.transition.dot(self.jacobian)
        _add_direct_effect(self.jacobian, self.features, self.k)
        if self._matrix is not None:
            self._product = self.transition.dot(self._product)
            self._product[self.d :] += self.features @ self._matrix.reshape(self.k, -1, self.size)

    def jacobian_times(self, matrix: Array) -> Array:
        """`jacobian @ matrix`, shape (m, p).

        The product obeys the Jacobian's recursion. So while the same array is passed, a round
        costs about p² in place of mp². A subclass may have another recursion, and pays in full.

        Args:
            matrix: Shape (p, p). It must not be changed afterwards.
        """
        if matrix is not self._matrix:
            self._product = self.jacobian.dot(matrix)
            self._matrix = matrix if type(self) is Surrogate else None
        return self._product

    def points(self, parameters: Array) -> Array:
        """(x_t(M), u_t(M)), shape (rows, m).

        Args:
            parameters: θ, shape (rows, p).
        """
        return np.asarray(parameters.dot(self.jacobian.T) + self.base)

    def gradients(self, costs: Costs, parameters: Array) -> Array:
        """The gradient in θ of each row's cost at its own point, shape (rows, p).

        Args:
            costs: Each row's revealed function.
            parameters: θ, shape (rows, p).
        """
        return np.asarray(costs.evaluate(self.points(parameters))[1].dot(self.jacobian))

    def offsets(self, parameters: Array) -> Array:
        """M z_t, shape (rows, k).

        Args:
            parameters: θ, shape (rows, p).
        """
        flat: Array = parameters.reshape(-1, len(self.features)).dot(self.features)
        return flat.reshape(-1, self.k)


class RowSurrogate(Surrogate):
    """A surrogate for each of several w: `features`, `base` and `jacobian` lead with `lead`.

    Args:
        lead: (rows,) where each row meets its own w. A batch has more axes before that one, and
            an axis of length 1 stands for rows that all meet the same w.
        system: As for `Surrogate`, and so are the rest.
    """

    def __init__(
        self,
        lead: tuple[int, ...],
        system: LinearSystem,
        gain: Array,
        bank: Array,
        bias: bool,
        view: Array | None = None,
    ) -> None:
        super().__init__(system, gain, bank, bias, view)
        checks.within_budget("The agents' surrogates", *lead, self.d + self.k, self.size)
        checks.within_budget("The agents' past disturbances", *lead, *self._past.shape)
        self._lead = lead
        self.features, self.base, self.jacobian, self._past = (
            np.broadcast_to(one, lead + one.shape).copy()
            for one in (self.features, self.base, self.jacobian, self._past)
        )

    def advance(self, disturbance: Array) -> None:
        self._newest = at = (self._newest - 1) % self._memory
        seen = disturbance if self._view is None else disturbance @ self._view.T
        self._past[..., at :: self._memory, :] = seen[..., None, :]
        window = self._past[..., at : at + self._memory, :]
        filtered = window if self._filters is None else self._filters @ window
        self.features[..., : self.filtered_size] = filtered.reshape(*self._lead, -1)
        self.base = self.base @ self.transition.T + disturbance @ self._lift.T
        self.jacobian = self.transition @ self.jacobian
        inputs = np.arange(self.k)
        blocks = self.jacobian.reshape(*self._lead, self.d + self.k, self.k, -1)
        blocks[..., self.d + inputs, inputs, :] += self.features[..., None, :]

    def points(self, parameters: Array) -> Array:
        return np.asarray(np.matvec(self.jacobian, parameters) + self.base)

    def gradients(self, costs: Costs, parameters: Array) -> Array:
        return np.asarray(np.vecmat(costs.evaluate(self.points(parameters))[1], self.jacobian))

    def offsets(self, parameters: Array) -> Array:
        matrices = parameters.reshape(*parameters.shape[:-1], self.k, -1)
        return np.asarray(np.matvec(matrices, self.features))


class SharedRowSurrogate(RowSurrogate):
    """For a `lead` that ends in 1: each Jacobian serves all its rows in one matrix product."""

    def points(self, parameters: Array) -> Array:
        return np.asarray(parameters @ self.jacobian[..., 0, :, :].mT + self.base)

    def gradients(self, costs: Costs, parameters: Array) -> Array:
        return np.asarray(costs.evaluate(self.points(parameters))[1] @ self.jacobian[..., 0, :, :])

    def offsets(self, parameters: Array) -> Array:
        stacked = parameters.reshape(*parameters.shape[:-2], -1, self.features.shape[-1])
        return np.asarray(stacked @ self.features.mT).reshape(*parameters.shape[:-1], self.k)
