"""Plays a TorchRL policy: a `TensorDictModule` from an "observation" key to an "action" key."""

import copy
from typing import Any

import numpy as np

from dosc_env.adapters.player import Player
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array


def _key(keys: list[Any], name: str) -> tuple[str, ...]:
    paths = dict.fromkeys((key,) if isinstance(key, str) else tuple(key) for key in keys)
    if len(found := [path for path in paths if path[-1] == name]) != 1:
        raise InputError(f"The policy needs one key that ends in {name!r}, but has {list(paths)}.")
    return found[0]


class TorchRLPlayer(Player):
    """A key in a group, as PettingZoo's wrapper makes, has a row for each agent.

    A key at the top, as `GymEnv` makes, takes the joint observation.
    """

    def __init__(self, policy: Any) -> None:
        self._policy = copy.deepcopy(policy).cpu().eval()
        self._seen = _key(policy.in_keys, "observation")
        self._action = _key(policy.out_keys, "action")

    def __call__(self, observations: Array) -> Array:
        if len(self._seen) > 1 or observations.ndim == 1:
            return self.batch(observations)
        return self.batch(observations.ravel()).reshape(len(observations), -1)

    def batch(self, observations: Array) -> Array:
        import torch
        from tensordict import TensorDict
        from torchrl.envs import ExplorationType, set_exploration_type

        data = TensorDict({"is_init": torch.tensor([self.memory is None])})
        if group := self._seen[:-1]:
            data[group] = TensorDict({}, batch_size=[len(observations)])
            data[*group, "is_init"] = data["is_init"].expand(len(observations), 1)
        data[self._seen] = torch.as_tensor(observations, dtype=torch.float32)
        for key, value in (self.memory or {}).items():
            data[key] = value
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            data = self._policy(data)
        self.memory = dict(data["next"].items(True, True)) if "next" in data.keys() else {}  # noqa: SIM118
        return np.asarray(data[self._action].numpy())
