"""Turns a study into jobs with keys, and checks the user's input before anything runs."""

import dataclasses
import inspect
import os
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dosc_env.errors import InputError
from dosc_env.model import recordings
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.controller import Controller
from dosc_env.study import tracks
from dosc_env.study.backends.base import Backend
from dosc_env.study.deadline import NO_DEADLINE
from dosc_env.study.entrants import Entrant, Loaded, Source, modules_of
from dosc_env.study.inspection import Inspection, inspect_controller
from dosc_env.study.jobs import Job, Parcel, failure_from
from dosc_env.study.process_state import ProcessState, restored
from dosc_env.study.provenance.fingerprint import Reach, code_digest, describe, package_digest
from dosc_env.study.provenance.named_paths import NamedPaths, Watch
from dosc_env.study.provenance.pickling import pickled, pickled_as_it_is
from dosc_env.study.provenance.user_code import UserCode
from dosc_env.study.records import Record, key_of
from dosc_env.study.spec import Study

_Changed = Callable[[], set[str]]  # names the paths that have changed since they were hashed


class _Case(NamedTuple):
    scenario: Scenario
    outline: Record
    description: Record
    pickled: bytes
    changed: _Changed
    information: str = tracks.FULL


class _Contender(NamedTuple):
    loaded: Loaded
    description: Record
    parcel: Parcel
    reach: Reach
    training_seeds: int
    owner: str | None
    process: ProcessState  # as the import of its files left it
    changed: _Changed = set


def _require_callable(source: Source, name: str) -> None:
    if not isinstance(source, Controller):
        try:
            inspect.signature(source).bind()
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} cannot be made from its options: {error}.") from None


