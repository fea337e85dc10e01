"""Controllers and studies on teams."""

import control
import numpy as np
import pytest
from helpers import A, B, play, small
from numpy.testing import assert_allclose
from random_problems import draw_team

import agents
import dosc_env
from agents import DOSC, LQR, MPC, DistributedMPC, HInfinity, Node, SelfishMPC
from agents.distributed.supervisor import Supervisor
from dosc_env import Coupling, Network, costs, disturbances, hindsight
from dosc_env.errors import ContractError, InputError

E, F = np.array([[0.0, 0.1], [0.1, 0.0]]), np.array([[0.2], [0.0]])
SET_POINTS = np.array([[1.0, 1.0], [-1.0, -1.0], [2.0, 2.0]])


def team(G="predecessor", **changes):
    parts = {
        "network": Network.path(3),
        "disturbance": disturbances.Private(disturbances.Noise(0.2)),
        "cost": costs.Quadratic(1.0, 0.5, SET_POINTS),
        "horizon": 60,
        "coupling": Coupling(G, states=E, actions=F),
        "objective": "team",
    }
    return small(**parts | changes)


@pytest.mark.parametrize("name", ["MPC", "TunedLQR", "OSC", "DFC", "PID"])
def test_a_centre_plays_the_joint_problem(name):
    scenario = team("mean", horizon=25, preview=4, forecast_error=0.0)
    apart, joint = (play(each, getattr(agents, name)()) for each in (scenario, scenario.joint()))
    assert_allclose(apart.actions.reshape(25, -1), joint.actions[:, 0], atol=1e-5)


def test_the_centres_gain_is_python_controls():
    G, controller = np.eye(3, k=-1), agents.TunedLQR()
    play(team(cost=costs.Quadratic(1.0, 0.5)), controller)
    plant = np.kron(np.eye(3), A) + np.kron(G, E), np.kron(np.eye(3), B) + np.kron(G, F)
    assert_allclose(controller.gain, -control.dlqr(*plant, np.eye(6), np.eye(3) / 2)[0], atol=1e-5)


def test_without_coupling_each_planner_minds_its_own_cost():
    scenario, controller = team(coupling=None), DistributedMPC()
    episode = play(scenario, controller)
    assert episode.cost == pytest.approx(play(scenario, MPC()).cost, rel=0.05)
    assert episode.cost == play(scenario, SelfishMPC()).cost and controller.numbers_sent == 0


@pytest.mark.parametrize("track", ["unknown-dynamics", "output", "bandit"])
@pytest.mark.parametrize("make", [DOSC, DistributedMPC])
def test_the_other_tracks_take_a_team_only_without_coupling(make, track):
    assert not play(team(coupling=None), make(), information=track).diverged
    with pytest.raises(InputError, match="full track alone"):
        make().check(dosc_env.parallel_env(team(), information=track).facts)


@pytest.mark.parametrize("G", ["predecessor", "neighbours"])
def test_plans_that_are_heard_settle_on_the_centres_optimum(G):
    scenario = team(G, disturbance=disturbances.Noise(0.0), horizon=200)
    optimum = hindsight.clairvoyant(episode := play(scenario, DistributedMPC())).actions[100]
    assert_allclose(episode.actions[-1, :, 0], optimum, atol=0.02)
    assert np.abs(play(scenario, SelfishMPC()).actions[-1, :, 0] - optimum).max() > 0.1


def test_under_a_shared_meter_each_planner_does_its_share():
    """Each pays (u − 1)² + 4s², where s is the mean u: the team's best is 1/5, and Nash's 3/7."""
    scenario = team(
        system=dosc_env.LinearSystem([[0.0]], [[0.0]]),
        disturbance=disturbances.Noise(0.0),
        cost=costs.Quadratic(4.0, 1.0, action_target=[1.0]),
        coupling=Coupling("mean", actions=[[1.0]]),
        horizon=300,
    )
    assert_allclose(play(scenario, DistributedMPC()).actions[299], 1 / 5, atol=0.02)
    assert_allclose(play(scenario, SelfishMPC()).actions[299], 3 / 7, atol=0.02)


