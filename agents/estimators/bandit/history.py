"""The last rounds that each row has played."""

from typing import NamedTuple

import numpy as np

from agents.distributed.setup import Setup
from agents.estimators.bandit.settings import FitSettings
from dosc_env.toolkit import Array


class Rounds(NamedTuple):
    """One round, whose arrays lead with the rows; or several, oldest first, with (rounds, rows).

    Attributes:
        points: (x, u) as played.
        baseline: (x, u) had the baseline policy been played all along.
        values: What each point cost.
        settled: Whether the row had settled on the baseline, so that its value speaks for that.
    """

    points: Array
    baseline: Array
    values: Array
    settled: Array


class History:
    """A ring buffer of rounds.

    Attributes:
        length: How many it holds.
    """

    def __init__(self, setup: Setup) -> None:
        facts, settings = setup.facts, setup.settings[FitSettings]
        m = facts.state_size + facts.action_size
        fitting = max(settings.window_numbers // (facts.n_agents * m), settings.least_window)
        self.length = min(facts.horizon, settings.window, fitting)
        shape = self.length, setup.rows
        self._ring = Rounds(
            np.zeros((*shape, m)), np.zeros((*shape, m)), np.zeros(shape), np.zeros(shape, bool)
        )
        self._count = 0

    def add(self, latest: Rounds) -> None:
        for kept, new in zip(self._ring, latest, strict=True):
            kept[self._count % self.length] = new
        self._count += 1

    def rounds(self) -> Rounds:
        order = np.arange(max(0, self._count - self.length), self._count) % self.length
        return Rounds(*(part[order] for part in self._ring))
