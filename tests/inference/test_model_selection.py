import numpy as np
import pytest
from support.outbreaks import noisy, outbreak

import pendula


def test_the_true_model_wins_by_both_measures():
    tables = noisy(outbreak("sirs", {"beta": 0.5, "waning": 0.03}, days=120), size=100)
    ranking = pendula.rank_models(["sir", "sirs", "sis"], tables, free=["beta", "waning"], loss="negbin")
    assert (ranking.table["model"][0], ranking.table["aic_difference"][0]) == ("sirs", 0)
    assert ranking.fits["sir"].observed.sizes["date"] == 106
    values = tables.cases.values[:, 0]
    assert ranking.baseline == pytest.approx(np.sqrt(np.mean((np.tile(values[99:106], 2) - values[106:]) ** 2)))
    assert pendula.plot(ranking).to_dict()["mark"]["type"] == "bar"


def test_aic_charges_for_a_needless_parameter():
    tables = noisy(outbreak("sir", days=60))
    plain, padded = (pendula.fit("sir", tables, free=free, loss="poisson") for free in (["beta"], ["beta", "gamma"]))
    assert padded.aic - plain.aic == pytest.approx(2 + padded.loss - plain.loss, abs=1e-3)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (["sir"], {}, "two models"),
        (["sir", "sis"], {"until": "2024-03-30"}, "later cases"),
        (["sir", "sis"], {"parameters": {"alpha": 1}}, "any of these models"),
    ],
)
def test_refusals(models, options, message):
    with pytest.raises(pendula.InputError, match=message):
        pendula.rank_models(models, outbreak(), **options)
