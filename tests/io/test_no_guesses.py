"""A choice that changes the numbers is settled by evidence in the data, or asked."""

import numpy as np
import pandas as pd
import pytest
from support.tables import (
    FLOWS,
    IDS,
    LONG,
    NAMES,
    PAIRS,
    PEOPLE,
    VALUES,
    answered,
    assert_cases,
    first_advice,
    lines,
    refused,
    wide,
)

import pendula
from pendula.io import request_of, survey
from pendula.io.cases.proposals.headings import plainly_names_cases
from pendula.io.parsing.vocabulary import mentions
from pendula.io.regions.totals import TotalsCheck, totals_of_population

DAYS = pd.date_range("2021-03-01", periods=40, name="date")


def rows(header, *columns):
    return "\n".join([header, *(";".join([f"{day:%F}", *cells]) for day, *cells in zip(DAYS, *columns, strict=False))])


def test_only_other_measures_settle_a_decimal_mark(read):
    cases = ["1.234", "2.345", "1.876"]
    table = rows("date;cases;incidence", cases, ["1,5", "2,25", "7,1"])
    assert read(cases=table, regions=None).cases.values[0, 0] == 1234
    for other in ("version", "latitude"):
        with refused("'1.234' is ambiguous"):
            read(cases=rows(f"date;cases;{other}", cases, ["1.1", "1.2", "1.3"]), regions=None, counts="level")
    with refused("'1.234' is ambiguous"):
        read(cases="Table\n3,1\n" + rows("date;cases", cases), regions=None)


def test_a_zero_is_no_evidence_for_thousands(read):
    with refused("'1.234' is ambiguous"):
        read(cases=rows("date;cases", ["0", "1.234", "2.340", "1.876", "3.001"]), regions=None)


def test_populations_in_thousands(read):
    assert read(regions="id,population (thousands)\nA,122.371\nB,45.002\n").regions.population[0] == 122_371
    for table in ("id,population\nA,912.3\nB,46.2\n", "Population in thousands\n\nid,value\nA,912\nB,46\n"):
        with refused("may be in thousands", "--population-unit thousands"):
            read(regions=table)
        assert read(regions=table, population_unit="thousands").regions.population[1] // 1000 == 46
        assert read(regions=table, population_unit="people").regions.population[1] // 1 == 46


@pytest.mark.parametrize("is_wide", [False, True])
def test_populations_from_after_the_cases_are_asked_about(is_wide):
    people = pd.DataFrame({year: np.add(PEOPLE, year) for year in (2020, 2021, 2030)}, pd.Index(IDS, name="id"))
    cases = pd.DataFrame(VALUES, DAYS[:6], IDS)

    def regions(years):
        own = people[years].rename_axis(columns="year")
        return own if is_wide else own.stack().rename("population").reset_index()

    assert pendula.read_tables(cases=cases, regions=regions([2020, 2021])).regions.population[0] == PEOPLE[0] + 2021
    tables, [question] = answered(first_advice, cases=cases, regions=regions([2020, 2021, 2030]))
    assert "the cases end in 2021" in str(question) and tables.regions.population[0] == PEOPLE[0] + 2021


def without_zeros(counts):
    return pd.DataFrame(counts, DAYS, pd.Index(IDS, name="region")).replace(0, np.nan)


@pytest.mark.parametrize("is_wide", [False, True])
def test_absent_rows_are_zeros_only_where_the_table_shows_it(is_wide):
    def read(counts):
        table = without_zeros(counts)
        return pendula.read_tables(cases=table if is_wide else table.stack().dropna().rename("cases").reset_index())

    counts = np.random.default_rng(0).poisson([1, 2, 200], (40, 3))
    np.testing.assert_array_equal(read(counts).cases.select(IDS).values, counts)
    few_ones, counts[20, 2] = np.where(counts == 1, 2, counts), 0
    for unsure in (counts, few_ones):
        with refused("lists no 0", "--absent zero", "--absent missing"):
            read(unsure)
    assert np.isnan(
        read(np.where(counts < 50, counts + 40, counts) * (np.arange(40) != 9)[:, None]).cases.values[9]
    ).all()


