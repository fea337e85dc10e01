"""D-OSC and its relatives."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from agents.online.core import OnlineController, Plain
from agents.online.descent import GradientDescent
from agents.online.learned_gain import LearnedGain
from agents.online.newton import Newton
from agents.online.projections import TheoremSet
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from agents.online.trust import Course, Paired, Trusted
from dosc_env import Facts, LinearSystem, theory
from dosc_env import filters as banks
from dosc_env.model import checks
from dosc_env.model.checks import Array

DEFAULT_FILTERS = 4
DEFAULT_LAGS = 4


class _Spectral(OnlineController):
    def __init__(
        self,
        *,
        gamma: float | None = None,
        memory: int | None = None,
        filters: int | None = None,
        base_gain: Any = "auto",
        bias: bool = True,
    ) -> None:
        """Every default works unaided.

        Args:
            gamma: γ of the Hankel matrix; by default the plant's own margin, at most 0.1.
            memory: m; by default ⌈4/γ⌉.
            filters: h; by default 4.
            base_gain: K₀, shape (k, d); None for none; "lqr" for the neutral LQR gain; "auto"
                for that and, on a slow stable plant, a second learner over a gentle gain.
            bias: Whether to learn a constant term too, which tracking needs.
        """
        super().__init__(base_gain, bias)
        self._gamma = None if gamma is None else banks.checked_gamma(gamma)
        self._memory = None if memory is None else checks.integer("memory", memory)
        self._filters = None if filters is None else checks.integer("filters", filters)

    def _bank(self, system: LinearSystem, gain: Array) -> Array:
        gamma = self._gamma or banks.default_gamma(system, gain)
        memory = self._memory or banks.default_memory(gamma)
        count = self._filters or min(DEFAULT_FILTERS, banks.rank(gamma, memory))
        return banks.spectral(gamma, memory, count)


class _SpectralGradient(_Spectral):
    @classmethod
    def plain(
        cls,
        gamma: float = 0.1,
        memory: int = 40,
        filters: int = 6,
        step_size: float = 1e-3,
        radius: float = 10.0,
        base_gain: Any = None,
    ) -> Self:
        """Algorithm 1 with nothing added: M from zero, a constant step, a Frobenius ball."""
        made = cls(gamma=gamma, memory=memory, filters=filters, base_gain=base_gain, bias=False)
        made._recipe = Plain(step_size, radius)
        return made


@dataclass(frozen=True)
class _Theorem:
    settings: "theory.TheoremSettings"

    def __call__(
        self, surrogate: Surrogate, rows: int, facts: Facts, rng: np.random.Generator
    ) -> Rule:
        allowed = TheoremSet(self.settings.radius, self.settings.state_bound)
        direction = rng.standard_normal(surrogate.size)
        length = allowed.radius * rng.random() ** (1 / surrogate.size)  # uniform in the ball
        start = direction * (length / np.linalg.norm(direction))
        return GradientDescent(surrogate, rows, self.settings.step_size, allowed, start)


class DOSC(_SpectralGradient):
    """Distributed Online Spectral Control: each agent has its own cost and its neighbours."""

    @classmethod
    def from_theorem(cls, constants: "theory.Constants") -> Self:
        """Algorithm 1 with Theorem 1's m, h and η, a random common start, and the set 𝒦.

        `constants` comes from `dosc_env.theory.constants(scenario)`.
        """
        checks.instance("constants", constants, theory.Constants, 'theory.constants("synthetic")')
        chosen = theory.theorem_settings(constants)
        made = cls.plain(chosen.gamma, chosen.memory, chosen.filters, base_gain=constants.base_gain)
        made._recipe = _Theorem(chosen)
        return made


class OSC(_SpectralGradient):
    """Centralized Online Spectral Control: one M, stepped along the agents' mean gradient."""

    centralized = True


def _newton(surrogate: Surrogate, rows: int, facts: Facts, rng: np.random.Generator) -> Rule:
    return Trusted(Newton(surrogate, rows, facts.max_action))


class NewtonDOSC(_Spectral):
    """Second-order D-OSC: neighbours gossip quadratic models, and there is no step size.

    With base_gain="auto" it also mixes in the LQR gain for the gossiped curvature.
    """

    _recipe = staticmethod(_newton)

    def _build(self, facts: Facts, rows: int, rng: np.random.Generator) -> Rule:
        learner = cast(Course, super()._build(facts, rows, rng))
        if not (isinstance(self._base_gain, str) and self._base_gain == "auto"):
            return learner
        return Paired(LearnedGain(learner.surrogate, rows, facts), learner)


class _Lagged(OnlineController):
    def __init__(
        self, *, memory: int = DEFAULT_LAGS, base_gain: Any = "auto", bias: bool = True
    ) -> None:
        """`memory` is the number of lags; `base_gain` and `bias` are as for `DOSC`."""
        super().__init__(base_gain, bias)
        self._memory = checks.integer("memory", memory)

    @classmethod
    def plain(
        cls, memory: int = 40, step_size: float = 1e-3, radius: float = 10.0, base_gain: Any = None
    ) -> Self:
        """Algorithm 1 on unfiltered disturbances, with nothing added."""
        made = cls(memory=memory, base_gain=base_gain, bias=False)
        made._recipe = Plain(step_size, radius)
        return made

    def _bank(self, system: LinearSystem, gain: Array) -> Array:
        return banks.lags(self._memory)


class DFC(_Lagged):
    """Centralized disturbance-feedback control on the last `memory` disturbances."""

    centralized = True


class DistributedDFC(_Lagged):
    """Disturbance-feedback control with D-OSC's gossip."""
