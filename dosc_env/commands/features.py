"""What `dosc describe` says of a scenario's parts, so that a user can see how they were read."""

import math
from collections.abc import Iterator

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.coupling import Coupling
from dosc_env.model.limits import WIDEST, ActionLimits, StateLimits
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import Streams
from dosc_env.model.terms import PenaltyTerm, QuadraticTerm, Term
from dosc_env.readers.reading import counted

_SHOWN = 8  # of a list's entries


def _listed(entries: list[str]) -> str:
    return ", ".join(entries[:_SHOWN] + ["…"] * (len(entries) > _SHOWN))


def _vector(values: Array) -> str:
    return f"({_listed([f'{value:.4g}' for value in values])})"


def _limits(limits: ActionLimits | StateLimits) -> str:
    sides = np.where(np.abs(limits) < WIDEST, limits, [[-np.inf], [np.inf]])
    return _listed([f"{low:g} to {high:g}" for low, high in sides.T])


def _start(starts: Array) -> str:
    if len(starts) == 1:
        return _vector(starts[0])
    return f"each agent's own, from {_vector(starts.min(axis=0))} to {_vector(starts.max(axis=0))}"


def _preview(scenario: Scenario) -> str:
    rounds, error = scenario.preview, scenario.forecast_error
    if not rounds:
        return "none, so forecast_error has no effect"
    known = f"the costs of {counted(rounds, 'round')}"
    if error is None:
        return f"{known}, and no forecast of w"
    if not scenario.has_forecast:
        return f"{known}, and no forecast of w, as it is adaptive"
    if not error:
        return f"{known}, and a perfect forecast of w"
    return (
        f"{known}, and a forecast of w that is off by {error:.3g} of its standard deviation in the "
        f"first and by {error * math.sqrt(rounds):.3g} in the last"
    )


def _true_plant(scenario: Scenario) -> str:
    true, model = scenario.dynamics, scenario.system
    of_A, of_B = np.abs(true.A - model.A).max(), np.abs(true.B - model.B).max()
    when = "given round by round" if true.varies else "constant"
    return f"{when}; entries differ from the model's by up to {of_A:.4g} in A and {of_B:.4g} in B"


def _coupling(coupling: Coupling) -> str:
    G = coupling.G
    rule = f"the rule {G}" if isinstance(G, str) else counted(int((G != 0).sum()), "weight")
    parts = [name for name in ("states", "actions") if getattr(coupling, name).any()]
    return f"G has {rule}, and passes on {' and '.join(parts) or 'nothing'}"


def _outputs(scenario: Scenario, streams: Streams) -> str:
    shown = "y = x" if scenario.system.C is None else f"y = Cx of size {len(scenario.system.C)}"
    if scenario.sensor_noise is None:
        return f"{shown}, without sensor noise"
    noise = scenario.draw_sensor_noise(streams.sensors)
    return f"{shown}, with sensor noise of RMS {_vector(np.sqrt(np.mean(noise**2, axis=(0, 1))))}"


def _spread(table: Array, schedule: Array) -> str:
    """Along which of its axes, (stage, agent, ...), a table changes within the episode."""
    used = table[np.unique(schedule)] if len(table) > 1 else table
    firsts = {"round": used[:1], "agent": used[:, :1]}
    axes = [name for name, first in firsts.items() if (used != first).any()]
    return f"by {' and '.join(axes)}" if axes else "fixed"


def _cost(term: Term, schedule: Array, d: int) -> str:
    if isinstance(term, QuadraticTerm):
        weight, centre, kind = term.weight, term.centre, "quadratic"
        tables = {
            "Q": weight[..., :d, :d],
            "R": weight[..., d:, d:],
            "cross": weight[..., :d, d:],
            "target": centre[..., :d],
            "action_target": centre[..., d:],
        }
    elif isinstance(term, PenaltyTerm):
        kind = f"penalty on the {'action' if term.start else 'state'}"
        ends = {"low": term.low, "high": term.high}
        is_point = np.array_equal(term.low, term.high)
        tables = {"weight": term.weight} | ({"target": term.low} if is_point else ends)
    else:
        return "custom"
    parts = [f"{name} {_spread(table, schedule)}" for name, table in tables.items() if table.any()]
    return f"{kind}; {', '.join(parts) or 'zero'}"


def lines(scenario: Scenario, seed: int) -> Iterator[str]:
    """A line for each part. What is left at its default, or is zero, is not named."""
    streams, source = Streams.of(seed), scenario.disturbance
    if scenario.objective == "team":
        yield "Objective: the team's, the sum of each agent's own cost on its own trajectory"
    if scenario.coupling is not None:
        yield f"Coupling: {_coupling(scenario.coupling)}"
    if scenario.plant is not None:
        yield f"True plant: {_true_plant(scenario)}"
    if scenario.action_limits is not None:
        yield f"Action limits: {_limits(scenario.limits)}"
    if isinstance(scenario.state_limits, StateLimits):
        yield f"State limits: {_limits(scenario.state_limits)}"
    if scenario.preview or scenario.forecast_error is not None:
        yield f"Preview: {_preview(scenario)}"
    if scenario.channel.summary:
        yield f"Channel: {scenario.channel.summary}"
    if scenario.initial_state is not None:
        yield f"Initial state: {_start(scenario.starts)}"
    whose = "each agent's own" if source.private else "the same for all agents"
    traits = ", adaptive" * source.adaptive + ", unbounded" * math.isinf(source.bound)
    yield f"Disturbance: {whose}{traits}"
    yield f"Output track: {_outputs(scenario, streams)}"
    drawn = scenario.draw_costs(streams.cost)
    for term, schedule in zip(drawn.terms, drawn.schedules, strict=True):
        yield f"Cost: {_cost(term, schedule, scenario.system.state_size)}"
