"""Where the search for a policy starts: the gains that an engineer would try, and their kin."""

from hashlib import sha256
from weakref import WeakKeyDictionary

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.stability import natural_units, riccati_gain
from dosc_env.scoring import growth
from dosc_env.scoring.objective import FAR_OUT, Objective
from dosc_env.scoring.problem import Problem
from dosc_env.scoring.sketch import Quadratic, Sketch

# Factors on the price that the cost puts on actions. A tight limit calls for a large one.
FEW_PRICES = (1.0, 1e3)
MANY_PRICES = (1.0, 1e-4, 1e-2, 0.1, 10.0, 1e2, 1e3, 1e4, 1e6, 1e8)
_RIDGE = 1e-6
_IDLE, _WOKEN = 1e-4, 0.1  # of the input that would move the states as far as they go
_SNAPSHOTS = 4  # rounds of a varying plant that get gains of their own
_FARTHEST, _HALVINGS, _SCALES = 2.0**30, 70, 48
# The linear and the affine search ask for the same gains. They are kept as long as the episode is.
_SOLVED: WeakKeyDictionary[CostSequence, dict[bytes, Array | None]] = WeakKeyDictionary()


def definite(model: Quadratic, widths: Array) -> Array:
    """The model's weight, with a little on every coordinate."""
    size = float(np.abs(model.weight.diagonal()) @ widths**2 + np.abs(model.slope) @ widths)
    return np.asarray(model.weight + np.diag(_RIDGE * (size or 1.0) / widths**2))


def riccati_gains(
    problem: Problem, objective: Objective, sketch: Sketch, sizes: Array, prices: tuple[float, ...]
) -> list[Array]:
    """LQR gains for the cost's own mean weights, and for its curvature at each of `prices`.

    The curvature is taken across `sizes`, and across the noise if that is smaller. A plant that
    varies gives gains for its mean, and for a few of its rounds.
    """
    mean, d = objective.mean_weight(), objective.d
    weights = [(mean, 1.0)] if mean.any() else []
    scales = [sizes] + [sketch.noise] * bool((sketch.noise < sizes).any())
    for widths in scales:
        weight = definite(sketch.quadratic(widths), widths)
        weights += [(weight, price) for price in prices]
    solved = _SOLVED.setdefault(problem.costs, {})

    def lqr(*matrices: Array) -> Array | None:
        key = sha256(b"".join(matrix.tobytes() for matrix in matrices)).digest()
        if key not in solved:
            solved[key] = riccati_gain(*matrices)
        return solved[key]

    gains = []
    for A, B in [sketch.plant, *_snapshots(problem)]:
        if mean[:d, d:].any():
            gains += [_crossed_gain(A, B, w, price) for w, price in weights]
        gains += [lqr(A, B, w[:d, :d], price * w[d:, d:]) for w, price in weights]
    return [gain for gain in gains if gain is not None]


def _snapshots(problem: Problem) -> list[tuple[Array, Array]]:
    """The distinct plants of a few evenly spaced rounds, if the plant varies."""
    if not problem.dynamics.varies:
        return []
    A, B = problem.plant
    rounds = np.linspace(0, len(A) - 1, _SNAPSHOTS).astype(int)
    return list({A[t].tobytes() + B[t].tobytes(): (A[t], B[t]) for t in rounds}.values())


def _crossed_gain(A: Array, B: Array, weight: Array, price: float) -> Array | None:
    """LQR with the cross term 2xᵀNu, which v = u + R⁻¹Nᵀx removes.

    N shrinks with a price under 1, so that the cost stays convex.
    """
    d = len(A)
    Q, N, R = weight[:d, :d], min(price, 1.0) ** 0.5 * weight[:d, d:], price * weight[d:, d:]
    sizes = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1.0))[:, None]
    direct: Array = -np.linalg.lstsq(R / sizes / sizes.T, N.T / sizes)[0] / sizes
    rest = Q + N @ direct
    gain = riccati_gain(A + B @ direct, B, (rest + rest.T) / 2, R)
    return None if gain is None else gain + direct


def along_the_ray(A: Array, B: Array, policy: Array) -> Array:
    """Multiples of `policy`, from one edge of stability to the other, and crowded at both.

    With a target, an edge often has a basin of its own, too narrow for a descent to come upon.
    """

    def stable(scales: Array) -> Array:
        return growth.multiples(A, B, policy[:, : A.shape[-1]], scales) < 1

    steps, edges = np.array([-_FARTHEST, _FARTHEST]), np.ones(2)
    for _ in range(_HALVINGS):
        edges, steps = np.where(stable(edges + steps), edges + steps, edges), steps / 2
    near = np.geomspace(1e-7, 0.5, _SCALES)
    scales = np.r_[edges[0] + near * np.ptp(edges), edges[1] - near[::4] * np.ptp(edges)]
    return np.asarray(scales[:, None, None] * policy)


def _with_idle_inputs_sized(problem: Problem, sketch: Sketch) -> Array:
    """The spread, but an input that the sketch hardly uses is sized by what it could move.

    Across next to nothing, a kink on that input would look so sharp that no gain used it.
    """
    of_states, of_inputs = natural_units(*map(np.abs, sketch.plant))
    if not (reached := of_states > 0).any():
        return sketch.spread
    d, reach = len(of_states), np.abs(problem.limits).max(axis=0)
    needed = np.median(sketch.noise[:d][reached] / of_states[reached]) * of_inputs
    needed, used = np.minimum(needed, reach), sketch.spread[d:]
    return np.append(sketch.spread[:d], np.where(used < _IDLE * needed, _WOKEN * needed, used))


def working_sizes(problem: Problem, sketch: Sketch) -> Array:
    """The spread, and more for the coordinates that must move to hold the others at a target."""
    all_far = sketch.noise * (sketch.spread / sketch.noise).max()
    spread = _with_idle_inputs_sized(problem, sketch)
    try:
        return np.maximum(spread, np.abs(resting_point(problem, sketch, all_far)))
    except FAR_OUT:
        return spread


def resting_point(problem: Problem, sketch: Sketch, sizes: Array) -> Array:
    """The equilibrium (x, u) under the mean disturbance with the least cost, across ±sizes."""
    A, B = sketch.plant
    d, model = len(A), sketch.quadratic(sizes)
    weight = 2 * definite(model, sizes) * sizes * sizes[:, None]
    scale = np.abs(weight).max()
    balance = np.hstack((np.eye(d) - A, -B)) * sizes
    rows = np.linalg.norm(balance, axis=1)
    rows[rows == 0] = np.inf
    balance /= rows[:, None]
    system = np.block([[weight / scale, balance.T], [balance, np.zeros((d, d))]])
    right = np.append(-model.slope * sizes / scale, problem.disturbances.mean(axis=0) / rows)
    point: Array = np.linalg.lstsq(system, right)[0][: len(sizes)] * sizes
    return point


def holding(gain: Array, point: Array) -> Array:
    """The policy [K b] with this gain that rests at `point`."""
    d = gain.shape[1]
    return np.column_stack((gain, point[d:] - gain @ point[:d]))
