"""What the MPCs do where a plan could go wrong: at the edge of control, and on little evidence."""

import numpy as np
import pytest
from helpers import play
from untouched_limits import change, problem

import dosc_env
from agents import LQR, MPC, PID, DistributedMPC
from agents.mpc.qp import QuadraticProgram
from dosc_env import Channel, LinearSystem, Network, Scenario, costs, disturbances, hindsight


def scalar(a, b, std, cost, horizon, n=2, **more):
    noise = disturbances.Gaussian(std=[std])
    return Scenario(LinearSystem([[a]], [[b]]), Network.ring(n), noise, cost, horizon, **more)


@pytest.mark.parametrize(
    ("pole", "target", "options"),
    [
        (1.2, 3.0, {"preview": 24, "forecast_error": 0.0}),
        (1.2, 3.0, {"preview": 24, "forecast_error": 0.1}),
        (1.05, 30.0, {}),
    ],
)
def test_a_target_past_what_the_limits_can_hold_does_not_cost_the_plant(pole, target, options):
    cost = costs.Quadratic(1.0, 0.01, target)
    scenario = scalar(pole, 1.0, 0.05, cost, 200, max_action=0.5, **options)
    episode = play(scenario, MPC(), seed=2)
    # Once the end is in sight, it may let go.
    assert episode.states[:-24].max() < 1.1 * 0.5 / (pole - 1)
    assert episode.cost < play(scenario, LQR(), seed=2).cost


def test_nor_does_one_in_other_units_with_a_mean_load_and_lopsided_limits():
    units = np.diag([1e3, 1e-2])
    A = units @ np.array([[1.0, 0.1], [0.2, 1.0]]) @ np.linalg.inv(units)
    load = disturbances.Replay(np.tile(units @ [0, -0.05], (200, 1)))
    cost = costs.Quadratic([1e-6, 0], 0.01, [5e3, 0])
    system = LinearSystem(A, units @ [[0], [0.1]])
    scenario = Scenario(system, Network.ring(2), load, cost, 200, action_limits=(-0.5, 2))
    # The angle x rests under u = 0.5 − 2x, so the limits hold it up to 0.5.
    angles = play(scenario, MPC()).states[:, 0, 0] / 1e3
    assert 0.3 < angles[-1] <= angles.max() < 0.5


def test_nor_does_a_late_message():
    cost = costs.Quadratic(1.0, 0.01, np.array([[30.0], [0], [0], [-10]]))
    scenario = scalar(1.05, 1.0, 0.05, cost, 120, 4, max_action=0.5, channel=Channel(delay=10))
    assert np.abs(play(scenario, DistributedMPC()).states).max() < 10


def test_a_custom_cost_follows_a_step_as_the_same_quadratic_does():
    steps = np.repeat([0, 3.0], 50)[:, None]
    custom = costs.Custom(
        lambda t, i, x, u: np.square(x - steps[t]).sum() + 0.05 * u @ u,
        lambda t, i, x, u: (2 * (x - steps[t]), 0.1 * u),
    )
    exact, modelled = (
        play(scalar(0.95, 0.1, 0.02, cost, 100, max_action=5), MPC()).cost
        for cost in (costs.Quadratic(1.0, 0.05, steps), custom)
    )
    assert modelled == pytest.approx(exact, rel=1e-4)


def test_a_preview_does_not_rush_the_first_step_into_a_limit():
    cost = costs.Quadratic(1.0, 0.01, 3.0)
    scenario = scalar(0.95, 0.5, 0.1, cost, 10, preview=6, state_limits=(-np.inf, 2))
    assert not any(play(scenario, MPC(), seed=seed).violation for seed in range(8))


def test_a_useless_forecast_is_not_believed_at_first():
    scenario = scalar(0.9, 0.3, 0.1, costs.Quadratic(1.0, 0.1), 60, preview=24)
    assert play(scenario, MPC(), forecast_error=100).cost < 1.1 * play(scenario, MPC()).cost


def test_with_the_end_in_sight_the_plan_is_the_floor():
    cost = costs.Quadratic(1.0, 10.0, 5.0)
    episode = play(scalar(0.9, 1.0, 0.1, cost, 20, preview=24, forecast_error=0), MPC())
    assert episode.cost == pytest.approx(hindsight.clairvoyant(episode).cost, rel=1e-6)


def test_pid_costs_the_same_at_any_operating_point():
    def cost_at(level):
        cost = costs.Quadratic(1.0, 1e-3, level + 1, action_target=level / 2)
        limits = level / 2 - 5, level / 2 + 5
        scenario = scalar(0.95, 0.1, 0.05, cost, 50, initial_state=[level], action_limits=limits)
        return play(scenario, PID()).cost

    assert cost_at(293) == pytest.approx(cost_at(0), rel=1e-6)


def test_a_meter_that_was_held_right_on_its_kink_does_not_derail_the_next_plans():
    env, controller = dosc_env.parallel_env("district", horizon=5000), DistributedMPC()
    observations, _ = env.reset(seed=4)
    controller.reset(env.facts, 4)
    for _ in range(6):
        observations, *_, infos = env.step(controller(observations))
        controller.learn(env.feedback())
        assert not any(info["violation"] for info in infos.values())
    assert controller.solver_failures == 0


def test_a_plan_past_a_limit_is_not_played_when_the_solver_fails_on_the_limit(monkeypatch):
    solve, controller = QuadraticProgram.solve, MPC()

    def fails_on_walls(self, problem):
        return *solve(self, problem)[:2], not len(problem.hinges.sign)

    monkeypatch.setattr(QuadraticProgram, "solve", fails_on_walls)
    scenario = scalar(0.9, 1.0, 0.01, costs.Quadratic(1.0, 0.01, 3.0), 5, state_limits=(-2, 2))
    assert play(scenario, controller).violation == 0 and controller.solver_failures == 4


def test_rounding_in_an_idle_input_is_not_taken_for_a_sharp_kink():
    assert abs(change(problem(208, 300), "DistributedMPC", 208)) < 0.01
