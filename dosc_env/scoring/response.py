"""What one agent did against time, and what it was asked to do, thinned to what a picture shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dosc_env import storage
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.limits import WIDEST
from dosc_env.model.terms import PenaltyTerm, QuadraticTerm
from dosc_env.scoring.problem import Problem

FORMAT, FORMAT_VERSION = "dosc-env response", 1
MOST_STATES, MOST_INPUTS = 6, 3
_UNTHINNED, _BINS, _FIRST, _LAST = 400, 200, 100, 200  # rounds, but for the bins
_STILL = 1e-9  # of a target's size: rounding


class Stretch(NamedTuple):
    """Consecutive rounds in bins, which are single rounds unless there are too many to draw.

    Attributes:
        edges: The first round of each bin, and the end of the last; shape (bins + 1,).
        least: The least in each bin of the trajectory, the target, and the soft band's low and
            high edges; shape (4, bins, channels). It is NaN where there is none.
        most: The greatest, likewise.
    """

    edges: Array
    least: Array
    most: Array


@dataclass(frozen=True, eq=False)
class Response:
    """Some coordinates of one agent's z = (x, u).

    Attributes:
        state_size: d.
        size: d + k.
        channels: Which coordinates, shape (channels,).
        limits: Their state or action limits, shape (2, channels); infinite for an open side.
        stretches: The rounds asked for. If they are many, their start and their end follow.
    """

    state_size: int
    size: int
    channels: Array
    limits: Array
    stretches: tuple[Stretch, ...]

    def packed(self) -> bytes:
        """An .npz archive; docs/formats.md has the layout."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        sizes = {"state_size": self.state_size, "size": self.size, "stretches": len(self.stretches)}
        arrays = {"channels": self.channels, "limits": self.limits}
        for i, (edges, least, most) in enumerate(self.stretches):
            arrays |= {f"edges_{i}": edges, f"range_{i}": np.stack((least, most))}
        return storage.pack(header | sizes, arrays)

    @classmethod
    def unpacked(cls, stored: bytes) -> "Response":
        """What `packed` was called on."""
        header, arrays = storage.unpack(stored, FORMAT, FORMAT_VERSION)
        stretches = tuple(
            Stretch(arrays[f"edges_{i}"], *arrays[f"range_{i}"]) for i in range(header["stretches"])
        )
        sizes = header["state_size"], header["size"]
        return cls(*sizes, arrays["channels"], arrays["limits"], stretches)


def _over_agents(weight: Array, place: Array, schedule: Array) -> tuple[Array, Array]:
    """Each round's mean weight and weighted mean place, from tables (stage, agent, coordinate)."""
    weight, place = np.broadcast_arrays(np.where(np.isfinite(place), weight, 0), place)
    total, moment = weight.mean(axis=1), (weight * np.where(weight > 0, place, 0)).mean(axis=1)
    stages = schedule * (len(total) > 1)
    return total[stages], (moment / np.where(total > 0, total, np.nan))[stages]


def guides(costs: CostSequence) -> Array:
    """The target and the soft band's edges of each coordinate of z, shape (3, T, m); NaN for none.

    Where agents or terms differ, a target is their weighted mean, and a quadratic's goes before
    that of an L1 or Huber term. A `Custom` cost shows neither a target nor a band.
    """
    horizon, _, d, k = costs.size
    pull, moment = np.zeros((2, 2, horizon, d + k))  # of the quadratics, and of the penalties
    low, high = np.full((2, horizon, d + k), np.nan)
    for term, schedule in zip(costs.terms, costs.schedules, strict=True):
        if isinstance(term, QuadraticTerm):
            part, weight, centre = slice(None), term.weight.diagonal(0, -2, -1), term.centre
        elif isinstance(term, PenaltyTerm):
            part, is_point = slice(term.start, term.stop), term.low == term.high
            weight, centre, banded = term.weight * is_point, term.low, term.weight * ~is_point
            low[:, part] = np.fmax(low[:, part], _over_agents(banded, term.low, schedule)[1])
            high[:, part] = np.fmin(high[:, part], _over_agents(banded, term.high, schedule)[1])
        else:
            continue
        total, mean = _over_agents(weight, centre, schedule)
        kind = int(isinstance(term, PenaltyTerm))
        pull[kind, :, part] += total
        moment[kind, :, part] += total * np.nan_to_num(mean)
    targets = moment / np.where(pull > 0, pull, np.nan)
    return np.stack((np.where(pull[0] > 0, *targets), low, high))


