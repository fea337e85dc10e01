"""The cross term, the action target, and the short ways to write a cost."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dosc_env import costs
from dosc_env.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")

T, N, D, K = SIZE = costs.Size(7, 4, 3, 2)
RNG = np.random.default_rng(0)
X, U = RNG.normal(size=(T, N, D)), RNG.normal(size=(T, N, K))
REFERENCE, EFFORT = RNG.normal(size=(T, D)), RNG.normal(size=(T, K))


def values(cost, size=SIZE):
    cost.check(size)
    rounds, n, d, k = size
    return cost.draw(size, RNG).local(np.arange(rounds)).value(*points(rounds, n, d, k))


def points(rounds, n, d, k):
    return X[:rounds, :n, :d], U[:rounds, :n, :k]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([(), (N,), (T, 1), (T + 2, N)]), min_size=3, max_size=3))
def test_a_quadratic_is_its_formula(leading):
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(*leading[0], D + K, D + K))
    joint = roots @ roots.mT
    Q, R, cross = joint[..., :D, :D], joint[..., D:, D:], joint[..., :D, D:]
    target, effort = rng.normal(size=(*leading[1], D)), rng.normal(size=(*leading[2], K))
    drawn = costs.Quadratic(Q, R, target, cross=cross, action_target=effort).draw(SIZE, rng)

    def at(array, core, t, i):
        axes = array.shape[: array.ndim - core]
        return array[(t, i % axes[-1])[-len(axes) :]] if axes else array

    def formula(t, i, x, u):
        e, v = x - at(target, 1, t, i), u - at(effort, 1, t, i)
        return e @ at(Q, 2, t, i) @ e + v @ at(R, 2, t, i) @ v + 2 * e @ at(cross, 2, t, i) @ v

    for t in (0, T - 1):
        own = [formula(t, i, X[t, i], U[t, i]) for i in range(N)]
        shared = [sum(formula(t, i, X[t, j], U[t, j]) for i in range(N)) for j in range(N)]
        assert drawn.local(t).value(X[t], U[t]) == pytest.approx(own)
        assert drawn.network(t).value(X[t], U[t]) == pytest.approx(shared)


@pytest.mark.parametrize(("Q", "R"), [(1.0, 1.0), (1e12, 1e-6), (1e-9, 1e9)])
def test_the_largest_convex_cross_term_in_any_units(Q, R):
    costs.Quadratic(Q, R, cross=np.sqrt(Q * R))
    with pytest.raises(InputError, match=r"cross is too large.*not convex"):
        costs.Quadratic(Q, R, cross=1.001 * np.sqrt(Q * R))


def test_numbers_and_vectors_are_diagonals():
    wanted = (X**2) @ [1, 2, 3] + 0.5 * (U**2).sum(-1)
    assert values(costs.Quadratic([1, 2, 3], 0.5)) == pytest.approx(wanted)
    assert values(costs.Quadratic(2, [0, 1])) == pytest.approx(2 * (X**2).sum(-1) + U[..., 1] ** 2)


def test_one_reference_serves_all_agents():
    e, v = X - REFERENCE[:, None], U - EFFORT[:, None]
    tracking = costs.Quadratic(1, 1, REFERENCE, action_target=EFFORT)
    assert values(tracking) == pytest.approx((e**2).sum(-1) + (v**2).sum(-1))
    assert values(tracking, SIZE._replace(horizon=5)) == pytest.approx(values(tracking)[:5])
    priced = costs.L1(weight=EFFORT**2, target=EFFORT, on="action")
    assert values(priced) == pytest.approx((EFFORT[:, None] ** 2 * abs(v)).sum(-1))
    ceilings = 9.0 + np.arange(N * D).reshape(N, D)
    band = costs.ComfortBand(REFERENCE, ceilings)
    assert values(band) == pytest.approx((np.minimum(e, 0) ** 2).sum(-1))


def test_a_reference_for_one_coordinate_may_be_flat():
    cost, size = costs.Quadratic(0, 1, action_target=EFFORT[:, 0]), SIZE._replace(action_size=1)
    assert values(cost, size) == pytest.approx((U[..., 0] - EFFORT[:, :1]) ** 2)


def test_rows_follow_a_schedule_only_if_there_is_one_for_each_stage():
    schedule = np.arange(T) % 2
    wanted = abs(X - REFERENCE[schedule, None]).sum(-1)
    assert values(costs.L1(target=REFERENCE[:2], schedule=schedule)) == pytest.approx(wanted)
    with pytest.raises(InputError, match=r"target has shape.*2 stages"):
        values(costs.L1(target=REFERENCE, schedule=schedule))


@pytest.mark.parametrize(("horizon", "schedule"), [(N, None), (T, np.arange(T) % N)])
def test_as_many_rounds_or_stages_as_agents(horizon, schedule):
    size, rows = SIZE._replace(horizon=horizon), REFERENCE[:N]
    with pytest.warns(InputWarning, match="read as a row for each agent"):
        found = values(costs.L1(target=rows, schedule=schedule), size)
    assert found == pytest.approx(abs(X[:horizon] - rows).sum(-1))
    assert values(costs.L1(target=rows[None], schedule=schedule), size) == pytest.approx(found)


def test_a_pinned_cost_keeps_its_meaning_for_other_numbers_of_agents():
    short = costs.Size(3, 2, D, K)
    reference = (2 * costs.L1(target=REFERENCE[:N])).pinned(short)
    wanted = 2 * abs(X[:3] - REFERENCE[:3, None]).sum(-1)
    assert values(reference, short._replace(n_agents=N)) == pytest.approx(wanted)
    with pytest.raises(InputError, match="target has shape"):
        values(costs.L1(target=REFERENCE[:N]).pinned(SIZE), short)


REFUSALS = {
    r"cross has shape \(2, 3\)": lambda: costs.Quadratic(np.eye(D), 1, cross=np.zeros((K, D))),
    r"cross has shape \(1, 1\)": lambda: values(costs.Quadratic(1, 1, cross=0.1)),
    r"cross\[1\] is too large": lambda: costs.Quadratic(1, 1, cross=[[[0.5]], [[1.5]]]),
    "cross is too large": lambda: costs.Quadratic(1, 0, cross=1e-6),
    r"Q has shape \(2,\)": lambda: values(costs.Quadratic([1, 2], 1)),
    "R has a negative": lambda: costs.Quadratic(1, [1, -1]),
    "action_target has shape": lambda: values(costs.Quadratic(1, 1, action_target=[1, 2, 3])),
    r"target has shape \(6, 3\)": lambda: values(costs.Quadratic(1, 1, REFERENCE[:-1])),
    "band is empty": lambda: values(costs.ComfortBand(REFERENCE, np.zeros((N, D)))),
    "that row alone": lambda: (2 * costs.Quadratic(1, 1, REFERENCE)).revealed(D, K),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        REFUSALS[message]()
