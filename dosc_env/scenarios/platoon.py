"""`platoon`: cars behind a leader that replays real driving. One round is half a second.

A car's place is a fixed distance plus HEADWAY · v behind the leader, where v is its own speed. Its
state is (e, Δv, a): how far it lags behind that place (m), the leader's speed less its own (m/s),
and its acceleration (m/s²), which follows the command u with a lag.

    e' = Δv − HEADWAY · a        Δv' = a_leader − a        a' = (u − a) / LAG
"""

import itertools
from functools import cache
from importlib.resources import files

import numpy as np

from dosc_env.model import costs, disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.held_out import HeldOut
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import copy_by_copy, stackable
from dosc_env.model.system import LinearSystem, zero_order_hold

ROUNDS_A_SECOND = 2
STEP, LAG, HEADWAY = 1 / ROUNDS_A_SECOND, 0.5, 1.5  # s
BRAKING, TRACTION = 3.5, 2.0  # m/s²
TOO_CLOSE = 3.0  # m ahead of its place
RANGE_ERROR = 0.2  # m
WAIT = 5  # s at each stop: the receivers logged little while a car stood
TRAINING_EVERY = 3  # households
MOTION = np.array([[0, 1, -HEADWAY], [0, 0, -1], [0, 0, -1 / LAG]])

# The range of what drivers tolerate: gap error (m), acceleration (m/s²) and jerk (m/s³). Each
# weight is 1 / tolerance², which is Bryson's rule.
_TOLERANCES = np.array([[2.5, 0.7, 0.5], [10.0, 2.0, 1.5]])
_ENERGY_PRICES = (0.2, 2.0)  # for each m/s² of traction
_CLOSENESS = costs.ComfortBand(-TOO_CLOSE, np.inf, weight=[1.0, 0.0, 0.0])


@cache
def _sampled() -> tuple[Array, Array]:
    """A, and the input matrix for (command, leader's acceleration)."""
    return zero_order_hold(MOTION, np.array([[0, 0], [0, 1], [1 / LAG, 0]]), STEP)


@cache
def _stretches(training: bool) -> list[Array]:
    """The leader's acceleration in each round, in m/s², for each drive between two stops."""
    text = (files("dosc_env.scenarios") / "data" / "chicago_drives.csv").read_text("ascii")
    rows = [np.array(line.split(","), dtype=int) for line in text.splitlines()[1:]]
    return [
        np.r_[np.diff(row[1:]) / 100, np.zeros(WAIT)].repeat(ROUNDS_A_SECOND)
        for row in rows
        if ((row[0] + 1) % TRAINING_EVERY == 0) == training
    ]


@stackable
class Leader(HeldOut):
    """The leader's acceleration: recorded drives in the order that the seed picks, repeating."""

    @copy_by_copy
    def draw(
        self, system: LinearSystem, horizon: int, width: int, rng: np.random.Generator
    ) -> Array:
        stretches = _stretches(self.trains(rng))
        order, drives, left = itertools.cycle(rng.permutation(len(stretches))), [], horizon
        while left > 0:
            drives.append(stretches[next(order)][:left])
            left -= len(drives[-1])
        return np.concatenate(drives)[:, None]


@stackable
def _draw_costs(size: costs.Size, rng: np.random.Generator) -> costs.Cost:
    n = size.n_agents
    low, high = np.log(_TOLERANCES)
    weights = np.exp(rng.uniform(low, high, (1, n, 3)))[..., None] ** -2
    gap, acceleration, jerk = (weights[..., which, None, :] for which in range(3))
    # The jerk is (u − a) / LAG, so its square has a term in a², one in u² and a cross term.
    jerk = jerk / LAG**2
    Q = gap * np.diag([1, 0, 0]) + (acceleration + jerk) * np.diag([0, 0, 1])
    ride = costs.trusted(costs.Quadratic, Q=Q, R=jerk, cross=jerk * [[0], [0], [-1]])
    low, high = np.log(_ENERGY_PRICES)
    price = np.exp(rng.uniform(low, high, (1, n, 1)))
    energy = costs.trusted(
        costs.ComfortBand, low=-np.inf, high=0.0, weight=price, on="action", squared=False
    )
    return ride + energy + _CLOSENESS


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array]:
    """Metre-seconds of gap error, seconds too close, m/s of traction, and m/s² of jerk."""
    error, acceleration, command = states[..., 0], states[..., 2], actions[..., 0]
    return {
        "metre_seconds": STEP * np.abs(error),
        "seconds_too_close": STEP * (error < -TOO_CLOSE),
        "traction": STEP * np.maximum(command, 0),
        "jerk": (1 - np.exp(-STEP / LAG)) * np.abs(command - acceleration),
    }


def build() -> Scenario:
    """Cars with a lag follow a leader on real drives; drivers weigh gap, comfort and energy."""
    A, inputs = _sampled()
    hardest = max(np.abs(drive).max() for part in (False, True) for drive in _stretches(part))
    return Scenario(
        LinearSystem(A, inputs[:, :1], C=[[1.0, 0.0, 0.0]]),
        Network.path(8),
        disturbances.Mapped(Leader(float(hardest)), inputs[:, 1:]),
        costs.Drawn(_draw_costs),
        horizon=2000,
        action_limits=(-BRAKING, TRACTION),
        max_state=100_000.0,
        sensor_noise=disturbances.Noise(RANGE_ERROR),
        name="platoon",
        metrics=_metrics,
    )
