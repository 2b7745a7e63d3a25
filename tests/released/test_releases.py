"""Each folder here holds what a release offered and stored, all synthetic. None of it may ever be edited."""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import pendula
from pendula.cli.main import build

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
TABLES = "--cases cases.csv --regions regions.csv --commuters commuters.csv"
NETWORK = "--regions regions.csv --commuters commuters.csv"
COMMANDS = {
    "check": f"check {TABLES}",
    "simulate": f"simulate model.toml {NETWORK} --initial I@A=10 --days 60",
    "fit": f"fit seir {TABLES} --until 2024-02-15 --over-time beta --changes 21 --loss negbin --no-report",
    "compare": f"compare {TABLES}",
    "forecast": f"forecast {TABLES}",
    "backtest": f"backtest {TABLES}",
    "scenarios": f"scenarios {TABLES} --plan plan.toml",
    "analyze": "analyze model.toml",
}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, monkeypatch):
    monkeypatch.chdir(request.param)
    return json.loads(Path("interface.json").read_text("utf-8"))


def test_names_and_their_arguments_stay(release):
    for name, released in release["functions"].items():
        parameters = inspect.signature(getattr(pendula, name)).parameters
        by_position = [each for each in released if not each.startswith("*")]
        assert [key for key, each in parameters.items() if each.kind is not each.KEYWORD_ONLY][
            : len(by_position)
        ] == by_position, name
        known = {each.lstrip("*") for each in released}
        assert known <= set(parameters), name
        assert all(each.default is not each.empty for key, each in parameters.items() if key not in known), name


def test_flags_stay(release):
    commands = typer.main.get_command(build()).commands
    for name, released in release["flags"].items():
        assert set(released) <= {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}


def keys_in(file):
    if file.suffix == ".json":
        return list(json.loads(file.read_text("utf-8")))
    return list({".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(file.suffix, lambda _: [])(file))


@pytest.mark.parametrize("command", COMMANDS)
def test_files_keep_their_columns_and_keys(release, cli, command):
    ran = cli(*COMMANDS[command].split())
    assert ran.status == 0, ran.stderr
    for file, released in release["outputs"][command].items():
        assert (ran.out / file).is_file()
        assert set(released) <= set(keys_in(ran.out / file)), file


@pytest.mark.parametrize(
    ("command", "stored"),
    [(COMMANDS["simulate"], "simulate.csv"), (f"simulate fit {NETWORK} --days 60", "replay.csv")],
    ids=["model", "fit"],
)
def test_stored_files_give_the_same_curves(release, cli, command, stored):
    then = pd.read_csv(stored).select_dtypes("number")
    now = pd.read_csv(cli(*command.split()).out / "trajectories.csv")[then.columns]
    assert (np.abs(now - then).max() <= 1e-3 * then.abs().max()).all()


def test_a_stored_fit_opens_whole(release):
    stored, saved = json.loads(Path("fit/fit.json").read_text("utf-8")), pendula.load_fit("fit")
    beta = saved.parameters_for(saved.regions)["beta"]
    assert list(beta.values) == stored["parameters"]["beta"]["times"]
    assert list(beta.values.values()) == np.ravel(stored["parameters"]["beta"]["values"]).tolist()
    assert {name: list(people.values()) for name, people in saved.initial.items()} == stored["initial"]
    assert saved.regions.names == tuple(stored["regions"]["names"])
    assert saved.model.compartments == tuple(stored["model"]["compartments"])


def test_a_stored_plan_opens_whole(release):
    assert pendula.load_plan("plan.toml").measures == (
        pendula.Measure("home-working", scenario="Home working", share=0.5, contacts_lost=0.8, since=3),
        pendula.Measure("fewer-contacts", scenario="Brake and doses", share=0.3, above=100, below=50),
        pendula.Measure("vaccination", scenario="Brake and doses", share=0.01, efficacy=0.8, regions=("A", "B")),
    )


def test_a_summary_keeps_the_kind_of_each_value(release, cli):
    then, now = json.loads(Path("fit/summary.json").read_text("utf-8")), cli(*COMMANDS["fit"].split()).summary
    assert now["format"] == then["format"]
    assert {key: type(now[key]) for key in then} == {key: type(value) for key, value in then.items()}
    assert list(now["intervals"]) == list(then["intervals"])


@pytest.fixture
def tables(release):
    return pendula.read_tables(cases="cases.csv", regions="regions.csv", commuters="commuters.csv")


RESULT = "findings summary tables save"
ATTRIBUTES = {
    "tables": (lambda tables: tables, "regions cases commuting shapes notes between"),
    "cases": (lambda tables: tables.cases, "dates ids values counts period between select to_frame"),
    "regions": (lambda tables: tables.regions, "ids names population select to_frame"),
    "model": (
        lambda _: pendula.load_model("seir"),
        "name compartments parameters flows defaults with_values initial population observed infected "
        "susceptible infectious infections carriers case_flow",
    ),
    "fit": (
        lambda tables: pendula.fit("seir", tables, until="2024-01-31"),
        f"{RESULT} parameters intervals estimates warnings notes rmse aic fitted observed curves model regions "
        "initial parameters_for error_on predict project band",
    ),
    "saved fit": (lambda _: pendula.load_fit("fit"), "model regions initial parameters_for"),
    "analysis": (
        lambda tables: pendula.analyze("seir", commuting=tables.commuting),
        f"{RESULT} r0 formula growth_rate herd_immunity critical_value contributions equilibria",
    ),
    "equilibrium": (lambda _: pendula.analyze("sir-vital").equilibria[0], "kind stable state eigenvalues continuum"),
    "sensitivity": (lambda _: pendula.sensitivity("sir", 1000, samples=8), f"{RESULT} ranking indices"),
    "ensemble": (lambda _: pendula.ensemble("sir", 100, days=5, runs=4), f"{RESULT} extinction totals"),
    "infections": (lambda _: pendula.Agents().trace("sir", 100, days=5), f"{RESULT} events"),
    "comparison": (pendula.compare, f"{RESULT} scenarios network"),
    "network test": (lambda tables: pendula.compare(tables).network, "verdict gain placebo_gains"),
    "forecast": (pendula.forecast, f"{RESULT} quantiles"),
    "transmission": (pendula.estimate_transmission, f"{RESULT} data"),
    "backtest": (pendula.backtest, f"{RESULT} skill"),
    "plan": (lambda _: pendula.load_plan("plan.toml"), "measures to_toml"),
    "scenarios": (
        lambda tables: pendula.scenarios(tables, pendula.load_plan("plan.toml"), runs=10),
        f"{RESULT} to_frame",
    ),
}


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_results_keep_their_attributes(tables, kind):
    make, names = ATTRIBUTES[kind]
    result = make(tables)
    assert not [name for name in names.split() if not hasattr(result, name)]


def test_a_fit_labels_its_curve_by_date_and_region(tables):
    fitted = pendula.fit("seir", tables, until="2024-01-31").fitted
    assert fitted.dims == ("date", "region")
    assert tuple(fitted["region"].values) == tables.regions.ids


def test_tables_can_be_replaced_field_by_field(tables):
    isolated = dataclasses.replace(tables, commuting=None, cases=tables.cases.between(end="2024-01-10"))
    assert isolated.commuting is None
    assert isolated.regions is tables.regions
    assert isolated.cases.dates[-1] == pd.Timestamp("2024-01-10")
