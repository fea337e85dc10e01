"""The two teams that ship, against their physics."""

import numpy as np
import pytest
import scipy
from helpers import play
from numpy.testing import assert_allclose

from agents import LQR, LinearGain, SelfConsumption, Zero
from dosc_env import hindsight


def test_the_transformer_carries_what_the_meters_read():
    episode = play("feeder", SelfConsumption(), horizon=300)
    homes = play("district", SelfConsumption(), horizon=300)
    assert_allclose(episode.states[..., :3], homes.states, atol=1e-12)
    load = np.abs(homes.states[:-1, :, 2].sum(axis=1))
    assert episode.metrics == pytest.approx(
        {
            "dollars": homes.metrics["dollars"],
            "overload_dollars": 2 * np.maximum(load - 10, 0).sum() / 8,
            "peak_kw": load.max(),
            "overload_hours": (load > 10).sum(),
        }
    )


def test_idle_homes_pay_their_bills_and_the_overload():
    episode = play("feeder", Zero(), horizon=300)
    paid = episode.metrics["dollars"] + episode.metrics["overload_dollars"]
    assert episode.metrics["overload_dollars"] > 0 and episode.cost == pytest.approx(8 * paid)


def test_the_search_finds_a_gain_that_uses_the_batteries():
    episode = play("feeder", Zero(), horizon=300, n_agents=7)  # past the thorough search's size
    assert hindsight.best_linear(episode).cost < 0.7 * episode.cost


def _driven(episode):
    """The gaps and accelerations of cars that get these commands, by integrating their motion."""
    n = episode.actions.shape[1]
    leader = episode.disturbances[:, 0, 1] / 0.5
    state, rows = np.r_[-5.0 * np.arange(n + 1), np.zeros(2 * n + 1)], []
    for push, commands in zip(leader, episode.actions[..., 0], strict=True):
        rows.append(np.r_[-np.diff(state[: n + 1]), state[-n:]])

        def slope(t, y, push=push, commands=commands):
            return np.r_[y[n + 1 : -n], push, y[-n:], (commands - y[-n:]) / 0.5]

        state = scipy.integrate.solve_ivp(slope, (0, 0.5), state, rtol=1e-10, atol=1e-12).y[:, -1]
    return np.hsplit(np.array(rows), 2)


@pytest.mark.parametrize(
    ("controller", "crashes"), [(LQR(), False), (LinearGain([[0.05, 0.0, 0.0]]), True)]
)
def test_the_convoys_metrics_are_those_of_cars_on_a_road(controller, crashes):
    episode = play("convoy", controller, horizon=200, n_agents=3)
    gaps, accelerations = _driven(episode)
    sizes = np.linalg.norm(accelerations, axis=0)
    assert episode.metrics == pytest.approx(
        {
            "least_gap": gaps.min(),
            "collisions": ((gaps[:-1] > 0) & (gaps[1:] <= 0)).sum(),
            "string_gain": sizes[-1] / sizes[0],
        },
        rel=1e-6,
    )
    assert (episode.metrics["collisions"] > 0) == crashes


def test_the_first_car_is_a_car_of_platoon():
    convoy, platoon = (play(name, LQR(), horizon=100) for name in ("convoy", "platoon"))
    assert_allclose(convoy.states[:, 0], platoon.states[:, 0], atol=1e-12)
    assert_allclose(convoy.local_costs[:, 0], platoon.local_costs[:, 0], atol=1e-12)
