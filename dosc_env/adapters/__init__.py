"""Other libraries' trained policies as controllers. No library is imported until it is met."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dosc_env.adapters import rllib, sb3, torchrl
from dosc_env.adapters.player import Player, descends_from
from dosc_env.envs.information import Facts
from dosc_env.envs.options import SEEN_OPTIONS
from dosc_env.errors import InputError
from dosc_env.scoring.controller import Controller, FunctionController


class _Adapted(FunctionController):
    function: Player

    def check(self, facts: Facts) -> None:
        if (options := self.function.trained_with) is not None:
            facts.require_track("This policy", options.information)

    def start(self) -> None:
        self.check(self.facts)
        super().start()


def _player(policy: object, normalize: object, wrapped: bool) -> Player:
    if descends_from(policy, "stable_baselines3"):
        return sb3.SB3Player(policy, normalize, wrapped)
    if normalize is not None:
        raise InputError("normalize is for Stable-Baselines3: use env_wrapper for other policies.")
    if descends_from(policy, "ray.rllib"):
        return rllib.RLlibPlayer(policy)
    if descends_from(policy, "tensordict"):
        return torchrl.TorchRLPlayer(policy)
    raise InputError(
        f"A {type(policy).__name__} is not a Stable-Baselines3 model, an RLlib algorithm or "
        "module, or a TorchRL policy: wrap a function in dosc_env.FunctionController."
    )


def as_controller(
    policy: object,
    *,
    normalize: object = None,
    env_options: Mapping[str, Any] | None = None,
    env_wrapper: Callable[[Any], Any] | None = None,
    joint: bool = False,
    knows: Sequence[str] = Controller.knows,
) -> Controller:
    """A copy of a trained policy that plays deterministically, and forgets between episodes.

    Args:
        policy: A Stable-Baselines3 model, an RLlib algorithm or `RLModule`, or a TorchRL policy
            that maps an "observation" key to an "action" key. It may be shared by the agents or
            drive them all.
        normalize: The `VecNormalize` that an SB3 model was trained with, if the model has lost it;
            False if it had none.
        env_options: The options that it was trained with, such as {"history": 4}. An SB3 model
            that still has our environment tells them itself.
        env_wrapper: A function that puts the wrappers that it was trained with on a `parallel_env`.
        joint: True if `env_wrapper` takes a `gym_env` instead.
        knows: As `Controller.knows`.
    """
    player = _player(policy, normalize, env_wrapper is not None)
    if env_options is None and player.trained_with is not None:
        env_options = {n: value for n in SEEN_OPTIONS if (value := getattr(player.trained_with, n))}
    return _Adapted(
        player,
        "joint" if joint else "batch",
        knows=knows,
        reset=player.forget,
        env_options=env_options,
        env_wrapper=env_wrapper,
    )
