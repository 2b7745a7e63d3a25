import numpy as np
import pytest

from pendula.forecasting.network.paths import as_paths, evenly_spread, shared_variance
from pendula.forecasting.network.weights import SCORES

CORRELATIONS = np.array([[[1, 0.8], [0.8, 1]], [[1, 0.2], [0.2, 1]]])


def test_normal_quantiles_give_normal_paths_with_the_correlations_asked_for():
    quantiles = np.broadcast_to(SCORES, (2, 3, len(SCORES)))
    paths = as_paths(evenly_spread(quantiles, 20_000), np.array([0.5, 0.5]), CORRELATIONS, np.random.default_rng(0))
    np.testing.assert_allclose(
        np.quantile(paths, [0.001, 0.3, 0.975], axis=0)[:, 1, 2], [-3.09, -0.524, 1.96], atol=0.02
    )
    between = np.corrcoef([paths[:, 0, 0], paths[:, 0, 1], paths[:, 1, 0], paths[:, 1, 1]])[0, 1:]
    np.testing.assert_allclose(between, [0.5, 0.5 * 0.8 + 0.5 * 0.2, 0.5 * 0.8], atol=0.02)


def test_the_shared_variance_gives_the_total_its_spread():
    # Var = ρ · (1 + 2 + 3)² + (1 − ρ) · (1 + 4 + 9), which is 25 at ρ = ½.
    assert shared_variance(np.array([[5.0], [1], [2], [3]])) == pytest.approx(0.5)
