"""Tools for fitting Θ = [A B] in y = Θz + w, where z = (x, u) and y is the next x.

Every coordinate is measured in its own spread, so units do not matter. What no input reaches gets
exact zeros: a gain would pay any price to act through a coupling that is only noise.
"""

from typing import NamedTuple

import numpy as np

from dosc_env.toolkit import Array, reciprocal, spectral_radius

# A Gram matrix with a unit diagonal has four digits left in a direction as weak as this.
WEAKEST = 1e-12
# Differences are measured against at least this share of the values, or rounding would count.
LEAST_DIFFERENCE = 1e-6
# An entry that adds less than this share to its state is rounding, and stands for a zero.
NEGLIGIBLE = 1e-7


class PlantFit(NamedTuple):
    """A model, and how far it can be trusted.

    Attributes:
        model: Θ, shape (d, m) with m = d + k.
        clarity: The clearest effect of an input, in standard errors; 0 if data are lacking.
        visible: Which inputs may have had an effect, shape (k,).
        moments: Those of (z, y) that the fit rests on, shape (sets, m + d, m + d).
    """

    model: Array
    clarity: float
    visible: Array
    moments: Array

    def distance(self, other: Array) -> float:
        """How far another Θ's predictions are, as a share of a round's change in some state."""
        d, m = self.model.shape
        error = self.model - other
        step = np.hstack((-np.eye(d, m), np.eye(d)))  # from (z, y) to y − x
        missed = np.vecdot(error @ self.moments[:, :m, :m], error)
        moved = np.vecdot(step @ self.moments, step)
        floor = WEAKEST * self.moments.diagonal(0, 1, 2)[:, m:]
        return float(np.sqrt((np.abs(missed) * reciprocal(np.abs(moved) + floor)).max()))


def pseudo_inverse(gram: Array) -> Array:
    """Of a matrix with a diagonal of about 1, leaving out directions that are only rounding."""
    values, axes = np.linalg.eigh(gram)
    kept = np.where(values > WEAKEST, values, 0)
    return np.asarray((axes * reciprocal(kept)[..., None, :]) @ axes.mT)


def residuals(model: Array, moments: Array) -> Array:
    """The mean of (y − Θz)² for each state, from the moments of (z, y)."""
    ones = np.broadcast_to(np.eye(model.shape[-2]), (*model.shape[:-1], model.shape[-2]))
    error = np.concatenate((-model, ones), axis=-1)
    return np.asarray(np.maximum(np.vecdot(error @ moments, error), WEAKEST**1.25))


def damping(loop: Array, count: float) -> float:
    """The factor that makes `loop` stable. What no input reaches cannot be unstable."""
    return (1 - 1 / (count + 1)) / max(spectral_radius(loop), 1 - 1 / (count + 1))


def model_in_own_units(model: Array, sizes: Array) -> Array:
    """Θ in the user's units, from Θ in units of `sizes`. Entries that are rounding become 0."""
    model = np.where(np.abs(model) > NEGLIGIBLE, model, 0)
    return np.asarray(model * sizes[: len(model), None] * reciprocal(sizes[: model.shape[1]]))


def unit_sizes(variances: Array, d: int) -> Array:
    """A unit for each of (x, u, y), in which a state and its successor are alike."""
    states = np.maximum(variances[:d], variances[-d:])
    return np.asarray(np.sqrt(np.concatenate((states, variances[d:-d], states))))


def in_units(moments: Array, sizes: Array) -> Array:
    """The moments of coordinates that are measured in `sizes`."""
    return np.asarray(moments * reciprocal(sizes) * reciprocal(sizes)[:, None])
