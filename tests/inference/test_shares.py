"""A variant's share among the sequenced, beside the cases."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.reference import random_network
from support.user_models import VARIANTS

import pendula
from pendula import Cases, InputError, Series, Tables
from pendula.model import model_from_toml

TEXT = (
    VARIANTS.replace("beta = 0.3", "beta = 0.25").partition("cases =")[0]
    + """cases = { of = "infection + escape", share = 0.3 }
new_share = { of = "infection[new] + escape", out_of = "infection + escape", distribution = "binomial" }
"""
)
MODEL, NETWORK = model_from_toml(TEXT, "m.toml", "m"), random_network(2)
DAYS, IDS, START = pd.date_range("2021-01-01", periods=56), NETWORK.regions.ids, {"I[old,none]": 100, "I[new,none]": 2}


@pytest.fixture(scope="module")
def weekly():
    """The tables, and the chance behind each week's share."""
    random, record = np.random.default_rng(0), ["infection + escape", "infection[new] + escape"]
    run = pendula.simulate(
        MODEL, commuting=NETWORK, days=56, initial=START, record=record, engine=pendula.Ode(tolerance=1e-9)
    )
    every, new = (run[name].values[0] for name in record)
    chance, tested = np.diff(new[::7], axis=0) / np.diff(every[::7], axis=0), random.integers(200, 400, (8, 2))
    tested[3, 0] = 0
    found, tested = (Cases(DAYS[6::7], IDS, each, period="week") for each in (random.binomial(tested, chance), tested))
    cases = Cases(DAYS, IDS, random.poisson(0.3 * np.diff(every, axis=0)))
    tables = Tables(regions=NETWORK.regions, commuting=NETWORK, cases=cases)
    return tables.with_series({"new_share": Series("new_share", found, out_of=tested)}), chance


def test_a_share_adds_its_binomial_terms(weekly):
    tables, chance = weekly
    both, alone = (
        pendula.likelihood(MODEL, each, initial=START).log_likelihood
        for each in (tables, Tables(regions=NETWORK.regions, commuting=NETWORK, cases=tables.cases))
    )
    share = tables.series["new_share"]
    assert both - alone == pytest.approx(stats.binom.logpmf(share.cases.values, share.out_of.values, chance).sum())


def test_a_forecast_says_that_it_leaves_the_share_out(weekly):
    forecast = pendula.forecast(model=pendula.fit(MODEL, weekly[0], free="beta", initial=START))
    assert "new_share" not in forecast.targets and "no forecast of new_share" in " ".join(forecast.notes)


def test_the_command_finds_the_advantage_from_mid_wave(weekly, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables, share = weekly[0], weekly[0].series["new_share"]
    (tmp_path / "m.toml").write_text(TEXT, "utf-8")
    tables.cases.to_frame().to_csv("cases.csv", index=False)
    share.cases.to_frame().assign(tested=share.out_of.to_frame()["cases"]).to_csv("share.csv", index=False)
    tables.regions.to_frame().to_csv("regions.csv", index=False)
    NETWORK.to_frame().to_csv("commuters.csv", index=False)
    ran = cli(
        *("fit", "m.toml", "--cases", "cases.csv", "--regions", "regions.csv", "--commuters", "commuters.csv"),
        *("--series", "new_share=share.csv", "--columns", "new_share:cases=cases,new_share:out_of=tested"),
        *(
            "--counts",
            "new",
            "--counts",
            "new_share=new",
            "--free",
            "beta,advantage[new]",
            "--set",
            "advantage[new]=1.1",
        ),
        "--no-report",
    )
    assert ran.status == 0, ran.stderr
    low, high = pd.read_csv(ran.out / "estimates.csv").iloc[1][["low", "high"]]
    assert 1.35 < low < 1.5 < high < 1.65
    assert pendula.load_fit(ran.out).definition == MODEL


def test_a_share_needs_enough_tests_in_each_row(weekly):
    tables, share = weekly[0], weekly[0].series["new_share"]
    swapped = replace(share, cases=share.out_of, out_of=share.cases)
    for wrong, said in ((replace(share, out_of=None), "the number tested"), (swapped, "swap the two columns")):
        with pytest.raises(InputError, match=said):
            pendula.likelihood(
                MODEL, replace(tables, series={"cases": tables.first, "new_share": wrong}), initial=START
            )
