"""Validates a policy as it trains, for the learning curve and to keep the best."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from agents.lqr.classical import LQR
from agents.rl.policy import Network, NetworkController
from dosc_env import Scenario, hindsight, parallel_env, rollout_summary
from dosc_env.errors import DoscError
from dosc_env.toolkit import Array, Batch, training_seed

Progress = Callable[[int, int], None] | None
_INTERVALS = 10
_EPISODES = 8
# A policy may go wrong on a rare draw of the costs, so the first checkpoint and the best few on the
# curve's episodes are judged again on more.
_FINALISTS, _CHOOSING_EPISODES = 3, 48
_LONGEST = 2000
VALIDATION_SEED, FINAL_SEED = training_seed(2**32), training_seed(2**32 + 1)


def for_validation(scenario: Scenario) -> Scenario:
    return scenario.replace(horizon=min(scenario.horizon, _LONGEST))


def returns(network: Network, scenario: Scenario, episodes: int, seed: int) -> Array:
    """Each agent's return in the episodes from this seed on, shape (episodes, n)."""
    header, network = network.header, replace(network, precision=np.float32)  # as it was trained
    batch = Batch(scenario, episodes, information=header["information"], **header["env_options"])
    batch.reset(seed)
    totals, running = np.zeros((episodes, scenario.n_agents)), np.ones(episodes, dtype=bool)
    while running.any():
        totals += running[:, None] * batch.step(network(batch.observe(np.float64)))
        if (finished := batch.finished).any() and (running := running & ~finished).any():
            batch.restart()
    return totals


def merit(returns: Array, scenario: Scenario) -> float:
    """The mean over episodes of the worst agent's return, liars aside, as a score has it."""
    return float(np.delete(returns, list(scenario.channel.liars), axis=1).min(axis=1).mean())


def reference_returns(network: Network, scenario: Scenario) -> dict[str, float]:
    """The comparators' mean return on the validation episodes, where they have one.

    Under an adaptive disturbance they meet the w that this policy met.
    """
    header = network.header
    found = {}
    if header["env_options"].get("reward") == "local":  # they minimise another cost
        return {}
    env = parallel_env(scenario)
    player = NetworkController.of(network)
    seeds = range(VALIDATION_SEED, VALIDATION_SEED + _EPISODES)
    runs = [rollout_summary(env, LQR(), seed) for seed in seeds]
    if not any(run.diverged for run in runs):
        found["LQR"] = np.mean([run.totals for run in runs])
    if scenario.disturbance.adaptive:
        env = parallel_env(scenario, information=header["information"], **header["env_options"])
        runs = [rollout_summary(env, player, seed) for seed in seeds]
        if any(run.diverged for run in runs):
            return {}
    comparators = {"best linear": hindsight.best_linear, "clairvoyant": hindsight.clairvoyant}
    for name, solve in comparators.items():
        with contextlib.suppress(DoscError):
            answers = [solve(run) for run in runs]
            found[name] = np.mean([[a.cost for a in each.per_agent or [each]] for each in answers])
    return {name: -float(cost) / scenario.n_agents for name, cost in found.items()}


class Checkpoints:
    """One at each tenth of the steps, whatever the algorithm, as marl-eval needs.

    Each holds the policy that was in force when that step was played.
    """

    def __init__(self, scenario: Scenario, steps: int, progress: Progress) -> None:
        self._scenario = for_validation(scenario)
        self._steps = steps
        self._progress = progress
        self._marks = [steps * i // _INTERVALS for i in range(_INTERVALS + 1)]
        self._curve: list[dict[str, Any]] = []
        self._kept: list[tuple[Array, Network]] = []  # each with its returns

    def _add(self, network: Network, marks: list[int]) -> None:
        scores = returns(network, self._scenario, _EPISODES, VALIDATION_SEED)
        shown = scores.mean(axis=1).tolist()
        self._curve += [{"step_count": mark, "return": shown} for mark in marks]
        self._kept.append((scores, network))

    def reached(self, done: int, export: Callable[[], Network]) -> None:
        """Note that `done` steps have been played, by the policy that `export` gives."""
        if due := [mark for mark in self._marks[len(self._curve) : -1] if mark <= done]:
            self._add(export(), due)
        if self._progress is not None:
            self._progress(done, self._steps)

    def _merit(self, checkpoint: tuple[Array, Network]) -> float:
        """On the curve's episodes, and on those that follow them."""
        known, network = checkpoint
        count, first = _CHOOSING_EPISODES - _EPISODES, VALIDATION_SEED + _EPISODES
        more = returns(network, self._scenario, count, first)
        return merit(np.vstack((known, more)), self._scenario)

    def best(self, done: int, last: Network) -> Network:
        """Of all the checkpoints and the `last` policy, with its curve and its final returns."""
        self._add(last, self._marks[len(self._curve) :])
        first, *later = self._kept
        later.sort(key=lambda checkpoint: -merit(checkpoint[0], self._scenario))
        _, best = max((first, *later[:_FINALISTS]), key=self._merit)
        best.header.update(
            steps=done,
            curve=self._curve,
            final_returns=returns(best, self._scenario, 10 * _EPISODES, FINAL_SEED)
            .mean(axis=1)
            .tolist(),
        )
        return best
