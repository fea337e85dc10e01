"""The comparators' linear recursion and its adjoint, against a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dosc_env.scoring.recursion import Recursion

T = 10


@pytest.mark.parametrize("columns", [(), (3,)])
def test_a_large_recursion_is_the_plain_loop(columns):
    rng = np.random.default_rng(0)
    A, drive = rng.normal(size=(30, 30)) / 6, rng.normal(size=(47, 30, *columns))
    states = [0 * drive[0]]
    for push in drive[:-1]:
        states.append(A @ states[-1] + push)
    recursion = Recursion(A, np.ones((30, 1)), np.zeros((1, 30)), 47)
    np.testing.assert_allclose(recursion.states(drive), states, atol=1e-9)
    slopes = rng.normal(size=drive.shape)
    assert np.vdot(recursion.sensitivity(slopes), drive) == pytest.approx(np.vdot(slopes, states))


def test_a_large_varying_recursion_is_the_plain_loop():
    rng = np.random.default_rng(0)
    As, Bs = rng.normal(size=(T, 30, 30)) / 6, rng.normal(size=(T, 30, 1))
    gain, (drive, slopes) = rng.normal(size=(1, 30)) / 30, rng.normal(size=(2, T, 30))
    states = [np.zeros(30)]
    for loop, push in zip(As + Bs @ gain, drive[:-1], strict=False):
        states.append(loop @ states[-1] + push)
    recursion = Recursion(As, Bs, gain, T)
    assert_allclose(recursion.states(drive), states, atol=1e-9)
    assert np.vdot(recursion.sensitivity(slopes), drive) == pytest.approx(np.vdot(slopes, states))
