"""A planner that sees only its own costs and its neighbours' messages."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from agents.distributed.consensus import DynamicConsensus
from agents.distributed.messages import Layout, tracked_sum
from agents.distributed.setup import Setup
from agents.mpc.distributed import constants
from agents.mpc.distributed.algebra import diagonals
from agents.mpc.distributed.forecast import Forecaster
from agents.mpc.distributed.models import CostModel, Packing
from agents.mpc.distributed.plan import Plan, lookahead, moved_on
from agents.mpc.distributed.probing import Probe
from agents.mpc.distributed.repair import Repair
from agents.mpc.distributed.sizes import Sizes
from agents.numerics.discounted_lq import DiscountedLQ, LQSettings
from agents.numerics.scales import action_sizes, impulse_energy, low_gain
from dosc_env.toolkit import Array, Costs, reciprocal


class PlannerMessage(NamedTuple):
    """The estimate of the mean cost model in each round of the plan, shape (rows, rounds, size)."""

    forecast: Array


class Planner:
    """Model predictive control on a gossiped forecast of the network's cost.

    Each row reads a model off its revealed cost and forecasts its own models. Gossip turns those
    into forecasts of the mean cost, and the row plans on them and on a forecast of w. One round
    is `send`, `advance`, gossip, then `receive`, and rows meet only in that gossip.

    A round is gossiped from when it enters the window, so what was foreseen is agreed on by the
    time that it comes, with none of the lag that gossip on past costs has.

    Args:
        setup: The facts, and the number of rows.

    Attributes:
        message_size: The width of what `send` returns: a cost model for each round of the plan.
        points: This round's (x, u), shape (rows, d + k), on each row's own trajectory.
    """

    def __init__(self, setup: Setup) -> None:
        facts, rows = setup.facts, setup.rows
        A, B = facts.system.A, facts.system.B
        (d, k), rounds = B.shape, lookahead(A)
        self._packing = Packing(d, k)
        numbers = self._packing.size
        self._own_costs = Forecaster(rows, numbers, rounds, facts.horizon, persistence=1.0)
        self._w_shape = (d,) if facts.common_disturbance else (rows, d)
        series = math.prod(self._w_shape)
        self._disturbances = Forecaster(series, 1, rounds, facts.horizon, persistence=0.0)
        self._plan = Plan(A, B, facts.action_limits, rounds, rows)
        self._next_plan = self._plan  # a window that has begun is played out on its own model
        self._repair = Repair(self._packing, rows)
        self._probe = Probe(d, k)
        self._consensus = DynamicConsensus((rows, rounds, numbers))

        gain = low_gain(facts.system)
        self._lq = DiscountedLQ(facts, setup.settings[LQSettings])
        self._gains = np.tile(gain, (rows, 1, 1))
        self._terminal: tuple[Array, Array] = np.zeros((rows, d, d)), np.zeros((rows, d))
        self._plant, self._departure = np.hstack((A, B)), np.hstack((-gain, np.eye(k)))
        transition = np.vstack((self._plant, gain @ self._plant))
        self._effects = impulse_energy(transition, np.eye(d + k)[:, d:], constants.RESPONSE_ROUNDS)
        sizes = action_sizes(facts)
        effects = (self._effects * (sizes / sizes.max()) ** 2).sum(axis=1)
        resting = constants.RESTING_SHARE * sizes.max() * np.sqrt(effects)
        self._sizes = Sizes(transition, resting, rows)

        self._leash: Array = np.zeros((rows, d + k, d + k))  # of a slight charge on u − Kx

        self.caution: Array | float = 1.0
        self.plans, self._round = True, 0
        self._stride = math.ceil(constants.USED_SHARE * rounds)
        self._recent: list[Array] = []  # the points since the window last moved
        self._states = np.zeros((rows, d))
        self.message_layout = Layout(PlannerMessage, forecast=tracked_sum(rounds, numbers))
        self.message_size = self.message_layout.size
        self.points: Array = np.zeros((rows, d + k))
        self.points[:, d:] = facts.action_limits.clip(self.points[:, d:])

    def begin(self, states: Array) -> None:
        """Start from these states, and not from x = 0.

        Args:
            states: Shape (rows, d).
        """
        self.points[:, : states.shape[1]] = states

    def remodel(self, fresh: Self) -> None:
        """Go on with another model. The forecasts stay.

        Args:
            fresh: An unused planner for it, which looks as far ahead.
        """
        self._plant, self._departure, self._effects = fresh._plant, fresh._departure, fresh._effects
        self._lq, self._gains, self._next_plan = fresh._lq, fresh._gains, fresh._plan

    def send(self, costs: Costs) -> Array:
        """Learn from this round, and return messages of shape (rows, message_size).

        Args:
            costs: Each row's revealed function.
        """
        # In round 0 nothing has moved, so nothing says how widely to probe.
        if self._round:
            self._recent.append(self.points)
            if renewing := self._due(self._stride):
                self._sizes.observe(np.array(self._recent))
            model = self._probe.read(costs, self.points, constants.PROBE_WIDTH * self._sizes.spread)
            self._own_costs.observe(self._packing.pack(model), self._worth)
            if renewing:
                self._consensus.transform(partial(moved_on, elapsed=len(self._recent)))
                self._consensus.track(self._own_costs.ahead())
                self._recent.clear()
        return self.message_layout.pack(PlannerMessage(self._consensus.estimate))

    def _due(self, every: int) -> bool:
        return self._round < constants.OPENING_ROUNDS or not self._round % every

    def _worth(self) -> Array:
        return self._packing.worth(self._sizes.typical)

    def advance(self, disturbance: Array) -> None:
        """Move each row's state to the next round.

        Args:
            disturbance: w[t], shape (d,), or (rows, d) if each row has its own.
        """
        self._states = self.points @ self._plant.T + disturbance
        self._disturbances.observe(disturbance.reshape(-1, 1))

    def receive(self, mixed: Array) -> None:
        """Plan, so that `points` is the next round's.

        Args:
            mixed: The P-weighted mix of the messages, shape (rows, message_size).
        """
        self._consensus.receive(self.message_layout.unpack(mixed).forecast)
        disturbances = self._disturbances.ahead().reshape(*self._w_shape, -1).mT
        if self._due(self._stride):
            estimates = self._consensus.estimate
            moves = estimates - self._consensus.previous
            costs = self._repair.models(estimates, moves, self.points, self._sizes.spread)
            if self._due(constants.TERMINAL_EVERY * self._stride):
                self._look_beyond(costs, disturbances)
            costs.curvature[:] += self._leash[:, None]
            kinks = constants.PRICE_ROUNDING * self._sizes.typical[:, len(self._plant) :]
            self._plan = self._next_plan
            self._plan.pose(costs, self._terminal, kinks)
        actions = self._plan.act(self._states, disturbances)
        self.points = np.concatenate((self._states, actions), axis=1)
        self._round += 1

    def _look_beyond(self, costs: CostModel, disturbances: Array) -> None:
        """Renew the leash and the terminal cost, for costs and a w that stay at the plan's mean."""
        d = len(self._plant)
        curvature, slope, prices = (part.mean(axis=1) for part in costs)
        bends, per_action = diagonals(curvature), reciprocal(self._sizes.typical[:, d:])
        bends[:, d:] += prices * per_action  # a parabola with the slope of κ|u| at a typical u
        # An input that the cost does not feel is held by the second term alone.
        weights = constants.LEASH * (bends @ self._effects) + constants.TINY * per_action**2
        self._leash = self._departure.T @ (weights[..., None] * self._departure)
        self._gains, ahead = self._lq.solve(curvature + self._leash, self._gains)
        self._terminal = self._lq.cost_to_go(slope, disturbances.mean(axis=-2), self._gains, ahead)