def test_absent_rows_are_zeros_beside_censored_counts():
    counts = np.random.default_rng(0).poisson([1, 2, 7], (40, 3))
    table = without_zeros(counts).stack().dropna().rename("cases").reset_index()
    table["cases"] = np.where(table.cases < 5, "<5", table.cases.astype(int).astype(str))
    assert (pendula.read_tables(cases=table).cases.select(IDS).values[counts == 0] == 0).all()


@pytest.mark.parametrize("mark", ["", "*", "x", ".."])
@pytest.mark.parametrize("table", [PAIRS, pd.DataFrame(FLOWS.astype(int), pd.Index(IDS, name="home"), IDS).to_csv()])
def test_a_withheld_flow_is_asked_about_if_many_travel_the_other_way(read, table, mark):
    with refused("line 2", "has no number", "2,160", "--drop-withheld"):
        read(commuters=table.replace(",1650", f",{mark}"))
    assert read(commuters=table.replace(",1650", f",{mark}"), drop_withheld=True).commuting.flows[0, 1] == 0
    assert read(commuters=table.replace(",35", f",{mark}")).commuting.flows[2, 0] == 0
    assert read(commuters=table.replace(",1650", ",<10")).commuting.flows[0, 1] == 0


@pytest.mark.parametrize("table", [PAIRS, pd.DataFrame(FLOWS.astype(int), pd.Index(IDS, name="home"), IDS).to_csv()])
def test_a_flow_that_is_withheld_both_ways_is_asked_about(read, table):
    def marked(there, back):
        return table.replace(",1650", f",{there}").replace(",2160", f",{back}")

    with refused("line 2", "has no number, and nor has", "--drop-withheld"):
        read(commuters=marked("x", ".."))
    assert read(commuters=marked("x", ".."), drop_withheld=True).commuting.flows.sum() == FLOWS.sum() - 3810
    assert read(commuters=marked("x", "<5")).commuting.flows.sum() == FLOWS.sum() - 3810


def test_blanks_in_a_matrix_are_zeros_unless_it_lists_one(read):
    table = "home,09001,09002,10041\n09001,0,,900\n09002,,0,170\n10041,350,431,0\n"
    assert read(commuters=table).commuting.flows[0, 1] == 0
    with refused("has no number", "--drop-withheld"):
        read(commuters=table.replace(",170", ",0"))


def weeks(header, first, beside=lambda day: "x", title=""):
    days = pd.date_range(first, periods=6, freq="7D")
    cells = (f"{day:%F},{beside(day)},{count:g}" for day, count in zip(days, VALUES[:, 0], strict=True))
    return "\n".join([*title.splitlines(), f"{header},cases", *cells])


@pytest.mark.parametrize("first", ["2024-01-07", "2024-01-10"])
def test_weekly_dates_that_may_start_or_end_their_weeks_are_asked_about(read, first):
    table = weeks("Week,remark", first)
    with refused("start or end their weeks", "--weeks ending", "--weeks starting"):
        read(cases=table, regions=None)
    for said, days in (("ending", 0), ("starting", 6)):
        assert (read(cases=table, regions=None, weeks=said).cases.dates[0] - pd.Timestamp(first)).days == days


