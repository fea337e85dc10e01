"""`slow`: γ = 0.01 with costly actions, so that good control needs long memory."""

import numpy as np

from dosc_env.model import costs, disturbances
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import stackable
from dosc_env.scenarios import synthetic


@stackable
def draw_costs(
    size: costs.Size, rng: np.random.Generator, prices: tuple[float, float] = (200.0, 2000.0)
) -> costs.Cost:
    """`synthetic`'s weights, with a third of its Q and expensive actions."""
    Q, R = synthetic.unlike_weights(size, rng, prices)
    stages = disturbances.switching_schedule(rng, size.horizon, dwell=25, stages=synthetic.STAGES)
    return costs.trusted(costs.Quadratic, Q=Q / 3, R=R, schedule=stages)


def build() -> Scenario:
    """Margin γ = 0.01 and costly actions: good control is gentle and remembers far back."""
    return Scenario(
        synthetic.plant((0.99, 0.98, 0.9, 0.5)),
        Network.ring(8),
        disturbances.Noise(0.5),
        costs.Drawn(draw_costs),
        horizon=2000,
        max_action=1.0,
        max_state=1000.0,
        sensor_noise=synthetic.SENSOR_NOISE,
        name="slow",
    )
