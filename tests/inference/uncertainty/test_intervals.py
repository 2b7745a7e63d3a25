import numpy as np
import pytest
from scipy import stats
from support.outbreaks import noisy, outbreak, with_values

import pendula
from pendula import Flow, Free, Model

TRUTH = {"beta": 0.3, "gamma": 0.1}


@pytest.fixture(scope="module")
def wave():
    return outbreak("sir", TRUTH)


def test_the_interval_of_a_poisson_rate_is_the_likelihood_ratio_interval():
    arrivals = Model(
        "arrivals", ["S", "I"], {"rate": 2.0}, {"arrival": Flow("S", "I", total="rate")}, observed="arrival"
    )
    counts = np.array([[3, 2, 3, 4, 3, 2, 4, 3, 3, 3]], dtype=float).T
    result = pendula.fit(arrivals, with_values(outbreak(days=10), counts), free="rate", loss="poisson")
    assert result.parameters["rate"] == pytest.approx(3, rel=1e-3)
    for end in result.intervals["rate"]:
        rise = 2 * (stats.poisson(3).logpmf(counts) - stats.poisson(end).logpmf(counts)).sum()
        assert rise == pytest.approx(stats.t(9).ppf(0.975) ** 2, rel=0.03)


def test_intervals_are_as_wide_as_the_fisher_information_says():
    """An 85% interval is 27% narrower, which this shows far more surely than counting hits could."""

    def means(beta, seeds):
        return outbreak("sir", {"beta": beta}, days=40, initial={"I": seeds}).cases.values.ravel()

    tables, mean = outbreak("sir", {"beta": 0.35}, days=40), means(0.35, 20)
    derivatives = np.array([(means(0.3501, 20) - mean) / 1e-4, (means(0.35, 20.01) - mean) / 0.01])
    error = np.linalg.inv(derivatives / (mean + mean**2 / 10) @ derivatives.T)[0, 0] ** 0.5
    fits = [pendula.fit("sir", noisy(tables, seed), loss="negbin") for seed in range(20)]
    low, high = np.array([each.intervals["beta"] for each in fits]).T
    assert 0.92 < np.mean(high - low) / (2 * 1.96 * error) < 1.25
    assert 0.7 < np.sqrt(np.mean(((low + high) / 2 - 0.35) ** 2)) / error < 1.3


def test_an_interval_says_what_it_leaves_out_and_whether_it_was_widened(wave):
    result = pendula.fit("sir", noisy(wave), parameters={"gamma": 0.2})
    assert "not for chance in who infects whom" in str(result.notes)
    assert 'engine="stochastic"' in str(result.notes)
    assert result.summary()["interval_method"] == "profile likelihood, widened by a robust variance"


def test_early_growth_fixes_only_a_difference(wave):
    result = pendula.fit("sir", noisy(wave, size=200), free=list(TRUTH), until="2024-01-18")
    text = " ".join(result.warnings)
    assert "only beta − gamma is determined" in text
    assert "put the peak anywhere" in text
    band = result.band(100, of="I")
    assert band["total_high"].max() > 5 * band["total_low"].max()


def test_a_product_of_parameters_is_named(wave):
    sir = pendula.load_model("sir")
    flows = {**sir.flows, "infection": Flow("S", "I", "contacts * risk * contact(I)")}
    model = Model("split", sir.compartments, {"contacts": 8.0, "risk": 0.05, "gamma": 0.1}, flows)
    assert "only contacts × risk is determined" in " ".join(
        pendula.fit(model, wave, free=["contacts", "risk"]).warnings
    )


def test_a_band_holds_the_true_course(wave):
    result = pendula.fit("sir", noisy(wave), parameters={"gamma": 0.1}, loss="negbin", until="2024-01-30")
    band, truth = result.band(90).isel(date=slice(1, None)), wave.cases.values
    assert ((band["low"] <= truth) & (truth <= band["high"])).mean() > 0.9
    assert band["high"][30] < 2 * band["low"][30]


@pytest.mark.parametrize("method", ["least-squares", "nelder-mead", "dichotomy", "global"])
def test_bounds_and_unfinished_searches_are_reported(method):
    tables, options = (
        outbreak("sir", TRUTH, counts="prevalence", days=30),
        {"parameters": {"gamma": 0.1}, "method": method},
    )
    bounded = pendula.fit("sir", tables, free=Free("beta", bounds=(0, 0.25)), **options)
    assert any("beta ended on the upper bound, 0.25" in warning for warning in bounded.warnings)
    hurried = pendula.fit("sir", tables, steps=1, **options)
    assert "did not converge" in hurried.warnings[0]
    assert hurried.summary()["converged"] is False


def test_too_few_rows_are_reported(wave):
    result = pendula.fit("sir", wave, until="2024-01-01")
    assert "too few observed values" in result.warnings[-1]
    assert result.intervals["beta"] == (0, 2)
