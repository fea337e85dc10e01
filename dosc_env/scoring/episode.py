"""The record of one run: its totals alone, or with whole trajectories."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.model.costs import Custom
from dosc_env.scoring import episode_file
from dosc_env.scoring.problem import Problem
from dosc_env.storage import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_POINTS = 200


def checkpoints(horizon: int) -> Array:
    """The round counts, up to 200 of them and ending at T, at which curves are kept."""
    return np.unique(np.ceil(np.linspace(0, horizon, CURVE_POINTS + 1)[1:]).astype(int))


@dataclass(frozen=True, eq=False)
class Summary:
    """A run without its trajectories.

    Attributes:
        scenario_name: The scenario's `name`.
        seed: The episode's.
        problem: The plant, disturbances and costs that it met, for the comparators.
        diverged: Whether a state passed the limit.
        rounds: How many rounds were played: T, unless the run diverged.
        totals: Each agent's total network cost over those rounds, shape (n,). In a team, every
            agent's network cost is the team's.
        cost_curve: The worst agent's cumulative network cost at each of `checkpoints`.
        disagreement_curve: The root mean square distance of the agents' states from their mean,
            between one checkpoint and the next.
        clipped: How many action coordinates were clipped.
        metrics: The scenario's physical figures, such as kWh, per agent.
        seconds_per_round: Wall time, environment included.
        numbers_mixed: How many numbers one agent sent in the mean round, through `mix` or as
            messages. It is NaN for an episode from a file that does not hold it.
        bits_sent: The bits of those, after any compressor and with its scales and indices.
        information: The track that it was played on.
        agent_curves: Each agent's cumulative network cost at `checkpoints`, shape (points, n).
            None for an episode from a version 1 file, whose `network_costs` hold them.
        violation: The distance outside the state limits, summed over the states that the rounds
            led to. As with `cost`, it is the worst agent's. It is 0 without limits.
        peak_violation: The greatest such distance, of any agent in any round.
        trace: The rows (x, u) of agent 0, shape (rounds, d + k), which a study's report draws.
    """

    scenario_name: str
    seed: int
    problem: Problem
    diverged: bool
    rounds: int
    totals: Array
    cost_curve: Array
    disagreement_curve: Array
    clipped: int
    metrics: dict[str, float]
    seconds_per_round: float
    numbers_mixed: float = field(default=math.nan, kw_only=True)
    bits_sent: float = field(default=math.nan, kw_only=True)
    information: str = field(default="full", kw_only=True)
    agent_curves: Array | None = field(default=None, kw_only=True)
    violation: float = field(default=0.0, kw_only=True)
    peak_violation: float = field(default=0.0, kw_only=True)
    trace: Array | None = field(default=None, kw_only=True, repr=False)

    @property
    def status(self) -> str:
        """Either "ok" or "diverged"."""
        return "diverged" if self.diverged else "ok"

    @property
    def cost(self) -> float:
        """The worst agent's total, liars aside, or a team's; infinite for a run that diverged."""
        return math.inf if self.diverged else float(self.totals[self.problem.scored].max())

    @property
    def checkpoints(self) -> Array:
        """The round counts that the curves belong to."""
        return checkpoints(self.problem.costs.size.horizon)[: len(self.cost_curve)]


@dataclass(frozen=True, eq=False)
class Episode(Summary):
    """A run with its trajectories. After a divergence they stop at the rounds played.

    Attributes:
        states: (T + 1, n, d).
        actions: (T, n, k), as applied.
        local_costs: (T, n).
        network_costs: (T, n); column j is Σ_i f[i,t] on agent j's trajectory. For a team, each
            column is the sum of the `local_costs`.
    """

    states: Array
    actions: Array
    local_costs: Array
    network_costs: Array

    @property
    def disturbances(self) -> Array:
        """(T, d), or (T, n, d) where each agent met its own. Any coupling is left out."""
        return self.problem.disturbances[: self.rounds]

    def plot(
        self,
        agent: int = 0,
        *,
        rounds: range | None = None,
        states: Sequence[int] | None = None,
        inputs: Sequence[int] | None = None,
        clairvoyant: bool = True,
    ) -> "Figure":
        """A Matplotlib figure of one agent's states, inputs, targets and limits against time.

        Args:
            agent: Whose, from 0.
            rounds: Such as `range(100, 300)`; by default all that were played. Over 400 are drawn
                as ranges, with their start and their end in full beside them.
            states: Which coordinates of x; by default up to six, first those with limits or a cost.
            inputs: Which coordinates of u; by default up to three.
            clairvoyant: Whether to solve for the best trajectory in hindsight, and draw it too.
        """
        from dosc_env.report.responses import episode_figure  # Matplotlib is slow to import

        return episode_figure(self, agent, rounds, states, inputs, clairvoyant)

    def save(self, path: PathLike) -> None:
        """Write an .npz file with no pickle in it. `load_episode` reads it back.

        Args:
            path: The file, which is replaced if it exists.
        """
        episode_file.write(path, self.problem, vars(self))


def load_episode(path: PathLike, *, custom: Iterable[Custom] = ()) -> Episode:
    """Read what `Episode.save` wrote. Comparators and regret work on it as on the original.

    Args:
        path: The .npz file.
        custom: The episode's `costs.Custom` parts, in order. They are code, so they are not
            stored. Only the comparators need them.
    """
    problem, fields = episode_file.read(path, list(custom))
    return Episode(problem=problem, **fields)
