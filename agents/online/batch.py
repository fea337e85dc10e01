"""Algorithm 1 for several steps and radii on several episodes at once, as a study's batch."""

from collections.abc import Callable, Sequence

import numpy as np

from agents.distributed.setup import Setup
from agents.online.algorithm1 import Algorithm1, Settings
from agents.online.projections import Ball
from agents.online.surrogate import RowSurrogate, SharedRowSurrogate
from dosc_env.toolkit import Array, Costs, MeanCost


class BatchedAlgorithm1:
    """The same rule, on parameters of shape (episodes, settings, rows, p).

    Args:
        setup: The facts, and whether a centre learns. Its rows are not read.
        gain: K₀, shape (k, d).
        bank: The filters, shape (memory, count).
        settings: Each controller's step size and radius.
        lead: The leading axes of w: (episodes, 1 or settings, 1 or n).
    """

    def __init__(
        self,
        setup: Setup,
        gain: Array,
        bank: Array,
        settings: Sequence[tuple[float, float]],
        lead: tuple[int, ...],
    ) -> None:
        facts, self._centralized = setup.facts, setup.centralized
        kind = SharedRowSurrogate if lead[-1] == 1 else RowSurrogate
        surrogate = kind(lead, facts.system, gain, bank, bias=False)
        steps, radii = np.transpose(settings)
        # A centre has one M for each w that its agents meet.
        rows = lead[-1] if setup.centralized else facts.n_agents
        self._rule = Algorithm1(
            surrogate, setup, Settings(steps[:, None, None], Ball(radii[:, None]))
        )
        self._rule.parameters = np.zeros((lead[0], len(settings), rows, surrogate.size))
        talks = setup.centralized or len(facts.network.links) > 0
        self.numbers_sent = surrogate.size if talks else 0

    def act(self, states: Array) -> Array:
        """u = K₀x + Mz, from states of shape (episodes, settings, n, d)."""
        return np.asarray(states @ self._rule.surrogate.gain.T + self._rule.offsets())

    def learn(self, costs: Costs, disturbance: Array, mix: Callable[[Array], Array]) -> None:
        """One round's `send`, `advance`, gossip and `receive`."""
        rule = self._rule
        if self._centralized:
            costs = MeanCost(costs, rule.setup.facts.n_agents)
        sent = rule.send(costs)
        rule.advance(disturbance)
        rule.receive(sent if self._centralized else mix(sent))
