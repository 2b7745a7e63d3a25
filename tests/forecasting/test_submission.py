import json
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from support.forecasts import seasons, tables_of, waves
from support.releases import late_reports, released

import pendula

CASES = waves(69, 3)  # up to Saturday 2024-03-09
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]


def every_week(first):
    return list(pd.date_range(first, periods=16, freq="7D").strftime("%Y-%m-%d"))


@pytest.fixture
def hub(tmp_path):
    """A synthetic hub's tasks.json."""

    def write(rounds="2024-02-03", ends="2024-01-27", horizons=(-1, 0, 1, 2, 3), units="count", edit=None, **further):
        ids = {"round": every_week(rounds), "target": ["cases"], "horizon": list(horizons)}
        ids |= {"location": ["all", "r0", "r1"], "target_end_date": every_week(ends), **further}
        about = {"target_id": "cases", "target_keys": {"target": "cases"}, "target_units": units}
        task = {
            "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
            "output_type": {"quantile": {"output_type_id": {"required": LEVELS}, "value": {"type": "double"}}},
            "target_metadata": [about | {"is_step_ahead": True, "time_unit": "week"}],
        }
        config = {"rounds": [{"round_id_from_variable": True, "round_id": "round", "model_tasks": [task]}]}
        if edit:
            edit(config["rounds"][0], task)
        (file := tmp_path / "tasks.json").write_text(json.dumps(config))
        return file

    return write


def submitted(tables, file, **settings):
    forecast = pendula.forecast(tables, hub=file, **{"team": "a-b", **settings})
    ((name, rows),) = forecast.submission.items()
    return forecast, name, rows


def assert_allowed(rows, file):
    config = json.loads(file.read_text("utf-8"))["rounds"][0]
    (task,) = (each for each in config["model_tasks"] if each["target_metadata"][0]["target_id"] == rows["target"][0])
    assert set(rows) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, rule in task["task_ids"].items():
        assert set(rows[name].astype(str)) <= {
            str(each) for each in (rule["required"] or []) + (rule["optional"] or [])
        }
    for _, one in rows.query("output_type == 'quantile'").groupby(list(task["task_ids"])):
        assert (
            list(one["output_type_id"].astype(float)) == task["output_type"]["quantile"]["output_type_id"]["required"]
        )
        assert one["value"].is_monotonic_increasing and one["value"].min() >= 0


def test_horizon_0_is_the_week_that_ends_on_the_next_round(hub):
    forecast, name, rows = submitted(tables_of(CASES), hub(), total_id="all")
    assert_allowed(rows, hub())
    assert name == "model-output/a-b/2024-03-16-a-b.csv"
    ours = forecast.quantiles.sel(region=["total", "r0", "r1"], level=LEVELS)
    np.testing.assert_array_equal(rows["value"], ours.values.ravel())
    assert list(rows["horizon"].unique()) == [0, 1, 2, 3] and "does not know r2" in forecast.notes[-1]
    assert forecast.tables()["forecast.csv"].equals(pendula.forecast(tables_of(CASES)).tables()["forecast.csv"])


def test_weeks_that_end_ten_days_earlier_take_rates_past_weeks_and_the_nowcast(hub):
    file = hub("2024-02-07", "2024-01-21", range(7), "cases per 100,000 population")
    tables = released(late_reports(CASES)).as_of("2024-03-05")
    forecast, name, rows = submitted(tables, file)
    assert_allowed(rows, file)
    assert "2024-03-06" in name and forecast.quantiles.sizes["horizon"] == 4
    assert (rows["target_end_date"] == rows["round"] + pd.to_timedelta(7 * rows["horizon"] - 10, "D")).all()
    r0 = rows.query("location == 'r0'").pivot(index="horizon", columns="output_type_id", values="value") * 10
    assert r0.loc[0, 0.5] == pytest.approx(CASES[49:56, 0].sum(), rel=0.01)
    assert r0.loc[1, 0.025] < CASES[56:63, 0].sum() < r0.loc[1, 0.975]
    medians = forecast.quantiles.sel(region="r0", level=0.5).values
    assert min(medians[:2]) <= r0.loc[3, 0.5] <= max(medians[:2])


def test_old_cases_are_pointed_out(hub):
    forecast = submitted(tables_of(CASES).as_of("2024-03-28"), hub())[0]
    assert any("21 days before the round of 2024-03-30" in note for note in forecast.notes)


def test_a_flag_overrules_the_rule(hub):
    rows = submitted(tables_of(CASES), hub(), week_offset=-7)[2]
    assert rows.query("horizon == 0 and location == 'r1'")["value"].tolist() == [CASES[-7:, 1].sum()] * 5


