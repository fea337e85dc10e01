"""Receding-horizon control of each row's trajectory, on forecasts of the costs and of w."""

from collections.abc import Callable

import numpy as np

from agents.distributed.setup import Setup
from agents.mpc.forecast.costs import Stages
from agents.mpc.forecast.disturbances import DisturbanceForecast
from agents.mpc.posing import REACH, Window, balanced, posed, touches
from agents.mpc.qp import Problem, QuadraticProgram
from agents.mpc.settings import ForecastSettings, PlanSettings
from agents.mpc.terminal import Terminal, TerminalCost
from agents.mpc.terminal_set import Polytope, TerminalSet
from agents.mpc.uncertainty import action_bounds, deviations, expected, limit_hinges
from agents.numerics.cost_model import Region
from dosc_env import LinearSystem
from dosc_env.toolkit import Array, Hinges, QuadraticPiece, checks

_LEAST_FELT = 0.01  # the solver would overlook an input that is sized much smaller


class Planner:
    """Minimises Σ_{j<N} f_j(x_j, u_j) + V(x_N) within the limits, and plays u_0.

    A round is `act`, then `advance`. If the solver fails, a row goes on along its last plan under
    the terminal gain.

    Args:
        setup: The facts, and the number of rows.
        rounds: N.
        opening: Gives the gain for a row that has no cost to plan on, as in round 0.

    Attributes:
        region: Where the rows have been.
        disturbances: The forecast of w.
        plans: Each row's last plan, shape (rows, N + 1, m); the last point has the terminal state.
        costates: What a change of each round's w would add to the cost of each row's last plan,
            shape (rows, N, d).
        spreads_errors: The plant through which errors of the forecast spread; by default the model.
        walled: Whose last plan touched a state limit or the terminal set's edge.
        failures: How many plans the solver has failed on.
    """

    def __init__(self, setup: Setup, rounds: int, opening: Callable[[LinearSystem], Array]) -> None:
        facts, rows, (d, k) = setup.facts, setup.rows, setup.facts.system.B.shape
        checks.within_budget("The MPC's plans", rounds + 1, rows, d + k, d + k)
        self._rounds, self._settings = rounds, setup.settings[PlanSettings]
        self._opening = opening
        self.region = Region(facts, rows)
        self.disturbances = DisturbanceForecast(
            1 if facts.common_disturbance else rows,
            d,
            rounds,
            setup.settings[ForecastSettings],
            facts.forecast_error or 0.0,
        )
        self.plans: Array = np.zeros((rows, rounds + 1, d + k))
        self.costates: Array = np.zeros((rows, rounds, d))
        self.failures = 0
        self._actions = facts.action_limits.clip(np.zeros((rows, k)))
        self._programs: dict[tuple[int, bool], QuadraticProgram] = {}
        self.walled = np.zeros(rows, bool)
        self.set_model(setup)

    def set_model(self, setup: Setup) -> None:
        """Go on with the plant of these facts. The forecasts stay."""
        self._facts = facts = setup.facts
        self.spreads_errors = facts.system
        self._plant = np.hstack((facts.system.A, facts.system.B))
        self._opening_gain = self._opening(facts.system)
        self._terminal_cost = TerminalCost(facts, setup.rows, setup.settings)
        self._terminal_set = TerminalSet.of(facts)
        self._anywhere = Polytope(np.empty((0, self._plant.shape[1])), np.empty((1, 0)))
        self._plans_made = 0

    def act(self, states: Array, stages: Stages, known: Array | float = 0.0) -> Array:
        """The actions (rows, k) in these states (rows, d), for the costs of the coming rounds.

        `known` is a part of w that needs no forecast, shape (rows, N, d). Leave it out of what
        `advance` is given.
        """
        d, origin = states.shape[1], np.concatenate((states, self._actions), axis=1)
        self.region.visit(origin)
        pushes = self.disturbances.ahead() + known
        self.costates[:] = 0
        self._renew_terminal(states, stages)
        tables = stages.quadratic.hessian.diagonal(0, 2, 3), stages.hinges.weight
        planning = np.concatenate(tables, axis=2).max(axis=(0, 2)) + len(self._walls.sign) > 0
        planning = np.broadcast_to(planning, len(states))
        self.plans[~planning] = np.hstack((states, states @ self._opening_gain.T))[~planning, None]
        rows = set(np.flatnonzero(planning).tolist())
        for row in self._plan(self._window(stages, pushes), origin, rows):
            self.failures += 1
            self._follow_last_plan(self.plans[row], states[row], self._terminal.gains[row])
        self._actions = self._facts.action_limits.clip(self.plans[:, 0, d:])
        return self._actions

    def advance(self, disturbance: Array) -> None:
        """Take w[t], shape (d,) or (rows, d)."""
        self.disturbances.observe(disturbance)

    def _plan(self, window: Window, origin: Array, pending: set[int]) -> set[int]:
        """Renew the `plans` of the `pending` rows, and return those that the solver failed on.

        Sizes come from the past and from the last plan. If a plan outgrows them, as after a step of
        the set-point, it gives the sizes for another attempt. State limits and the terminal set
        slow the solver, so they are left out until a plan touches one.
        """
        sizes = np.maximum(self.region.sizes, np.ptp(self.plans, axis=1))
        sizes = np.maximum(sizes, _LEAST_FELT * self._terminal.felt)
        # In a dead band the regulariser is all that the solver has to go by.
        least_slope = np.sqrt(self._settings.regularisation) * self._terminal.level
        failed = pending.copy()
        for _ in range(self._settings.attempts):
            sizes = balanced(sizes, self._plant)
            problems = posed(window, origin, sizes, least_slope, self.walled)
            for row in sorted(pending):
                steps, slopes, solved = self._program(row, problems[row]).solve(problems[row])
                extent = np.fmin(np.abs(steps).max(axis=0), REACH)
                plan, was_walled = origin[row] + steps * sizes[row], self.walled[row]
                if solved:
                    self.walled[row] = touches(window, row, plan, sizes[row])
                if is_allowed := solved and (was_walled or not self.walled[row]):
                    failed.discard(row)
                    self.plans[row, : len(steps)] = plan
                    self.costates[row, : len(slopes)] = slopes / sizes[row, : slopes.shape[1]]
                if not solved or extent.max() >= REACH / 2:
                    # A solver that has cycled would do so again on the very same numbers.
                    sizes[row] *= np.maximum(extent, 1 if solved else 2)
                elif is_allowed:
                    pending.remove(row)
            if not pending:
                break
        return failed

    def _program(self, row: int, problem: Problem) -> QuadraticProgram:
        key = row, bool(self.walled[row])
        if key not in self._programs or not self._programs[key].fits(problem):
            self._programs[key] = QuadraticProgram(problem, self._settings)
        return self._programs[key]

    @staticmethod
    def _follow_last_plan(plan: Array, state: Array, gain: Array) -> None:
        plan[:-2] = plan[1:-1]
        plan[0] = np.append(state, plan[0, len(state) :] + gain @ (state - plan[0, : len(state)]))

    def _renew_terminal(self, states: Array, stages: Stages) -> None:
        every, made = self._settings.terminal_every, self._plans_made
        self._plans_made += 1
        if made > every and made % every:  # in the first rounds the sizes are still far off
            return
        self._terminal: Terminal = self._terminal_cost.solve(
            stages, self.disturbances.level, self.region
        )
        facts, forecast, gains = self._facts, self.disturbances, self._terminal.gains
        self._spreads = deviations(self.spreads_errors, gains, forecast.errors, self._rounds + 1)
        spreads = reserve = self._spreads
        if facts.forecast_error:  # each round revises it at every lead, which `errors` leaves out
            reserve = deviations(self.spreads_errors, gains, forecast.own_errors, len(spreads))
        self._ends = action_bounds(facts, reserve, forecast.count, self._settings)
        if facts.state_limits is not None:
            # Near a limit, later plans need not pass an error on to a state that it spares.
            with np.errstate(over="ignore", invalid="ignore"):
                unanswered = deviations(
                    self.spreads_errors, 0 * gains, forecast.errors, len(spreads)
                )
            spreads = np.fmin(spreads, unanswered)
        where = states, self.region
        self._walls = limit_hinges(facts, *where, spreads, forecast.count, self._settings)
        self._ending = self._anywhere
        if self._terminal_set is not None:
            w = forecast.level, forecast.own_errors, forecast.count
            self._ending = self._terminal_set.around(*w, self._settings)

    def _window(self, stages: Stages, pushes: Array) -> Window:
        """The stages with their regulariser, and a last one for the terminal cost."""
        terminal, hinges = self._terminal, expected(stages.hinges, self._spreads)
        hessian, linear = (
            np.concatenate((own + regulariser, last[None]))
            for own, regulariser, last in zip(
                stages.quadratic, terminal.regulariser, terminal.cost, strict=True
            )
        )
        knee, weight, edge = (np.concatenate((table, table[-1:])) for table in hinges[2:])
        left, end, ending = self._facts.horizon - self.disturbances.count, len(linear), self._ending
        if 0 < left <= self._facts.preview and left < end:  # it is seen that nothing counts after
            end, ending = left + 1, self._anywhere
            hessian[left], linear[left] = terminal.regulariser
        weight[end - 1] = 0
        return Window(
            QuadraticPiece(hessian[:end], linear[:end]),
            Hinges(hinges.coordinate, hinges.sign, knee[:end], weight[:end], edge[:end]),
            Hinges(*(part[:end] if part.ndim > 1 else part for part in self._walls)),
            self._plant,
            pushes[:, : end - 1],
            self._ends[:, :end],
            ending,
        )
