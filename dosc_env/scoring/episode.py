"""The record of one run: its totals alone, or with whole trajectories."""

import math
import os
from dataclasses import dataclass

import numpy as np

from dosc_env.model.checks import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.system import LinearSystem

CURVE_POINTS = 200


def checkpoints(horizon: int) -> Array:
    """The round counts, up to 200 of them and ending at T, at which curves are kept."""
    return np.unique(np.ceil(np.linspace(0, horizon, CURVE_POINTS + 1)[1:]).astype(int))


@dataclass(frozen=True, eq=False)
class Problem:
    """An episode as hindsight sees it: the disturbances that occurred, and every cost.

    With `adaptive`, the disturbances are those that one particular controller met, and they
    stop where it diverged. Otherwise they cover the horizon whatever the controller did.
    """

    system: LinearSystem
    disturbances: Array
    costs: CostSequence
    max_action: float
    adaptive: bool = False


@dataclass(frozen=True, eq=False)
class Summary:
    """A run without its trajectories.

    Attributes:
        rounds: How many rounds were played: T, unless the run diverged.
        totals: Each agent's total network cost over those rounds, shape (n,).
        cost_curve: The worst agent's cumulative network cost at each of `checkpoints`.
        disagreement_curve: The root mean square distance of the agents' states from their mean,
            between one checkpoint and the next.
        clipped: How many action coordinates were clipped.
        metrics: The scenario's physical figures, such as kWh, per agent.
        seconds_per_round: Wall time, environment included.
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

    @property
    def status(self) -> str:
        """Either "ok" or "diverged"."""
        return "diverged" if self.diverged else "ok"

    @property
    def cost(self) -> float:
        """The worst agent's total network cost; infinite for a run that diverged."""
        return math.inf if self.diverged else float(self.totals.max())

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
        network_costs: (T, n); column j is Σ_i f[i,t] on agent j's trajectory.
    """

    states: Array
    actions: Array
    local_costs: Array
    network_costs: Array

    @property
    def disturbances(self) -> Array:
        """(T, d)."""
        return self.problem.disturbances[: self.rounds]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file with no pickle in it. `load_episode` reads it back."""
        from dosc_env.scoring.episode_file import save_episode

        save_episode(self, path)
