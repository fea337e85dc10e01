"""Adds up the rounds of every copy in a simulator, and makes a `Summary` of each."""

import numpy as np

from dosc_env.envs.simulator import Simulator
from dosc_env.model.arrays import Array
from dosc_env.model.metrics import MetricTotals
from dosc_env.scoring.episode import Summary, checkpoints
from dosc_env.scoring.problem import Problem

_NUMBERS_PER_BLOCK = 500_000
_ROUNDING = 1e-9  # of the largest limit: by as much a state that is planned onto it can miss it


def block_lengths(simulator: Simulator) -> list[int]:
    """How many rounds to add at a time. A block ends at every checkpoint."""
    horizon, n, d, k = simulator.scenario.size
    step = max(1, _NUMBERS_PER_BLOCK // (simulator.copies * n * (d + k)))
    ends = np.union1d(checkpoints(horizon), np.arange(step, horizon, step))
    lengths: list[int] = np.diff(ends, prepend=0).tolist()
    return lengths


class Tally:
    """The totals and curves so far. It keeps no trajectory but agent 0's."""

    def __init__(self, simulator: Simulator) -> None:
        scenario, copies = simulator.scenario, simulator.copies
        self._simulator = simulator
        self._marks = set(checkpoints(scenario.horizon).tolist())
        self._rounds = self._last_mark = 0
        self._totals = np.zeros((copies, scenario.n_agents))
        self._clipped = np.zeros(copies)
        self._spread = np.zeros(copies)  # squared distances from the mean state, since that mark
        self._metrics = [MetricTotals(scenario.n_agents) for _ in range(copies)]
        self._agent_curves: list[Array] = []
        self._disagreement: list[Array] = []
        self._violations, self._peaks = np.zeros((2, copies, scenario.n_agents))
        self._traces: list[Array] = []

    def add(self, points: Array, network_costs: Array, clipped: Array) -> None:
        """Take the next block of rounds. Each array leads with (rounds, copies, n)."""
        _, n, d, _ = self._simulator.scenario.size
        states = points[..., :d]
        self._measure(states, points[..., d:])
        outside = self._outside(states if self._rounds else states[1:])  # nobody chose the start
        self._violations += outside.sum(axis=0)
        self._peaks = np.maximum(self._peaks, outside.max(axis=0, initial=0))
        self._traces.append(points[:, :, 0].copy())
        self._rounds += len(points)
        self._totals += network_costs.sum(axis=0)
        self._clipped += clipped.sum(axis=(0, 2))
        apart = states - states.mean(axis=2, keepdims=True)
        self._spread += np.einsum("tcnd,tcnd->c", apart, apart)
        if self._rounds in self._marks:
            self._agent_curves.append(self._totals.copy())
            rounds = self._rounds - self._last_mark
            self._disagreement.append(np.sqrt(self._spread / (n * rounds)))
            self._spread[:] = 0
            self._last_mark = self._rounds

    def _outside(self, states: Array) -> Array:
        """The distance of each state from the state limits."""
        if (limits := self._simulator.facts.state_limits) is None:
            return np.zeros(states.shape[:-1])
        distance, sizes = limits.violation(states), np.abs(limits)
        return np.where(distance <= _ROUNDING * sizes[sizes < np.inf].max(initial=0), 0, distance)

    def _measure(self, states: Array, actions: Array) -> None:
        """Add the scenario's own metrics."""
        simulator, rounds = self._simulator, slice(self._rounds, self._rounds + len(states))
        if (metrics := simulator.scenario.metrics) is None:
            return
        for copy, sums in enumerate(self._metrics):
            local = simulator.cost_sequence(copy).local(rounds)
            for name, values in metrics(local, states[:, copy], actions[:, copy]).items():
                sums.add(name, values)

    def summary(self, copy: int, seconds: float, numbers_mixed: float, bits_sent: float) -> Summary:
        """One copy's run, which took that long in all, and sent so much a round."""
        simulator, scenario = self._simulator, self._simulator.scenario
        known = self._rounds if scenario.disturbance.adaptive else scenario.horizon
        met = simulator.met_disturbances(copy)[:known]
        curves = np.reshape([at[copy] for at in self._agent_curves], (-1, scenario.n_agents))
        last = self._outside(simulator.states[copy])
        problem = Problem.of(scenario, met, simulator.cost_sequence(copy))
        scored = problem.scored
        return Summary(
            scenario_name=scenario.name,
            seed=int(simulator.seeds[copy] or 0),
            problem=problem,
            diverged=bool(simulator.diverged[copy]),
            rounds=self._rounds,
            totals=self._totals[copy].copy(),
            cost_curve=curves[:, scored].max(axis=1),
            agent_curves=curves,
            disagreement_curve=np.array([at[copy] for at in self._disagreement]),
            clipped=int(self._clipped[copy]),
            metrics=self._metrics[copy].figures(),
            seconds_per_round=seconds / self._rounds,
            numbers_mixed=numbers_mixed,
            bits_sent=bits_sent,
            information=simulator.facts.information,
            violation=float((self._violations[copy] + last).max()),
            peak_violation=float(np.maximum(self._peaks[copy], last).max()),
            trace=np.concatenate([block[:, copy] for block in self._traces]),
        )
