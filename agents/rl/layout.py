"""Where an observation has what."""

from typing import NamedTuple

import numpy as np

from dosc_env import Facts
from dosc_env.toolkit import Array


def news_size(facts: Facts) -> int:
    """What an observation mixes of each cost: its value, nothing, or else its gradient."""
    gradient = facts.state_size + facts.action_size
    return {"bandit": 1, "output": 0}.get(facts.information, gradient)


class Layout(NamedTuple):
    """The parts that lead an observation of `size` entries. The history follows them."""

    size: int
    own: slice  # the state or output, and its last cause
    news: slice  # of the costs
    heard: slice  # the mix of the messages

    @classmethod
    def of(cls, facts: Facts) -> "Layout":
        has_w = facts.information in ("full", "bandit")
        own = facts.output_size + (facts.state_size if has_w else facts.action_size)
        first = own + 2 * news_size(facts)
        heard = slice(first, first + facts.message_size)
        return cls(facts.observation_size, slice(own), slice(own, first), heard)

    def remembered(self, history: int) -> Array:
        """The places of what is seen and done, now and in the past, on a track without w."""
        own = self.own.stop
        return np.append(np.arange(own), self.heard.stop + np.arange(history * own))
