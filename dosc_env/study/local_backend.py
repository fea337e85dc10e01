"""Runs jobs in local processes, from joblib's loky."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from dosc_env.study.jobs import Job, Record, failure, perform

ATTEMPTS = 2
CRASHED = "The worker process died, on each attempt: a crash, or too little memory."


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalBackend:
    """Each worker is a pool of its own, so a crash takes one job with it and names that job."""

    ships_code = False

    def __init__(self, workers: int) -> None:
        self._pools: list[Any] = [None] * workers

    def _submit(self, slot: int, job: Job) -> Future[Record]:
        self._pools[slot] = self._pools[slot] or ProcessPoolExecutor(
            1,
            initializer=_serve,
            initargs=(os.getpid(),),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        )
        try:
            return self._pools[slot].submit(perform, job)
        except BrokenExecutor:  # it was killed while it had nothing to do
            self._pools[slot] = None
            return self._submit(slot, job)

    def finish(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its record, as they end."""
        waiting, idle = deque((job, 1) for job in jobs), list(range(len(self._pools)))
        running: dict[Future[Record], tuple[int, Job, int]] = {}
        while waiting or running:
            while waiting and idle:
                slot, (job, attempt) = idle.pop(), waiting.popleft()
                running[self._submit(slot, job)] = slot, job, attempt
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, job, attempt = running.pop(future)
                idle.append(slot)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield job, future.result()
                elif attempt < ATTEMPTS:
                    waiting.append((job, attempt + 1))
                else:
                    yield job, failure(CRASHED)

    def close(self) -> None:
        for pool in filter(None, self._pools):
            pool.shutdown(kill_workers=True)
