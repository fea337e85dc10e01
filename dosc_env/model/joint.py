"""A team as one agent, whose state lists the agents' states in turn, as its action does theirs.

Costs, metrics and disturbances are the team's own, and draw the same numbers for a seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from dosc_env.errors import InputError
from dosc_env.model import budgets, costs
from dosc_env.model.arrays import Array
from dosc_env.model.channel import IDEAL
from dosc_env.model.cost_sequence import CostSequence, RoundCost, Size
from dosc_env.model.coupling import Coupling
from dosc_env.model.disturbances.base import Disturbance
from dosc_env.model.dynamics import Dynamics
from dosc_env.model.limits import ActionLimits, StateLimits
from dosc_env.model.metrics import Metric, Metrics
from dosc_env.model.network import Network
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import FunctionTerm, Gradient, PenaltyTerm, QuadraticTerm, Term, Value

Limits = TypeVar("Limits", ActionLimits, StateLimits)


def require_small(n: int, d: int, k: int) -> None:
    """Refuse a team whose joint problem the comparators could not solve."""
    if n * (d + k) > budgets.MAX_JOINT:
        raise InputError(
            f"This team is too large to be taken as one problem, as its comparators and "
            f"centralized controllers need: {n} agents have {n * (d + k):,} states and inputs in "
            f"all, past the limit of {budgets.MAX_JOINT}. At most {budgets.MAX_JOINT // (d + k)} "
            "such agents fit. A larger team can be played with rollout, but not scored."
        )


def dynamics(own: Dynamics, coupling: Coupling | None, network: Network) -> Dynamics:
    """I ⊗ A + G ⊗ E and I ⊗ B + G ⊗ F, for each round that has an A and a B of its own."""
    n, (rounds, d, k) = network.n_agents, own.B.shape
    require_small(n, d, k)
    budgets.within_budget("The team's joint plant", rounds, n * d, n * d)
    A, B = (np.kron(np.eye(n), matrices) for matrices in own)
    if coupling is None:
        return Dynamics(A, B)
    G = coupling.weights(network).toarray()
    return Dynamics(A + np.kron(G, coupling.states), B + np.kron(G, coupling.actions))


def system(own: LinearSystem, coupling: Coupling | None, network: Network) -> LinearSystem:
    """The team's model."""
    (A,), (B,) = dynamics(Dynamics.of(own), coupling, network)
    try:
        return LinearSystem(
            A, B, None if own.C is None else np.kron(np.eye(network.n_agents), own.C)
        )
    except InputError:
        raise InputError(
            "The team cannot be stabilised, even by a centre: the coupling makes a mode on or "
            "outside the unit circle that no agent's input reaches. Weaken the coupling."
        ) from None


def limits(own: Limits, n: int) -> Limits:
    """Each agent's, in turn."""
    return type(own)(*np.tile(own, n))


def rows(values: Array, n: int) -> Array:
    """From shape (count, width) for all the agents, or (count, 1 or n, width): (count, n·width)."""
    each = values.reshape(len(values), -1, values.shape[-1])
    return np.broadcast_to(each, (len(each), n, each.shape[2])).reshape(len(each), -1).copy()


def _places(n: int, d: int, k: int) -> Array:
    """Where each agent's (x, u) lies in the team's, shape (n, d + k)."""
    return np.hstack((np.arange(n * d).reshape(n, d), n * d + np.arange(n * k).reshape(n, k)))


@dataclass(frozen=True)  # with equality, as batched copies compare their functions
class _Value:
    inner: Value
    n: int

    def __call__(self, t: int, agent: int, x: Array, u: Array) -> float:
        pairs = zip(x.reshape(self.n, -1), u.reshape(self.n, -1), strict=True)
        return sum(self.inner(t, i, *pair) for i, pair in enumerate(pairs))


@dataclass(frozen=True)
class _Gradient:
    inner: Gradient
    n: int

    def __call__(self, t: int, agent: int, x: Array, u: Array) -> tuple[Array, Array]:
        pairs = zip(x.reshape(self.n, -1), u.reshape(self.n, -1), strict=True)
        slopes = [self.inner(t, i, *pair) for i, pair in enumerate(pairs)]
        of_states, of_actions = map(np.concatenate, zip(*slopes, strict=True))
        return of_states, of_actions


def summed(term: Term, n: int, d: int, k: int) -> Term:
    """Σ_i of a term at agent i's own point, as one agent's term. Leading axes stay."""
    if isinstance(term, QuadraticTerm):
        at, size = _places(n, d, k), n * (d + k)
        budgets.within_budget("The team's joint cost", *term.weight.shape[:-3], size, size)
        weight = np.zeros((*term.weight.shape[:-3], size, size))
        centre = np.zeros((*term.centre.shape[:-2], size))
        weight[..., at[:, :, None], at[:, None]], centre[..., at] = term.weight, term.centre
        return QuadraticTerm(weight[..., None, :, :], centre[..., None, :])
    if isinstance(term, PenaltyTerm):
        each = (np.broadcast_to(t, (*t.shape[:-2], n, t.shape[-1])) for t in term.tables)
        weight, low, high = (table.reshape(*table.shape[:-2], 1, -1).copy() for table in each)
        return PenaltyTerm(weight, low, high, n * term.start, n * term.stop, term.knee)
    assert isinstance(term, FunctionTerm)  # the pooled forms are made from these three later
    functions = _Value(term.function, n), _Gradient(term.gradient, n)
    return FunctionTerm(term.weight, term.rounds, term.agents[..., :1], *functions, n * d)


