"""Lays out the observations, with their gossip."""

import numpy as np

from dosc_env.compiling import compiled
from dosc_env.envs.kernels import Width
from dosc_env.envs.kernels.registers import scratch, unsigned
from dosc_env.model.arrays import Array
from dosc_env.model.mixing import mix_agent


@compiled
def fill(
    first: int,
    last: int,
    seen_width: Width,
    cause_width: Width,
    news_width: Width,
    shared_width: Width,
    seen: Array,
    causes: Array,
    shared: Array,
    entries: Array,
    weights: Array,
    ages: Array,
    sent: Array,
    newest: int,
    out: Array,
) -> None:
    """Write what is seen, its causes, the own news in `shared`, and the mix of all of `shared`.

    The five arguments after `shared` are a `Heard`.
    """
    news_from = len(seen_width) + len(cause_width)
    mixed_from = news_from + len(news_width)
    mixed = scratch(shared_width)
    for copy in range(unsigned(first), unsigned(last)):
        entry = np.intp(0)  # a plain 0 is a type of its own, for which Numba compiles again
        for agent in range(seen.shape[1]):
            row = agent if causes.shape[1] > 1 else 0
            for i in range(len(seen_width)):
                out[copy, agent, i] = seen[copy, agent, i]
            for i in range(len(cause_width)):
                out[copy, agent, len(seen_width) + i] = causes[copy, row, i]
            for i in range(len(news_width)):
                out[copy, agent, news_from + i] = shared[copy, agent, i]
            size = len(shared_width)
            entry = mix_agent(
                copy, agent, entry, shared, entries, weights, ages, sent, newest, size, mixed
            )
            for i in range(len(shared_width)):
                out[copy, agent, mixed_from + i] = mixed[i]
