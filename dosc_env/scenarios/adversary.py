"""`adversary`: disturbances aimed at the agents' states, and costs that switch."""

import numpy as np

from dosc_env.model import costs, disturbances
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import stackable
from dosc_env.scenarios import synthetic

# Stage by stage, states and actions take turns at being the expensive thing.
_STATE_FACTORS = np.array([2.0, 0.25, 1.0, 0.5]).reshape(-1, 1, 1, 1)


@stackable
def _draw_costs(size: costs.Size, rng: np.random.Generator) -> costs.Cost:
    Q, R = synthetic.unlike_weights(size, rng, prices=(0.3, 10.0))
    stages = disturbances.switching_schedule(rng, size.horizon, dwell=200, stages=synthetic.STAGES)
    Q, R = Q * _STATE_FACTORS, R / _STATE_FACTORS
    return costs.trusted(costs.Quadratic, Q=Q, R=R, schedule=stages)


def build() -> Scenario:
    """The disturbance pushes the worst-placed agent further out, and the costs switch sharply."""
    return Scenario(
        synthetic.plant((0.9, 0.8, 0.6, 0.4)),
        Network.ring(8),
        disturbances.Adversary(0.25) + disturbances.Noise(0.25),
        costs.Drawn(_draw_costs),
        horizon=2000,
        max_action=1.0,
        max_state=100.0,
        sensor_noise=synthetic.SENSOR_NOISE,
        name="adversary",
    )
