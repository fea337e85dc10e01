"""Runs jobs in local processes, from joblib's loky."""

import os
import re
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from operator import methodcaller
from pathlib import Path

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from dosc_env.study.backends.base import ATTEMPTS, CRASHED, environment
from dosc_env.study.deadline import NO_DEADLINE, Deadline
from dosc_env.study.jobs import Job, failure, perform
from dosc_env.study.records import Record

_WATCH_EVERY = 0.1  # seconds
_IN_COMPILER = re.compile(r'File ".*[/\\](numba|llvmlite)[/\\]')
_COMPILING = (
    "It was still compiling its code with Numba, which counts towards the limit: allow more time. "
    "The shipped controllers compile only on their first use."
)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.pop("PYTHONSAFEPATH", None)  # scripts that a controller starts expect the usual path

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Worker:
    """A pool of one process, so a crash or a hang takes one job with it and names that job.

    Once it has run an entrant's code, the process is that entrant's, and any other job gets a new
    one. No patch, thread or setting that the entrant left behind can then reach another's score.
    """

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self._pool: ProcessPoolExecutor | None = None
        self._owner: str | None = None

    def fit_for(self, job: Job) -> tuple[bool, bool]:
        """Sorts last for the worker that suits the job best: its owner's, else an unowned one."""
        return self._owner == job.owner, self._owner is None

    def submit(self, job: Job) -> Future[Record]:
        if self._owner not in (None, job.owner):
            self.kill()
        self._owner = job.owner
        if self.deadline.alarm is not None:
            self.deadline.alarm.write_text("")
        try:
            # Python must start without the working folder on its path: it may hold a random.py.
            with environment(PYTHONSAFEPATH="1"):
                self._pool = self._pool or ProcessPoolExecutor(
                    1,
                    initializer=_serve,
                    initargs=(os.getpid(),),
                    env={f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")},
                )
                future: Future[Record] = self._pool.submit(perform, job, self.deadline)
                return future
        except BrokenExecutor:  # it has died since its last job began
            self._pool = None
            return self.submit(job)

    def kill(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = self._owner = None


class LocalBackend:
    """Runs jobs in `workers`, or one for each core, and fails those that pass `timeout`."""

    ships_code = False

    def __init__(self, workers: int | None, timeout: float | None = None) -> None:
        self._timeout, self._count = timeout, workers or cpu_count()
        self._workers: list[_Worker] = []
        self._alarms = tempfile.TemporaryDirectory() if timeout else None

    def _new_worker(self) -> _Worker:
        deadline = NO_DEADLINE
        if self._alarms is not None:
            deadline = Deadline(self._timeout, Path(self._alarms.name, str(len(self._workers))))
        self._workers.append(_Worker(deadline))
        return self._workers[-1]

    def _timed_out(self, worker: _Worker) -> Record:
        worker.kill()
        stack = worker.deadline.stack()
        note = f"Timed out: the controller was stopped after {self._timeout:g} s."
        return failure(f"{note} {_COMPILING}" if _IN_COMPILER.search(stack) else note, stack)

    def finish(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its record, as they end."""
        waiting, idle = deque((job, 1) for job in jobs), list(self._workers)
        running: dict[Future[Record], tuple[_Worker, Job, int]] = {}
        while waiting or running:
            while waiting and len(running) < self._count:
                job, attempt = waiting.popleft()
                idle.sort(key=methodcaller("fit_for", job))
                worker = idle.pop() if idle else self._new_worker()
                running[worker.submit(job)] = worker, job, attempt
            done = wait(running, self._timeout and _WATCH_EVERY, FIRST_COMPLETED).done
            late = {future for future, (worker, *_) in running.items() if worker.deadline.stack()}
            for future in done | late:
                worker, job, attempt = running.pop(future)
                idle.append(worker)
                if future in late:
                    yield job, self._timed_out(worker)
                elif not isinstance(future.exception(), BrokenExecutor):
                    yield job, future.result()
                elif attempt < ATTEMPTS:
                    waiting.append((job, attempt + 1))
                else:
                    yield job, failure(CRASHED)

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        if self._alarms is not None:
            self._alarms.cleanup()
