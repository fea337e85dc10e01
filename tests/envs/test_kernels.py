"""The compiled step against its NumPy twin, and the ways in which it is compiled and shared."""

import numpy as np
import pytest
from helpers import small
from hypothesis import given, settings
from hypothesis import strategies as st
from random_problems import draw_extended

import dosc_env
from dosc_env import Network, costs, toolkit


def close(ours, theirs, size=None):
    size = np.abs(theirs).max() if size is None else size
    assert (np.abs(ours - theirs) <= 1e-12 * size).all()


def agree(scenario, copies, rng, rounds=3):
    simulator = dosc_env.vector_env(scenario, copies).simulator
    simulator.reset(0)
    (_, n, d, k), plant = scenario.size, np.concatenate(scenario.dynamics, axis=2)
    for t in range(rounds):
        asked = rng.normal(size=(copies, n, k)) * min(scenario.max_action, 1.0)
        played, seen = simulator.step(asked), simulator.observe(np.float64)
        assert np.array_equal(played.points[..., d:], scenario.limits.clip(asked))
        for copy in {0, copies - 1}:
            z, sequence = played.points[copy], simulator.cost_sequence(copy)
            values, gradients = sequence.local(t).evaluate(z)
            close(played.local_costs[copy], values)
            close(played.gradients[copy], gradients)
            close(played.network_costs[copy], sequence.network(t).value_at(z))
            step, w = plant[min(t, len(plant) - 1)].T, simulator.disturbances[copy, t]
            close(simulator.states[copy], z @ step + w, np.abs(z) @ np.abs(step) + np.abs(w))
            failed = None if played.failed_links is None else played.failed_links[copy]
            close(seen[copy, :, -(d + k) :], scenario.network.mix(gradients, failed))
        if simulator.any_finished:
            break


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(10_000, 20_000))
def test_the_twins_agree_on_random_problems(seed):
    agree(draw_extended(seed, horizon=12).scenario(), 2, np.random.default_rng(seed))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([5, 70]), st.sampled_from([0.0, 1e6]))
def test_sorted_knots_give_the_sum_over_all_pairs(seed, n, far):
    rng = np.random.default_rng(seed)
    # Rounding makes knots coincide with each other, and with points.
    low, start = far + rng.normal(size=(2, n, 2)).round(1)
    high, weight = low + rng.integers(3, size=(n, 2)), rng.uniform(-0.5, 2, (n, 2)).clip(0)
    low_or_open = np.where(rng.random((n, 2)) < rng.choice([0.3, 1]), -np.inf, low)
    for cost in (
        costs.ComfortBand(low_or_open, high, weight=weight),
        costs.ComfortBand(low, np.inf, weight=weight, squared=False),
        costs.Huber(target=low, weight=weight, delta=rng.choice([1e-3, 0.3, 50])),
        costs.L1(target=rng.normal(size=(n, 1)), on="action"),
    ):
        agree(small(network=Network.ring(n), cost=cost, initial_state=start), 1, rng, rounds=2)


@pytest.mark.parametrize("copies", [3, 256])
def test_small_and_unrolled_batches_agree_with_the_twin(copies):
    scenario = dosc_env.load_scenario("synthetic", horizon=5, link_failure=0.3, private=True)
    agree(scenario, copies, np.random.default_rng(0))


def test_threads_change_no_number():
    results = []
    for threads in (1, 3):
        batch, rng = toolkit.Batch("hvac", 7, threads=threads), np.random.default_rng(0)
        batch.reset(0)
        results.append([(batch.step(rng.normal(size=(7, 8, 1))), batch.observe()) for _ in "abc"])
    np.testing.assert_equal(*results)


def test_link_failures_are_one_stream_however_they_are_drawn():
    env = dosc_env.gym_env(small(network=Network.named("complete", 40), link_failure=0.3))
    env.reset(seed=5)
    stream = np.random.default_rng(np.random.SeedSequence(5).spawn(3)[2])
    for _ in range(12):
        env.step(np.zeros(40))
        assert np.array_equal(env.feedback().failed_links, stream.random(780) < 0.3)


@pytest.mark.parametrize("level", [1e3, 1e7])
@pytest.mark.parametrize("rows", [[[1, 0], [0, 1]], [[1, 0], [1, -1]], [[1, 1], [0, 0]]])
def test_far_targets_that_an_agent_does_not_weigh_cancel_nothing(rows, level):
    rows, error = np.array(rows, float), np.array([2.0**-6, -(2.0**-7)])
    targets = level + level * rows[:, ::-1] * [1, -1] + level * ~rows.any(axis=1, keepdims=True)
    scenario = dosc_env.Scenario(
        dosc_env.LinearSystem(0.5 * np.eye(2), np.eye(2)),
        Network.complete(2),
        dosc_env.disturbances.Noise(0.1),
        costs.Quadratic(rows[:, :, None] * rows[:, None], 1.0, targets),
        horizon=5,
        initial_state=level + error,
    )
    env = dosc_env.gym_env(scenario)
    env.reset(seed=0)
    cost = env.step(np.zeros(4))[4]["network_cost"]
    assert cost == pytest.approx(np.square(rows @ error).sum(), rel=1e-5)


class Reacting(dosc_env.disturbances.Disturbance):
    bound, adaptive = 1.0, True

    def __init__(self, drawn=0.0, reaction=(0.0, 0.0)):
        self.drawn, self.reaction = drawn, reaction

    def draw(self, system, horizon, width, rng):
        return np.full((horizon, width), self.drawn)

    def react(self, system, rounds, states, rngs):
        return np.tile(self.reaction, (len(states), 1))


def one_round(disturbance, private=None):
    env = dosc_env.vector_env(small(disturbance=disturbance), 3, private=private)
    env.reset(seed=0)
    env.step(env.action_space.sample())


@pytest.mark.parametrize("private", [None, True])
@pytest.mark.parametrize("reaction", [[np.nan, 0], [0.1], [0, 0, 0]])
def test_a_subclass_that_reacts_badly_is_named(reaction, private):
    with pytest.raises(dosc_env.errors.InputError, match="disturbance's react"):
        one_round(Reacting(reaction=reaction), private)


@pytest.mark.parametrize("disturbance", [Reacting(drawn=9.0), Reacting(reaction=[9.0, 0])])
def test_a_subclass_past_its_bound_warns(disturbance):
    with pytest.warns(dosc_env.errors.InputWarning, match="its own bound"):
        one_round(disturbance)
