"""The keywords, options and wrappers that RL libraries take for granted."""

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.wrappers import vector as wrappers
from helpers import UNSTABLE, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dosc_env
from agents import LQR
from dosc_env import Network, disturbances, toolkit
from dosc_env.errors import InputError, InputWarning

FACES = dosc_env.parallel_env, dosc_env.env, dosc_env.gym_env, dosc_env.vector_env


def steps(env, count=6, seed=0):
    """Each part of what a vector environment returns, by round."""
    env.reset(seed=seed)
    actions = np.random.default_rng(0).uniform(-2, 2, (count, *env.action_space.shape))
    return list(zip(*(env.step(action) for action in actions), strict=True))


@pytest.mark.parametrize("make", FACES)
def test_keywords_and_options(make):
    assert make("hvac", max_cycles=25).facts.horizon == 25
    with pytest.raises(InputError, match="another name"):
        make("hvac", max_cycles=25, horizon=30)
    with pytest.raises(TypeError, match=r"keyword argument 'horizn'.*'horizon'") as error:
        make("hvac", horizn=3)
    assert isinstance(error.value, InputError)
    with pytest.warns(InputWarning, match="initial_state"):
        make(small()).reset(options={"initial_state": [1, 1]})


def test_max_episode_steps_is_gymnasiums_time_limit():
    ours, theirs = (
        gymnasium.make_vec("dosc/Hvac-v0", 2, mode, max_episode_steps=4)
        for mode in ("vector_entry_point", "sync")
    )
    for mine, expected in zip(steps(ours, 12)[:4], steps(theirs, 12)[:4], strict=True):
        assert_allclose(mine, expected, rtol=1e-5)
    assert np.sum(mine) == 4
    ours.close()
    assert ours.closed


def test_a_masked_reset_marks_only_its_copies():
    env = dosc_env.vector_env(small(), 3)
    before = steps(env)[0][-1]
    after, infos = env.reset(options={"reset_mask": np.array([False, True, False])})
    assert infos["_network_cost"].tolist() == [False, True, False]
    assert (after != before).any(axis=1).tolist() == [False, True, False]


def test_each_copy_has_the_frame_that_it_has_alone():
    settings = {"render_mode": "rgb_array", "link_failure": 0.5}
    batch, alone = (
        dosc_env.vector_env(small(), 2, **settings),
        dosc_env.gym_env(small(), **settings),
    )
    steps(batch, 3)
    batch.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})
    alone.reset(seed=7)
    for _ in range(2):
        batch.step(np.ones((2, 4))), alone.step(np.ones(4))
    first, second = batch.render()
    assert_array_equal(second, alone.render())
    assert (first != second).any()


UNIT = {"min_action": -1.0, "max_action": 1.0}
SAME_AS_ONE_BY_ONE = {
    "ClipAction": {},
    "RescaleAction": UNIT,
    "RescaleObservation": {"min_obs": np.float32(0), "max_obs": np.float32(1)},
    "ReshapeObservation": {"shape": (4, 10)},
    "DtypeObservation": {"dtype": np.float16},
    "FlattenObservation": {},
    "ClipReward": {"min_reward": -0.5},
    "TransformReward": {"func": np.tanh},
    "TransformObservation": {"func": np.tanh},
    "TransformAction": {"func": np.tanh},
    "NormalizeObservation": {},
    "NormalizeReward": {},
    "RecordEpisodeStatistics": {},
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SAME_AS_ONE_BY_ONE)
def test_a_vector_wrapper_acts_as_it_does_on_gymnasiums_own_batch(name):
    scenario, settings = small(system=UNSTABLE, max_state=4.0, horizon=7), {"max_observation": 9.0}
    ours = dosc_env.vector_env(scenario, 3, **settings)
    theirs = gymnasium.vector.SyncVectorEnv([lambda: dosc_env.gym_env(scenario, **settings)] * 3)
    wrap = getattr(wrappers, name)
    mine, expected = (steps(wrap(e, **SAME_AS_ONE_BY_ONE[name]), 20) for e in (ours, theirs))
    for one, other in zip(mine[:4], expected[:4], strict=True):
        assert_allclose(one, other, rtol=1e-4, atol=1e-5)
    if name == "RecordEpisodeStatistics":
        returns = (
            [i["episode"]["r"] for i in run[4] if "episode" in i] for run in (mine, expected)
        )
        assert_allclose(*(np.vstack(each) for each in returns))


