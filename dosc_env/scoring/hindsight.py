"""Comparators that know the whole episode, and regret against them.

Each takes an `Episode` or a `Summary` and charges the network cost Σ_i f[i,t] on one trajectory,
under the disturbances that occurred. One that cannot vouch for a number raises `NoAnswerError`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.scoring import fixed_policy, linear_search, riccati, smooth
from dosc_env.scoring.episode import Episode, Problem, Summary
from dosc_env.scoring.objective import Objective

__all__ = ["Comparator", "best_fixed", "best_linear", "clairvoyant"]


@dataclass(frozen=True, eq=False)
class Comparator:
    """A comparator's trajectory: `round_costs` (T,), `states` (T, d) and `actions` (T, k).

    `gain` is the best linear gain (k, d), and `parameters` the best fixed M (k, features).
    """

    round_costs: Array
    states: Array
    actions: Array
    gain: Array | None = None
    parameters: Array | None = None

    @property
    def cost(self) -> float:
        """The total network cost."""
        return float(self.round_costs.sum())


def _posed(episode: Summary | Problem) -> tuple[Problem, Objective]:
    problem = episode.problem if isinstance(episode, Summary) else episode
    if not isinstance(problem, Problem):
        raise InputError(f"A comparator needs the result of rollout, not {episode!r:.60}.")
    if len(problem.disturbances) < problem.costs.size.horizon:
        raise NoAnswerError(
            "The run diverged against an adaptive disturbance, so its later disturbances "
            "do not exist. Its regret is infinite against any comparator."
        )
    return problem, Objective(problem)


def _comparator(objective: Objective, points: Array, **policy: Array) -> Comparator:
    states, actions = np.hsplit(points, [objective.d])
    return Comparator(objective.evaluate(points)[0], states, actions, **policy)


def best_linear(episode: Summary | Problem) -> Comparator:
    """The paper's comparator: the best u = Kx, clipped to the limit as any controller is.

    The cost is not convex in K, so this is a local search over all stabilising gains from
    several starts. A better gain may exist; regret against it would be higher.
    """
    problem, objective = _posed(episode)
    gain, points = linear_search.search(problem, objective)
    return _comparator(objective, points, gain=gain)


def clairvoyant(episode: Summary | Problem) -> Comparator:
    """The best action sequence within the limit: a floor under every controller.

    Exact, in time linear in T: a Riccati pass for quadratic costs, and Clarabel when the limit
    binds or the cost is not quadratic. For a custom cost it is certified to 10⁻⁴, or refused.
    """
    problem, objective = _posed(episode)
    points = riccati.best_sequence(problem, objective) if objective.quadratic else None
    if points is None or np.abs(points[:, objective.d :]).max() > problem.max_action:
        guess = fixed_policy.base_trajectory(problem, problem.system.neutral_gain)
        if objective.opaque:
            points = smooth.best_sequence(problem, objective, guess)
        else:
            from dosc_env.scoring import convex

            points = convex.best_sequence(problem, objective, guess if points is None else points)
    return _comparator(objective, points)


def best_fixed(
    episode: Summary | Problem, filters: Any, *, base_gain: Any = None, bias: bool = False
) -> Comparator:
    """The best fixed u[t] = K₀x[t] + M z[t], where z[t] is the past disturbances filtered.

    `filters` is any bank of shape (memory, count), such as `dosc_env.filters.spectral(…)`.
    z lists each filter's d outputs in turn, then a 1 if `bias`. The problem is convex, so the
    answer is exact; to keep it so, actions are not clipped and M is unconstrained.
    """
    problem, objective = _posed(episode)
    bank = checks.real_array("filters", filters)
    if bank.ndim != 2 or not bank.size:
        raise InputError(f"filters must have shape (memory, count), not {bank.shape}.")
    gain = problem.system.stabilising_gain("base_gain", base_gain)
    parameters, points = fixed_policy.search(
        problem, objective, bank, gain, checks.flag("bias", bias)
    )
    return _comparator(objective, points, parameters=parameters)


def regret(episode: Episode, comparator: Comparator | None = None) -> Array:
    """Individual regret, cumulative, shape (T, n): agent j's network cost minus the comparator's.

    The comparator, `best_linear` by default, is the one that is best over the whole horizon.
    Regret is infinite from the round in which a run diverged.
    """
    checks.instance("episode", episode, Episode, "rollout(env, controller, seed=0)")
    if comparator is None:
        comparator = best_linear(episode)
    checks.instance("comparator", comparator, Comparator, "hindsight.clairvoyant(episode)")
    horizon, n, _, _ = episode.problem.costs.size
    if len(comparator.round_costs) != horizon:
        raise InputError("The comparator has another horizon: compute it from this episode.")
    played = episode.rounds - episode.diverged
    gaps = np.full((horizon, n), np.inf)
    gaps[:played] = episode.network_costs[:played] - comparator.round_costs[:played, None]
    return np.cumsum(gaps, axis=0)
