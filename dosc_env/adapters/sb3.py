"""Plays a Stable-Baselines3 model, recurrent ones included."""

import copy
import pickle
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from dosc_env.adapters.player import Player
from dosc_env.errors import InputError, InputWarning
from dosc_env.model.arrays import Array

# These change no observation and no action, or are made up for here.
_HARMLESS = {
    *("VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper"),
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RecordVideo", "ClipAction", "ClipReward", "NormalizeReward", "TransformReward"),
}
_OF_THE_LAST_CALL = (
    *("distribution", "gaussian_actions", "weights_dist", "_latent_sde"),
    *("exploration_mat", "exploration_matrices"),
)


def _wrappers(env: Any) -> Iterator[str]:
    """Those of SB3, then those of Gymnasium under a `DummyVecEnv`."""
    while env is not None:
        own = vars(env)
        if (inner := own.get("venv", own.get("env"))) is not None:
            yield type(env).__name__
        env = own["envs"][0] if "envs" in own else inner


def _was_normalised(model: Any) -> bool:
    """A saved model keeps its last observation, and under a `VecNormalize` the original too."""
    original = getattr(model, "_last_original_obs", None)
    return original is not None and not np.array_equal(original, vars(model)["_last_obs"])


def _without_graphs(policy: Any) -> Any:
    """A copy. The last distribution holds tensors of a gradient graph, which cannot be copied."""
    left_out: dict[int, Any] = {}
    for module in policy.modules():
        parts = getattr(getattr(module, "action_dist", None), "__dict__", {})
        left_out |= {id(parts[name]): None for name in _OF_THE_LAST_CALL if name in parts}
    return copy.deepcopy(policy, left_out).cpu()


class SB3Player(Player):
    def __init__(self, model: Any, normalize: Any, wrapped: bool) -> None:
        env = getattr(model, "env", None)
        if not wrapped and (missing := [name for name in _wrappers(env) if name not in _HARMLESS]):
            warnings.warn(
                f"This model was trained through {', '.join(missing)}, and will be scored without: "
                "give an env_wrapper that does the same.",
                InputWarning,
                stacklevel=4,
            )
        if normalize is None and env is not None:
            normalize = model.get_vec_normalize_env()
        if normalize is None and _was_normalised(model):
            raise InputError(
                "This model was trained on normalised observations: give its VecNormalize as "
                "normalize, or load it with that environment."
            )
        self._normalize = pickle.loads(pickle.dumps(normalize))  # which leaves its environment out
        self._policy = policy = _without_graphs(getattr(model, "policy", model))
        self.shape = policy.observation_space.shape

    def batch(self, observations: Array) -> Array:
        if self._normalize is not None:
            observations = self._normalize.normalize_obs(observations)
        starts = np.full(len(observations), self.memory is None)
        actions, self.memory = self._policy.predict(observations, self.memory, starts, True)
        return np.asarray(actions)
