"""Plays several settings of one controller on several seeds, as one array.

A round of a small problem is spent on calling NumPy, so a batch costs little more than one run.
Arrays here lead with (episodes, settings, n).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from dosc_env.compiling import Stopwatch
from dosc_env.envs.information import Facts
from dosc_env.envs.links import Deliveries
from dosc_env.envs.options import Options
from dosc_env.envs.simulator import Simulator
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence, RoundCost
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.episode import Summary
from dosc_env.scoring.tally import Tally, block_lengths


class BatchedTeam(Protocol):
    """What plays for all the controllers of a batch, on the full track."""

    numbers_sent: int

    def act(self, states: Array) -> Array: ...

    def learn(self, costs: Any, disturbance: Array, mix: Callable[[Array], Array]) -> None:
        """`costs` has `evaluate`, and the `disturbance` leads as `batched` was told."""


@runtime_checkable
class Batchable(Protocol):
    """A controller that can play beside others with the same `batch_key`."""

    def batch_key(self, facts: Facts) -> str | None: ...

    def batched(self, all_: Sequence[Any], facts: Facts, lead: tuple[int, ...]) -> BatchedTeam: ...


class _Costs:
    """The functions of round `t` in each episode, on points that lead with the episodes."""

    def __init__(self, episodes: Sequence[CostSequence]) -> None:
        self.t = 0
        self._terms, self._all = episodes[0].terms, np.arange(len(episodes))
        self._tables = [
            [np.stack(tables) for tables in zip(*(term.tables for term in terms), strict=True)]
            for terms in zip(*(episode.terms for episode in episodes), strict=True)
        ]
        self._stages = np.stack([episode.schedules for episode in episodes], axis=-1)

    def _now(self) -> RoundCost:
        """Its tables lead with (episodes, 1)."""
        terms = []
        for term, tables, stages in zip(self._terms, self._tables, self._stages, strict=True):
            now = (t[self._all, stages[self.t]] if t.shape[1] > 1 else t[:, 0] for t in tables)
            terms.append(term.with_tables(table[:, None] for table in now))
        return RoundCost(terms)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        values, slopes = self._now().evaluate(points.reshape(len(points), -1, *points.shape[-2:]))
        return values.reshape(points.shape[:-1]), slopes.reshape(points.shape)


class _Batch:
    """Copy e · settings + s of its simulator is controller s on seed e."""

    def __init__(
        self, scenario: Scenario, controllers: Sequence[Batchable], seeds: Sequence[int]
    ) -> None:
        settings = len(controllers)
        self.simulator = simulator = Simulator(scenario, Options(), len(seeds) * settings)
        simulator.start(range(simulator.copies), [seed for seed in seeds for _ in controllers])
        facts, self._shape = simulator.facts, (len(seeds), settings)
        # Unless w depends on the actions, all settings meet the same one, and share its filters.
        answers = scenario.disturbance.adaptive or facts.coupled or not facts.exact_model
        self._distinct = settings if answers else 1
        rows = 1 if facts.common_disturbance else facts.n_agents
        self.team = controllers[0].batched(controllers, facts, (len(seeds), self._distinct, rows))
        firsts = range(0, simulator.copies, settings)
        self._costs = _Costs([simulator.cost_sequence(copy) for copy in firsts])
        self.meter = simulator.meter()
        self.diverged = np.zeros(simulator.copies, dtype=bool)

    def _split(self, by_copy: Array) -> Array:
        return by_copy.reshape(self._shape + by_copy.shape[1:])

    def blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """The points, the network costs and the clipped counts, as `Tally.add` takes them."""
        simulator = self.simulator
        _, n, d, k = simulator.scenario.size
        for length in block_lengths(simulator):
            points = np.empty((length, simulator.copies, n, d + k))
            costs, clipped = np.empty((2, length, simulator.copies, n))
            for row in range(length):
                actions = self.team.act(self._split(simulator.states))
                played = simulator.step(actions.reshape(-1, n, k))
                points[row] = played.points
                costs[row] = played.network_costs
                clipped[row] = played.clipped
                if simulator.diverged.any():
                    self.diverged |= simulator.diverged
                    simulator.revive()
                self._learn(played.residuals, played.deliveries)
            yield points, costs, clipped

    def _learn(self, residuals: Array, deliveries: Deliveries | None) -> None:
        def mix(values: Array) -> Array:
            return cast(Array, self.simulator.post.send(deliveries, values, None))

        self.team.learn(self._costs, self._split(residuals)[:, : self._distinct], mix)
        self._costs.t += 1
        self.meter.end_round()


def rollout_batch(
    scenario: Scenario, controllers: Sequence[Batchable], seeds: Sequence[int]
) -> tuple[dict[tuple[int, int], Summary], int]:
    """Each run by (its controller's index, its seed), and the numbers that each declares to send.

    A run that diverged is left out: play it alone, to see where. The time is split evenly.
    """
    batch = _Batch(scenario, controllers, seeds)
    tally, watch = Tally(batch.simulator), Stopwatch()
    for block in watch.over(batch.blocks()):
        tally.add(*block)
    runs = [(index, seed) for seed in seeds for index in range(len(controllers))]
    shares = watch.seconds / len(runs), batch.meter.rate, batch.meter.bit_rate
    finished = np.flatnonzero(~batch.diverged).tolist()
    return {runs[copy]: tally.summary(copy, *shares) for copy in finished}, batch.team.numbers_sent
