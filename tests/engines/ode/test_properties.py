import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.reference import random_network

from pendula import AgeGroups, Commuting, Flow, InputError, Model, NetFlow, Ode, Regions, Schedule, computing, simulate

SOLVERS = ["adaptive", "rk4", "stiff", "exponential-euler"]


@given(st.sampled_from(["sir", "sis", "seirs", "mseir", "sir-vaccination"]), st.integers(2, 90), st.floats(0, 3))
def test_people_are_conserved_and_never_negative(model, size, beta):
    commuting = random_network(size, seed=size)
    result = simulate(model, commuting=commuting, initial={"I": 5}, parameters={"beta": beta}, days=100).to_dataarray()
    assert result.min() >= 0
    np.testing.assert_allclose(result.sum("variable")[0] / commuting.regions.population, 1, rtol=1e-5)


@given(st.integers(2, 90), st.sampled_from([None, 2]), st.randoms())
def test_relabelling_regions_changes_nothing(size, links, random):
    commuting = random_network(size, links=links)
    shuffled = commuting.regions.select(random.sample(commuting.regions.ids, size))
    run = {"commuting": commuting, "initial": {"I": {"r1": 10}}, "parameters": {"beta": {"r0": 0.6}}, "days": 100}
    plain = simulate("seir", **run)
    xr.testing.assert_allclose(simulate("seir", shuffled, **run).sel(region=plain.region), plain, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("engine", [*(Ode(solver=solver) for solver in SOLVERS), NetFlow(drift=False)], ids=repr)
@pytest.mark.parametrize("model", ["seir", "seirs-treatment-counts"])
def test_an_empty_region_stays_empty(engine, model):
    regions = Regions(["town", "works", "moor"], [1000, 0, 0])
    commuting = Commuting.from_pairs(regions, [("town", "works", 200)])
    result = simulate(model, commuting=commuting, initial={"I": 10}, days=40, engine=engine).to_dataarray()
    assert (result >= 0).all()
    assert result.sel(region="moor").max() == 0
    assert result.sel(region="town", variable="R").max() > 1


@pytest.mark.parametrize("solver", ["adaptive", "rk4", "stiff"])
@pytest.mark.parametrize("people", [1030, 1050])
def test_vaccination_stops_when_nobody_is_left(solver, people):
    run = {"initial": {"I": 0}, "record": ["S", "R", "vaccination"], "engine": Ode(solver=solver)}
    result = simulate("sir-vaccination", people, days=20, **run).isel(run=0, region=0)
    given_doses = np.minimum(100 * np.arange(21), people)
    np.testing.assert_allclose([result.R, result.vaccination, people - result.S], [given_doses] * 3, atol=0.1)


def test_a_rate_may_run_a_compartment_dry():
    model = Model("dry", ["S", "R"], {}, {"dose": Flow("S", "R", "100 / S")})
    np.testing.assert_allclose(
        simulate(model, 1050, days=20).R[0, :, 0], np.minimum(100 * np.arange(21), 1050), atol=0.1
    )


def test_doses_keep_up_with_those_who_lose_immunity():
    flows = {"dose": Flow("S", "R", total=100), "loss": Flow("R", "S", 0.01)}
    result = simulate(Model("cycle", ["S", "R"], {}, flows), 1000, days=100, record=["S", "dose"]).isel(run=0, region=0)
    assert result.S[20:].max() < 0.01
    assert result.dose[100] - result.dose[50] == pytest.approx(50 * 10, rel=1e-4)


def test_a_batch_equals_its_single_runs_on_any_number_of_workers():
    run = {"commuting": random_network(80), "initial": {"I": {"r0": 10}}, "days": 60}
    betas = np.linspace(0.2, 0.8, 150)
    with computing(workers=1):
        alone = simulate("seir", parameters={"beta": betas}, **run)
    with computing(workers=2):
        xr.testing.assert_identical(simulate("seir", parameters={"beta": betas}, **run), alone)
    single = simulate("seir", parameters={"beta": betas[140]}, **run)
    np.testing.assert_allclose(alone.R[140], single.R[0], atol=1e-4 * single.R.max().item())


def test_identical_age_groups_change_nothing():
    run = {"commuting": random_network(6), "initial": {"I": {"r0": 10}}, "days": 90, "engine": Ode(tolerance=1e-9)}
    grouped = simulate("seir", ages=AgeGroups({"a": 1, "b": 2, "c": 5}), **run).sum("group")
    xr.testing.assert_allclose(grouped, simulate("seir", **run), rtol=1e-6, atol=1e-6)


def test_a_recorded_flow_counts_those_who_took_it():
    result = simulate("sir", 1000, initial={"I": 10}, days=50, record=["infection", "S"])
    np.testing.assert_allclose(result.infection, 990 - result.S, atol=1e-9)


def test_net_flow_follows_the_published_equations():
    people, flows = np.array([5000.0, 3000.0]), np.array([[0, 40.0], [25, 0]])
    commuting = Commuting(Regions("ab", people), flows)

    def slope(y, N):
        J = y[1] + flows.T @ (y[1] / N) - flows.sum(axis=1) * y[1] / N
        return np.array([-0.4 * y[0] * J / N, 0.4 * y[0] * J / N - 0.2 * J, 0.2 * J])

    y = np.array([people - [20, 5], [20, 5], [0, 0]])
    for day in range(1, 31):
        N = people + day * np.array([-15, 15])
        k1 = slope(y, N)
        k2 = slope(y + k1 / 2, N)
        k3 = slope(y + k2 / 2, N)
        y = y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3, N)) / 6
    run = {"commuting": commuting, "initial": {"I": {"a": 20, "b": 5}}, "engine": "net-flow"}
    np.testing.assert_allclose(simulate("sir", days=30, **run).to_dataarray()[:, 0, -1], y)
    with pytest.raises(InputError, match=r"15 people a day out of a .* on day 334"):
        simulate("sir", days=400, **run)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("1 / a", "flow loss .* is inf at time 0"), ("1 - t", "flow loss .* is -"), ("log(a - 1)", "is nan")],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unsound_rate_is_named(rate, message, solver):
    model = Model("m", ["S", "R"], {"a": 0}, {"loss": Flow("S", "R", rate)})
    with pytest.raises(InputError, match=message):
        simulate(model, 100, days=10, engine=Ode(solver=solver))


