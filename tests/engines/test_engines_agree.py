import numpy as np
import pytest
from support.reference import random_network

import pendula


def size_and_peak_day(engine, runs, **options):
    result = pendula.simulate("seir", days=300, engine=engine, runs=runs, **options)
    totals = result.sum([axis for axis in result.dims if axis not in ("run", "time")])
    return float((totals.R[:, -1] / totals.S[:, 0]).mean()), float(totals.I.idxmax("time").mean())


@pytest.mark.parametrize(
    "ages", [None, pendula.AgeGroups({"young": 1, "old": 2}, factors={"young": 1.6, "old": 0.7})], ids=["all", "ages"]
)
def test_the_three_engines_agree_on_a_network_of_a_million(ages):
    network = random_network(40)
    assert network.regions.population.sum() > 1e6
    options = {"commuting": network, "ages": ages, "initial": {"I": {"r0": 500}}}
    runs = {"ode": 1, "stochastic": 16, "agents": 3}
    sizes, days = np.array([size_and_peak_day(engine, count, **options) for engine, count in runs.items()]).T
    assert np.ptp(sizes) < 0.01
    assert np.ptp(days) < 0.03 * days.min()
