"""`district`: homes with a battery, each under its own measured load. One round is one hour.

The state is (e, l, g): the battery's charge above half (kWh), this hour's load less solar output
(kW), and what the meter read for the last hour (kW). u charges the battery (kW).

    e[t+1] = e[t] + u[t]        l[t+1] = PERSISTENCE · l[t] + w[t]        g[t+1] = l[t] + u[t]

w is whatever makes l the measured series, so PERSISTENCE is only the forecast that the model gives.
"""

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
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import PenaltyTerm, first_of

CAPACITY, POWER = 6.4, 5.0  # kWh and kW: the battery that CityLearn gives these homes
WORKING_RANGE = 0.4 * CAPACITY  # kWh on each side of half: from 10% to 90%
PERSISTENCE = 0.8  # the least-squares fit on the training weeks, rounded
READING_ERRORS = (0.1, 0.02)  # kWh of charge, and kW at the meter
TRAINING_EVERY = 4  # weeks, so that both parts have every season
_DAY, _WEEK = 24, 168

_RANGE_PRICE = 0.5  # $/kWh² an hour: overfilling by the 10% to spare costs more than it can earn
_LOSS_PRICE = 0.0025  # $/kW² an hour: 5% lost as heat at full power, at 0.25 $/kWh
_PEAK_HOURS = 5


@cache
def _weeks(training: bool) -> Array:
    """Load less solar output in kW, shape (hours, homes), over the training or the scored weeks."""
    with (files("dosc_env.scenarios") / "data" / "fontana_homes.csv").open() as table:
        year = np.loadtxt(table, delimiter=",", skiprows=1) / 100
    week = np.arange(len(year)) // _WEEK
    return np.asarray(year[((week + 1) % TRAINING_EVERY == 0) == training])


@stackable
class Homes(HeldOut):
    """Each agent's home, from the Monday that the seed picks, wrapping round.

    The seed deals out the homes. When they run out they are dealt again, each time a week later.
    """

    @property
    def private(self) -> bool:
        return True

    def draw(
        self, system: LinearSystem, horizon: int, width: int, rng: np.random.Generator
    ) -> Array:
        return self.draw_agents(system, (horizon, 1, width), rng, apart=True)[..., 0, :]

    @copy_by_copy
    def draw_agents(
        self,
        system: LinearSystem,
        shape: tuple[int, int, int],
        rng: np.random.Generator,
        apart: bool,
    ) -> Array:
        horizon, n, _ = shape
        loads = _weeks(self.trains(rng))
        hours, homes = loads.shape
        first, dealt = rng.integers(hours // _WEEK), rng.permutation(homes)
        deal, place = np.divmod(np.arange(n), homes)
        rows = (np.arange(horizon + 1)[:, None] + _WEEK * (first + deal)) % hours
        load = loads[rows, dealt[place]]
        load[0] = 0  # as the initial state has it
        return np.asarray(load[1:] - PERSISTENCE * load[:-1])[..., None]


def _largest_surprise(loads: Array) -> float:
    """The largest |w|: in an episode's first hour, which has no load before it, or in any other."""
    surprises = loads - PERSISTENCE * np.roll(loads, 1, axis=0)
    return float(max(np.abs(loads[1::_WEEK]).max(), np.abs(surprises).max()))


@stackable
def home_costs(size: costs.Size, rng: np.random.Generator, strain: float = 1.0) -> costs.Cost:
    """Each home's tariff and battery, and so many times its price on straining the feeder."""
    homes, hour = (1, size.n_agents, 1), np.arange(_DAY)[:, None, None]
    charge, _, meter = np.eye(3, size.state_size)
    peak_from = rng.integers(14, 18, homes)
    peak = (hour >= peak_from) & (hour < peak_from + _PEAK_HOURS)
    by_time = rng.uniform(0.18, 0.24, homes) * np.where(peak, rng.uniform(1.8, 2.6, homes), 1)
    flat = rng.random(homes) < 0.25
    price = np.where(flat, rng.uniform(0.25, 0.31, homes), by_time) * meter
    metered = (np.arange(size.horizon) - 1) % _DAY  # g is the last hour's, and so is its price
    bill = costs.trusted(
        costs.ComfortBand, low=-np.inf, high=0.0, weight=price, schedule=metered, squared=False
    )
    feeder = rng.uniform(0.01, 0.04, (*homes, 1)) * np.diag(strain * meter)
    wear = costs.trusted(costs.L1, weight=rng.uniform(0.01, 0.03, homes), on="action")
    band = costs.trusted(
        costs.ComfortBand, low=-WORKING_RANGE, high=WORKING_RANGE, weight=_RANGE_PRICE * charge
    )
    return bill + costs.trusted(costs.Quadratic, Q=feeder, R=_LOSS_PRICE) + wear + band


def prices(local: RoundCost) -> Array:
    """What each home pays for a kWh on the meter in these rounds, shape (rounds, n)."""
    return first_of(PenaltyTerm, local.terms).weight[..., 2]


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array]:
    """The home's own bill, its kWh from and to the grid, and kWh-hours past full or empty."""
    bought = np.maximum(states[..., 2], 0)
    return {
        "dollars": prices(local) * bought,
        "kwh_bought": bought,
        "kwh_exported": np.maximum(-states[..., 2], 0),
        "overrun": np.maximum(np.abs(states[..., 0]) - CAPACITY / 2, 0),
    }


def build() -> Scenario:
    """Homes with a battery and their own tariff, each under its own measured load and solar."""
    A = np.array([[1, 0, 0], [0, PERSISTENCE, 0], [0, 1, 0]])
    homes = Homes(max(_largest_surprise(_weeks(part)) for part in (False, True)))
    # Noise is within bound / √2 on each of two readings.
    errors = disturbances.Mapped(disturbances.Noise(np.sqrt(2)), np.diag(READING_ERRORS))
    return Scenario(
        LinearSystem(A, [[1], [0], [1]], C=[[1, 0, 0], [0, 0, 1]]),
        Network.ring(8),
        disturbances.Mapped(homes, [[0], [1], [0]]),
        costs.Drawn(home_costs),
        horizon=2000,
        max_action=POWER,
        max_state=100_000.0,
        sensor_noise=errors,
        state_limits=([-CAPACITY / 2, -np.inf, -np.inf], [CAPACITY / 2, np.inf, np.inf]),
        name="district",
        metrics=_metrics,
    )
