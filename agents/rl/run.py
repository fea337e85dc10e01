"""What is trained, and the frame that a learner's network is set in. Nothing here needs torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.classical import LQR
from agents.rl.action_range import ActionRange, action_range
from agents.rl.policy import Network, known_model
from dosc_env import Facts, Scenario, parallel_env
from dosc_env.toolkit import Array, Batch, riccati_gain, training_seed

VALIDATION_SEED, FINAL_SEED = training_seed(2**32), training_seed(2**32 + 1)
VALIDATION_EPISODES, _LONGEST_VALIDATION = 8, 2000
_PRICES = 4.0 ** np.arange(-5, 10)


@dataclass(frozen=True)
class Run:
    """What to train."""

    algorithm: str
    centralized: bool
    seed: int
    settings: dict[str, Any]
    env_options: Mapping[str, Any]
    information: str = "full"

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of its environments."""
        return {**self.env_options, "information": self.information}

    def episodes(self, scenario: Scenario) -> Scenario:
        """The short ones that it trains on."""
        return scenario.replace(horizon=min(scenario.horizon, self.settings["episode_length"]))


def for_validation(scenario: Scenario) -> Scenario:
    return scenario.replace(horizon=min(scenario.horizon, _LONGEST_VALIDATION))


def played_returns(policy: Callable[[Array], Array], batch: Batch, seed: int) -> Array:
    """The agents' mean return in each copy's first episode."""
    batch.reset(seed)
    totals, running = np.zeros(len(batch.seeds)), np.ones(len(batch.seeds), dtype=bool)
    while running.any():
        totals += running * batch.step(policy(batch.observe(np.float64))).mean(axis=1)
        if (finished := batch.finished).any() and (running := running & ~finished).any():
            batch.restart()
    return totals


def _base(run: Run, scenario: Scenario, facts: Facts) -> tuple[LQR, Array] | None:
    """The LQR, for Q = I and R = ρI, that validates best, and its gain; None if no gain is better.

    It needs a track that gives the model and the state.
    """
    if not run.settings["residual"] or facts.information not in ("full", "bandit"):
        return None
    system, (d, k) = facts.system, facts.system.B.shape
    candidates = [(LQR(), system.neutral_gain)]
    for R in (price * np.eye(k) for price in _PRICES):
        if (gain := riccati_gain(system.A, system.B, np.eye(d), R)) is not None:
            candidates.append((LQR(R=R), gain))
    short = scenario.replace(horizon=min(scenario.horizon, _LONGEST_VALIDATION // 2))
    batch = Batch(short, VALIDATION_EPISODES, reward=run.keywords.get("reward", "network"))

    def worth(gain: Array) -> float:
        return float(played_returns(lambda x: x[..., :d] @ gain.T, batch, VALIDATION_SEED).sum())

    best = max(candidates, key=lambda candidate: worth(candidate[1]))
    return best if worth(best[1]) > worth(np.zeros((k, d))) else None


@dataclass(frozen=True, eq=False)
class Frame:
    """A learner's ±1 stands for u = gain · x + offset ± scale, before the limits."""

    run: Run
    name: str
    facts: Facts
    span: ActionRange
    gain: Array | None

    @classmethod
    def of(cls, run: Run, scenario: Scenario) -> "Frame":
        short = run.episodes(scenario)
        facts = parallel_env(short, **run.keywords).facts
        trial, gain = _base(run, scenario, facts) or (LQR(), None)
        share = float(run.settings["action_share"])
        span = action_range(short, facts, share, VALIDATION_SEED, trial)
        if gain is not None:
            span = span._replace(offset=0 * span.offset)
        return cls(run, scenario.name, facts, span, gain)

    def actions(self, observations: Array, units: Array) -> Array:
        """From observations (..., size) and units (..., k + message_size), agent by agent."""
        actions: Array = self.span.offset + self.span.scale * units
        if self.gain is not None:
            k, d = self.gain.shape
            actions[..., :k] += observations[..., :d] @ self.gain.T
        return actions

    def network(self, arrays: Mapping[str, Array], **about: object) -> Network:
        """The policy with these weights and statistics."""
        run, facts = self.run, self.facts
        header = {
            "algorithm": run.algorithm,
            "centralized": run.centralized,
            "seed": run.seed,
            "settings": run.settings,
            "env_options": dict(run.env_options),
            "scenario": self.name,
            "n_agents": facts.n_agents,
            "information": facts.information,
            "state_size": facts.state_size,
            "action_size": facts.action_size,
            "observation_size": facts.observation_size,
            "layers": sum(name.startswith("weight_") for name in arrays),
            **{f"action_{name}": part.tolist() for name, part in self.span._asdict().items()},
            **about,
        }
        gain = {} if self.gain is None else {"gain": np.array(self.gain)}
        return Network(header, {**arrays, **gain, **known_model(facts)})
