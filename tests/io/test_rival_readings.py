"""Readings that look sound, and the checks that tell them from the right one. All numbers are synthetic."""

import numpy as np
import pandas as pd
import pytest
from support.tables import FLOWS, IDS, NAMES, assert_flows, first_advice, pairs, refused, with_answers

from pendula.io import Question

SUNDAYS = pd.date_range("2023-01-08", periods=16, freq="7D")
COUNTS = np.random.default_rng(3).integers(5, 90, (16, 3))
SIZES = [412_337, 158_204, 279_561, 93_118, 530_872]


def weekly(header, row, labels=NAMES):
    """`row` has the week w, its Sunday d, the Monday after it m, the region's label n and its count v."""
    rows = (
        row.format(w=k + 1, d=SUNDAYS[k].date(), m=(SUNDAYS[k] + pd.Timedelta(days=1)).date(), n=labels[j], v=v)
        for (k, j), v in np.ndenumerate(COUNTS)
    )
    return "\n".join([header, *rows])


def across(headers, cells=lambda counts: counts):
    rows = [["region", *headers], *([name, *cells(own)] for name, own in zip(NAMES, COUNTS.T, strict=True))]
    return "\n".join(",".join(map(str, row)) for row in rows)


def populations(ids, sizes):
    return "id,population\n" + "".join(f"{i},{size}\n" for i, size in zip(ids, sizes, strict=True))


def asked(read, **arguments):
    with pytest.raises(Question) as caught:
        read(**arguments)
    return caught.value


def offers(question):
    return [{each.name: each.value for each in candidate.arguments} for candidate in question.candidates]


def advised(read, **arguments):
    return read(**with_answers(arguments, [asked(read, **arguments)], first_advice))


def assert_weeks(tables):
    assert list(tables.cases.dates) == list(SUNDAYS)
    np.testing.assert_array_equal(tables.cases.values, COUNTS)


@pytest.mark.parametrize(("header", "week"), [("year,week", "2023,{w}"), ("year_week", "2023-W{w:02}")])
def test_two_datings_that_differ_are_asked_about_unless_one_is_of_updates(read, header, week):
    assert_weeks(read(cases=weekly(f"{header},region,cases,last_update", week + ",{n},{v},{m} 07:30:00")))
    assert_weeks(read(cases=weekly(f"{header},region,cases,report_date", week + ",{n},{v},{d}")))
    late = weekly(f"{header},region,cases,report_date", week + ",{n},{v},{m}")
    dates = [each["columns"]["date"] for each in offers(asked(read, cases=late))]
    assert dates == [header.replace(",", "+"), "report_date"]
    assert_weeks(advised(read, cases=late))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("period_id,period_name,region,cases", "2023W{w},W{w} 2023,{n},{v}"),
        ("year,week,region,count", '"2,023",{w},{n},{v}'),
    ],
)
def test_other_spellings_of_the_weeks_need_no_question(read, header, row):
    assert_weeks(read(cases=weekly(header, row)))


def test_epidemiological_weeks_are_not_presumed_to_be_iso(read):
    cases = weekly("epi_week,region,cases", "2023-W{w:02},{n},{v}")
    assert offers(asked(read, cases=cases)) == [{"weeks": "iso"}, {"weeks": "mmwr"}]
    assert read(cases=cases, weeks="mmwr").cases.dates[0].day_name() == "Saturday"


def test_counts_are_not_offered_as_months(read):
    rows = "".join(f"2023,{k // 3 + 1},{NAMES[k % 3]},{k % 7 + 1}\n" for k in range(48))
    assert offers(asked(read, cases="blin,sav,region,cases\n" + rows)) == [{"columns": {"date": "blin+sav"}}]


def test_a_time_with_hyphens_dates_a_release(read):
    row = "2023-05-0{k}_06-01-12,{{d}},{{n}},{{v}}"
    cases = weekly("version,date,region,cases", row.format(k=1)) + weekly("", row.format(k=8))
    assert_weeks(read(cases=cases, columns={"as_of": "version"}))