class Plan:
    """The jobs of a study.

    Args:
        study: What to run.
        ships_code: Whether the workers lack the user's modules.
        inspector: Runs jobs under a time limit. Without it, controllers are inspected here.
        outputs: The files and folders that the study will write.

    Attributes:
        jobs: By key. A run that needs a policy has none yet.
        settings: What each key is the hash of.
        outlines: Each key's scenario, as the manifest has it.
        trainings: The key of the training that a run or a check waits for.
        failures: The records of runs whose controller failed its inspection.
        finished: The keys of the jobs that this very study has done.
        manifest: What `study.json` holds.
    """

    def __init__(
        self,
        study: Study,
        ships_code: bool,
        inspector: Backend | None = None,
        outputs: Iterable[Path] = (),
    ) -> None:
        outputs = list(outputs)
        self._paths, self._watch = NamedPaths(outputs), Watch(outputs)
        self._watched: dict[str, tuple[_Changed, ...]] = {}
        self._ships_code, self._code = ships_code, code_digest()
        self._seeds, self._inspector = study.seeds, inspector
        self._tracks = study.information
        self.jobs: dict[str, Job] = {}
        self.settings: dict[str, Record] = {}
        self.outlines: dict[str, Record] = {}
        self.trainings: dict[str, str] = {}
        self.failures: dict[str, Record] = {}
        self.finished: set[str] = set()
        self.manifest: Record = {
            "name": study.name,
            "scenarios": {name: _outline(s, study.seeds) for name, s in study.scenarios.items()},
            "controllers": {e.name: {"knows": Inspection().knows} for e in study.controllers},
            "tracks": list(study.information),
            "runs": [],
            "declined": [],
        }
        cases = {name: self._case(scenario, name) for name, scenario in study.scenarios.items()}
        contenders = {}
        for entrant in study.controllers:
            with restored():
                contenders[entrant.name] = self._contender(entrant)
        for name, contender in contenders.items():
            for scenario, case in cases.items():
                self._add_tracks(name, contender, scenario, case)

    def changed_paths(self, key: str) -> list[str]:
        """The paths behind a job that are no longer what its key stands for."""
        return sorted({text for changed in self._watched[key] for text in changed()})

    def _begin_watch(self, reach: Reach, code: UserCode | None = None) -> _Changed:
        """Watch the paths that are named, and the modules that workers import from the disk."""
        travel = reach.modules if self._ships_code else code.digests if code else ()
        files = {str(m.__file__) for name, m in reach.modules.items() if name not in travel}
        return self._watch.begin(dataclasses.replace(reach, texts=reach.texts | files))

    def _case(self, scenario: Scenario, name: str) -> _Case:
        described, reach = describe(scenario)
        changed = self._begin_watch(reach)
        description = {"scenario": described, "scenario's paths": self._paths.contents(reach)}
        sent = (pickled if self._ships_code else pickled_as_it_is)(scenario, name, reach.modules)
        return _Case(scenario, self.manifest["scenarios"][name], description, sent, changed)

    def _contender(self, entrant: Entrant) -> _Contender:
        folder, first_folder = str(entrant.folder.absolute()), os.getcwd()
        source, code = loaded = entrant.load()
        _require_callable(source, entrant.name)
        with modules_of(code):
            described, reach = describe(source)
            description = {"source": described}
            reach.homes |= {folder, *(code.homes if code else ())}
            reach.homes |= {os.getcwd()} - {first_folder}  # its import may have moved there
            whole = pickled(source, entrant.name, reach.modules) if self._ships_code else None
            if code is not None and code.digests:
                description |= {"given as": str(entrant.controller), "files": code.digests}
                parcel = Parcel(pickled(source, entrant.name, {}), code, whole)
            else:
                parcel = Parcel(
                    whole or pickled_as_it_is(source, entrant.name, reach.modules), code
                )
        owner = uuid.uuid4().hex if reach.foreign or (code and code.digests) else None
        trainings = entrant.training_seeds or 1
        return _Contender(loaded, description, parcel, reach, trainings, owner, ProcessState.now())

    def _inspect(self, contender: _Contender, case: _Case) -> Record:
        """A record with the "inspection", or that of a failure."""
        if self._inspector is not None:
            job = self._job("inspection", "", case, 0, contender)
            ((_, record),) = self._inspector.finish([job])
            return record
        source, code = contender.loaded
        try:
            with restored():
                contender.process.apply()
                with modules_of(code):
                    found = inspect_controller(source, case.scenario, case.information, NO_DEADLINE)
            return {"inspection": found}
        except (Exception, SystemExit) as error:
            return failure_from(error)

    def _job(self, kind: str, key: str, case: _Case, seed: int, whose: _Contender | None) -> Job:
        job = Job(kind, key, self._code, case.pickled, seed, information=case.information)
        if whose is None:
            return job
        agents = package_digest("agents")
        return dataclasses.replace(job, parcel=whose.parcel, agents=agents, owner=whose.owner)

    def _add(self, kind: str, case: _Case, seed: int, contender: _Contender | None = None) -> str:
        settings = case.description | {"seed": seed, "code": self._code}
        if contender is not None:  # a comparator is the same on every track
            settings |= {"controller": contender.description, "information": case.information}
        key = key_of(kind, settings)
        self.jobs[key] = self._job(kind, key, case, seed, contender)
        self._watched[key] = (case.changed, contender.changed) if contender else (case.changed,)
        self.settings[key], self.outlines[key] = settings, case.outline
        return key

    def _add_tracks(self, name: str, contender: _Contender, scenario: str, case: _Case) -> None:
        """To decline every track of the study is bad input, and to decline some is a result."""
        refusals = []
        for track in self._tracks:
            tracked = case._replace(information=track)
            place = {"scenario": scenario, "information": track, "controller": name}
            answer = self._inspect(contender, tracked)
            if (refusal := answer.get("inspection", Inspection()).refusal) is None:
                self._add_runs(place, contender, tracked, answer)
            else:
                refusals.append(refusal)
                self.manifest["declined"].append(place | {"note": str(refusal)})
        if len(refusals) == len(self._tracks):
            refusals[0].args = (f"{name} on {scenario}: {refusals[0]}",)
            raise refusals[0]

    def _add_runs(self, place: Record, contender: _Contender, case: _Case, answer: Record) -> None:
        found: Inspection = answer.get("inspection", Inspection())
        if "inspection" in answer:
            self.manifest["controllers"][place["controller"]]["knows"] = found.knows
        given = contender.reach
        texts, options = given.texts | found.reach.texts, given.options | found.reach.options
        reach = Reach(given.modules, given.homes, texts, options)
        changed = self._begin_watch(reach, contender.loaded.code)
        whole = contender.description | {"made": found.state, "paths": self._paths.contents(reach)}
        contender = contender._replace(description=whole, changed=changed)
        # One that failed its inspection keeps its number of runs, so that the table stays whole.
        trains = found.trains or ("inspection" not in answer and contender.training_seeds > 1)
        for count in range(contender.training_seeds if trains else 1):
            training = self._add("training", case, count, contender) if found.trains else None
            note = _training_note(case, found.takes_track) if training else ""
            trained = (
                contender._replace(description=whole | {"training": count}) if count else contender
            )
            check = self._add("check", case, 0, trained)
            shared = {"note": note, "check": check, "training": training}
            shared_seed = {"training_seed": count if trains else None}
            for seed in self._seeds:
                key = self._add("run", case, seed, trained)
                if training:
                    self.trainings[key] = self.trainings[check] = training
                if "inspection" not in answer:
                    self.failures[key] = answer
                adaptive = case.scenario.disturbance.adaptive
                comparator = None if adaptive else self._add("comparator", case, seed)
                keys = {"seed": seed, "run": key, "comparator": comparator}
                self.manifest["runs"].append(place | shared | shared_seed | keys)


def _training_note(case: _Case, told: bool) -> str:
    rows = recordings.training_caveat(case.scenario)
    return f"{rows} {tracks.training_caveat(case.scenario, case.information, told)}".strip()


def _outline(scenario: Scenario, seeds: Sequence[int]) -> Record:
    return {
        "n_agents": scenario.n_agents,
        "topology": scenario.network.topology,
        "horizon": scenario.horizon,
        "link_failure": scenario.link_failure,
        "adaptive": scenario.disturbance.adaptive,
        "private": scenario.private,
        "overlap": recordings.overlap_caveat(scenario, seeds),
    }
