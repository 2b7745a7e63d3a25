import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.outbreaks import noisy, outbreak, random_sir_outbreak, with_values

import pendula
from pendula import Flow, Free, Model

TRUTH = {"beta": 0.3, "gamma": 0.1}


@pytest.fixture(scope="module")
def wave():
    return outbreak("sir", TRUTH)


def test_the_interval_of_a_poisson_rate_is_the_likelihood_ratio_interval_and_the_chance_of_the_events():
    """The 30 arrivals are themselves Poisson, which adds the variance 3 / 10 to the rate."""
    arrivals = Model(
        "arrivals", ["S", "I"], {"rate": 2.0}, {"arrival": Flow("S", "I", total="rate")}, observed="arrival"
    )
    counts = np.array([[3, 2, 3, 4, 3, 2, 4, 3, 3, 3]], dtype=float).T
    result = pendula.fit(arrivals, with_values(outbreak(days=10), counts), free="rate", loss="poisson")
    assert result.parameters["rate"] == pytest.approx(3, rel=1e-3)
    for end in result.intervals["rate"]:
        by_reports = 3 + np.sign(end - 3) * np.sqrt((end - 3) ** 2 - 1.96**2 * 3 / 10)
        rise = 2 * (stats.poisson(3).logpmf(counts) - stats.poisson(by_reports).logpmf(counts)).sum()
        assert rise == pytest.approx(stats.t(9).ppf(0.975) ** 2, rel=0.03)


def test_intervals_are_as_wide_as_the_fisher_information_says():
    """An 85% interval is 27% narrower, which this shows far more surely than counting hits could."""

    country, start = pendula.Regions.single(1e8), 20_000  # among so many, chance in the outbreak is nothing

    def course(beta, seeds):
        return outbreak("sir", {"beta": beta}, days=40, regions=country, initial={"I": seeds})

    tables = course(0.35, start)
    mean, *moved = (each.cases.values.ravel() for each in (tables, course(0.3501, start), course(0.35, start + 10)))
    derivatives = (np.array(moved) - mean) / [[1e-4], [10]]
    error = np.linalg.inv(derivatives / (mean + mean**2 / 10) @ derivatives.T)[0, 0] ** 0.5
    fits = [pendula.fit("sir", noisy(tables, seed), loss="negbin") for seed in range(20)]
    low, high = np.array([each.intervals["beta"] for each in fits]).T
    assert 0.92 < np.mean(high - low) / (2 * 1.96 * error) < 1.25
    assert 0.7 < np.sqrt(np.mean(((low + high) / 2 - 0.35) ** 2)) / error < 1.3


def test_an_interval_says_what_has_widened_it(wave):
    fit = pendula.fit("sir", noisy(wave, size=100), parameters={"gamma": 0.1}, loss="poisson")
    assert fit.summary()["interval_method"].endswith("chance in the outbreak")


def test_the_default_interval_holds_beta_in_stochastic_outbreaks():
    """`benchmarks/fitting.py` has the whole trial. Without the outbreak's chance, about 7 in 10 are held."""
    trials = [random_sir_outbreak(trial) for trial in range(60)]
    for options in (lambda seeds: {}, lambda seeds: {"initial": {"I": seeds}, "loss": "negbin"}):
        ends = np.array([pendula.fit("sir", tables, **options(seeds)).intervals["beta"] for _, seeds, tables in trials])
        errors = (np.array([beta for beta, _, _ in trials]) - ends.mean(axis=1)) / (np.ptp(ends, axis=1) / 3.92)
        assert (np.abs(errors) < 1.96).mean() > 0.88 and errors.std() > 0.6


def test_the_start_of_a_fit_to_a_waves_tail_is_not_called_its_peak():
    tables = noisy(outbreak("seir", {"beta": 0.4}, days=130), size=50).between("2024-04-08")
    warnings = str(pendula.fit("seir", replace(tables, incomplete=0)).warnings)
    assert "barely determine beta" in warnings and not re.search("put the peak (on|anywhere)", warnings)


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
