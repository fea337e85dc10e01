"""Each agent's neighbours in numbered places, so that an observation can keep them apart."""

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.network import Network


class Places:
    """As many places for each agent as the largest degree, filled in the order of the agents.

    Attributes:
        agents: Who is in each place, shape (n, largest degree); −1 where nobody is.
    """

    def __init__(self, network: Network) -> None:
        hearer, heard = network.edge_index
        order = np.lexsort((heard, hearer))
        degrees = np.bincount(hearer, minlength=network.n_agents)
        self._taken = np.arange(degrees.max()) < degrees[:, None]
        self.agents, self._links = np.full((2, *self._taken.shape), -1)
        self.agents[self._taken] = heard[order]
        self._links[self._taken] = np.tile(np.arange(len(network.links)), 2)[order]

    def up(self, failed: Array) -> Array:
        """Which places have a working link, (copies, n, places), from `failed` (copies, links)."""
        return np.asarray(self._taken & ~failed[:, self._links])

    def received(self, sent: Array, failed: Array) -> Array:
        """Of `sent` (copies, n, width), what reached each place: (copies, n, places · width)."""
        apart = np.where(self.up(failed)[..., None], sent[:, self.agents], 0.0)
        return apart.reshape(*sent.shape[:2], -1)
