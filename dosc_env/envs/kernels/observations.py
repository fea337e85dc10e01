"""Lays out the observations, with their gossip."""

from dosc_env.compiling import compiled
from dosc_env.envs.kernels import Width
from dosc_env.envs.kernels.registers import scratch, unsigned
from dosc_env.model.arrays import Array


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
    sources: Array,
    weights: Array,
    failed: Array,
    out: Array,
) -> None:
    """Write what is seen, its causes, the own news in `shared`, and the mix of all of `shared`.

    Each row of `sources` is an entry of P: (agent, whom it hears, over which link or −1), in the
    order of the agents. `failed` is (copies, links), or has no links.
    """
    news_from = len(seen_width) + len(cause_width)
    mixed_from = news_from + len(news_width)
    mixed = scratch(shared_width)
    for copy in range(unsigned(first), unsigned(last)):
        entry = 0
        for agent in range(seen.shape[1]):
            row = agent if causes.shape[1] > 1 else 0
            for i in range(len(seen_width)):
                out[copy, agent, i] = seen[copy, agent, i]
            for i in range(len(cause_width)):
                out[copy, agent, len(seen_width) + i] = causes[copy, row, i]
            for i in range(len(news_width)):
                out[copy, agent, news_from + i] = shared[copy, agent, i]
            for i in range(len(shared_width)):
                mixed[i] = 0.0
            while entry < len(sources) and sources[entry, 0] == agent:
                source, link, weight = sources[entry, 1], sources[entry, 2], weights[entry]
                if failed.shape[1] and link >= 0:
                    source += (agent - source) * failed[
                        copy, link
                    ]  # a branch would be mispredicted
                for i in range(len(shared_width)):
                    mixed[i] += weight * shared[copy, unsigned(source), i]
                entry += 1
            for i in range(len(shared_width)):
                out[copy, agent, mixed_from + i] = mixed[i]
