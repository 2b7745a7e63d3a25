"""What is kept from plan to plan never changes a number."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from support.forecasts import tables_of, waves

import pendula
from pendula import Measure, Plan
from pendula.forecasting import Known, known
from pendula.interventions import Reruns, experiment
from pendula.interventions.impact import LEVELS, _quantiles

TABLES = tables_of(waves(70))
FEWER, ISOLATED = Measure("fewer-contacts", share=0.2, scenario="A"), Measure("quarantine", share=0.3, scenario="B")


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(known, "_MOST_RUNS", 121)


def test_only_what_a_change_touches_is_run_again_and_the_numbers_are_those_of_scenarios(monkeypatch):
    done, simulate, forecast = [], experiment.run, Known.paths
    monkeypatch.setattr(experiment, "run", lambda *given: done.append(given[2].split(": ")[1]) or simulate(*given))
    monkeypatch.setattr(Known, "paths", lambda *given: done.append("forecast") or forecast(*given))
    reruns, more, everything = Reruns(TABLES), replace(FEWER, share=0.4), ["No measures", "A", "B"]
    for measures, days, expected in [
        ([FEWER, ISOLATED], 14, ["forecast", *everything]),
        ([more, ISOLATED], 14, ["A"]),
        ([more, replace(ISOLATED, scenario="C")], 14, []),
        ([more, replace(ISOLATED, since=3)], 14, everything),  # all stop on that day
        ([more, replace(FEWER, since=3, scenario="B")], 14, everything),  # the model has no isolation now
        ([more, replace(FEWER, since=3, scenario="B")], 10, everything),
        ([FEWER, ISOLATED], 30, ["forecast", *everything]),
        ([FEWER, ISOLATED], 33, everything),
    ]:
        done.clear()
        result = reruns.scenarios(Plan(measures), days)
        assert done == expected
        xr.testing.assert_identical(result.data, pendula.scenarios(TABLES, Plan(measures), days=days).data)


def test_a_few_runs_keep_the_quantiles_of_the_total_and_leave_no_trace():
    reruns, plan = Reruns(TABLES), Plan([FEWER])
    rough, full = reruns.scenarios(plan, only=41), reruns.scenarios(plan)
    assert (rough.runs, full.runs) == (41, 121)
    # The simulation follows the paths, by which the runs are chosen, to within 2%.
    np.testing.assert_allclose(*(each.data["cases"][0].sel(region="total") for each in (rough, full)), rtol=0.02)
    xr.testing.assert_identical(full.data, pendula.scenarios(TABLES, plan).data)


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("runs", [1, 2, 37])
def test_quantiles_are_those_of_numpy(runs):
    random = np.random.default_rng(runs)
    values = np.where(random.random((runs, 3, 11)) < np.linspace(0, 1, 11), np.nan, random.normal(size=(runs, 3, 11)))
    np.testing.assert_array_equal(_quantiles(values), np.nanquantile(values, LEVELS, axis=0))