@pytest.mark.parametrize(
    ("rules", "settings", "message"),
    [
        ({}, {"team": "../a-b"}, "team and model"),
        ({}, {"total_id": "US"}, "'US' is not a location"),
        ({}, {"target": "case"}, "Did you mean 'cases'"),
        ({"rounds": "2023-01-07"}, {}, "no round for cases that is open on or after 2024-03-10"),
        ({"rounds": "2024-10-05", "ends": "2024-10-05"}, {}, "a forecast reaches 26 weeks"),
        ({"ends": "2024-01-29"}, {}, "week_offset"),
        ({"units": "proportion"}, {}, "is a share, but your values are no percentages"),
        ({"units": "log count"}, {}, "Pendula forecasts counts"),
        ({"location": ["all", "r0", "other"]}, {"total_id": "all"}, "also has other.* only a part of all"),
        ({"age": ["young", "old"]}, {}, "splits cases by age"),
        ({"location": ["elsewhere"]}, {}, "has the locations elsewhere"),
    ],
)
def test_what_a_hub_would_not_accept_is_refused(hub, rules, settings, message):
    with pytest.raises(pendula.InputError, match=message):
        submitted(tables_of(CASES), hub(**rules), **settings)


@pytest.mark.parametrize(("text", "message"), [("{\n,", "line 2: this is not JSON"), ("{}", "lacks 'rounds'")])
def test_another_file_is_refused(tmp_path, text, message):
    (file := tmp_path / "tasks.json").write_text(text)
    with pytest.raises(pendula.InputError, match=message):
        submitted(tables_of(CASES), file)


@pytest.fixture
def submit(cli, tmp_path):
    """Runs the command into one folder, and returns what it printed and the folder of the team's files."""
    tables, flags = tables_of(CASES), ["--team", "a-b"]
    for name in ("cases", "regions"):
        getattr(tables, name).to_frame().to_csv(tmp_path / f"{name}.csv", index=False)
        flags += [f"--{name}", tmp_path / f"{name}.csv"]

    def run(file, *further):
        result = cli("forecast", *flags, "--hub", file, *further, out=tmp_path / "out")
        assert result.status == 0
        return result.stdout, tmp_path / "out" / "model-output" / "a-b"

    return run


def test_the_command_names_its_file_and_keeps_those_of_earlier_rounds(submit, hub):
    for until in ("2024-03-02", "2024-03-09"):
        printed, folder = submit(hub(), "--until", until)
    assert f"Submit {folder / '2024-03-16-a-b.csv'}" in printed
    assert_allowed(pd.read_csv(folder / "2024-03-09-a-b.csv"), hub())


def further_task(stage, task, target="cases", locations=None):
    stage["model_tasks"].append(twin := deepcopy(task))
    twin["task_ids"]["target"]["optional"] = [target]
    twin["task_ids"]["location"]["optional"] = locations or task["task_ids"]["location"]["optional"]
    twin["target_metadata"][0] |= {"target_id": target, "target_keys": {"target": target}}
    return twin


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_a_round_s_file_keeps_its_other_targets_in_the_hub_s_format(submit, hub, suffix, read):
    def edit(stage, task):
        further_task(stage, task, "visits")
        stage["file_format"] = [suffix]

    for target in ("cases", "visits", "visits"):
        folder = submit(hub(edit=edit), "--target", target)[1]
    gathered = read(file := folder / f"2024-03-16-a-b.{suffix}")
    file.unlink()
    submit(hub(edit=edit), "--target", "cases", "--target", "visits")
    assert gathered["target"].value_counts().to_dict() == {"cases": 40, "visits": 40}
    pd.testing.assert_frame_equal(gathered, read(file))


def test_a_target_in_two_tasks_follows_the_rules_of_each(hub):
    def edit(stage, task):
        further_task(stage, task, locations=["all"])["output_type"]["quantile"]["output_type_id"]["required"] = [0.5]

    rows = submitted(tables_of(CASES), hub(location=["r0", "r1", "r2"], edit=edit), total_id="all")[2]
    assert rows["location"].value_counts().to_dict() == {"r0": 20, "r1": 20, "r2": 20, "all": 4}


def test_the_user_may_say_that_the_regions_make_up_the_total(hub):
    rows = submitted(tables_of(CASES), hub(location=["all", "r0", "north"]), total_id="all", whole_total=True)[2]
    assert set(rows["location"]) == {"all", "r0"}


@pytest.mark.parametrize(
    ("rule", "is_written"),
    [
        ({"output_type_id": {"required": ["NA"], "optional": None}}, True),
        ({"output_type_id": {"required": None, "optional": ["NA"]}}, False),
        ({"output_type_id": {"required": None}, "is_required": True}, True),
    ],
)
def test_a_required_median_is_written_in_each_version_of_the_schema(hub, rule, is_written):
    file = hub(edit=lambda _, task: task["output_type"].update(median=rule | {"value": {"type": "double"}}))
    rows = submitted(tables_of(CASES), file)[2]
    medians = rows.query("output_type_id == 0.5")["value"].tolist() if is_written else []
    assert rows.query("output_type == 'median'")["value"].tolist() == medians


@pytest.mark.parametrize(("today", "round_"), [("2024-03-13", "2024-03-16"), ("2024-03-14", "2024-03-23")])
def test_a_round_that_has_closed_is_passed_over(hub, today, round_):
    file = hub(edit=lambda stage, _: stage.update(submissions_due={"relative_to": "round", "start": -6, "end": -3}))
    assert round_ in submitted(tables_of(CASES).as_of(today), file)[1]


