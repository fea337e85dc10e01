"""Whether the outputs show enough of a plant to control it."""

import numpy as np

from dosc_env import LinearSystem
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, natural_gain, riccati_gain, spectral_radius

# The observer's error fades within about this many rounds wherever the outputs allow. What it
# leaves unexplained is then nearly stationary, even over a short record.
_FADING_ROUNDS = 3.0


def observer_gain(system: LinearSystem) -> Array:
    """L, shape (d, p), that makes A − LC stable. It follows the units if any such gain does.

    Raises:
        InputError: If there is none, as (A, C) is not detectable.
    """
    A, C = system.A, system.output_matrix
    gain = natural_gain(A.T, C.T, _FADING_ROUNDS)
    if gain is None:
        gain = riccati_gain(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
    if gain is None:
        raise InputError(
            "The 'output' track needs a detectable (A, C), but A has a mode on or outside the unit "
            f"circle (spectral radius {spectral_radius(A):.6g}) that no output shows. Add a row to "
            "C that measures it."
        )
    return -gain.T
