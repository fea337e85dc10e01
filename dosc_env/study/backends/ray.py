"""Runs jobs on a Ray cluster. Jobs carry all that they need, and records come back as values."""

import os
import site
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from dosc_env.errors import InputError
from dosc_env.extras import require_extra
from dosc_env.study.backends.base import ATTEMPTS, CRASHED, environment
from dosc_env.study.backends.local import LocalBackend
from dosc_env.study.jobs import Job, failure, perform
from dosc_env.study.records import Record

_IN_FLIGHT = 1000


@cache
def _private_home() -> tempfile.TemporaryDirectory[str]:
    """A home folder for Ray's own processes.

    Even with usage statistics off, Ray's head asks cloud metadata addresses where it is, unless
    its home has a cluster configuration. There is one for the whole process, because Ray keeps
    its access token there and makes that only once.
    """
    home = tempfile.TemporaryDirectory()
    Path(home.name, "ray_bootstrap_config.yaml").write_text("{}")
    return home


def start_private_cluster(cpus: int) -> None:
    """Start Ray on loopback alone.

    Args:
        cpus: How many tasks it runs at a time.
    """
    home = _private_home()
    private = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    moved = {"HOME": home.name, "PYTHONUSERBASE": site.getuserbase()}
    # Workers get the real home back, so they must be told where Ray keeps this cluster's token.
    token = os.environ.get("RAY_AUTH_TOKEN_PATH", str(Path(home.name, ".ray", "auth_token")))
    workers = {"env_vars": {"HOME": str(Path.home()), "RAY_AUTH_TOKEN_PATH": token}}
    if constants := sys.modules.get("ray._private.ray_constants"):
        # Ray reads its switch for loopback only when it is imported, and that has happened. It
        # has no public one for later: ray.init alone swaps 127.0.0.1 for the machine's address.
        vars(constants)["ENABLE_RAY_CLUSTER"] = False
    with environment(**private, **moved):
        import ray

        ray.init(
            address="local",
            num_cpus=cpus,
            include_dashboard=False,
            runtime_env=workers,
            logging_level="error",
            _node_ip_address="127.0.0.1",
        )


@cache
def _supervised(timeout: float | None) -> LocalBackend:
    """A child of this Ray worker.

    Ray itself can neither time a task nor say why it was killed, and it gives a worker that has
    run one entrant's code to the next.
    """
    return LocalBackend(1, timeout)


def _perform(job: Job, timeout: float | None) -> Record:
    if timeout is None and job.owner is None:
        return perform(job)
    ((_, record),) = _supervised(timeout).finish([job])
    return record


class RayBackend:
    """Uses the Ray that is running, else the one at `address` or RAY_ADDRESS, else its own."""

    ships_code = True

    def __init__(self, workers: int | None, address: str | None, timeout: float | None) -> None:
        require_extra("ray", "ray", "The Ray backend")
        self._workers, self._address = workers, address or os.environ.get("RAY_ADDRESS")
        self._timeout = timeout
        self._connected = self._ours = False

    def _connect(self) -> None:
        running = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        if not running and not self._address:
            start_private_cluster(self._workers or os.cpu_count() or 1)
        import ray

        if not running and self._address:
            try:
                ray.init(address=self._address, logging_level="error")
            except (ConnectionError, ValueError) as error:
                raise InputError(f"Cannot reach Ray at {self._address}: {error}") from error
        self._connected, self._ours = True, not running

    def finish(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its record, as they end. Ray itself retries a job whose worker died."""
        if not jobs:
            return
        if not self._connected:
            self._connect()
        import ray  # not before, as it reads its switches on import

        waiting, running = deque(jobs), dict[object, Job]()
        remote = ray.remote(num_cpus=1, max_retries=ATTEMPTS)(_perform)
        while waiting or running:
            while waiting and len(running) < (self._workers or _IN_FLIGHT):
                running[remote.remote(waiting[0], self._timeout)] = waiting[0]
                waiting.popleft()
            (done,), _ = ray.wait(list(running))
            try:
                record = ray.get(done)
            except ray.exceptions.WorkerCrashedError:
                record = failure(CRASHED)
            except ray.exceptions.RayError as error:
                record = failure(f"Ray could not run the job: {error}")
            yield running.pop(done), record

    def close(self) -> None:
        if self._ours:
            sys.modules["ray"].shutdown()
