"""The discrete PID controller."""

import math

import numpy as np

from agents.rules.pid_design import Loops, design
from agents.rules.set_points import Demand, demand_of, holding_action, typical_sizes
from dosc_env import Controller, Facts, Feedback, Range
from dosc_env.toolkit import Array, CentreView, checks


class PID(Controller):
    """PID with anti-windup, on the set-point of the last revealed network cost.

    For each held variable y, with set-point r and e = r − y:

        D[t] = a D[t−1] − K N a (y[t] − y[t−1]),  a = Td / (Td + N),  N = 10
        v[t] = K e[t] + I[t] + D[t]
        I[t+1] = I[t] + (K / Ti) e[t] + (v[t] as the limits let it through − v[t]) / Tt

    The action is a bias plus v through a constant decoupler, clipped. The bias holds the
    equilibrium that is nearest to the initial state, so the start is bumpless. The held variables,
    the decoupler, K, Ti and Td come from the model and from the first cost that asks for something
    to be held. Until then it plays the bias. If no gains stabilise the model, it raises
    `InputError` in that round.

    Args:
        gain: A factor on K.
        integral: A factor on 1 / Ti. With 0 there is no integral action.
        derivative: A factor on Td. With 0 it is a PI controller.
        gap: Where a variable has a band and no target, the share of the band in which the error
            counts as zero. With 0 the set-point is the band's middle.

    Attributes:
        loops: The `outputs`, `decoupler`, `gain`, `integral_time` and `derivative_time` in force.
    """

    knows = ("model", "all costs")
    search_space = {
        "gain": Range(0.1, 10.0, log=True),
        "integral": Range(0.01, 100.0, log=True),
        "derivative": Range(0.0, 2.0),
        "gap": Range(0.0, 1.0),
    }

    _demand: Demand
    _measured: Array
    _integral: Array
    _derivative: Array
    _unwinding: Array

    def __init__(
        self, gain: float = 1.0, integral: float = 1.0, derivative: float = 1.0, gap: float = 0.0
    ) -> None:
        self.gain = checks.positive("gain", gain)
        self.integral = checks.number("integral", integral)
        self.derivative = checks.number("derivative", derivative)
        self.gap = checks.number("gap", gap, 0.0, 1.0)

    def check(self, facts: Facts) -> None:
        facts.require_track("PID", "full")
        CentreView(facts)

    def start(self) -> None:
        self.check(self.facts)
        self.loops: Loops | None = None
        self._bias: Array | None = None
        self._view = CentreView(self.facts)
        self._sizes = typical_sizes(self._view.facts)
        m = self.facts.state_size + self.facts.action_size
        # An agent sends the centre its `Demand`.
        self.numbers_sent = m * (m + 1) // 2 + 4 * m + self._view.state_numbers

    def act(self, observations: Array) -> Array:
        facts, loops = self._view.facts, self.loops
        d, states = facts.state_size, self._view.states(observations)
        if self._bias is None:
            self._bias = holding_action(facts, states, self._sizes)
        if loops is None:
            return self._view.actions(self._bias)
        set_points = self._demand.set_points(np.hstack((states, self._bias)), self.gap)[:, :d]
        measured, error = states @ loops.outputs.T, (set_points - states) @ loops.outputs.T
        pole, slope = loops.derivative
        self._derivative = pole * self._derivative - slope * (measured - self._measured)
        asked = (loops.gain * error + self._integral + self._derivative) @ loops.decoupler.T
        asked += self._bias
        actions = facts.action_limits.clip(asked)
        self._integral += loops.gain / loops.integral_time * error
        self._integral += (actions - asked) @ self._unwinding.T
        self._measured = measured
        return self._view.actions(actions)

    def learn(self, feedback: Feedback) -> None:
        facts, feedback = self._view.facts, self._view.feedback(feedback)
        anchor = self._demand.anchor if feedback.t else np.zeros_like(self._sizes)
        self._demand = demand_of(feedback.costs, facts.n_agents, self._sizes, anchor)
        if self.loops is None and (found := design(facts.system, self._demand, self._sizes)):
            self._close(found, feedback.states)

    def _close(self, found: Loops, states: Array) -> None:
        """Put the loops to work, with no kick from the derivative."""
        integral_time = found.integral_time / self.integral if self.integral else math.inf
        self.loops = loops = found._replace(
            gain=found.gain * self.gain,
            integral_time=integral_time,
            derivative_time=found.derivative_time * self.derivative,
        )
        self._measured = states @ loops.outputs.T
        self._integral, self._derivative = np.zeros((2, *self._measured.shape))
        # Tt is √(Ti Td), or Ti with next to no derivative. Under one round it would overshoot.
        lead = loops.derivative_time if loops.derivative_time >= 1 else integral_time
        tracking_time = max(1.0, math.sqrt(integral_time * lead))
        reach = self._sizes[self._view.facts.state_size :]
        self._unwinding = np.linalg.pinv(loops.decoupler / reach[:, None]) / reach / tracking_time