def _moves(places: Array) -> bool:
    least, most = np.fmin.reduce(places), np.fmax.reduce(places)
    return bool((most - least > _STILL * np.maximum(abs(least), abs(most))).any())


def targets_move(costs: CostSequence) -> bool:
    """Whether a state's target changes, or its band moves so far that nothing stays within it."""
    target, low, high = guides(costs)[..., : costs.size.state_size]
    return _moves(target) or bool((np.fmax.reduce(low) > np.fmin.reduce(high)).any())


def _limits(problem: Problem) -> Array:
    """Of each coordinate of z, shape (2, m)."""
    unlimited = np.full((2, problem.system.state_size), [[-np.inf], [np.inf]])
    both = np.hstack((problem.state_limits or unlimited, problem.limits))
    return np.where(abs(both) < WIDEST, both, np.copysign(np.inf, both))


def _chosen(given: Sequence[int] | None, name: str, interest: Array, most: int) -> Array:
    """The coordinates that were asked for, or those of most interest."""
    if given is None:
        return np.sort(np.argsort(-interest, kind="stable")[:most])
    if np.ndim(given) != 1 or not set(given) <= set(range(len(interest))):
        raise InputError(
            f"{name} must be a list of numbers from 0 to {len(interest) - 1}, not {given!r:.60}."
        )
    return np.array(given, dtype=int)


def _stretch(series: Array, start: int, stop: int) -> Stretch:
    bins = stop - start if stop - start <= _UNTHINNED else _BINS
    edges = np.linspace(start, stop, bins + 1).round().astype(int)
    ends = (end.reduceat(series[:, :stop], edges[:-1], axis=1) for end in (np.fmin, np.fmax))
    with np.errstate(over="ignore"):
        return Stretch(edges, *(end.astype(np.float32) for end in ends))


def own_points(problem: Problem, states: Array, actions: Array, agent: int) -> Array:
    """An agent's rows (x, u) of a comparator's trajectory, which for a team holds everybody's."""
    if problem.objective == "team":
        shape = len(states), problem.costs.size.n_agents, -1
        states, actions = states.reshape(shape)[:, agent], actions.reshape(shape)[:, agent]
    return np.hstack((states, actions))


def _asked_of(problem: Problem, agent: int) -> CostSequence:
    """The costs that this agent's trajectory is charged."""
    if problem.objective != "team":
        return problem.costs
    own = (
        term.with_tables(table[:, [agent % table.shape[1]]] for table in term.tables)
        for term in problem.costs.terms
    )
    return replace(problem.costs, terms=tuple(own))


def response_of(
    problem: Problem,
    points: Array,
    rounds: range | None = None,
    states: Sequence[int] | None = None,
    inputs: Sequence[int] | None = None,
    agent: int = 0,
) -> Response:
    """That of an `agent`, whose rows (x, u) are `points`. They end early if the run diverged.

    By default it has all rounds, and the states with limits or a cost before any other.
    """
    (horizon, _, d, k), limits = problem.costs.size, _limits(problem)
    asked = guides(_asked_of(problem, agent))
    interest = np.add(2 * np.isfinite(limits).any(axis=0), np.isfinite(asked).any(axis=(0, 1)))
    channels = np.r_[
        _chosen(states, "states", interest[:d], MOST_STATES),
        _chosen(inputs, "inputs", interest[d:], MOST_INPUTS) + d,
    ]
    if not channels.size:
        raise InputError("There is nothing to draw: ask for at least one state or input.")
    series = np.full((4, horizon, len(channels)), np.nan)
    series[0, : len(points)], series[1:] = points[:, channels], asked[..., channels]
    start, stop = (0, horizon) if rounds is None else (rounds.start, rounds.stop)
    spans = [(start, stop)]
    if stop - start > _UNTHINNED:
        spans += [(start, start + _FIRST), (stop - _LAST, stop)]
    stretches = tuple(_stretch(series, *span) for span in spans)
    return Response(d, d + k, channels, limits[:, channels], stretches)
