"""Named series: read by the same code from Python, the command line and a project."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.tables import answered, first_advice

import pendula
from pendula.io import Question

DAYS = pd.date_range("2024-01-01", periods=70, name="date")
REGIONS = pd.DataFrame({"id": [*"ABC"], "population": [1e5, 2e5, 3e5]})
COUNTS = pd.DataFrame(np.random.default_rng(1).poisson(30, (70, 3)), DAYS, pd.Index([*"ABC"], name="region"))
SHARES = (COUNTS[6::7] / 7).round(2)


def long(values, name="cases"):
    return values.stack().dropna().rename(name).reset_index()


def read(cases=COUNTS, **keywords):
    return pendula.read_tables(cases=long(cases), regions=REGIONS, **keywords)


@pytest.fixture
def office(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    REGIONS.to_csv("regions.csv", index=False)
    long(COUNTS[COUNTS > 0], "n").to_csv("hospital.csv", index=False)
    long(SHARES[["A", "C"]], "percent").to_csv("visits.csv", index=False)
    COUNTS.cumsum().to_csv("deaths.csv")
    return ["--cases", "admissions=hospital.csv", "--regions", "regions.csv", "--series", "visits.csv"]


def test_a_project_alone_repeats_the_reading_of_each_series(cli, office):
    flags = [*office, "--series", "dead=deaths.csv", "--disease", "measles", "--columns", "cases=n"]
    assert "--counts dead=cumulative" in cli("check", *flags).stderr
    ran = cli("check", *flags, "--counts", "dead=cumulative")
    assert list(ran.summary["series"]) == ["admissions", "visits", "dead"] and len(ran.summary["inputs"]) == 4
    text = (ran.out / "pendula.toml").read_text()
    assert tomllib.loads(text)["cases"] == {"admissions": "../hospital.csv"}
    tables = pendula.read_tables(project=ran.out)
    assert tables.series["cases"] is tables.series["admissions"] and tables.disease.timing == 11.7
    assert_array_equal(tables.cases.values, COUNTS)
    assert_array_equal(tables.series["dead"].cases.values[1:], COUNTS[1:])
    visits = tables.series["visits"].cases
    assert (visits.counts, visits.period, visits.ids) == ("percent", "week", ("A", "C"))
    assert cli("check", "--project", ran.out, out=ran.out).status == 0
    assert (ran.out / "pendula.toml").read_text() == text


def test_a_project_notices_that_a_further_series_has_changed(cli, office):
    project = cli("check", *office).out
    long(SHARES, "share").to_csv("visits.csv", index=False)
    assert "--columns visits:cases=share" in cli("check", "--project", project).stderr
    assert cli("check", "--project", project, "--columns", "visits:cases=share").status == 0


def test_a_project_may_be_written_by_hand(office, tmp_path):
    lines = 'cases = "ill=hospital.csv"\nseries = ["deaths.csv"]\ncounts = {deaths = "cumulative"}\nincomplete = 2'
    (tmp_path / "pendula.toml").write_text(f"format = 2\n{lines}")
    tables = pendula.read_tables(project=tmp_path, incomplete={"deaths": 0})
    assert {name: each.incomplete for name, each in tables.series.items()} == {"ill": 2, "deaths": 0}


def test_rows_and_sheets_can_be_chosen_for_one_series(tmp_path):
    both = pd.concat([long(COUNTS).assign(disease="flu"), long(2 * COUNTS).assign(disease="rsv")])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        both.to_excel(book, sheet_name="Both", index=False)
        long(3 * COUNTS).to_excel(book, sheet_name="Other", index=False)
    files = {"cases": tmp_path / "book.xlsx", "series": dict.fromkeys(["rsv", "other"], tmp_path / "book.xlsx")}
    tables = pendula.read_tables(**files, sheet=["Both", "other=Other"], where={"disease": "flu", "rsv:disease": "rsv"})
    assert [each.cases.values.sum() / COUNTS.values.sum() for each in tables.series.values()] == [1, 2, 3]


@pytest.mark.parametrize("label", [None, "Total"])
def test_a_further_series_may_be_one_total(label):
    rows = COUNTS.sum(axis=1).rename("cases").reset_index()
    total = read(series={"all": rows.assign(region=label) if label else rows}).series["all"].cases
    assert total.ids == ("total",)
    assert_array_equal(total.values[:, 0], COUNTS.sum(axis=1))


def test_each_series_is_cut_to_what_was_known():
    releases = pd.concat([long(COUNTS[:30] // 2).assign(as_of=DAYS[30]), long(COUNTS).assign(as_of=DAYS[-1])])
    tables = pendula.read_tables(cases=releases, series={"own": releases, "plain": long(COUNTS)}, as_of=DAYS[40])
    assert_array_equal(tables.series["own"].cases.values, COUNTS[:30] // 2)
    assert_array_equal(tables.series["plain"].cases.values, COUNTS[:30])


@pytest.mark.parametrize(
    ("keywords", "phrase"),
    [
        ({"series": {"regions": long(COUNTS)}}, "another table is"),
        ({"series": {"cases": long(COUNTS)}}, "Two series"),
        ({"series": [long(COUNTS)]}, "needs a name"),
        ({"counts": {"deaths": "new"}}, "'deaths' is not a series"),
        ({"series": {"p": long(COUNTS * 10)}, "counts": {"p": "percent"}}, "cannot be above 100"),
        ({"generation_time": 0.1}, "Give 1 to 60 days"),
    ],
)
def test_bad_input_is_explained(keywords, phrase):
    with pytest.raises(pendula.InputError, match=phrase):
        read(**keywords)


def test_a_further_mark_for_a_missing_value():
    marked = COUNTS.astype(object).mask(COUNTS == 30, "IU")
    with pytest.raises(pendula.InputError, match="--missing IU"):
        read(marked)
    assert_array_equal(read(marked, missing="IU").cases.values, COUNTS.mask(COUNTS == 30))


def test_censored_counts_are_kept_in_sums_and_in_releases():
    censored = COUNTS.astype(object)
    censored.iloc[3] = ["<5", "≤2", 7]
    assert read(censored).cases.bounded.values.tolist() == [
        [DAYS[3], DAYS[3], "A", 0, 4],
        [DAYS[3], DAYS[3], "B", 0, 2],
    ]
    merged = read(censored, merge=dict.fromkeys("ABC", "X")).cases
    assert np.isnan(merged.values[3, 0]) and merged.bounded.values.tolist() == [[DAYS[3], DAYS[3], "X", 7, 13]]
    rows = pd.concat([long(censored[:9]).assign(as_of=DAYS[9]), long(COUNTS).assign(as_of=DAYS[-1])])
    tables = pendula.read_tables(cases=rows)
    assert (len(tables.as_of(DAYS[20]).cases.bounded), len(tables.cases.bounded)) == (2, 0)


def test_gaps_in_running_totals_keep_their_sums_when_merged():
    totals = COUNTS.cumsum().astype(float)
    totals.iloc[10:12, 0] = totals.iloc[12:14, 1] = np.nan
    merged = read(totals, counts="cumulative", merge=dict.fromkeys("AB", "X")).cases
    expected = COUNTS.iloc[10:15, :2].values.sum()
    assert merged.bounded.values.tolist() == [[DAYS[10], DAYS[14], "X", expected, expected]]


def test_unassigned_cases_count_in_the_total_and_foreign_ones_do_not():
    tables = read(COUNTS.assign(Unknown=COUNTS["A"] // 3, Abroad=2))
    assert_array_equal(tables.cases.unassigned, COUNTS["A"] // 3)
    assert not tables.cases.select(["A"]).unassigned.any()
    running = read(COUNTS.assign(Unknown=COUNTS["A"] // 3).cumsum(), counts="cumulative").cases
    assert_array_equal(running.unassigned[1:], COUNTS["A"][1:] // 3)


def test_a_part_that_stops_is_missing_unless_the_others_take_over():
    stopped = COUNTS.astype(float)
    stopped.iloc[30:, 0] = np.nan
    merge = dict.fromkeys("AB", "X")
    with pytest.raises(Question, match="A has no values after 2024-01-30"):
        read(stopped, merge=merge)
    unknown = read(stopped, merge=merge, absent="missing").cases
    assert np.isnan(unknown.values[30:, 0]).all()
    assert_array_equal(unknown.bounded["low"], COUNTS["B"][30:])
    stopped.iloc[30:, 1] += COUNTS["A"][30:]
    assert_array_equal(read(stopped, merge=merge).cases.values[:, 0], COUNTS["A"] + COUNTS["B"])


def test_merged_percentages_are_weighted_by_population():
    merged = read(SHARES, counts="percent", merge=dict.fromkeys("AB", "X")).cases
    assert_allclose(merged.values[:, 0], (SHARES["A"] + 2 * SHARES["B"]) / 3)


def test_a_plain_kind_of_count_also_settles_a_further_series():
    dates = pd.date_range("2024-01-01", periods=40)
    rising = pd.DataFrame({"date": dates, "n": [round(100 * 1.1**day) for day in range(40)]})
    files = {"cases": rising.rename(columns={"n": "cases"}), "series": {"deaths": rising}}
    with pytest.raises(pendula.InputError, match="deaths"):
        pendula.read_tables(**files, counts={"cases": "new"})
    assert pendula.read_tables(**files, counts="new").series["deaths"].cases.values[:, 0].tolist() == list(rising["n"])


def test_a_plain_kind_of_count_reaches_a_further_series_on_the_command_line_and_in_its_project(cli, office):
    assert "--counts deaths=new" in cli("check", *office, "--series", "deaths.csv").stderr
    ran = cli("check", *office, "--series", "deaths.csv", "--counts", "new")
    kinds = {name: each.given_as for name, each in pendula.read_tables(project=ran.out).series.items()}
    assert kinds == {"admissions": "new", "visits": "percent", "deaths": "new"}


def test_an_answer_on_the_first_series_leaves_the_others_alone():
    files = {"cases": long(COUNTS.cumsum()), "series": {"deaths": long(COUNTS)}}
    tables, _ = answered(first_advice, **files)
    assert [each.given_as for each in tables.series.values()] == ["cumulative", "new"]


@pytest.mark.parametrize(("header", "asked"), [("visits", 0), ("Apsilankymai", 1)])
def test_one_column_that_is_no_region_is_a_total(header, asked):
    national = COUNTS.sum(axis=1).rename(header).reset_index()
    tables, questions = answered(first_advice, cases=long(COUNTS), regions=REGIONS, series={"all": national})
    assert (tables.series["all"].cases.ids, len(questions)) == (("total",), asked)
