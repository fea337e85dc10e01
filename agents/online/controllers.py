"""D-OSC and its relatives."""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import dosc_env
from agents.distributed.player import Player
from agents.distributed.setup import Setup
from agents.online import algorithm1, plain_search
from agents.online.adaptive import AdaptiveGradient
from agents.online.batch import BatchedAlgorithm1
from agents.online.core import Bank, Gain, OnlineController, spectral_bank
from agents.online.newton import Newton
from agents.online.projections import Ball, TheoremSet
from agents.online.rule import NoLearning, Rule
from agents.online.settings import FILTERS, LAGS, PolicySettings
from agents.settings import Changes
from dosc_env import Range
from dosc_env import filters as banks
from dosc_env.toolkit import Array, checks

if TYPE_CHECKING:
    from dosc_env.theory import Constants

_STEP_SHARES = {"settings.gradient.step_share": Range(0.05, 2.0, log=True)}


class _Shipped(OnlineController):
    centralized = False
    _RULE: ClassVar[type[Rule]] = AdaptiveGradient
    _plain: tuple[float, float] | None = None  # the step and the radius of a plain controller

    def __init__(self, bank: Bank, base_gain: Gain, bias: bool, settings: Changes) -> None:
        super().__init__(
            self._RULE,
            bank=bank,
            base_gain=base_gain,
            bias=bias,
            centralized=self.centralized,
            settings=settings,
        )

    def _as_algorithm1(self, settings: algorithm1.Settings) -> Self:
        self._recipe = settings
        self.guarded = False
        self.search_space = {}
        return self

    def _as_plain(self, step_size: float, radius: float, banks: plain_search.Banks) -> Self:
        step_size = checks.number("step_size", step_size)
        radius = checks.positive("radius", radius)
        self._plain = step_size, radius
        self._as_algorithm1(algorithm1.Settings(step_size, Ball(radius)))
        self.search_space = partial(plain_search.search_space, banks)
        return self

    def batch_key(self, facts: dosc_env.Facts) -> str | None:
        """For studies: equal for plain controllers that differ only in their step and radius.

        Args:
            facts: The environment's.
        """
        if self._plain is None or facts.information != "full":
            return None
        if self.centralized and facts.objective == "team":  # a batch has no joint view
            return None
        gain = self._given_gain(facts.system)
        bank = self._filters(facts.system, gain)
        numbers = hashlib.sha256(gain.tobytes() + bank.tobytes()).hexdigest()
        return f"{self.centralized} {bank.shape} {numbers}"

    def batched(
        self, all_: Sequence[Self], facts: dosc_env.Facts, lead: tuple[int, ...]
    ) -> BatchedAlgorithm1:
        """For studies: what plays for several controllers at once.

        Args:
            all_: Those controllers, which have this one's `batch_key`.
            facts: The environment's.
            lead: The leading axes of w: (episodes, 1 or controllers, 1 or n).
        """
        gain = self._given_gain(facts.system)
        settings = [each._plain for each in all_ if each._plain]  # noqa: SLF001
        setup = Setup(facts, 1, self.stream(0), self.centralized)
        return BatchedAlgorithm1(setup, gain, self._filters(facts.system, gain), settings, lead)


class _Spectral(_Shipped):
    def __init__(
        self,
        *,
        gamma: float | None = None,
        memory: int | None = None,
        filters: int | None = None,
        base_gain: Gain = "auto",
        bias: bool = True,
        settings: Changes = None,
    ) -> None:
        """Every default works unaided.

        Args:
            gamma: γ of the Hankel matrix; by default the plant's own margin, at most 0.1.
            memory: m; by default ⌈4/γ⌉.
            filters: h; by default 4.
            base_gain: As for `OnlineController`.
            bias: Whether to learn a constant term too, which tracking needs.
            settings: As for `OnlineController`.
        """
        if gamma is not None:
            banks.default_memory(gamma)  # refuses a γ outside (0, 1)
        memory = None if memory is None else checks.integer("memory", memory)
        self._count = count = None if filters is None else checks.integer("filters", filters)
        bank = partial(spectral_bank, gamma=gamma, memory=memory, count=count)
        super().__init__(bank, base_gain, bias, settings)


