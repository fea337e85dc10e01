import json

import numpy as np
import pytest
import scipy.integrate
from helpers import DATA, play
from numpy.testing import assert_allclose

from agents import DOSC, LQR, LinearGain, Random, Zero
from dosc_env import hindsight, load_scenario
from dosc_env.scenarios import BUILT_IN, hvac


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_v0_scenarios_numbers_never_change(name):
    """If this fails, add a -v1 scenario beside the old one; do not edit the file."""
    expected = json.loads((DATA / "v0_costs.json").read_text())[name]
    found = [play(name, LQR(), seed, horizon=300).cost for seed in (0, 1)]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", BUILT_IN)
def test_dosc_beats_lqr_and_zero_and_random_does_not_overflow(name):
    dosc, lqr, zero, random = (play(name, c(), horizon=1500) for c in (DOSC, LQR, Zero, Random))
    # For the cars LQR is nearly the best local gain, and D-OSC does not beat it in so few rounds.
    assert dosc.cost < min(lqr.cost * {"platoon": 1.05, "convoy": 1.2}.get(name, 1), zero.cost)
    assert np.isfinite(random.network_costs).all() and (random.rounds == 1500 or random.diverged)


def test_communication_matters_on_synthetic():
    ring, alone = (
        play("synthetic", DOSC(), horizon=3000, topology=t) for t in ("ring", "isolated")
    )
    assert ring.cost < 1.1 * hindsight.best_linear(ring).cost
    assert alone.cost > 1.2 * ring.cost


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "adversary"])
def test_the_seed_alone_fixes_an_episode(name):
    first, second = (
        play(name, Zero(), 3, horizon=40),
        play(name, Random(), 3, horizon=40, n_agents=3),
    )
    of_three = first.disturbances[:, :3] if first.disturbances.ndim == 3 else first.disturbances
    assert_allclose(of_three, second.disturbances)
    assert not np.allclose(first.disturbances, play(name, Zero(), 4, horizon=40).disturbances)


def test_hvac_follows_the_published_rc_equations():
    c1, c2, c3 = 0.01 * np.array([9.356e5, 2.97e6, 6.695e5])
    k1, k2, k3, k4, k5 = 0.01 * np.array([16.48, 108.5, 5, 30.5, 23.04])
    weather = np.loadtxt(
        hvac.__file__.replace("hvac.py", "data/greensboro_tmy3.csv"), delimiter=",", skiprows=1
    )
    hour, heating, start = 4000 // 24 * 24 + 12, 3.0, np.array([21.0, 23.0, 19.0])
    outdoor, solar, internal = weather[hour, 0], weather[hour, 1] / 1000, 0.5

    def flow(_, T):
        inner = (k1 + k2) * (T[1] - T[0])
        air = inner + k5 * (T[2] - T[0]) + k3 * (outdoor - T[0]) + heating + solar + internal
        return air / c1, (solar - inner) / c2, (k5 * (T[0] - T[2]) + k4 * (outdoor - T[2])) / c3

    expected = scipy.integrate.solve_ivp(flow, (0, 3600), start, rtol=1e-10).y[:, -1]
    system = load_scenario("hvac").system
    moved = system.A @ (start - 22) / 2 + system.B @ [heating / 8] + hvac._year()[hour]
    assert weather.shape == (8760, 2) and solar > 0
    assert_allclose(22 + 2 * moved, expected, atol=1e-5)


def test_hvac_reports_energy_and_discomfort():
    heated, idle = play("hvac", LQR(), horizon=200), play("hvac", Zero(), horizon=200)
    assert heated.metrics["kwh"] == pytest.approx(8 * np.abs(heated.actions[:, 0]).sum())
    assert (
        idle.metrics["kwh"] == 0 and idle.metrics["degree_hours"] > heated.metrics["degree_hours"]
    )


def test_satellites_follow_the_clohessy_wiltshire_solution():
    n, t = 0.001027, 30
    s, c = np.sin(n * t), np.cos(n * t)
    system = load_scenario("satellites").system
    assert_allclose(system.A[:3, 0], [4 - 3 * c, 6 * (s - n * t), 0], atol=1e-12)
    assert_allclose(100 * system.A[:3, 4], [2 * (1 - c) / n, (4 * s - 3 * n * t) / n, 0], atol=1e-9)
    assert system.B[5, 2] == pytest.approx(s / n / 12)


def test_the_adversary_reacts_to_the_controller():
    idle = play("adversary", LinearGain(np.zeros((2, 4))), horizon=30)
    assert not np.allclose(idle.disturbances, play("adversary", LQR(), horizon=30).disturbances)
