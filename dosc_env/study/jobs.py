"""The three kinds of work in a study. Each runs in a worker that shares no disk with the caller."""

import math
import pickle
import random
import sys
import time
import traceback
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import DoscError, NoAnswerError
from dosc_env.model.scenario import Scenario, Streams
from dosc_env.scoring import hindsight
from dosc_env.scoring.episode import Problem, checkpoints
from dosc_env.scoring.rollout import rollout_summary
from dosc_env.study import fingerprint
from dosc_env.study.entrants import made
from dosc_env.study.store import library_versions

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """`scenario` and `controller` are pickles, so that every job starts from fresh copies."""

    kind: str
    key: str
    code: str
    scenario: bytes
    seed: int = 0
    controller: bytes = b""
    policy: bytes | None = None


def seed_globals(seed: int) -> None:
    """Fix the process-wide generators, so that a controller that uses them ignores job order."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def failure(message: str, details: str = "") -> Record:
    return {"status": "failed", "note": message, "traceback": details}


def _comparators(problem: Problem) -> Record:
    record: Record = {"best_linear_cost": None, "clairvoyant_cost": None, "notes": []}
    try:
        best = hindsight.best_linear(problem)
        curve = np.cumsum(best.round_costs)[checkpoints(len(best.round_costs)) - 1]
        record |= {"best_linear_cost": best.cost, "gain": np.asarray(best.gain).tolist()}
        record["best_linear_curve"] = curve.tolist()
    except DoscError as error:
        record["notes"].append(f"No best linear gain: {error}")
    try:
        record["clairvoyant_cost"] = hindsight.clairvoyant(problem).cost
    except DoscError as error:
        record["notes"].append(f"No clairvoyant floor: {error}")
    return record


def _compare(job: Job, scenario: Scenario) -> Record:
    streams = Streams.of(job.seed)
    w, costs = scenario.draw_disturbances(streams.disturbance), scenario.draw_costs(streams.cost)
    return _comparators(Problem(scenario.system, w, costs, scenario.max_action))


def _controller(job: Job) -> Any:
    source = pickle.loads(job.controller)
    seed_globals(job.seed)  # after unpickling, which may be what imports torch
    return made(source, "The factory")


def _train(job: Job, scenario: Scenario) -> Record:
    controller, started = _controller(job), time.perf_counter()
    controller.train(scenario)
    return {"policy": controller.dump(), "seconds": time.perf_counter() - started}


def _run(job: Job, scenario: Scenario) -> Record:
    controller = _controller(job)
    if job.policy is not None:
        controller.restore(job.policy)
    summary = rollout_summary(
        DoscParallelEnv(scenario, **controller.env_options), controller, job.seed
    )
    if not np.isfinite([*summary.totals, *summary.metrics.values()]).all():
        raise NoAnswerError(
            "The total cost or a metric overflowed: pose the scenario in smaller units."
        )
    sent, steps = controller.numbers_sent, getattr(controller, "training_steps", None)
    record = {
        "status": summary.status,
        "note": f"Diverged in round {summary.rounds - 1}." if summary.diverged else "",
        "cost": None if math.isinf(summary.cost) else summary.cost,
        "rounds": summary.rounds,
        "checkpoints": summary.checkpoints.tolist(),
        "cost_curve": summary.cost_curve.tolist(),
        "disagreement_curve": summary.disagreement_curve.tolist(),
        "clipped": summary.clipped,
        "metrics": summary.metrics,
        "seconds_per_round": summary.seconds_per_round,
        "numbers_sent": None if sent is None else int(sent),
        "training_steps": None if steps is None else int(steps),
    }
    if scenario.disturbance.adaptive and not summary.diverged:
        record["comparators"] = _comparators(summary.problem)
    return record


def perform(job: Job) -> Record:
    """The job's record. Whatever goes wrong inside is a record too, so the other jobs go on."""
    if job.code != fingerprint.package_digest("dosc_env"):
        return failure("This worker has another version of dosc-env: install the same one on it.")
    work = {"run": _run, "comparator": _compare, "training": _train}[job.kind]
    try:
        # How a sum is split between threads changes its last digits.
        with threadpool_limits(1):
            record = {"status": "ok"} | work(job, pickle.loads(job.scenario))
    except (Exception, SystemExit) as error:
        record = failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    return record | {"versions": library_versions()}