class _SpectralGradient(_Spectral):
    search_space = {"filters": [2, 4, 6], **_STEP_SHARES}

    @classmethod
    def plain(
        cls,
        gamma: float = 0.1,
        memory: int = 40,
        filters: int = plain_search.FILTERS,
        step_size: float = 1e-3,
        radius: float = 10.0,
        base_gain: Gain = None,
    ) -> Self:
        """Algorithm 1 with nothing added: M from zero, a constant step, a Frobenius ball.

        Args:
            gamma: γ of the Hankel matrix.
            memory: m.
            filters: h.
            step_size: η.
            radius: That of the ball.
            base_gain: K₀, shape (k, d); None for none; or a name, as for `OnlineController`.
        """
        made = cls(gamma=gamma, memory=memory, filters=filters, base_gain=base_gain, bias=False)
        return made._as_plain(step_size, radius, plain_search.spectral)


class DOSC(_SpectralGradient):
    """Distributed Online Spectral Control: each agent has its own cost and its neighbours."""

    @classmethod
    def from_theorem(cls, constants: "Constants") -> Self:
        """Algorithm 1 with Theorem 1's m, h and η, a random common start, and the set 𝒦.

        Args:
            constants: From `dosc_env.theory.constants(scenario)`.
        """
        chosen = dosc_env.theory.theorem_settings(constants)
        gamma, memory, h, gain = chosen.gamma, chosen.memory, chosen.filters, constants.base_gain
        made = cls(gamma=gamma, memory=memory, filters=h, base_gain=gain, bias=False)
        allowed = TheoremSet(chosen.radius, chosen.state_bound)
        return made._as_algorithm1(algorithm1.Settings(chosen.step_size, allowed, chosen.radius))


class OSC(_SpectralGradient):
    """Centralized Online Spectral Control: one M, stepped along the agents' mean gradient."""

    centralized = True


class NewtonDOSC(_Spectral):
    """Second-order D-OSC: neighbours gossip quadratic models, and there is no step size.

    It refuses a plant for which (d + k)p² passes 250 million, with p = k(hd + 1).
    """

    _RULE = Newton
    search_space = {
        "filters": [2, 4, 6],
        "settings.newton.prior_rounds": Range(0.3, 30.0, log=True),
    }

    def check(self, facts: dosc_env.Facts) -> None:
        super().check(facts)
        d, k = facts.state_size, facts.action_size
        p = k * ((self._count or FILTERS) * d + 1)
        checks.within_budget("NewtonDOSC's models (DOSC takes larger plants)", d + k, p, p)

    def make_player(self, setup: Setup) -> Player:
        self.check(setup.facts)
        return super().make_player(setup)


class Tracker(_Spectral):
    """What `DOSC` plays with its learner switched off: the guard, its LQ tracker, and M = 0."""

    _RULE = NoLearning


def _plain_lags(gamma: float, memory: int) -> tuple[Array, dict[str, Any]]:
    return banks.lags(memory), {"memory": memory}


def _lags(memory: int, system: dosc_env.LinearSystem, gain: Array) -> Array:
    return banks.lags(memory)


class _Lagged(_Shipped):
    search_space = {"memory": Range(1, 16, log=True, integer=True), **_STEP_SHARES}

    def __init__(
        self,
        *,
        memory: int = LAGS,
        base_gain: Gain = "auto",
        bias: bool = True,
        settings: Changes = None,
    ) -> None:
        """Every default works unaided.

        Args:
            memory: The number of lags.
            base_gain: As for `OnlineController`.
            bias: Whether to learn a constant term too, which tracking needs.
            settings: As for `OnlineController`.
        """
        super().__init__(
            partial(_lags, checks.integer("memory", memory)), base_gain, bias, settings
        )

    def _gain_rounds(self) -> float:
        return self._settings[PolicySettings].gain_rounds_for_lags

    @classmethod
    def plain(
        cls, memory: int = 40, step_size: float = 1e-3, radius: float = 10.0, base_gain: Gain = None
    ) -> Self:
        """Algorithm 1 on unfiltered disturbances, with nothing added.

        Args:
            memory: The number of lags.
            step_size: η.
            radius: That of the Frobenius ball.
            base_gain: K₀, shape (k, d); None for none; or a name, as for `OnlineController`.
        """
        made = cls(memory=memory, base_gain=base_gain, bias=False)
        return made._as_plain(step_size, radius, _plain_lags)


class DFC(_Lagged):
    """Centralized disturbance-feedback control on the last `memory` disturbances."""

    centralized = True


class DistributedDFC(_Lagged):
    """Disturbance-feedback control with D-OSC's gossip."""
