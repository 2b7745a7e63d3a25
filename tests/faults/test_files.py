"""Synthetic files of kinds that are easily misread, each with its right result or the question that leads to it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.tables import answered, first_advice

import pendula
from pendula.io import Question

FILES = Path(__file__).parent / "files"


def arguments_for(folder, **given):
    given = {"cases": "cases.csv"} | given
    roles = ("cases", "regions", "commuters", "shapes")
    return {name: FILES / folder / value if name in roles else value for name, value in given.items() if value}


def read(folder, **given):
    return pendula.read_tables(**arguments_for(folder, **given))


def asked(folder, **given):
    with pytest.raises(Question) as raised:
        read(folder, **given)
    return raised.value


def answers(question):
    return [{argument.name: argument.value for argument in each.arguments} for each in question.candidates]


def span(tables):
    return [str(day.date()) for day in tables.cases.dates[[0, -1]]]


def column(folder, name):
    return pd.read_csv(FILES / folder / "cases.csv")[name]


WITH_REGIONS = {"regions": "regions.csv"}


@pytest.mark.parametrize(
    ("folder", "given", "regions", "total"),
    [
        ("rainfall-as-cases", {}, 2, column("rainfall-as-cases", "disease_cases").sum()),
        ("total-name", WITH_REGIONS, 3, 57),
        ("total-name", WITH_REGIONS | {"cases": "cases-named.csv"}, 3, 57),
        ("total-with-own-ages-kept", {}, 4, 1699),
        ("reported-copies-dropped", WITH_REGIONS, 1, 660),
        ("count-of-reporters-as-region", {"columns": {"cases": "NEW_IN"}}, 6, 706),
        ("one-odd-week-date", {}, 1, 1664),
        ("free-text-asked-as-status", {"layout": "line-list"}, 2, 40),
    ],
)
def test_read_without_a_question(folder, given, regions, total):
    cases = read(folder, **given).cases
    assert (len(cases.ids), np.nansum(cases.values)) == (regions, total)


@pytest.mark.parametrize(
    ("folder", "given", "regions", "total"),
    [
        ("empty-cases-column-wins", {}, 4, 2370),
        ("placeholder-id-joins-places", {}, 43, column("placeholder-id-joins-places", "value").sum()),
        ("nested-groups", {}, 1, 1242),
        ("start-turns-rows-into-days", {}, 3, 147),
        ("report-date-history-not-offered", {}, 1, 1712),
        ("running-reports-added-up", {}, 1, 1712),
        ("running-reports-added-up", {"columns": {"date": "reference_date", "reported": "report_date"}}, 1, 1712),
        ("grand-sum-not-offered-first", {}, 2, 10_280),
        ("week-53-advice-circles", {}, 1, 2136),
        ("unknown-missing-mark", {}, 4, 917),
        ("diseases-as-regions-dates-across", {}, 1, 338),
    ],
)
def test_the_first_answer_is_right(folder, given, regions, total):
    tables, questions = answered(first_advice, **arguments_for(folder, **given))
    assert questions
    assert (len(tables.cases.ids), np.nansum(tables.cases.values)) == (regions, total)


def test_the_nation_is_no_region_although_only_it_has_ages():
    assert read("nation-counted-twice", **WITH_REGIONS).cases.values[-1].sum() == 3537


def test_the_measures_of_one_place_are_no_regions():
    assert answers(asked("decimal-measures-as-regions"))[0] != {"layout": "wide"}


def test_a_region_without_a_finer_id_stays():
    assert read("region-without-finer-id-dropped", cases=None, **WITH_REGIONS).regions.population.sum() == 352_000


@pytest.mark.parametrize("absent", ["zero", None])
def test_blanks_are_zeros(absent):
    found, expected = (read("blank-means-zero", cases=name, absent=absent) for name in ("cases.csv", "with-zeros.csv"))
    np.testing.assert_array_equal(found.cases.values, expected.cases.values)


@pytest.mark.parametrize("name", ["epiweek.csv", "year-week.csv"])
def test_the_system_of_weeks_is_asked_for(name):
    assert answers(asked("mmwr-read-as-iso", cases=name)) == [{"weeks": "iso"}, {"weeks": "mmwr"}]


def test_both_systems_read_all_of_two_weeks_53():
    assert [each.total for each in asked("week-53-advice-circles").candidates] == [2136, 2136]


@pytest.mark.parametrize(
    ("folder", "given", "first", "count"),
    [
        ("week-dated-by-monday", {}, "2024-01-07", 12),
        ("week-start-offered-first", {}, "2023-01-08", 12),
        ("utc-evening-dates", {"cases": "utc.csv"}, "2024-03-01", 21),
        ("xlsx-1904-serials", {"cases": "cases.xlsx", "counts": "new"}, "2024-03-01", 10),
        ("one-odd-week-date", {}, "2023-01-07", 20),
        ("start-turns-rows-into-days", {"columns": {"date": "1+2"}, "absent": "zero"}, "2021-01-01", 24),
    ],
)
def test_dates(folder, given, first, count):
    tables = read(folder, **given)
    assert (span(tables)[0], len(tables.cases.dates)) == (first, count)


def test_mondays_that_are_called_ends_stay():
    table = pd.read_csv(FILES / "week-dated-by-monday/cases.csv").rename(columns={"week": "week_ending"})
    assert span(pendula.read_tables(cases=table))[0] == "2024-01-01"


def test_a_start_does_not_turn_rows_into_days():
    assert "columns" in answers(asked("start-turns-rows-into-days", start="2021-01-01"))[0]


def test_a_matrix_is_asked_for_its_direction():
    question = asked("matrix-direction-guessed", cases=None, commuters="matrix.csv", **WITH_REGIONS)
    assert {each["columns"]["origin"] for each in answers(question)} == {"rows", "columns"}


@pytest.mark.parametrize("seed", range(5))
def test_sums_over_seven_days_are_too_smooth_for_new_cases(seed):
    days = pd.date_range("2021-03-01", periods=90)
    means = (
        np.outer(40 + 30 * np.sin(np.arange(90) / 14), [1, 2, 0.5]) * np.where(days.day_of_week > 4, 0.5, 1)[:, None]
    )
    daily = pd.DataFrame(np.random.default_rng(seed).poisson(means), days, ["Ashby", "Brill", "Corve"])
    assert pendula.read_tables(cases=daily).cases.counts == "new"
    with pytest.raises(Question, match="too smooth") as raised:
        pendula.read_tables(cases=daily.rolling(7).sum().dropna())
    assert answers(raised.value)[0] == {"counts": "sum7"}


def test_published_sums_over_seven_days_are_asked_about(real_data):
    with pytest.raises(Question, match="too smooth"):
        pendula.read_tables(cases=real_data / "admissions-de/cases.csv")


def test_respondents_are_not_offered_first():
    assert answers(asked("respondents-offered-first"))[0] == {"columns": {"cases": "Inzidenz"}, "counts": "incidence7"}


def test_percentages_are_offered_as_such():
    assert [each["counts"] for each in answers(asked("percent-offered-as-incidence"))] == ["percent", "percent"]


@pytest.mark.parametrize(
    ("folder", "name", "count"),
    [
        ("topojson-collapsed-hole", "shapes.json", 2),
        ("shapes-spec-corners", "ldid852.shp", 3),
        ("shapes-spec-corners", "objects.topojson", 3),
    ],
)
def test_outlines(folder, name, count):
    assert len(read(folder, cases=None, shapes=name, **WITH_REGIONS).shapes.outlines) == count


def test_longitudes_count_from_greenwich():
    shapes = read("shapes-spec-corners", cases=None, shapes="ferro.shp", **WITH_REGIONS).shapes
    assert np.array(shapes.polygons("A1")[0][0])[:, 0].min() == pytest.approx(15, abs=0.05)
