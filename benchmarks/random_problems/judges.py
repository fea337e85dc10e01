"""Second opinions on a `Case`, in natural units. Nothing here imports the package.

Each is for a case whose agents share their start and disturbances, as `Case.of_agent` gives.
"""

import warnings
from collections.abc import Callable

import control
import cvxpy as cp
import numpy as np
import scipy.sparse

from random_problems.parts import Part
from random_problems.problems import Case


def _charge(part: Part, z: cp.Expression, size: float) -> cp.Expression:
    """The network's cost for one part, where z·size is the state or the action, (T, width)."""
    charged, knee, slack = 0, part.knee / size, part.slack / size
    for weight, target in zip(part.weight, part.target.transpose(1, 0, 2), strict=True):
        error = z - target / size
        if part.mixing is not None:
            error = error @ part.mixing.T
        if part.shape == "worst":
            charged += size * cp.sum(cp.max(cp.abs(error @ np.diag(weight)), axis=1))
            continue
        error, weight = error[:, weight > 0], weight[weight > 0]
        match part.shape:
            case "square":
                each, power = cp.square(error), 2
            case "abs":
                each, power = cp.abs(error), 1
            case "huber":
                each, power = cp.huber(error, knee) / 2, 2
            case "band":
                each, power = cp.square(cp.pos(cp.abs(error) - slack)), 2
            case "linear band":
                each, power = cp.pos(cp.abs(error) - slack), 1
            case "smooth":
                pairs = cp.vstack((cp.vec(error, order="C"), np.full(error.size, knee)))
                each, power = cp.reshape(cp.norm(pairs, axis=0), error.shape, order="C") - knee, 1
        by_round = each @ (weight * size**power)
        charged += cp.sum(by_round) if part.rates is None else part.rates @ by_round
    return charged


def total(case: Case, x: cp.Expression, u: cp.Expression) -> cp.Expression:
    """The network's cost, where x and u are in units of the case's size."""
    return sum(_charge(p, p.of(x, u, cp.hstack), case.size) for p in case.parts)


def cost_of(case: Case, states: np.ndarray, actions: np.ndarray) -> float:
    """The total network cost of a trajectory."""
    if not np.abs(states).max() < 1e100:
        return np.inf
    x, u = cp.Constant(states / case.size), cp.Constant(actions / case.size)
    return float(total(case, x, u).value)


def played(case: Case, policy: Callable[[int, np.ndarray], np.ndarray]) -> float:
    """The cost of the actions policy(t, x), by a plain loop."""
    states, actions = [case.start], []
    with np.errstate(all="ignore"):
        for t, (A, B, w) in enumerate(zip(*case.plant, case.w, strict=True)):
            actions.append(policy(t, states[-1]))
            states.append(A @ states[-1] + B @ actions[-1] + w)
    return cost_of(case, np.array(states[:-1]), np.array(actions))


def cost_of_gain(case: Case, gain: np.ndarray, offset: np.ndarray | float = 0.0) -> float:
    """The cost of u = clip(Kx + b)."""
    low, high = case.range
    return played(case, lambda t, x: np.fmin(np.fmax(gain @ x + offset, low), high))


def follows_the_plant(case: Case, states: np.ndarray, actions: np.ndarray) -> bool:
    """Whether a trajectory leaves from the start and obeys the true dynamics, to rounding."""
    moves, points = np.concatenate(case.plant, axis=2), np.hstack((states, actions))
    ahead = np.matvec(moves, points) + case.w
    sizes = np.matvec(np.abs(moves), np.abs(points)) + np.abs(case.w)
    starts_right = np.allclose(states[0], case.start, rtol=1e-12, atol=0)
    return starts_right and (np.abs(ahead[:-1] - states[1:]) <= 1e-9 * sizes.max()).all()


