"""The simulator's compiled loops. Each works on the copies from `first` up to `last`.

Importing Numba takes as long as the rest of the package, so it waits for the first use.
"""

import importlib
from typing import TYPE_CHECKING

import numpy as np

from dosc_env import our_code  # noqa: F401  # not left till then, as it notes the time of import
from dosc_env.model.arrays import Array

if TYPE_CHECKING:
    from dosc_env.envs.kernels import costs, motion, observations

__all__ = ["Width", "costs", "motion", "observations", "width"]

Width = Array | tuple[int, ...]
_WORTH_COMPILING = 2048  # agents in all; for fewer, a few seconds of compiling never pay
_WORTH_UNROLLING = 24


def width(size: int, agents: int) -> Width:
    """Something of length `size`, which tells a kernel how long a short loop is.

    A tuple's length is part of its type, so the kernel is compiled for that length and unrolled.
    An array's is not, so one kernel serves every size.
    """
    unrolled = agents >= _WORTH_COMPILING and 0 < size <= _WORTH_UNROLLING
    return (0,) * size if unrolled else np.empty(size)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(name)
        return importlib.import_module(f"{__name__}.{name}")
