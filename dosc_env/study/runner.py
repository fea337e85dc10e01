"""Runs what a study's folder still lacks."""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from dosc_env import storage
from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.scenarios import ScenarioLike, load_scenario
from dosc_env.study import entrants
from dosc_env.study.fingerprint import digest
from dosc_env.study.jobs import Job, Record, failure
from dosc_env.study.plan import Plan
from dosc_env.study.results import Results, load_results
from dosc_env.study.spec import Study
from dosc_env.study.store import Store

BACKENDS = ("joblib", "ray")
_EFFORT = {"training": 40, "comparator": 2, "run": 1}  # roughly, for the time left


def _backend(name: str, jobs: int | None, address: str | None) -> Any:
    workers = None if jobs is None else checks.integer("jobs", jobs, high=100_000)
    if checks.one_of("backend", name, BACKENDS) == "ray":
        from dosc_env.study.ray_backend import RayBackend

        return RayBackend(workers, address)
    if address is not None:
        raise InputError("An address is for Ray: choose that backend too.")
    from joblib import cpu_count

    from dosc_env.study.local_backend import LocalBackend

    return LocalBackend(workers or cpu_count())


@contextlib.contextmanager
def _progress(jobs: list[Job], stored: int, shown: bool) -> Iterator[Callable[[Job], None]]:
    from dosc_env.terminal import progress_bar

    with progress_bar(shown and bool(jobs)) as bar:
        task = bar.add_task(
            f"{len(jobs)} jobs, {stored} stored", total=sum(_EFFORT[j.kind] for j in jobs)
        )
        yield lambda job: bar.advance(task, _EFFORT[job.kind])


def _policy(store: Store, key: str) -> bytes | None:
    """The stored policy, if it is there and whole."""
    record, path = store.get("training", key), store.policy_path(key)
    if record is None or record["status"] == "failed" or not path.is_file():
        return None
    content = path.read_bytes()
    return content if digest(content) == record["sha256"] else None


def _is_done(store: Store, job: Job) -> bool:
    if job.kind == "training":
        return _policy(store, job.key) is not None
    record = store.get(job.kind, job.key)
    return record is not None and record["status"] != "failed"


def _complete(plan: Plan, store: Store, backend: Any, shown: bool) -> None:
    missing = [job for job in plan.jobs.values() if not _is_done(store, job)]
    awaited = {plan.trainings.get(job.key) for job in missing}
    missing = [job for job in missing if job.kind != "training" or job.key in awaited]
    missing.sort(key=lambda job: -_EFFORT[job.kind])

    with _progress(missing, len(plan.jobs) - len(missing), shown) as advance:

        def keep(job: Job, record: Record) -> None:
            if (policy := record.pop("policy", None)) is not None:
                storage.write_atomically(store.policy_path(job.key), policy)
                record["sha256"] = digest(policy)
            store.put(job.kind, job.key, record | {"settings": plan.settings[job.key]})
            advance(job)

        for job, record in backend.finish([j for j in missing if j.key not in plan.trainings]):
            keep(job, record)
        policies = {key: _policy(store, key) for key in awaited if key}
        ready = []
        for job in (job for job in missing if job.key in plan.trainings):
            if (policy := policies[plan.trainings[job.key]]) is None:
                cause = store.get("training", plan.trainings[job.key])
                keep(job, failure(f"Training failed. {cause['note']}", cause["traceback"]))
            else:
                ready.append(dataclasses.replace(job, policy=policy))
        for job, record in backend.finish(ready):
            keep(job, record)


def benchmark(
    study: Study | str | os.PathLike[str],
    out: storage.PathLike | None = None,
    *,
    jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a `Study`, a study file, or "standard".

    With `out`, each finished run is stored there at once and the report is written at the end;
    the same call then does only what is missing or failed. `jobs` is how many run at a time, by
    default one for each core. A controller that raises or diverges marks its own runs alone.
    """
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(contextlib.closing(_backend(backend, jobs, address)))
        plan = Plan(study if isinstance(study, Study) else Study.load(study), workers.ships_code)
        store = Store(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        storage.require_writable(store.folder)
        store.get("study")  # refuses to write over a later release's study, or a stranger's file
        _complete(plan, store, workers, progress)
        store.put("study", "", plan.manifest)
        results = load_results(store.folder)
    if out is not None:
        results.write_report(out)
    return results


def compare(
    scenario: ScenarioLike,
    controllers: Any = entrants.DEFAULT,
    seeds: Any = 5,
    out: storage.PathLike | None = None,
    *,
    jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Results:
    """`benchmark` for one scenario, with the overrides of `Scenario.replace`."""
    case = load_scenario(scenario, **overrides)
    study = Study([case], controllers, seeds, case.name)
    return benchmark(study, out, jobs=jobs, backend=backend, address=address, progress=progress)
