import importlib

import pytest

import agents

RELEASED = {
    "agents.classical": "LQR HInfinity LinearGain Random Zero",
    "agents.online.controllers": "DOSC OSC DFC DistributedDFC NewtonDOSC",
    "agents.online.core": "OnlineController",
    "agents.online.node": "Node",
    "agents.online.rule": "Rule Setup",
    "agents.online.surrogate": "Surrogate",
    "agents.planning.controller": "DistributedMPC",
    "agents.rivals.distributed_lqr": "DistributedLQR",
    "agents.rivals.mpc": "MPC",
    "agents.rivals.tuned_lqr": "TunedLQR",
    "agents.rl.baselines": "PPO SAC MAPPO",
    "agents.rl.policy": "SavedPolicy",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_public_class_is_still_in_the_module_that_released_it(path):
    module = importlib.import_module(path)
    for name in RELEASED[path].split():
        assert getattr(module, name) is getattr(agents, name)
