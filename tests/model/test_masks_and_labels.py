"""What NumPy would drop from an input in silence: masks, missing entries and nodes' numbers."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dosc_env
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
EYE, ONES = np.eye(2), np.ones(2)


def scenario(disturbance=None, cost=None, **more):
    system, cost = LinearSystem(EYE / 2, EYE), cost or costs.Quadratic(1, 1)
    return Scenario(system, Network.ring(2), disturbance or disturbances.Noise(1), cost, 3, **more)


class Drawing(disturbances.Disturbance):
    bound = 2.0

    def __init__(self, wrap):
        self.wrap = wrap

    def draw(self, system, horizon, width, rng):
        return self.wrap(np.ones((horizon, width)))


def drawn(disturbance, delay=0):
    return scenario(disturbance).delayed(delay).draw_disturbances(np.random.default_rng(0))


ENTRIES = {
    "A": lambda m: LinearSystem(m(EYE), EYE),
    "rows of B": lambda m: LinearSystem(EYE, [m(row) for row in EYE]),
    "C": lambda m: LinearSystem.from_continuous(EYE, EYE, 0.1, m(EYE)),
    "denominator": lambda m: LinearSystem.from_transfer_function(([1], m([1.0, 0.5]))),
    "poles": lambda m: LinearSystem.from_transfer_function(([], m([0.5j, -0.5j]), 1)),
    "plant": lambda m: scenario(plant=(m(EYE), EYE)),
    "P": lambda m: Network(m(np.full((2, 2), 0.5))),
    "values to mix": lambda m: Network.ring(2).mix(m(ONES)),
    "Q": lambda m: costs.Quadratic(m(EYE), 1),
    "target": lambda m: costs.Quadratic(1, 1, m(ONES)),
    "entries of a target": lambda m: costs.Huber(target=list(m(ONES))),
    "schedule": lambda m: costs.L1(schedule=m([0, 0, 0])),
    "band": lambda m: costs.ComfortBand(m(-ONES), ONES),
    "gradient": lambda m: scenario(
        cost=costs.Custom(lambda t, i, x, u: x @ x, lambda t, i, x, u: (m(2 * x), 0 * u))
    ).draw_costs(np.random.default_rng(0)),
    "limits": lambda m: scenario(action_limits=m([-ONES, ONES])),
    "one limit": lambda m: scenario(action_limits=(m(-ONES), 1)),
    "initial state": lambda m: scenario(initial_state=m(ONES)),
    "recording": lambda m: disturbances.Replay(m(EYE)),
    "std": lambda m: disturbances.Gaussian(std=m(ONES)),
    "a draw": lambda m: drawn(Drawing(m)),
    "a draw in a sum": lambda m: drawn(Drawing(m) + disturbances.Noise(1)),
    "a private draw": lambda m: drawn(disturbances.Private(Drawing(m))),
    "a mapped draw": lambda m: drawn(disturbances.Mapped(Drawing(m), EYE)),
    "a delayed draw": lambda m: drawn(Drawing(m), delay=1),
}


def first_masked(values):
    array = np.ma.array(values)
    array[(0,) * array.ndim] = np.ma.masked
    return array


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_masked_entry_is_refused_but_an_empty_mask_is_not(entry):
    ENTRIES[entry](lambda values: np.ma.array(values, mask=False))
    with pytest.raises(InputError, match=r"0\] is masked.*filled"):
        ENTRIES[entry](first_masked)


def test_an_array_of_objects_as_a_nullable_data_frame_gives():
    objects = np.array([[0.5, 1], [Fraction(3, 2), np.float32(2.5)]], dtype=object)
    assert disturbances.Replay(objects).w.tolist() == [[0.5, 1], [1.5, 2.5]]
    for entry in (None, "2.5", True):
        objects[1, 0] = entry
        with pytest.raises(InputError, match=rf"w\[1, 0\] is {entry!r}: fill"):
            disturbances.Replay(objects)


@given(st.permutations([(3, 0), (1, 3), (3, 2), (4, 2)]), st.sampled_from([0, 1]))
def test_numbered_nodes_keep_their_order(edges, first):
    for label in (int, str, float, np.int64):
        graph = nx.Graph([(label(a + first), label(b + first)) for a, b in edges])
        assert Network.from_graph(graph).links.tolist() == [[0, 3], [1, 3], [2, 3], [2, 4]]


@pytest.mark.parametrize("form", ["edgelist", "adjlist", "gml", "graphml"])
def test_a_graph_from_a_file_as_an_override(tmp_path, form):
    getattr(nx, f"write_{form}")(nx.Graph([(3, 0), (3, 1), (3, 2)]), tmp_path / "graph")
    graph = getattr(nx, f"read_{form}")(tmp_path / "graph")
    network = dosc_env.load_scenario("synthetic", topology=graph).network
    assert network.links.tolist() == [[0, 3], [1, 3], [2, 3]]


def test_other_labels_go_by_their_order_in_the_graph():
    assert Network.from_graph(nx.Graph(["ca", "cb"])).links.tolist() == [[0, 1], [0, 2]]
    with pytest.warns(InputWarning, match="agent 0 is node 30.*relabel_nodes"):
        assert Network.from_graph(nx.Graph([(30, 10), (30, 20)])).links.tolist() == [[0, 1], [0, 2]]


def test_a_frame_of_weights_with_its_labels_out_of_order():
    class Frame(list):
        axes = ([1, 0], [1, 0])

    with pytest.warns(InputWarning, match="sort_index"):
        Network(Frame([[0.5, 0.5], [0.5, 0.5]]))
