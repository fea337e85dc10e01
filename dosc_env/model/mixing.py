"""The gossip step, compiled. Importing this imports Numba, so it waits for the first use."""

from typing import Any

import numpy as np
from numba import njit

from dosc_env.compiling import compiled
from dosc_env.model.arrays import Array


# LLVM inlines it. Numba's own inlining would work it out again for each of its callers' signatures.
@njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[untyped-decorator]
def mix_agent(
    copy: Any,
    agent: int,
    entry: int,
    own: Array,
    entries: Array,
    weights: Array,
    ages: Array,
    sent: Array,
    newest: int,
    size: int,
    mixed: Array,
) -> int:
    """Write Σ_j P_ij heard_j into `mixed`, with the agent's `own` for what did not arrive.

    That is v_i + Σ_j P_ij (heard_j − v_i) over those that did. The arrays are those of `Heard`.
    The agent's entries start at `entry`, and the next agent's at the one that is returned.
    """
    for i in range(size):
        mixed[i] = 0.0
    if not ages.shape[1]:  # a loop of its own, or a batch on the ideal network is 13% slower
        while entry < len(entries) and entries[entry, 0] == agent:
            sender, weight = np.uintp(entries[entry, 1]), weights[0, entry]
            for i in range(size):
                mixed[i] += weight * own[copy, sender, i]
            entry += 1
    row = copy if len(weights) > 1 else np.uintp(0)
    while ages.shape[1] and entry < len(entries) and entries[entry, 0] == agent:
        sender, arc, weight = np.uintp(entries[entry, 1]), entries[entry, 2], weights[row, entry]
        if arc < 0 or ages[copy, arc] < 0:
            for i in range(size):
                mixed[i] += weight * own[copy, agent, i]
        else:
            slot = np.uintp((newest - ages[copy, arc]) % len(sent))
            for i in range(size):
                mixed[i] += weight * sent[slot, copy, sender, i]
        entry += 1
    return entry


@compiled
def mix(own: Array, entries: Array, weights: Array, ages: Array, sent: Array, newest: int) -> Array:
    """`mix_agent` for all of `own`, shape (copies, n, size)."""
    mixed, size = np.empty(own.shape), own.shape[2]
    for copy in range(np.uintp(0), np.uintp(len(own))):
        entry = np.intp(0)  # a plain 0 is a type of its own, for which Numba compiles again
        for agent in range(own.shape[1]):
            row = mixed[copy, agent]
            entry = mix_agent(
                copy, agent, entry, own, entries, weights, ages, sent, newest, size, row
            )
    return mixed
