"""Observations of weighted sums, ratios and levels, against likelihoods that are worked out from plain runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.declared import ZERO, counts
from support.outbreaks import as_flags, network
from support.user_models import VARIANTS

import pendula
from pendula import Cases, Flow, InputError, Model, Observation, Parameter, Series, Tables
from pendula.model import model_from_dict, model_from_toml, model_to_dict

PLACES, DAYS = network(2), 56
REGIONS, PEOPLE = PLACES["regions"], PLACES["regions"].population
GIVEN = {"initial": {"I": 50}, "time_zero": ZERO}
MODEL = Model(
    "silent",
    ["S", "I", "A", "R"],
    {"beta": Parameter(0.35, (0, 2)), "found": 0.1, "shed": Parameter(4e4, (0, 1e6)), "noise": Parameter(0.3, (0, 3))},
    {
        "ill": Flow("S", "I", "0.3 * beta * contact(I + A)"),
        "silent": Flow("S", "A", "0.7 * beta * contact(I + A)"),
        "recovery": Flow("I", "R", 0.2),
        "clearance": Flow("A", "R", 0.2),
    },
    derived={"shedding": "I + 0.5 * A"},
)
RUN = pendula.simulate(
    MODEL, commuting=PLACES["commuting"], days=DAYS + 7, initial={"I": 50}, record=["ill", "silent", "I", "A", "R"],
    engine=pendula.Ode(tolerance=1e-10),
)  # fmt: skip
ILL, SILENT = (np.diff(RUN[name].values[0], axis=0) for name in ("ill", "silent"))
LOAD = 4e4 * (RUN["I"] + 0.5 * RUN["A"]).values[0, 1:] / PEOPLE
CASES = Observation("ill + found * silent")
WATER = Observation("shed * shedding / N", distribution="lognormal", sd="noise")


def weeks(daily):
    return daily[:DAYS].reshape(-1, 7, 2).sum(axis=1)


def likelihood(observation, series, **options):
    model = replace(MODEL, observations={"seen": observation})
    assert model_from_dict(model_to_dict(model)) == model
    return pendula.likelihood(model, Tables(**PLACES), series={"seen": series}, **GIVEN | options).log_likelihood


def lognormal(sd, mean):
    return stats.lognorm(sd, scale=mean * np.exp(-(sd**2) / 2))


@pytest.mark.parametrize(
    ("of", "means"),
    [
        ("ill + found * silent", weeks(ILL + 0.1 * SILENT)),
        ("min(ill + silent, 3000)", np.minimum(weeks(ILL + SILENT), 3000)),
        ("1000 * ill / (ill + silent)", np.full((8, 2), 300)),
    ],
)
def test_flows_are_added_up_over_a_row(of, means):
    reports = np.random.default_rng(0).poisson(means)
    found = likelihood(Observation(of), counts(reports, REGIONS, "week"))
    assert found == pytest.approx(stats.poisson.logpmf(reports, means).sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("observation", "law"),
    [
        (WATER, lambda mean: lognormal(0.3, mean)),
        (replace(WATER, of="0.4 * shedding"), lambda mean: lognormal(0.3, mean)),
        (replace(WATER, of="shed * sqrt((shedding / N) ^ 2)"), lambda mean: lognormal(0.3, mean)),
        (replace(WATER, sd="noise * mean"), lambda mean: lognormal(np.sqrt(np.log(1.09)), mean)),
        (replace(WATER, distribution="normal", sd="2 + noise * mean"), lambda mean: stats.norm(mean, 2 + 0.3 * mean)),
    ],
)
def test_a_level_on_irregular_dates_by_region_or_for_all(observation, law):
    random = np.random.default_rng(1)
    for ids, means in ((REGIONS.ids, LOAD), (("total",), LOAD @ PEOPLE[:, None] / PEOPLE.sum())):
        levels = np.where(random.random(means.shape) < 0.3, means * random.lognormal(0, 0.3, means.shape), np.nan)
        series = {
            "cases": counts(ILL.round(), REGIONS),
            "seen": Cases(counts(ILL, REGIONS).dates, ids, levels, "level"),
        }
        model = replace(MODEL, observations={"cases": Observation("ill"), "seen": observation})
        found = pendula.likelihood(model, Tables(**PLACES), series=series, **GIVEN).log_likelihood
        wanted = stats.poisson.logpmf(ILL.round(), ILL).sum() + np.nansum(law(means).logpdf(levels))
        assert found == pytest.approx(wanted, rel=1e-6)


def test_seroprevalence_is_a_betabinomial_share_of_the_residents():
    chance, tested = RUN["R"].values[0, 7 : DAYS + 1 : 7] / PEOPLE, np.full((8, 2), 200)
    found = stats.betabinom.rvs(tested, 50 * chance, 50 * (1 - chance), random_state=0)
    survey = Observation("R", out_of="N", distribution="betabinomial", dispersion="1 / noise")
    model = replace(MODEL, observations={"cases": Observation("ill"), "survey": survey}).with_values({"noise": 0.02})
    series = {"cases": counts(ILL[:DAYS].round(), REGIONS)}
    alone = pendula.likelihood(model, Tables(**PLACES), series=series, **GIVEN).log_likelihood
    series["survey"] = Series("survey", counts(found, REGIONS, "week"), out_of=counts(tested, REGIONS, "week"))
    both = pendula.likelihood(model, Tables(**PLACES), series=series, **GIVEN).log_likelihood
    assert both - alone == pytest.approx(stats.betabinom.logpmf(found, 200, 50 * chance, 50 * (1 - chance)).sum())
    low, high = pendula.fit(model, Tables(**PLACES), series=series, free=["beta", "noise"], **GIVEN).intervals["noise"]
    assert low < 0.02 < high


def test_a_filter_takes_weights_ratios_and_shares():
    """With so many infected, chance hardly matters, and the filter must agree with the ODE."""
    observations = {
        "cases": replace(CASES, distribution="negbin", dispersion=5),
        "water": replace(WATER, of="sqrt(I * A)"),
        "share": Observation("ill", out_of="ill + silent", distribution="betabinomial", dispersion=30),
    }
    flows = {"cases": counts(np.full((5, 2), 1200), REGIONS), "water": counts(np.full((5, 2), 6e3), REGIONS)}
    share = Series("share", counts(np.full((5, 2), 7), REGIONS), out_of=counts(np.full((5, 2), 20), REGIONS))
    given = {"series": flows | {"share": share}, "initial": {"I": 4000, "A": 8000}, "time_zero": ZERO}
    model = replace(MODEL, observations=observations)
    exact, filtered = (pendula.likelihood(model, Tables(**PLACES), engine=k, **given) for k in ("ode", "stochastic"))
    assert filtered.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.3)


def test_the_command_fits_weighted_cases_and_wastewater_from_mid_wave_and_forecasts_both(cli, tmp_path):
    random, dates = np.random.default_rng(2), counts(ILL, REGIONS).dates
    model = replace(MODEL, observations={"cases": CASES, "water": WATER}).with_values({"shed": 1e4, "beta": 0.3})
    (tmp_path / "m.toml").write_text(model.to_toml(), "utf-8")
    rows = [(dates[k], region, LOAD[k, int(region)]) for region in "01" for k in random.choice(DAYS, 18, replace=False)]
    water = pd.DataFrame(sorted(rows), columns=["date", "region", "load"])
    water.assign(load=water["load"] * random.lognormal(-0.02, 0.2, 36)).to_csv(tmp_path / "water.csv", index=False)
    tables = Tables(**PLACES, cases=counts(random.poisson(ILL + 0.1 * SILENT)[:DAYS], REGIONS))
    PLACES["commuting"].to_frame().to_csv(tmp_path / "commuters.csv", index=False)
    ran = cli(
        *("fit", tmp_path / "m.toml", *as_flags(tables, tmp_path), "--commuters", tmp_path / "commuters.csv"),
        *("--series", tmp_path / "water.csv", "--counts", "water=level", "--from", "2024-01-16"),
        *("--free", "beta,shed,noise", "--columns", "water:cases=load", "--no-report"),
    )
    assert ran.status == 0, ran.stderr
    found = pd.read_csv(ran.out / "estimates.csv")["value"]
    assert (np.abs(found / [0.35, 4e4, 0.2] - 1) < [0.01, 0.1, 0.3]).all()
    medians = pendula.forecast(model=pendula.load_fit(ran.out), horizon=1).quantiles.sel(level=0.5).values[:, 0, 1:]
    np.testing.assert_allclose(medians, [(ILL + 0.1 * SILENT)[DAYS:].sum(axis=0), LOAD[DAYS:].mean(axis=0)], rtol=0.12)


def test_strata_are_written_out_in_an_expression():
    text = VARIANTS.replace('of = "infection + escape", share', 'of = "infection[old] + beta * escape", share', 1)
    cases = model_from_toml(text, "m.toml", "m").observations["cases"]
    assert cases.recorded == ("infection[old,none]", "infection[old,dosed]", "escape") and cases.names == {"beta"}


@pytest.mark.parametrize(
    ("observation", "said"),
    [
        (Observation("ill + 2 * I"), "adds flows to compartments"),
        (Observation("2 * silnt"), "'silent'"),
        (Observation("2 * found"), "no flow and no compartment"),
        (Observation("contact(I)"), "Divide by N"),
        (Observation("ill", distribution="betabinomial", dispersion=3), "out_of"),
        (Observation("ill", distribution="negbin", dispersion="mean"), "'mean' is not a parameter"),
        (WATER, "limit of detection"),
    ],
)
def test_what_makes_no_sense_is_refused(observation, said):
    with pytest.raises(InputError, match=said):
        likelihood(observation, counts(np.zeros((3, 2)), REGIONS, kind="level"))


@pytest.mark.parametrize("kind", ["level", "water=level"])
def test_a_level_in_one_town_is_fitted_from_a_scale_that_is_far_off_and_then_forecast(cli, tmp_path, kind):
    model = replace(MODEL, observations={"water": WATER})
    run = pendula.simulate(model, 200_000, initial={"I": 50}, days=DAYS + 7).squeeze()
    load = (4e4 * (run["I"] + 0.5 * run["A"]) / 200_000).values[1:]
    noisy = load[:DAYS] * np.random.default_rng(1).lognormal(-0.005, 0.1, DAYS)
    pd.DataFrame({"date": counts(ILL, REGIONS).dates[:DAYS], "water": noisy}).to_csv(tmp_path / "w.csv", index=False)
    (tmp_path / "m.toml").write_text(model.with_values({"shed": 3, "beta": 0.5}).to_toml(), "utf-8")
    ran = cli(
        *("fit", tmp_path / "m.toml", "--population", "200000", "--cases", tmp_path / "w.csv", "--counts", kind),
        *("--initial", "I=50", "--time-zero", str(ZERO)[:10], "--free", "beta,shed,noise", "--no-report"),
    )
    assert ran.status == 0, ran.stderr
    assert pd.read_csv(ran.out / "estimates.csv")["value"][:2].tolist() == pytest.approx([0.35, 4e4], rel=0.06)
    median = pendula.forecast(model=pendula.load_fit(ran.out), horizon=1).quantiles.sel(level=0.5).values.flat[0]
    assert median == pytest.approx(load[DAYS:].mean(), rel=0.1)
