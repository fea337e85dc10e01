"""Plays an RLlib algorithm or module, of its new API stack."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from dosc_env.adapters.player import Player
from dosc_env.adapters.training import Training
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array

_CONNECTORS = "_env_to_module_connector", "_module_to_env_connector"


def _from_a_runner(algorithm: Any, read: Callable[[Any], Any]) -> Any:
    """The first answer that is not None, of the local runner or else of the remote ones."""
    if algorithm.env_runner is not None and (found := read(algorithm.env_runner)) is not None:
        return found
    if not (group := algorithm.env_runner_group):
        return None
    first = group.healthy_worker_ids()[:1]
    answers = first and group.foreach_env_runner(
        read, local_env_runner=False, remote_worker_ids=first
    )
    return answers[0] if answers else None


def _training_of(runner: Any) -> Training | None:
    """By default the local runner has no environment."""
    return None if runner.env is None else Training.on(runner.env)


def _by_id(module: Any) -> dict[str, Any]:
    if not hasattr(module, "forward_inference"):
        raise InputError("Give an algorithm of RLlib's new API stack, or its RLModule.")
    return dict(module.items()) if hasattr(module, "items") else {"": module}


def _owners(algorithm: Any) -> dict[str, str]:
    """The id of each agent's module."""
    from ray.rllib.env import INPUT_ENV_SINGLE_SPACES

    agents, _ = algorithm.spaces[INPUT_ENV_SINGLE_SPACES]
    try:
        return {agent: algorithm.config.policy_mapping_fn(agent, None) for agent in agents}
    except (AttributeError, TypeError) as error:
        raise InputError(
            "This algorithm's policy_mapping_fn needs an episode. Give a MultiRLModule whose ids "
            "are the agents' names, or choose the modules in a dosc_env.FunctionController."
        ) from error


class RLlibPlayer(Player):
    def __init__(self, policy: Any, normalize_actions: bool | None) -> None:
        if hasattr(policy, "env_runner_group"):
            modules, own_setting = self._take_algorithm(policy), policy.config.normalize_actions
        else:
            modules, own_setting = _by_id(policy), None
            self._owners = {name: name for name in modules}
        self._modules = {name: copy.deepcopy(each).cpu().eval() for name, each in modules.items()}
        self.take_spaces(next(iter(modules.values())))
        setting = own_setting if normalize_actions is None else normalize_actions
        self._unsquash = setting is None or setting
        limits = self.spaces["action"].limits
        if setting is None and limits is not None and (limits != [[-1], [1]]).any():
            self.doubts += (
                "An RLModule does not say whether its actions were stretched from ±1 to the "
                "limits, so they will be, as is RLlib's default: give the normalize_actions of its "
                "training, or the algorithm itself.",
            )

    def _take_algorithm(self, algorithm: Any) -> dict[str, Any]:
        """Its modules by id. This also notes whose is which, and what they were trained behind."""
        if any(getattr(algorithm.config, name, None) for name in _CONNECTORS):
            raise InputError(
                "This algorithm has connectors of its own, which would be left out: do their work "
                "in a dosc_env.FunctionController, or train with environment wrappers instead."
            )
        modules = _by_id(_from_a_runner(algorithm, lambda runner: getattr(runner, "module", None)))
        self._owners = _owners(algorithm) if len(modules) > 1 else {}
        self.training = _from_a_runner(algorithm, _training_of) or Training()
        return modules

    def batch(self, observations: Array) -> Array:
        self.memory = self.memory or {}
        if len(self._modules) == 1:
            return self._act(next(iter(self._modules.values())), observations, "all")
        names = [f"agent_{i}" for i in range(len(observations))]
        if missing := [name for name in names if name not in self._owners]:
            raise InputError(f"No module is known to drive {missing[0]}: give the algorithm.")
        rows = zip(names, observations[:, None], strict=True)
        return np.vstack([self._act(self._modules[self._owners[n]], row, n) for n, row in rows])

    def _act(self, module: Any, observations: Array, whose: str) -> Array:
        import torch
        import tree
        from ray.rllib.utils.spaces.space_utils import unsquash_action

        inputs: dict[str, Any] = {"obs": torch.as_tensor(observations, dtype=torch.float32)}
        if stateful := module.is_stateful():
            state = self.memory.get(whose) or tree.map_structure(
                lambda part: torch.stack([torch.as_tensor(part)] * len(observations)),
                module.get_initial_state(),
            )
            inputs = {"obs": inputs["obs"][:, None], "state_in": state}
        with torch.no_grad():
            outputs = module.forward_inference(inputs)
        if (actions := outputs.get("actions")) is None:
            spread = module.get_inference_action_dist_cls().from_logits(
                outputs["action_dist_inputs"]
            )
            actions = spread.to_deterministic().sample()
        self.memory[whose] = outputs.get("state_out")
        found = actions.numpy()[:, 0] if stateful else actions.numpy()
        return np.asarray(unsquash_action(found, module.action_space) if self._unsquash else found)
