"""Two ways to spare a kernel's inner loop needless loads and tests."""

from typing import Any

import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from dosc_env.envs.kernels import Width
from dosc_env.model.arrays import Array

unsigned = np.uintp  # an index of this type is not tested for counting from the end


@intrinsic
def _on_stack(context: object, width: types.UniTuple) -> object:
    def allocate(context: Any, builder: Any, *_: object) -> object:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), width.count)

    return types.CPointer(types.float64)(width), allocate


def scratch(width: Width) -> Array:
    """Room for a short vector. Where its length is compiled in, it can live in registers."""
    return np.empty(len(width))


@overload(scratch, inline="always")
def _scratch_for(width):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # Numba wants the signature that the functions below have, so this one has no annotations.
    if isinstance(width, types.UniTuple):
        return lambda width: carray(_on_stack(width), len(width))
    return lambda width: np.empty(len(width))