def test_one_week_alone_is_a_week(read):
    assert read(cases=f"week_ending,region,cases\n2023-01-08,{IDS[0]},7\n").cases.period == "week"


def test_a_sum_that_one_date_cannot_prove_is_asked_about(read):
    given = {"cases": "date,A,B,C,Ruritania\n2023-01-08,7,12,4,23\n", "regions": None}
    assert advised(read, **given).cases.ids == ("A", "B", "C")
    assert len(read(**given, aliases={"Ruritania": "Ruritania"}).cases.ids) == 4


def test_headers_of_six_digits_are_weeks_only_where_that_is_plain(read):
    assert_weeks(read(cases=across(range(202301, 202317))))
    with refused("like 2021-W01 or 2021-01"):
        read(cases=across(range(202301, 202309), lambda counts: counts[:8]))
    codes = [str(code) for code in range(200112, 200115)]
    assert read(cases=pd.DataFrame(COUNTS, SUNDAYS.rename("date"), codes), regions=None).cases.ids == tuple(codes)


def test_weeks_over_measures_take_their_year_from_the_title(read):
    headers = [f"S{week} {what}" for week in range(1, 17) for what in ("cases", "deaths")]
    table = across(headers, lambda counts: np.column_stack([counts, counts // 9]).ravel())
    given = {"cases": "Cholera in 2023\n\n" + table, "where": {"measure": "cases"}}
    assert offers(asked(read, **given)) == [{"start": "2023-01-08"}, {"start": "2023-01-07"}]
    assert_weeks(advised(read, **given))
    with refused("title speaks of 2023", "2022-01-09"):
        read(**given, start="2022-01-09")
    assert_weeks(read(**given | {"cases": "Printed on 5 March 2024\n\n" + table}, start="2023-01-08"))


@pytest.mark.parametrize("headers", [["Jan", "Feb", "Mar"], ["2023-01", "2023-02", "2023-03"]])
def test_a_dash_in_a_wide_table_is_a_blank(read, headers):
    cases = f"region,{','.join(headers)}\n{IDS[0]},4,-,9\n{IDS[1]},7,3,5\n"
    given = {"cases": cases, "start": "2023-01-01"}
    assert read(**given, absent="zero").cases.values[1, 0] == 0
    assert np.isnan(read(**given, absent="missing").cases.values[1, 0])
    assert np.isnan(read(**given, absent="zero", missing="-").cases.values[1, 0])


def test_a_nation_with_a_few_people_abroad_is_a_total(read):
    ids = ["Ruritania", *"ABCDE"]
    assert read(regions=populations(ids, [sum(SIZES) + 410, *SIZES])).regions.ids == tuple("ABCDE")
    near = populations(ids, [sum(SIZES) + 21_000, *SIZES])
    assert advised(read, regions=near).regions.ids == tuple("ABCDE")
    assert len(read(regions=near, where={"regions:id": "*"}).regions) == 6
    assert len(read(regions=populations(ids, [2 * sum(SIZES) + 17, *SIZES])).regions) == 6  # a city and its suburbs


@pytest.mark.parametrize(
    "larger",
    [
        {"00000": 31_000_417},
        {"01": 2_000_417, "02": 3_100_233},
        {"Ruritania": 31_000_417, "01": sum(SIZES[:3]), "02": sum(SIZES[3:])},
    ],
)
def test_larger_areas_beside_a_sample_of_their_parts_are_asked_about(read, larger):
    ids = ("01001", "01002", "01003", "02001", "02002")
    assert advised(read, regions=populations([*larger, *ids], [*larger.values(), *SIZES])).regions.ids == ids


def test_single_years_of_age_do_not_number_the_rows(read):
    people = np.random.default_rng(0).integers(5, 400, (3, 101))
    rows = [
        f"{i},{age},{n}" for i, own in zip(IDS, people, strict=True) for age, n in [*enumerate(own), (999, sum(own))]
    ]
    found = read(regions="\n".join(["id,age,population", *rows])).regions
    np.testing.assert_array_equal(found.population, people.sum(axis=1))


def test_commuters_that_may_be_thousands_are_asked_about(read):
    flows = FLOWS.round(-2)
    matrix = pd.DataFrame(flows / 1000, pd.Index(IDS, name="home"), IDS)
    listed = matrix.stack().rename_axis(["home", "work"]).rename("commuters").reset_index().query("commuters > 0")
    for table in (listed, matrix + np.diag([300, 20, 7])):
        assert_flows(advised(read, commuters=table), flows)
        assert_flows(read(commuters=table, commuter_unit="people"), flows / 1000)
    assert_flows(read(commuters=pairs("home,work,commuters", "{o},{d},{v}.25")), FLOWS + 0.25 * (FLOWS > 0))


def test_whole_thousands_without_a_diagonal_are_asked_about(read):
    table = "home,work,commuters\n09001,09002,12\n09002,09001,4\n10041,09001,2\n"
    assert advised(read, commuters=table).commuting.flows[0, 1] == 12_000
    assert read(commuters=table, commuter_unit="people").commuting.flows[0, 1] == 12
    # A thousand times 20 are more than live in 10041.
    assert read(commuters=table.replace(",2\n", ",20\n")).commuting.flows[0, 1] == 12


def test_what_stands_beside_a_matrix_shows_its_direction(read):
    header, *rows = pd.DataFrame(FLOWS.T, IDS, IDS).to_csv().splitlines()
    assert_flows(advised(read, commuters="\n".join(["Employed by workplace and residence", "", header, *rows])))
    assert_flows(read(commuters="\n".join([f"Residence{header}", "Place of work", *rows])))


def test_a_mark_for_no_region_among_the_regions_own_labels(read):
    def given(*labels):
        return {"cases": weekly("date,region,cases", "{d},{n},{v}", labels), "regions": None}

    for tables in (advised(read, **given("M", "SE", "NC")), read(**given("Alba", "Brae", "NC"))):
        assert len(tables.cases.ids) == 2
        assert tables.cases.unassigned.sum() == COUNTS[:, 2].sum()
    assert read(**given("M", "SE", "NC"), aliases={"NC": "NC"}).cases.ids == ("M", "SE", "NC")
    assert read(**given("VA", "SC", "NC")).cases.ids == ("VA", "SC", "NC")


def test_counts_under_a_header_about_regions_are_no_labels(read):
    cases = pd.DataFrame(COUNTS, SUNDAYS.rename("date"), NAMES).assign(**{"Unknown county": np.arange(16) % 2})
    for regions in ({}, {"regions": None}):
        assert_weeks(read(cases=cases.assign(Total=cases.sum(axis=1)), **regions))


def test_weekdays_are_no_regions_and_codes_and_years_no_counts(read):
    rng = np.random.default_rng(1)
    days = pd.Timestamp("2021-04-01") + pd.to_timedelta(np.sort(rng.integers(0, 21, 300)), "D")
    towns = rng.integers(0, 3, 300)
    cases = pd.DataFrame({"date": days, "wd": days.day_name(), "hol": np.array(NAMES)[towns]})
    given = {"cases": cases.assign(ubi=4100 + towns, blin=2021), "regions": None}
    assert offers(asked(read, **given)) == [{"layout": "line-list"}]
    assert set(advised(read, **given).cases.ids) == set(NAMES)


def test_totals_are_no_regions(read):
    cases = "Disease,Jan,Feb,Mar,Total\nMeasles,8,10,9,27\nMumps,11,9,12,32\nTotal,19,19,21,59\n"
    question = asked(read, cases=cases, regions=None, start="2023-01-01")
    assert offers(question) == [{"where": {"Disease": name}} for name in ("Measles", "Mumps", "Total")]


def test_a_rising_share_is_no_running_total_unless_those_tested_are_one(read):
    found = pd.DataFrame({"date": SUNDAYS, "cases": np.arange(16) ** 2 // 2})
    assert read(cases=found.assign(out_of=200), regions=None).cases.values[-1, 0] == 112
    with refused("look cumulative"):
        read(cases=found.assign(out_of=200 * np.arange(1, 17)), regions=None)
