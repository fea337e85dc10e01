"""An input delay: the same scenario on the state (x, u[t − rounds], …, u[t − 1]).

Costs, metrics and disturbances are the user's own. They go on seeing x and the undelayed model,
and draw the same numbers for a seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from dosc_env.errors import InputError
from dosc_env.model import budgets, checks, costs
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence, RoundCost, Size
from dosc_env.model.disturbances.base import Disturbance, Shape
from dosc_env.model.disturbances.wrappers import Private
from dosc_env.model.dynamics import Plant
from dosc_env.model.metrics import Metrics
from dosc_env.model.stacks import stackable
from dosc_env.model.system import LinearSystem, delayed_matrices
from dosc_env.model.terms import FunctionTerm, Gradient, PenaltyTerm, QuadraticTerm, Term, Value


def _resized(array: Array, old: int, new: int, axis: int = -1) -> Array:
    """`array`, whose first `old` entries along `axis` are cut or filled with zeros to `new`."""
    if new < old:
        return np.delete(array, np.s_[new:old], axis)
    budgets.within_budget("The delayed scenario", array.size // array.shape[axis], new)
    return np.insert(array, [old] * (new - old), 0.0, axis)


@dataclass(frozen=True)  # with equality, as batched copies compare their functions
class _Value:
    inner: Value
    d: int

    def __call__(self, t: int, agent: int, x: Array, u: Array) -> float:
        return self.inner(t, agent, x[: self.d], u)


@dataclass(frozen=True)
class _Gradient:
    inner: Gradient
    d: int

    def __call__(self, t: int, agent: int, x: Array, u: Array) -> tuple[Array, Array]:
        of_state, of_action = self.inner(t, agent, x[: self.d], u)
        return np.concatenate((of_state, np.zeros(len(x) - self.d))), of_action


def _resized_term(term: Term, old: int, new: int) -> Term:
    """A term over `old` states as one over `new`. The states between them cost nothing."""
    if isinstance(term, QuadraticTerm):
        weight = _resized(_resized(term.weight, old, new), old, new, axis=-2)
        return QuadraticTerm(weight, _resized(term.centre, old, new))
    if isinstance(term, PenaltyTerm):
        if term.start:
            return replace(term, start=new, stop=term.stop - old + new)
        return replace(term.with_tables(_resized(t, old, new) for t in term.tables), stop=new)
    assert isinstance(term, FunctionTerm)  # the pooled forms are made from these three later
    value, gradient = term.function, term.gradient
    if new < old and isinstance(value, _Value) and isinstance(gradient, _Gradient):
        return replace(term, function=value.inner, gradient=gradient.inner, state_size=new)
    return replace(
        term, function=_Value(value, old), gradient=_Gradient(gradient, old), state_size=new
    )


@stackable
@dataclass(frozen=True, eq=False)
class _Cost(costs.Cost):
    """`source` on the first d states."""

    source: costs.Cost
    d: int

    @property
    def varies_by_seed(self) -> bool:
        return self.source.varies_by_seed

    def check(self, size: Size) -> None:
        self.source.check(size._replace(state_size=self.d))

    def pinned(self, size: Size) -> costs.Cost:
        source = self.source.pinned(size._replace(state_size=self.d))
        return self if source is self.source else _Cost(source, self.d)

    def draw(self, size: Size, rng: Generator) -> CostSequence:
        drawn = self.source.draw(size._replace(state_size=self.d), rng)
        terms = tuple(_resized_term(term, self.d, size.state_size) for term in drawn.terms)
        return CostSequence(terms, drawn.schedules, size)


def _cost(cost: costs.Cost, d: int) -> costs.Cost:
    """Custom parts stay `Custom`, as loading a stored episode needs them."""
    if isinstance(cost, costs.Sum):
        return costs.Sum([_cost(part, d) for part in cost.parts], cost.weights)
    if isinstance(cost, costs.Custom):
        return costs.Custom(_Value(cost.value, d), _Gradient(cost.gradient, d))
    return _Cost(cost, d)


@dataclass(frozen=True, eq=False)
class _Metrics:
    source: Metrics
    d: int

    def __call__(self, local: RoundCost, states: Array, actions: Array) -> Any:
        terms = [_resized_term(term, states.shape[-1], self.d) for term in local.terms]
        return self.source(RoundCost(terms), states[..., : self.d], actions)


@stackable
@dataclass(frozen=True, eq=False)
class _Disturbance(Disturbance):
    """`source` on the states of `model`. As a field, its recordings can still be held out."""

    source: Disturbance
    model: LinearSystem

    def __post_init__(self) -> None:
        vars(self).update(bound=self.source.bound)

    @property
    def adaptive(self) -> bool:
        return self.source.adaptive

    @property
    def private(self) -> bool:
        return self.source.private

    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        d = self.model.state_size
        drawn = checks.unmasked("w", self.source.draw(self.model, horizon, d, rng))
        return _resized(np.asarray(drawn), d, width)

    def draw_agents(self, system: LinearSystem, shape: Shape, rng: Generator, apart: bool) -> Array:
        (horizon, n, width), d = shape, self.model.state_size
        return _resized(self.source.draw_agents(self.model, (horizon, n, d), rng, apart), d, width)

    def react(
        self, system: LinearSystem, rounds: Array, states: Array, rngs: Sequence[Generator]
    ) -> Array:
        d = self.model.state_size
        push = self.source.react(self.model, rounds, states[..., :d], rngs)
        return _resized(checks.unmasked("w", push), d, system.state_size)

    def react_agents(
        self,
        system: LinearSystem,
        rounds: Array,
        states: Array,
        rngs: Sequence[Generator],
        apart: bool,
    ) -> Array:
        d = self.model.state_size
        push = self.source.react_agents(self.model, rounds, states[..., :d], rngs, apart)
        return _resized(push, d, system.state_size)


def _plant(plant: Plant, rounds: int) -> Plant:
    if isinstance(plant, LinearSystem):
        return LinearSystem(*delayed_matrices(plant.A, plant.B, rounds))
    A, B = (np.asarray(matrices) for matrices in plant)
    covered = min((len(matrices) for matrices in (A, B) if matrices.ndim == 3), default=0)
    A, B = (m[:covered] if m.ndim == 3 else m for m in (A, B))
    return delayed_matrices(A, B, rounds)


def own_states(scenario: Any) -> int:
    """How many of a scenario's states are the plant's. The others are actions under way."""
    source, size = scenario.disturbance, scenario.system.state_size
    while isinstance(source, _Disturbance | Private):
        if isinstance(source, _Disturbance):
            size = source.model.state_size
        source = source.source
    return int(size)


def changes(scenario: Any, rounds: int) -> dict[str, Any]:
    """The fields that a delay changes in a `Scenario`, whose module imports this one."""
    model = scenario.system
    system, d = model.delayed(rounds), model.state_size
    if not rounds:
        return {}
    if scenario.max_state is not None and scenario.max_state < scenario.max_action:
        raise InputError(
            f"max_state = {scenario.max_state:g} is below the largest action, "
            f"{scenario.max_action:g}. Delayed actions are states, and would count as diverged: "
            "raise max_state."
        )
    fields = {
        "system": system,
        "disturbance": _Disturbance(scenario.disturbance, model),
        "cost": _cost(scenario.cost, d),
    }
    if scenario.metrics is not None:
        fields["metrics"] = _Metrics(scenario.metrics, d)
    if scenario.initial_state is not None:
        fields["initial_state"] = _resized(scenario.initial_state, d, system.state_size)
    if (box := scenario.state_limits) is not None:
        free = np.full(system.state_size - d, np.inf)
        fields["state_limits"] = np.append(box.low, -free), np.append(box.high, free)
    if scenario.plant is not None:
        fields["plant"] = _plant(scenario.plant, rounds)
    if (coupling := scenario.coupling) is not None:  # an action reaches the others as late
        states = np.zeros_like(system.A)
        states[:d, : d + model.action_size] = np.hstack((coupling.states, coupling.actions))
        fields["coupling"] = replace(coupling, states=states, actions=None)
    if (
        np.linalg.norm(model.B, 2) > 1 or coupling
    ):  # the default follows ‖B‖, which the delay makes 1
        fields["max_state"] = scenario.state_limit
    return fields
