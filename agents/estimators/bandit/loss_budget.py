"""What leaving the baseline policy has cost, by the values that were really paid."""

from typing import NamedTuple

import numpy as np

from agents.distributed.consensus import DynamicConsensus
from agents.estimators.bandit.history import Rounds
from agents.estimators.bandit.quadratic import Quadratic
from agents.estimators.bandit.settings import TrialSettings
from agents.numerics.scales import TINY
from dosc_env.toolkit import Array, reciprocal


class RecentCosts(NamedTuple):
    """Each of shape (rows,). Their means over the network decide.

    Attributes:
        level: The size of a round's cost.
        allowance: What may be lost within the window.
        seen_saving: A round's cost when the baseline was last played, less today's.
        modelled_saving: What the baseline would cost today by the model, less today's.
    """

    level: Array
    allowance: Array
    seen_saving: Array
    modelled_saving: Array


class _OwnModel(NamedTuple):
    """A row's own fit, and how far that was off, shape (rows,), when it last met the baseline."""

    fit: Quadratic
    error: Array


class LossBudget:
    """Sums, over the window, the value paid less what the baseline would have cost.

    The latter is the row's own model on the baseline's trajectory, plus that model's error in the
    nearest rounds that were really played there. So the model only removes noise: one that
    flatters the player shows as a loss.

    Attributes:
        loss: Each row's sum, and its estimate of the network's mean of them, shape (rows,).
    """

    def __init__(self, rows: int, m: int, window: int, settings: TrialSettings) -> None:
        self._window = window
        self._settings = settings
        self._own = _OwnModel(Quadratic.flat(rows, m), np.zeros(rows))
        self._pooled = Quadratic.flat(rows, m)
        self.loss = DynamicConsensus((rows,))
        self._modelled_loss: Array = np.zeros(rows)  # of each row's trajectory, by `_pooled`
        self._allowance: Array = np.zeros(rows)
        self._last_seen: Array = np.zeros(rows)  # a round's cost on the baseline

    def enter(self, latest: Rounds) -> None:
        """Add a round at once, as a loss cannot wait for the next fit."""
        lost = latest.values - self._own.fit.value_at(latest.baseline) - self._own.error
        self.loss.track(self.loss.own + lost * ~latest.settled)
        rise = self._pooled.rise(latest.baseline, latest.points)
        self._modelled_loss = self._modelled_loss + rise

    def audit(self, past: Rounds, fit: Quadratic, recent: int) -> RecentCosts:
        """Sum the window again under each row's new `fit`, and sum up its `recent` rounds."""
        played, unplayed = fit.value_at(past.points), fit.value_at(past.baseline)
        residuals = past.values - played
        checked = past.settled.any(axis=0)
        errors = self._settled_means(residuals, past.settled) + ~checked * residuals.mean(axis=0)
        losses = played - unplayed + (residuals - errors) * ~past.settled
        self.loss.track(losses.sum(axis=0))
        self._own = _OwnModel(fit, errors[-1])
        seen = self._settled_means(past.values, past.settled)[-1]
        self._last_seen = np.where(checked, seen, self._last_seen)

        # The cheaper of the two trajectories sets the scale, so that a loss earns no allowance.
        sizes = np.abs((past.values, past.values - losses))
        level = sizes[:, -recent:].mean(axis=1).min(axis=0)
        whole = sizes.sum(axis=1).min(axis=0) + level * (self._window - len(losses))
        return RecentCosts(
            level=level,
            allowance=self._settings.allowance * whole,
            seen_saving=self._last_seen - past.values[-recent:].mean(axis=0),
            modelled_saving=-losses[-recent:].mean(axis=0),
        )

    def adopt(self, past: Rounds, pooled: Quadratic, allowance: Array) -> None:
        """Take the network's model and allowance.

        A run costs what its worst agent's trajectory does, which the mean can hide. So a row is
        also charged what that model says its own trajectory has lost, if that is more.
        """
        self._pooled = pooled
        self._allowance = allowance
        self._modelled_loss = pooled.rise(past.baseline, past.points).sum(axis=0)

    def left(self, to_come: Array) -> tuple[Array, Array]:
        """What is left of the allowance after the losses `to_come`, and a cap from 1 to 0."""
        lost = np.maximum(self.loss.estimate, self._modelled_loss)
        left = np.maximum(self._allowance - lost - to_come, 0)
        share = left / (np.maximum(self._allowance, left) + TINY)
        return left, share * (2 - share)

    def _settled_means(self, series: Array, settled: Array) -> Array:
        """At each round, the mean of `series`, (rounds, rows), over the nearest settled rounds."""
        width = self._settings.error_bin
        starts = np.arange(0, len(series), width)
        bins = np.arange(len(starts))
        nearness = 1 / np.square(1.0 + np.square(bins[:, None] - bins))
        sums = nearness @ np.add.reduceat(settled * series, starts)
        counts = nearness @ np.add.reduceat(settled * 1.0, starts)
        return np.asarray(sums * reciprocal(counts)).repeat(width, 0)[: len(series)]
