import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.reference import random_network

import pendula
from pendula.engines.ensembles import reduction as ensembles
from pendula.engines.ensembles.densities import path_density
from pendula.engines.ensembles.sketches import Sketch

LEVELS = [0, 0.025, 0.5, 0.9, 1]
OPTIONS = {"commuting": random_network(3), "days": 30, "initial": {"I": {"r0": 2}}, "engine": "stochastic", "seed": 2}


def sketch_of(values, capacity, block):
    sketch = Sketch(capacity)
    for first in range(0, len(values), block):
        sketch.add(values[first : first + block])
    return sketch


@given(st.integers(1, 99), st.integers(1, 20))
def test_below_its_capacity_a_sketch_gives_numpys_quantiles(runs, block):
    values = np.random.default_rng(runs).poisson(4, (runs, 3)).astype(float)
    assert sketch_of(values, 100, block).quantiles(LEVELS) == pytest.approx(np.quantile(values, LEVELS, axis=0))


@pytest.mark.parametrize("block", [1, 7, 300])
def test_a_full_sketch_stays_small_and_within_a_percentile(block):
    values = np.random.default_rng(0).random((5003, 50))
    sketch = sketch_of(values, 128, block)
    ranks = (values[:, None] <= sketch.quantiles(LEVELS)).mean(axis=0)
    assert np.abs(ranks - np.array(LEVELS)[:, None]).mean(axis=1).max() < 0.01
    assert sketch.weights().sum() == 5003
    assert len(sketch.weights()) < 500


def test_an_ensemble_summarises_the_very_runs_of_simulate():
    runs = pendula.simulate("seir", runs=50, **OPTIONS)
    summary = pendula.ensemble("seir", runs=50, levels=LEVELS, **OPTIONS)
    xr.testing.assert_allclose(summary.quantiles, runs.quantile(LEVELS, "run"))
    xr.testing.assert_allclose(summary.mean, runs.mean("run"))
    xr.testing.assert_allclose(summary.totals, runs.sum("region").quantile(LEVELS, "run"))
    total = runs.sum("region")
    assert (summary.outcomes.peak == total.I.max("time")).all()
    assert (summary.outcomes.infections == total.S[:, 0] - total.S[:, -1]).all()
    assert summary.extinction == ((total.E + total.I)[:, -1] == 0).mean() > 0
    assert summary.runs is None
    xr.testing.assert_equal(pendula.ensemble("seir", runs=50, keep_runs=True, **OPTIONS).runs, runs)


def test_reduced_quantiles_do_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr(ensembles, "_SKETCH_VALUES", 1)
    monkeypatch.setattr(ensembles, "_MOST_BLOCKS", 4)
    results = []
    for workers in (1, 2):
        with pendula.computing(workers=workers):
            results.append(pendula.ensemble("seir", runs=600, **OPTIONS))
    xr.testing.assert_equal(results[0].quantiles, results[1].quantiles)
    xr.testing.assert_equal(results[0].density["I"], results[1].density["I"])
    last = pendula.simulate("seir", runs=600, **OPTIONS).R[:, -1, 0]
    assert (last <= results[0].quantiles.R.sel(quantile=0.75)[-1, 0]).mean() == pytest.approx(0.75, abs=0.02)


def test_an_outbreak_that_burns_through_everyone_has_not_died_out_early():
    assert pendula.ensemble("sir", 500, days=300, initial={"I": 30}, runs=20).extinction == 0
    assert pendula.ensemble("sir", 500, days=300, parameters={"beta": 0.02}, runs=20).extinction == 1


def test_a_list_of_values_makes_an_ensemble_of_the_ode():
    result = pendula.ensemble("sir", 1e4, days=50, parameters={"beta": [0.3, 0.4, 0.5]}, engine="ode")
    middle = pendula.simulate("sir", 1e4, days=50)
    assert result.totals.R.sel(quantile=0.5).values == pytest.approx(middle.R.values.ravel(), rel=1e-3)
    assert result.extinction is None


def test_density_counts_each_path_once_at_each_time():
    density = path_density(xr.DataArray([[0, 2], [0, 1], [0, 2], [0, 2]], {"run": range(4), "time": [0, 1]}))
    assert density.values.tolist() == [[1, 0, 0], [0, 0.25, 0.75]]


def test_levels_beyond_one_are_refused():
    with pytest.raises(pendula.InputError, match="from 0 to 1"):
        pendula.ensemble("sir", 100, days=1, levels=[5, 95])
