"""The built-in cost terms, for the agents' own costs and for the network's.

This is the compiled twin of `model.terms`, which states each formula for the comparators and the
controllers. A property test holds the two together. A copy's tables lie end to end in one row of
`pool`. `places[term, table]` is (where it starts, its step for a stage, its step for an agent).
"""

import numpy as np
from numba import njit

from dosc_env.compiling import compiled
from dosc_env.envs.kernels import Width
from dosc_env.envs.kernels.registers import scratch, unsigned
from dosc_env.model.arrays import Array

QUADRATIC, PENALTY = 0, 1
SORT_FROM = 48  # agents; for fewer, all pairs take less time than sorting


@njit(inline="always")
def _form(m: Width, row: Array, start: int, error: Array, pull: Array) -> float:
    """eᵀWe for a symmetric W that is laid out flat from `row[start]`, and We in `pull`."""
    size, value = len(m), 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += row[unsigned(start + min(i, j) * size + max(i, j))] * error[j]
        pull[i] = total
        value += total * error[i]
    return value


@compiled
def _penalty(distance: float, knee: float) -> float:
    """φ of a distance from 0 up."""
    slope = min(distance, knee)
    return slope * (distance - slope / 2) if knee else distance


@compiled
def _add_side(weights: Array, edges: Array, knee: float, points: Array, totals: Array) -> None:
    """totals[j] += Σ_i weights[i] φ(points[j] − edges[i]) over the edges below points[j].

    One sweep upwards carries the sum's value, slope and curvature from knot to knot. Nothing is
    expanded about the origin, so nothing large cancels.
    """
    n = len(edges)
    by_edge, by_point = np.argsort(edges), np.argsort(points)
    value = slope = curvature = 0.0
    at, begun, straight = min(edges[by_edge[0]], points[by_point[0]]), 0, 0
    if at == -np.inf:
        return
    for j in by_point:
        while True:
            begins = edges[by_edge[begun]] if begun < n else np.inf
            straightens = edges[by_edge[straight]] + knee if knee and straight < begun else np.inf
            knot = min(begins, straightens, points[j])
            value += (knot - at) * (slope + curvature * (knot - at) / 2)
            slope, at = slope + curvature * (knot - at), knot
            if knot == points[j]:
                break
            if knot == straightens:
                i, straight = by_edge[straight], straight + 1
                slope += weights[i] * (knee - (knot - edges[i]))  # what rounding the knot lost
                curvature = (curvature - weights[i]) * (straight < begun)
            else:
                curvature += weights[by_edge[begun]] * (knee > 0)
                slope += weights[by_edge[begun]] * (knee == 0)
                begun += 1
        totals[j] += value


@compiled
def _add_sorted(
    row: Array, at: Array, steps: Array, knee: float, points: Array, totals: Array
) -> None:
    """One coordinate of the network's penalty on every agent's point, in O(n log n)."""
    tables = np.empty((4, len(points)))
    for i in range(len(points)):
        tables[0, i] = row[at[0] + i * steps[0]]
        tables[1, i], tables[2, i] = -row[at[1] + i * steps[1]], row[at[2] + i * steps[2]]
        tables[3, i] = -points[i]
    _add_side(tables[0], tables[1], knee, tables[3], totals)
    for i in range(len(points)):
        tables[3, i] = points[i]
    _add_side(tables[0], tables[2], knee, tables[3], totals)


@compiled
def evaluate(
    first: int,
    last: int,
    m: Width,
    pool: Array,
    stages: Array,
    terms: Array,
    places: Array,
    knees: Array,
    sort: bool | None,
    pooled: bool,
    rounds: Array,
    points: Array,
    local: Array,
    gradients: Array,
    network: Array,
) -> None:
    """Fill each agent's cost, its gradient, and if `pooled` the network's cost at its point.

    `terms[term]` is (kind, start, stop). `stages` is (copies, terms, T). Where all copies have
    the same costs, `pool` and `stages` have one row. `sort` is None where pairs are summed, so
    that sorting is not even compiled.
    """
    n, size = points.shape[1], len(m)
    error, pull, at = scratch(m), scratch(m), np.empty(places.shape[1], np.intp)
    for copy in range(unsigned(first), unsigned(last)):
        own = copy if len(pool) > 1 else unsigned(0)
        row = pool[own]
        for agent in range(n):
            local[copy, agent] = network[copy, agent] = 0.0
            for i in range(size):
                gradients[copy, agent, i] = 0.0
        for term in range(len(terms)):
            stage, steps = stages[own, term, rounds[copy]], places[term, :, 2]
            for table in range(len(at)):
                at[table] = places[term, table, 0] + stage * places[term, table, 1]
            if terms[term, 0] == QUADRATIC:
                weight, centre, weight_step, centre_step = at[0], at[1], steps[0], steps[1]
                for agent in range(n):
                    for i in range(size):
                        error[i] = points[copy, agent, i] - row[unsigned(centre + i)]
                    local[copy, agent] += _form(m, row, weight, error, pull)
                    for i in range(size):
                        gradients[copy, agent, i] += pull[i] + pull[i]
                    weight, centre = weight + weight_step, centre + centre_step
                total, middle, tilt, level = at[2], at[3], at[4], row[at[5]]
                for agent in range(n * pooled):
                    value = level
                    for i in range(size):
                        error[i] = points[copy, agent, i] - row[unsigned(middle + i)]
                        value += row[unsigned(tilt + i)] * error[i]
                    network[copy, agent] += value + _form(m, row, total, error, pull)
                continue
            knee = knees[term]
            for i in range(terms[term, 1], terms[term, 2]):
                weights, lows, highs, total_weight = row[at[0] :], row[at[1] :], row[at[2] :], 0.0
                for agent in range(n):
                    z, weight = points[copy, agent, i], weights[agent * steps[0]]
                    excess = z - min(max(z, lows[agent * steps[1]]), highs[agent * steps[2]])
                    slope = min(max(excess, -knee), knee) if knee else np.sign(excess)
                    local[copy, agent] += weight * _penalty(abs(excess), knee)
                    gradients[copy, agent, i] += weight * slope
                    total_weight += weight * pooled
                alike = steps[1] == 0 and steps[2] == 0
                if sort is not None and total_weight and not alike:
                    _add_sorted(row, at, steps, knee, points[copy, :, i], network[copy])
                elif total_weight:
                    for agent in range(n):
                        z, value = points[copy, agent, i], 0.0
                        for other in range(1 if alike else n):
                            edge = min(max(z, lows[other * steps[1]]), highs[other * steps[2]])
                            weight = total_weight if alike else weights[other * steps[0]]
                            value += weight * _penalty(abs(z - edge), knee)
                        network[copy, agent] += value
                for table in range(3):
                    at[table] += 1
