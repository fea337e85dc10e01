"""What is trained, and the frame that a learner's network is set in. Nothing here needs torch."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agents.numerics.scales import OPEN_SIDE
from agents.rl.policy import Network, known_model, sees_forecast
from dosc_env import Facts, Scenario
from dosc_env.toolkit import Array, Batch, Normalization, Residual, action_range

WORST_REWARD = -100.0  # in typical rewards, so that the penalty for diverging swamps no batch


@dataclass(frozen=True)
class Run:
    """What to train. `form` is "central", "raw" or empty, as in the short names."""

    algorithm: str
    form: str
    seed: int
    settings: dict[str, Any]
    env_options: Mapping[str, Any]
    information: str = "full"

    @property
    def name(self) -> str:
        """The learner's short name."""
        return f"{self.algorithm}-{self.form}" if self.form else self.algorithm

    @property
    def centralized(self) -> bool:
        return self.form == "central"

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of its environments, but for the aids."""
        return {"history": 0, **self.env_options, "information": self.information}

    def uses_team_baseline(self, facts: Facts) -> bool:
        """Whether an agent is judged against its team, which meets the same luck.

        Under the team objective all get one reward, and nothing would be left of it.
        """
        differ = facts.n_agents > 1 and facts.objective != "team" and not self.centralized
        return bool(self.settings["team_baseline"]) and differ

    def episodes(self, scenario: Scenario) -> Scenario:
        """The short ones that it trains on."""
        return scenario.replace(horizon=min(scenario.horizon, self.settings["episode_length"]))


def _residual(run: Run, scenario: Scenario) -> Residual | bool:
    """True for the environment's own, unless the user's settings ask for another."""
    if not run.settings["residual"]:
        found = action_range(scenario, **run.keywords)
    elif not run.settings["action_share"]:
        return True
    else:
        found = Batch(scenario, 1, **run.keywords, residual=True).aids["residual"]
    limits, scale = scenario.limits, found.scale.copy()
    if share := run.settings["action_share"]:
        reach = np.abs(limits - limits.clip(0 * limits.low)).max(axis=0)
        np.copyto(scale[: len(reach)], share * reach, where=np.abs(limits).max(axis=0) < OPEN_SIDE)
    return replace(found, scale=scale)


@dataclass(frozen=True, eq=False)
class Frame:
    """A learner's environment has the `aids`. Its exported network does their work itself."""

    run: Run
    name: str
    facts: Facts
    aids: Mapping[str, Any]

    @classmethod
    def of(cls, run: Run, scenario: Scenario) -> "Frame":
        """With the aids that anybody gets on this scenario, unless the run is a raw one."""
        keywords = run.keywords
        if run.form != "raw":
            keywords |= {"residual": _residual(run, scenario), "normalize": True}
        batch = Batch(scenario, 1, **keywords)
        return cls(run, scenario.name, batch.facts, batch.aids)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of its training environments."""
        return {**self.run.keywords, **self.aids}

    @property
    def residual(self) -> Residual:
        k, size = self.facts.action_size, self.facts.action_shape[1]
        found: Residual | None = self.aids.get("residual")
        return found or Residual(np.zeros((k, 0)), np.zeros(size), np.ones(size))

    @property
    def normalization(self) -> Normalization:
        size = self.facts.observation_size
        found: Normalization | None = self.aids.get("normalize")
        return found or Normalization(np.zeros(size), np.ones(size), 1.0)

    def network(self, arrays: Mapping[str, Array], **about: object) -> Network:
        """The policy with these weights."""
        run, facts, residual = self.run, self.facts, self.residual
        loudest = np.outer([-1, 1], np.full(facts.message_size, facts.max_action))
        low, high = np.hstack((facts.action_limits, loudest))
        span = {"offset": residual.offset, "scale": residual.scale, "low": low, "high": high}
        header = {
            "algorithm": run.algorithm,
            "centralized": run.centralized,
            "raw": not self.aids,
            "seed": run.seed,
            "settings": run.settings,
            "env_options": dict(run.env_options),
            "scenario": self.name,
            "n_agents": facts.n_agents,
            "information": facts.information,
            "state_size": facts.state_size,
            "action_size": facts.action_size,
            "observation_size": facts.observation_size,
            "preview": facts.preview,
            "forecast": sees_forecast(facts),
            "layers": sum(name.startswith("weight_") for name in arrays),
            **{f"action_{name}": part.tolist() for name, part in span.items()},
            **about,
        }
        rows, scaling = facts.n_agents if run.centralized else 1, self.normalization
        fixed = {"mean": np.tile(scaling.mean, rows), "std": np.tile(scaling.std, rows)}
        if residual.gain.size:
            fixed["gain"] = np.array(residual.gain)
        return Network(header, {**fixed, **arrays, **known_model(facts)})
