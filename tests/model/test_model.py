import dataclasses
import pickle

import control
import networkx as nx
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from helpers import UNSTABLE, A, B, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from dosc_env import LinearSystem, Network, costs, disturbances, filters
from dosc_env.errors import InputError

CONNECTED = ["ring", "path", "star", "grid", "complete", "erdos_renyi", "geometric"]


def dense(P):
    return P.toarray() if scipy.sparse.issparse(P) else P


def test_the_neutral_gain_is_python_controls_with_the_other_sign():
    gain = control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), np.eye(1))[0]
    assert_allclose(UNSTABLE.neutral_gain, -gain)


@pytest.mark.parametrize("library", [control.ss, scipy.signal.StateSpace])
def test_sampling_agrees_with_python_control(library):
    matrices = [[0.0, 1.0], [-2.0, -0.3]], [[0.0], [1.0]], np.eye(2), np.zeros((2, 1))
    sampled = control.c2d(control.ss(*matrices), 0.2)
    for system in (
        LinearSystem.from_continuous(*matrices[:2], 0.2),
        LinearSystem.from_state_space(library(*matrices), step=0.2),
        LinearSystem.from_state_space(library(sampled.A, sampled.B, *matrices[2:], dt=0.2)),
    ):
        assert_allclose(system.A, sampled.A)
        assert_allclose(system.B, sampled.B)
    with pytest.raises(InputError, match="step"):
        LinearSystem.from_state_space(library(*matrices))


@given(st.sampled_from(CONNECTED), st.integers(1, 90))
def test_named_graphs_are_doubly_stochastic_and_beta_is_the_second_singular_value(name, n):
    network = Network.named(name, n)
    P = dense(network.P)
    assert_allclose(P, P.T)
    assert_allclose(P.sum(axis=0), 1)
    assert P.min() >= 0 and P.diagonal().min() > 0
    second = np.linalg.svd(P, compute_uv=False)[1] if n > 1 else 0
    assert network.beta == pytest.approx(second, abs=1e-12) and network.beta < 1


@pytest.mark.parametrize("n", [8, 3000])
def test_beta_of_a_ring_has_a_closed_form(n):
    assert 1 - Network.ring(n).beta == pytest.approx(2 * (1 - np.cos(2 * np.pi / n)) / 3, rel=1e-6)


def test_any_networkx_graph_gets_metropolis_weights_and_an_edge_index():
    network = Network.from_graph(nx.Graph([("a", "b"), ("b", "c")]))
    assert_allclose(3 * network.P, [[2, 1, 0], [1, 1, 1], [0, 1, 2]])
    assert sorted(zip(*network.edge_index.tolist(), strict=True)) == [
        (0, 1),
        (1, 0),
        (1, 2),
        (2, 1),
    ]
    assert scipy.sparse.issparse(Network.ring(1000).P)
    assert Network.isolated(3).beta == 1


@given(st.sampled_from(CONNECTED), st.integers(2, 80), st.integers(0, 99))
def test_failed_links_leave_the_weights_doubly_stochastic(name, n, seed):
    network = Network.named(name, n)
    failed = np.random.default_rng(seed).random(len(network.links)) < 0.5
    P = network.mix(np.eye(n), failed)
    assert_allclose(P, P.T, atol=1e-15)
    assert_allclose(P.sum(axis=0), 1)
    i, j = network.links.T
    assert_allclose(P[i, j], np.where(failed, 0, dense(network.P)[i, j]))


@pytest.mark.parametrize(("gamma", "memory"), [(0.5, 5), (0.1, 40), (0.01, 400)])
def test_filters_are_the_hankel_matrixs_eigenvectors(gamma, memory):
    powers = np.add.outer(np.arange(memory), np.arange(memory)) + 1
    values, vectors = np.linalg.eigh((1 - gamma) ** powers / powers)
    expected = (vectors * np.abs(values) ** 0.25)[:, :-5:-1]
    assert_allclose(filters.spectral(gamma, memory, 4), expected * np.sign(expected[0]), atol=1e-9)


def test_too_many_filters_give_the_rank_and_a_warning():
    with pytest.warns(UserWarning, match="numerical rank"):
        bank = filters.spectral(0.1, 40, 39)
    assert bank.shape[1] == filters.rank(0.1, 40) < 39 and np.isfinite(bank).all()


def test_a_scenario_is_frozen_and_pickles():
    given_A = A.copy()
    scenario = small(system=LinearSystem(given_A, B))
    given_A[0, 0] = 5
    assert_allclose(pickle.loads(pickle.dumps(scenario)).system.A, A)
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.horizon = 3


BAD_INPUT = {
    "square": lambda: LinearSystem([[1, 2]], [[1]]),
    "a row for each state": lambda: LinearSystem(A, [[1]]),
    r"A\[0, 1\] is NaN": lambda: LinearSystem([[0, np.nan], [0, 0]], B),
    "ragged": lambda: LinearSystem([[0, 1], [0]], B),
    "cannot be stabilised": lambda: LinearSystem(np.diag([2.0, 0.5]), B),
    "symmetric": lambda: Network([[0.5, 0.5], [0.4, 0.6]]),
    "doubly stochastic": lambda: Network([[0.5, 0.4], [0.4, 0.5]]),
    "non-negative": lambda: Network([[1.5, -0.5], [-0.5, 1.5]]),
    "positive diagonal": lambda: Network([[0, 1], [1, 0]]),
    "not connected.*isolated": lambda: Network(np.eye(2)),
    "directed": lambda: Network.from_graph(nx.DiGraph([(0, 1)])),
    "cannot be resized": lambda: small(network=Network.grid(4, columns=4)).replace(n_agents=8),
    "Q is indefinite": lambda: costs.Quadratic(np.diag([1e9, -1]), [[1]]),
    "Q has shape": lambda: small(cost=costs.Quadratic(np.eye(3), [[1]])),
    "covers 5 rounds": lambda: small(cost=costs.Quadratic(np.ones((5, 4, 2, 2)), [[1]])),
    "band is empty": lambda: costs.ComfortBand(1, 0),
    "weight ≥ 0": lambda: -1 * costs.L1(),
    "fewer than the horizon": lambda: small(disturbance=disturbances.Replay(np.ones((5, 2)))),
    "horizon must be at least": lambda: small(horizon=0),
    "horizon.*past the limit": lambda: small(horizon=10**12),
    "n_agents.*past the limit": lambda: Network.ring(10**9),
    "links.*past the limit": lambda: Network.complete(50_000),
    "Did you mean 'hvac'": lambda: dosc_env.parallel_env("hvca"),
    "Did you mean 'horizon'": lambda: dosc_env.parallel_env("hvac", horizn=5),
    "Unknown topology": lambda: dosc_env.parallel_env("hvac", topology="torus"),
    "Unknown reward": lambda: dosc_env.parallel_env("hvac", reward="global"),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_names_its_cause(message):
    with pytest.raises(InputError, match=message):
        BAD_INPUT[message]()