def _apart(term: Term, n: int, d: int, k: int) -> Term:
    """The inverse of `summed`."""
    if isinstance(term, QuadraticTerm):
        at = _places(n, d, k)
        weight, centre = term.weight[..., 0, :, :], term.centre[..., 0, :]
        return QuadraticTerm(weight[..., at[:, :, None], at[:, None]], centre[..., at])
    if isinstance(term, PenaltyTerm):
        own = term.with_tables(table.reshape(*table.shape[:-2], n, -1) for table in term.tables)
        return replace(own, start=term.start // n, stop=term.stop // n)
    assert isinstance(term, FunctionTerm)
    value, gradient = term.function, term.gradient
    assert isinstance(value, _Value) and isinstance(gradient, _Gradient)
    return FunctionTerm(term.weight, term.rounds, np.arange(n), value.inner, gradient.inner, d)


def cost_sequence(own: CostSequence) -> CostSequence:
    """The team's cost in every round."""
    horizon, n, d, k = own.size
    terms = tuple(summed(term, n, d, k) for term in own.terms)
    return CostSequence(terms, own.schedules, Size(horizon, 1, n * d, n * k))


@dataclass(frozen=True, eq=False)
class _Cost(costs.Cost):
    source: costs.Cost
    n: int

    @property
    def varies_by_seed(self) -> bool:
        return self.source.varies_by_seed

    def draw(self, size: Size, rng: Generator) -> CostSequence:
        own = Size(size.horizon, self.n, size.state_size // self.n, size.action_size // self.n)
        return replace(cost_sequence(self.source.draw(own, rng)), size=size)


def _cost(cost: costs.Cost, n: int) -> costs.Cost:
    """Custom parts stay `Custom`, as loading a stored episode needs them."""
    if isinstance(cost, costs.Sum):
        return costs.Sum([_cost(part, n) for part in cost.parts], cost.weights)
    if isinstance(cost, costs.Custom):
        return costs.Custom(_Value(cost.value, n), _Gradient(cost.gradient, n))
    return _Cost(cost, n)


@dataclass(frozen=True, eq=False)
class _Metrics:
    source: Metrics
    n: int

    def __call__(self, cost: RoundCost, states: Array, actions: Array) -> dict[str, Array | Metric]:
        x, u = (part[:, 0].reshape(len(part), self.n, -1) for part in (states, actions))
        local = RoundCost([_apart(term, self.n, x.shape[2], u.shape[2]) for term in cost.terms])
        found = self.source(local, x, u).items()
        return {name: own if isinstance(own, Metric) else own / self.n for name, own in found}


@dataclass(frozen=True, eq=False)
class _Disturbance(Disturbance):
    """`source` for all n agents. As a field, its recordings can still be held out.

    Attributes:
        apart: Whether each agent draws its own in any case, as of the sensors' noise.
    """

    source: Disturbance
    model: LinearSystem
    n: int
    apart: bool = False

    def __post_init__(self) -> None:
        vars(self).update(bound=self.source.bound * self.n**0.5)

    @property
    def adaptive(self) -> bool:
        return self.source.adaptive

    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        shape = horizon, self.n, width // self.n
        if self.apart or self.source.private:
            return rows(self.source.draw_agents(self.model, shape, rng, self.apart), self.n)
        return rows(np.asarray(self.source.draw(self.model, horizon, shape[2], rng)), self.n)

    def draw_agents(
        self, system: LinearSystem, shape: tuple[int, int, int], rng: Generator, apart: bool
    ) -> Array:
        if shape[1] > 1:
            return super().draw_agents(system, shape, rng, apart)
        return self.draw(system, shape[0], shape[2], rng)[:, None]  # from the stream itself

    def react(
        self, system: LinearSystem, rounds: Array, states: Array, rngs: Sequence[Generator]
    ) -> Array:
        own = states.reshape(len(states), -1, self.model.state_size)[:, : self.n]
        return rows(self.source.react_agents(self.model, rounds, own, rngs, False), self.n)


def changes(scenario: Any) -> dict[str, Any]:
    """The fields that `joint` changes in a `Scenario`, whose module imports this one."""
    model, n, links = scenario.system, scenario.n_agents, (scenario.coupling, scenario.network)
    fields = {
        "system": system(model, *links),
        "network": Network.isolated(1),
        "disturbance": _Disturbance(scenario.disturbance, model, n),
        "cost": _cost(scenario.cost, n),
        "max_state": scenario.state_limit,
        "link_failure": 0.0,
        "channel": IDEAL,
        "coupling": None,
        "objective": "network",
    }
    if scenario.metrics is not None:
        fields["metrics"] = _Metrics(scenario.metrics, n)
    if scenario.sensor_noise is not None:
        fields["sensor_noise"] = _Disturbance(scenario.sensor_noise, model, n, apart=True)
    if scenario.initial_state is not None:
        fields["initial_state"] = rows(scenario.starts[None], n)[0]
    for name in ("action_limits", "state_limits"):
        if (own := getattr(scenario, name)) is not None:
            fields[name] = limits(own, n)
    if scenario.plant is not None:
        true = dynamics(scenario.dynamics, *links)
        fields["plant"] = tuple(true) if true.varies else (true.A[0], true.B[0])
    return fields
