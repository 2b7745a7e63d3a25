import numpy as np

from pendula.nowcasting.errors import _SCORES, _at_scores


def test_the_table_gives_what_interpolation_does():
    random = np.random.default_rng(0)
    quantiles = np.sort(random.standard_t(4, len(_SCORES)))
    normal = np.concatenate([random.normal(0, 2, 20_000), _SCORES, np.nextafter(_SCORES, -9), np.nextafter(_SCORES, 9)])
    np.testing.assert_allclose(_at_scores(normal, quantiles), np.interp(normal, _SCORES, quantiles), 1e-14, 1e-16)
