"""Starts, limits, true plants and private disturbances, against a plain loop on every face."""

import dataclasses

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import A, B, play, small
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test

import dosc_env
from agents import Zero
from dosc_env import LinearSystem, Network, Scenario, costs
from dosc_env.errors import InputError
from dosc_env.model.disturbances import Adversary, Gaussian, Mapped, Noise, Private, Replay
from dosc_env.model.recordings import overlap_caveat
from dosc_env.model.seeds import Streams

T, N, D, K = 6, 3, 3, 2
TRACKS = ["full", "unknown-dynamics", "output", "bandit"]


def wide(rng):
    low = rng.normal(size=K)
    return Scenario(
        LinearSystem(0.5 * np.eye(D), rng.normal(size=(D, K)), rng.normal(size=(1, D))),
        Network.path(N),
        Replay(rng.normal(size=(T, N, D))),
        costs.Quadratic(np.eye(D), np.eye(K)),
        T,
        initial_state=rng.normal(size=(N, D)),
        action_limits=(low, low + rng.uniform(0.1, 2, K)),
        plant=(rng.normal(size=(T, D, D)) / 2, rng.normal(size=(T, D, K))),
        sensor_noise=Gaussian(0.1),
    )


def by_hand(scenario, actions):
    x, states = scenario.initial_state, []
    for A_t, B_t, w, u in zip(*scenario.plant, scenario.disturbance.w, actions, strict=True):
        applied = np.clip(u, *scenario.action_limits)
        x = np.array([A_t @ x[i] + B_t @ applied[i] + w[i] for i in range(N)])
        states.append(x)
    return np.array(states)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_every_face_follows_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    scenario, actions = wide(rng), 2 * rng.normal(size=(T, N, K))
    faces = dosc_env.parallel_env, dosc_env.env, dosc_env.gym_env
    (parallel, aec, gym), vector = (f(scenario) for f in faces), dosc_env.vector_env(scenario, 2)
    for env in (parallel, aec, gym, vector):
        env.reset(seed=0)
    for u, x in zip(actions, by_hand(scenario, actions), strict=True):
        for row in u:
            aec.step(row)
        rows = parallel.step(dict(zip(parallel.agents, u, strict=True)))[0]
        for seen in (
            list(rows.values()),
            [aec.observe(name) for name in aec.possible_agents],
            gym.step(u.ravel())[0],
            vector.step([u.ravel()] * 2)[0][1],
        ):
            assert np.reshape(seen, (N, -1))[:, :D] == pytest.approx(x, rel=1e-5, abs=1e-6)
        told, model = parallel.feedback(), scenario.system
        residual = x - told.states @ model.A.T - told.actions @ model.B.T
        assert told.disturbance == pytest.approx(residual, abs=1e-9)


