"""The one online controller that D-OSC, OSC and both DFCs are settings of."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agents.online.adaptive import AdaptiveGradient
from agents.online.descent import GradientDescent
from agents.online.projections import Ball
from agents.online.rule import Costs, Rule
from agents.online.surrogate import Surrogate
from agents.online.trust import Trusted
from dosc_env import Controller, Facts, Feedback, LinearSystem
from dosc_env.errors import OutOfOrderError
from dosc_env.model import checks
from dosc_env.model.checks import Array

# Builds a rule from the surrogate, the number of rows, the facts and the controller's stream.
Recipe = Callable[[Surrogate, int, Facts, np.random.Generator], Rule]


def adaptive(surrogate: Surrogate, rows: int, facts: Facts, rng: np.random.Generator) -> Rule:
    """The default rule."""
    return Trusted(AdaptiveGradient(surrogate, rows, facts.max_action))


@dataclass(frozen=True)
class Plain:
    """Algorithm 1 from M = 0, with a constant step and a Frobenius ball."""

    step_size: float
    radius: float

    def __post_init__(self) -> None:
        checks.number("step_size", self.step_size)
        checks.positive("radius", self.radius)

    def __call__(
        self, surrogate: Surrogate, rows: int, facts: Facts, rng: np.random.Generator
    ) -> Rule:
        start = np.zeros(surrogate.size)
        return GradientDescent(surrogate, rows, self.step_size, Ball(self.radius), start)


@dataclass(slots=True)
class _MeanCost:
    """The mean of all the agents' costs, as the cost of a single row."""

    costs: Costs
    n_agents: int

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        values, slopes = self.costs.evaluate(points.repeat(self.n_agents, axis=-2))
        return values.mean(axis=-1, keepdims=True), slopes.mean(axis=-2, keepdims=True)

    def value_at(self, points: Array) -> Array:
        values = self.costs.value_at(points.repeat(self.n_agents, axis=-2))
        return values.mean(axis=-1, keepdims=True)


class Learners:
    """Some rows of an online controller: a whole team, the centre, or a single device."""

    def __init__(self, gain: Array, rule: Rule) -> None:
        self.gain, self.rule = gain, rule

    def act(self, states: Array) -> Array:
        """u = K₀x + M z for states of shape (agents, d)."""
        return states.dot(self.gain.T) + self.rule.offsets()

    def send(self, costs: Costs, disturbance: Array) -> Array:
        """Close the round and return the messages; `rule.receive` takes their mix."""
        messages = self.rule.send(costs)
        self.rule.surrogate.advance(disturbance)
        return messages


class OnlineController(Controller):
    """u_i = K₀x_i + M_i z, with M learned online on the surrogate costs.

    Distributed: each agent learns its own M_i from its own cost and gossips once a round.
    Centralized: one M, learned from the mean of all the costs.
    """

    centralized: ClassVar[bool] = False
    _recipe: Recipe = staticmethod(adaptive)

    def __init__(self, base_gain: Any, bias: bool) -> None:
        if isinstance(base_gain, str):
            self._base_gain: Any = checks.one_of("base_gain", base_gain, ["lqr"])
        else:
            self._base_gain = None if base_gain is None else checks.real_array("base_gain", base_gain)
        self._bias = checks.flag("bias", bias)
        self._learners: Learners | None = None
        self.knows = ("model", "all costs") if self.centralized else ("model", "own cost", "neighbours")

    @abstractmethod
    def _bank(self, system: LinearSystem, gain: Array) -> Array:
        """The filters, shape (memory, count)."""

    def _build(self, facts: Facts, rows: int, rng: np.random.Generator) -> Learners:
        system = facts.system
        named = isinstance(self._base_gain, str)
        gain = system.neutral_gain if named else system.stabilising_gain("base_gain", self._base_gain)
        surrogate = Surrogate(system, gain, self._bank(system, gain), self._bias)
        checks.within_budget("The agents' parameters", rows, surrogate.size)
        return Learners(gain, self._recipe(surrogate, rows, facts, rng))

    @property
    def _running(self) -> Learners:
        if self._learners is None:
            raise OutOfOrderError("Call controller.reset(env.facts) before the first action.")
        return self._learners

    @property
    def base_gain(self) -> Array:
        """K₀ in the episode under way, shape (k, d)."""
        return self._running.gain

    @property
    def parameters(self) -> Array:
        """M as played now, shape (n, k, features); one row if centralized."""
        rule = self._running.rule
        return rule.parameters.reshape(len(rule.parameters), rule.surrogate.k, -1).copy()

    def start(self) -> None:
        rows = 1 if self.centralized else self.facts.n_agents
        self._learners = self._build(self.facts, rows, self.rng)
        rule, talks = self._learners.rule, len(self.facts.network.links) > 0
        # The centre needs one gradient in M from each agent.
        self.numbers_sent = rule.surrogate.size if self.centralized else rule.message_size * talks
        self._awaiting_feedback = False

    def act(self, observations: Array) -> Array:
        learners = self._running
        if self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn(env.feedback()) after every env.step.")
        self._awaiting_feedback = True
        return self.facts.silent(learners.act(observations[:, : learners.gain.shape[1]]))

    def learn(self, feedback: Feedback) -> None:
        learners = self._running
        if not self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn once a round, after act and env.step.")
        self._awaiting_feedback = False
        if self.centralized:
            mean = _MeanCost(feedback.costs, self.facts.n_agents)
            learners.rule.receive(learners.send(mean, feedback.disturbance))
        else:
            learners.rule.receive(feedback.mix(learners.send(feedback.costs, feedback.disturbance)))
