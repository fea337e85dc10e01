"""What the forecast's error means for a plan: kinks that are blurred, and limits kept clear of."""

import numpy as np

from agents.mpc.settings import PlanSettings
from agents.numerics.cost_model import Region
from dosc_env import Facts, LinearSystem
from dosc_env.toolkit import Array, Hinges, reciprocal, spectral_radius

_FEW_ROUNDS = 4.0  # a spread that is judged from this many errors is doubled, as it may be too low
_WIDEST_MARGIN = 0.45  # of the room between two limits, so that the tightened ones never cross


def deviations(system: LinearSystem, gains: Array, errors: Array, stages: int) -> Array:
    """The standard deviation of (x, u) about a plan, shape (stages, rows, m).

    Later plans are taken to answer an error as u = Kx would. So with L = A + BK, the state has the
    covariance Σ_0 = 0, Σ_{j+1} = LΣ_jLᵀ + W.

    Args:
        system: The plant.
        gains: K, shape (rows, k, d).
        errors: W, the covariance of the forecast's error, shape (1 or rows, d, d).
        stages: How many rounds, from this one.
    """
    loop = system.A + system.B @ gains
    covariances = np.zeros((stages, *loop.shape))
    for stage in range(1, stages):
        covariances[stage] = loop @ covariances[stage - 1] @ loop.mT + errors
    of_actions = np.vecdot(gains @ covariances, gains)
    variances = np.concatenate((covariances.diagonal(0, 2, 3), of_actions), axis=2)
    return np.asarray(np.sqrt(np.abs(variances)))


def expected(hinges: Hinges, spreads: Array) -> Hinges:
    """Each linear hinge's mean under a uniform error with these `deviations`, as in stochastic MPC.

    For an error within ±δ, that is a Huber hinge from δ before the edge to δ past it. A plan that
    was sure of its forecast would pay at once to undo noise that later noise may undo for free.
    This round's hinges, and all under a perfect forecast, stay as they are. The knees of the result
    have the leading axes too.
    """
    half = np.sqrt(3) * spreads[: len(hinges.weight), :, hinges.coordinate] * (hinges.knee == 0)
    return hinges._replace(
        knee=hinges.knee + 2 * half,
        weight=hinges.weight * np.where(half > 0, reciprocal(2 * half), 1),
        edge=hinges.edge - hinges.sign * half,
    )


def margins(spreads: Array, room: Array, rounds: int, settings: PlanSettings) -> Array:
    """How far to keep from each of two limits that lie `room` apart."""
    caution = settings.back_off * (1 + _FEW_ROUNDS / max(rounds, 1))
    return np.asarray(np.minimum(caution * spreads, _WIDEST_MARGIN * room))


def action_bounds(facts: Facts, spreads: Array, rounds: int, settings: PlanSettings) -> Array:
    """The lows and highs of a plan's actions, shape (2, 1 or stages, 1 or rows, k).

    On an unstable plant later actions keep a margin, as in tube MPC, so that some authority is left
    to answer the noise with. The arguments are as for `limit_hinges`.
    """
    low, high = facts.action_limits
    if spectral_radius(facts.system.A) <= 1 + 1 / facts.horizon:
        return np.array((low, high))[:, None, None]
    kept = margins(spreads[..., facts.state_size :], high - low, rounds, settings)
    return np.array((low + kept, high - kept))


def limit_hinges(
    facts: Facts, states: Array, region: Region, spreads: Array, rounds: int, settings: PlanSettings
) -> Hinges:
    """Two linear hinges for each closed side of the state limits: at it, and at a margin inside.

    A price above any multiplier keeps a plan within a limit wherever it can be, and otherwise makes
    the summed distance outside least (Kerrigan and Maciejowski, 2000). The margin is `back_off`
    standard deviations, as in chance-constrained MPC. Before the first error is known, it is
    nearly half of the way to the limit. Where the other side is open, it never takes a state
    further from the limit than that has been.

    Args:
        facts: The plant and its `state_limits`, if it has any.
        states: Where the rows are, shape (rows, d).
        region: Where they have been.
        spreads: The `deviations`.
        rounds: How many errors they were judged from.
        settings: The constants.

    Returns:
        Hinges with the leading axes (stages, rows). A weight is for one size of its coordinate,
        as a multiple of the cost's steepest slope.
    """
    limits = np.array(facts.state_limits or np.outer([-np.inf, np.inf], np.ones(facts.state_size)))
    side, coordinate = np.nonzero(np.isfinite(limits))
    room = (limits[1] - limits[0])[coordinate]
    sign, spreads, wall = 2.0 * side - 1, spreads[..., coordinate], limits[side, coordinate]
    furthest = sign * (wall - np.where(side, region.low[:, coordinate], region.high[:, coordinate]))
    kept = margins(spreads, np.where(room < np.inf, room, 2 * furthest.clip(0)), rounds, settings)
    if not rounds and facts.forecast_error != 0:  # no error has been seen, so it may be any
        kept = kept + _WIDEST_MARGIN * (sign * (wall - states[:, coordinate])).clip(0, room)
    edge = np.concatenate([wall - by * sign * kept for by in (0, 1)], axis=2)
    prices = settings.margin_price * np.repeat([settings.violation_price, 1.0], len(side))
    weight = np.tile(prices, (*spreads.shape[:2], 1))
    weight[0] = 0  # the present state is past changing
    return Hinges(np.tile(coordinate, 2), np.tile(sign, 2), np.zeros(edge.shape), weight, edge)
