"""The one online controller that D-OSC, OSC and both DFCs are settings of."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from agents.local_models import MeanCost
from agents.online.adaptive import AdaptiveGradient
from agents.online.descent import GradientDescent
from agents.online.projections import Ball
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from agents.online.trust import Paired, Trusted
from dosc_env import Controller, Facts, Feedback, LinearSystem
from dosc_env.errors import OutOfOrderError
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.model.system import STABLE_BELOW, riccati_gain, spectral_radius

_SLOW_FROM = 0.95
_GENTLE_PRICE = 1000.0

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


def _gentle_gain(system: LinearSystem) -> Array | None:
    """For a stable but slow plant, the LQR gain with actions far dearer than neutral.

    If such a plant has costly actions, M must cancel almost all of the neutral gain, to an
    accuracy that it cannot learn in time. A learner over a gentle gain has no such trouble.
    """
    if not _SLOW_FROM < spectral_radius(system.A) < STABLE_BELOW:
        return None
    d, k = system.B.shape
    return riccati_gain(system.A, system.B, np.eye(d), _GENTLE_PRICE * np.eye(k))


class OnlineController(Controller):
    """u_i = K₀x_i + M_i z, with M learned online on the surrogate costs.

    Distributed: each agent learns its own M_i from its own cost and gossips once a round.
    Centralized: one M, learned from the mean of all the costs.
    """

    centralized: ClassVar[bool] = False
    _recipe: Recipe = staticmethod(adaptive)

    def __init__(self, base_gain: Any, bias: bool) -> None:
        self._base_gain: Any = None
        if isinstance(base_gain, str):
            self._base_gain = checks.one_of("base_gain", base_gain, ("auto", "lqr"))
        elif base_gain is not None:
            self._base_gain = checks.real_array("base_gain", base_gain)
        self._bias = checks.flag("bias", bias)
        self._rule: Rule | None = None
        sources = ("all costs",) if self.centralized else ("own cost", "neighbours")
        self.knows = ("model", *sources)

    @abstractmethod
    def _bank(self, system: LinearSystem, gain: Array) -> Array:
        """The filters, shape (memory, count)."""

    def _build(self, facts: Facts, rows: int, rng: np.random.Generator) -> Rule:
        """The rule for some rows: a whole team, the centre, or a single device."""
        system, named = facts.system, isinstance(self._base_gain, str)

        def over(gain: Array) -> Rule:
            surrogate = Surrogate(system, gain, self._bank(system, gain), self._bias)
            checks.within_budget("The agents' parameters", rows, surrogate.size)
            return self._recipe(surrogate, rows, facts, rng)

        if not named:
            return over(system.stabilising_gain("base_gain", self._base_gain))
        first = over(system.neutral_gain)
        gentle = _gentle_gain(system) if self._base_gain == "auto" else None
        if gentle is None or not isinstance(first, Trusted):
            return first
        return Paired(first, cast(Trusted, over(gentle)))

    @property
    def _running(self) -> Rule:
        if self._rule is None:
            raise OutOfOrderError("Call controller.reset(env.facts) before the first action.")
        return self._rule

    @property
    def base_gain(self) -> Array:
        """K₀ in the episode under way, shape (k, d)."""
        return self._running.surrogate.gain

    @property
    def parameters(self) -> Array:
        """M as played now, shape (n, k, features); one row if centralized."""
        return self._running.played()

    def start(self) -> None:
        rows = 1 if self.centralized else self.facts.n_agents
        self._rule = rule = self._build(self.facts, rows, self.rng)
        talks = len(self.facts.network.links) > 0
        # The centre needs one gradient in M from each agent.
        self.numbers_sent = self.parameters.size if self.centralized else rule.message_size * talks
        self._awaiting_feedback = False

    def act(self, observations: Array) -> Array:
        rule = self._running
        if self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn(env.feedback()) after every env.step.")
        self._awaiting_feedback = True
        return self.facts.silent(rule.act(observations[:, : rule.surrogate.d]))

    def learn(self, feedback: Feedback) -> None:
        rule, costs = self._running, feedback.costs
        if not self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn once a round, after act and env.step.")
        self._awaiting_feedback = False
        messages = rule.send(MeanCost(costs, self.facts.n_agents) if self.centralized else costs)
        rule.advance(feedback.disturbance)
        rule.receive(messages if self.centralized else feedback.mix(messages))
