"""The weights of a cost, for a learner that descends slowly and has no set-point."""

import numpy as np

from agents.numerics.cost_model import Region, summands
from dosc_env.toolkit import Array, Costs, Hinges, pieces

# Of what the hinges cost in round 1: the least that each state costs, at its typical size.
_LEAST_SHARE = 0.1


def _met_walls(hinges: Hinges, region: Region) -> Array:
    """The curvature past each squared limit that has ever been passed, shape (rows, m)."""
    where = hinges.coordinate
    furthest = np.where(hinges.sign > 0, region.high[:, where], region.low[:, where])
    met = np.isinf(hinges.knee) & (hinges.sign * (furthest - hinges.edge) > 0)
    axes = np.eye(region.high.shape[1])[where]
    return np.asarray(((met * hinges.weight)[..., None] * axes).max(axis=1))


def cautious_weights(costs: Costs, region: Region, d: int, rounds: int) -> Array:
    """The Hessian of the costs' model, raised where it would let a state drift, (rows, m, m).

    Descent takes many rounds to undo a gain under which a state is free. So a squared limit that
    has been passed counts in full, and once any hinge charges, no state is quite free at first.

    Args:
        costs: A function for each row.
        region: Where each row has been.
        d: The number of states.
        rounds: How many have been played.
    """
    quadratics, hinges, rest = (model.hessian for model in summands(costs, region))
    curvatures = hinges.diagonal(0, 1, 2)
    for some in pieces(costs, len(hinges)).hinges:
        curvatures = np.maximum(curvatures, _met_walls(some, region))
    smooth, squares = quadratics + rest, region.sizes**2
    least = _LEAST_SHARE / rounds * np.vecdot(curvatures, squares)[:, None] / squares
    lack = np.maximum(least - smooth.diagonal(0, 1, 2) - curvatures, 0)
    lack[:, d:] = 0
    return np.asarray(smooth + (curvatures + lack)[..., None] * np.eye(squares.shape[1]))