def has_the_response(case: Case) -> bool:
    """Whether the model's first state answers a pulse as its transfer function does, if any."""
    if case.response is None:
        return True
    powers = (np.linalg.matrix_power(case.A, t) for t in range(len(case.response)))
    errors = np.array([power[0] @ case.B for power in powers]) - case.response
    return (np.abs(errors) <= 1e-8 * np.abs(case.response).max(axis=0)).all()


def growth(case: Case, gain: np.ndarray) -> float:
    """The spectral radius of the true closed loop, or per round of its product if it varies."""
    A, B = case.plant
    loops = A + B @ gain
    if case.truth is None or len(case.truth[0]) == 1:
        return np.abs(np.linalg.eigvals(loops[0])).max()
    product, logarithm = np.eye(len(case.A)), 0.0
    for loop in loops:
        product = loop @ product
        if not (size := np.abs(product).max()):
            return 0.0
        product, logarithm = product / size, logarithm + np.log(size)
    radius = np.abs(np.linalg.eigvals(product)).max()
    return radius ** (1 / len(loops)) * np.exp(logarithm / len(loops))


def _mean_plant(case: Case) -> tuple[np.ndarray, np.ndarray]:
    return (case.A, case.B) if case.truth is None else tuple(M.mean(axis=0) for M in case.truth)


def lqr(case: Case, weight: np.ndarray) -> np.ndarray | None:
    """python-control's gain for the mean plant and a weight on (x, u); None unless it is stable."""
    (A, B), d, W = _mean_plant(case), len(case.A), (weight + weight.T) / 2
    try:
        gain = -control.dlqr(A, B, W[:d, :d], W[d:, d:], W[:d, d:])[0]
    except ValueError:
        return None
    return gain if np.abs(np.linalg.eigvals(A + B @ gain)).max() < 1 - 1e-6 else None


def unit_gain(case: Case) -> np.ndarray:
    """LQR for unit weights, on the mean of the true plant."""
    return -control.dlqr(*_mean_plant(case), *map(np.eye, case.B.shape))[0]


def lqr_for_the_cost(case: Case) -> np.ndarray | None:
    """LQR for the real weights, if the cost is quadratic."""
    if not _is_quadratic(case) or [part.on for part in case.parts] == ["state"]:
        return None
    state, action = np.vsplit(np.eye(sum(case.B.shape)), [len(case.A)])
    picks = ((part.of(state, action, np.vstack), part.matrices()) for part in case.parts)
    return lqr(case, sum(pick.T @ weights.mean(axis=0) @ pick for pick, weights in picks))


def best_on_a_grid(case: Case) -> float:
    """The least cost of the stable gains on a grid: all of them, if the plant is scalar."""
    if case.B.size == 1:
        near = np.geomspace(1e-5, 1, 60)
        A, B = _mean_plant(case)
        gains = (np.r_[1 - near, np.linspace(-1, 1, 81)] - A.item()) / B.item()
        gains = gains.reshape(-1, 1, 1)
    else:
        gains = np.geomspace(1e-3, 30, 25).reshape(-1, 1, 1) * unit_gain(case)
    return min(cost_of_gain(case, gain) for gain in gains if growth(case, gain) < 1)


def _least_squares(case: Case, features: np.ndarray) -> tuple[float, np.ndarray]:
    """The best u = Kx + M·features[t] for a quadratic cost with no limit: its cost and actions."""
    (d, k), gain, horizon = case.B.shape, unit_gain(case), len(case.w)
    # Column 0 is the trajectory with M = 0, and each other is the effect of one entry of M.
    states = np.zeros((horizon + 1, d, 1 + k * features.shape[1]))
    actions = np.zeros((horizon, k, states.shape[2]))
    states[0, :, 0] = case.start
    for t, (A, B) in enumerate(zip(*case.plant, strict=True)):
        actions[t] = gain @ states[t]
        actions[t, :, 1:] += np.kron(np.eye(k), features[t])
        states[t + 1] = A @ states[t] + B @ actions[t]
        states[t + 1, :, 0] += case.w[t]
    rows = []
    for part in case.parts:
        weights = part.matrices()
        values, axes = np.linalg.eigh(weights.sum(axis=0))
        pulls = np.einsum("nab,tnb->ta", weights, part.target) @ axes
        roots, kept = np.sqrt(np.abs(values)), values > 1e-12 * values.max()
        block = (axes * roots).T[kept] @ part.of(states[:-1], actions, np.hstack)
        block[..., 0] -= pulls[:, kept] / roots[kept]
        rows.append(block.reshape(-1, block.shape[2]))
    matrix = np.vstack(rows)
    best = np.append(1, np.linalg.lstsq(matrix[:, 1:], -matrix[:, 0])[0])
    return cost_of(case, states[:-1] @ best, actions @ best), actions @ best


