import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.safeguard.mixture import (
    COST,
    LOSS,
    RECENT_LOSS,
    Mixture,
    QFunction,
    add_round,
    cap_by_budget,
)
from dosc_env import costs

NEAR, FAR = np.zeros((1, 2)), np.array([[1.0, 0.0]])
NO_FUTURE = QFunction(np.zeros((1, 2, 2)), np.zeros((1, 2)))


def weight_after_a_round(cost):
    """The best α on the way from x = 0 to x = 1."""
    mixture = Mixture(1, 2)
    mixture.choose(NEAR, FAR, NO_FUTURE, np.zeros(1), 0.0)
    add_round(mixture.losses, mixture.deviation, *cost.revealed(1, 1).evaluate(mixture.ends), 1.0)
    mixture.choose(NEAR, FAR, NO_FUTURE, np.zeros(1), 0.0)
    return mixture.weight[0]


@given(best=st.floats(-2, 3), scale=st.floats(-12, 12))
def test_the_weight_is_a_parabolas_minimum_at_any_scale(best, scale):
    cost = costs.Quadratic([[10**scale]], [[0.0]], target=[best])
    assert weight_after_a_round(cost) == pytest.approx(np.clip(best, 0, 1), abs=1e-4)


@pytest.mark.parametrize("kink", [0.001, 0.999])
def test_the_weight_keeps_to_a_kink_near_an_end(kink):
    assert weight_after_a_round(costs.L1(target=[kink])) == pytest.approx(kink, abs=1e-4)


def test_with_no_past_the_weight_is_the_minimum_of_the_q_function():
    ahead = QFunction(np.diag([4.0, 1.0])[None], np.array([[-1.2, 0.0]]))
    mixture = Mixture(1, 2)
    mixture.choose(NEAR, FAR, ahead, np.zeros(1), 0.0)
    assert mixture.weight[0] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("loss", "cap"), [(-1.0, 1.0), (1.5, 0.75), (3.0, 0.0), (9.0, 0.0)])
def test_a_loss_uses_the_budget_up_gradually(loss, cap):
    losses, weight = Mixture(1, 2).losses, np.ones(1)
    losses[0, [COST, LOSS, RECENT_LOSS]] = 100.0, loss, loss
    cap_by_budget(weight, losses, np.array([0.03]), np.zeros(1), 3.0)
    assert weight[0] == pytest.approx(cap)
