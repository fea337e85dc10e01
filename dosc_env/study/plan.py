"""Turns a study into jobs with keys, and checks the user's input before anything runs."""

import dataclasses
import inspect
import os
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dosc_env.errors import InputError
from dosc_env.model import recordings
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.controller import Controller
from dosc_env.study import tracks, tuning
from dosc_env.study.backends.base import Backend
from dosc_env.study.deadline import NO_DEADLINE
from dosc_env.study.entrants import SHIPPED, Entrant, Loaded, Source, modules_of
from dosc_env.study.inspection import Inspection, inspect_controller
from dosc_env.study.jobs import Job, Parcel, failure_from
from dosc_env.study.networks import unlinked
from dosc_env.study.process_state import ProcessState, restored
from dosc_env.study.provenance.fingerprint import Reach, code_digest, describe, package_digest
from dosc_env.study.provenance.named_paths import NamedPaths, Watch
from dosc_env.study.provenance.pickling import pickled, pickled_as_it_is
from dosc_env.study.provenance.user_code import UserCode
from dosc_env.study.records import Record, key_of
from dosc_env.study.settings import Values, with_values
from dosc_env.study.spec import Study, remarks_of, sweeps_of

_Changed = Callable[[], set[str]]  # names the paths that have changed since they were hashed


class _Case(NamedTuple):
    scenario: Scenario
    outline: Record
    description: Record
    pickled: bytes
    changed: _Changed
    information: str = tracks.FULL
    ideal: "_Case | None" = None  # the study's case that this is, on a worse network
    source: "_Case | None" = None  # where controllers are tuned and trained for it, if not here
    unlinked: "_Case | None" = None  # all that its comparators depend on

    @property
    def unimpaired(self) -> "_Case":
        """On the ideal network, if the study has that."""
        return self if self.ideal is None else self.ideal._replace(information=self.information)

    @property
    def fitted_on(self) -> "_Case":
        """Where controllers are tuned and trained for it."""
        return self if self.source is None else self.source._replace(information=self.information)


class _Contender(NamedTuple):
    loaded: Loaded
    description: Record
    parcel: Parcel
    reach: Reach
    training_seeds: int
    owner: str | None
    process: ProcessState  # as the import of its files left it
    changed: _Changed = set
    batch_key: str | None = None

    def having(self, settings: Values) -> "_Contender":
        """With these over its own options."""
        if not settings:
            return self
        return self._replace(
            loaded=self.loaded._replace(source=with_values(self.loaded.source, settings)),
            description=self.description | {"settings": settings},
            parcel=dataclasses.replace(self.parcel, settings=settings),
        )


class _Search(NamedTuple):
    """One entrant's tuning on one scenario and track. `trials` has each one's settings, by key."""

    place: Record
    contender: _Contender
    case: _Case
    budget: tuning.Budget
    trials: dict[str, Values]
    note: str


def _require_callable(source: Source, name: str) -> None:
    if not isinstance(source, Controller):
        try:
            inspect.signature(source).bind()
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} cannot be made from its options: {error}.") from None


def _require_comparators(scenario: Scenario, name: str) -> None:
    """Refuse a team that can have none."""
    try:
        if scenario.objective == "team":
            scenario.joint()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _is_specialist(entrant: Entrant) -> bool:
    """Whether it is a shipped row for one kind of plant, which may decline a whole scenario.

    With options, a refusal may be of those, and must stop the study.
    """
    shipped = SHIPPED.get(str(entrant.controller))
    return shipped is not None and shipped.specialist and not entrant.options


