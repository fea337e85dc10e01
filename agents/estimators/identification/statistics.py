"""Sufficient statistics for the plant: sums of products, which gossip pools."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agents.distributed.messages import Layout
from agents.distributed.setup import Setup, is_alone, slowest_mode
from agents.estimators.identification.regression import PlantFit
from agents.estimators.identification.settings import RegressionSettings
from agents.numerics.triangle import Triangle
from dosc_env.toolkit import Array


def pooling(setup: Setup) -> int:
    """How many agents' samples can reach a row."""
    return 1 if is_alone(setup) else setup.facts.n_agents


def noisy_memory(setup: Setup) -> float:
    """For how many rounds a sample with w in it counts."""
    facts, settings = setup.facts, setup.settings[RegressionSettings]
    rounds = max(settings.noisy_memory / pooling(setup), settings.least_noisy_memory)
    return np.inf if facts.exact_model else (facts.state_size + facts.action_size) * rounds


class Moments:
    """S ← P(λS + vvᵀ) for each row's samples v, where λ = 1 − 1/memory.

    Whatever weights gossip gives the samples, each obeys the same plant. So a row can fit its S
    at any time, and need not wait for consensus.

    Attributes:
        width: That of v.
        sums: The upper triangle of each row's S, shape (rows, size).
    """

    def __init__(self, setup: Setup, width: int, memory: float) -> None:
        self._triangle = Triangle(width)
        self._kept = 1 - 1 / memory
        self._agents = pooling(setup)
        self._beta = slowest_mode(setup)
        self.width = width
        self.size = self._triangle.size
        self.sums: Array = np.zeros((setup.rows, self.size))
        self._rounds = 0
        self._weight = 0.0  # the sum of the samples' weights
        self._squares = 0.0  # a bound on the sum of their squares

    def add(self, samples: Array) -> Array:
        """Take in a sample for each row, shape (rows, width), and return `sums`."""
        products = samples.take(self._triangle.rows, 1) * samples.take(self._triangle.columns, 1)
        self.sums = self._kept * self.sums + products
        oldest = self._kept**self._rounds
        self._rounds += 1
        self._weight += oldest
        # The squared weights of a round that has been mixed a times sum to at most 1/n + β^2a.
        self._squares += oldest**2 * min(1.0, 1 / self._agents + self._beta ** (2 * self._rounds))
        return np.asarray(self.sums)

    @property
    def count(self) -> float:
        """How many samples of equal weight a row's S is worth, at least."""
        return self._weight**2 / self._squares

    def mean(self, row: int) -> Array:
        """The weighted mean of vvᵀ, shape (width, width)."""
        return np.asarray(self._triangle.unpack(self.sums[row]) / self._weight)


class SufficientStatistics(ABC):
    """One round is `send`, gossip, `receive`.

    Attributes:
        message_layout: The fields of what `send` returns.
        memory: The rounds for which a sample counts; infinite if the plant is fixed.
        interval: The most rounds between two fits, if the plant is to be followed.
        leap: By how much the excitation may grow at once while nothing of it shows.
    """

    message_layout: Layout[Any]
    memory: float
    interval: float
    leap: float

    @abstractmethod
    def budget(self, rounds: int) -> float:
        """The share of a round's cost that excitation may add, after so many rounds."""

    @abstractmethod
    def send(self, steps: Array, excitation: Array) -> Array:
        """The messages, from each row's (x, u, next x) and the excitation that was in its u."""

    @abstractmethod
    def receive(self, mixed: Array) -> None:
        """Take the mix of the messages."""

    @abstractmethod
    def fit(self, row: int, previous: Array | None) -> PlantFit:
        """What has reached this row says of [A B]. `previous` is the model that it plays on."""
