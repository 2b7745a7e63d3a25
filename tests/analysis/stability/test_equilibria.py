import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support.user_models import host_vector, sketch, superinfection, treatment_closed_forms

import pendula


def states(model, *arguments, **options):
    return np.array([list(each.state.values()) for each in pendula.analyze(model, *arguments, **options).equilibria])


def test_the_bistable_case_has_its_reference_values():
    result = pendula.analyze("seirs-treatment")
    reference = [
        [2.5625, 0, 0, 0],
        [2.49171309, 0.01046492, 0.00538426, 0.00446034],
        [1.91579674, 0.07746238, 0.05183576, 0.03144491],
    ]
    assert result.r0 == pytest.approx(0.88225192, abs=1e-8)
    assert states("seirs-treatment") == pytest.approx(np.array(reference), abs=1e-8)
    leading = [each.eigenvalues[0] for each in result.equilibria]
    assert leading == pytest.approx([-0.0064, 0.01665963, -0.00262359 + 0.01563442j], abs=1e-8)
    assert [each.stable for each in result.equilibria] == [True, False, True]
    assert "R0 below 1 is not enough" in str(result)


@given(
    st.fixed_dictionaries(
        dict.fromkeys(["births", "mu"], st.floats(0.001, 0.05))
        | dict.fromkeys(["alpha", "gamma", "treatment", "waning"], st.floats(0.02, 1))
        | {"saturation": st.floats(1, 1000), "disease_death": st.floats(0, 0.2)}
    ),
    st.floats(0.5, 1.5),
)
def test_r0_and_equilibria_of_seirs_treatment_are_the_closed_forms(values, wanted):
    assume(abs(wanted - 1) > 1e-3)
    values["beta"] = wanted / treatment_closed_forms(beta=1, **values)[0]
    result = pendula.analyze("seirs-treatment", parameters=values)
    assert result.r0 == pytest.approx(wanted, rel=1e-9)
    expected = [0, *treatment_closed_forms(**values)[1]]
    assert [each.state["I"] for each in result.equilibria] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("beta", "stable"), [(0.1, True), (0.4, False)])
@pytest.mark.parametrize("name", ["sir", "seir", "seifdr"])
def test_without_births_or_waning_the_equilibria_form_a_continuum(name, beta, stable):
    result = pendula.analyze(name, 1000, parameters={"beta": beta / 4 if name == "seifdr" else beta})
    [only] = result.equilibria
    assert (only.continuum, only.stable, only.state["S"]) == (True, stable, 1000)
    assert "continuum" in str(result)


@pytest.mark.parametrize("people", [1, 1e3, 8e9])
def test_a_conserved_total_adds_no_eigenvalue(people):
    free, endemic = pendula.analyze("sis", people).equilibria
    assert endemic.state == pytest.approx({"S": people / 2, "I": people / 2})
    assert [*free.eigenvalues, *endemic.eigenvalues] == pytest.approx([0.2, -0.2])


def test_births_that_match_deaths_conserve_the_total_too():
    mu, r0 = 4e-5, 0.4 / 0.20004
    free, endemic = pendula.analyze("sir-vital", 1e6).equilibria
    assert not free.continuum
    assert endemic.state["I"] == pytest.approx(1e6 * mu * (r0 - 1) / 0.4)
    assert endemic.stable
    assert endemic.eigenvalues.real == pytest.approx([-mu * r0 / 2] * 2)


def test_doses_go_on_until_nobody_is_left():
    assert states("sir-vaccination", 1e5) == pytest.approx(np.array([[0, 0, 1e5]]))


def test_each_strain_alone_and_both_together():
    expected = [[1, 0, 0], [2 / 3, 0, 1 / 3], [1 / 2, 1 / 6, 1 / 3], [1 / 3, 2 / 3, 0]]
    assert states(superinfection()) == pytest.approx(np.array(expected))
    assert [each.stable for each in pendula.analyze(superinfection()).equilibria] == [False, False, True, False]


def test_equal_strains_share_a_continuum():
    found = pendula.analyze(superinfection(), parameters={"b2": 0.6, "s": 0}).equilibria
    [shared] = [each for each in found if each.state["A"] and each.state["B"]]
    assert shared.continuum


def test_a_long_run_of_host_and_vector_ends_at_the_stable_equilibrium():
    [stable] = [each for each in pendula.analyze(host_vector()).equilibria if each.stable]
    end = pendula.simulate(host_vector(), 5000, days=[3000]).squeeze()
    assert stable.state == pytest.approx({name: float(end[name]) for name in end}, rel=1e-3)


def test_imported_cases_leave_no_disease_free_state():
    [only] = pendula.analyze(sketch("S I", "S>I: 0.1 * contact(I) + 0.001; I>S: 0.2")).equilibria
    assert only.state["I"] == pytest.approx(np.roots([0.1, 0.101, -0.001]).max())


def test_a_growing_population_has_none():
    result = pendula.analyze("seirs-treatment-counts")
    assert result.equilibria == ()
    assert "never stands still" in str(result)


def test_age_factors_reach_the_pooled_region():
    ages = pendula.AgeGroups({"young": 1, "old": 1}, factors={"young": 3, "old": 1})
    assert states("sis", 100, ages=ages)[1] == pytest.approx([25, 75])
