"""The comparators where agents have their own starts and disturbances, on a varying plant."""

from dataclasses import replace

import control
import cvxpy as cp
import numpy as np
import pytest
from helpers import UNSTABLE, A, B, central_differences, play, small
from numpy.testing import assert_allclose, assert_array_equal
from random_problems import draw_extended, verdicts
from random_problems.extensions import FEATURES

import dosc_env
from agents import LQR, LinearGain, Zero
from dosc_env import LinearSystem, Network, costs, disturbances, filters, hindsight, storage
from dosc_env.errors import InputError, NoAnswerError
from dosc_env.scoring.feedback.playback import Playback
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.problem import Problem
from dosc_env.study import references

pytestmark = pytest.mark.usefixtures("short_search")
T, N = 10, 2
_RNG = np.random.default_rng(0)
PLANT = A + 0.1 * _RNG.normal(size=(T, 2, 2)), B + 0.2 * _RNG.normal(size=(T, 2, 1))
STARTS, CROSS = np.array([[1.0, -1.0], [-3.0, 0.5]]), np.array([[0.3], [-0.4]])
WEIGHT, CENTRE = np.block([[np.eye(2), CROSS], [CROSS.T, 0.5]]), np.array([0.5, 0.0, 0.2])
QUIET = disturbances.Replay(np.zeros((200, 2)))


def everything(**changes):
    parts = {
        "system": LinearSystem(A, B, [[1.0, 0.0]]),
        "network": Network.path(N),
        "disturbance": disturbances.Private(disturbances.Gaussian(0.3)),
        "cost": costs.Quadratic(1, 0.5, CENTRE[:2], cross=CROSS, action_target=CENTRE[2:]),
        "horizon": T,
        "initial_state": STARTS,
        "action_limits": (0.1, 0.8),
        "plant": PLANT,
    }
    return small(**parts | changes)


@pytest.fixture(scope="module")
def episode():
    return play(everything(), LQR())


def least_by_cvxpy(episode, agent, actions, rules=()):
    x, total = STARTS[agent], 0
    for t, (A_t, B_t, w) in enumerate(zip(*PLANT, episode.disturbances[:, agent], strict=True)):
        total += N * cp.quad_form(cp.hstack((x, actions[t])) - CENTRE, WEIGHT)
        x = A_t @ x + B_t @ actions[t] + w
    return cp.Problem(cp.Minimize(total), rules).solve(cp.CLARABEL)


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.8), (0.0, np.inf), (-np.inf, -0.3)])
def test_an_agents_floor_against_cvxpy(low, high):
    episode, u = play(everything(action_limits=(low, high)), Zero()), cp.Variable((T, 1))
    rules = [u >= low] * (low > -np.inf) + [u <= high] * (high < np.inf)
    expected, floor = least_by_cvxpy(episode, 1, u, rules), hindsight.clairvoyant(episode, agent=1)
    assert floor.cost == pytest.approx(expected, rel=1e-6)
    assert expected * (1 - 1e-4) <= floor.lower_bound <= expected * (1 + 1e-7)
    assert low <= floor.actions.min() and floor.actions.max() <= high


def test_an_agents_fixed_policy_against_cvxpy(episode):
    past = np.vstack((np.zeros(2), episode.disturbances[:-1, 1]))
    expected = least_by_cvxpy(episode, 1, past @ cp.Variable((2, 1)))
    found = hindsight.best_fixed(episode, filters.lags(1), agent=1)
    assert found.cost == pytest.approx(expected, rel=1e-6)


def test_each_agents_gain_plays_back_and_is_its_own(episode):
    best = hindsight.best_linear(episode)
    for j, own in enumerate(best.per_agent):
        totals = play(everything(), LinearGain(own.gain)).totals
        assert (own.agent, totals[j]) == (j, pytest.approx(own.cost))
        assert totals[1 - j] >= best.per_agent[1 - j].cost
    affine = hindsight.best_affine(episode, start=best, agent=0)
    policy = dosc_env.FunctionController(lambda seen: affine.gain @ seen[:2] + affine.offset)
    assert play(everything(), policy).totals[0] == pytest.approx(affine.cost, rel=1e-6)
    assert affine.cost <= best.per_agent[0].cost
    with pytest.raises(InputError, match="start holds no gain for agent 1"):
        hindsight.best_affine(episode, start=best.per_agent[0], agent=1)


def test_regret_holds_each_column_against_its_own_agent(episode):
    worst = hindsight.clairvoyant(episode)
    each = [hindsight.clairvoyant(episode, agent=j) for j in range(N)]
    floors = np.array([own.cost for own in each])
    assert floors[0] != pytest.approx(floors[1], rel=0.1)
    assert (worst.cost, worst.agent) == (floors.max(), floors.argmax())
    assert_allclose(dosc_env.regret(episode, worst)[-1], episode.totals - floors)
    assert_allclose(dosc_env.regret(episode, each[1])[-1], [np.nan, episode.totals[1] - floors[1]])


def test_agents_that_share_everything_share_a_comparator():
    shared = play(small(initial_state=[1, 0], horizon=T), Zero())
    floor = hindsight.clairvoyant(shared, agent=3)
    assert (floor.cost, floor.agent, floor.per_agent) == (
        hindsight.clairvoyant(shared).cost,
        None,
        (),
    )
    for agent in (4, -1, 1.0, True):
        with pytest.raises(InputError, match="agent"):
            hindsight.clairvoyant(shared, agent=agent)


