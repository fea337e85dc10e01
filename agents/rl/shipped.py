"""The trained policies that come with the package."""

from importlib.resources import files

import numpy as np

from agents.rl.policy import Network, read_network
from agents.rl.run import Run
from dosc_env import Scenario, load_scenario
from dosc_env.toolkit import Array, Batch, is_built_in

_PROBES = 100


def file_name(run: Run, scenario: str) -> str:
    """Within the folder `trained`."""
    return f"{scenario}-{run.information}-{run.name}-seed{run.seed}.npz"


def _behaviour(scenario: Scenario, information: str) -> Array:
    """Its limits, and all that is seen and paid in the first rounds under random actions."""
    batch = Batch(scenario, 1, information=information, training=True)
    rng = np.random.default_rng(0)
    shape = (1, *batch.facts.action_shape)
    found = [np.ravel(scenario.limits), [scenario.state_limit, scenario.link_failure]]
    batch.reset(0)
    while len(found) < _PROBES and not batch.finished.any():
        found += [batch.step(rng.uniform(-1, 1, shape)).ravel(), batch.observe(np.float64).ravel()]
    return np.concatenate([*found, scenario.network.edge_index.ravel()])


def _is_unchanged(scenario: Scenario, information: str) -> bool:
    """Whether this built-in has nothing changed but its horizon."""
    if scenario.plant is not None or scenario.preview:
        return False
    if scenario.channel.settings or scenario.network.turns:  # a fault may come after the probes
        return False
    ours = load_scenario(scenario.name, horizon=scenario.horizon)
    if scenario.objective != ours.objective:
        return False
    return np.array_equal(_behaviour(scenario, information), _behaviour(ours, information))


def fits(network: Network, run: Run) -> bool:
    """Whether it was trained with this run's settings and options."""
    header = network.header
    return bool(header["settings"] == run.settings and header["env_options"] == run.env_options)


def shipped_network(run: Run, scenario: Scenario) -> Network | None:
    """What this very training gave, if the package has it."""
    path = files("agents.rl") / "trained" / file_name(run, scenario.name)
    if not (is_built_in(scenario) and path.is_file() and _is_unchanged(scenario, run.information)):
        return None
    network = read_network(path.read_bytes())
    return network if fits(network, run) else None
