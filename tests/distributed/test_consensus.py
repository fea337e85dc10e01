import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agents.distributed.consensus import DynamicConsensus, Unmixed, best_momentum
from dosc_env import Network


@given(seed=st.integers(0, 10**6), momentum=st.floats(0, 0.8))
def test_the_estimates_always_have_the_mean_of_the_changing_values(seed, momentum):
    rng, network = np.random.default_rng(seed), Network.star(5)
    consensus = DynamicConsensus((5, 2), momentum)
    for _ in range(10):
        consensus.track(own := rng.standard_normal((5, 2)))
        consensus.transform(lambda values: values[:, ::-1])
        consensus.receive(network.mix(consensus.estimate))
        assert_allclose(consensus.estimate.mean(axis=0), own.mean(axis=0)[::-1], atol=1e-12)


def test_momentum_outruns_plain_gossip():
    network, plain = Network.path(30), np.arange(30.0)[:, None]
    consensus = DynamicConsensus((30, 1), best_momentum(network.beta))
    consensus.track(plain)
    for _ in range(150):
        consensus.receive(network.mix(consensus.estimate))
        plain = network.mix(plain)
    assert np.ptp(consensus.estimate) < 0.01 * np.ptp(plain)


def test_without_momentum_the_unmixed_share_is_a_power_of_beta():
    unmixed = Unmixed(0.8, 0.0)
    for _ in range(5):
        unmixed.advance()
    assert unmixed.share == pytest.approx(0.8**5)
