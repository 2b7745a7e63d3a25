import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pendula.observation.distributions.likelihoods import LOSSES, Loss

COUNTS, MEANS = st.integers(0, 2000), st.floats(1, 2000)


@given(COUNTS, MEANS, st.floats(0.1, 500))
def test_likelihoods_and_deviances_agree_with_scipy(count, mean, size):
    peers = {"poisson": stats.poisson, "negbin": lambda mu: stats.nbinom(size, size / (size + mu))}
    for name, peer in peers.items():
        loss, y, mu = Loss(name, size), np.array([float(count)]), np.array([mean])
        likelihood = peer(mean).logpmf(count)
        assert loss.log_likelihood(y, mu) == pytest.approx(likelihood, rel=1e-3, abs=1e-3)
        assert loss.residuals(y, mu) ** 2 == pytest.approx(
            2 * (peer(count).logpmf(count) - likelihood), rel=1e-3, abs=1e-3
        )


@given(st.sampled_from(LOSSES), COUNTS, MEANS)
def test_slopes_are_the_residuals_derivatives(name, count, mean):
    loss, y = Loss(name), np.array([float(count)])
    above, below = (loss.residuals(y, np.array([mean * factor])) for factor in (1.01, 0.99))
    assert loss.residual_derivatives(y, np.array([mean])) == pytest.approx((above - below) / (0.02 * mean), rel=1e-2)


def test_the_size_is_estimated():
    counts = np.random.default_rng(0).negative_binomial(4, 4 / 54, 5000).astype(float)
    assert Loss("negbin").tuned(counts, np.full(5000, 50.0)).size == pytest.approx(4, rel=0.1)
