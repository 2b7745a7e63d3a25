import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pendula.observation.distributions import BetaBinomial, Binomial, LogNormal, NegativeBinomial, Normal, Poisson

COUNTS, MEANS, SIZES = st.integers(0, 2000), st.floats(1, 2000), st.floats(0.1, 500)


def pairs(size):
    return [
        (Poisson(), stats.poisson),
        (NegativeBinomial(size), lambda mean: stats.nbinom(size, size / (size + mean))),
        (Binomial(5000.0), lambda mean: stats.binom(5000, mean / 5000)),
    ]


@given(COUNTS, MEANS, SIZES)
def test_likelihoods_and_deviances_agree_with_scipy(count, mean, size):
    for errors, peer in pairs(size):
        y, mu, likelihood = np.array([float(count)]), np.array([mean]), peer(mean).logpmf(count)
        assert errors.log_probability(y, mu) == pytest.approx(likelihood, rel=1e-8, abs=1e-8)
        assert errors.residuals(y, mu) ** 2 == pytest.approx(2 * (peer(count).logpmf(count) - likelihood), abs=1e-6)
        assert errors.variance(mu) == pytest.approx(peer(mean).var())


@given(st.integers(0, 30), st.integers(1, 10), st.floats(0.1, 50), SIZES)
def test_a_censored_count_has_the_chances_of_all_that_it_may_be(low, width, mean, size):
    for errors, peer in pairs(size):
        found = errors.log_likelihood(np.array([low, low + 1.0]), np.array([low + width, np.inf]), np.full(2, mean))
        wanted = peer(mean).pmf(np.arange(low, low + width + 1)).sum(), peer(mean).sf(low)
        assert found == pytest.approx(np.log(wanted), abs=1e-6)


def test_a_censored_count_far_from_its_mean_keeps_a_slope():
    for errors in (Poisson(), Normal(1.0)):
        near, far = (errors.log_likelihood(np.zeros(1), np.full(1, 4.0), np.full(1, mean)) for mean in (5e3, 6e3))
        assert -np.inf < far < near


def test_the_size_is_estimated():
    counts = np.random.default_rng(0).negative_binomial(4, 4 / 54, 5000).astype(float)
    assert NegativeBinomial.fitted(counts, np.full(5000, 50.0)).size == pytest.approx(4, rel=0.1)


@given(st.integers(0, 60), st.floats(0.01, 0.99), st.floats(1, 500), st.floats(0.05, 2))
def test_a_deviance_is_measured_from_the_best_mean(count, chance, size, sd):
    peers = {
        BetaBinomial(size, 60.0): lambda mean: stats.betabinom(60, size * mean / 60, size * (1 - mean / 60)),
        LogNormal(sd): lambda mean: stats.lognorm(sd, scale=mean * np.exp(-(sd**2) / 2)),
    }
    for errors, peer in peers.items():
        y, mu = np.array([count + 0.5 * (not errors.is_for_counts)]), np.array([60 * chance])
        likelihood = (peer(mu).logpmf if errors.is_for_counts else peer(mu).logpdf)(y)
        assert errors.log_probability(y, mu) == pytest.approx(likelihood, abs=1e-7)
        np.testing.assert_allclose([mu, errors.variance(mu)], peer(mu).stats(), rtol=1e-5)
        best = errors.log_probability(y, errors.best_mean(y))
        assert errors.residuals(y, mu) ** 2 == pytest.approx(2 * (best - likelihood), abs=1e-5)
        assert errors.log_probability(y, np.linspace(0.01, 59.99, 999)).max() <= best + 1e-6
