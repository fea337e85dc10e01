"""The trained policies that come with the package."""

from importlib.resources import files

import numpy as np

from agents.rl.policy import Network, read_network
from agents.rl.run import Run
from dosc_env import Scenario, load_scenario
from dosc_env.toolkit import is_built_in


def file_name(run: Run, scenario: str) -> str:
    """Within the folder `trained`."""
    learner = run.algorithm + "-central" * run.centralized
    return f"{scenario}-{run.information}-{learner}-seed{run.seed}.npz"


def _as_shipped(scenario: Scenario) -> bool:
    """Whether it is a built-in with nothing changed but its horizon."""
    if not is_built_in(scenario):
        return False
    ours = load_scenario(scenario.name, horizon=scenario.horizon)
    shared = "system", "cost", "plant", "sensor_noise"
    return (
        all(getattr(scenario, part) is getattr(ours, part) for part in shared)
        and scenario.disturbance is ours.disturbance
        and np.array_equal(scenario.network.edge_index, ours.network.edge_index)
    )


def shipped_network(run: Run, scenario: Scenario) -> Network | None:
    """What this very training gave, if the package has it."""
    path = files("agents.rl") / "trained" / file_name(run, scenario.name)
    if not (_as_shipped(scenario) and path.is_file()):
        return None
    network = read_network(path.read_bytes())
    trained_with = network.header["settings"], network.header["env_options"]
    return network if trained_with == (run.settings, run.env_options) else None
