"""Every column and person counts once, in its unit and on its date."""

import numpy as np
import pandas as pd
import pytest
from support.tables import (
    DAYS,
    FLOWS,
    IDS,
    LONG,
    NAMES,
    PEOPLE,
    VALUES,
    answered,
    assert_cases,
    assert_flows,
    assert_repeatable,
    first_advice,
    lines,
    noted,
    refused,
)

import pendula
from pendula.cli.main import main
from pendula.io.parsing.vocabulary import unit_named

REGIONS = pd.DataFrame({"id": IDS, "name": NAMES, "population": PEOPLE})
SUNDAYS = pd.date_range("2024-01-07", periods=6, freq="7D")
MONTHS = pd.date_range("2023-01-01", periods=6, freq="MS")


def across(headers, values=VALUES, **more):
    return pd.DataFrame(values.T, pd.Index(IDS, name="region"), list(headers)).assign(**more).to_csv(float_format="%g")


def weekly(values):
    days = pd.date_range("2022-10-02", periods=len(values), freq="7D", name="date")
    return pd.DataFrame(values, days, IDS)


def counts(weeks, mean=30):
    return np.random.default_rng(0).poisson(mean, (weeks, 3)).astype(float)


@pytest.mark.parametrize("mark", ["*", " (provisional)", " [p]", "†"])
def test_a_date_with_a_mark_is_a_date(read, mark):
    headers = [*SUNDAYS.strftime("%F")[:-1], f"2024-02-11{mark}"]
    assert_cases(read(cases=across(headers), weeks="ending"), days=SUNDAYS)
    assert_cases(read(cases=LONG.replace("2021-03-15", f"2021-03-15{mark}")))


def test_no_column_beside_the_dates_vanishes(read):
    headers = list(SUNDAYS.strftime("%F"))
    for last, way_out in (
        ("2024-02-11 prov.", "Correct it"),
        ("2024-02-11 (deaths)", "Correct it"),
        ("Latest", "wide"),
    ):
        with refused(last, way_out):
            read(cases=across([*headers[:-1], last]))
    assert noted(read(cases=across(headers, Population=PEOPLE), weeks="ending"), "left out", "Population")
    with refused("'W6 prov' is no week"):
        read(cases=across(["W1", "W2", "W3", "W4", "W5", "W6 prov"], Year=2024))
    with refused("hold more than a date"):
        read(cases=across(f"{day} {what}" for day in headers[:3] for what in ("Cases", "Deaths")))


def test_totals_that_start_anew_everywhere_are_reset():
    new = counts(30)
    new[14, 2] = 0
    totals = np.vstack([new[:14].cumsum(axis=0), new[14:].cumsum(axis=0)])
    tables, [_] = answered(first_advice, cases=weekly(totals))
    np.testing.assert_array_equal(tables.cases.values[1:], new[1:])
    totals[13, 0] = np.nan
    assert pendula.read_tables(cases=weekly(totals), counts="cumulative").cases.bounded.empty


@pytest.mark.parametrize("fall", [np.s_[20:, 0], np.s_[20, :]])
def test_a_fall_in_one_region_or_for_one_date_is_no_reset(fall):
    totals = counts(30).cumsum(axis=0)
    totals[fall] -= 550
    cases = pendula.read_tables(cases=weekly(totals), counts="cumulative").cases
    np.testing.assert_array_equal(cases.values[1:], np.diff(totals, axis=0))


def test_units_of_populations(read):
    for header in ("Population ('000)", "Population (000s)", "Penduduk (Ribu)", "人口(千人)", "Population (1,000)"):
        assert read(regions=f"id,{header.replace(',', ' ')}\nA,912\nB,46\n").regions.population[0] == 912_000
    assert read(regions="id,scale,value\nA,thousands,912\nB,thousands,46\n").regions.population[0] == 912_000
    assert read(regions="id,population (millions)\nA,9.5\nB,4.25\n").regions.population[0] == 9_500_000
    with refused("may be in thousands"):
        read(regions="Population ('000)\n\nid,value\nA,9120\nB,4600\n")
    texts = ["Towns over 10,000", "per 100 000", "Census 2000", "S000", "Area in square miles", "deaths per million"]
    assert set(map(unit_named, texts)) == {1}


def test_more_cases_in_a_year_than_residents():
    few = REGIONS.assign(population=[912, 460, 160])

    def read(weeks, mean, header, **flags):
        cases = weekly(counts(weeks, mean)).rename_axis(columns="region").stack()
        cases = cases.groupby("region").cumsum() if flags.get("counts") == "cumulative" else cases
        return pendula.read_tables(cases=cases.rename(header).reset_index(), regions=few, **flags)

    for header, flags in (
        ("cases", {}),
        ("value", {}),
        ("cases", {"counts": "cumulative"}),
        ("cases", {"counts": "new"}),
    ):
        with refused("more cases than residents", "in thousands"):
            read(50, 30, header, **flags)
        assert read(50, 30, header, **flags, population_unit="thousands").regions.population[0] == 912_000
    insisted = read(50, 30, "cases", counts="new", population_unit="people")
    for allowed in (read(50, 30, "visits"), read(200, 6, "cases"), insisted):
        assert allowed.cases.values.sum() > few.population.sum()