def test_a_round_may_have_a_name_and_a_hub_no_locations(hub):
    def edit(stage, task):
        stage.update(round_id_from_variable=False, round_id="round_1", submissions_due={"end": "2024-03-13"})
        del task["task_ids"]["round"], task["task_ids"]["location"]

    forecast, name, rows = submitted(tables_of(CASES), hub(reference_date=["2024-03-16"], edit=edit))
    assert name == "model-output/a-b/round_1-a-b.csv" and "location" not in rows
    np.testing.assert_array_equal(rows["value"], forecast.quantiles.sel(region="total", level=LEVELS).values.ravel())


@pytest.mark.parametrize(("compound", "ids"), [(["round"], 30), (["round", "location"], 120), (None, 480)])
def test_samples_are_joint_paths_with_ids_by_compound_task(hub, compound, ids):
    counts = {"min_samples_per_task": 20, "max_samples_per_task": 30, "compound_taskid_set": compound}
    rule = {"output_type_id_params": counts | {"type": "integer"}, "value": {"type": "integer"}}
    file = hub(location=["all", "r0", "r1", "r2"], edit=lambda _, task: task["output_type"].update(sample=rule))
    rows = submitted(tables_of(CASES), file, total_id="all")[2].query("output_type == 'sample'")
    paths = rows["value"].to_numpy().reshape(4, 4, 30)
    assert rows["output_type_id"].nunique() == ids
    np.testing.assert_array_equal(paths[:, 0], paths[:, 1:].sum(axis=1))


@pytest.mark.parametrize(
    ("name", "target", "ids"),
    [("flusight", "wk inc flu hosp", ("01", "02", "04")), ("respicast", "ILI incidence", ("AT", "BE", "BG"))],
)
def test_real_hubs_accept_the_file(real_data, name, target, ids):
    cases = pendula.Cases(pd.date_range(end="2025-01-04", periods=len(CASES)), ids, CASES)
    file = real_data / "hub" / f"{name}-tasks.json"
    rows = submitted(pendula.Tables(cases=cases, regions=pendula.Regions(ids, [1e6] * 3)), file, target=target)[2]
    assert_allowed(rows, file)
    assert rows["horizon"].min() == 0 and set(rows["location"]) == set(ids)


def test_a_fit_submits_its_own_forecast(hub):
    tables = tables_of(CASES)
    forecast, _, rows = submitted(tables, hub(), total_id="all", model=pendula.fit("sir", tables, since="2024-02-11"))
    assert_allowed(rows, hub())
    medians = rows.query("location == 'all' and output_type_id == 0.5 and horizon >= 0")["value"]
    np.testing.assert_array_equal(medians, forecast.quantiles.sel(target="inc case", region="total", level=0.5))


def test_a_season_s_peak_has_a_size_and_chances_for_the_hub_s_weeks(hub):
    tables = tables_of(seasons()[:182, :3], period="week")  # up to Monday 2027-06-21, some weeks before a peak
    weeks = list(pd.date_range("2027-05-03", periods=30, freq="7D").strftime("%Y-%m-%d"))

    def edit(stage, task):
        size, week = (further_task(stage, task, name) for name in ("peak size", "peak week"))
        for each, kind in ((size, "continuous"), (week, "date")):
            each["target_metadata"][0] |= {"is_step_ahead": False, "target_type": kind}
            each["task_ids"] |= {name: {"required": None, "optional": None} for name in ("horizon", "target_end_date")}
        week["output_type"] = {"pmf": {"output_type_id": {"required": weeks}, "value": {"type": "double"}}}

    file = hub("2027-06-28", "2027-06-21", edit=edit)
    forecast, _, rows = submitted(tables, file, target=["cases", "peak size", "peak week"], total_id="all")
    chances = rows.query("target == 'peak week' and location == 'all'").set_index("output_type_id")["value"]
    assert list(chances.index) == weeks and chances.sum() == pytest.approx(1)
    assert (chances[:"2027-06-14"] == 0).all() and (chances["2027-06-28":] > 0).all()
    assert chances.index[chances.cumsum() >= 0.5][0] == f"{forecast.peak['date']['median']:%Y-%m-%d}"
    sizes = rows.query("target == 'peak size' and location == 'all'")
    assert sizes["value"].iloc[2] == pytest.approx(forecast.peak["size"]["median"], rel=0.01)
    assert sizes[["horizon", "target_end_date"]].isna().all(axis=None)


@pytest.mark.parametrize(("units", "factor"), [("proportion", 0.01), ("percent", 1)])
def test_percentages_go_in_the_hub_s_unit(hub, units, factor):
    forecast, _, rows = submitted(tables_of(CASES / 100, counts="percent"), hub(units=units), total_id="all")
    ours = forecast.quantiles.sel(region=["total", "r0", "r1"], level=LEVELS).values.ravel()
    np.testing.assert_allclose(rows["value"], ours * factor, atol=1e-4 * factor)


def test_a_hubs_dates_are_never_guessed(hub):
    with pytest.raises(pendula.InputError, match=r"'03\.02\.2024' is not a date"):
        submitted(tables_of(CASES), hub(round=["03.02.2024"]))
