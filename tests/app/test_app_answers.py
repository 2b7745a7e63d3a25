"""What the pages ask of the library, without a browser."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.app.display.wording import as_control
from pendula.app.exploring.models import ChosenModel, slider_span
from pendula.app.exploring.simulating import FollowBranches, Simulate
from pendula.app.inputs.datasets import Dataset, command_line
from pendula.app.inputs.project import Project
from pendula.app.inputs.reading import Read
from pendula.app.inputs.settings import setting_of
from pendula.app.inputs.uploads import safe_name
from pendula.app.pages.outlook import Origin
from pendula.errors import Argument
from pendula.views.geography.overviews import cases_chart


def placed(project, /, **files):
    return project.with_files({**project.files, **{role: (path,) for role, path in files.items()}})


def said(project, name, value, part=""):
    return project.changed(setting_of({"name": name, "part": part, "value": value}, project))


def reading_of(project):
    return Read(project).answer().value


def read(files, *settings):
    project = placed(Project(), **files)
    for setting in settings:
        project = said(project, *setting)
    return reading_of(project)


def answering(reading, label):
    (candidate,) = (each for each in reading.question.candidates if label in each.label)
    return reading_of(reading.project.answered(candidate.arguments))


def test_the_controls_become_flags_that_read_the_same_tables(county, cli, monkeypatch):
    files = county()
    cases = pd.read_csv(files["cases"]).rename(columns={"cases": "it's, odd"})
    both = pd.concat([cases.assign(sex="f", other=1), cases.assign(sex="m", other=2)])
    both.to_csv(files["cases"], index=False)
    dataset = read(files, ("columns", "it's, odd", "cases"), ("where", "sex = f"), ("drop_unmatched", "yes")).dataset
    monkeypatch.chdir(files["cases"].parent)
    ran = cli(*shlex.split(command_line(["check", *dataset.flags()]))[1:])
    assert pd.read_csv(ran.out / "cases.csv")["cases"].tolist() == cases["it's, odd"].tolist()
    assert dataset.cases.values.sum() == cases["it's, odd"].sum()


def test_the_last_days_can_be_distrusted(county):
    dataset = read(county(), ("incomplete", "3")).dataset
    assert (dataset.tables.first.incomplete, dataset.flags()[-2:]) == (3, ["--incomplete", "3"])


def test_an_error_goes_to_the_file_that_it_names_first(county):
    files = county()
    files["commuters"].write_text("origin,destination,commuters\nD01,D02,many\n")
    assert read(files).blamed == "commuters"


def test_a_visitors_project_opens_no_file_of_the_server(county, tmp_path):
    files = county()
    (tmp_path / "pendula.toml").write_text(f'cases = "{files["cases"].as_posix()}"\n')
    reading = read({"project": tmp_path / "pendula.toml", "regions": files["regions"]})
    assert (reading.survey, reading.dataset) == (None, None)


def test_a_control_cannot_name_a_file(county):
    with pytest.raises(pendula.InputError, match="no such control"):
        said(Project(), "regions", str(county()["regions"]))


def test_settings_hold_for_next_weeks_file_and_outlast_a_bad_one_but_not_for_another_table(county, tmp_path):
    files = county()
    first, cases = read(files, ("incomplete", "3"), ("disease", "measles")), pd.read_csv(files["cases"])
    cases.to_csv(tmp_path / "next.csv", index=False)
    cases.set_axis(["day", "district", "count"], axis=1).to_csv(tmp_path / "other.csv", index=False)
    (tmp_path / "paper.pdf").write_bytes(b"%PDF-1.7\n" + np.random.default_rng(0).bytes(5000))
    bad = reading_of(placed(first.project, cases=tmp_path / "paper.pdf"))
    assert "paper.pdf is not a table" in bad.problem
    later = reading_of(placed(bad.project, cases=tmp_path / "next.csv"))
    assert later.dataset.tables.first.incomplete == 3
    other = reading_of(placed(later.project, cases=tmp_path / "other.csv"))
    assert (other.dataset.tables.first.incomplete, other.dataset.tables.disease.name) == (None, "measles")
    assert [each.label for each in other.project.dropped] == ["Incomplete last days"]


@pytest.mark.parametrize("is_saved", [False, True])
def test_the_kind_of_count_is_asked_again_for_another_sheet(county, tmp_path, is_saved):
    files = county()
    cases = pd.read_csv(files["cases"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        cases.to_excel(book, sheet_name="daily", index=False)
        cases.assign(cases=cases.groupby("region")["cases"].cumsum()).to_excel(book, sheet_name="sums", index=False)
    files["cases"] = tmp_path / "book.xlsx"
    daily = read(files, ("sheet", "daily", "cases"), ("counts", "new"), ("incomplete", "3"))
    if is_saved:
        (tmp_path / "pendula.toml").write_text(daily.survey.project())
        daily = read({**files, "project": tmp_path / "pendula.toml"})
    sums = reading_of(said(daily.project, "sheet", "sums", "cases"))
    assert "look cumulative" in sums.problem
    assert sums.project.value("incomplete") == "3"


def test_a_file_that_a_project_names_can_be_skipped(county, tmp_path):
    files = county()
    (tmp_path / "pendula.toml").write_text(read(files).survey.project())
    waiting = read({"project": tmp_path / "pendula.toml", "cases": files["cases"], "regions": files["regions"]})
    assert answering(waiting, "without commuters.csv").dataset.tables.commuting is None


@pytest.mark.parametrize("split", [["cases"], ["cases", "regions"]])
def test_boroughs_are_merged_by_one_answer_that_the_command_and_the_project_repeat(split, tmp_path, cli, monkeypatch):
    boroughs, others = [f"110{k:02}" for k in range(1, 13)], ["12051", "12052", "12053"]
    ids = {role: [*(boroughs if role in split else ["11000"]), *others] for role in ("cases", "regions")}
    cases = pd.MultiIndex.from_product(
        [pd.date_range("2024-01-01", periods=30), ids["cases"]], names=["date", "region"]
    )
    cases = cases.to_frame().assign(cases=np.random.default_rng(0).poisson(9, len(cases)))
    tables = {
        "cases": cases,
        "regions": pd.DataFrame(
            {"id": ids["regions"], "population": 90_000 + 71 * np.arange(len(ids["regions"])) ** 2}
        ),
        "commuters": pd.DataFrame({"origin": others, "destination": "11000", "commuters": [700, 500, 100]}),
    }
    for role, table in tables.items():
        table.to_csv(tmp_path / f"{role}.csv", index=False)
    merged = answering(read({role: tmp_path / f"{role}.csv" for role in tables}), "add up")
    found = merged.dataset.tables
    assert found.regions.ids == ("11000", *others)
    assert (found.cases.values.sum(), found.commuting.flows[:, [0]].sum()) == (cases["cases"].sum(), 1300)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "saved.toml").write_text(merged.survey.project())
    for flags in (merged.dataset.flags(), ["--project", "saved.toml"]):
        assert cli("check", *flags).summary["regions"]["count"] == 4


def test_an_earlier_day_shows_what_was_known_then():
    demo = Dataset.demo()
    day = demo.cases.dates[-15]
    then = Origin(demo, day.date())
    assert then.tables.cases.values[-1].sum() < demo.cases.between(day, day).values.sum()
    assert then.flags()[-2:] == ["--as-of", f"{day:%Y-%m-%d}"]


def alone(name, engine="ode", **values):
    panels = Simulate(replace(ChosenModel.builtin(name), values=tuple(values.items())), engine, 200).answer().panels
    return {tile.title: tile.number for tile in panels["tiles"]}, panels["course"][0]


def test_the_model_alone_has_its_true_peak_or_none():
    # The peak of SIR is 1 - (1 + ln R0) / R0 of the people.
    peak = alone("sir", beta=2)[0]["Infectious at the peak"]
    assert float(peak.replace(",", "")) == pytest.approx(1e5 * (1 - (1 + np.log(10)) / 10), rel=0.001)
    assert alone("sis")[0]["Peak"] == "none"
    tiles, sentence = alone("sir", "stochastic", beta=0.225)
    assert f"In the other runs, new infections: {tiles['Infections by day 200']} " in sentence


def test_cases_alone_are_understood_but_not_yet_used(county):
    reading = read({"cases": county()["cases"]})
    assert reading.survey.error is None
    assert reading.dataset is None


@pytest.mark.parametrize("in_regions", [False, True])
def test_the_command_repeats_a_simulation(in_regions, county, cli, monkeypatch, tmp_path):
    files = county()
    setting = replace(ChosenModel.builtin("seir"), values=(("beta", 0.55),), away=0.25)
    answer = Simulate(setting, "stochastic", 30, read(files).dataset if in_regions else None, ("D02",)).answer()
    monkeypatch.chdir(files["cases"].parent)
    assert cli(*answer.command).summary["final"] == answer.value.summary()["final"]


def test_the_command_repeats_a_bifurcation_diagram(cli):
    setting = ChosenModel.builtin("sis")
    answer = FollowBranches(replace(setting, values=(("beta", 0.4), ("gamma", 0.3))), "beta").answer()
    (threshold,) = answer.value.bifurcations
    assert threshold.value == pytest.approx(0.3)
    assert cli(*answer.command).summary["bifurcations"][0]["value"] == threshold.value


def test_a_model_name_is_never_taken_for_a_path(tmp_path):
    (tmp_path / "other.toml").write_text(ChosenModel.builtin("sir").text)
    with pytest.raises(pendula.InputError, match="not a built-in model"):
        ChosenModel.builtin(str(tmp_path / "other.toml"))


def test_every_slider_reaches_its_default():
    builtin = (pendula.load_model(name).parameters.values() for name in pendula.builtin_models())
    for parameter in [*(each for model in builtin for each in model), *map(pendula.Parameter, [0, -2, 1e-7])]:
        low, high = slider_span(parameter)
        assert low <= parameter.value <= high
        assert low < high


@pytest.mark.parametrize(
    ("argument", "on_the_page"),
    [
        (Argument("counts", "sum7"), "“Kind of count” as “7-day sum”"),
        (Argument("columns", {"date": ...}), "“Column: date”"),
        (Argument("columns", {"origin": "columns"}), "“Column: origin” as “columns”"),
        (Argument("where", {"sex": "f"}), "“Keep only rows” as “sex=f”"),
        (Argument("sheet", ...), "“Sheet”"),
        (Argument("drop_unmatched", True), "“Leave out regions without a population”"),
        (Argument("steps"), "the command line's --max-steps"),
    ],
)
def test_messages_name_controls(argument, on_the_page):
    assert as_control(argument) == on_the_page


@pytest.mark.parametrize("word", ["my cases.csv", "it's", "a,b", "sex!=f", "a&b|c", "rate (%)", "@x", "-0.5", "Fälle"])
def test_commands_use_the_quotes_that_all_shells_share(word):
    assert command_line(["check", "--where", word, "a.csv"]) == f'pendula check --where "{word}" a.csv'


@pytest.mark.parametrize("word", ['say "no"', "$HOME", "%PATH%", "a`b", "end\\", "no!"])
def test_a_command_that_cannot_suit_all_shells_says_so(word):
    line = command_line(["check", word])
    assert line.endswith("for sh only") and shlex.split(line, comments=True) == ["pendula", "check", word]


@pytest.mark.parametrize("name", ["Fälle 2024.csv", "a/b.csv", "..", "", "ü" * 300 + ".csv"])
def test_an_upload_keeps_a_name_that_is_one_file(name, tmp_path):
    (tmp_path / safe_name(name)).touch()
    assert [Path(file).parent for file in tmp_path.iterdir()] == [tmp_path]
    assert safe_name("Fälle 2024.csv") == "Fälle 2024.csv"


def test_incidence_is_summed_by_population():
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=2), "ab", [[10, 50], [20, np.nan]], "incidence7")
    rows = cases_chart(cases, pendula.Regions("ab", [300, 100])).data.values
    assert rows == '[{"date":"2024-01-01","cases":20},{"date":"2024-01-02","cases":20}]'


def test_datasets_never_share_a_control():
    assert Dataset.demo().id_of("days") != Dataset.demo().id_of("days")
