"""`platoon` and `district`: their physics, their data, and what is held out of it."""

import csv
import warnings
from importlib.resources import files

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
from helpers import play
from numpy.testing import assert_allclose, assert_array_equal

import dosc_env
from agents import LinearGain, Zero
from agents.rl.vec_env import DoscVecEnv
from dosc_env import load_scenario
from dosc_env.model.seeds import Streams
from dosc_env.scenarios import is_built_in
from dosc_env.toolkit import for_training

pytestmark = pytest.mark.usefixtures("short_search")
pytest_plugins = ["study_shortcuts"]
BOTH = ["platoon", "district"]


def rows_of(name):
    with (files("dosc_env.scenarios") / "data" / name).open() as file:
        return [np.array(row, dtype=int) for row in list(csv.reader(file))[1:]]


WEEKS = np.reshape(rows_of("fontana_homes.csv"), (52, 168, 10))
DRIVES = rows_of("chicago_drives.csv")


def drawn(scenario, seed):
    return scenario.draw_disturbances(Streams.of(seed).disturbance)


def weeks_in(loads):
    """The (week, home) in the file of each whole week of one agent's loads, given in kW."""
    weeks = np.rint(100 * loads[: len(loads) // 168 * 168]).reshape(-1, 168, 1)
    found = [np.argwhere((WEEKS[:, 1:] == week[1:]).all(axis=1)).tolist() for week in weeks]
    return [tuple(only) for (only,) in found]


def drives_in(w):
    """The line in the file of each whole drive in one leader's w."""
    speeds, found = np.rint(100 * np.r_[0, w[:, 1].cumsum()][::2]), []
    while lines := [i for i, r in enumerate(DRIVES) if np.array_equal(r[1:], speeds[: len(r) - 1])]:
        found.append(lines[0])
        speeds = speeds[len(DRIVES[lines[0]]) - 2 + 5 :]
    assert len(speeds) <= 600  # all but the last, unfinished drive were recognised
    return found


def test_a_car_obeys_newton_behind_a_recorded_leader():
    episode = play("platoon", LinearGain([[3.0, 3.0, -1.0]]), 1, horizon=120, n_agents=1)
    recorded = DRIVES[drives_in(drawn(load_scenario("platoon"), 1))[0]][1:] / 100

    def flow(t, z, command):
        _, _, speed, acceleration = z
        leader = np.interp(t, np.arange(len(recorded)), recorded)
        return leader, speed, acceleration, (command - acceleration) / 0.5

    z = np.zeros(4)
    for t, command in enumerate(episode.actions[:60, 0, 0]):
        span = t / 2, (t + 1) / 2
        z = scipy.integrate.solve_ivp(flow, span, z, args=(command,), rtol=1e-10).y[:, -1]
    leader, car, speed, acceleration = z
    assert leader > 30
    expected = leader - car - 1.5 * speed, recorded[30] - speed, acceleration
    assert_allclose(episode.states[60, 0], expected, atol=1e-4)


def test_a_car_brakes_harder_than_it_accelerates():
    actions = play("platoon", LinearGain([[50.0, 0, 0]]), horizon=100).actions
    assert (actions.min(), actions.max()) == (-3.5, 2.0)


def test_drivers_weigh_gap_comfort_and_energy_differently():
    costs = load_scenario("platoon").draw_costs(Streams.of(0).cost).local(0)

    def cost(gap=0.0, acceleration=0.0, command=0.0):
        return costs.value(np.tile([gap, 9, acceleration], (8, 1)), np.full((8, 1), command))

    gap, braking = cost(gap=1), cost(0, -1, -1)
    jerk, energy = cost(command=-0.5), cost(0, 1, 1) - braking  # 0.5 m/s² within 0.5 s is 1 m/s³
    ranges = [(gap, 10**-2, 2.5**-2), (braking, 2**-2, 0.7**-2), (jerk, 1.5**-2, 0.5**-2)]
    for weights, low, high in [*ranges, (energy, 0.2, 2)]:
        assert low <= weights.min() < weights.max() / 1.5 and weights.max() <= high
    assert not cost().any() and np.allclose(cost(gap=-5) - cost(gap=5), 2**2)


def test_platoons_metrics():
    episode = play("platoon", LinearGain([[0.05, 0.3, 0]]), horizon=600)
    error, acceleration = episode.states[:-1, 0, 0], episode.states[:, 0, 2]
    expected = {
        "metre_seconds": np.abs(error).sum() / 2,
        "seconds_too_close": (error < -3).sum() / 2,
        "traction": episode.actions[:, 0].clip(0).sum() / 2,
        "jerk": np.abs(np.diff(acceleration)).sum(),
    }
    assert episode.metrics == pytest.approx(expected) and min(expected.values()) > 0


def test_each_home_meets_its_own_measured_load_and_keeps_its_energy_balance():
    episode = play("district", LinearGain([[-0.1, -0.6, 0]]), horizon=340, n_agents=12)
    (charge, load, meter), power = episode.states.transpose(2, 0, 1), episode.actions[..., 0]
    played = [weeks_in(own) for own in load.T]
    assert len({weeks[0] for weeks in played}) == 12
    assert sorted(weeks[0][1] for weeks in played[:10]) == list(range(10))
    assert_allclose(meter[1:], load[:-1] + power, atol=1e-12)
    assert_allclose(charge[-1], power.sum(axis=0), atol=1e-9)
    kwh = episode.metrics["kwh_bought"] - episode.metrics["kwh_exported"]
    assert kwh == pytest.approx(np.mean(load[:-2].sum(axis=0) + charge[-2]))
    assert episode.metrics["overrun"] == pytest.approx((abs(charge[:-1]) - 3.2).clip(0).sum() / 12)


def test_the_bill_is_at_the_price_of_the_hour_of_use_and_tariffs_differ():
    episode = play("district", Zero(), horizon=49, n_agents=40)
    costs = episode.problem.costs.local(np.arange(1, 49))

    def cost(meter):
        return costs.value(np.tile([0, 0, meter], (48, 40, 1)), np.zeros((48, 40, 1)))

    prices, load = cost(1.0) - cost(-1.0), episode.states[:48, :, 1]
    assert episode.metrics["dollars"] == pytest.approx((prices * load.clip(0)).sum() / 40)
    dear = prices[:24] > 1.5 * prices.min(axis=0)
    assert set(dear.sum(axis=0)) == {0, 5} and len(set(prices[0])) == 40
    assert_array_equal(np.flatnonzero(dear.any(axis=1)), np.arange(14, 22))
    assert load[11:14].mean() < 0 < load[18:23].mean()  # the clock agrees with the sun


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("private", [False, True])
def test_any_size_gives_the_same_first_rounds_and_agents_within_the_bound(name, private):
    with warnings.catch_warnings(action="error"):
        large, *others = (
            load_scenario(name, private=private, n_agents=n, horizon=horizon)
            for n, horizon in ((12, 60_000), (1, 1), (3, 3), (24, 24))
        )
    for seed in (0, 2**63):
        w = drawn(large, seed).reshape(60_000, -1, 3)
        assert np.linalg.norm(w, axis=-1).max() <= large.disturbance.bound * (1 + 1e-12)
        for small in others:
            first = drawn(small, seed).reshape(small.horizon, -1, 3)[:, :12]
            assert_allclose(first, w[: len(first), : first.shape[1]], atol=1e-12)


@pytest.mark.parametrize("name", BOTH)
def test_the_reported_seeds_differ(name):
    assert len({drawn(load_scenario(name), seed)[:50].tobytes() for seed in range(5)}) == 5


def parts_in(name, w):
    """Which parts of the data this w holds, as found in the files: True is the training part."""
    agents = w.reshape(len(w), -1, 3).swapaxes(0, 1)
    if name == "platoon":
        return {DRIVES[line][0] % 3 == 2 for own in agents for line in drives_in(own)}
    loads = scipy.signal.lfilter([0, 1], [1, -0.8], agents[..., 1])
    return {week % 4 == 3 for own in loads for week, _ in weeks_in(own)}


LONG = {"horizon": 1300, "n_agents": 2}  # more than the longest drive, and than four weeks


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("private", [False, True])
def test_scoring_never_meets_the_training_part_nor_training_the_scored(name, private):
    scenario = load_scenario(name, private=private, horizon=14_000, n_agents=2)
    training = for_training(scenario)
    for seed in (0, 2**63 - 1):
        assert parts_in(name, drawn(scenario, seed)) == {False}
        assert parts_in(name, drawn(training, seed)) == {True}
    assert parts_in(name, drawn(scenario, 2**63)) == {True}
    assert for_training(training) is training and is_built_in(training)
    assert training.size == scenario.size and training.private == scenario.private


@pytest.mark.parametrize("name", BOTH)
def test_unseeded_resets_and_the_vec_env_meet_only_the_training_part(name):
    env, batch = dosc_env.gym_env(name, **LONG), DoscVecEnv(name, 2, **LONG)
    for seed in (None, 0, None):
        env.reset(seed=seed), batch.seed(seed), batch.reset()
        assert parts_in(name, env.simulator.disturbances[0]) == {seed is None}
        assert all(parts_in(name, w) == {True} for w in batch.simulator._simulator.disturbances)


class Counts(Zero):
    """Trains on the very seed that is scored, and reports if it met the training part alone."""

    is_trained, knows = False, ("offline training",)

    def train(self, scenario):
        self.clean = parts_in(scenario.name, drawn(scenario, 0)) == {True}

    def dump(self):
        return b"1" if self.clean else b"0"

    def restore(self, stored):
        self.training_steps = int(stored)


def test_a_study_trains_on_the_training_part(quick):
    scenarios = {name: load_scenario(name, horizon=400, n_agents=1) for name in BOTH}
    results = dosc_env.benchmark(dosc_env.Study(scenarios, [Counts], 1), jobs=1)
    assert [run.training_steps for run in results.runs] == [1, 1]


def site_of(w):
    """The weather files that hold these hours: w is affine in the air, the sun and office hours."""
    found, hour = set(), np.arange(len(w)) % 24
    for site in ("greensboro", "new_york"):
        with (files("dosc_env.scenarios") / "data" / f"{site}_tmy3.csv").open() as table:
            weather = np.loadtxt(table, delimiter=",", skiprows=1)
        for start in range(0, 8760, 24):
            hours = weather.take(range(start, start + len(w)), axis=0, mode="wrap")
            causes = np.column_stack((hours, (hour >= 8) & (hour < 18), np.ones(len(w))))
            if np.allclose(causes @ np.linalg.lstsq(causes, w)[0], w, rtol=0, atol=1e-9):
                found.add(site)
    return found


def test_hvac_trains_on_another_year_than_it_scores():
    scenario = load_scenario("hvac", horizon=200)
    for seed in (0, 100):
        assert site_of(drawn(scenario, seed)) == {"greensboro"}
        assert site_of(drawn(for_training(scenario), seed)) == {"new_york"}
    env = dosc_env.gym_env(scenario)
    env.reset()
    assert site_of(env.simulator.met_disturbances()) == {"new_york"}