def test_a_blow_up_is_refused():
    with pytest.raises(InputError, match=r"time 0.01"):
        simulate(Model("m", ["S"], {}, {"birth": Flow(None, "S", total="S^2")}), 100, days=10)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parameters": {"betta": 1}}, "Did you mean 'beta'"),
        ({"parameters": {"gamma": -1}}, "gamma cannot be negative"),
        ({"parameters": {"beta": float("nan")}}, "not a finite number"),
        ({"parameters": {"beta": {"nowhere": 1}}}, "'nowhere' is not a region id"),
        ({"parameters": {"beta": [1, 2], "gamma": [1, 2, 3]}}, "numbers of runs differ"),
        ({"parameters": {"beta": xr.DataArray([1.0], dims="region")}}, "has no labels"),
        ({"parameters": {"beta": Schedule({})}}, "needs finite times"),
        ({"initial": {"I": 2000}}, "has only 1,000"),
        ({"initial": {"X": 1}}, "not a compartment"),
        ({"days": -1}, "cannot last"),
        ({"days": 10**9}, "limit"),
        ({"days": 10**5, "runs": 10**5}, "values in the result"),
        ({"away": 2}, "share of the day"),
        ({"engine": "odes"}, "Did you mean 'ode'"),
    ],
)
def test_bad_arguments_are_explained(given, message):
    with pytest.raises(InputError, match=message):
        simulate("sir", 1000, **{"days": 10} | given)