@pytest.mark.parametrize(
    ("table", "last_day"),
    [
        (weeks("Week,remark", "2024-01-06"), "2024-01-06"),
        (weeks("Week,remark", "2024-01-08"), "2024-01-14"),
        (weeks("date,remark", "2024-01-07"), "2024-01-07"),
        (weeks("Date reported,remark", "2024-01-10"), "2024-01-10"),
        (weeks("Date,remark", "2024-01-07", title="Cases by week commencing"), "2024-01-13"),
        (weeks("Date,remark", "2024-01-08", title="Cases by week ending"), "2024-01-08"),
        (weeks("Datum,Woche", "2024-01-07", lambda day: day.isocalendar().week), "2024-01-07"),
        (weeks("date,epiweek", "2024-01-07", lambda day: day.isocalendar().week + 1.0), "2024-01-13"),
        (weeks("date,other", "2024-01-10", lambda day: (day + pd.Timedelta(days=6)).date()), "2024-01-16"),
    ],
)
def test_what_shows_whether_a_date_starts_its_week(read, table, last_day):
    assert read(cases=table, regions=None).cases.dates[0] == pd.Timestamp(last_day)


def test_a_week_that_would_not_be_over_by_its_release_ends_on_its_date(read, tmp_path):
    table, last = weeks("Week,remark", "2024-01-10"), pd.Timestamp("2024-02-14")
    (folder := tmp_path / "downloads").mkdir()
    (file := folder / "cases-2024-02-16.csv").write_text(table)
    assert pendula.read_tables(cases=folder).cases.dates[-1] == last
    file.rename(folder / "cases-2024-02-20.csv")
    with refused("start or end their weeks"):
        pendula.read_tables(cases=folder)


def test_the_tidy_copy_of_weeks_that_end_on_wednesdays_reads_back(read):
    frame = pd.DataFrame(VALUES, pd.date_range("2024-01-10", periods=6, freq="7D", name="date"), IDS)
    tidy = survey(request_of({"cases": frame, "weeks": "ending"})).tables()["cases.csv"]
    assert list(pendula.read_tables(cases=tidy).cases.dates) == list(frame.index)


def test_running_totals_are_as_of_their_dates():
    totals = pd.DataFrame(VALUES.cumsum(axis=0), pd.date_range("2024-01-10", periods=6, freq="7D", name="Week"), IDS)
    tables, [question] = answered(first_advice, cases=totals)
    assert question.argument == "counts" and tables.cases.dates[0] == totals.index[0]


def test_a_lone_column_of_deaths_stands_for_the_cases_only_if_that_is_said(read):
    frame = pd.DataFrame({"date": DAYS[:6], "deaths": VALUES[:, 1]})
    with refused("other than cases", "--columns cases=deaths"):
        pendula.read_tables(cases=frame)
    for said in ({"cases": frame, "columns": {"cases": "deaths"}}, {"cases": {"deaths": frame}}):
        assert pendula.read_tables(**said).cases.values.sum() == frame.deaths.sum()
    admitted = frame.rename(columns={"deaths": "admissions"})
    assert len(pendula.read_tables(cases=admitted, series={"dead": frame}).series) == 2


def test_fractions_are_new_cases_only_as_a_models_output():
    random, regions = np.random.default_rng(0), pd.DataFrame({"id": IDS, "population": PEOPLE})
    whole, modelled = random.poisson(30, (40, 3)), random.gamma(5, 6, (40, 3))

    def read(values):
        table = pd.DataFrame(values, DAYS, pd.Index(IDS, name="region")).stack().rename("cases").reset_index()
        return pendula.read_tables(cases=table, regions=regions)

    for values in (modelled.round(1), whole / 7, whole * 100_000 / np.array(PEOPLE)):
        with refused("have decimals", "--counts incidence7", "--counts new"):
            read(values)
    np.testing.assert_allclose(read(modelled).cases.values, modelled)


def test_a_population_with_a_missing_part_is_none(read):
    with refused("has a row but no population"):
        read(regions="id,sex,population\nA,m,500\nA,f,\nB,m,310\nB,f,320\n")
    with refused("fewer parts", "line 2"):
        read(regions="id,sex,population\nA,m,500\nB,m,310\nB,f,320\nC,m,77\nC,f,81\n")


