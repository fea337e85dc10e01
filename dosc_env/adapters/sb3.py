"""Plays a Stable-Baselines3 model, recurrent ones included."""

import copy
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
_GIVE = "give the VecNormalize of its training as normalize"
_OF_THE_LAST_CALL = (
    *("distribution", "gaussian_actions", "weights_dist", "_latent_sde"),
    *("exploration_mat", "exploration_matrices"),
)


def _layers(env: Any) -> Iterator[Any]:
    """SB3's wrappers, then Gymnasium's under a `DummyVecEnv`, then the environment itself."""
    while env is not None:
        yield env
        own = vars(env)
        env = own["envs"][0] if "envs" in own else own.get("venv", own.get("env"))


def _wrappers(env: Any) -> list[str]:
    return [type(each).__name__ for each in _layers(env) if vars(each).keys() & {"venv", "env"}]


def _may_have_been_normalised(model: Any) -> bool:
    """Of a model with no `VecNormalize` at hand. It raises where that is certain."""
    original = getattr(model, "_last_original_obs", None)
    if original is None or np.array_equal(original, vars(model)["_last_obs"]):
        return False
    if (buffer := getattr(model, "replay_buffer", None)) is None:
        raise InputError(f"This model was trained on normalised observations: {_GIVE}.")
    # An off-policy model keeps an original either way, and only a loaded one has no experience.
    return bool(buffer.size() == 0)


def _normaliser(model: Any, normalize: Any) -> Any:
    """A detached copy of the statistics, or None."""
    if normalize is None and getattr(model, "env", None) is not None:
        normalize = model.get_vec_normalize_env()
    if normalize is None and _may_have_been_normalised(model):
        advice = f"If this model was trained on normalised observations, {_GIVE}; if not, False."
        warnings.warn(advice, InputWarning, stacklevel=5)
    if normalize is None or normalize is False:
        return None
    if not hasattr(normalize, "normalize_obs"):
        raise InputError(f"normalize must be a VecNormalize or False, not {normalize!r:.60}.")
    if not normalize.norm_obs:
        return None
    seen = normalize.obs_rms
    if seen.count < 1:
        raise InputError(f"This VecNormalize has never seen an observation: {_GIVE}.")
    return seen.mean.copy(), np.sqrt(seen.var + normalize.epsilon), normalize.clip_obs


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
        self._normaliser = _normaliser(model, normalize)
        ours = (vars(layer).get("simulator") for layer in _layers(env))
        self.trained_with = next((each.options for each in ours if hasattr(each, "options")), None)
        self._policy = policy = _without_graphs(getattr(model, "policy", model))
        self.shape = policy.observation_space.shape

    def batch(self, observations: Array) -> Array:
        if self._normaliser is not None:
            mean, deviation, clip = self._normaliser
            observations = np.clip((observations - mean) / deviation, -clip, clip).astype(
                np.float32
            )
        starts = np.full(len(observations), self.memory is None)
        actions, self.memory = self._policy.predict(observations, self.memory, starts, True)
        return np.asarray(actions)
