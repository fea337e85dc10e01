"""Second opinions on a `Team`, agent by agent. Nothing here forms the joint problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from random_problems import judges
from random_problems.problems import Case
from random_problems.teams import Team


def _own(case: Case, i: int) -> Case:
    """With agent i's cost alone."""
    parts = (replace(p, weight=p.weight[[i]], target=p.target[:, [i]]) for p in case.parts)
    return replace(case, parts=tuple(parts))


def _next(team: Team, i: int, states: Sequence, actions: Sequence) -> object:
    """Agent i's next states but for w, from each agent's rows of states and of actions."""
    moved = states[i] @ team.case.A.T + actions[i] @ team.case.B.T
    for j in np.flatnonzero(team.G[i]):
        moved = moved + team.G[i, j] * (states[j] @ team.E.T + actions[j] @ team.F.T)
    return moved


def played(team: Team, policy: Callable[[int, np.ndarray], np.ndarray]) -> float:
    """The team's cost for the actions policy(t, x), of shapes (n, k) and (n, d), by plain loops."""
    case, (_, n, d) = team.case, team.case.w.shape
    states, actions = [np.zeros((n, d))], []
    for t, w in enumerate(case.w):
        actions.append(np.clip(policy(t, states[-1]), *case.range))
        states.append(w + [_next(team, i, states[-1], actions[-1]) for i in range(n)])
    x, u = np.array(states[:-1]), np.array(actions)
    return sum(judges.cost_of(_own(case, i), x[:, i], u[:, i]) for i in range(n))


def floor(team: Team) -> float:
    """The cost of the actions that CVXPY finds best, as they play out. Infinite if it fails."""
    case, (horizon, n, d) = team.case, team.case.w.shape
    x = [cp.Variable((horizon, d)) for _ in range(n)]
    u = [cp.Variable((horizon, len(case.limits))) for _ in range(n)]
    rules, reach = [], np.tile(np.minimum(case.limits / case.size, 1e6), (horizon, 1))
    for i in range(n):
        ahead = _next(team, i, x, u) + case.w[:, i] / case.size
        rules += [x[i][0] == 0, x[i][1:] == ahead[:-1], cp.abs(u[i]) <= reach]
    total = sum(judges.total(_own(case, i), x[i], u[i]) for i in range(n))
    try:
        cp.Problem(cp.Minimize(total), rules).solve(cp.CLARABEL)
    except cp.SolverError:
        return np.inf
    if u[0].value is None:
        return np.inf
    return played(team, lambda t, _: case.size * np.array([own.value[t] for own in u]))
