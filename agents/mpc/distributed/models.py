"""The form in which costs are remembered, gossiped and planned on."""

from typing import NamedTuple

import numpy as np

from dosc_env.toolkit import Array


class CostModel(NamedTuple):
    """f(z) ≈ ½ zᵀ curvature z + slopeᵀz + pricesᵀ|u| + a constant, at z = (x, u).

    It is linear in its coefficients, so the mean of the agents' models is a model of their mean
    cost. The kink at u = 0 is kept exactly, since a plan that pays for fuel rests on it.

    Attributes:
        curvature: Shape (..., m, m), symmetric.
        slope: Shape (..., m).
        prices: Shape (..., k).
    """

    curvature: Array
    slope: Array
    prices: Array


class Packing:
    """Between a `CostModel` and a flat vector of `size` numbers, for d states and k inputs."""

    def __init__(self, d: int, k: int) -> None:
        self._d, m = d, d + k
        self._first, self._second = (np.array(index) for index in np.triu_indices(m))
        self._pairs = len(self._first)
        self._places = np.zeros((m, m), np.intp)
        self._places[self._first, self._second] = np.arange(self._pairs)
        self._places[self._second, self._first] = np.arange(self._pairs)
        self.size = self._pairs + m + k

    def pack(self, model: CostModel) -> Array:
        """Shape (..., size)."""
        upper = model.curvature[..., self._first, self._second]
        return np.concatenate((upper, model.slope, model.prices), axis=-1)

    def unpack(self, numbers: Array) -> CostModel:
        """The inverse of `pack`."""
        slope = numbers[..., self._pairs : self._pairs + len(self._places)]
        return CostModel(numbers.take(self._places, axis=-1), slope, self.prices(numbers))

    def prices(self, numbers: Array) -> Array:
        """The prices alone, shape (..., k)."""
        return numbers[..., self._pairs + len(self._places) :]

    def bends(self, numbers: Array) -> Array:
        """The curvature's diagonal alone, shape (..., m)."""
        return numbers.take(self._places.diagonal(), axis=-1)

    def worth(self, sizes: Array) -> Array:
        """What turns each packed number into money, at points of these `sizes`, shape (..., m)."""
        products = sizes[..., None] * sizes[..., None, :]
        return self.pack(CostModel(products / 2, sizes, sizes[..., self._d :]))
