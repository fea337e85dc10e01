"""What a study records of an episode: its identity, its comparators and its floor."""

import hashlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import DoscError, NoAnswerError
from dosc_env.model.arrays import Array
from dosc_env.model.scenario import Scenario
from dosc_env.scoring import hindsight
from dosc_env.scoring.controller import Controller
from dosc_env.scoring.episode import checkpoints
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.response import own_points, response_of, targets_move
from dosc_env.scoring.rollout import rollout_summary
from dosc_env.study.records import Record

_ROUNDS_AT_ONCE = 1000
# Rounding in a total: a share of the total itself, and one of the terms that cancel within it.
_ROUNDING_OF_TOTAL, _ROUNDING_OF_TERMS = 1e-7, 1e-12


def _round_costs(problem: Problem, points: Array) -> Array:
    """Each round's network cost at its row (x, u) of `points`."""
    blocks = np.array_split(np.arange(len(points)), math.ceil(len(points) / _ROUNDS_AT_ONCE))
    return np.concatenate([problem.costs.network(t).value_at(points[t, None]) for t in blocks])


def _costs_at(problem: Problem, action: float) -> Array:
    """Each round's network cost at x = w[t], with every input as near `action` as it may be."""
    w, k = problem.disturbances, problem.system.action_size
    return _round_costs(problem, np.hstack((w, problem.limits.clip(np.full((len(w), k), action)))))


def _lqr_points(problem: Problem, gain: Array, state_limit: float) -> Array | None:
    """The rows (x, u) of a gain on one agent's problem; None if it diverges."""
    x, points = problem.starts[0], []
    for A, B, w in zip(*map(itertools.cycle, problem.dynamics), problem.disturbances, strict=False):
        u = problem.limits.clip(gain @ x)
        points.append(np.concatenate((x, u)))
        x = A @ x + B @ u + w
        if not np.abs(x).max() <= state_limit:
            return None
    return np.array(points)


def _played(problem: Problem, points: Array) -> hindsight.Comparator:
    states, actions = np.hsplit(points, [problem.system.state_size])
    return hindsight.Comparator(_round_costs(problem, points).ravel(), states, actions)


def episode_digest(problem: Problem) -> str:
    """Equal for two of a scenario's episodes with the same disturbances and costs."""
    # Tables do not tell two custom functions apart, so their values at one point count too.
    parts = [problem.disturbances, _costs_at(problem.of_agent(0), 1.0)]
    for term, schedule in zip(problem.costs.terms, problem.costs.schedules, strict=True):
        parts += [table[np.unique(schedule)] if len(table) > 1 else table for table in term.tables]
    found = hashlib.sha256()
    for part in parts:
        found.update((part + 0.0).tobytes())  # the sum turns −0 into 0
    return found.hexdigest()[:32]


def comparators(problem: Problem, state_limit: float, drawn: bool = False) -> Record:
    """The comparators' record. One that fails leaves None for its numbers, and a note.

    Where agents have their own comparators, `per_agent` lists a record for each, and every
    comparator at the top level is its own worst agent's. If the episode is to be `drawn`,
    `responses` has agent 0's clairvoyant trajectory.
    """
    notes: list[str] = []
    played, problem = problem, problem.joint()
    # `LQR()` knows of no team: each agent plays the gain of its own model.
    teamed = problem.system.state_size // played.system.state_size
    gain = np.kron(np.eye(teamed), played.system.neutral_gain)

    def attempt(name: str, find: Callable[[], hindsight.Comparator]) -> hindsight.Comparator | None:
        try:
            if not math.isfinite((found := find()).cost):
                raise NoAnswerError("Its cost overflowed: pose the scenario in smaller units.")
        except Exception as error:
            kind = "" if isinstance(error, DoscError) else f"{type(error).__name__}: "
            if (note := f"No {name}: {kind}{error}") not in notes:
                notes.append(note)
            return None
        return found

    def neutral(met: Problem) -> Record:
        points = _lqr_points(met, gain, state_limit)
        lqr = None if points is None else attempt("cost of LQR", lambda: _played(met, points))
        return {"lqr_cost": None if lqr is None else lqr.cost, "lqr_diverged": points is None}

    linear = attempt("best linear gain", lambda: hindsight.best_linear(problem))
    affine = attempt("best affine policy", lambda: hindsight.best_affine(problem, start=linear))
    floor = attempt("clairvoyant floor", lambda: hindsight.clairvoyant(problem))
    record: Record = {"episode": episode_digest(problem), "notes": notes}
    record |= _numbers(problem, linear, affine, floor)
    record["targets_move"] = targets_move(problem.costs)
    if drawn and floor is not None:
        first = floor.per_agent[0] if floor.per_agent else floor
        response = response_of(played, own_points(played, first.states, first.actions, 0))
        record["responses"] = {"clairvoyant": response.packed()}
    if not problem.apart:
        return record | neutral(problem)
    each = []
    for j in range(problem.costs.size.n_agents):
        own = (None if found is None else found.per_agent[j] for found in (linear, affine, floor))
        each.append(_numbers(problem, *own) | neutral(problem.of_agent(j)))
    costs = [each[j]["lqr_cost"] for j in problem.scored]
    return record | {
        "lqr_cost": None if None in costs else max(costs),
        "lqr_diverged": any(one["lqr_diverged"] for one in each),
        "per_agent": each,
    }


class _Neutral(Controller):
    """What `agents.LQR()` plays."""

    def act(self, observations: Array) -> Array:
        gain = self.facts.system.neutral_gain
        return np.asarray(observations[:, : gain.shape[1]].dot(gain.T))


def reference(scenario: Scenario, seed: int) -> Record:
    """What scores are measured against where the disturbance answers the controller.

    A run's own best linear gain meets the disturbances that the run provoked, so worse play would
    raise its own denominator. This is the best linear gain on those that `LQR()` provokes.
    """
    played = rollout_summary(DoscParallelEnv(scenario), _Neutral(), seed)
    return {"reference_cost": None if played.diverged else hindsight.best_linear(played).cost}


def _numbers(
    problem: Problem,
    linear: hindsight.Comparator | None,
    affine: hindsight.Comparator | None,
    floor: hindsight.Comparator | None,
) -> Record:
    """What is kept of three comparators."""
    record: Record = {}
    for name, found in (("best_linear", linear), ("best_affine", affine), ("clairvoyant", floor)):
        record[f"{name}_cost"] = None if found is None else found.cost
    if linear is not None:
        curve = np.cumsum(linear.round_costs)[checkpoints(len(linear.round_costs)) - 1]
        record |= {"gain": np.asarray(linear.gain).tolist(), "best_linear_curve": curve.tolist()}
    if affine is not None:
        record["affine_gain"] = np.asarray(affine.gain).tolist()
        record["affine_offset"] = np.asarray(affine.offset).tolist()
    return record | _floor(problem, floor)


def _floor(problem: Problem, floor: hindsight.Comparator | None) -> dict[str, float | None]:
    """The proven bound, and how far under the clairvoyant's cost an honest total can lie."""
    if floor is None or floor.lower_bound is None:
        return {"lower_bound": None, "floor_tolerance": None}
    terms = float(np.abs(_costs_at(problem.of_agent(floor.agent or 0), 0.0)).sum())
    rounding = _ROUNDING_OF_TOTAL * abs(floor.cost) + _ROUNDING_OF_TERMS * terms
    gap = max(0.0, floor.cost - floor.lower_bound)
    return {"lower_bound": float(floor.lower_bound), "floor_tolerance": float(gap + rounding)}
