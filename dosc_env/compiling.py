"""Compiles loops over arrays with Numba."""

import time
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])
Item = TypeVar("Item")


def compiled(function: Function) -> Function:
    """`function` as machine code, which releases the GIL and divides by zero as NumPy does.

    It is compiled at its first call in each process, and the globals that it reads keep the values
    that they have then: pass what changes as an argument. Indices are not checked.

    Only the functions of `dosc_env` and `agents` are kept on disk. Yours may take their constants
    from anywhere, such as a data file, so no cache could tell when they are stale.

    Args:
        function: Anything that Numba's `njit` takes.
    """
    from numba import njit

    from dosc_env.code_cache import keep_if_ours

    assert isinstance(function, FunctionType)
    dispatcher: Function = njit(function, nogil=True, error_model="numpy", fastmath={"contract"})
    keep_if_ours(dispatcher)
    return dispatcher


class Stopwatch:
    """Counts `seconds`, but not those spent on compiling or on loading what was compiled."""

    seconds = 0.0

    def over(self, items: Iterable[Item]) -> Iterator[Item]:
        """Time a loop over `items`, to its end."""
        from numba.core.event import install_timer

        started = time.perf_counter()
        with install_timer("numba:compiler_lock", self._take_off):
            yield from items
        self.seconds += time.perf_counter() - started

    def _take_off(self, seconds: float) -> None:
        self.seconds -= seconds
