"""Posteriors against closed forms, and what they leave on disk."""

from functools import cache

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from support.declared import town

import pendula
from pendula import Flow, Model, Observation, Parameter
from pendula.inference.posterior.priors import Prior

REPORTS = np.array([3, 9, 5, 12, 4, 7, 6, 2])


def arrivals(total="rate", **parameters):
    flows, reported = {"arrival": Flow(None, "X", total=total)}, {"cases": Observation("arrival")}
    return Model("arrivals", ["X"], parameters, flows, observations=reported)


def conjugate(**keywords):
    model = arrivals(rate=Parameter(2, prior="gamma(4, 2)"))
    return pendula.fit(model, town(REPORTS, 100), free="rate", method="bayes", **keywords)


posterior = cache(conjugate)


def test_a_gamma_prior_and_poisson_counts_give_a_gamma_posterior():
    exact, fit = stats.gamma(4 + 48, scale=1 / 9), posterior()
    assert fit.draws["rate"].agg(["mean", "std"]).tolist() == pytest.approx([exact.mean(), exact.std()], abs=0.05)
    assert fit.intervals["rate"] == pytest.approx(exact.interval(0.95), abs=0.15)
    evidence = special.gammaln(52) - special.gammaln(4) - 52 * np.log(9) - special.gammaln(REPORTS + 1).sum()
    assert fit.summary()["log_evidence"] == pytest.approx(evidence, abs=0.03) and not fit.warnings


def test_two_modes_get_their_weights():
    model = arrivals("x ^ 2", x=Parameter(1, prior="normal(0.5, 2)"))
    fit = pendula.fit(model, town(REPORTS, 100), free="x", method="bayes")
    x = np.linspace(-5, 5, 2000)
    density = stats.norm(0.5, 2).pdf(x) * stats.poisson.pmf(REPORTS[:, None], x**2).prod(axis=0)
    assert (fit.draws["x"] > 0).mean() == pytest.approx(density[x > 0].sum() / density.sum(), abs=0.04)


@pytest.mark.parametrize("bounds", [(0, 3), (12, np.inf), (-np.inf, -9)])
def test_a_prior_is_cut_to_its_bounds_even_far_out(bounds):
    z, exact = np.linspace(-4, 4, 9), stats.truncnorm(*bounds)
    np.testing.assert_allclose(Prior("normal", (0, 1), bounds).coordinates(z), exact.ppf(special.ndtr(z)), rtol=1e-8)


def test_a_fit_that_has_not_converged_says_so_first():
    fit = conjugate(steps=1)
    assert "not converged" in fit.findings()[0] and not fit.summary()["diagnostics"]["converged"]


def test_a_misfit_shows_in_the_predictive_checks():
    model = arrivals(rate=Parameter(2, (0, 100)))
    fit = pendula.fit(model, town([1, 40] * 10, 100), free="rate", method="bayes")
    assert "predictive intervals" in fit.warnings[-1]


def test_an_interrupted_run_resumes_with_the_same_numbers_on_other_workers(tmp_path, monkeypatch, caplog):
    expected = posterior().draws
    monkeypatch.setattr("pendula.parallel.checkpoints.cache_folder", lambda: tmp_path)

    def interrupt(job, done, total):
        if job == "Drawing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), pendula.computing(workers=1, resume=True, progress=interrupt):
        conjugate()
    with caplog.at_level("INFO", "pendula"), pendula.computing(workers=3, resume=True):
        assert conjugate().draws.equals(expected)
    assert "Resuming" in caplog.text


def test_a_saved_posterior_keeps_draws_last_states_and_engine(tmp_path):
    posterior().save(tmp_path)
    saved = pendula.load_fit(tmp_path)
    rates = saved.draws.values["rate"]
    assert saved.engine == pendula.Ode(tolerance=1e-7) and saved.draws.last.time == 8 and rates.std() > 0.5
    np.testing.assert_allclose(saved.draws.last.people.ravel(), 100 + 8 * rates)
    np.testing.assert_array_equal(saved.draws.tracks["rate"].values.ravel(), rates)
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        assert tree["posterior"]["rate"].dims == ("chain", "draw")
        np.testing.assert_array_equal(tree["posterior"]["rate"].values.ravel(), posterior().draws["rate"])
        np.testing.assert_array_equal(tree["observed_data"]["cases"].values.ravel(), REPORTS)
        terms = tree["log_likelihood"]["reports"]
        rates = tree["posterior"]["rate"].sel(draw=terms["draw"]).values[..., None]
        np.testing.assert_allclose(terms, stats.poisson(rates).logpmf(REPORTS), rtol=1e-6)
        assert tree["posterior_predictive"]["draw"].equals(terms["draw"])


def test_arviz_leaves_one_out_as_the_closed_form_does(tmp_path):
    """Given the others, a report is negative binomial."""
    posterior().save(tmp_path)
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        found = arviz_stats.loo(tree.load(), pointwise=True)
    np.testing.assert_allclose(found.elpd_i, stats.nbinom.logpmf(REPORTS, 52 - REPORTS, 8 / 9), atol=0.15)
    assert not found.warning


def test_a_prior_beyond_its_bounds_is_refused():
    with pytest.raises(pendula.InputError, match=r"parameters.rate: its prior normal\(30, 1\) gives next to no chance"):
        pendula.fit(
            arrivals(rate=Parameter(1, (0, 3), prior="normal(30, 1)")), town(REPORTS, 100), free="rate", method="bayes"
        )


def test_a_prior_that_ends_before_the_data_do_is_blamed():
    """The reports average 6."""
    model = arrivals(rate=Parameter(0.5, (0, 50), prior="beta(2, 2)"))
    [warning] = pendula.fit(model, town(REPORTS, 100), free="rate", method="bayes").warnings
    assert "press rate against 1, where its prior beta(2, 2) ends" in warning
    draws = np.random.default_rng(0).beta(2, 2, 500)
    assert Prior("beta", (2, 2), (0, 50)).edge_pressed_by(draws) is None
    assert Prior("beta", (2, 2), (0, 1)).edge_pressed_by(1 - draws / 100) is None
