"""What every fit knows through its observations: shorthand, late reports, censored counts, sums and totals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.declared import ZERO, observing, town
from support.outbreaks import network, noisy, outbreak, with_values
from support.user_models import sketch

import pendula
from pendula import Flow, InputError, Observation, Parameter
from pendula.data import bounded_sums
from pendula.io import Question
from pendula.observation import late_marks
from pendula.views.fits import curves_figure
from pendula.views.posteriors import predictive_figure

START = {"initial": {"I": 20}}


@pytest.fixture(scope="module")
def wave():
    return outbreak("sir", {"beta": 0.35}, days=56)


def bounded(tables, *sums):
    """Each of the `sums` is a first row, a last row, a low and a high limit."""
    cases, (first, last, low, high) = tables.cases, np.array(sums).T
    values = cases.values.copy()
    for begin, end in zip(first.astype(int), last.astype(int), strict=True):
        values[begin : end + 1] = np.nan
    days = (cases.dates[each.astype(int)] for each in (first, last))
    return tables.with_cases(
        replace(cases, values=values).with_details(bounded_sums(*days, ["all"] * len(low), low, high))
    )


@pytest.mark.parametrize("dispersion", ["size", "1 / size"])
@pytest.mark.parametrize("counts", ["new", "incidence7"])
def test_negbin_and_its_declared_twin_agree(dispersion, counts):
    tables = noisy(outbreak("seir", {"beta": 0.5}, days=70, **network(3)))
    if counts == "incidence7":
        weekly = pd.DataFrame(tables.cases.values).rolling(7).sum() / tables.regions.population * 1e5
        tables = with_values(tables, weekly, counts).between("2024-01-07")
    stream = Observation("onset", distribution="negbin", dispersion=dispersion, repairs=True, weekdays=True)
    twin = pendula.fit(
        observing("seir", {"size": Parameter(3, (1e-3, 500))}, cases=stream), tables, free=["beta", "size"]
    )
    short = pendula.fit("seir", tables, loss="negbin")
    width = np.ptp(short.intervals["beta"])
    assert twin.parameters["beta"] == pytest.approx(short.parameters["beta"], abs=0.01 * width)
    assert twin.intervals["beta"] == pytest.approx(short.intervals["beta"], abs=0.02 * width)
    assert twin.aic == pytest.approx(short.aic, abs=0.1)


def test_a_loss_is_checked_even_where_it_is_not_needed(wave):
    with pytest.raises(InputError, match="not a loss"):
        pendula.fit(observing("sir", cases=Observation("infection")), wave, loss="nonsense")


@pytest.fixture(scope="module")
def late():
    """A growing epidemic whose reports take a gamma(4, 3) delay, as releases and as the last file alone."""
    final = outbreak("sir", {"beta": 0.3}, days=56, regions=pendula.Regions.single(5e6), initial={"I": 300})
    dates, values, random = final.cases.dates, final.cases.values[:, 0], np.random.default_rng(0)
    chances = np.diff(stats.gamma(16 / 9, scale=9 / 4).cdf(np.arange(21) - 0.5))
    rows = [
        (date, "all", date + pd.Timedelta(days=lag), count)
        for date, total in zip(dates, values, strict=True)
        for lag, count in enumerate(random.poisson(total * chances).cumsum())
        if date + pd.Timedelta(days=lag) <= dates[-1]
    ]
    frame = pd.DataFrame(rows, columns=["date", "region", "as_of", "cases"])
    return pendula.read_tables(cases=frame, regions=final.regions.to_frame())


@pytest.mark.parametrize("options", [{}, {"loss": "negbin"}, {"method": "bayes"}])
def test_a_fit_knows_of_late_reports(late, options):
    fit = pendula.fit("sir", late, **options)
    assert fit.parameters["beta"] == pytest.approx(0.3, abs=0.003)
    assert fit.observed[-1].item() == late.cases.values[-1, 0]
    assert fit.fitted[-1].item() < 0.3 * fit.predict(late.cases.dates[-1])[-1].item()


@pytest.mark.parametrize("told", [{"delay": "gamma(4, 3)"}, {"incomplete": 12}])
def test_a_fit_knows_what_the_user_says_of_late_reports(late, told):
    alone = pendula.Tables(regions=late.regions, cases=late.cases)
    assert pendula.fit("sir", replace(alone, incomplete=0)).parameters["beta"] < 0.28
    assert pendula.fit("sir", replace(alone, **told)).parameters["beta"] == pytest.approx(0.3, abs=0.006)


def test_late_reports_do_not_make_the_true_model_lose_to_the_baseline(late):
    ranking, comparison = pendula.rank_models(["sir", "sis"], late), pendula.compare(late).scenarios.set_index("name")
    assert ranking.table["rmse_held_out"].max() < ranking.baseline / 5
    assert comparison.loc["isolated", "rmse_held_out"] < comparison.loc["last-value", "rmse_held_out"] / 5


def test_censored_counts_and_sums_enter_the_likelihood(wave):
    means, tables = wave.cases.values[:, 0] / 10, noisy(with_values(wave, wave.cases.values / 10))
    known = bounded(tables, (0, 0, 0, 4), (20, 22, 40, 40), (40, 40, 100, np.inf), (50, 51, 200, 300))
    law, exact = stats.poisson, ~np.isnan(known.cases.values[:, 0])
    wanted = law(means[exact]).logpmf(tables.cases.values[exact, 0]).sum() + law(means[0]).logcdf(4)
    wanted += law(means[20:23].sum()).logpmf(40) + law(means[40]).logsf(99)
    wanted += np.log(law(means[50:52].sum()).pmf(np.arange(200, 301)).sum())
    model = observing("sir", cases=Observation("infection", share=0.1))
    assert pendula.likelihood(model, known, parameters={"beta": 0.35}, **START).log_likelihood == pytest.approx(wanted)


def test_a_filter_takes_censored_counts_and_sums():
    """Poisson arrivals, of which each is reported with the chance 0.5, are Poisson with half the mean."""
    flows = {"come": Flow(None, "X", total="6")}
    stream = Observation("come", share=0.5, distribution="binomial")
    model = pendula.Model("arriving", ["X"], {}, flows, observations={"cases": stream})
    tables = bounded(town([2, 0, 0, 0, 4, 0], 100), (1, 3, 11, 11), (5, 5, 0, 4))
    wanted = stats.poisson(3).logpmf([2, 4]).sum() + stats.poisson(9).logpmf(11) + stats.poisson(3).logcdf(4)
    assert pendula.likelihood(model, tables, engine="stochastic").log_likelihood == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("loss", ["squares", "poisson", "negbin"])
def test_suppressed_small_counts_do_not_bias_a_fit(wave, loss):
    tables = with_values(wave, np.random.default_rng(1).poisson(wave.cases.values / 40))
    small = np.flatnonzero(tables.cases.values[:, 0] < 5)
    options = {"parameters": {"reporting": 1 / 40}, "loss": loss}
    whole, hidden = (
        pendula.fit("sir", each, **options) for each in (tables, bounded(tables, *((k, k, 0, 4) for k in small)))
    )
    low, high = hidden.intervals["beta"]
    assert len(small) >= 20 and low < 0.35 < high < low + 2 * np.ptp(whole.intervals["beta"])


@pytest.mark.parametrize("method", [None, "bayes"])
def test_a_total_is_compared_with_the_sum_over_regions(method):
    tables = outbreak("sir", {"beta": 0.35}, days=50, **network(3))
    total = pendula.Cases(tables.cases.dates, ["total"], np.round(0.1 * tables.cases.values.sum(axis=1, keepdims=True)))
    streams = {"cases": Observation("infection"), "admissions": Observation("infection", share="severe")}
    model = observing("sir", {"severe": Parameter(0.3, (0, 1))}, **streams)
    fit = pendula.fit(model, tables, series={"admissions": total}, free=["beta", "severe"], method=method, **START)
    assert fit.parameters["severe"] == pytest.approx(0.1, rel=0.01) and fit.fitted.shape == (50, 3)
    np.testing.assert_array_equal(fit.totals["observed"].sel(series="admissions"), total.values[:, 0])
    assert pendula.forecast(model=fit, horizon=1).targets == ["cases", "admissions"]
    figure = predictive_figure if method else curves_figure
    picked = [figure(fit, name).to_dict()["params"][0]["value"] for name in ("cases", "admissions")]
    assert picked == [tables.regions.ids[0], "total"]


def test_a_series_named_after_a_flow_is_called_its_counts(wave):
    tables = pendula.Tables(regions=wave.regions)
    assert "to counts of infection in 1 region" in str(pendula.fit("sir", tables, series={"infection": wave.cases}))


@pytest.mark.parametrize(("kind", "residents"), [("percent", 100), ("level", 100_000)])
def test_percentages_and_levels_need_declared_errors_and_are_per_head(kind, residents):
    tables = outbreak("sir", {"beta": 0.35}, days=60, counts="prevalence", **network(2))
    tables = with_values(tables, 3 * tables.cases.values / tables.regions.population * residents, kind)
    with pytest.raises(InputError, match=f"is a {kind}, not a count"):
        pendula.fit("sir", tables)
    stream = Observation("I", share="scale", distribution="normal", sd=residents / 1e4)
    fit = pendula.fit(observing("sir", {"scale": Parameter(1, (0.1, 10))}, seen=stream), tables, free=["beta", "scale"])
    assert (fit.parameters["beta"], fit.parameters["scale"]) == pytest.approx((0.35, 3), rel=1e-3)


@pytest.mark.parametrize(("of", "counts"), [("I", "prevalence"), ("infection", "new")])
def test_a_fit_to_a_percentage_forecasts_that_percentage(of, counts):
    tables = outbreak("sir", {"beta": 0.35}, days=77, counts=counts, **network(2))
    people, cases = tables.regions.population, tables.cases
    tables = with_values(tables, 100 * cases.values / people, "percent")
    model = observing("sir", seen=Observation(of, distribution="normal", sd=1e-3))
    seen = tables.between(end=cases.dates[-8])
    forecast = pendula.forecast(seen, model=pendula.fit(model, seen), horizon=1)
    weeks = 100 * cases.values[-14:].sum(axis=1).reshape(2, 7).mean(axis=1) / people.sum()
    assert forecast.observed.sel(region="total")[0, -1] == pytest.approx(weeks[0])
    assert forecast.summary()["total"][0]["median"] == pytest.approx(weeks[1], rel=0.05)
    tried = pendula.backtest(tables, model=model, since=cases.dates[-8], horizon=1)
    assert tried.tables()["model_skill.csv"]["against_built_in"].max() < 1


def test_a_posterior_counts_the_cases_of_overlapping_rows_once(wave):
    daily = noisy(wave).cases.values
    model, weeks = observing("sir", cases=Observation("infection")), daily.reshape(-1, 7).sum(axis=1)
    incidence = with_values(wave, pd.DataFrame(daily).rolling(7).sum(), "incidence7").between("2024-01-07")
    totals = with_values(wave, np.where(np.arange(56)[:, None] % 7 == 6, daily.cumsum(axis=0), np.nan), "prevalence")
    options = {"time_zero": "2023-12-31", **START}
    whole = replace(wave, cases=pendula.Cases(wave.cases.dates[6::7], ["all"], weeks[:, None], period="week"))
    by_week = pendula.likelihood(model, whole, **options).by_date["log_likelihood"]
    assert pendula.likelihood(model, incidence, **options).log_likelihood == pytest.approx(by_week.sum())
    assert pendula.likelihood(model, totals, **options).log_likelihood == pytest.approx(by_week[1:].sum())


def test_a_series_that_the_model_does_not_know_is_left_out_unless_it_was_aimed_at_it(wave):
    fit = pendula.fit("sir", replace(wave, series={"admissions": wave.cases, "visits": wave.cases}))
    assert fit.parameters["beta"] == pytest.approx(0.35, rel=1e-3) and "called visits" in str(fit.notes)
    with pytest.raises(InputError, match="Did you mean 'recovery'"):
        pendula.fit("sir", wave, series={"recovry": wave.cases})


def test_a_fit_whose_likelihood_is_zero_is_refused_at_once():
    flows = {"infection": Flow("S", "I", "0.4 * contact(I)"), "seeding": Flow("S", "I", total="10 * (t0 < t < t0 + 1)")}
    stream = {"cases": Observation("infection", share=0.3)}
    model = pendula.Model("seeded", "SI", {"t0": Parameter(10, (5, 40))}, flows, observations=stream)
    with pytest.raises(InputError, match="likelihood is zero on 2024-01-03"):
        pendula.fit(model, town([0, 1, *[0] * 12, 1, 2, 4, 5], 1e6), free="t0", initial={"I": 0}, time_zero=ZERO)


def test_days_that_bear_the_marks_of_late_reports_are_neither_fitted_nor_scored(late):
    alone = pendula.Tables(regions=late.regions, cases=late.cases)
    with pytest.raises(Question, match="One file cannot tell") as asked:
        pendula.fit("sir", alone)
    days = asked.value.candidates[0].arguments[0].value
    fit, ranking = pendula.fit("sir", replace(alone, incomplete=days)), pendula.rank_models(["sir", "sis"], alone)
    assert fit.fitted[-1] > 2 * fit.observed[-1]
    assert fit.parameters["beta"] == pytest.approx(0.3, abs=0.006)
    assert ranking.table["rmse_held_out"][0] < ranking.baseline / 2
    for notes in (ranking.summary()["notes"], pendula.compare(alone).notes):
        assert "still coming in" in str(notes)
    assert "still coming in" not in str(pendula.fit("sir", alone, until="2024-02-01").notes)
    with pytest.raises(pendula.InputError, match="One file cannot tell"):
        pendula.rank_models(["sir", "sis"], alone, since="2024-02-01")


def test_a_real_fall_that_the_model_misses_is_asked_about_and_then_warned_of():
    beta = pendula.Schedule({0: 0.4, 56: 0.15})
    tables = noisy(outbreak("seir", {"beta": beta}, days=70, regions=pendula.Regions.single(4e6)), size=100)
    with pytest.raises(Question, match="real fall"):
        pendula.fit("seir", tables, loss="negbin")
    assert "far below the fitted curve" in str(pendula.fit("seir", replace(tables, incomplete=0), loss="negbin"))
    varying = pendula.fit("seir", tables, free=pendula.Free("beta", changes=["2024-02-25"]), loss="negbin")
    assert varying.parameters["beta@2024-02-25"] == pytest.approx(0.15, abs=0.03) and not varying.warnings


@pytest.mark.parametrize(("lacking", "mean_delay", "size"), [(0.8, 3, 20), (0.5, 10, 20), (0.3, 6, 200)])
def test_gradual_late_reports_leave_the_truth_in_the_interval(lacking, mean_delay, size):
    rise = outbreak("seir", {"beta": 0.3}, days=70, regions=pendula.Regions.single(4e6), initial={"I": 80})
    shares = 1 - lacking * np.exp(-np.arange(70)[::-1, None] / mean_delay)
    files = [noisy(with_values(rise, rise.cases.values * shares), seed, size) for seed in range(6)]

    def interval(tables):
        try:
            return pendula.fit("seir", tables).intervals["beta"]
        except Question as question:
            return interval(replace(tables, incomplete=question.candidates[0].arguments[0].value))

    def held(**told):
        return sum(np.searchsorted(interval(replace(each, **told)), 0.3) == 1 for each in files)

    assert held() >= 5 and held(incomplete=0) <= 3


def test_a_fit_asks_which_courses_of_an_infection_are_cases(wave):
    flows = "S>E: 0.5 * contact(I + A); E>I: 0.2; E>A: 0.1; I>R: 0.2; A>R: 0.2"
    with pytest.raises(InputError, match=r'lead to A, I.*observed = "flow1 \+ flow2"'):
        pendula.likelihood(sketch("S E I A R", flows), wave, **START)
    strains = sketch("S I J R", "S>I: 0.3 * contact(I); S>J: 0.4 * contact(J); I>R: 0.2; J>R: 0.2")
    assert pendula.likelihood(strains, wave, **START).log_likelihood < 0


def test_a_sharp_waves_own_turn_is_no_late_report():
    tables = outbreak("sir", {"beta": 0.6}, days=28, regions=pendula.Regions.single(1e6))
    assert late_marks(tables.first, tables.regions).is_clear
    assert "still coming in" not in str(pendula.fit("sir", tables).notes)
    assert pendula.compare(tables).cases.held_out.dates[-1] == tables.cases.dates[-1]


def test_the_disease_sets_the_timing_of_a_built_in_model():
    tables = outbreak("sir", {"beta": 0.45, "gamma": 1 / 3.2})
    tables = replace(tables, series={"admissions": tables.cases}, disease="influenza")
    fit = pendula.fit("sir", tables)
    assert fit.parameters == pytest.approx({"beta": 0.45, "gamma": 1 / 3.2}, rel=1e-3)
    assert "influenza admissions" in str(fit) and "generation time of 3.2 days" in str(fit.notes)
    assert pendula.fit("sir", tables, parameters={"gamma": 0.25}).parameters["gamma"] == 0.25
    assert pendula.compare(tables, r0=1.44).scenarios["beta"][0] == pytest.approx(0.45)


def test_a_comparison_projects_its_fit_and_says_what_that_assumes(wave):
    comparison, whole = pendula.compare(wave), outbreak("sir", {"beta": 0.35}, days=200, counts="prevalence")
    assert comparison.summary()["projection"]["peak_size"] == pytest.approx(whole.cases.values.max(), rel=1e-3)
    assert {"projection.csv", "peaks.csv"} <= set(comparison.tables()) and "for all infections" in str(comparison)
