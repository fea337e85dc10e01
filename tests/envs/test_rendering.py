import pickle

import gymnasium
import numpy as np
import pettingzoo.test
import pytest
from helpers import play, small
from PIL import Image

import dosc_env
from agents import LinearGain, Random
from dosc_env.envs.tracks import TRACKS
from dosc_env.scenarios import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


@pytest.mark.parametrize("scenario", [*BUILT_IN, small(name="hvac")])
def test_frames_show_the_episode(scenario):
    env = dosc_env.parallel_env(scenario, horizon=8, render_mode="rgb_array", link_failure=0.3)
    env.reset(seed=0)
    first = env.render()
    dosc_env.rollout(env, Random(), 0)
    last = env.render()
    assert last.shape == (480, 960, 3) and last.dtype == np.uint8
    assert (first != last).mean() > 0.005
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), last)


@pytest.mark.parametrize("scenario", BUILT_IN)
def test_an_episode_whose_costs_never_change_renders(scenario):
    env = dosc_env.parallel_env(scenario, horizon=1, n_agents=3, render_mode="rgb_array")
    dosc_env.rollout(env, Random(), 0)
    assert env.render().std() > 10


@pytest.mark.parametrize("n", [1, 150])
def test_any_number_of_agents_renders(n):
    env = dosc_env.gym_env("hvac", n_agents=n, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.render().std() > 10


def panels(env):
    """The axes of a new frame, by name."""
    env.render()
    return env._renderer._canvas._axes


@pytest.mark.parametrize(
    ("name", "track"),
    [*zip(["hvac", "slow", "sensors", "satellites"], [*TRACKS][::-1], strict=True)]
    + [(name, "output") for name in ("hvac", "platoon", "district")],
)
def test_private_disturbances_render_on_any_track(name, track):
    settings = {"private": True, "information": track, "horizon": 3, "n_agents": 3}
    env = dosc_env.parallel_env(name, render_mode="rgb_array", **settings)
    dosc_env.rollout(env, Random(), 0)
    title = panels(env)["states"].figure.get_suptitle()
    assert title.endswith("of 3" if track == "full" else f"{track} track")


def test_the_first_frame_shows_the_initial_states_and_each_inputs_limits():
    env = dosc_env.parallel_env(
        "synthetic",
        n_agents=2,
        initial_state=[[3, 4, 0, 0], [0, 0, 0, 1]],
        action_limits=([0.5, -1], [np.inf, 3]),
        render_mode="rgb_array",
    )
    env.reset(seed=0)
    axes = panels(env)
    assert [line.get_ydata().item() for line in axes["states"].lines] == [5, 1]
    assert [text.get_text() for text in axes["inputs"].texts] == ["0.5", "∞", "-1", "3"]
    assert [dots.get_offsets()[0, 0] for dots in axes["inputs"].collections] == [0, 0.25]


def test_a_cars_speed_is_the_integral_of_its_acceleration_long_after_the_start():
    settings = {"private": True, "horizon": 200, "n_agents": 2}
    env = dosc_env.parallel_env("platoon", render_mode="rgb_array", **settings)
    episode = dosc_env.rollout(env, LinearGain([[1.0, 1.0, -0.5]]), 0)
    # a' = (u − a) / 0.5, so ∫a = ∫u − 0.5 a.
    speeds = 0.5 * episode.actions[:-1, :, 0].sum(axis=0) - 0.5 * episode.states[-2, :, 2]
    cars = panels(env)["states"].child_axes[0].lines[:2]
    assert [line.get_ydata()[-1] for line in cars] == pytest.approx(speeds)


def test_pettingzoos_render_test():
    pettingzoo.test.render_test(
        lambda render_mode: dosc_env.env("sensors", render_mode=render_mode)
    )


def test_rendering_changes_no_number():
    drawn = play("slow", Random(), horizon=2, render_mode="human")
    assert drawn.cost == play("slow", Random(), horizon=2).cost


def test_dosc_render_writes_a_gif(dosc):
    assert dosc("render", "satellites", "--horizon", 20, "--frames", 3)[0] == 0
    with Image.open("satellites.gif") as gif:
        assert gif.n_frames == 3


COLLECTING = {"horizon": 2, "n_agents": 3, "render_mode": "rgb_array_list"}


def test_a_list_of_frames_is_as_gymnasiums_wrapper_collects_it():
    ours = gymnasium.make("dosc/Synthetic-v0", **COLLECTING)
    single = dosc_env.gym_env(**COLLECTING | {"render_mode": "rgb_array"})
    theirs, found = gymnasium.wrappers.RenderCollection(single), []
    for env in (ours, theirs):
        env.reset(seed=1)
        env.reset(seed=0)
        env.step(np.ones(6, np.float32))
        found.append(env.render())
        assert env.render() == [] and env.render_mode == "rgb_array_list"
    assert isinstance(found[0], list) and len(found[0]) == 2 and np.array_equal(*found)
    assert ours.metadata == theirs.metadata


@pytest.mark.parametrize("make", [dosc_env.parallel_env, dosc_env.env])
def test_pettingzoos_faces_collect_a_frame_a_round(make):
    dosc_env.rollout(env := make(**COLLECTING), Random(), 0)
    assert np.shape(env.render()) == (3, 480, 960, 3) and env.render() == []


def test_each_copy_of_a_batch_collects_its_own_episode():
    env, still = gymnasium.make_vec("dosc/Synthetic-v0", 2, **COLLECTING), np.zeros((2, 6))
    env.reset(seed=0)
    env.step(still)
    env.reset(options={"reset_mask": np.array([False, True])})
    env.step(still)
    env.step(still)  # copy 0 begins anew, and so forgets
    assert [len(frames) for frames in env.render()] == [1, 3]
    assert env.render() == ([], [])
