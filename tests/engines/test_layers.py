"""Layers of contacts against one matrix that holds their sum, and against equations by hand."""

import numpy as np
import pandas as pd
import pytest
from support.reference import dop853, random_network
from support.user_models import sketch

import pendula
from pendula import AgeGroups, InputError, Measure, Plan, Tables

SIZES = {"0-14": 1, "15+": 3}
HOME, SCHOOL = np.array([[2.0, 3.0], [1.0, 4.0]]), np.array([[9.0, 1.5], [0.5, 0.2]])
EXACT = pendula.Ode(tolerance=1e-9)
NETWORK = random_network(3)
ROUTES = sketch("S I A R", "S>I: 0.05 * contact(I, home) + 0.06 * contact(A, school); I>A: 0.3; A>R: 0.2")


def published(contacts):
    return AgeGroups(SIZES, contacts=contacts, contacts_as_published=True)


LAYERS = published({"home": HOME, "school": SCHOOL})


def recovered(model, ages, population=8000, **options):
    options = {"days": 60, "engine": EXACT, "initial": {"I": 80}} | options
    return pendula.simulate(model, population, ages=ages, **options)["R"].isel(time=-1).mean("run").values.ravel()


def test_each_layer_carries_its_own_route_as_in_equations_by_hand():
    people = np.array([2000, 6000])

    def slope(t, *state):
        S, I, A, _ = np.reshape(state, (4, 2))
        new = S * (0.05 * HOME @ (I / people) + 0.06 * SCHOOL @ (A / people))
        return np.concatenate([-new, new - 0.3 * I, 0.3 * I - 0.2 * A, 0.2 * A])

    expected = dop853(slope, [1980, 5940, 20, 60, 0, 0, 0, 0], 60)[-2:, -1]
    np.testing.assert_allclose(recovered(ROUTES, LAYERS), expected, rtol=1e-6)
    r0 = np.linalg.eigvals(0.05 * HOME / 0.3 + 0.06 * SCHOOL / 0.2).max()
    assert pendula.analyze(ROUTES, ages=LAYERS, commuting=NETWORK).r0 == pytest.approx(r0)


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_random_engines_agree_with_the_equations(engine):
    regions = pendula.Regions(["a", "b"], [8000, 4000])
    options = {"population": regions, "commuting": pendula.Commuting(regions, [[0, 2000], [500, 0]]), "days": 20}
    np.testing.assert_allclose(
        recovered(ROUTES, LAYERS, engine=engine, runs=40, **options), recovered(ROUTES, LAYERS, **options), rtol=0.04
    )


def test_layers_add_up_and_are_rescaled_together_with_a_note():
    layered, whole = (AgeGroups(SIZES, contacts=each) for each in ({"home": HOME, "school": SCHOOL}, HOME + SCHOOL))
    split = sketch("S I R", "S>I: 0.4 * (contact(I, home) + contact(I, school)); I>R: 0.2")
    np.testing.assert_allclose(recovered(split, layered), recovered("sir", whole), rtol=1e-6)
    leading, analysis = np.linalg.eigvals(HOME + SCHOOL).max(), pendula.analyze(split, ages=layered)
    assert f"divided by {leading:.4g}" in " ".join(analysis.notes)
    assert analysis.r0 == pytest.approx(2)
    as_they_are = pendula.analyze("sir", ages=LAYERS)
    assert as_they_are.r0 == pytest.approx(2 * leading)
    assert "rescaled" not in " ".join(as_they_are.notes)


def test_a_covariate_of_a_layers_name_scales_it():
    holidays = pd.DataFrame({"date": ["2024-01-01", "2024-01-11", "2024-01-31"], "school": [1, 0.2, 1]})
    by_hand = sketch("S I R", "S>I: 0.04 * (contact(I, home) + term * contact(I, school)); I>R: 0.2", term=1)
    np.testing.assert_allclose(
        recovered("sir", LAYERS, parameters={"beta": 0.04}, covariates=holidays),
        recovered(by_hand, LAYERS, parameters={"term": pendula.Schedule({0: 1, 10: 0.2, 30: 1})}),
        rtol=1e-6,
    )


