"""Nothing that a controller is handed leads back into the simulator."""

import contextlib
import copy
import pickle

import numpy as np
import pytest
import scipy.sparse.csgraph
from helpers import play, small, unlike_cost

import dosc_env
from agents import LQR
from dosc_env import Network, costs


def value(t, agent, x, u):
    return (1 + t) * x @ x


def gradient(t, agent, x, u):
    return 2 * (1 + t) * x, 0 * u


def every_cost(n):
    Q, R, target = unlike_cost(30, n)
    band = costs.ComfortBand(target - 1, target + 1)
    return costs.Quadratic(Q, R, target) + band + costs.Custom(value, gradient)


SCENARIOS = {
    "every cost": lambda: small(cost=every_cost(4), link_failure=0.3),
    "sparse": lambda: small(network=Network.ring(70), link_failure=0.3),
    "hvac": lambda: dosc_env.load_scenario("hvac", horizon=30),
    "adversary": lambda: dosc_env.load_scenario("adversary", horizon=30),
}
JOURNEYS = {
    "as made": lambda env: env,
    "pickled": lambda env: pickle.loads(pickle.dumps(env, protocol=4)),
    "copied": copy.deepcopy,
}


def reachable(root):
    """Every object behind `root`, through containers, attributes, slots and arrays' bases."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or callable(item):
            continue
        seen[id(item)] = item
        if isinstance(item, dict):
            waiting += item.values()
        elif isinstance(item, list | tuple | set):
            waiting += item
        elif isinstance(item, np.ndarray):
            waiting.append(item.base)
        else:
            slots = [name for kind in type(item).__mro__ for name in getattr(kind, "__slots__", ())]
            waiting += [getattr(item, name, None) for name in slots]
            waiting += getattr(item, "__dict__", {}).values()
    return list(seen.values())


def arrays(root):
    return [item for item in reachable(root) if isinstance(item, np.ndarray)]


def one_round(env, face):
    """All that a round hands out."""
    if face == "env":
        for agent in env.possible_agents:
            env.step(np.full(env.action_space(agent).shape, 0.1))
        handed = [env.last(), env.infos, env.state()]
    elif face == "parallel_env":
        actions = {agent: np.full(env.action_space(agent).shape, 0.1) for agent in env.agents}
        handed = [env.step(actions), env.state()]
    else:
        handed = [env.step(np.full(env.action_space.shape, 0.1))]
    if face != "vector_env":
        feedback = env.feedback()
        feedback.mix(feedback.states)  # fills the network's caches
        handed += [feedback, feedback.costs.of(1)]
    return [*handed, env.facts, env.edge_index, env.facts.network.edge_weight]


@pytest.mark.parametrize("journey", JOURNEYS)
@pytest.mark.parametrize("face", ["parallel_env", "env", "gym_env", "vector_env"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_nothing_handed_out_is_writable_into_the_simulator(name, face, journey):
    options = {"history": 2, "message_size": 1} | ({"num_envs": 2} if face == "vector_env" else {})
    env = getattr(dosc_env, face)(SCENARIOS[name](), **options)
    first = env.reset(seed=0)
    one_round(env, face)
    env = JOURNEYS[journey](env)
    handed = [first, one_round(env, face)]
    simulator = env.unwrapped.simulator
    inner = {name: part for name, part in vars(simulator).items() if name != "facts"}
    private = arrays(inner)
    assert len(private) > 10 and not any(array.flags.writeable for array in arrays(env.facts))
    assert not any(np.shares_memory(a, b) for a in arrays(handed) for b in private)
    containers = [{id(x) for x in reachable(r) if type(x) in (list, dict)} for r in (handed, inner)]
    assert not set.intersection(*containers)


def test_feedback_holds_one_round_alone():
    env = dosc_env.parallel_env(small(cost=every_cost(4)))
    env.reset(seed=0)
    one_round(env, "parallel_env")
    assert all(30 not in array.shape for array in arrays(env.feedback()))


class Vandal(LQR):
    def learn(self, feedback):
        for array in arrays([feedback, self.facts]):
            with contextlib.suppress(ValueError):
                array[...] = 0
        feedback.costs.terms.clear()


@pytest.mark.parametrize("name", SCENARIOS)
def test_writing_everywhere_changes_no_cost(name):
    scenario = JOURNEYS["pickled"](SCENARIOS[name]())
    careless, careful = play(scenario, Vandal()), play(SCENARIOS[name](), LQR())
    assert np.array_equal(careless.local_costs, careful.local_costs)
    assert np.array_equal(careless.network_costs, careful.network_costs)


def test_a_read_only_sparse_network_is_still_of_use():
    network = dosc_env.parallel_env(SCENARIOS["sparse"]()).facts.network
    assert scipy.sparse.csgraph.shortest_path(network.P, unweighted=True).max() == 35
    assert network.beta == pytest.approx((1 + 2 * np.cos(2 * np.pi / 70)) / 3)