def test_copies_in_different_rounds_meet_their_own_rounds_plant():
    scenario = wide(np.random.default_rng(0))
    env, zeros = dosc_env.vector_env(scenario, 2), np.zeros((2, N * K))
    env.reset(seed=0)
    env.step(zeros)
    env.reset(options={"reset_mask": np.array([True, False])})
    seen = env.step(zeros)[0].reshape(2, N, -1)[..., :D]
    assert seen == pytest.approx(by_hand(scenario, np.zeros((T, N, K)))[:2], rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("track", TRACKS)
def test_the_frameworks_own_checkers_pass(track):
    scenario, options = wide(np.random.default_rng(1)), {"information": track, "history": 2}
    parallel_api_test(dosc_env.parallel_env(scenario, **options), num_cycles=10)
    api_test(dosc_env.env(scenario, message_size=1, **options), num_cycles=10)
    check_env(dosc_env.gym_env(scenario, **options), skip_render_check=True)


def test_limits_may_exclude_zero_or_be_open():
    episode = play(small(action_limits=(0.25, np.inf)), Zero())
    assert (episode.actions == 0.25).all() and episode.clipped == 30 * 4
    box = dosc_env.parallel_env("sensors", action_limits=(0, [1, 2])).action_space("agent_0")
    assert (box.low.tolist(), box.high.tolist()) == ([0, 0], [1, 2])


def test_either_kind_of_limit_replaces_the_other_but_both_are_refused():
    heater = dataclasses.replace(small(max_action=2), action_limits=(0, 3000))
    assert heater.max_action == heater.replace(horizon=5).limits.high.item() == 3000
    assert heater.replace(max_action=1).limits.low.item() == -1
    with pytest.raises(InputError, match="only one"):
        small(max_action=2, action_limits=(0, 1))


def drawn(disturbance, seed=0, **changes):
    scenario = small(disturbance=disturbance, **changes)
    return scenario.draw_disturbances(Streams.of(seed).disturbance)


def test_gaussian_noise_has_its_covariance_in_any_units():
    std, correlation = np.array([1e-6, 1e3]), np.array([[1, 0.8], [0.8, 1]])
    w = drawn(Gaussian(covariance=correlation * np.outer(std, std)), horizon=20_000)
    assert np.cov((w / std).T) == pytest.approx(correlation, abs=0.04)
    assert drawn(Gaussian(std), horizon=20_000).std(axis=0) == pytest.approx(std, rel=0.03)
    assert small(disturbance=Gaussian(1.0)).state_limit < 1e8


def test_private_parts_differ_by_agent_and_shared_parts_do_not():
    w = drawn(Mapped(Noise(1), [[1], [0]]) + Mapped(Private(Noise(1)), [[0], [1]]), horizon=5000)
    assert (w[:, :, 0] == w[:, :1, 0]).all()
    assert np.corrcoef(w[:, :, 1].T) == pytest.approx(np.eye(4), abs=0.06)


def test_a_private_adversary_pushes_each_agent_outwards():
    starts = np.array([[1.0, 0], [-1, 0], [0, 2], [3, -3]])
    episode = play(small(disturbance=Adversary(0.5), initial_state=starts), Zero(), private=True)
    drifts = episode.states[:-1] @ A.T
    pushes = 0.5 * drifts / np.linalg.norm(drifts, axis=-1, keepdims=True)
    assert episode.disturbances == pytest.approx(pushes)


def test_each_agent_gets_its_own_rows_of_a_recording():
    rows = np.arange(1000.0).repeat(2).reshape(-1, 2)
    windows = Private(Replay(rows, windows=True))
    assert drawn(windows, 1)[[0, -1], :, 0].tolist() == [[120, 150, 180, 210], [149, 179, 209, 239]]
    turned = drawn(Private(Replay(rows)))[..., 0]
    assert turned[0].tolist() == [0, 7, 15, 22] and (np.sort(turned.T) == np.arange(30)).all()
    assert not overlap_caveat(small(disturbance=windows), range(4))
    assert "overlap" in overlap_caveat(small(disturbance=windows), range(5))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("initial_state", bad) for bad in ([1.0], np.ones((3, 2)), [np.nan, 0], "x")),
        *(("action_limits", bad) for bad in (1, (1, 0), (1, 1), (0, [1, 2]), (np.nan, 1), (0,))),
        *(("plant", bad) for bad in (A, (A, B.T), (np.stack([A] * 29), B), (A * np.nan, B))),
        ("plant", LinearSystem([[0.5]], [[1.0]])),
        *(("sensor_noise", bad) for bad in (0.1, Gaussian([1, 1, 1]), Adversary(1))),
        ("action_limits", [(-1,), (1,)]),
        ("action_limits", (None, 1)),
        ("plant", LinearSystem(A, B, C=[[5.0, 0.0]])),
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(InputError, match=name):
        small(**{name: value})


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("C", lambda: LinearSystem(A, B, np.ones((1, 3)))),
        ("std", Gaussian),
        ("std", lambda: Gaussian(-1)),
        ("covariance", lambda: Gaussian(covariance=[[1, 2], [2, 1]])),
        ("has 3 agents", lambda: drawn(Replay(np.ones((30, 3, 2))))),
        ("private", lambda: small().replace(private="yes")),
        ("max_state", lambda: small(initial_state=[5, 0], max_state=1)),
    ],
)
def test_bad_parts_are_named(name, make):
    with pytest.raises(InputError, match=name):
        make()
