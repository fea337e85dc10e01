"""The kinds of work in a study. Each runs in a worker that shares no disk with the caller."""

import math
import pickle
import sys
import time
import traceback
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from dosc_env.contract.probes import CostPerturbations, words
from dosc_env.contract.trial import ShortEpisode, WrappedError
from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.envs.simulator import load_kernels
from dosc_env.errors import NoAnswerError
from dosc_env.model.compressors import Exact
from dosc_env.model.recordings import for_training
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import Streams, seed_globals
from dosc_env.scoring.batched import Batchable, rollout_batch
from dosc_env.scoring.controller import Controller, Trainable
from dosc_env.scoring.episode import Summary
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.response import response_of
from dosc_env.scoring.rollout import rollout_summary
from dosc_env.study import learning, references, tuning
from dosc_env.study.deadline import NO_DEADLINE, Deadline
from dosc_env.study.entrants import Source, made, modules_of
from dosc_env.study.inspection import inspect_controller, stated
from dosc_env.study.process_state import restored
from dosc_env.study.provenance import fingerprint
from dosc_env.study.provenance.user_code import UserCode
from dosc_env.study.records import Record
from dosc_env.study.settings import Values, with_values
from dosc_env.study.store import library_versions
from dosc_env.study.tracks import FULL, options_on

_OTHER_CODE = (
    "This worker has another version of {}: install the same one on it. If that was edited or "
    "upgraded while Python ran, start Python again."
)


@dataclass(frozen=True)
class Parcel:
    """A controller, or the function of a "call", on its way to a worker.

    Attributes:
        pickled: Its source. Classes from `user_code` are only named, and loaded from there.
        user_code: The files that it was loaded from, if it was given by name.
        whole: Its source with all of the user's classes and their data inside, for a worker on
            which those files cannot be run, as they read others that it lacks.
        settings: What tuning tries or has chosen, over its own options.
    """

    pickled: bytes = b""
    user_code: UserCode | None = None
    whole: bytes | None = None
    settings: Values = field(default_factory=dict)

    @property
    def identity(self) -> tuple[bytes, str]:
        """Equal for parcels that give the same controller."""
        return self.pickled, repr(self.settings)

    def opened(self) -> Source:
        """A fresh copy of the source. Call it within `modules_of(user_code)`."""
        try:
            source: Source = pickle.loads(self.pickled)
        except Exception:
            if self.whole is None:
                raise
            source = pickle.loads(self.whole)
        return with_values(source, self.settings)


@dataclass(frozen=True)
class Job:
    """`scenario` and `parcel` are pickles, so that every job starts from fresh copies.

    Attributes:
        code: The caller's `code_digest`.
        agents: The digest of the `agents` that the caller has imported, if the job may use it.
        owner: Names the entrant, if the job runs code that is not ours. Such code may do anything
            to its process, which therefore serves nobody else afterwards.
        budget: What an "inspection" is to find trials for.
        batch_key: Equal for runs, or trials, that can be played as one array.
        members: The jobs that a "batch" stands for.
        drawn: Whether the record of a run or a comparator is to bring its trajectory along.
        transfer: Whether the `policy` is from another scenario.
    """

    kind: str
    key: str
    code: str
    scenario: bytes
    seed: int = 0
    parcel: Parcel = field(default_factory=Parcel)
    policy: bytes | None = None
    information: str = FULL
    agents: str | None = None
    owner: str | None = None
    budget: tuning.Budget = field(default_factory=tuning.Budget)
    batch_key: str | None = None
    members: tuple["Job", ...] = ()
    drawn: bool = False
    transfer: bool = False


def failure(message: str, details: str = "") -> Record:
    return {"status": "failed", "note": message, "traceback": details}


