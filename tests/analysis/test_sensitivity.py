import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import pendula

START = 1e-4


def sir_outcomes(beta, gamma):
    """In shares, from the first integral of SIR."""
    first, r0 = 1 - START, beta / gamma

    def infected(s):
        return 1 - s + np.log(s / first) / r0

    day = quad(lambda s: 1 / (beta * s * infected(s)), 1 / r0, first, epsrel=1e-12, limit=200)[0]
    return np.array([r0, infected(1 / r0), day, first - brentq(infected, 1e-9, 1 / r0, xtol=1e-15)])


@pytest.fixture(scope="module")
def result():
    return pendula.sensitivity("sir", 1, initial={"I": START})


def test_outcomes_and_elasticities_are_those_of_the_first_integral(result):
    assert list(result.baseline.values()) == pytest.approx(sir_outcomes(0.4, 0.2), rel=1e-4)
    by_beta = np.log(sir_outcomes(0.4 * 1.0001, 0.2) / sir_outcomes(0.4 / 1.0001, 0.2)) / 2e-4
    assert result.indices.elasticity.sel(parameter="beta").values == pytest.approx(by_beta, rel=1e-3)


def test_sobol_indices_of_a_ratio_are_those_worked_on_paper():
    ranges = {"beta": (0.4, 1.6), "gamma": (0.1, 0.2), "alpha": (0.2, 0.5)}
    indices = pendula.sensitivity("seir", 1000, days=50, vary=ranges).indices.sel(outcome="r0")
    stay, stay_squared, beta_variance = np.log(2) / 0.1, 1 / (0.1 * 0.2), 1.2**2 / 12
    alone = np.array([beta_variance * stay**2, stay_squared - stay**2]) / ((1 + beta_variance) * stay_squared - stay**2)
    assert indices.first_order.values == pytest.approx([*alone, 0], abs=0.01)
    assert indices.total.values == pytest.approx([*(1 - alone[::-1]), 0], abs=0.01)


def test_the_same_seed_gives_the_same_numbers_on_any_workers(result):
    with pendula.computing(workers=1):
        assert pendula.sensitivity("sir", 1, initial={"I": START}).indices.identical(result.indices)


def test_an_outcome_that_does_not_vary_is_not_ranked():
    result = pendula.sensitivity("sir", 1000, parameters={"beta": 0.05}, samples=8)
    assert "Peak time (0) does not vary" in str(result)
    assert "fall from the start" in " ".join(result.notes)


def test_a_probability_of_one_stays_a_probability():
    result = pendula.sensitivity("seifdr", days=20, parameters={"fatality": 1}, vary=["fatality"], samples=8)
    assert result.ranges == {"fatality": (0.8, 1)}
    assert result.indices.elasticity.sel(outcome="r0").item() == pytest.approx(-5.5 / 14.5, rel=1e-3)
