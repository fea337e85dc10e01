"""The settings of a process that a controller may change in passing, and how to put them back."""

import contextlib
import os
import random
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dosc_env.study.provenance.fingerprint import is_users


class ProcessState(NamedTuple):
    """A snapshot. Patched modules and running threads cannot be undone, and are not in it."""

    folder: str
    variables: dict[str, str]
    path: list[str]
    python_random: Any
    numpy_generator: Any
    numpy_random: Any
    numpy_errors: Any

    @classmethod
    def now(cls) -> "ProcessState":
        return cls(
            folder=os.getcwd(),
            variables=dict(os.environ),
            path=list(sys.path),
            python_random=random.getstate(),
            numpy_generator=np.random.get_bit_generator(),  # type: ignore[attr-defined]
            numpy_random=np.random.get_state(legacy=False),
            numpy_errors=np.geterr(),
        )

    def apply(self) -> None:
        os.chdir(self.folder)
        set_variables(self.variables)
        # A library that was imported meanwhile stays so, and still needs the folders that it added.
        libraries = [e for e in sys.path if e not in self.path and not is_users(str(e))]
        sys.path[:] = [*self.path, *libraries]
        random.setstate(self.python_random)
        np.random.set_bit_generator(self.numpy_generator)  # type: ignore[attr-defined]
        np.random.set_state(self.numpy_random)
        np.seterr(**self.numpy_errors)


def set_variables(variables: dict[str, str]) -> None:
    """Make these the only environment variables."""
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables.items() - os.environ.items())


@contextlib.contextmanager
def restored() -> Iterator[None]:
    """Afterwards the `ProcessState` and the filters of warnings are as they were."""
    before = ProcessState.now()
    try:
        with warnings.catch_warnings():
            yield
    finally:
        before.apply()
