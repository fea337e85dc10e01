"""Symmetric matrices as their upper triangles, which is how they are sent."""

import numpy as np

from dosc_env.toolkit import Array


class Triangle:
    """Between symmetric matrices of shape (..., width, width) and vectors of shape (..., size)."""

    def __init__(self, width: int) -> None:
        self.rows, self.columns = np.triu_indices(width)
        self.size = len(self.rows)
        self._flat = self.rows * width + self.columns
        self._places = np.zeros((width, width), np.intp)
        self._places[self.rows, self.columns] = np.arange(self.size)
        self._places[self.columns, self.rows] = np.arange(self.size)

    def pack(self, matrices: Array) -> Array:
        return matrices.reshape(*matrices.shape[:-2], -1).take(self._flat, axis=-1)

    def unpack(self, triangles: Array) -> Array:
        return triangles.take(self._places, axis=-1)
