"""MPC along one trajectory."""

import numpy as np

from agents.lqr.probing import Probe
from agents.lqr.regulator import Regulator, tuned
from agents.mpc.centralized.forecast import Forecast
from agents.mpc.centralized.planner import Planner
from dosc_env import Facts
from dosc_env.toolkit import Array, MeanCost

_HALVINGS = 6  # a model that is still wrong over 1/64 of its step is of no use in this round
# Probing the cost is most of a round's work, and the far end of a plan matters least. So it is
# probed at rounds that lie this many times further ahead each time.
_KNOT_RATIO = 2.0


class Pilot:
    """Forecasts one trajectory's disturbances, and keeps its plan from round to round.

    Args:
        facts: The plant and its limits.
        rounds: How many a plan covers.
    """

    def __init__(self, facts: Facts, rounds: int) -> None:
        self._system, self._planner, self._probe = (
            facts.system,
            Planner(facts, rounds),
            Probe(facts),
        )
        self._forecast = Forecast(facts.state_size, rounds, facts.horizon)
        self._offsets = np.zeros((rounds, facts.action_size))
        spaced = np.geomspace(1, rounds, 2 + int(np.log(rounds) / np.log(_KNOT_RATIO)))
        self._knots, ahead = np.unique(spaced.round().astype(int)) - 1, np.arange(rounds)
        hats = [np.interp(ahead, self._knots, row) for row in np.eye(len(self._knots))]
        self._between = np.transpose(hats)
        self._regulator: Regulator | None = None

    def visit(self, state: Array, action: Array) -> None:
        """Count a round that was played without a plan."""
        self._probe.visit(np.append(state, action)[None])

    def act(self, state: Array, costs: MeanCost, iterations: int) -> Array:
        """The first action, (k,), of the plan from `state`, (d,), after so many improvements."""
        pushes = self._forecast.ahead()
        if self._regulator is None:
            points = np.hstack((np.tile(state, (len(pushes), 1)), self._offsets))
        else:
            points = self._regulator.path(state, self._offsets, pushes)
        for _ in range(iterations):
            points = self._improved(costs, points, pushes)
        self._offsets[:-1] = self._offsets[1:]
        self._planner.advance()
        self._probe.visit(points[:1])
        return points[0, len(state) :]

    def _improved(self, costs: MeanCost, points: Array, pushes: Array) -> Array:
        system, d = self._system, self._system.state_size
        knots = points[self._knots]
        slopes, weight, spans = self._probe.model(costs, knots)
        self._regulator = regulator = tuned(system, weight, spans, self._regulator)
        at_zero = self._between @ (slopes - knots @ regulator.weight)
        step: Array = self._planner.plan(regulator, points[0, :d], at_zero, pushes) - points
        for _ in range(_HALVINGS):
            moves = step[self._knots]
            before, after = costs.value_at(np.array((knots, knots + moves))).sum(axis=1)
            # Sharp kinks would refuse many good steps. Only a miss as large as the cost itself
            # shows the model to be wrong.
            foreseen = np.vdot(moves, slopes + moves @ regulator.weight / 2)
            if after - before - foreseen <= abs(before) + abs(foreseen):
                break
            step /= 2
        points = points + step
        self._offsets = points[:, d:] - points[:, :d] @ regulator.gain.T
        return points

    def observe(self, disturbance: Array) -> None:
        """Take in w, shape (d,)."""
        self._forecast.observe(disturbance)
        if len(self._planner.reserve.rows):
            self._planner.reserve.observe(disturbance, self._forecast.ahead())
