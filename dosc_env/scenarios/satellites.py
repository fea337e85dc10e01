"""`satellites`: Clohessy-Wiltshire formation keeping. One round is 30 seconds."""

import numpy as np

from dosc_env.model import costs, disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import stackable
from dosc_env.model.system import LinearSystem, zero_order_hold

MEAN_MOTION, MASS, MAX_THRUST, STEP = 0.001027, 12.0, 1.0, 30.0  # rad/s, kg, N, s
METRES_PER_UNIT, SPEED_PER_UNIT = 100.0, 1.0
FIX_ERROR = 1.0  # m, of a position from differential GPS; speed is not measured
_ORBIT = 2 * np.pi / MEAN_MOTION / STEP  # rounds


def _plant() -> LinearSystem:
    """The offset from a slot: radial, along-track and cross-track position, then velocity."""
    n = MEAN_MOTION
    gravity = np.diag([3 * n**2, 0, -(n**2)])
    coriolis = np.array([[0, 2 * n, 0], [-2 * n, 0, 0], [0, 0, 0]])
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [gravity, coriolis]])
    B = np.vstack((np.zeros((3, 3)), MAX_THRUST / MASS * np.eye(3)))
    units = np.repeat([METRES_PER_UNIT, SPEED_PER_UNIT], 3)
    sampled = zero_order_hold(A * units / units[:, None], B / units[:, None], STEP)
    return LinearSystem(*sampled, C=np.eye(3, 6))


@stackable
def _draw_costs(size: costs.Size, rng: np.random.Generator) -> costs.Cost:
    n = size.n_agents
    Q = np.exp(rng.uniform(np.log(0.1), np.log(2.0), (1, n, 3, 1))) * np.eye(3, 6)
    Q = np.concatenate((Q, np.zeros_like(Q)), axis=-2)  # speed is free
    # Fuel is more expensive while a satellite observes; the duty changes about twice an orbit.
    price = rng.uniform(1, 4, (1, n, 1)) * np.where(rng.random((4, n, 1)) < 0.3, 3.0, 1.0)
    duty = disturbances.switching_schedule(rng, size.horizon, dwell=_ORBIT / 2, stages=4)
    fuel = costs.trusted(costs.L1, weight=price.repeat(3, axis=-1), on="action", schedule=duty)
    return costs.trusted(costs.Quadratic, Q=Q, R=0.0) + fuel


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array]:
    """Δv in m/s, summed over the three thruster axes."""
    return {"delta_v": np.abs(actions).sum(axis=-1) * MAX_THRUST / MASS * STEP}


def build() -> Scenario:
    """Formation keeping in low orbit: marginally stable, with fuel charged by the L1 norm."""
    system = _plant()
    force = disturbances.Sinusoids(0.06, periods=(_ORBIT, _ORBIT / 2)) + disturbances.Noise(0.2)
    return Scenario(
        system,
        Network.ring(8),
        disturbances.Mapped(force, system.B / MAX_THRUST),
        costs.Drawn(_draw_costs),
        horizon=2000,
        max_action=1.0,
        max_state=10_000.0,
        sensor_noise=disturbances.Noise(FIX_ERROR / METRES_PER_UNIT),
        name="satellites",
        metrics=_metrics,
    )
