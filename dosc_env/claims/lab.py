"""Runs the experiments' episodes as jobs, and tunes Algorithm 1's step."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import cloudpickle
import numpy as np
from rich.progress import Progress

from dosc_env.envs.information import Facts, Feedback
from dosc_env.envs.make import parallel_env
from dosc_env.errors import NoAnswerError
from dosc_env.model import filters
from dosc_env.model.arrays import Array
from dosc_env.model.scenario import Scenario
from dosc_env.scenarios import load_scenario
from dosc_env.scoring import hindsight
from dosc_env.scoring.controller import Controller
from dosc_env.scoring.episode import Summary
from dosc_env.scoring.rollout import rollout_summary
from dosc_env.study.backends.base import Backend
from dosc_env.study.entrants import build
from dosc_env.study.jobs import Job, Parcel
from dosc_env.study.provenance.fingerprint import code_digest

FILTERS = 4
TUNING_SEEDS = (1000, 1001)
NO_LIMITS = {"max_action": 1e4, "max_state": 1e8}  # the paper has none

# A controller for a scenario and a seed. `agents` is found by name, as anybody's package is.
Maker = Callable[[Scenario, int], Controller]
Measures = dict[tuple[str, str], float]  # by quantity and controller
_Value = TypeVar("_Value")


def unlimited_synthetic(**overrides: object) -> Scenario:
    return load_scenario("synthetic", **NO_LIMITS, **overrides)


def default(name: str) -> Maker:
    return lambda scenario, seed: build(name)


@dataclass(frozen=True)
class Algorithm1:
    """`plain` with η = constant / √T, in the ball of 𝒦 for κ = 1. `lags` makes it DFC."""

    gamma: float
    constant: float = 1.0
    lags: int | None = None
    filters: int = FILTERS

    def step_size(self, horizon: int) -> float:
        return self.constant / math.sqrt(horizon)

    def __call__(self, scenario: Scenario, seed: int) -> Controller:
        radius = math.sqrt(2 * (self.lags or self.filters) / self.gamma)
        shared = {"step_size": self.step_size(scenario.horizon), "radius": radius}
        if self.lags:
            return build("agents:DistributedDFC.plain", memory=self.lags, **shared)
        bank = {"memory": filters.default_memory(self.gamma), "filters": self.filters}
        return build("agents:DOSC.plain", gamma=self.gamma, **bank, **shared)


class _Watched(Controller):
    """Notes the largest ‖M_i − mean M‖_F over the agents and the rounds."""

    def __init__(self, inner: Controller) -> None:
        self._inner, self.disagreement = inner, 0.0

    def reset(self, facts: Facts, seed: int | None = None) -> None:
        self._inner.reset(facts, seed)

    def act(self, observations: Array) -> Array:
        return self._inner.act(observations)

    def learn(self, feedback: Feedback) -> None:
        self._inner.learn(feedback)
        M = _array(self._inner, "parameters")
        distances = np.linalg.norm(M - M.mean(axis=0), axis=(1, 2))
        self.disagreement = max(self.disagreement, float(distances.max()))


def _array(learner: Controller, name: str) -> Array:
    """By name, as the learners' classes are not this package's to import."""
    return np.asarray(getattr(learner, name))


def best_fixed_cost(scenario: Scenario, run: Summary, learner: Controller, bias: bool) -> float:
    """That of the best fixed policy in the class of the learner that played the `run`."""
    gain = _array(learner, "base_gain")
    gamma = filters.default_gamma(scenario.system, gain)
    bank = filters.spectral(gamma, filters.default_memory(gamma), FILTERS)
    return hindsight.best_fixed(run, bank, base_gain=gain, bias=bias).cost


def _measure(makers: Mapping[str, Maker], extra: str, scenario: Scenario, seed: int) -> Measures:
    env, found, best = parallel_env(scenario), {}, None
    for name, make in makers.items():
        watched = _Watched(controller := make(scenario, seed))
        run = rollout_summary(env, watched if extra == "disagreement" else controller, seed)
        best = best or hindsight.best_linear(run).cost
        found["regret", name], found["percent", name] = run.cost - best, 100 * (run.cost / best - 1)
        found["disagreement", name] = watched.disagreement
        if extra == "fixed":
            bias = not isinstance(make, Algorithm1)
            found["fixed", name] = run.cost - best_fixed_cost(scenario, run, controller, bias)
    return found


def regrets(makers: Mapping[str, Maker], extra: str = "") -> Callable[[Scenario, int], Measures]:
    """Measures each controller on one episode. `extra` may be "fixed" or "disagreement"."""
    return partial(_measure, makers, extra)


def _cost(make: Maker, scenario: Scenario, seed: int) -> float:
    return rollout_summary(parallel_env(scenario), make(scenario, seed), seed).cost


class Lab:
    """The seeds, the sizes and the workers that the experiments share."""

    def __init__(self, quick: bool, backend: Backend, bar: Progress) -> None:
        self.quick, self.seeds, self.stage = quick, range(3 if quick else 10), ""
        self._backend, self._bar, self._task = backend, bar, bar.add_task("")

    def map(
        self,
        points: Sequence[tuple[Scenario, Callable[[Scenario, int], _Value]]],
        seeds: Sequence[int],
    ) -> list[_Value]:
        """`function(scenario, seed)` for each point, and within that for each seed."""
        code, values = code_digest(), {}
        pickles = [(cloudpickle.dumps(s), Parcel(cloudpickle.dumps(f))) for s, f in points]
        jobs = [
            Job("call", f"{i} {seed}", code, scenario, seed, function)
            for i, (scenario, function) in enumerate(pickles)
            for seed in seeds
        ]
        self._bar.reset(self._task, total=len(jobs), description=self.stage)
        for job, record in self._backend.finish(jobs):
            if record["status"] == "failed":
                raise NoAnswerError(f"{self.stage} failed on seed {job.seed}. {record['note']}")
            values[job.key] = record["value"]
            self._bar.advance(self._task)
        return [values[job.key] for job in jobs]

    def sweep(
        self,
        points: Sequence[tuple[Scenario, Callable[[Scenario, int], Measures]]],
        most_seeds: int | None = None,
    ) -> dict[str, dict[str, Array]]:
        """The measures at each point: quantity → name → (points, seeds)."""
        found = self.map(points, self.seeds[:most_seeds])
        tables: dict[str, dict[str, Array]] = {}
        for quantity, name in found[0]:
            values = np.reshape([one[quantity, name] for one in found], (len(points), -1))
            tables.setdefault(quantity, {})[name] = values
        return tables

    def tune(self, scenario: Scenario, candidates: Sequence[Algorithm1]) -> Algorithm1:
        """The candidate with the lowest cost on seeds that are never reported."""
        seeds = TUNING_SEEDS[: 1 if self.quick else None]
        costs = self.map([(scenario, partial(_cost, c)) for c in candidates], seeds)
        return candidates[int(np.reshape(costs, (len(candidates), -1)).sum(axis=1).argmin())]

    @cached_property
    def algorithm1(self) -> Algorithm1:
        """Algorithm 1 with its constant tuned once, on `synthetic`."""
        grid = [Algorithm1(0.1, c) for c in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)]
        return self.tune(unlimited_synthetic(horizon=300 if self.quick else 2000), grid)
