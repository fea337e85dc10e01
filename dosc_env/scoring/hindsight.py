"""Comparators that know the whole episode, and regret against them.

Each takes an `Episode` or a `Summary` and charges the network cost Σ_i f[i,t] on one trajectory,
on the true plant and under the disturbances that occurred. Where agents start apart or meet their
own disturbances, each has its own comparators, and without `agent` the result is the most
expensive of them, as a run's cost is its worst agent's. A team's are those of `scenario.joint()`:
they are centralized, and have its n·d states and n·k inputs. One that cannot vouch for a number
raises `NoAnswerError`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.scoring import fixed_policy, growth
from dosc_env.scoring.convex.optimum import optimum
from dosc_env.scoring.convex.spaces import Sequences
from dosc_env.scoring.episode import Episode, Summary
from dosc_env.scoring.feedback import search
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.sketch import Sketch

__all__ = ["Comparator", "best_affine", "best_fixed", "best_linear", "clairvoyant"]


@dataclass(frozen=True, eq=False)
class Comparator:
    """A comparator's trajectory, and whichever of the optional parts it has.

    Attributes:
        round_costs: The network cost of each round, shape (T,).
        states: (T, d).
        actions: (T, k).
        gain: K of `best_linear` and `best_affine`, shape (k, d).
        parameters: M of `best_fixed`, shape (k, features).
        offset: b of `best_affine`, shape (k,).
        lower_bound: For `clairvoyant` and `best_fixed`, a cost that nothing in the class is under.
        agent: Whose it is, where agents have their own. None if it is every agent's.
        per_agent: Where agents have their own and no `agent` was named, all n of them, of which
            this is the most expensive. Otherwise it is empty.
    """

    round_costs: Array
    states: Array
    actions: Array
    gain: Array | None = None
    parameters: Array | None = None
    offset: Array | None = None
    lower_bound: float | None = None
    agent: int | None = None
    per_agent: tuple["Comparator", ...] = field(default=(), repr=False)

    @property
    def cost(self) -> float:
        """The total network cost."""
        return float(self.round_costs.sum())


def _posed(episode: Summary | Problem) -> Problem:
    problem = episode.problem if isinstance(episode, Summary) else episode
    if not isinstance(problem, Problem):
        raise InputError(f"A comparator needs the result of rollout, not {episode!r:.60}.")
    if len(problem.disturbances) < problem.costs.size.horizon:
        raise NoAnswerError(
            "The run diverged against an adaptive disturbance, so its later disturbances "
            "do not exist. Its regret is infinite against any comparator."
        )
    return problem


def _solved(
    problem: Problem, agent: int | None, solve: Callable[[Problem, Objective, int], Comparator]
) -> Comparator:
    """What `solve(one agent's problem, objective, that agent)` gives for `agent`, or for all."""
    n = problem.costs.size.n_agents
    objective = Objective(problem := problem.joint())
    if agent is not None:
        agent = checks.integer("agent", agent, 0)
        if agent >= n:
            raise InputError(f"agent must be from 0 to {n - 1}, not {agent}.")
    if not problem.apart:
        return solve(problem.of_agent(0), objective, agent or 0)
    found: dict[bytes, Comparator] = {}

    def own(j: int) -> Comparator:
        met = problem.of_agent(j)
        if (key := met.starts.tobytes() + met.disturbances.tobytes()) not in found:
            try:
                found[key] = solve(met, objective, j)
            except NoAnswerError as error:
                raise NoAnswerError(f"For agent {j}: {error}") from None
        return replace(found[key], agent=j)

    if agent is not None:
        return own(agent)
    each = tuple(map(own, range(n)))
    return replace(max((each[j] for j in problem.scored), key=lambda one: one.cost), per_agent=each)


def _for_agent(comparator: Comparator, agent: int) -> Comparator | None:
    """The part of `comparator` that `agent` is held against; None if it is another agent's."""
    if comparator.per_agent:
        return comparator.per_agent[agent] if agent < len(comparator.per_agent) else None
    return comparator if comparator.agent in (None, agent) else None


def _trajectory(objective: Objective, points: Array) -> tuple[Array, Array, Array]:
    states, actions = np.hsplit(points, [objective.d])
    return objective.round_costs(points), states, actions


def _linear(problem: Problem, objective: Objective, agent: int) -> Comparator:
    gain, points = search.best_gain(problem, objective)
    return Comparator(*_trajectory(objective, points), gain=gain)


def best_linear(episode: Summary | Problem, *, agent: int | None = None) -> Comparator:
    """The paper's comparator: the best u = Kx, clipped to the limits as any controller is.

    It ranges over K = 0 and the gains that stabilise the true plant: A + BK has spectral radius
    at most 1, or, if the plant varies, the product of A[t] + B[t]K over the episode has. The cost
    is not convex in K, so this is a search: a better gain may exist, and regret against it would
    be higher. It never loses to zero, nor, if they are among those gains, to the neutral gain or
    LQR for the mean plant and the cost's mean weights.

    Args:
        episode: The result of `rollout` or `rollout_summary`.
        agent: Whose, from 0, where agents have their own. None is the worst agent's.
    """
    return _solved(_posed(episode), agent, _linear)


