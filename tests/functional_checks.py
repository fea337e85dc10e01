"""Holds the functional step to the compiled simulator, on either backend."""

import warnings

import numpy as np
from helpers import A, B, small, unlike_cost
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dosc_env
from dosc_env import Coupling, LinearSystem, costs, disturbances
from dosc_env.errors import InputWarning
from dosc_env.toolkit import Batch

T, N = 6, 4
_rng = np.random.default_rng(0)
_each = {"weight": _rng.uniform(0.5, 2, (T, N, 2))}
_middles = _rng.normal(size=(T, N, 2))
COSTS = [
    costs.Quadratic(*unlike_cost(T, N)),
    costs.L1(target=_middles, **_each),
    costs.L1(weight=0.7, target=0.1, on="action"),
    costs.Huber(target=_middles, delta=0.4, **_each),
    costs.ComfortBand(_middles - 0.2, _middles + 0.2, **_each),
    costs.ComfortBand(-np.inf, 0.1, squared=False),
]
NOISE = disturbances.Noise(0.5)
DISTURBANCES = [NOISE, disturbances.Adversary(0.3), NOISE + disturbances.Adversary(0.2)]
DRIFTING = A + 0.1 * _rng.normal(size=(T, 2, 2)), B
_PUSHES = {"states": [[0.1, 0.0], [0.2, -0.1]], "actions": [[0.3], [0.1]]}
TEAMS = [
    {"objective": "team", "coupling": G if G is None else Coupling(G, **_PUSHES)}
    for G in (None, "mean", "neighbours", np.triu(_rng.normal(size=(N, N))))
]

scenarios = st.builds(
    lambda parts, team, **more: small(
        system=LinearSystem(A, B, C=[[1.0, 0.5]]),
        cost=costs.Sum(parts),
        horizon=T,
        sensor_noise=disturbances.Gaussian(0.1),
        initial_state=np.random.default_rng(1).normal(size=(N, 2)),
        **team,
        **more,
    ),
    st.lists(st.sampled_from(COSTS), min_size=1, max_size=3),
    st.just({}) | st.sampled_from(TEAMS),
    disturbance=st.sampled_from(DISTURBANCES),
    plant=st.sampled_from([None, DRIFTING]),
    action_limits=st.sampled_from([(-0.5, 1.0), (0.1, np.inf)]),
)
options = st.fixed_dictionaries(
    {},
    optional={
        "information": st.sampled_from(["unknown-dynamics", "output", "bandit"]),
        "topology": st.sampled_from(["star", "isolated", "directed_ring", ["path", "star"]]),
        "private": st.just(True),
        "link_failure": st.just(0.4),
        "channel": st.sampled_from([{"loss": 0.4, "burst": 2}, {"down": {1: (1, 3)}}]),
        "reward": st.just("local"),
        "message_size": st.just(2),
        "history": st.just(2),
        "spectral_features": st.just(2),
        "observe_links": st.just(True),
        "observe_neighbours": st.just(True),
        "max_observation": st.just(1.5),
        "residual": st.just(True),
        "normalize": st.just(True),
        "training": st.just(True),
    },
)


def make(scenario, backend, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # JAX's float64 is switched on
        return dosc_env.functional.make(scenario, backend, **settings)


def agree(backend, scenario, settings, wrap=lambda step: step, rtol=1e-9):
    """Two copies, under actions that sometimes pass the limits, until the first is done."""
    env, batch = make(scenario, backend, **settings), Batch(scenario, 2, **settings)
    (state, seen), step, rng = env.reset([3, 4]), wrap(env.step), np.random.default_rng(0)
    batch.reset(3)
    while True:
        assert_allclose(seen, batch.observe(np.float64), rtol=rtol, atol=rtol)
        if batch.finished.any():
            return state
        actions = rng.normal(size=(2, *batch.facts.action_shape))
        state, seen, rewards, done = step(state, actions)
        assert_allclose(rewards, batch.step(actions), rtol=rtol)
        assert_allclose(state.now.network_cost, batch.costs["network_cost"], rtol=rtol)
        assert_array_equal(done, batch.finished)


def total(env, state, plan):
    """The return of feedback on the observations plus `plan`, shape (rounds, copies, n, size)."""
    paid, seen = 0.0, state.now.observed
    for actions in plan:
        state, seen, rewards, _ = env.step(state, actions + 0.05 * seen.sum(-1)[..., None])
        paid = paid + rewards.sum()
    return paid
