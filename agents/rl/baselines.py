"""PPO, SAC and MAPPO as controllers: train offline, then score like any other."""

import tomllib
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Any, ClassVar, Self

from agents.rl.checkpoints import Checkpoints, Progress, reference_returns
from agents.rl.policy import Network, NetworkController, read_network
from agents.rl.run import Frame, Run, for_validation
from agents.rl.shipped import shipped_network
from dosc_env import Scenario, load_scenario
from dosc_env.errors import InputError
from dosc_env.toolkit import ScenarioLike, checks, for_training, is_built_in, training_caveat

_ENV_OPTIONS = (
    *("reward", "message_size", "history", "spectral_features"),
    *("observe_links", "observe_neighbours"),
)


def _tables() -> dict[str, Any]:
    return tomllib.loads((files("agents.rl") / "settings.toml").read_text("utf-8"))


def tuned_settings(
    algorithm: str, centralized: bool, scenario: str, track: str = "full"
) -> dict[str, Any]:
    """The algorithm's defaults, overlaid with what settings.toml has for this case."""
    tables = _tables()
    settings: dict[str, Any] = {}
    for name in (algorithm, f"{algorithm}-central")[: 1 + centralized]:
        settings |= tables[name]["default"] | tables[name].get(scenario, {})
        settings |= tables[name].get(track, {})
    return settings


def _require_trainer(algorithm: str) -> None:
    checks.require_extra("stable_baselines3", "rl", f"Training {algorithm}")


def _trained(run: Run, scenario: Scenario, progress: Progress) -> Network:
    _require_trainer(run.algorithm)
    import torch

    from agents.rl import mappo, training

    checkpoints = Checkpoints(scenario, run.settings["steps"], progress)
    # Networks this small train no faster on more threads, and the result would depend on the count.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        train = mappo.train if run.algorithm == "mappo" else training.train
        network = train(Frame.of(run, scenario), scenario, checkpoints)
    finally:
        torch.set_num_threads(threads)
    network.header["references"] = reference_returns(network, for_validation(scenario))
    return network


class _Baseline(NetworkController):
    algorithm: ClassVar[str]

    def __init__(
        self, *, centralized: bool = False, seed: int = 0, shipped: bool = False, **settings: Any
    ) -> None:
        """Choose the learner.

        Args:
            centralized: One network that sees and drives all agents, instead of shared weights.
            seed: The training seed. Its episodes are apart from every scored seed's.
            shipped: Whether `train` takes the package's own policy where it has one for this
                built-in, track, seed and settings. That needs no torch.
            **settings: Any key of agents/rl/settings.toml, such as `steps`, over the tuned values;
                and the environment's reward, message_size, history, spectral_features,
                observe_links and observe_neighbours.
        """
        self._takes_shipped = checks.flag("shipped", shipped)
        self.is_shipped = False
        if not shipped:
            _require_trainer(self.algorithm)
        self._centralized = checks.flag("centralized", centralized)
        if centralized and f"{self.algorithm}-central" not in _tables():
            raise InputError(f"{self.algorithm} has no centralized form.")
        self._seed = checks.integer("seed", seed, 0, 2**32 - 1)
        defaults = tuned_settings(self.algorithm, centralized, "default")
        for name in settings:
            checks.one_of(f"{self.algorithm} setting", name, (*defaults, *_ENV_OPTIONS))
        self._options = {name: settings.pop(name) for name in _ENV_OPTIONS if name in settings}
        self.env_options = dict(self._options)
        checks.env_options(self.env_options)
        for name in ("steps", "copies", "episode_length"):
            checks.integer(name, settings.get(name, 1))
        self._settings = settings
        self._state_knowledge(centralized)

    @property
    def is_trained(self) -> bool:
        return self._network is not None

    def train(
        self,
        scenario: ScenarioLike,
        progress: Callable[[int, int], None] | None = None,
        *,
        information: str = "full",
        training_seed: int = 0,
    ) -> Self:
        """Learn, and keep the checkpoint that did best on validation episodes.

        Args:
            scenario: Of a recording it uses the rows that are not scored, and warns if few are.
            progress: Called as `progress(done, total)` with the transitions so far.
            information: The track that it sees in training, and the only one that it then plays.
            training_seed: Added to `seed`; a study counts its trainings with it.
        """
        problem = load_scenario(scenario)
        case = problem.name if is_built_in(problem) else "default"
        run = self._run(case, checks.one_of("information", information, _tables()["tracks"]))
        run = replace(run, seed=self._seed + checks.integer("training_seed", training_seed, 0))
        ready = shipped_network(run, problem) if self._takes_shipped else None
        if caveat := training_caveat(problem):
            warnings.warn(caveat, stacklevel=2)
        self._adopt(ready or _trained(run, for_training(problem), progress))
        self.is_shipped = ready is not None
        return self

    def _run(self, case: str, information: str) -> Run:
        tuned = tuned_settings(self.algorithm, self._centralized, case, information)
        options = {name: tuned.pop(name) for name in _ENV_OPTIONS if name in tuned}
        options |= _tables()["tracks"][information] | self._options
        options = {name: value for name, value in options.items() if value}
        settings = tuned | self._settings
        return Run(self.algorithm, self._centralized, self._seed, settings, options, information)

    @property
    def learning_curve(self) -> list[dict[str, Any]]:
        """Each checkpoint's `step_count`, and its `return` on each validation episode."""
        return list(self.network.header["curve"])

    @property
    def final_returns(self) -> list[float]:
        """The kept checkpoint's return on ten times as many episodes, none used to choose it."""
        return list(self.network.header["final_returns"])

    @property
    def reference_returns(self) -> dict[str, float]:
        """Those of "LQR", "best linear" and "clairvoyant" on the curve's episodes, where known."""
        return dict(self.network.header.get("references", {}))

    def restore(self, stored: bytes) -> None:
        """Become the trained policy again.

        Args:
            stored: What `dump` gave.
        """
        self._adopt(read_network(stored))


class PPO(_Baseline):
    """Stable-Baselines3's Proximal Policy Optimization."""

    algorithm = "ppo"


class SAC(_Baseline):
    """Stable-Baselines3's Soft Actor-Critic."""

    algorithm = "sac"


class MAPPO(_Baseline):
    """PPO with a centralized critic, and shared actors whose learned messages are their memory."""

    algorithm = "mappo"