def failure_from(error: BaseException) -> Record:
    return failure(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def _compare(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    streams = Streams.of(job.seed)
    w, costs = scenario.draw_disturbances(streams.disturbance), scenario.draw_costs(streams.cost)
    problem = Problem.of(scenario, w, costs)
    return references.comparators(problem, scenario.state_limit, job.drawn)


def _refer(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    return references.reference(scenario, job.seed)


def _source(job: Job) -> Source:
    source = job.parcel.opened()
    load_kernels()
    seed_globals(job.seed)  # after unpickling, which may be what imports torch
    return source


def _ready(source: Source, job: Job) -> Controller:
    controller = made(source, "The factory")
    if job.policy is not None:
        learning.restore(_trainable(controller), job.policy, job.transfer)
    return controller


def _trainable(controller: Controller) -> Trainable:
    if not isinstance(controller, Trainable):
        raise TypeError("The factory gave a trainable controller at first, but not this time.")
    return controller


def _call(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    return {"value": pickle.loads(job.parcel.pickled)(scenario, job.seed)}


def _inspect(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    source = job.parcel.opened()
    found = inspect_controller(source, scenario, job.information, deadline, job.budget)
    return {"inspection": found}


def _trial_record(cost: float) -> Record:
    return {"training_cost": cost} if math.isfinite(cost) else {"status": "diverged"}


def _held_out(scenario: Scenario) -> Scenario:
    return replace(for_training(scenario), metrics=None)  # a trial has no use for them


def _try(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    source = _source(job)
    with deadline.running():
        controller = made(source, "The factory")
        return _trial_record(tuning.mean_cost(_held_out(scenario), controller, job.information))


def _train(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    source, held_out = _source(job), for_training(scenario)
    with deadline.running():
        controller = _trainable(_ready(source, job))
        started = time.perf_counter()
        learning.train(controller, held_out, job.information, job.seed)
        policy: object = controller.dump()
    if not isinstance(policy, bytes | bytearray | str):
        raise TypeError(f"dump() must return bytes, not a {type(policy).__name__}.")
    stored = policy.encode() if isinstance(policy, str) else bytes(policy)
    return {"policy": stored, "seconds": time.perf_counter() - started} | learning.history(
        controller
    )


def _run(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    source = _source(job)
    with deadline.running():
        controller = _ready(source, job)
        env = DoscParallelEnv(scenario, **options_on(controller, job.information))
        summary = rollout_summary(env, controller, job.seed)
    steps = getattr(controller, "training_steps", None)
    record = _run_record(summary, scenario, controller.numbers_sent, stated(controller), job.drawn)
    record["training_steps"] = None if steps is None else int(steps)
    if failures := getattr(controller, "solver_failures", 0):
        record["note"] = f"{record['note']} The solver failed on {failures} plans.".lstrip()
    if job.policy is not None:  # what it uses may have been settled by its training
        record["knows"] = stated(controller)
    return record


def _bits(summary: Summary, scenario: Scenario, declared: int | None, knows: str) -> int | None:
    """Those that were counted, and those of any numbers that are declared beyond the counted.

    Such numbers reach neighbours over the channel, in observations, but a centre exactly.
    """
    if declared is None and not summary.numbers_mixed:
        return None
    beyond = max((declared or 0) - math.ceil(summary.numbers_mixed), 0)
    wire = scenario.channel.facts.compressor() if "neighbours" in words(knows) else Exact()
    return math.ceil(summary.bits_sent) + wire.bits_for(beyond)


def _run_record(
    summary: Summary, scenario: Scenario, sent: float | None, knows: str, drawn: bool
) -> Record:
    if not np.isfinite([*summary.totals, *summary.metrics.values()]).all():
        raise NoAnswerError(
            "The total cost or a metric overflowed: pose the scenario in smaller units."
        )
    declared, counted = None if sent is None else math.ceil(sent), math.ceil(summary.numbers_mixed)
    record: Record = {
        "status": summary.status,
        "note": f"Diverged in round {summary.rounds - 1}." if summary.diverged else "",
        "cost": None if math.isinf(summary.cost) else summary.cost,
        "best_agent_cost": None if summary.diverged else float(summary.totals.min()),
        "agent_costs": None if summary.diverged else summary.totals.tolist(),
        "rounds": summary.rounds,
        "checkpoints": summary.checkpoints.tolist(),
        "cost_curve": summary.cost_curve.tolist(),
        "disagreement_curve": summary.disagreement_curve.tolist(),
        "clipped": summary.clipped,
        "metrics": summary.metrics,
        "seconds_per_round": summary.seconds_per_round,
        "numbers_sent": max(declared or 0, counted) if counted else declared,
        "numbers_declared": declared,
        "bits_sent": _bits(summary, scenario, declared, knows),
        "liars": list(summary.problem.liars),
        "training_steps": None,
    }
    if scenario.apart:
        record["agent_curves"] = np.asarray(summary.agent_curves).T.tolist()
    if scenario.state_limits is not None and not summary.diverged:
        record |= {"violation": summary.violation, "peak_violation": summary.peak_violation}
    if drawn and summary.trace is not None:
        record["responses"] = {"played": response_of(summary.problem, summary.trace).packed()}
    if scenario.disturbance.adaptive and not summary.diverged:
        best = references.comparators(summary.problem, scenario.state_limit, drawn)
        if "responses" in best:
            record["responses"] |= best.pop("responses")
        record["comparators"] = best
    return record


def _batch(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    """The `records` of the members that finished, by key. The others are to be played alone."""
    parcels = {member.parcel.identity: member.parcel for member in job.members}
    controllers = [cast(Batchable, made(parcel.opened(), "It")) for parcel in parcels.values()]
    places = {identity: place for place, identity in enumerate(parcels)}
    are_trials = job.members[0].kind == "trial"
    seeds = tuning.SEEDS if are_trials else sorted({member.seed for member in job.members})
    played, sent = rollout_batch(
        _held_out(scenario) if are_trials else scenario, controllers, seeds
    )
    records = {}
    for member in job.members:
        place = places[member.parcel.identity]
        if are_trials:
            costs = [played[place, s].cost if (place, s) in played else math.inf for s in seeds]
            records[member.key] = _trial_record(fmean(costs))
        elif (summary := played.get((place, member.seed))) is not None:
            knows = stated(cast(Controller, controllers[place]))
            record = _run_record(summary, scenario, sent, knows, member.drawn)
            records[member.key] = record | {"batch": len(played)}
    return {"records": records}


def _check(job: Job, scenario: Scenario, deadline: Deadline) -> Record:
    def make() -> Controller:
        return _ready(job.parcel.opened(), job)

    _source(job)  # its imports are not timed
    with deadline.running():
        try:
            probe = CostPerturbations(
                ShortEpisode(make, scenario, job.seed, information=job.information)
            )
        except WrappedError as error:
            return {"steady": True, "failed_claims": {}, "untested": str(error)}
        broken = probe.broken_claims() if (steady := probe.is_steady()) else []
    return {
        "steady": steady,
        "failed_claims": dict(line.split(": ", 1) for line in broken),
        "untested": "" if broken else probe.blind_spot(),
    }


_WORK = {
    "batch": _batch,
    "call": _call,
    "check": _check,
    "comparator": _compare,
    "inspection": _inspect,
    "reference": _refer,
    "run": _run,
    "training": _train,
    "trial": _try,
}


def perform(job: Job, deadline: Deadline = NO_DEADLINE) -> Record:
    """The job's record. Whatever goes wrong inside is a record too, so the other jobs go on."""
    if job.code != fingerprint.code_digest():
        return failure(_OTHER_CODE.format("dosc-env or of its package `agents`"))
    code = job.parcel.user_code
    try:
        scenario = pickle.loads(job.scenario)  # first: its modules are not the controller's
        if job.owner and not (code and code.digests):
            # Its modules are imported once for all of its jobs, so what they set up must last.
            with modules_of(code):
                job.parcel.opened()
        # How a sum is split between threads changes its last digits.
        with restored(), threadpool_limits(1), modules_of(code):
            record = {"status": "ok"} | _WORK[job.kind](job, scenario, deadline)
    except (Exception, SystemExit) as error:
        record = failure_from(error)
    # Only now is it known which `agents` the job imports: another may come first on the path.
    if "agents" in sys.modules and job.agents not in (None, fingerprint.package_digest("agents")):
        return failure(_OTHER_CODE.format("the package `agents`"))
    return record | {"versions": library_versions()}