def test_infos_as_a_list():
    infos = steps(wrappers.DictInfoToList(dosc_env.vector_env(small(), 2)))[4][-1]
    costs = steps(dosc_env.vector_env(small(), 2))[4][-1]["network_cost"]
    assert [info["network_cost"] for info in infos] == costs.tolist()


def test_max_observation_clips_what_is_seen_and_nothing_else():
    free, held = (steps(dosc_env.vector_env(small(), 2, max_observation=b)) for b in (None, 0.5))
    assert np.abs(free[0]).max() > 0.5
    assert_array_equal(held[0], np.clip(free[0], -0.5, 0.5))
    assert_array_equal(held[1], free[1])
    env = dosc_env.parallel_env(small(), max_observation=0.5)
    assert env.observation_space("agent_0").is_bounded() and env.state_space.is_bounded()


@pytest.mark.parametrize("make", FACES)
def test_training_meets_no_scored_episode(make):
    def met(seed, **settings):
        env = make("synthetic", horizon=5, **settings)
        env.reset(seed=seed)
        return env.unwrapped.simulator.seeds[0], env.unwrapped.simulator.met_disturbances().tolist()

    assert met(0, training=True) == met(0, training=True) == met(toolkit.training_seed(0))
    assert met(0, training=True)[0] >= 2**63 and met(0, training=True) != met(1, training=True)


def test_training_plays_the_held_out_rows_and_cannot_be_scored():
    rows = np.arange(200.0).repeat(2).reshape(-1, 2) / 1000
    env = dosc_env.parallel_env(small(disturbance=disturbances.Replay(rows)), training=True)
    env.reset(seed=0)
    assert env.simulator.met_disturbances().min() >= rows[30, 0]
    with pytest.raises(InputError, match="training=True"):
        dosc_env.rollout(env, LQR(), 0)


def test_only_an_automatic_reset_repeats_the_last_costs():
    env = dosc_env.parallel_env(small(horizon=1))
    for seed, repeats in ((None, True), (0, False)):
        env.reset(seed=0)
        last = env.step(dict.fromkeys(env.agents, np.ones(1)))[4]
        assert (env.reset(seed=seed)[1] == last) == repeats
        assert not any(env.reset()[1]["agent_0"].values())


@given(st.integers(1, 7), st.integers(0, 99), st.sampled_from(["full", "output", "bandit"]))
def test_each_neighbours_message_arrives_apart_if_its_link_is_up(n, seed, track):
    graph = nx.gnp_random_graph(n, 0.5, seed)
    graph.add_edges_from((0, i) for i in range(1, n))
    settings = {"message_size": 2, "link_failure": 0.4, "information": track, "history": 1}
    scenario = small(network=Network.ring(n) if n < 3 else Network.from_graph(graph))
    plain = dosc_env.parallel_env(scenario, **settings)
    env = dosc_env.parallel_env(scenario, observe_links=True, observe_neighbours=True, **settings)
    plain.reset(seed=seed), env.reset(seed=seed)
    assert env.links_up.all()
    actions = dict(zip(env.agents, np.random.default_rng(seed).uniform(-1, 1, (n, 3)), strict=True))
    seen, usual = env.step(actions)[0], plain.step(actions)[0]
    links = env.facts.network.links
    failed = env.feedback().failed_links
    down = {frozenset(link) for link in links[failed].tolist()} if len(links) else set()
    assert env.links_up.tolist() == [frozenset(e) not in down for e in env.edge_index.T.tolist()]
    for i, name in enumerate(env.possible_agents):
        others = sorted(j for link in links.tolist() if i in link for j in link if j != i)
        places = env.neighbours.shape[1]
        assert env.neighbours[i].tolist() == others + [-1] * (places - len(others))
        old, up, apart = np.split(seen[name], [len(usual[name]), len(usual[name]) + places])
        assert_array_equal(old, usual[name])
        for place, j in enumerate(env.neighbours[i].tolist()):
            assert up[place] == (j >= 0 and frozenset((i, j)) not in down)
            sent = actions[f"agent_{max(j, 0)}"][1:] * up[place]
            assert_allclose(apart.reshape(places, -1)[place, -2:], sent, rtol=1e-6)
