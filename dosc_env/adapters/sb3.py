"""Plays a Stable-Baselines3 model, recurrent ones included."""

import copy
import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from dosc_env.adapters.player import Player
from dosc_env.adapters.training import Training, changing, changing_wrappers
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.scoring.wrappers import layers

_GIVE = "give the VecNormalize of its training as normalize"
_OF_THE_LAST_CALL = (
    *("distribution", "gaussian_actions", "weights_dist", "_latent_sde"),
    *("exploration_mat", "exploration_matrices"),
)


def _training_on(env: Any) -> Training:
    """This also asks the first worker of a `SubprocVecEnv`, if that can still answer."""
    pool = next((layer for layer in layers(env) if "remotes" in vars(layer)), None)
    if pool is None or pool.closed or pool.waiting:
        return Training.on(env)
    try:
        # A worker dies of a question that it cannot answer. Any environment has a text, such as
        # <Monitor<DoscGymEnv instance>>, and only ours is asked for more.
        (text,) = pool.env_method("__str__", indices=0)
        names = re.findall(r"<(\w+)(?=[< ])", text)
        if names[-1:] != ["DoscGymEnv"]:
            return Training()
        (options,) = pool.get_attr("dosc_options", indices=0)
    except (EOFError, OSError):
        return Training()
    return Training(changing_wrappers(env) + changing(names), options, whole=True)


def _training(model: Any) -> Training:
    found = _training_on(getattr(model, "env", None))
    # `load` and `set_env` attach any environment, and drop the last observation of the old one.
    replaced = getattr(model, "num_timesteps", 0) and vars(model).get("_last_obs") is None
    return found._replace(whole=False) if replaced else found


def _may_have_been_normalised(model: Any) -> bool:
    """Of a model with no `VecNormalize` at hand. It raises where there certainly was one."""
    if not hasattr(model, "policy"):  # a policy alone keeps no trace
        return True
    original = getattr(model, "_last_original_obs", None)
    if original is None:
        return False
    if (buffer := getattr(model, "replay_buffer", None)) is not None:
        # An off-policy model keeps an original either way, and only a loaded one has no experience.
        return bool(buffer.size() == 0)
    if np.array_equal(original, vars(model)["_last_obs"]):
        return False
    # The original is from the first step and the other from the last, so they show no more.
    raise InputError(
        f"This model was trained behind a VecNormalize that it no longer holds: {_GIVE}, or "
        "normalize=False if it normalised only rewards (norm_obs=False)."
    )


class _Statistics(NamedTuple):
    """A detached copy of what one `VecNormalize` does to observations."""

    mean: Array
    deviation: Array
    clip: float

    @classmethod
    def of(cls, layer: Any) -> "_Statistics":
        if (seen := layer.obs_rms).count < 1:
            raise InputError(f"This VecNormalize has never seen an observation: {_GIVE}.")
        return cls(seen.mean.copy(), np.sqrt(seen.var + layer.epsilon), layer.clip_obs)

    def applied(self, observations: Array) -> Array:
        if observations.shape[1:] != self.mean.shape:
            raise InputError(
                f"A VecNormalize has statistics of shape {self.mean.shape}, but the policy takes "
                f"{observations.shape[1:]}. If it lay under a wrapper that changes the shape, "
                "normalise inside env_wrapper, and give normalize=False."
            )
        scaled: Array = (observations - self.mean) / self.deviation
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


def _is_normaliser(layer: object) -> bool:
    return hasattr(type(layer), "normalize_obs")


def _stack(model: Any, normalize: Any) -> list[Any]:
    """The layers in which to look for every `VecNormalize`, outermost first."""
    own = list(layers(getattr(model, "env", None)))
    if normalize is None:
        return own
    if normalize is False:
        return []
    given = list(normalize) if isinstance(normalize, list | tuple) else [normalize]
    if not given or not all(map(_is_normaliser, given)):
        raise InputError(
            f"normalize must be a VecNormalize, a list of them or False, not {normalize!r:.60}."
        )
    if any(later in layers(layer) for layer, later in itertools.pairwise(given)):
        raise InputError("normalize lists a VecNormalize before one that it wraps: reverse them.")
    if len(given) > 1:
        return given[::-1]
    if given[0] in own:
        return list(layers(given[0]))
    # `VecNormalize.load(path, model.env)` is meant in place of the model's own, not on top of it.
    return [layer for layer in layers(given[0]) if layer not in own]


def _wrappers_over_a_normaliser(stack: list[Any]) -> tuple[str, ...]:
    depths = [i for i, layer in enumerate(stack) if _is_normaliser(layer) and layer.norm_obs]
    over = stack[: max(depths, default=0)]
    return changing(type(layer).__name__ for layer in over if not _is_normaliser(layer))


def _without_graphs(policy: Any) -> Any:
    """A copy. The last distribution holds tensors of a gradient graph, which cannot be copied."""
    left_out: dict[int, Any] = {}
    for module in policy.modules():
        parts = getattr(getattr(module, "action_dist", None), "__dict__", {})
        left_out |= {id(parts[name]): None for name in _OF_THE_LAST_CALL if name in parts}
    return copy.deepcopy(policy, left_out).cpu()


class SB3Player(Player):
    def __init__(self, model: Any, normalize: Any) -> None:
        self._policy = _without_graphs(getattr(model, "policy", model))
        self.take_spaces(self._policy)
        self.training = _training(model)
        stack = _stack(model, normalize)
        normalisers = list(filter(_is_normaliser, reversed(stack)))
        self._statistics = [_Statistics.of(layer) for layer in normalisers if layer.norm_obs]
        if normalize is None and not normalisers and _may_have_been_normalised(model):
            self.doubts += (
                f"If this model was trained on normalised observations, {_GIVE}; if not, False.",
            )
        if over := _wrappers_over_a_normaliser(stack):
            self.doubts += (
                f"This model's VecNormalize lay under {', '.join(over)}, but is applied after any "
                "env_wrapper. To keep the order, normalise inside that, and give normalize=False.",
            )

    def batch(self, observations: Array) -> Array:
        for statistics in self._statistics:
            observations = statistics.applied(observations)
        starts = np.full(len(observations), self.memory is None)
        actions, self.memory = self._policy.predict(observations, self.memory, starts, True)
        return np.asarray(actions)
