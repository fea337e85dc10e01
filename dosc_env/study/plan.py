"""Turns a study into jobs with keys, and checks the user's input before anything runs."""

import inspect
import types
from typing import Any, NamedTuple

import cloudpickle

from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import DoscError, InputError
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.controller import Controller, Trainable
from dosc_env.study.entrants import Entrant, made
from dosc_env.study.fingerprint import describe, digest, package_digest
from dosc_env.study.jobs import Job
from dosc_env.study.spec import Study


class _Packed(NamedTuple):
    description: Any
    pickled: bytes


def _pickled(value: Any, name: str, modules: dict[str, types.ModuleType]) -> bytes:
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker process ({error}): give a class or a factory "
            "that builds it there."
        ) from error
    finally:
        for module in modules.values():
            cloudpickle.unregister_pickle_by_value(module)


def _probe(source: Any, name: str) -> Controller | None:
    """An instance to look at. None if the user's code raises, which then fails its own runs."""
    if not isinstance(source, Controller):
        try:
            inspect.signature(source).bind()
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} cannot be made from its options: {error}.") from None
    try:
        return made(source, name)
    except DoscError:
        raise
    except Exception:
        return None


class Plan:
    """The jobs of a study.

    Attributes:
        jobs: By key. A run that needs a policy has none yet.
        settings: What each key is the hash of.
        trainings: The key of the training that a run waits for.
        manifest: What `study.json` holds.
    """

    def __init__(self, study: Study, ships_code: bool) -> None:
        self._ships_code, self._code = ships_code, package_digest("dosc_env")
        self.jobs: dict[str, Job] = {}
        self.settings: dict[str, Any] = {}
        self.trainings: dict[str, str] = {}
        self.manifest: dict[str, Any] = {
            "name": study.name,
            "scenarios": {name: _outline(scenario) for name, scenario in study.scenarios.items()},
            "controllers": {},
            "runs": [],
        }
        cases = {name: self._pack(scenario, name) for name, scenario in study.scenarios.items()}
        for entrant in study.controllers:
            self._add_entrant(study, cases, entrant)

    def _pack(self, value: Any, name: str) -> _Packed:
        modules: dict[str, types.ModuleType] = {}
        description = describe(value, modules)
        return _Packed(description, _pickled(value, name, modules if self._ships_code else {}))

    def _add(self, kind: str, case: _Packed, seed: int, controller: _Packed | None = None) -> str:
        settings = {"scenario": case.description, "seed": seed, "code": self._code}
        if controller is not None:
            settings["controller"] = controller.description
        key = digest([kind, settings])
        pickled = b"" if controller is None else controller.pickled
        self.jobs[key] = Job(kind, key, self._code, case.pickled, seed, pickled)
        self.settings[key] = settings
        return key

    def _add_entrant(self, study: Study, cases: dict[str, _Packed], entrant: Entrant) -> None:
        source = entrant.source()
        packed, probe = self._pack(source, entrant.name), _probe(source, entrant.name)
        if probe is not None and probe is not source:
            # What the constructor read from files counts too, unless it is different each time.
            state = describe(probe, {})
            if state == describe(_probe(source, entrant.name), {}):
                packed = packed._replace(description=packed.description | {"made": state})
        knows = (probe or Controller).knows
        self.manifest["controllers"][entrant.name] = {
            "knows": knows if isinstance(knows, str) else ", ".join(map(str, knows))
        }
        trains = isinstance(probe, Trainable) and not probe.is_trained
        for name, scenario in study.scenarios.items():
            if probe is not None:
                _check_fit(probe, scenario, f"{entrant.name} on {name}")
            training = self._add("training", cases[name], 0, packed) if trains else None
            adaptive = scenario.disturbance.adaptive
            for seed in study.seeds:
                key = self._add("run", cases[name], seed, packed)
                if training:
                    self.trainings[key] = training
                comparator = None if adaptive else self._add("comparator", cases[name], seed)
                place = {"scenario": name, "controller": entrant.name, "seed": seed}
                self.manifest["runs"].append(place | {"run": key, "comparator": comparator})


def _check_fit(controller: Controller, scenario: Scenario, pairing: str) -> None:
    try:
        controller.check(DoscParallelEnv(scenario, **controller.env_options).facts)
    except InputError as error:
        raise InputError(f"{pairing}: {error}") from None


def _outline(scenario: Scenario) -> dict[str, Any]:
    return {
        "n_agents": scenario.n_agents,
        "topology": scenario.network.topology,
        "horizon": scenario.horizon,
        "link_failure": scenario.link_failure,
        "adaptive": scenario.disturbance.adaptive,
    }
