"""Keeps actions within the limit, and an unstable plant where the limit can still hold it."""

from typing import NamedTuple

import numpy as np

from agents.distributed.setup import Setup
from agents.numerics.discounted_lq import DiscountedLQ, LQSettings
from agents.numerics.loops import any_outside
from agents.numerics.scales import TINY
from agents.safeguard.settings import GuardSettings
from dosc_env import Facts
from dosc_env.toolkit import Array, spectral_radius


class Limits:
    """Clips, which is all that a plant needs unless it can run away."""

    def __init__(self, facts: Facts) -> None:
        self._low, self._high = self._limits = np.array(facts.action_limits, np.float64)

    def allowed(self, states: Array, actions: Array) -> Array:
        """The nearest to `actions`, (rows, k), that may be played in `states`, (rows, d)."""
        if not any_outside(actions, self._limits, 0):
            return actions
        return np.asarray(np.minimum(np.maximum(actions, self._low), self._high))

    def advance(self, disturbance: Array) -> None:
        """Take in w[t]."""

    def after(self, earlier: "Limits") -> "Limits":
        """These limits, with what those of an earlier model have seen of the disturbances."""
        return self


class _Reserve(NamedTuple):
    """What the disturbances ask of the recovering gain. Each has a row for each w.

    Attributes:
        states: Where they alone would have taken it, shape (d,) or (rows, d).
        actions: The largest that it has needed for them, shape (1 or rows, k).
    """

    states: Array
    actions: Array


class RecoverableSet(Limits):
    """Allows an action only if the gain of least energy could recover from the next state.

    With that gain K and its loop L, the next state x must have |K Lʲ x| ≤ limit − reserve at
    every checked j. Otherwise the action gives way to the `fallback` gain's, as far as is needed,
    or to K's where that would do harm. It is a sampled form of the maximal output admissible set
    (Gilbert and Tan, 1991).
    """

    def __init__(self, facts: Facts, fallback: Array, lq: DiscountedLQ, checks: int) -> None:
        super().__init__(facts)
        self._system = system = facts.system
        self._fallback = fallback
        d, k = system.B.shape
        energy = np.diag(np.repeat([0.0, 1.0], [d, k]))
        (gain,), _ = lq.solve(energy[None], fallback[None])
        self._gain = gain
        self._loop = system.A + system.B @ gain
        poles = np.abs(np.linalg.eigvals(system.A))
        slowest = 1 / np.log(poles[poles > 1 + 1 / lq.rounds].min())
        lags = set(np.geomspace(1, 1 + d + 2 * slowest, checks).astype(int) - 1)
        self._recovery = np.vstack([gain @ np.linalg.matrix_power(self._loop, j) for j in lags])
        self._checks = len(lags), k
        self._reserve = _Reserve(np.zeros(d), np.zeros((1, k)))

    def after(self, earlier: Limits) -> Limits:
        if isinstance(earlier, RecoverableSet):
            self._reserve = earlier._reserve  # noqa: SLF001
        return self

    def advance(self, disturbance: Array) -> None:
        states = self._reserve.states.dot(self._loop.T) + disturbance
        needed = np.abs(states.dot(self._recovery.T)).reshape(-1, *self._checks).max(axis=1)
        self._reserve = _Reserve(states, np.maximum(self._reserve.actions, needed))

    def _to_recover(self, states: Array, actions: Array) -> Array:
        """K Lʲ (Ax + Bu) at the checked j, shape (rows, checks · k)."""
        following = states.dot(self._system.A.T) + actions.dot(self._system.B.T)
        return np.asarray(following.dot(self._recovery.T))

    def _refuge(self, states: Array, needed: Array, over: Array) -> Array:
        """The action to give way to, when those checks of what is `needed` are `over` the room.

        Far from 0 the fallback saturates, and may tip the plant over in its haste to return. Where
        it would ask even more of the recovery, the recovering gain itself is the refuge.
        """
        wanted = states.dot(self._fallback.T)
        fallback = super().allowed(states, wanted)
        worse = over & (np.abs(self._to_recover(states, fallback)) > np.abs(needed))
        harmful = worse.any(axis=1) & (fallback != wanted).any(axis=1)
        recovering = super().allowed(states, states.dot(self._gain.T))
        return np.where(harmful[:, None], recovering, fallback)

    def allowed(self, states: Array, actions: Array) -> Array:
        actions = super().allowed(states, actions)
        needed = self._to_recover(states, actions)
        sides = np.where(needed.reshape(-1, *self._checks) < 0, -self._low, self._high)
        room = (sides - self._reserve.actions[:, None]).reshape(needed.shape)
        if not (over := np.abs(needed) > room).any():
            return actions
        safe = self._refuge(states, needed, over)
        eased = needed - self._to_recover(states, safe)
        excess = over * (np.abs(needed) - room)
        shares = excess / (np.maximum(np.sign(needed) * eased, excess) + TINY)
        return np.asarray(actions + shares.max(axis=1, keepdims=True) * (safe - actions))


def limits_for(setup: Setup, fallback: Array) -> Limits:
    """A recoverable set only if the plant can run away within the horizon."""
    facts = setup.facts
    lq = DiscountedLQ(facts, setup.settings[LQSettings])
    if spectral_radius(facts.system.A) <= 1 + 1 / lq.rounds:
        return Limits(facts)
    return RecoverableSet(facts, fallback, lq, setup.settings[GuardSettings].recovery_checks)
