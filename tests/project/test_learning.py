"""Each learner learns with its guard off. Under the guard, a dead one would pass for good."""

from functools import cache, partial

import numpy as np
import pytest

import dosc_env
from agents import DFC, DOSC, LQR, OSC, DistributedDFC, NewtonDOSC, OnlineController, Rule, Tracker
from agents.online.newton import Newton
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances, filters

ROUNDS = 600
LAST = slice(2 * ROUNDS // 3, None)
UNGUARDED = partial(OnlineController, guard=False, base_gain="lqr")


def problem(network=None):
    """A slow sinusoid that feedforward can cancel. Only agent 0 minds the state."""
    Q = np.array([40.0, 0, 0, 0]).reshape(1, 4, 1, 1)
    w = 0.5 * np.sin(np.arange(ROUNDS) / 5)[:, None]
    system, cost = LinearSystem([[0.8]], [[0.5]]), costs.Quadratic(Q, [[0.2]])
    return Scenario(system, network or Network.ring(4), disturbances.Replay(w), cost, ROUNDS)


def late_costs(controller, scenario=None, **options):
    """Each agent's network cost, once there has been time to learn."""
    env = dosc_env.parallel_env(scenario or problem(), **options)
    return dosc_env.rollout(env, controller, seed=0).network_costs[LAST].sum(axis=0)


@cache
def without_learning():
    return late_costs(LQR()).max()


@cache
def floor():
    episode = dosc_env.rollout(dosc_env.parallel_env(problem()), LQR(), seed=0)
    return dosc_env.hindsight.clairvoyant(episode).cost / 3


LEARNERS = {
    "dosc": UNGUARDED,
    "osc": partial(UNGUARDED, centralized=True),
    "distributed-dfc": partial(UNGUARDED, bank=filters.lags(4)),
    "dfc": partial(UNGUARDED, bank=filters.lags(4), centralized=True),
    "newton-dosc": partial(UNGUARDED, Newton),
    **{
        f"{kind.__name__}.plain": partial(kind.plain, memory=8, step_size=0.003, base_gain="lqr")
        for kind in (DFC, DistributedDFC)
    },
    **{
        f"{kind.__name__}.plain": partial(kind.plain, filters=4, step_size=0.01, base_gain="lqr")
        for kind in (DOSC, OSC)
    },
}


@pytest.mark.parametrize("name", LEARNERS)
def test_every_agent_closes_most_of_the_gap_to_the_floor(name):
    gap = without_learning() - floor()
    assert late_costs(LEARNERS[name]()).max() < floor() + 0.1 * gap


@pytest.mark.parametrize("track", ["unknown-dynamics", "output", "bandit"])
def test_it_learns_behind_each_estimator(track):
    assert late_costs(UNGUARDED(), information=track).max() < 0.6 * without_learning()


@pytest.mark.parametrize("name", ["dosc", "newton-dosc", "DOSC.plain"])
def test_only_gossip_tells_the_others_of_agent_0s_cost(name):
    alone = late_costs(LEARNERS[name](), problem(Network.isolated(4)))
    assert alone[0] < 0.5 * without_learning() < without_learning() < alone[1:].min()


class Dead(Rule):
    def send(self, costs):
        return self.parameters

    def receive(self, mixed):
        pass


def test_a_dead_learner_is_its_base_gain():
    assert late_costs(UNGUARDED(Dead)).max() == pytest.approx(without_learning())


@pytest.mark.parametrize("scenario", ["sensors", "district"])
def test_the_tracker_is_dosc_with_a_dead_learner(scenario):
    env = dosc_env.parallel_env(scenario, horizon=150)
    stopped = DOSC(settings={"gradient.step_share": 0})
    tracker, dead, alive = (dosc_env.rollout(env, c, 0).cost for c in (Tracker(), stopped, DOSC()))
    assert tracker == pytest.approx(dead, rel=1e-9) and tracker != pytest.approx(alive, rel=1e-6)


def test_the_average_damps_the_learner_against_an_adversary_for_each_agent():
    """The iterate itself costs two agents twice what LQR does on this episode."""
    env = dosc_env.parallel_env("adversary", private=True, horizon=5000)
    ours, lqr = (dosc_env.rollout_summary(env, c, 4).totals for c in (DOSC(), LQR()))
    assert (ours < 1.05 * lqr).all()


@pytest.mark.parametrize("make", [DOSC, OSC, DFC, DistributedDFC, NewtonDOSC])
def test_the_guard_lets_a_good_learner_play(make):
    assert late_costs(make()).max() < 0.95 * late_costs(OnlineController(Dead)).max()