def test_a_measure_on_a_layer_lowers_both_ends_of_its_contacts_once():
    measures = [
        Measure("fewer-contacts", share=0.5, layers=["school"], groups=["0-14"]),
        Measure("fewer-contacts", share=0.2, groups=["15+"]),
    ]
    options = {"model": "sir", "parameters": {"beta": 0.05}, "engine": EXACT, "days": 60, "initial": {"I": 10}}
    tables = Tables(regions=NETWORK.regions, commuting=NETWORK)
    left = published(HOME * [[1, 0.8], [0.8, 0.8]] + SCHOOL * [[0.5, 0.5], [0.5, 0.8]])
    ours, theirs = (
        pendula.scenarios(tables, Plan(measures), ages=LAYERS, **options),
        pendula.scenarios(tables, ages=left, **options),
    )
    np.testing.assert_allclose(ours.data["cases"][1], theirs.data["cases"][0], rtol=1e-6)


def test_layers_are_read_from_files_less_their_totals(tmp_path):
    (tmp_path / "home.csv").write_text("person\\contact,0-14,15+,Total\n0-14,2,3,5\n15+,1,4,5\nTotal,3,7,10\n")
    sizes = pd.DataFrame({"age": list(SIZES), "population": [100, 300]})
    ages = pendula.read_ages(sizes, {"home": tmp_path / "home.csv"}, contacts_as_published=True)
    np.testing.assert_array_equal(ages.layers["home"], HOME)


def test_a_matrix_may_be_a_frame_in_any_order_and_survives_saving():
    frame = pd.DataFrame(HOME, ["00 to 14", "15+"], ["0-14", "15 and over"]).iloc[::-1, ::-1]
    np.testing.assert_array_equal(published(frame).mixing, HOME)
    again = AgeGroups(**published({"home": frame, "school": SCHOOL.tolist()}).to_dict())
    np.testing.assert_array_equal(list(again.layers.values()), [HOME, SCHOOL])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: recovered(ROUTES, published(HOME)), "flow0 .* layer 'home'.*read_ages"),
        (lambda: recovered(ROUTES, published({"home": HOME, "schol": SCHOOL})), "Did you mean 'schol'"),
        (lambda: recovered(ROUTES, LAYERS, engine=pendula.Agents(structure="places")), "Use 'mixed'"),
        (lambda: sketch("S I", "S>I: contact(I, 2)"), r"contact\(I, school\)"),
        (lambda: published(np.ones((3, 3))), "a row and a column for each of 0-14, 15"),
        (lambda: published(pd.DataFrame(HOME)), "'0' is not an age group"),
    ],
)
def test_mistakes_are_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_frame_whose_rows_are_called_contacts_is_turned():
    frame = pd.DataFrame(HOME, list(SIZES), list(SIZES))
    turned = frame.T.rename_axis("contact")
    np.testing.assert_allclose(recovered("sir", published(turned)), recovered("sir", published(HOME)))


def test_a_layer_is_fitted_like_a_parameter_from_a_series():
    given = {"ages": LAYERS, "initial": {"I": 80}, "time_zero": "2024-01-01"}
    run = pendula.simulate(ROUTES, 8000, parameters={"school": 0.4}, days=40, **given)
    susceptible = run["S"].sum([dim for dim in run["S"].dims if dim != "time"]).values
    cases = pd.Series(-np.diff(susceptible).round(), pd.date_range("2024-01-02", periods=40))
    fit = pendula.fit(ROUTES, cases, population=8000, free=["school"], **given)
    assert fit.estimates["value"].iloc[0] == pytest.approx(0.4, rel=0.03)
