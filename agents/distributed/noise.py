"""Random inputs that are the same whether an agent runs in a team or on a device."""

from collections.abc import Callable

import numpy as np

from agents.distributed.setup import Setup
from dosc_env.toolkit import Array

_BLOCK = 256  # rounds that are drawn at a time, which is faster than one by one


class AgentNoise:
    """A number for each input and round, from a stream of each agent's own.

    Args:
        setup: One number is drawn from its stream, to seed the others.
        sample: `sample(rng, shape)` draws from the distribution.
    """

    def __init__(
        self, setup: Setup, sample: Callable[[np.random.Generator, tuple[int, int]], Array]
    ) -> None:
        seed = int(setup.rng.integers(2**63))
        self._streams = [np.random.default_rng((seed, agent)) for agent in setup.agents]
        self._sample = sample
        self._shape = _BLOCK, setup.facts.action_size
        self._block: Array = np.empty(0)
        self._round = 0

    def draw(self) -> Array:
        """The next round's, shape (rows, k)."""
        if not (place := self._round % _BLOCK):
            self._block = np.stack([self._sample(rng, self._shape) for rng in self._streams], 1)
        self._round += 1
        return np.asarray(self._block[place])
