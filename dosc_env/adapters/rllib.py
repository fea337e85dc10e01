"""Plays an RLlib algorithm or module, of its new API stack."""

import copy
from typing import Any

import numpy as np

from dosc_env.adapters.player import Player
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array

_CONNECTORS = "_env_to_module_connector", "_module_to_env_connector"


def _modules(policy: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The modules by their ids, and whose is which if there are several."""
    config = getattr(policy, "env_runner", None) and policy.config
    if config and any(getattr(config, name, None) for name in _CONNECTORS):
        raise InputError(
            "This algorithm has connectors of its own, which would be left out: do their work in "
            "a dosc_env.FunctionController, or train with environment wrappers instead."
        )
    module = policy.env_runner.module if config else policy
    if not hasattr(module, "forward_inference"):
        raise InputError("Give an algorithm of RLlib's new API stack, or its RLModule.")
    modules = dict(module.items()) if hasattr(module, "items") else {"": module}
    if len(modules) == 1 or not config:
        return modules, {name: name for name in modules}
    agents = config.observation_space or policy.env_runner.env.unwrapped.envs[0].unwrapped.agents
    return modules, {agent: config.policy_mapping_fn(agent, None) for agent in agents}


class RLlibPlayer(Player):
    def __init__(self, policy: Any) -> None:
        modules, self._owners = _modules(policy)
        self._modules = {name: copy.deepcopy(module).cpu() for name, module in modules.items()}
        # A module alone does not say, so it gets RLlib's default.
        self._unsquash = getattr(policy.config, "normalize_actions", True)
        self.shape = next(iter(modules.values())).observation_space.shape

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
