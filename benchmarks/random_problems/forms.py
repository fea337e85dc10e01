"""What engineers type: short weights and references, a transfer function, an input delay.

The package is given the short form. The judges get what it means, written out here.
"""

from dataclasses import replace

import numpy as np
import scipy.signal
from control import tf
from numpy.random import Generator

from dosc_env import LinearSystem, Scenario, disturbances
from random_problems.parts import Part
from random_problems.problems import Case, decades, draw

_RESPONSE_ROUNDS = 60


def _polynomial(rng: Generator, degree: int, unstable: float) -> np.ndarray:
    """Monic, with real roots and pairs, of which the share `unstable` lie on the right."""
    roots: list[complex] = []
    while len(roots) < degree:
        size = decades(rng, -0.7, 0.5) * (1 if rng.random() < unstable else -1)
        if degree - len(roots) > 1 and rng.random() < 0.4:
            root = size * np.exp(1j * rng.uniform(0.2, 1.5))
            roots += [root, root.conjugate()]
        else:
            roots.append(size)
    return np.atleast_1d(np.poly(roots).real)


def from_a_transfer_function(rng: Generator, seed: int, horizon: int | None) -> Case:
    """Problem `seed` on a plant of order 1 to 4 with one output, in the package's own states.

    SciPy says how that output must answer a pulse.
    """
    order, step = int(rng.integers(1, 5)), float(decades(rng, -1.3, -0.3))
    integrates = int(rng.random() < 0.3)
    bottom = np.append(_polynomial(rng, order - integrates, 0.15), [0.0] * integrates)
    tops = [_polynomial(rng, rng.integers(order), 0.3) for _ in range(rng.integers(1, 3))]
    system = LinearSystem.from_transfer_function(tf([tops], [[bottom] * len(tops)]), step)
    # A pulse is a step less the same step one round later.
    times = step * np.arange(_RESPONSE_ROUNDS + 1)
    response = np.diff([scipy.signal.step((top, bottom), T=times)[1] for top in tops]).T
    case = draw(seed, horizon, (f"a transfer function of order {order}", system.A, system.B))
    return replace(case, response=response)


def short_costs(rng: Generator, case: Case) -> tuple[Case, str]:
    """One quadratic for all agents: Q and R each a number or a diagonal, and a (T, d) reference."""
    (horizon, n, d), k = case.parts[0].target.shape, case.B.shape[1]
    weights, units = [decades(rng, -1, 0, d), decades(rng, -3, 0, k)], [case.states, case.inputs]
    for which in np.flatnonzero(rng.random(2) < 0.5):  # one number needs one unit
        weights[which] = np.full_like(weights[which], weights[which][0])
        units[which] = np.full_like(units[which], units[which][0])
    targets = np.repeat(case.parts[0].target[:, :1], n, axis=1), np.zeros((horizon, n, k))
    parts = tuple(
        Part("square", on, np.tile(weight, (n, 1)) / case.size**2, target, short=True)
        for on, weight, target in zip(("state", "action"), weights, targets, strict=True)
    )
    limits = case.limits.min() * units[1].max() / units[1]  # still one number in those units
    extended = replace(case, parts=parts, states=units[0], inputs=units[1], limits=limits)
    return extended, "now a short quadratic"


def delayed(rng: Generator, case: Case) -> tuple[Case, str]:
    """Actions wait 1 to 3 rounds in a queue, which follows x in the state with its oldest first."""
    (d, k), rounds = case.B.shape, int(rng.integers(1, 4))
    size = d + rounds * k

    def padded(array: np.ndarray) -> np.ndarray:
        queue = np.zeros((*array.shape[:-1], rounds * k))
        return np.concatenate((array[..., :d], queue, array[..., d:]), axis=-1)

    def queued(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.zeros((*A.shape[:-2], size, size + k))  # on (x, the queue, the new action)
        both[..., :d, : d + k] = np.concatenate((A, B), axis=-1)
        both[..., d:, d + k :] = np.eye(rounds * k)
        return both[..., :size], both[..., size:]

    def widened(part: Part) -> Part:
        if part.on == "action":
            return part
        if part.mixing is None:
            return replace(part, weight=padded(part.weight), target=padded(part.target))
        return replace(part, mixing=padded(part.mixing), target=padded(part.target))

    def source(units: np.ndarray) -> disturbances.Disturbance:
        return disturbances.Mapped(case.source(units[:d]), np.eye(size, d))

    def typed() -> Scenario:
        posed = case.scenario()  # actions become states, which must not count as diverged
        return replace(posed, max_state=max(posed.max_state, posed.max_action)).delayed(rounds)

    A, B = queued(case.A, case.B)
    extended = replace(
        case,
        A=A,
        B=B,
        w=padded(case.w),
        parts=tuple(map(widened, case.parts)),
        states=np.append(case.states, np.tile(case.inputs, rounds)),
        starts=None if case.starts is None else padded(case.starts),
        truth=case.truth and queued(*case.truth),
        source=case.source and source,
        typed=typed,
        response=None if case.response is None else np.pad(case.response, ((rounds, 0), (0, 0))),
    )
    return extended, f"a delay of {rounds}"
