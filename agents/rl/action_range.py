"""What a learner's ±1 stands for. A limit may be loose or open, so it cannot be the limits."""

from typing import NamedTuple

import numpy as np

from agents.lqr.classical import LQR
from dosc_env import Facts, Scenario, parallel_env, rollout
from dosc_env.toolkit import ActionLimits, Array, Batch

_OPEN = 1e30  # how `ActionLimits` holds a side with no limit
_ROOM = 2.0  # over what a trial episode needs, as the costs may ask for more
_IDLE = 0.05  # of the actions that would move the plant as much as the disturbance does
_PROBE_COPIES = 8
_PROBE_SIZE = 1e-3  # the plant is linear, so any size will do that neither clips nor diverges


class ActionRange(NamedTuple):
    """An action is clip(offset + scale · unit, low, high). Each has shape (k + message_size,)."""

    offset: Array
    scale: Array
    low: Array
    high: Array


def whole_limits(facts: Facts) -> ActionLimits:
    """Those of the inputs, then those of any message."""
    low, high = facts.action_limits
    loudest = np.full(facts.message_size, facts.max_action)
    return ActionLimits(np.append(low, -loudest), np.append(high, loudest))


def _rest(limits: ActionLimits) -> Array:
    return limits.clip(np.zeros_like(limits.low))


def _by_lqr(scenario: Scenario, information: str, seed: int) -> float:
    """How far from rest LQR's actions go, on this track."""
    actions = rollout(parallel_env(scenario, information=information), LQR(), seed).actions
    return _ROOM * float(np.abs(actions - _rest(scenario.limits)).max())


def _by_probe(scenario: Scenario, information: str, seed: int) -> float:
    """The size of random actions that move what is seen as much as it moves at rest.

    The same episodes are played at rest and under a probe, so this needs no model.
    """
    resting, probed = (Batch(scenario, _PROBE_COPIES, information=information) for _ in range(2))
    facts = resting.facts
    rng = np.random.default_rng(seed)
    limits = facts.action_limits
    shape = (_PROBE_COPIES, *facts.action_shape)
    rest = np.broadcast_to(_rest(limits), shape)
    size = _PROBE_SIZE * min(facts.max_action, 1.0)
    resting.reset(seed)
    probed.reset(seed)
    pushes = []
    alone = 0.0
    moved = 0.0
    while not (resting.finished.any() or probed.finished.any()):
        actions = limits.clip(rest + size * rng.standard_normal(shape))
        resting.step(rest)
        probed.step(actions)
        still, seen = (b.observe(np.float64)[..., : facts.output_size] for b in (resting, probed))
        pushes.append(np.square(actions - rest).mean())
        alone = alone + np.square(still).sum()
        moved = moved + np.square(seen - still).sum()
    return _ROOM * float(np.sqrt(np.mean(pushes) * alone / moved)) if moved else 0.0


def _measured(scenario: Scenario, information: str, seed: int) -> float:
    """By LQR, unless that is idle: its R = I may be too high in these units, or it only cools."""
    probed = _by_probe(scenario, information, seed)
    regulated = 0.0 if information == "unknown-dynamics" else _by_lqr(scenario, information, seed)
    return regulated if regulated > _IDLE * probed else probed


def action_range(
    scenario: Scenario, facts: Facts, share: float, seed: int, base: float = 0.0
) -> ActionRange:
    """Centred on the allowed action nearest to zero, and never wider than the limits need.

    It spans `share` of the way to each input's farther limit. Where that is 0 or the limit is
    open, a trial episode tells how large actions have to be, from what the track shows alone.
    `base` is how far a base gain's actions go, if there is one.
    """
    limits = whole_limits(facts)
    rest = _rest(limits)
    reach = np.maximum(limits.high - rest, rest - limits.low)
    bounded = np.abs(limits).max(axis=0) < _OPEN
    if share and bounded.all():
        return ActionRange(rest, share * reach, *limits)
    if needed := _ROOM * base or _measured(scenario, facts.information, seed):
        scale = np.minimum(reach, needed)
    else:
        scale = np.where(bounded, reach, 1.0)
    return ActionRange(rest, np.where(bounded & (share > 0), share * reach, scale), *limits)
