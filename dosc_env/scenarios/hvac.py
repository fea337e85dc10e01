"""`hvac`: identical zones under a real weather year. One round is one hour."""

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
from dosc_env.model.terms import PenaltyTerm, first_of

ZONE_SHARE = 0.01  # of the published building; the time constants stay the same
CAPACITIES = ZONE_SHARE * np.array([9.356e5, 2.97e6, 6.695e5])  # kJ/K
CONDUCTANCES = ZONE_SHARE * np.array([16.48, 108.5, 5.0, 30.5, 23.04])  # kW/K
SETPOINT, KELVIN_PER_UNIT, KILOWATT_PER_UNIT = 22.0, 2.0, 8.0
APERTURE = 1.0  # m² of horizontal irradiance that reaches the air, and again the inner mass
INTERNAL_GAIN = (0.1, 0.5)  # kW by night, and from 08:00 to 18:00
THERMOSTAT_ERROR = 0.2  # K; it reads the air alone


def _sampled() -> tuple[Array, Array]:
    """A, and the input matrix for (heating, outdoor − setpoint, solar, internal) in kW and K."""
    k1, k2, k3, k4, k5 = CONDUCTANCES
    inner = k1 + k2
    flows = np.array([[-inner - k5 - k3, inner, k5], [inner, -inner, 0], [k5, 0, -k5 - k4]])
    inputs = np.array([[1, k3, 1, 1], [0, 0, 1, 0], [0, k4, 0, 0]]) / KELVIN_PER_UNIT
    return zero_order_hold(flows / CAPACITIES[:, None], inputs / CAPACITIES[:, None], 3600.0)


@cache
def _year(training: bool = False) -> Array:
    """w for each hour of the scored year or of the training year, shape (8760, 3)."""
    site = "new_york" if training else "greensboro"
    with (files("dosc_env.scenarios") / "data" / f"{site}_tmy3.csv").open() as table:
        outdoor, irradiance = np.loadtxt(table, delimiter=",", skiprows=1).T
    hour = np.arange(len(outdoor)) % 24
    internal = np.where((hour >= 8) & (hour < 18), INTERNAL_GAIN[1], INTERNAL_GAIN[0])
    loads = np.column_stack((outdoor - SETPOINT, APERTURE * irradiance / 1000, internal))
    return np.asarray(loads @ _sampled()[1][:, 1:].T)


@stackable
class Weather(HeldOut):
    """A weather year, wrapping round, from the midnight that the seed picks.

    A scored episode is over half a year long, so training has another site's, in a like climate.
    """

    @copy_by_copy
    def draw(
        self, system: LinearSystem, horizon: int, width: int, rng: np.random.Generator
    ) -> Array:
        start = 24 * (365 * rng.random(1)).astype(np.intp)
        return _year(self.trains(rng)).take(start + np.arange(horizon), axis=0, mode="wrap")


@stackable
def _draw_costs(size: costs.Size, rng: np.random.Generator) -> costs.Cost:
    # The stages are the hours of a working day, and then those of a day at the weekend.
    zones, (days, hours) = (1, size.n_agents), np.divmod(np.arange(size.horizon), 24)
    schedule = hours + 24 * (days % 7 >= 5)
    weekend, hour = np.divmod(np.arange(2 * 24)[:, None], 24)
    arrival, stay = rng.uniform(6, 10, zones), rng.uniform(8, 12, zones)
    open_today = (weekend == 0) | (rng.random(zones) < 0.25)
    occupied = (hour >= arrival) & (hour < arrival + stay) & open_today
    preferred = rng.uniform(-1, 1, zones) / KELVIN_PER_UNIT
    slack = np.where(occupied, 1.0, 4.0) / KELVIN_PER_UNIT
    low, high = (np.stack([preferred + side * slack] * 3, axis=-1) for side in (-1, 1))
    weight = np.zeros_like(low)  # only the air counts
    weight[..., 0] = np.where(occupied, rng.uniform(2, 6, zones), 0.5)
    comfort = costs.trusted(costs.ComfortBand, low=low, high=high, weight=weight, schedule=schedule)
    peak_from = rng.uniform(12, 17, zones)
    peak = (hour[:24] >= peak_from) & (hour[:24] < peak_from + 5)
    price = KILOWATT_PER_UNIT * (rng.uniform(0.08, 0.14, zones) * np.where(peak, 3, 1))[..., None]
    return comfort + costs.trusted(costs.L1, weight=price, on="action", schedule=hours)


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array]:
    """Thermal energy, and kelvin-hours of air temperature outside the zone's own band."""
    outside = np.abs(first_of(PenaltyTerm, local.terms).excess(states))[..., 0]
    return {
        "kwh": KILOWATT_PER_UNIT * np.abs(actions[..., 0]),
        "degree_hours": KELVIN_PER_UNIT * outside,
    }


def build() -> Scenario:
    """Zones with their own comfort band, occupancy and tariff, under Greensboro's weather."""
    A, inputs = _sampled()
    largest = max(np.linalg.norm(_year(part), axis=1).max() for part in (False, True))
    return Scenario(
        LinearSystem(A, KILOWATT_PER_UNIT * inputs[:, :1], C=np.eye(1, 3)),
        Network.ring(8),
        Weather(float(largest)),
        costs.Drawn(_draw_costs),
        horizon=2000,
        max_action=1.0,
        max_state=100.0,
        sensor_noise=disturbances.Noise(THERMOSTAT_ERROR / KELVIN_PER_UNIT),
        name="hvac",
        metrics=_metrics,
    )