def _convex(case: Case, rules: Callable[[cp.Variable, cp.Variable], list]) -> float:
    """HiGHS for a linear program and Clarabel for any other; infinite if that fails."""
    horizon, (d, k) = len(case.w), case.B.shape
    x, u = cp.Variable((horizon, d)), cp.Variable((horizon, k))
    if case.truth is None:
        ahead = x[:-1] @ case.A.T + u[:-1] @ case.B.T
    else:
        A, B = (scipy.sparse.block_diag(list(M[:-1]), format="csr") for M in case.plant)
        flat = A @ cp.vec(x[:-1], order="C") + B @ cp.vec(u[:-1], order="C")
        ahead = cp.reshape(flat, (horizon - 1, d), order="C")
    moves = [x[0] == case.start / case.size, x[1:] == ahead + case.w[:-1] / case.size]
    program = cp.Problem(cp.Minimize(total(case, x, u)), [*moves, *rules(x, u)])
    highs = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    clarabel = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-11)
    solvers = [(cp.HIGHS, highs)] * program.is_lp() + [(cp.CLARABEL, clarabel), (cp.CLARABEL, {})]
    for solver, options in solvers:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                program.solve(solver, **options)
        except (cp.SolverError, ValueError):
            continue
        if program.status == cp.OPTIMAL:
            return cost_of(case, x.value * case.size, u.value * case.size)
    return np.inf


def _is_quadratic(case: Case) -> bool:
    return all(part.shape == "square" for part in case.parts)


def floor(case: Case) -> float:
    """The least cost of any actions within the limits."""
    low, high = case.range
    if _is_quadratic(case):
        cost, actions = _least_squares(case, np.eye(len(case.w)))
        if ((low <= actions) & (actions <= high)).all():
            return cost

    def walls(x: cp.Variable, u: cp.Variable) -> list:
        """Each closed side, divided by its own size so that the solver's tolerance suits it."""
        sides = [
            (sign, c, end / case.size)
            for sign, ends in ((1, high), (-1, low))
            for c, end in enumerate(ends)
        ]
        return [
            sign * (u[:, c] - end) / (abs(end) or 1.0) <= 0
            for sign, c, end in sides
            if np.isfinite(end)
        ]

    return _convex(case, walls)


def lagged(case: Case, lags: int) -> np.ndarray:
    """The last `lags` disturbances, newest first, then a 1: shape (T, lags·d + 1)."""
    horizon, padded = len(case.w), np.vstack((np.zeros((lags, len(case.A))), case.w))
    past = [padded[lags - 1 - lag :][:horizon] for lag in range(lags)]
    return np.hstack((*past, np.ones((horizon, 1))))


def best_fixed(case: Case, lags: int) -> float:
    """The least cost of u = Kx + M·lagged, over `unit_gain` and with no limit."""
    basis, sizes, _ = np.linalg.svd(lagged(case, lags)[:, :-1], full_matrices=False)
    features = np.column_stack((basis[:, sizes > 1e-10 * sizes[0]], np.ones(len(basis))))
    if _is_quadratic(case):
        return _least_squares(case, features)[0]
    M = cp.Variable((features.shape[1], case.B.shape[1]))
    return _convex(case, lambda x, u: [u == x @ unit_gain(case).T + features @ M])