@pytest.mark.parametrize(
    ("word", "meaning"),
    [
        *[("Datenquelle", "date"), ("Familienstand", "revised"), ("distribution", "region"), ("alternative", "age")],
        *[("Einwohner", "origin"), ("destroyed", "destination"), ("flowers", "commuters"), ("Unfälle", "cases")],
        *[("popularity", "population"), ("Husum", "cumulative"), ("Ratekau", "rate"), ("Coronado", "disease_name")],
    ],
)
def test_words_match_whole(word, meaning):
    assert not mentions(word, meaning)


def test_a_compound_says_what_all_its_parts_say():
    assert all(map(plainly_names_cases, ["Fälle", "Gesamtfälle", "Neufälle", "Erkrankungsfälle", "Fallzahl"]))
    assert not any(map(plainly_names_cases, ["Sterbefälle", "Verdachtsfälle", "Importfälle"]))


@pytest.mark.parametrize("seed", range(20))
def test_sums_are_found_at_any_depth_and_nothing_else_is(seed):
    random = np.random.default_rng(seed)
    people = np.round(random.lognormal(11, 0.8, (6, 7)), -int(random.integers(2)))
    assert not totals_of_population({f"R{k}": size for k, size in enumerate(people.ravel())})
    headed = np.append(people.sum(), np.column_stack([people.sum(axis=1), people]))
    names = ["".join(random.choice([*"abcdefgh"], 9)) for _ in headed]
    assert totals_of_population(dict(zip(names, headed, strict=True))) == {names[0], *names[1::8]}
    series = random.poisson(np.multiply.outer(1.2 + np.sin(np.arange(random.choice([30, 90])) / 9), people / 5000))
    flat, order = series.reshape(len(series), -1).astype(float), random.permutation(49)
    assert not TotalsCheck(flat, names[:42]).totals()
    mixed = np.column_stack([flat, series.sum(axis=2), flat.sum(axis=1)])[:, order]
    assert sorted(order[TotalsCheck(mixed, names).totals()]) == list(range(42, 49))


def test_percent_signs_under_a_header_that_says_percent(read):
    assert_cases(read(cases=lines("date,region,percent", "{d:%F},{r},{v}%", values=VALUES % 90)), VALUES % 90)


def test_no_flag_is_advised_that_does_not_apply():
    with pytest.raises(pendula.InputError, match=r"'about 5' is not a number\. Correct it\.$"):
        pendula.read_ages(pd.DataFrame({"age": ["0-14", "15-59", "60+"], "people": ["about 5", "7", "9"]}))


def test_the_sheet_of_the_mobility_can_be_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, factor in (("A", 0.5), ("B", 0.8)):
            pd.DataFrame({"date": DAYS[:3], "factor": factor}).to_excel(book, sheet_name=name, index=False)
    flows = pd.DataFrame({"origin": IDS[:2], "destination": IDS[1:], "commuters": 9})
    regions = pd.DataFrame({"id": IDS, "population": PEOPLE})
    tables, _ = answered(first_advice, regions=regions, commuters=flows, mobility=tmp_path / "book.xlsx")
    assert (tables.commuting.mobility.factors == 0.5).all()


def test_a_merge_table_under_a_row_of_captions(read):
    tables = read(cases=LONG, merge="Details,,Values\nid,into,share\n10041,09001,0.25\n10041,09002,0.75\n")
    assert tables.cases.ids == IDS[:2]


def test_a_large_region_on_the_same_curve_is_no_total():
    means = np.outer(1.3 + np.sin(np.arange(8) / 5), [30_300, 9000, 8000, 6000, 4000, 3000])
    cases = pd.DataFrame(np.random.default_rng(0).poisson(means), DAYS[:8], [f"Area {k}" for k in "ABCDEF"])
    assert len(pendula.read_tables(cases=cases, counts="new").cases.ids) == 6


def test_a_year_far_off_is_called_so(read):
    with refused("line 9", "2204-03-12 is", "days from the nearest other date"):
        read(cases=LONG.replace("2021-03-12,09002", "2204-03-12,09002"))


