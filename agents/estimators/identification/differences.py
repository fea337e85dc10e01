"""Identification where all agents meet the same w, which then drops out."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, average
from agents.distributed.setup import Setup
from agents.estimators.identification.regression import (
    LEAST_DIFFERENCE,
    NEGLIGIBLE,
    WEAKEST,
    PlantFit,
    damping,
    in_units,
    model_in_own_units,
    residuals,
    unit_sizes,
)
from agents.estimators.identification.settings import ExcitationSettings, RegressionSettings
from agents.estimators.identification.statistics import Moments, SufficientStatistics, noisy_memory
from dosc_env.toolkit import Array, reciprocal

# Differences have stopped finding new directions when less than this share of them lies in one.
_UNEXPLORED = 1e-11
# This share holds once samples abound, as a large plant's directions fade with no clear last one.
_UNEXPLORED_LATER = 1e-7
# Rounding is larger for a regressor that hardly varies by itself, but never as large as this.
_NEVER_NEGLIGIBLE = 1e-3


class DifferencesMessage(NamedTuple):
    """The sums of two `Moments`, this round's v, and 1, whose mix is the sum of the weights."""

    differences: Array
    values: Array
    step: Array
    one: Array


class _Pooled(NamedTuple):
    """One row's mean of vvᵀ, and how many samples that is worth."""

    moments: Array
    samples: float


class Differences(SufficientStatistics):
    """Where w is shared: mix(v) − v, for v = (x, u, next x), obeys the plant with no w at all."""

    def __init__(self, setup: Setup) -> None:
        facts = setup.facts
        d, k = facts.state_size, facts.action_size
        self._d = d
        self._settings = settings = setup.settings[RegressionSettings]
        self._excitation = setup.settings[ExcitationSettings]
        self.leap = self._excitation.leap
        self.memory = np.inf if facts.exact_model else settings.noiseless_memory * (d + k + 1)
        self.interval = self.memory / settings.noiseless_fits
        self._differences = Moments(setup, 2 * d + k, self.memory)
        self._values = Moments(setup, 2 * d + k, noisy_memory(setup))
        self._steps: Array = np.zeros((setup.rows, 2 * d + k))
        self.message_layout = Layout(
            DifferencesMessage,
            differences=average(self._differences.size),
            values=average(self._values.size),
            step=average(2 * d + k),
            one=average(1),
        )

    def budget(self, rounds: int) -> float:
        return max(self._excitation.noiseless_budget / rounds, self._excitation.least_budget)

    def send(self, steps: Array, excitation: Array) -> Array:
        self._steps = steps
        ones = np.ones((len(steps), 1))
        message = DifferencesMessage(self._differences.sums, self._values.add(steps), steps, ones)
        return self.message_layout.pack(message)

    def receive(self, mixed: Array) -> None:
        message = self.message_layout.unpack(mixed)
        self._differences.sums = message.differences
        self._values.sums = message.values
        # A user's P may miss a row sum of 1 by more than rounding, which would leave some w in.
        self._differences.add(message.step - message.one * self._steps)

    def fit(self, row: int, previous: Array | None) -> PlantFit:
        differences = _Pooled(self._differences.mean(row), self._differences.count)
        values = _Pooled(self._values.mean(row), self._values.count)
        return _from_differences(differences, values, self._d, previous, self._settings)


def _from_differences(
    differences: _Pooled,
    values: _Pooled,
    d: int,
    previous: Array | None,
    settings: RegressionSettings,
) -> PlantFit:
    """Least squares on differences, which is exact in every direction that the inputs reach.

    Differences never leave those directions. The others are fitted to the agents' own values,
    and any error there is harmless: it is shared, and no action changes it, so it is part of w.

    Args:
        differences: Of mix(v) − v for v = (z, y).
        values: Of v.
        d: The state's size.
        previous: The model to stay near, in directions that a changing plant has blurred.
        settings: The constants.
    """
    m = len(values.moments) - d
    floor = LEAST_DIFFERENCE**2 * values.moments.diagonal()
    sizes = unit_sizes(differences.moments.diagonal() + floor, d)
    gram, own = in_units(differences.moments, sizes), in_units(values.moments, sizes)
    strengths, axes = np.linalg.eigh(gram[:m, :m])
    seen = strengths > WEAKEST
    unseen = axes[:, ~seen]
    strengths, axes = strengths[seen], axes[:, seen]
    along = gram[m:, :m] @ axes / strengths
    blur = residuals(along @ axes.T, gram)[:, None] / differences.samples
    if previous is not None:
        before = (previous * reciprocal(sizes[:d, None]) * sizes[:m]) @ axes
        along += (before - along) * blur / (blur + settings.expected_change**2 * strengths)
    model = along @ axes.T
    inflation = np.sqrt(np.square(axes) @ (1 / strengths))
    # Rounding that couples separate parts of the plant would mislead a gain about their scales.
    rounding = np.minimum(NEGLIGIBLE * inflation, _NEVER_NEGLIGIBLE)
    model[np.abs(model) < rounding] = 0

    beyond = np.vecdot(unseen[:d].T @ gram[m:, m:], unseen[:d].T).max(initial=0)
    ample = differences.samples > settings.fallback_samples * m
    complete = beyond < (_UNEXPLORED_LATER if ample else _UNEXPLORED)
    complete &= np.square(unseen[d:]).sum() < _UNEXPLORED_LATER  # every input has varied
    errors = np.sqrt(blur) * inflation[d:]
    clarity = float((np.abs(model[:, d:]) * reciprocal(errors)).max())
    spreads = np.sqrt(own.diagonal()[m:, None])
    visible = (np.abs(model[:, d:]) > settings.visible * spreads).any(axis=0)

    if complete and unseen.size and values.samples > settings.fallback_samples * m:
        model = model + _unreached_part(model, own, unseen[:d], values.samples)
    clarity *= bool(complete and visible.any())
    basis = np.array((differences.moments, values.moments))
    return PlantFit(model_in_own_units(model, sizes), clarity, visible, basis)


def _unreached_part(model: Array, own: Array, unseen: Array, count: float) -> Array:
    """What to add to Θ for the directions `unseen`, (d, r), by least squares on own values."""
    d, m = model.shape
    spreads = np.sqrt(own.diagonal()[:d, None])
    spreads = np.where(spreads > 0, spreads, 1.0)
    axes = np.linalg.qr(spreads * unseen)[0] / spreads
    # Without the ridge, a direction that w hardly moves either would be given a huge effect.
    gram = axes.T @ own[:d, :d] @ axes + np.eye(axes.shape[1]) / count
    effect = np.linalg.solve(gram, ((own[m:, :d] - model @ own[:m, :d]) @ axes).T).T
    part = damping(axes.T @ effect, count) * effect @ axes.T
    return np.hstack((part, np.zeros((d, m - d))))
