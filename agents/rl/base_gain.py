"""The gain that a learner adds its actions to: of a family of LQR gains, the one that does best."""

from collections.abc import Iterator

import numpy as np

from agents.rl.layout import Layout
from agents.rl.trials import Trials
from dosc_env import LinearSystem
from dosc_env.toolkit import Array, riccati_gain

_PRICES = 4.0 ** np.arange(-7, 9)  # in what an action does to the cost, so as to follow the units
# A fit takes a lasting disturbance for a mode that no input moves, and this keeps its cost finite.
_DISCOUNT = 0.99
_EFFECT_ROUNDS = 8


def _regulators(A: Array, B: Array, Q: Array) -> Iterator[Array]:
    """For R = ρI, from cheap actions to expensive ones."""
    moved, effect = B, np.finfo(float).tiny
    for _ in range(min(len(A), _EFFECT_ROUNDS)):
        moved, effect = A @ moved, effect + np.trace(moved.T @ Q @ moved)
    prices = _PRICES * 4.0 ** np.round(np.log2(effect) / 2)
    gains = (riccati_gain(A, B, Q, price * np.eye(B.shape[1])) for price in prices)
    return (gain for gain in gains if gain is not None)


def _by_model(system: LinearSystem) -> Iterator[Array]:
    yield system.neutral_gain
    yield from _regulators(system.A, system.B, np.eye(system.state_size))


def _by_fit(trials: Trials, probe: Array) -> Iterator[Array]:
    """From z⁺ = Az + Bu, fitted to random actions. z is what an agent has seen and done."""
    facts = trials.facts
    places = Layout.of(facts).remembered(trials.options.get("history", 0))
    before, actions, after = trials.probed(probe)
    causes = np.hstack((before[:, places], actions, np.ones((len(actions), 1))))
    sizes = np.abs(causes).max(axis=0, initial=0) + np.finfo(float).tiny
    fit = (np.linalg.lstsq(causes / sizes, after[:, places], rcond=1e-10)[0] / sizes[:, None]).T
    A, B, _ = np.hsplit(_DISCOUNT**0.5 * fit, [len(places), -1])
    for gain in _regulators(A, B, np.diag(1.0 * (places < facts.output_size))):
        yield gain @ np.eye(places[-1] + 1)[places]


def base_gain(trials: Trials, probe: Array) -> Array | None:
    """K, for u = K · the first entries of an observation; None if no action at all does as well.

    Args:
        trials: The episodes that it may play.
        probe: The size of random actions, shape (k,), for a track without the model or the state.
    """
    facts = trials.facts
    told = facts.information in ("full", "bandit")
    idle = np.zeros((facts.action_size, 1))
    gains = [idle, *(_by_model(facts.system) if told else _by_fit(trials, probe))]
    return None if (best := max(gains, key=trials.worth)) is idle else best
