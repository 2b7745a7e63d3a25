"""Random walks and pooling, against the truth, plain algebra and the posterior's sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.outbreaks import as_flags, network, noisy, outbreak
from support.walks import changing_epidemic, judged

import pendula
from pendula import Flow, Free, InputError, Observation, Parameter


@pytest.fixture(scope="module")
def both():
    beta, tables = changing_epidemic(0, regions=6, weeks=12)
    return beta, tables, pendula.fit("seir", tables, walk="beta", pool="beta")


def test_the_bands_hold_beta_with_half_the_error_of_free_values(both):
    beta, tables, fit = both
    free = pendula.fit("seir", tables, free=Free("beta", by_region=True, changes=7), loss="negbin")
    held, error = judged(fit, beta)
    assert held > 0.85 and error < judged(free, beta)[1] / 2
    assert fit.intervals["overdispersion"][0] < 1 / 20 < fit.intervals["overdispersion"][1]
    assert fit.aic < free.aic and not fit.warnings


def test_the_prior_is_that_of_its_three_parts(both):
    """Its covariance, written out cell by cell."""
    problem, point = both[2]._problem, both[2]._search.point
    hierarchy = problem.prior.hierarchies[0]
    given = {kind: point[k] for kind, k in hierarchy.spreads.items()}

    def covariance(week, region, other_week, other):
        steps = sum(given["momentum"] ** abs(i - j) for i in range(week) for j in range(other_week))
        passing = given["deviation"] ** 2 * given["persistence"] ** abs(week - other_week) ** (1 + given["smoothness"])
        return 9 + given["step"] ** 2 * steps + (given["spread"] ** 2 + passing) * (region == other)

    cells = list(np.ndindex(12, 6))
    whole = np.array([[covariance(*one, *other) for other in cells] for one in cells])
    logs = point[hierarchy.own].ravel() - hierarchy.centre
    np.testing.assert_allclose(hierarchy.precision(point) @ whole, np.eye(72), atol=1e-6)
    assert hierarchy.penalty(point) == pytest.approx(logs @ np.linalg.solve(whole, logs))
    sds = given["step"] + given["spread"] + given["deviation"]
    assert hierarchy.cost_of_spreads(point) == pytest.approx(np.linalg.slogdet(whole)[1] + 4 * sds)


def test_it_replays_and_its_walk_goes_on_in_forecasts(both, tmp_path):
    fit = both[2]
    fit.save(tmp_path)
    saved = pendula.load_fit(tmp_path)
    run = pendula.simulate(saved, days=84, record=["onset"])
    np.testing.assert_allclose(run["onset"].values[0, -1], fit.fitted.sum("date"), rtol=0.01)
    logs = np.log(saved.draws.tracks["beta"].values[:, :, 0].mean(axis=2))
    assert np.diff(logs[15:], axis=0).std() == pytest.approx(fit.parameters["step_of_beta"], rel=0.2)
    low, high = pendula.forecast(model=saved).quantiles.sel(region="total", level=[0.025, 0.975]).values[0].T
    assert (np.diff(high / low) > 0).all() and high[-1] / low[-1] > 2


def test_a_smooth_walk_in_one_region():
    beta, tables = changing_epidemic(1, regions=1, weeks=14, shape="wave")
    assert judged(pendula.fit("seir", tables, walk="beta"), beta)[0] > 0.85
    fit = pendula.fit("seir", tables, free=Free("beta", walk=True, smooth=True, changes=14))
    track = fit.saved.draws.tracks["beta"]
    np.testing.assert_allclose(track.at(98.0, range(9))[0], track.values[6, :9])


def test_a_parameter_that_may_be_negative_walks_as_it_is():
    beta, tables = changing_epidemic(1, regions=1, weeks=14, shape="wave")
    seir = pendula.load_model("seir")
    flows = {**seir.flows, "infection": Flow("S", "E", "0.225 * exp(effect) * contact(I)")}
    parameters = {"effect": Parameter(0, (-2, 2)), "alpha": 0.333, "gamma": 0.2}
    rows = pendula.fit(replace(seir, flows=flows, parameters=parameters), tables, walk="effect").estimates
    assert np.abs(rows["value"][:14] - np.log(beta[:, 0] / 0.225)).mean() < 0.07


def test_pooling_agrees_with_the_posterior_of_a_prior_that_names_parameters():
    places = network(4)
    ids = places["regions"].ids
    truth = dict(zip(ids, [0.3, 0.33, 0.36, 0.4], strict=True))
    tables = noisy(outbreak(parameters={"beta": truth}, days=21, **places), size=10)
    sir = pendula.load_model("sir")
    parameters = {
        "beta": Parameter(0.35, (0, 2), prior="lognormal(centre, centre * spread)"),
        "gamma": 0.2,
        "spread": Parameter(0.2, (0.001, 2), prior="exponential(0.5)"),
        "centre": Parameter(0.35, (0.1, 1)),
    }
    observations = {"cases": Observation("infection", distribution="negbin", dispersion=10)}
    model = replace(sir, parameters=parameters, observations=observations, initial={"I": 20})
    pooled = pendula.fit(model, tables, pool="beta")
    sampled = pendula.fit(model, tables, free=[Free("beta", by_region=True), "centre", "spread"], method="bayes")
    for label in (f"beta@{region}" for region in ids):
        assert pooled.intervals[label] == pytest.approx(sampled.intervals[label], abs=0.003)
    assert pooled.parameters["spread_of_beta"] == pytest.approx(sampled.parameters["spread"], rel=0.3)
    assert sampled.summary()["priors"]["beta@0"].startswith("lognormal(centre, centre * spread)")


def test_the_command_shows_the_bands(both, cli, tmp_path):
    ran = cli("fit", "seir", *as_flags(both[1].between(end="2024-02-04"), tmp_path), "--walk", "beta", "--pool", "beta")
    assert ran.status == 0, ran.stderr
    rows = pd.read_csv(ran.out / "estimates.csv")
    assert (rows["parameter"] == "beta").sum() == 30 and "step_of_beta" in set(rows["parameter"])
    assert "values-beta" in (ran.out / "report.html").read_text("utf-8")


def test_a_project_may_say_what_walks(both, cli, tmp_path):
    as_flags(both[1].between(end="2024-02-04"), tmp_path)
    project = tmp_path / "pendula.toml"
    project.write_text('cases = "cases.csv"\nregions = "regions.csv"\nwalk = "beta"\npool = ["beta"]\n', "utf-8")
    ran = cli("fit", "seir", "--project", project, "--pool", "", "--no-report")
    assert "step_of_beta" in ran.stdout and "spread_of_beta" not in ran.stdout, ran.stderr


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"pool": "beta"}, "needs several regions"),
        ({"walk": "I"}, "I is none"),
        ({"walk": "beta", "method": "bayes"}, "least-squares"),
        ({"walk": "betta"}, "'beta'"),
    ],
)
def test_what_cannot_walk_is_refused(options, said):
    with pytest.raises(InputError, match=said):
        pendula.fit("sir", outbreak(), **options)


@pytest.mark.parametrize(
    ("prior", "said"), [("normal(gama, 1)", "'gama' is not a parameter"), ("normal(beta, 1)", "depends on itself")]
)
def test_a_prior_names_other_parameters(prior, said):
    with pytest.raises(InputError, match=said):
        replace(pendula.load_model("sir"), parameters={"beta": Parameter(0.3, prior=prior), "gamma": 0.2})


def test_the_precision_stays_positive_where_one_spread_dwarfs_the_others(both):
    problem, point = both[2]._problem, both[2]._search.point.copy()
    (hierarchy,) = problem.prior.hierarchies
    extremes = {"step": 1e-3, "momentum": 0.98, "spread": 10, "deviation": 1e-3, "persistence": 0.98}
    point[[hierarchy.spreads[kind] for kind in extremes]] = list(extremes.values())
    assert min(np.linalg.eigvalsh(hierarchy.precision(point), side)[0] for side in "LU") > 0
