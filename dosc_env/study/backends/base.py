"""What the ways to run jobs have in common."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Protocol

from dosc_env.study.jobs import Job
from dosc_env.study.process_state import set_variables
from dosc_env.study.records import Record

ATTEMPTS = 2
CRASHED = "The worker process died, on each attempt: a crash, or too little memory."


class Backend(Protocol):
    """Runs jobs on workers. With `ships_code`, those lack the user's modules."""

    ships_code: bool

    def finish(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its record, as they end."""

    def close(self) -> None:
        """End the workers."""


@contextlib.contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Set these for the processes started meanwhile. Afterwards every variable is as it was."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        set_variables(before)
