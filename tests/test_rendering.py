import pickle

import numpy as np
import pettingzoo.test
import pytest
from helpers import BUILT_INS, play, small
from PIL import Image

import dosc_env
from agents import Random

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


@pytest.mark.parametrize("scenario", [*BUILT_INS, small(name="hvac")])
def test_frames_show_the_episode(scenario):
    env = dosc_env.parallel_env(scenario, horizon=8, render_mode="rgb_array", link_failure=0.3)
    env.reset(seed=0)
    first = env.render()
    dosc_env.rollout(env, Random(), 0)
    last = env.render()
    assert last.shape == (480, 960, 3) and last.dtype == np.uint8
    assert (first != last).mean() > 0.005
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), last)


@pytest.mark.parametrize("n", [1, 150])
def test_any_number_of_agents_renders(n):
    env = dosc_env.gym_env("hvac", n_agents=n, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.render().std() > 10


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
