"""Repeatability, bookkeeping, measures and refusals of the agent engine."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.agents import LATTICE, MIXED, PLACES, three_towns

import pendula
from pendula import Flow, Model

STRUCTURES = pytest.mark.parametrize("engine", [MIXED, PLACES, LATTICE], ids=lambda engine: engine.structure)


@STRUCTURES
def test_a_run_depends_on_its_seed_and_number_alone(engine):
    def simulated(workers=1, **options):
        with pendula.computing(workers=workers):
            return pendula.simulate("seifdr", 2000, engine=engine, **{"days": 90, "runs": 5, "seed": 7} | options)

    usual = simulated()
    assert simulated(workers=2).identical(usual)
    assert simulated(runs=2).equals(usual.isel(run=[0, 1]))
    assert simulated(days=[30, 90]).equals(usual.sel(time=[30, 90]))
    assert simulated(parameters={"beta": pendula.Schedule({0: 0.099, 12.5: 0.099})}).equals(usual)
    assert not simulated(seed=8).equals(usual)


def test_runs_with_nearby_parameters_share_their_luck():
    one, other = (
        pendula.simulate("seifdr", days=[55], parameters={"beta": beta}, record=["onset"], engine="agents", runs=60)
        for beta in (0.1, 0.105)
    )
    assert np.corrcoef(one.onset.values.ravel(), other.onset.values.ravel())[0, 1] > 0.8


BUSY = Model(
    "busy",
    ["I", "S", "R"],
    {"births": 5},
    {
        "infection": Flow("S", "I", "contact(I)"),
        "recovery": Flow("I", "R", duration="gamma(3, 2)", probability=0.8),
        "fatal": Flow("I", duration="fixed(2)", probability=0.2),
        "cure": Flow("I", "S", 0.1),
        "waning": Flow("R", "S", total=2),
        "arrival": Flow(None, "I", total="births"),
    },
)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=3), st.booleans(), st.floats(0, 1), st.integers(0, 99))
def test_every_person_is_accounted_for(sizes, has_ages, share, seed):
    regions = pendula.Regions(map(str, range(len(sizes))), sizes)
    commuting = pendula.Commuting(regions, np.outer(sizes, np.full(len(sizes), 0.3)))
    ages = pendula.AgeGroups({"young": 1, "old": 2}) if has_ages else None
    initial = {"I": dict(zip(regions.ids, share * regions.population, strict=True))}
    options = {"commuting": commuting, "ages": ages, "initial": initial, "record": [*BUSY.compartments, *BUSY.flows]}
    result = pendula.simulate(BUSY, days=6, engine=pendula.Agents(step=1), seed=seed, **options)
    assert result.to_dataarray().min() >= 0
    start = (result.S + result.I).isel(run=0, time=0)
    assert (start.sum("group") if has_ages else start).values.tolist() == sizes
    for name in BUSY.compartments:
        gained = sum(((flow.target == name) - (flow.source == name)) * result[key] for key, flow in BUSY.flows.items())
        assert (result[name] - result[name].isel(time=0) == gained).all()


def test_a_population_can_grow_from_nobody_to_many():
    model = Model("stay", ["A"], {}, {"come": Flow(None, "A", total=1000), "go": Flow("A", duration="fixed(5)")})
    result = pendula.simulate(model, 0, days=12, record=["come", "go", "A"], engine="agents").isel(run=0, region=0)
    assert result.go.values[5:].tolist() == result.come.values[:-5].tolist()
    assert result.A[-1] == pytest.approx(5000, rel=0.05)


@STRUCTURES
def test_safe_burial_acts_on_the_dead_of_the_day(engine):
    funeral = pendula.Schedule({0: 1, 1: 0})
    options = {"initial": {"F": 500}, "parameters": {"funeral": funeral}, "record": ["infection"]}
    infected = pendula.simulate("seifdr", days=5, engine=engine, **options).infection.values.ravel()
    assert infected[1] > 20 and infected[-1] == infected[1]


@pytest.mark.parametrize("engine", [MIXED, PLACES], ids=lambda engine: engine.structure)
def test_measures_of_a_plan_apply(engine):
    network = three_towns()
    measures = [
        pendula.Measure("quarantine", share=1, scenario="quarantine"),
        pendula.Measure("home-working", share=1, scenario="home"),
    ]
    result = pendula.scenarios(
        pendula.Tables(regions=network.regions, commuting=network),
        pendula.Plan(measures),
        model="sir",
        days=60,
        parameters={"beta": 1.0},
        initial={"I": {"a": 30}},
        engine=engine,
        runs=3,
    )
    cases = result.tables()["scenarios.csv"].set_index(["scenario", "region"]).cases
    assert cases["quarantine", "total"] == 0  # although the seeds were infectious before it began
    assert cases["home", "b"] == 0 and min(cases["home", "a"], cases["No measures", "b"]) > 1000


def sir_with(rate, **more):
    return Model("own", ["S", "I", "R"], {}, {"infection": Flow("S", "I", rate), "end": Flow("I", "R", 0.2)}, **more)


@pytest.mark.parametrize(
    ("engine", "model", "population", "message"),
    [
        (MIXED, "seirs-treatment", None, "whole people"),
        (MIXED, "sir", 1e9, "limit"),
        (MIXED, sir_with("(2 - t) * contact(I)"), 1000, "infection of own has a rate of -"),
        (PLACES, "sir-vital", 1000, "birth brings new people"),
        (PLACES, sir_with("contact(I)", time_unit="month"), 1000, "time unit is 'month'"),
        (PLACES, sir_with("I / N"), three_towns().regions, r"Write it with contact\(I\)"),
        (LATTICE, sir_with("contact(I) ^ 2"), 1000, "not in proportion"),
        (LATTICE, "sir", three_towns().regions, "one region"),
        (LATTICE, "sir", 16, "does not fit"),
        (pendula.Agents(structure="places", pupils=0.6, workers=0.6), "sir", 1000, "more than 1"),
        (pendula.Agents(structure="places", pupils={"kids": 1}), "sir", 1000, "not an age group"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(engine, model, population, message):
    with pytest.raises(pendula.InputError, match=message):
        pendula.simulate(model, population, days=5, engine=engine)


def test_a_run_that_would_never_end_is_refused():
    with pytest.raises(pendula.InputError, match="more events"):
        pendula.simulate("sir", 1000, days=50, parameters={"beta": 1e12}, engine=LATTICE)


@pytest.mark.parametrize(
    "settings",
    [
        {"structure": "grid"},
        {"places": 801},
        {"structure": "places", "places": 0},
        {"structure": "places", "places": 2.5},
        {"structure": "places", "home_size": float("nan")},
        {"structure": "places", "community": 2},
        {"structure": "lattice", "neighbourhood": "hex"},
        {"step": 0},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(pendula.InputError):
        pendula.Agents(**settings)


def test_the_command_writes_the_record_and_the_lattice(cli):
    arguments = ["simulate", "sir", "--population", 900, "--initial", "I=9", "--days", 20]
    ran = cli(*arguments, "--engine", "agents", "--radius", 3, "--infections")
    assert ran.status == 0, ran.stderr
    events, counts = (pd.read_csv(ran.out / name) for name in ("infections.csv", "trajectories.csv"))
    assert len(events) == 900 - counts.S.iloc[-1]
    assert "First infected on day" in (ran.out / "figures" / "lattice.svg").read_text("utf-8")
    assert "--engine agents" in cli(*arguments, "--infections").stderr


@pytest.mark.parametrize("engine", [PLACES, LATTICE], ids=lambda engine: engine.structure)
@pytest.mark.parametrize("seeds", [0, 20])
def test_a_record_can_be_told_and_drawn(engine, seeds):
    record = engine.trace("sir", 950, days=30, initial={"I": seeds})
    assert f"{len(record.events) - seeds:,} infections followed from {seeds} at the start" in str(record)
    assert pendula.plot(record).to_dict()["mark"]["type"] == "rect"
