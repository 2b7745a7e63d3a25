"""Synthetic files, each of a kind that misleads a reader who trusts headers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.tables import answered, assert_repeatable, first_advice, noted, refused, with_answers

import pendula

FILES = Path(__file__).with_name("synthetic")
TWO, PROVINCES = ["Northia", "Southia"], ["AB", "ON", "SK"]


def read(name, ids, with_regions, **arguments):
    """The tables and the questions, by the first advice. Where a folder lacks the regions, they are made up."""
    path = FILES / name
    regions = path.with_name("regions.csv")
    if not regions.exists() or ids == PROVINCES:
        regions = pd.DataFrame({"id": ids, "population": 70_001 + 9_000 * np.arange(len(ids))})
    arguments |= {"cases": path, "regions": regions if with_regions else None}
    tables, questions = answered(first_advice, **arguments)
    assert sorted(tables.cases.ids) == sorted(ids)
    assert_repeatable(tables, **with_answers(arguments, questions, first_advice))
    return tables, questions


both_ways = pytest.mark.parametrize("with_regions", [False, True])


@both_ways
@pytest.mark.parametrize(
    ("name", "ids", "total", "flag"),
    [
        ("line-list-ids-summed/cases.csv", TWO, 40, None),
        ("side-column-beats-count/cases.csv", ["QA", "QB"], 1119, None),
        ("any-number-taken-for-cases/cases.csv", TWO, 5546, None),
        ("any-number-taken-for-cases/cases-b.csv", TWO, 5600, "--columns cases=testedPositive"),
        ("wide-column-named-like-keyword/cases.csv", ["AK", "AR", "AZ", "CA"], 1678, None),
        ("wide-column-named-like-keyword/cases-sk.csv", PROVINCES, 1261, None),
        ("nested-totals-kept/cases.csv", ["YY", "KA", "KB", "KC", "KD"], 1660, None),
        ("diseases-mixed/cases.csv", TWO, 428, "--where pathogen=Flu"),
        ("diseases-mixed/cases-plain.csv", TWO, 274, "--where pathogen=Flu"),
        ("regions-summed-into-one/cases.csv", ["qa", "qb", "qc"], 1709, None),
        ("day-column-named-date/cases.csv", TWO, 1181, None),
        ("mistyped-date/cases.csv", ["A", "B"], 8898, "line 103"),
    ],
)
def test_the_total_or_the_question_that_leads_to_it(name, ids, total, flag, with_regions):
    tables, questions = read(name, ids, with_regions)
    assert np.nansum(tables.cases.values) == total
    if flag:
        assert flag in str(questions[0])
        assert questions[-1].candidates[0].total == total


@both_ways
def test_a_rate_chosen_by_its_rows_is_asked_about(with_regions):
    where = {"indicator": "FLUconsultationrate"}
    tables, [question] = read("rate-chosen-by-where/cases.csv", TWO, with_regions, where=where)
    assert (question.argument, tables.cases.counts) == ("counts", "incidence7")


@both_ways
def test_years_among_months_are_left_out(with_regions):
    tables, _ = read("years-read-as-months/cases.csv", ["Northia"], with_regions)
    assert (str(tables.cases.dates[0].date()), tables.cases.values.sum()) == ("2020-01-01", 2544)
    assert noted(tables, "left out 2 rows", "365 days")


@both_ways
def test_a_running_total_shows_that_absent_rows_are_zeros(with_regions):
    tables, _ = read("zeros-left-out-but-last-day/cases.csv", list("ABCDEF"), with_regions)
    assert tables.cases.between("2021-04-26", "2021-05-02").values.sum() == 30


@both_ways
def test_a_title_stays_out_of_the_header(with_regions):
    tables, _ = read("title-glued-to-header/cases.csv", TWO, with_regions, columns={"cases": "CASES"})
    assert tables.cases.values.sum() == 588


@both_ways
def test_running_totals_that_are_left_out_are_not_summed(with_regions):
    tables, _ = read("cumulative-left-out-sum/cases.csv", TWO, with_regions, counts="cumulative")
    assert noted(tables, "'Unassigned'", "grow by 95 ")


def test_no_forecast_starts_from_a_mistyped_date():
    with refused("line 103", "2025-09-25", '--where "date!=2025-09-25"'):
        pendula.read_tables(cases=FILES / "mistyped-date/cases.csv", regions=FILES / "mistyped-date/regions.csv")


@pytest.mark.parametrize(
    ("name", "count", "people"),
    [
        ("nested-totals-kept/regions.csv", 5, 123_450),
        ("nested-totals-kept/regions-tree.csv", 8, 335_800),
        ("state-county-codes/regions.csv", 4, 103_000),
    ],
)
def test_only_the_finest_regions_have_residents(name, count, people):
    tables = pendula.read_tables(regions=FILES / name)
    assert (len(tables.regions), tables.regions.population.sum()) == (count, people)
    assert_repeatable(tables, regions=FILES / name)
