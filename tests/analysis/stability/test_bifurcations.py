import numpy as np
import pytest
from scipy.optimize import brentq
from support.user_models import sketch, superinfection, treatment_closed_forms

import pendula

DEFAULTS = pendula.load_model("seirs-treatment").defaults


@pytest.fixture(scope="module")
def bistable():
    return pendula.follow_branches("seirs-treatment", "beta", (0.1, 0.3))


def test_the_fold_and_the_threshold_have_their_reference_values(bistable):
    fold, _, threshold = bistable.bifurcations
    assert [point.kind for point in bistable.bifurcations] == ["fold", "hopf", "transcritical"]
    assert (fold.value, fold.r0) == pytest.approx((0.18337150, 0.80889931), abs=1e-8)
    assert (threshold.value, threshold.r0) == pytest.approx((0.2266926, 1), abs=1e-7)
    assert "R0 below 1 is not enough to end an epidemic" in str(bistable)


def test_the_hopf_point_is_where_a_jacobian_written_by_hand_has_it(bistable):
    def leading(beta):
        _, mu, _, alpha, gamma, treatment, saturation, death, waning = DEFAULTS.values()
        I = treatment_closed_forms(**DEFAULTS | {"beta": beta})[1][-1]
        S = (alpha + mu) * (gamma + treatment / (1 + saturation * I) + mu + death) / (alpha * beta)
        cure = gamma + treatment / (1 + saturation * I) ** 2
        jacobian = [
            [-beta * I - mu, 0, -beta * S, waning],
            [beta * I, -alpha - mu, beta * S, 0],
            [0, alpha, -cure - mu - death, 0],
            [0, 0, cure, -mu - waning],
        ]
        return np.sort(np.linalg.eigvals(jacobian))[-1]

    hopf, expected = bistable.bifurcations[1], brentq(lambda beta: leading(beta).real, 0.185, 0.2)
    assert (hopf.value, hopf.period) == pytest.approx((expected, 2 * np.pi / leading(expected).imag), rel=1e-7)
    endemic = bistable.points.where((bistable.points.infected > 0) & bistable.points.stable, drop=True)
    assert endemic.value.min() == pytest.approx(expected)


@pytest.mark.parametrize("saturation", [0, 30, 45])
def test_there_is_a_fold_exactly_when_the_bifurcation_is_backward(saturation):
    result = pendula.follow_branches("seirs-treatment", "beta", (0.01, 1), parameters={"saturation": saturation})
    is_backward = treatment_closed_forms(**DEFAULTS | {"saturation": saturation})[2]
    assert len(result.folds) == is_backward
    assert not result.notes


def test_a_wide_range_loses_no_bifurcation(bistable):
    wide = pendula.follow_branches("seirs-treatment", "beta", (0, 1000))
    assert [point.value for point in wide.bifurcations] == pytest.approx([each.value for each in bistable.bifurcations])


def test_a_forward_bifurcation_in_counts_raises_no_alarm():
    result = pendula.follow_branches("sir-vital", "gamma", (0.05, 0.9), 8e7)
    [threshold] = result.bifurcations
    assert threshold.value == pytest.approx(0.4 - 4e-5)
    assert not result.persists_below_one
    endemic = result.points.where(result.points.infected > 0, drop=True)
    assert endemic.state.sel(compartment="S").values == pytest.approx(8e7 / endemic.r0.values)


def test_strains_invade_and_exclude_each_other():
    result = pendula.follow_branches(superinfection(), "b2", (0.01, 0.9))
    assert {point.kind for point in result.bifurcations} == {"transcritical"}
    assert [point.value for point in result.bifurcations] == pytest.approx([0.2, 0.2, 0.12**0.5])


def test_a_branch_turns_back_at_the_corner_of_a_capped_rate():
    model = sketch("S I R", ">S = m; S>I: b * I; I>R: 0.1; I>R = min(0.5 * I, 0.002); S>: m; I>: m; R>: m", m=0.02, b=1)
    corner = pendula.follow_branches(model, "b", (0.05, 1)).folds[-1]
    assert (corner.state["I"], corner.value) == pytest.approx((0.004, 0.62 / (1 - 0.62 * 0.004 / 0.02)), rel=1e-4)


def test_a_closed_loop_is_followed_once():
    model = sketch("S I", "S>I: contact(I)^2; I>S: 0.2 + (p - 1)^2", p=1)
    result = pendula.follow_branches(model, "p", (0, 2))
    assert [fold.value for fold in result.folds] == pytest.approx([1 - 0.05**0.5, 1 + 0.05**0.5])


def test_a_continuum_has_one_threshold_even_if_the_search_lands_on_it():
    [threshold] = pendula.follow_branches("sir", "beta", (0.1, 0.5)).bifurcations
    assert threshold.value == pytest.approx(0.2)
    [rest] = pendula.analyze("sir", parameters={"beta": 0.2}).equilibria
    assert rest.continuum and rest.state["S"] == 1


def test_strains_that_swap_places_do_so_in_one_sentence():
    model = sketch("S A B", "S>A: a * contact(A); S>B: b * contact(B); A>S: g; B>S: g", a=0.3, b=0.44, g=0.2)
    assert str(pendula.follow_branches(model, "a", (0.25, 0.6))).count("a = 0.44") == 1


def kinds_and_values(branches):
    return [(point.kind, pytest.approx(point.value, rel=1e-5)) for point in branches.bifurcations]


def test_a_backward_branch_has_no_second_fold_where_it_fades_out():
    flows = "S>I: b * contact(I); V>I: 0.1 * b * contact(I); S>V: 0.3; V>S: 0.01; I>S: 0.1"
    model = sketch("S V I", f">S= 0.01 * N; {flows}; S>: 0.01; V>: 0.01; I>: 0.01", b=0.6)
    force = np.linspace(1e-4, 0.2, 2000)
    vaccinated = 0.3 / (0.1 * force + 0.02)
    infected = force * (1 + 0.1 * vaccinated) / 0.11
    fold = (force * (1 + vaccinated + infected) / infected).min()
    assert kinds_and_values(pendula.follow_branches(model, "b", (0.3, 1))) == [("fold", fold), ("transcritical", 0.704)]


def test_a_branch_that_turns_at_a_kink_has_one_fold_there():
    # Treatment is full at I = 10, where S = 0.6 / b and 10 - 0.01 * S = 6.
    model = sketch("S I R", ">S= 10; S>I: b * I; I>R= min(0.5 * I, 5); S>: 0.01; I>: 0.1; R>: 0.01", b=0.001)
    assert kinds_and_values(pendula.follow_branches(model, "b", (0.0013, 0.003), 1000))[:-1] == [("fold", 0.0015)]