class Plan:
    """The jobs of a study.

    Args:
        study: What to run.
        ships_code: Whether the workers lack the user's modules.
        inspector: Runs jobs under a time limit. Without it, controllers are inspected here.
        outputs: The files and folders that the study will write.

    Attributes:
        jobs: By key. A run that needs a policy has none yet, and the runs of a controller that
            has trials are added by `add_tuned_runs`.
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
        self._tracks, self._tune = study.information, study.tune
        self._has_generalist = not all(map(_is_specialist, study.controllers))
        self._searches: list[_Search] = []
        self.jobs: dict[str, Job] = {}
        self.settings: dict[str, Record] = {}
        self.outlines: dict[str, Record] = {}
        self.trainings: dict[str, str] = {}
        self.failures: dict[str, Record] = {}
        self.finished: set[str] = set()
        self.manifest: Record = {
            "name": study.name,
            "scenarios": {name: outline(s, study.seeds) for name, s in study.scenarios.items()},
            "controllers": {e.name: {"knows": Inspection().knows} for e in study.controllers},
            "tracks": list(study.information),
            "runs": [],
            "declined": [],
            "tunings": [],
        }
        for name, swept in sweeps_of(study)["controllers"].items():
            if name in self.manifest["controllers"]:
                self.manifest["controllers"][name]["swept"] = swept._asdict()
        cases = {name: self._case(scenario, name) for name, scenario in study.scenarios.items()}
        for name, case in cases.items():
            _require_comparators(case.scenario, name)
            cases[name] = case._replace(unlinked=self._case(unlinked(case.scenario), name))
        for name, remarks in remarks_of(study).items():
            self.manifest["scenarios"][name] |= remarks
            if "impaired" in remarks:
                ideal = cases[remarks["impaired"]["ideal"]]
                source = None if study.refit else ideal
                cases[name] = cases[name]._replace(ideal=ideal, source=source)
        for name, other in study.train_on.items():
            cases[name] = cases[name]._replace(source=cases[other].fitted_on)
        contenders = {}
        for entrant in study.controllers:
            with restored():
                contenders[entrant.name] = self._contender(entrant)
        for entrant in study.controllers:
            for scenario, case in cases.items():
                self._add_tracks(entrant, contenders[entrant.name], scenario, case)

    def add_tuned_runs(self, trials: Mapping[str, Record]) -> None:
        """Given every trial's record by key, plan the runs of the settings that did best."""
        for search in self._searches:
            self._add_chosen(search, [trials[key] for key in search.trials])
        listed = {"controller": "controllers", "scenario": "scenarios", "information": "tracks"}
        order = {key: list(self.manifest[kind]) for key, kind in listed.items()}
        self.manifest["runs"].sort(key=lambda run: [order[key].index(run[key]) for key in order])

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

    def _inspect(self, contender: _Contender, case: _Case, budget: tuning.Budget) -> Record:
        """A record with the "inspection", or that of a failure."""
        if self._inspector is not None:
            job = self._job("inspection", "", case, 0, contender)
            ((_, record),) = self._inspector.finish([dataclasses.replace(job, budget=budget)])
            return record
        source, code = contender.loaded
        try:
            with restored():
                contender.process.apply()
                with modules_of(code):
                    found = inspect_controller(
                        source, case.scenario, case.information, NO_DEADLINE, budget
                    )
            return {"inspection": found}
        except (Exception, SystemExit) as error:
            return failure_from(error)

    def _job(self, kind: str, key: str, case: _Case, seed: int, whose: _Contender | None) -> Job:
        job = Job(
            kind,
            key,
            self._code,
            case.pickled,
            seed,
            information=case.information,
            transfer=case.source is not None,
        )
        if whose is None:
            return job
        # A time limit is for one run, which a batch would not tell apart.
        batches = kind in ("run", "trial") and self._inspector is None and whose.owner is None
        return dataclasses.replace(
            job,
            parcel=whose.parcel,
            agents=package_digest("agents"),
            owner=whose.owner,
            batch_key=whose.batch_key if batches else None,
        )

    def _add(self, kind: str, case: _Case, seed: int, contender: _Contender | None = None) -> str:
        settings = case.description | {"seed": seed, "code": self._code}
        if contender is not None:  # a comparator is the same on every track
            settings |= {"controller": contender.description, "information": case.information}
        key = key_of(kind, settings)
        self.jobs[key] = self._job(kind, key, case, seed, contender)
        self._watched[key] = (case.changed, contender.changed) if contender else (case.changed,)
        self.settings[key], self.outlines[key] = settings, case.outline
        return key

    def _add_tracks(
        self, entrant: Entrant, contender: _Contender, scenario: str, case: _Case
    ) -> None:
        """To decline every track of the study is bad input, and to decline some is a result."""
        budget = tuning.Budget.of(entrant, case.fitted_on.outline["built_in"], self._tune)
        refusals = []
        for track in self._tracks:
            tracked = case._replace(information=track)
            place = {"scenario": scenario, "information": track, "controller": entrant.name}
            asked = tracked.fitted_on if budget.trials else tracked  # where its trials are played
            answer = self._inspect(contender.having(budget.shipped or {}), asked, budget)
            if (refusal := answer.get("inspection", Inspection()).refusal) is not None:
                refusals.append(refusal)
                self.manifest["declined"].append(place | {"note": str(refusal)})
            elif budget.trials or budget.shipped:
                self._add_search(_Search(place, contender, tracked, budget, {}, ""), answer)
            else:
                self._add_runs(place, contender, tracked, answer)
        may_sit_out = self._has_generalist and _is_specialist(entrant)
        if len(refusals) == len(self._tracks) and not may_sit_out:
            refusals[0].args = (f"{entrant.name} on {scenario}: {refusals[0]}",)
            raise refusals[0]

    def _as_made(self, contender: _Contender, found: Inspection, settings: object) -> _Contender:
        """With what its constructor made, and the paths that it or these settings name."""
        given, more = contender.reach, (found.reach, describe(settings)[1])
        texts = given.texts.union(*(reach.texts for reach in more))
        options = given.options.union(*(reach.options for reach in more))
        reach = Reach(given.modules, given.homes, texts, options)
        changed = self._begin_watch(reach, contender.loaded.code)
        whole = contender.description | {"made": found.state, "paths": self._paths.contents(reach)}
        return contender._replace(description=whole, changed=changed, batch_key=found.batch_key)

    def _add_search(self, search: _Search, answer: Record) -> None:
        found: Inspection = answer.get("inspection", Inspection())
        if not found.trials:
            self._add_chosen(search._replace(note=found.untuned), [], answer)
            return
        for settings, batch_key in found.trials:
            trying = self._as_made(search.contender, found, settings).having(settings)
            key = self._add("trial", search.case.fitted_on, 0, trying._replace(batch_key=batch_key))
            search.trials[key] = settings
        note = recordings.training_caveat(search.case.scenario).replace("training", "tuning")
        self._searches.append(search._replace(note=note))

    def _add_chosen(
        self, search: _Search, records: Sequence[Record], answer: Record | None = None
    ) -> None:
        """Keep the outcome of a search, and add the runs of its settings."""
        outcome = tuning.outcome(search.budget, list(search.trials.values()), records, search.note)
        self.manifest["tunings"].append(search.place | outcome)
        chosen = search.contender.having(outcome["settings"])
        answer = answer or self._inspect(chosen, search.case, tuning.Budget())
        if (refusal := answer.get("inspection", Inspection()).refusal) is not None:
            answer = failure_from(refusal)
        self._add_runs(search.place, chosen, search.case, answer)

    def _add_runs(self, place: Record, contender: _Contender, case: _Case, answer: Record) -> None:
        found: Inspection = answer.get("inspection", Inspection())
        if "inspection" in answer:
            about = {"knows": found.knows, "guarded": found.guarded}
            self.manifest["controllers"][place["controller"]] |= about
        contender = self._as_made(contender, found, contender.parcel.settings)
        elsewhere = {"trained on": case.source.description} if found.trains and case.source else {}
        # One that failed its inspection keeps its number of runs, so that the table stays whole.
        trains = found.trains or ("inspection" not in answer and contender.training_seeds > 1)
        fitted = case.fitted_on
        # A user's controller may go around a channel, which only a check on that channel shows.
        is_same = contender.owner is None and not (found.trains and case.source is None)
        checked = case.unimpaired if is_same else case
        for count in range(contender.training_seeds if trains else 1):
            training = self._add("training", fitted, count, contender) if found.trains else None
            note = _training_note(fitted, found.takes_track) if training else ""
            more = {"training": count} if count else {}
            own = contender._replace(description=contender.description | more)
            trained = own._replace(description=own.description | elsewhere)
            is_home = checked.description is fitted.description
            check = self._add("check", checked, 0, own if is_home else trained)
            shared = {"note": note, "check": check, "training": training}
            shared_seed = {"training_seed": count if trains else None}
            for seed in self._seeds:
                key = self._add("run", case, seed, trained)
                if training:
                    self.trainings[key] = self.trainings[check] = training
                if "inspection" not in answer:
                    self.failures[key] = answer
                # Against an adaptive disturbance, each run has comparators of its own.
                kind = "reference" if case.scenario.disturbance.adaptive else "comparator"
                keys = {
                    "seed": seed,
                    "run": key,
                    "comparator": None,
                    kind: self._add(kind, case.unlinked or case, seed),
                }
                self.manifest["runs"].append(place | shared | shared_seed | keys)


def _training_note(case: _Case, told: bool) -> str:
    rows = recordings.training_caveat(case.scenario)
    return f"{rows} {tracks.training_caveat(case.scenario, case.information, told)}".strip()


def outline(scenario: Scenario, seeds: Sequence[int]) -> Record:
    """What the manifest says of a scenario."""
    return {
        "n_agents": scenario.n_agents,
        "topology": scenario.network.topology,
        "horizon": scenario.horizon,
        "link_failure": scenario.link_failure,
        "directed": scenario.network.is_directed,
        "turns": len(scenario.network.turns),
        "channel": scenario.channel.summary,
        "preview": scenario.preview,
        "forecast_error": scenario.forecast_error if scenario.has_forecast else None,
        "adaptive": scenario.disturbance.adaptive,
        "private": scenario.private,
        "objective": scenario.objective,
        "coupled": scenario.coupling is not None,
        "built_in": tuning.unchanged_built_in(scenario),
        "overlap": recordings.overlap_caveat(scenario, seeds),
    }
