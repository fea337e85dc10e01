"""A scenario's physical figures, such as kWh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost


class Metric(NamedTuple):
    """A figure that is no sum over the rounds, such as a peak: `Metric(load, np.max)`.

    Attributes:
        values: Those of a block of rounds, which lead their axes. A run keeps them all.
        reduce: Gives the figure from the values of the whole run.
    """

    values: Array
    reduce: Callable[[Array], float]


Metrics = Callable[[RoundCost, Array, Array], dict[str, Array | Metric] | dict[str, Array]]


class MetricTotals:
    """One run's metrics so far. A plain array is summed, and divided by the `n` agents."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._blocks: dict[str, list[Metric]] = {}

    def add(self, name: str, block: Array | Metric) -> None:
        """Take the next rounds."""
        if not isinstance(block, Metric):
            block = Metric(np.array([block.sum() / self._n]), sum)
        self._blocks.setdefault(name, []).append(block._replace(values=np.array(block.values)))

    def figures(self) -> dict[str, float]:
        """By name."""
        return {
            name: float(blocks[0].reduce(np.concatenate([block.values for block in blocks])))
            for name, blocks in self._blocks.items()
        }