def best_affine(
    episode: Summary | Problem, *, start: Comparator | None = None, agent: int | None = None
) -> Comparator:
    """The best u = clip(Kx + b), which can hold a set-point. It never loses to `best_linear`.

    K ranges over the same gains, by the same kind of search, and b is free.

    Args:
        episode: The result of `rollout` or `rollout_summary`.
        start: This episode's `best_linear`, if you have it, to save finding it again.
        agent: Whose, from 0, where agents have their own. None is the worst agent's.
    """
    problem = _posed(episode)
    if start is not None and (not isinstance(start, Comparator) or start.gain is None):
        raise InputError(f"start must be the result of best_linear, not {start!r:.60}.")

    def solve(met: Problem, objective: Objective, j: int) -> Comparator:
        linear = _linear(met, objective, j) if start is None else _for_agent(start, j)
        if linear is None:
            raise InputError(f"start holds no gain for agent {j}: give both the same `agent`.")
        gain = met.system.checked_gain("The gain of start", linear.gain)
        policy, points = search.best_policy(met, objective, gain)
        played = _trajectory(objective, points)
        return Comparator(*played, gain=policy[:, :-1], offset=policy[:, -1])

    return _solved(problem, agent, solve)


def clairvoyant(episode: Summary | Problem, *, agent: int | None = None) -> Comparator:
    """The best action sequence within the limits: a floor under every controller.

    Its `lower_bound` is proven by duality, and lies within 10⁻⁴ of its `cost`. The time is linear
    in T.

    Args:
        episode: The result of `rollout` or `rollout_summary`.
        agent: Whose, from 0, where agents have their own. None is the worst agent's.
    """

    def solve(met: Problem, objective: Objective, j: int) -> Comparator:
        space, sketch = Sequences(*met.plant, met.disturbances, met.starts[0]), Sketch(met)
        best = optimum(objective, space, sketch.points, sketch.spread, met.limits)
        return Comparator(*_trajectory(objective, best.points), lower_bound=best.bound)

    return _solved(_posed(episode), agent, solve)


def best_fixed(
    episode: Summary | Problem,
    filters: ArrayLike,
    *,
    base_gain: ArrayLike | None = None,
    bias: bool = False,
    agent: int | None = None,
) -> Comparator:
    """The best fixed u[t] = K₀x[t] + M z[t], where z[t] is the true past disturbances filtered.

    The problem is convex, and has a `lower_bound` as `clairvoyant` has. To keep it so, actions
    are not clipped and M is unconstrained. Features that are dependent to 10⁻⁹ count as dependent.

    Args:
        episode: The result of `rollout` or `rollout_summary`.
        filters: ArrayLike bank of shape (memory, count), such as `dosc_env.filters.spectral(…)`.
            z lists each filter's d outputs in turn.
        base_gain: K₀, shape (k, d); None is zero. It must stabilise the true plant.
        bias: Whether z ends with a 1.
        agent: Whose, from 0, where agents have their own. None is the worst agent's.
    """
    problem = _posed(episode)
    bank, bias = checks.real_array("filters", filters), checks.flag("bias", bias)
    if bank.ndim != 2 or not bank.size:
        raise InputError(f"filters must have shape (memory, count), not {bank.shape}.")
    gain = _stabilising(problem.joint(), base_gain)

    def solve(met: Problem, objective: Objective, j: int) -> Comparator:
        parameters, best = fixed_policy.search(met, objective, bank, gain, bias)
        played = _trajectory(objective, best.points)
        return Comparator(*played, parameters=parameters, lower_bound=best.bound)

    return _solved(problem, agent, solve)


def _stabilising(problem: Problem, base_gain: ArrayLike | None) -> Array:
    if problem.exact_model:
        return problem.system.stabilising_gain("base_gain", base_gain)
    gain = problem.system.checked_gain("base_gain", base_gain)
    if (rate := growth.rates(*problem.plant, gain[None]).item()) > growth.MARGINAL:
        raise InputError(
            f"With this base_gain, the true plant's state grows by a factor of {rate:.6g} a round. "
            "Pass a base_gain that stabilises `plant`, such as best_linear's gain."
        )
    return gain


def regret(episode: Episode, comparator: Comparator | None = None) -> Array:
    """Individual regret, cumulative, shape (T, n): agent j's network cost minus its comparator's.

    For a team every column is the team's regret. It is infinite from the round in which a run
    diverged.

    Args:
        episode: The result of `rollout`.
        comparator: One of this episode's, best over the whole horizon; by default `best_linear`.
            If it is one agent's own, found with `agent`, the other columns are NaN.
    """
    checks.instance("episode", episode, Episode, "rollout(env, controller, seed=0)")
    if comparator is None:
        comparator = best_linear(episode)
    checks.instance("comparator", comparator, Comparator, "hindsight.clairvoyant(episode)")
    horizon, n, _, _ = episode.problem.costs.size
    if len(comparator.round_costs) != horizon:
        raise InputError("The comparator has another horizon: compute it from this episode.")
    if len(comparator.per_agent) not in (0, n) or (comparator.agent or 0) >= n:
        raise InputError("The comparator has other agents: compute it from this episode.")
    played = episode.rounds - episode.diverged
    gaps = np.full((horizon, n), np.inf)
    for j in range(n):
        if (own := _for_agent(comparator, j)) is None:
            gaps[:, j] = np.nan
        else:
            gaps[:played, j] = episode.network_costs[:played, j] - own.round_costs[:played]
    return np.cumsum(gaps, axis=0)