def test_with_a_cross_term_the_best_gain_is_the_true_plants_lqr():
    cost = costs.Quadratic(1, 0.5, cross=CROSS)
    scenario = small(
        cost=cost, disturbance=QUIET, horizon=100, initial_state=[1, 1], plant=UNSTABLE
    )
    gain, value, _ = control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), 0.5, CROSS)
    episode = play(scenario, LinearGain(-gain))
    best = hindsight.best_linear(episode)
    assert_allclose(best.gain, -gain, rtol=1e-5)
    assert [best.cost, hindsight.clairvoyant(episode).cost] == pytest.approx([4 * value.sum()] * 2)
    with pytest.raises(InputError, match="base_gain that stabilises `plant`"):
        hindsight.best_fixed(episode, filters.lags(1))


def test_a_free_action_with_an_open_limit_has_a_proven_floor():
    """x[t+1] = x/2 + u from 8, with u ≥ 0 and free: x halves down to 1 and stays there."""
    scenario = small(
        system=LinearSystem([[0.5]], [[1.0]]),
        disturbance=disturbances.Replay(np.zeros((T, 1))),
        cost=costs.Quadratic(1, 0, [1.0]),
        horizon=T,
        initial_state=[8.0],
        action_limits=(0, np.inf),
    )
    floor = hindsight.clairvoyant(play(scenario, Zero()))
    assert [floor.cost, floor.lower_bound] == pytest.approx([4 * (49 + 9 + 1)] * 2, rel=1e-6)


@pytest.mark.parametrize("limits", [(-9, 9), (0, 0.4), (0.1, np.inf)])
def test_the_policys_gradient_matches_finite_differences(limits):
    problem = play(everything(action_limits=limits), Zero()).problem.of_agent(1)
    cost, policy = Playback(problem, Objective(problem)), np.array([[-0.1, -0.3, 0.15]])
    assert cost(policy)[1].all()
    assert_allclose(cost(policy)[1], central_differences(lambda K: cost(K)[0], policy), rtol=1e-5)


def test_a_gain_may_be_unstable_while_an_input_is_out():
    working = (np.abs(np.arange(40) - 20) > 2)[:, None, None]
    scenario = small(system=UNSTABLE, horizon=40, plant=(UNSTABLE.A, B * working))
    episode = play(scenario, LQR())
    assert hindsight.best_linear(episode).cost < episode.cost < play(scenario, Zero()).cost / 10


def test_a_plant_that_nothing_holds_is_refused():
    lost = small(plant=(1.5 * np.eye(2), 0 * B), horizon=2000)
    with pytest.raises(NoAnswerError, match="No fixed gain"):
        hindsight.best_linear(play(lost, Zero(), horizon=T))
    with pytest.raises(NoAnswerError, match=r"For agent 0: .* overflows"):
        hindsight.clairvoyant(play(lost, Zero(), private=True))


def test_a_studys_record_has_each_agents_numbers(episode):
    record = references.comparators(episode.problem, np.inf)
    each = record["per_agent"]
    assert [own["lqr_cost"] for own in each] == pytest.approx(episode.totals)
    for j, own in enumerate(each):
        assert own["clairvoyant_cost"] == hindsight.clairvoyant(episode, agent=j).cost
        assert own["lower_bound"] <= own["best_affine_cost"] <= own["best_linear_cost"]
        assert own["best_linear_curve"][-1] == pytest.approx(own["best_linear_cost"])
    for name in ("lqr_cost", "best_linear_cost", "best_affine_cost", "clairvoyant_cost"):
        assert record[name] == max(own[name] for own in each)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_extension_of_a_random_problem(feature):
    case = draw_extended(14, 12, [feature])
    assert verdicts.verdicts(case, ["clairvoyant"]) == [("clairvoyant", "right", "")]


def test_all_extensions_at_once():
    found = verdicts.verdicts(draw_extended(9, 12, FEATURES))
    assert [verdict.outcome in ("right", "unsettled") for verdict in found] == [True] * 4


@pytest.mark.parametrize(
    ("feature", "field"), [("plant", "dynamics"), ("starts", "starts"), ("limits", "limits")]
)
def test_the_judges_notice_a_comparator_that_overlooks_a_feature(feature, field, monkeypatch):
    of_agent = Problem.of_agent
    monkeypatch.setattr(Problem, "of_agent", lambda p, j: replace(of_agent(p, j), **{field: None}))
    (verdict,) = verdicts.verdicts(draw_extended(14, 12, [feature]), ["clairvoyant"])
    assert verdict.outcome == "wrong"


def test_a_stored_episode_holds_each_agents_problem(tmp_path):
    episode = play(everything(), Zero(), information="bandit")
    episode.save(path := tmp_path / "episode.npz")
    loaded = dosc_env.load_episode(path)
    assert loaded.information == "bandit"
    assert_array_equal(loaded.problem.system.C, [[1, 0]])
    assert_array_equal(loaded.disturbances, episode.disturbances)
    regrets = (dosc_env.regret(each, hindsight.clairvoyant(each)) for each in (loaded, episode))
    assert_allclose(*regrets, atol=1e-9)
    with pytest.raises(InputError, match="upgrade"):  # as a release that reads version 1 would
        storage.unpack(path, "dosc-env episode", 1)
    header, arrays = storage.unpack(path, "dosc-env episode", 5)
    for name in ("action_low", "starts", "plant_A", "disturbances"):
        path.write_bytes(storage.pack(header, arrays | {name: arrays[name][..., 1:]}))
        with pytest.raises(InputError, match="damaged"):
            dosc_env.load_episode(path)
