"""`convoy`: the cars of `platoon`, each of which follows the car ahead. A round is half a second.

A car's place is STANDSTILL + HEADWAY · v behind the car ahead. Its e and Δv are measured from that
car, whose acceleration so takes the place of the leader's. Car 0 follows the recorded leader.
"""

import dataclasses

import numpy as np
from numpy.random import Generator

from dosc_env.model import disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.coupling import Coupling
from dosc_env.model.metrics import Metric
from dosc_env.model.scenario import Scenario
from dosc_env.model.stacks import copy_by_copy, stackable
from dosc_env.model.system import LinearSystem, zero_order_hold
from dosc_env.scenarios import platoon
from dosc_env.scenarios.platoon import HEADWAY, LAG, MOTION, STEP

STANDSTILL = 5.0  # m from bumper to bumper


@stackable
class FirstLeader(platoon.Leader):
    """The recorded leader, whom only car 0 meets."""

    @property
    def private(self) -> bool:
        return True

    @copy_by_copy
    def draw_agents(
        self, system: LinearSystem, shape: tuple[int, int, int], rng: Generator, apart: bool
    ) -> Array:
        met = np.zeros(shape)
        met[:, 0] = self.draw(system, shape[0], shape[2], rng)
        return met


def _coupling() -> Coupling:
    """From a pair of cars, sampled together. No car further ahead reaches one within a round."""
    pair = np.kron(np.eye(2), MOTION)
    pair[1, 5] = 1  # the follower's Δv grows by the acceleration of the car ahead
    A, B = zero_order_hold(pair, np.eye(6, 1, -5) / LAG, STEP)
    return Coupling("predecessor", states=A[:3, 3:], actions=B[:3])


def gaps(errors: Array, speeds: Array) -> Array:
    """From bumper to bumper in m, given each car's e and its speed."""
    return STANDSTILL + HEADWAY * speeds + errors


def _gaps(rounds: Array) -> Array:
    """Shape (T, n), from each round's e and gain in speed. The cars start at rest."""
    gained = rounds[..., 1]
    return gaps(rounds[..., 0], gained.cumsum(axis=0) - gained)


def _least_gap(rounds: Array) -> float:
    return float(_gaps(rounds).min())


def _collisions(rounds: Array) -> float:
    """How often any gap closes."""
    return float((np.diff(1 * (_gaps(rounds) <= 0), axis=0, prepend=0) > 0).sum())


def _growth(accelerations: Array) -> float:
    """The last car's RMS acceleration over the first's; 0 if the first never moves."""
    first, last = np.linalg.norm(accelerations[:, [0, -1]], axis=0)
    return float(last / first) if first else 0.0


def _metrics(local: RoundCost, states: Array, actions: Array) -> dict[str, Array | Metric]:
    error, acceleration, command = states[..., 0], states[..., 2], actions[..., 0]
    gained = STEP * command + LAG * (1 - np.exp(-STEP / LAG)) * (acceleration - command)
    motion = np.stack((error, gained), axis=-1)
    return {
        "least_gap": Metric(motion, _least_gap),
        "collisions": Metric(motion, _collisions),
        "string_gain": Metric(acceleration, _growth),
    }


def build() -> Scenario:
    """The cars of `platoon` as a team, in which each follows the car ahead."""
    cars = platoon.build()
    leader = cars.disturbance
    assert isinstance(leader, disturbances.Mapped)
    return dataclasses.replace(
        cars,
        disturbance=disturbances.Mapped(FirstLeader(leader.source.bound), leader.matrix),
        state_limits=([-STANDSTILL, -np.inf, -np.inf], np.inf),
        coupling=_coupling(),
        objective="team",
        name="convoy",
        metrics=_metrics,
    )
