import control
import numpy as np
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dosc_env.toolkit import lyapunov, policy_iteration


def stable(rng, *shape, radius=0.9):
    matrices = rng.standard_normal(shape)
    return radius * matrices / np.abs(np.linalg.eigvals(matrices)).max(axis=-1)[..., None, None]


def definite(rng, *shape):
    roots = rng.standard_normal(shape)
    return roots @ roots.mT + 0.1 * np.eye(shape[-1])


@given(seed=st.integers(0, 10**6), d=st.integers(1, 5), decades=st.floats(0, 8))
def test_lyapunov_is_scipys_for_each_of_a_stack_in_any_units(seed, d, decades):
    rng = np.random.default_rng(seed)
    loops, weights = stable(rng, 3, d, d), definite(rng, 3, d, d)
    units = 10 ** rng.uniform(-decades, decades, d)
    scale = np.outer(units, units)
    found = lyapunov(loops * units / units[:, None], weights * scale) / scale
    for one, loop, weight in zip(found, loops, weights, strict=True):
        expected = scipy.linalg.solve_discrete_lyapunov(loop.T, weight)
        assert_allclose(one, expected, atol=1e-8 * expected.max())


def test_a_sum_with_no_limit_is_nan_and_leaves_the_others_alone():
    found = lyapunov(np.array([[[1.0]], [[0.5]], [[1.1]]]), np.ones((3, 1, 1)))
    assert_allclose(found.ravel(), [np.nan, 4 / 3, np.nan])


def test_doublings_bound_the_rounds():
    assert lyapunov(np.eye(1), np.eye(1), doublings=3) == 8


@given(seed=st.integers(0, 10**6), d=st.integers(1, 4), k=st.integers(1, 3))
def test_policy_iteration_ends_at_dlqr_with_a_cross_term(seed, d, k):
    rng = np.random.default_rng(seed)
    A, B, weights = stable(rng, d, d), rng.standard_normal((d, k)), definite(rng, 2, d + k, d + k)

    def converged(step):
        return (step.saving <= 1e-14 * step.stage_cost).all(axis=1)

    last = policy_iteration(np.hstack((A, B)), weights, np.zeros((2, k, d)), converged)
    for gain, value, H in zip(last.improved, last.value, weights, strict=True):
        K, P, _ = control.dlqr(A, B, H[:d, :d], H[d:, d:], H[:d, d:])
        assert_allclose(gain, -K, atol=1e-6 * (1 + np.abs(K).max()))
        assert_allclose(value, P, atol=1e-6 * P.max())
