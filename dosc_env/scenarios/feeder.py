"""`feeder`: the homes of `district` behind one transformer. One round is one hour.

The state is a home's (e, l, g), and s: the transformer's load in the last hour, in kW a home.

    s[t+1] = the mean over the homes of l[t] + u[t]
"""

import dataclasses

import numpy as np

from dosc_env.model import costs, disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.coupling import Coupling
from dosc_env.model.metrics import Metric
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import stackable
from dosc_env.model.system import LinearSystem
from dosc_env.scenarios import district

RATING = 1.25  # kW a home, either way: without batteries, a fifth of the training hours pass it
OVERLOAD_PRICE = 2.0  # $/kWh past the rating, split evenly: about four times the dearest tariff
_OVERLOAD = costs.ComfortBand(-RATING, RATING, weight=[0, 0, 0, OVERLOAD_PRICE], squared=False)
_ROUNDING = 1e-6  # kW: a load that is planned onto the rating is no overload


@stackable
def _draw_costs(size: costs.Size, rng: np.random.Generator) -> costs.Cost:
    return district.home_costs(size, rng, strain=0.0) + _OVERLOAD


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array | Metric]:
    """A home's bill and its share of the overload's price, and the transformer's load."""
    load = np.abs(states[..., 3])
    return {
        "dollars": district.prices(local) * np.maximum(states[..., 2], 0),
        "overload_dollars": OVERLOAD_PRICE * np.maximum(load - RATING, 0),
        "peak_kw": Metric(load.sum(axis=1), np.max),
        "overload_hours": load > RATING + _ROUNDING,
    }


def build() -> Scenario:
    """The homes of `district` as a team, which pays for overloading its one transformer."""
    homes = district.build()
    (A, B), C = (homes.system.A, homes.system.B), homes.system.output_matrix
    assert isinstance(homes.disturbance, disturbances.Mapped)
    errors = np.diag([*district.READING_ERRORS, district.READING_ERRORS[1]])
    transformer = np.array([[0], [0], [0], [1]])
    full = np.array([district.CAPACITY / 2, np.inf, np.inf, np.inf])
    return dataclasses.replace(
        homes,
        system=LinearSystem(
            np.pad(A, (0, 1)),
            np.pad(B, ((0, 1), (0, 0))),
            np.vstack((np.pad(C, ((0, 0), (0, 1))), transformer.T)),
        ),
        disturbance=disturbances.Mapped(homes.disturbance.source, [[0], [1], [0], [0]]),
        cost=costs.Drawn(_draw_costs),
        # Noise is within bound / √3 on each of three readings.
        sensor_noise=disturbances.Mapped(disturbances.Noise(np.sqrt(3)), errors),
        state_limits=(-full, full),
        coupling=Coupling("mean", states=transformer * [0, 1, 0, 0], actions=transformer),
        objective="team",
        name="feeder",
        metrics=_metrics,
    )
