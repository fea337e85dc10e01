"""The best trajectory of a space, with its proof, or a refusal."""

import numpy as np

from dosc_env.errors import NoAnswerError
from dosc_env.model.arrays import Array
from dosc_env.model.limits import WIDEST, ActionLimits
from dosc_env.scoring.convex import custom, interior
from dosc_env.scoring.convex.interior import Solution
from dosc_env.scoring.convex.program import Program
from dosc_env.scoring.convex.spaces import Space
from dosc_env.scoring.objective import Objective

PROMISED_GAP = 1e-4
_ROUNDING = 1e-13
# A limit that barely holds an unstable plant makes rounds far more expensive than the start's.
_LEVELS = (1.0, 1e8, 1e24)


def _attempts(
    objective: Objective, space: Space, start: Array, sizes: Array, limits: ActionLimits
) -> Solution:
    free = Program.of(objective.built_in, start.shape)
    program = free.limited(limits, sizes)
    if objective.custom.terms:
        return custom.solve(program, objective.custom, space, start, sizes)
    best = Solution(start, np.inf, 0.0)  # no built-in cost is negative
    if not len(free.cap):  # quadratic: one Newton step, unless the limit binds
        best = interior.solve(free, space, start, 1.0, best.bound)
        actions = best.points[:, objective.d :]
        if not np.array_equal(limits.clip(actions), actions):
            best = best._replace(cost=np.inf)
    level = max(objective.round_costs(start).max(), _at_most(objective, 0 * start, sizes)) or 1.0
    for factor in _LEVELS:
        if best.closes(PROMISED_GAP / 100):
            break
        best = best.or_better(interior.solve(program, space, start, factor * level, 0.0))
    return best


def _at_most(objective: Objective, points: Array, shift: Array) -> float:
    """The most expensive round at `points` ± `shift`."""
    return float(max(objective.round_costs(points + side * shift).max() for side in (1, -1)))


def optimum(
    objective: Objective,
    space: Space,
    start: Array,
    sizes: Array,
    limits: ActionLimits | None = None,
) -> Solution:
    """The best points of `space` with actions within `limits`, proven to `PROMISED_GAP`.

    Args:
        objective: The cost.
        space: The trajectories to choose from.
        start: One of them, shape (T, m). It need not keep to the limits.
        sizes: The rough size of each coordinate, shape (m,).
        limits: On the actions; None leaves them free.
    """
    walls = limits or ActionLimits(np.full(objective.k, -np.inf), np.full(objective.k, np.inf))
    best = _attempts(objective, space, start, sizes, walls)
    if np.isfinite(best.cost):
        points = best.points.copy()
        points[:, objective.d :] = walls.clip(points[:, objective.d :])
        cost = float(objective.round_costs(points).sum())
        # An optimum of zero is met only to rounding, which no relative gap can express.
        blur = _ROUNDING * np.maximum(np.abs(points).max(axis=0), sizes)
        noise = np.abs(objective.round_costs(points + blur) - objective.round_costs(points)).sum()
        # A bound well above a cost that is attained would be no proof, so that is refused too.
        best = Solution(points, cost, best.bound)
        if abs(cost - best.bound) <= max(PROMISED_GAP * abs(cost), noise):
            return best._replace(bound=min(best.bound, cost))
    causes = ["the action limits can hold the plant" if limits else "no two inputs act alike"]
    if limits and limits.largest >= WIDEST:
        causes.append("each input with an open limit has a cost")
    if objective.custom.terms:
        causes.append("any kinks come from costs.L1, costs.Huber or costs.ComfortBand")
    raise NoAnswerError(
        f"The optimum could not be certified: the best cost found, {best.cost:.6g}, and the "
        f"bound, {best.bound:.6g}, do not agree. Check that {', and that '.join(causes)}."
    )