def flows():
    cells = [(i, j, int(v)) for (i, j), v in np.ndenumerate(FLOWS) if i != j]
    return (np.array(each) for each in zip(*cells, strict=True))


def test_the_column_that_adds_up_the_others_holds_the_commuters():
    homes, places, people = flows()
    table = pd.DataFrame({"home": np.take(NAMES, homes), "workplace": np.take(NAMES, places)})
    table["Any way to work"], table["Train"], table["Car or van"] = people, people // 4, people - people // 4
    assert_flows(pendula.read_tables(commuters=table, regions=REGIONS))


def test_homes_by_name_and_workplaces_by_code():
    homes, places, people = flows()
    names = np.array([f"{name} County" for name in NAMES])
    table = {"home": names[homes], "work code": np.take(IDS, places), "work name": names[places], "workers": people}
    assert_flows(pendula.read_tables(commuters=pd.DataFrame(table), regions=REGIONS))


def test_workplaces_that_head_their_blocks(tmp_path):
    rows = [["Arbeitsort", None, "Wohnort", None, "Insgesamt", "Männer", "Frauen"]]
    for j, place in enumerate(IDS):
        rows.append([place, NAMES[j], *[None] * 5])
        rows += [[None, None, IDS[i], NAMES[i], v, v // 2, v - v // 2] for i, v in enumerate(FLOWS[:, j]) if v]
    pd.DataFrame(rows).to_excel(tmp_path / "flows.xlsx", header=False, index=False)
    assert_flows(pendula.read_tables(commuters=tmp_path / "flows.xlsx", regions=REGIONS))


@pytest.mark.parametrize("code", [-1, -999])
def test_one_negative_number_again_and_again_is_asked_about(code):
    values = counts(30, 7)
    tables, [_] = answered(first_advice, cases=weekly(np.where(values < 5, code, values)))
    np.testing.assert_array_equal(tables.cases.values, np.where(values < 5, np.nan, values))
    values[[3, 9, 12, 20, 22, 25], 0] = [-1, -2, -1, -5, -1, -3]
    np.testing.assert_array_equal(pendula.read_tables(cases=weekly(values)).cases.values, values)


def test_a_missing_mark_is_no_zero_that_was_left_out():
    values = counts(30, 1) + 1
    values[7, 1] = -999
    assert np.isnan(pendula.read_tables(cases=weekly(values), missing="-999").cases.values[7, 1])


@pytest.mark.parametrize("has_category", [True, False])
def test_breakdowns_under_each_other_are_not_added(has_category):
    whole = weekly(counts(8)).rename_axis(columns="region").stack()
    young, women = whole // 4, whole // 2
    parts = {("Age", "0-17"): young, ("Age", "18-64"): young, ("Age", "65+"): whole - 2 * young}
    parts |= {("Sex", "Female"): women, ("Sex", "Male"): whole - women}
    table = pd.concat(parts, names=["category", "group"]).rename("cases").reset_index()
    tables, [question] = answered(first_advice, cases=table if has_category else table.drop(columns="category"))
    assert tables.cases.values.sum() == whole.sum() == max(each.total for each in question.candidates)


def test_years_beside_names_of_months(read):
    assert_cases(read(cases=lines("Year,Month,region,cases", "{d:%Y},{d:%B},{r},{v}", days=MONTHS)), days=MONTHS)
    undated = lines("Month,region,cases", "{d:%b},{r},{v}", days=MONTHS)
    assert_cases(read(cases=undated, start="2023-01-01"), days=MONTHS)


@pytest.mark.parametrize(
    ("headers", "days"), [([f"Semana {k:02d}" for k in range(1, 7)], SUNDAYS), (MONTHS.strftime("%b"), MONTHS)]
)
def test_headers_that_number_weeks_or_name_months(read, tmp_path, headers, days):
    table = across(headers, Total=VALUES.sum(axis=0))
    with refused("but no year", "--start"):
        read(cases=table)
    for layout in (None, "wide"):
        assert_cases(read(cases=table, start=days[0], layout=layout), days=days)
    (file := tmp_path / "cases.csv").write_text(
        across(headers).replace("\n", f",{days[0].year}\n").replace(f",{days[0].year}\n", ",Year\n", 1)
    )
    assert_cases(tables := pendula.read_tables(cases=file), days=days)
    assert_repeatable(tables, cases=file)
    with pytest.raises(SystemExit, match="0"):
        main(["check", "--cases", str(file), "--out", str(tmp_path / "out")])
    assert_cases(pendula.read_tables(project=tmp_path / "out" / "pendula.toml"), days=days)


def test_rows_of_regions_are_never_days(read):
    with refused("no run of days"):
        read(
            cases=across(f"Round {k}" for k in "ABCDEF").replace("\n", "\nArea ", 3),
            regions=None,
            start="2024-01-06",
            layout="wide",
        )


def test_weeks_of_a_season(read):
    days = pd.date_range("2023-12-17", periods=6, freq="7D")
    table = lines("Season,Week,region,cases", "2023-24,{d:%V},{r},{v}", days=days)
    with refused("a season like '2023-24'", "--start"):
        read(cases=table)
    assert_cases(read(cases=table, start=days[0]), days=days)
    with refused("run into another year"):
        read(cases=across(days.strftime("W%V"), Year=2023))


def test_week_of_names_the_first_day(read):
    table = lines("Week of,region,cases", "{d:%F},{r},{v}", days=SUNDAYS)
    assert_cases(read(cases=table), days=SUNDAYS + pd.Timedelta(days=6))


def test_buddhist_years(read):
    days = pd.date_range("2024-02-26", periods=6)
    assert_cases(read(cases=lines("date,region,cases", "{d.day}/{d.month}/2567,{r},{v}", days=days)), days=days)


def test_larger_areas_whose_parts_are_incomplete():
    levels = pd.DataFrame(
        {"id": ["E9", *IDS], "Geography": ["Country", *["District"] * 3], "population": [9e6, *PEOPLE]}
    )
    within = pd.DataFrame({"id": [IDS[0], "of which the port", *IDS[1:]], "population": [PEOPLE[0], 7000, *PEOPLE[1:]]})
    for table in (levels, within):
        tables, [_] = answered(first_advice, regions=table)
        assert tables.regions.ids == IDS
        assert len(answered(lambda question: question.candidates[1], regions=table)[0].regions) == 4
        assert pendula.read_tables(regions=table, cases=weekly(counts(8))).regions.ids == IDS
    assert len(pendula.read_tables(regions=levels.assign(population=[400_000, *PEOPLE])).regions) == 4


def test_a_list_of_cases_with_ids_needs_no_flag():
    random = np.random.default_rng(0)
    rows = {"date": random.choice(pd.date_range("2024-01-01", periods=20), 200), "district": random.choice(NAMES, 200)}
    table = pd.DataFrame({"Case ID": [f"C{k}" for k in range(200)], **rows, "Age": random.integers(90, size=200)})
    assert pendula.read_tables(cases=table, regions=REGIONS).cases.values.sum() == 200


def test_labels_are_not_called_places(read):
    rows = [lines("date,region,Label,cases", f"{{d:%F}},{{r}},{label},{{v}}") for label in ("Yaws", "Kuru")]
    with refused("'Label' shows that they are perhaps not parts"):
        read(cases=rows[0] + rows[1].partition("\n")[2])


def test_na_is_a_region_only_among_abbreviations(read):
    def cases(*labels):
        return read(cases=lines("date,region,cases", "{d:%F},{r},{v}", labels), regions=None).cases

    assert cases("MI", "RM", "NA").ids == ("MI", "RM", "NA")
    named = cases("Namur", "Limburg", "NA")
    assert named.ids == ("Namur", "Limburg") and named.unassigned.sum() == VALUES[:, 2].sum()


def test_added_columns_are_not_called_left_out(read):
    tables = read(cases=lines("date,region,men,women", "{d:%F},{r},{v},{v}"), columns={"cases": "men+women"})
    assert tables.cases.values.sum() == 2 * VALUES.sum() and not noted(tables, "left out")


def long_frame():
    frame = pd.DataFrame(VALUES, pd.Index(DAYS.strftime("%F"), name="date"), pd.Index(IDS, name="region"))
    return frame.stack().rename("cases").reset_index()


@pytest.mark.parametrize("columns", [["date", "region"], ["region", "date"]])
def test_a_label_that_stands_once_for_its_block_is_repeated(read, columns):
    frame = long_frame().sort_values(columns)[[*columns, "cases"]]
    frame.loc[frame.duplicated(columns[0]), columns[0]] = ""
    assert_cases(read(cases=frame.to_csv(index=False)))


def test_many_cases_without_a_date_are_asked_about_unless_they_are_totals(read):
    frame = long_frame()
    assert_cases(read(cases=pd.concat([frame, frame.groupby("region", as_index=False).cases.sum()])))
    frame.loc[1, "date"] = ""
    assert np.nansum(read(cases=frame).cases.values) == VALUES.sum() - 31
    frame.loc[3, "date"] = ""
    with refused("2 rows without a date hold 14%", "--where"):
        read(cases=frame)
    assert np.nansum(read(cases=frame, where={"date!": ""}).cases.values) == VALUES.sum() - 31 - 980


def test_many_cases_of_no_region_are_not_lost(read):
    frame = long_frame()
    frame.loc[frame.duplicated("region"), "region"] = ""
    with refused("no known region", "Fill in their regions"):
        read(cases=frame)