def test_new_cases_are_offered_first_just_past_a_peak():
    wave = pd.DataFrame(np.outer(np.exp(9 - (np.arange(40) - 37) ** 2 / 250), [1, 2, 3]).round(), DAYS, IDS)
    tables, [_] = answered(first_advice, cases=wave)
    assert tables.first.given_as == "new"


def test_a_header_that_says_where_weeks_end_outlasts_the_flag(read):
    tables = read(cases=weeks("Week ending,remark", "2024-01-07"), regions=None, weeks="starting")
    assert tables.cases.dates[0] == pd.Timestamp("2024-01-07")


def test_a_projects_unit_is_not_forced_on_a_table_in_another(tmp_path):
    (file := tmp_path / "regions.csv").write_text("id,population\nA,912\nB,46\n")
    found = survey(request_of({"regions": file, "population_unit": "thousands"}))
    (tmp_path / "pendula.toml").write_text(found.project(tmp_path))
    assert pendula.read_tables(project=tmp_path).regions.population[1] == 46_000
    file.write_text("id,population\nA,912345\nB,46243\n")
    tables, [question] = answered(first_advice, project=tmp_path)
    assert "had 958,000 residents" in str(question) and tables.regions.population[1] == 46_243


def test_columns_of_ages_in_words_are_added_up(read):
    table = "id,under 15,15-64,65 and over\nA,1500,6000,2100\nB,300,1400,700\n"
    assert read(regions=table).regions.population.tolist() == [9600, 2400]


@pytest.mark.parametrize(
    ("counts", "kinds"),
    [
        (None, ["prevalence", "prevalence"]),
        ("new", ["new", "prevalence"]),
        ("cases=new", ["new", "prevalence"]),
        ("R=new", ["prevalence", "new"]),
    ],
)
def test_a_default_kind_gives_way_to_what_was_said_of_its_series(counts, kinds):
    frame, defaults = pd.DataFrame(VALUES, DAYS[:6], IDS), dict.fromkeys("IR", "prevalence")
    request = request_of({"cases": {"I": frame}, "series": {"R": frame}, "counts": counts, "default_counts": defaults})
    assert [each.given_as for each in survey(request).tables_read.series.values()] == kinds


def test_a_quoted_comma_may_mark_thousands_though_another_number_has_none(read):
    with refused("'2,867' is ambiguous"):
        read(regions='id,population (thousands)\nA,39781\nB,"2,867"\nC,"7,345"\n')
    frame = pd.DataFrame({"id": list("ABC"), "population (thousands)": ["39781", "2.867", "7.345"]})
    assert pendula.read_tables(regions=frame).regions.population[1] == 2867


@pytest.mark.parametrize("form", ["{}_7x", "n {}"])
def test_a_word_that_all_headers_share_is_no_part_of_the_regions(read, form):
    assert_cases(read(cases=wide(ids=[form.format(region) for region in IDS])))


def test_dots_that_indent_a_code_are_no_part_of_it(read):
    table = "Region,Total\n" + "".join(f"......{i} {n},{p}\n" for i, n, p in zip(IDS, NAMES, PEOPLE, strict=True))
    assert read(cases=LONG, regions=table).regions.ids == IDS


def test_a_place_with_one_code_and_name_is_summed_over_the_areas_that_divide_it(read):
    header, row = "date,municipality_code,municipality_name,care_region,cases", "{d:%F},{r},{n},care {r},{v}"
    halves = lines(header, row.replace("care {r}", "other care"), IDS[:1], VALUES // 2).partition("\n")[2]
    assert_cases(read(cases=lines(header, row, values=VALUES - VALUES // 2 * [1, 0, 0]) + halves))


def test_the_header_of_the_names_tells_the_direction_of_a_matrix(read):
    frame = pd.DataFrame(FLOWS.astype(int), pd.MultiIndex.from_arrays([IDS, NAMES], names=["code", "workplace"]), IDS)
    np.testing.assert_array_equal(read(commuters=frame.to_csv()).commuting.flows.toarray(), FLOWS.T)