@pytest.mark.parametrize("make", [DistributedMPC, DOSC])
@pytest.mark.parametrize("scenario", [team("neighbours"), "feeder"])
def test_nodes_play_what_the_team_does(make, scenario):
    env = dosc_env.parallel_env(scenario, horizon=20, n_agents=3)
    expected = dosc_env.rollout(env, make(), 0).actions
    nodes = [Node(make(), env.facts, i) for i in range(3)]
    env.reset(seed=0)
    states = np.zeros((3, env.facts.state_size))
    for wanted in expected:
        actions = [node.act(x) for node, x in zip(nodes, states, strict=True)]
        assert_allclose(actions, wanted, atol=1e-4)
        env.step(dict(zip(env.agents, actions, strict=True)))
        states = (told := env.feedback()).next_states
        sent = [node.observe(told.costs.of(i), states[i]) for i, node in enumerate(nodes)]
        for node in nodes:
            node.receive({j: sent[j] for j in node.neighbours})


@pytest.mark.parametrize("channel", [{"delay": (1, 3)}, {"loss": 0.3}])
def test_plans_that_come_late_or_never_still_help(channel):
    scenario = team(horizon=120)
    assert (
        play(scenario, DistributedMPC(), channel=channel).cost < play(scenario, SelfishMPC()).cost
    )


def test_the_supervisor_holds_a_team_that_the_learner_loses(monkeypatch):
    scenario = draw_team(10047, horizon=200).in_natural_units().scenario()
    assert play(scenario, DOSC()).cost < 2 * play(scenario, LQR()).cost
    monkeypatch.setattr(Supervisor, "allowed", lambda self, states, actions: actions)
    assert play(scenario, DOSC()).diverged


@pytest.mark.parametrize("make", [DOSC, SelfishMPC, DistributedMPC])
def test_a_set_point_does_not_draw_an_unstable_team_past_its_limits(make):
    scenario = team(
        system=dosc_env.LinearSystem([[0.95]], [[1.0]]),
        cost=costs.Quadratic(1.0, 0.1, [5.0]),
        coupling=Coupling("mean", states=[[0.25]]),
        max_action=1.0,
        horizon=150,
    )
    assert play(scenario, make()).cost < play(scenario, LQR()).cost


def test_a_step_of_the_set_point_raises_no_alarm():
    cost = costs.Quadratic(1.0, 0.1, np.repeat([0.0, 5.0, 0.0], 20)[:, None, None] * [1, 0])
    weak = team(cost=cost, coupling=Coupling("mean", states=1e-6 * E))
    alone = play(weak, SelfishMPC(), coupling=False)
    assert alone.problem.coupling is None
    assert play(weak, SelfishMPC()).cost == pytest.approx(alone.cost, rel=1e-3)


def test_a_fixed_gain_that_loses_the_team_declines():
    facts = dosc_env.parallel_env(team(coupling=Coupling("mean", states=np.eye(2)))).facts
    with pytest.raises(InputError, match="unstable"):
        HInfinity().check(facts)


def test_the_contract_tells_a_push_from_a_message():
    class Eavesdropper(LQR):
        knows = ("model", "own cost")
        heard = 0.0

        def start(self):
            super().start()
            self.heard = 0.0

        def learn(self, feedback):
            self.heard = feedback.cost_values.mean()

        def act(self, observations):
            return super().act(observations) + self.heard / 100

    dosc_env.check_controller(SelfishMPC, team("mean"), rounds=12)
    dosc_env.check_controller(DistributedMPC, team("neighbours"), rounds=12)
    with pytest.raises(ContractError, match="knows"):
        dosc_env.check_controller(Eavesdropper, team("mean"), rounds=12)


def test_a_study_of_a_team(tmp_path):
    scenario = team("neighbours", horizon=20)
    results = dosc_env.compare(scenario, ["lqr", "mpc", "dosc"], 1, tmp_path, jobs=1)
    (run,) = results.select(controller="lqr")
    episode = play(scenario, LQR())
    assert results.ok and run.lqr_cost == pytest.approx(run.cost) == episode.cost
    assert run.score == pytest.approx(episode.cost / hindsight.best_linear(episode).cost)
    assert "a coupled team" in str(results) and "centralized" in str(results)


def test_a_study_refuses_a_team_that_is_too_large(tmp_path):
    with pytest.raises(InputError, match="limit of 200"):
        dosc_env.compare("convoy", ["lqr"], 1, tmp_path / "out", n_agents=51)
    assert not (tmp_path / "out").exists()
