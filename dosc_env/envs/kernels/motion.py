"""The limits and the dynamics."""

from dosc_env.compiling import compiled
from dosc_env.envs.kernels import Width
from dosc_env.envs.kernels.registers import scratch, unsigned
from dosc_env.model.arrays import Array


@compiled
def apply_limits(
    first: int,
    last: int,
    d: Width,
    k: Width,
    limits: Array,
    states: Array,
    actions: Array,
    points: Array,
    clipped: Array,
) -> bool:
    """Fill `points` with (x, u within `limits`), and count what is clipped. True if u is finite."""
    zero = 0.0
    for copy in range(first, last):
        for agent in range(states.shape[1]):
            for i in range(len(d)):
                points[copy, agent, i] = states[copy, agent, i]
            count = 0
            for i in range(len(k)):
                asked = actions[copy, agent, i]
                applied = min(max(asked, limits[0, i]), limits[1, i])
                points[copy, agent, len(d) + i] = applied
                count += applied != asked
                zero += 0.0 * asked
            clipped[copy, agent] = count
    return zero == 0.0


@compiled
def advance(
    first: int,
    last: int,
    d: Width,
    m: Width,
    transitions: Array,
    disturbances: Array,
    rounds: Array,
    points: Array,
    max_state: float,
    states: Array,
    met: Array,
    diverged: Array,
) -> bool:
    """Fill `states` with [A B] (x, u) + w, and `met` with w. True if any copy has diverged.

    `transitions` is (1 or T, d, m), and `disturbances` is (T, copies, 1 or n, d).
    """
    lost, point, step = False, scratch(m), scratch(d)
    for copy in range(unsigned(first), unsigned(last)):
        t, outside = rounds[copy], False
        stage = unsigned(t if len(transitions) > 1 else 0)
        for row in range(met.shape[1]):
            source = row if disturbances.shape[2] > 1 else 0
            for i in range(len(d)):
                met[copy, row, i] = disturbances[t, copy, source, i]
        for agent in range(points.shape[1]):
            row = agent if met.shape[1] > 1 else 0
            for j in range(len(m)):
                point[j] = points[copy, agent, j]
            for i in range(len(d)):
                moved = 0.0
                for j in range(len(m)):
                    moved += transitions[stage, i, j] * point[j]
                step[i] = moved + met[copy, row, i]
            for i in range(len(d)):
                states[copy, agent, i] = step[i]
                outside |= abs(step[i]) > max_state
        diverged[copy] = outside
        lost |= outside
    return lost
