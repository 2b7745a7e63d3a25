# ruff: noqa: E501
"""Publishers' layouts, and tables whose headers are unknown or misleading: the truth, or a question."""

import numpy as np
import pandas as pd
import pytest
from support.more_publishers import MORE
from support.publishers import CODES, DAYS, NAMES, NEW, PUBLISHED, WEEKS, Published, across, each, people
from support.publishers import rows as published_rows
from support.tables import answered, assert_repeatable, first_advice, knowing, noted, refused, with_answers

from pendula import read_tables
from pendula.io import Question

LAYOUTS = PUBLISHED | MORE
ASKED = {
    "Argentina", "Canada", "Chile", "France", "India", "Ireland", "Japan", "Korea", "New South Wales", "New York City",
    "Ontario", "Peru", "Portugal", "Project Tycho", "Singapore", "Switzerland", "Zika reports",
    "Hungary", "United States, ILINet",
}  # fmt: skip
ONE = {"ids": ("all",), "values": NEW[:, :1]}


def rows(row, *members, **arguments):
    return published_rows("{d:%Y-%m-%d}," + row, *members, **arguments)


def files_of(table, tmp_path, with_regions):
    (tmp_path / "cases.csv").write_text(table.text, "utf-8")
    (tmp_path / "regions.csv").write_text(table.regions, "utf-8")
    return {"cases": tmp_path / "cases.csv", "regions": tmp_path / "regions.csv" if with_regions else None}


@pytest.mark.parametrize("with_regions", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_publishers_layout(tmp_path, name, with_regions):
    table, files = LAYOUTS[name], files_of(LAYOUTS[name], tmp_path, with_regions)

    def choose(question):
        """Which of two dates, or of two kinds of area, is wanted only the user can know."""
        is_taste = question.problem.endswith(("hold the date.", "hold the region."))
        return knowing(table.answers)(question) if is_taste else first_advice(question)

    tables, questions = answered(choose, **files)
    assert table.is_read_in(tables.cases)
    assert not questions or {name, name.partition(",")[0]} & ASKED
    if with_regions:
        assert_repeatable(tables, **with_answers(files, questions, choose))


def weeks(row, *members):
    return published_rows(row, *members, days=WEEKS)


def by_onset():
    """Each day's cases in two alike parts, which fell ill one and two days before."""
    return "".join(
        f"{day:%Y-%m-%d},{day - pd.Timedelta(days=delay):%Y-%m-%d},{name},{'MF'[t % 2]},{int(t > 21)},{part}\n"
        for t, day in enumerate(DAYS)
        for name, count in zip(NAMES, NEW[t], strict=True)
        for delay, part in ((1, count // 2), (2, count - count // 2))
    ).replace(",M,0,", ",F,0,", 1)


UNEQUAL = NEW[:, :2] * [40, 1]
TESTS = 8 * NEW[:, 0] + np.random.default_rng(0).integers(50, 400, len(NEW))
SETTLED = {
    "dates of onset, and a flag called like cases": Published("Meldedatum,Refdatum,Kreis,Geschlecht,NeuerFall,AnzahlFall\n" + by_onset()),
    "numbered regions of unequal size": Published(across("date,rayon 1,rayon 2", "", UNEQUAL), values=UNEQUAL),
    "regions of unequal size, called alike": Published(across("date,east side,west side", "", UNEQUAL), values=UNEQUAL),
    "codes called like a number, a week and a year": Published(across("date,NO,KW,AR", "", NEW[:, :3]), values=NEW[:, :3]),
    "places called like measures": Published(across("date,Fall River,Newport,Test Valley,Denby,Hale", "", NEW)),
    "cases tested": Published("date,region,Malaria cases tested,Malaria positive\n" + rows("{n},{t},{v}")),
    "the date again among regions": Published(across(f"date,stamp,{each('{}')}", "", DAYS.strftime("%Y%m%d").astype(int), NEW)),
    "people with yes or no": Published("date,region,confirmed,sex\n" + people("{d:%Y-%m-%d},{n},1,{sex}") + rows("{n},0,F")),
    "a status that changes": Published("date,region,status,cases\n" + rows("{n},final,{v}").replace("28,Ashby,final", "28,Ashby,early")),
    "sexes by their header": Published("date,region,lytis,cases\n" + rows("{n},Vyras,{a}") + rows("{n},Moteris,{b}")),
    "ages under any header": Published("date,region,x,cases\n" + rows("{n},0-17,{a}") + rows("{n},18+,{b}")),
    "all of a stratum": Published("date,region,variant,cases\n" + rows("{n},alpha,{a}") + rows("{n},all_sequenced,{v}")),
    "a running total of cases vouches": Published("date,region,admissions,total_cases\n" + rows("{n},{v},{c}")),
    "an unknown running total": Published("date,region,viso,nauji\n" + rows("{n},{c},{v}")),
    "an outcome is a part": Published("date,region,susirgimai,fatal_cases\n" + rows("{n},{v},{x}")),
    "samples are no cases": Published("date,region,value,sample_size\n" + rows("{n},{v},{t}")),
    "a weekday among regions": Published(across(f"date,dow,{each('{}')}", "", DAYS.day_of_week + 1, NEW)),
    "totals with cases of no region": Published(
        "date,region,cases\n" + rows("{n},{v}") + rows("{s},{e}", [0, 1, 2], joined=True) + rows("Ruritania,{e}", joined=True)
    ),
    "subtotals called like their state": Published(
        "date,state,kecamatan,cases\n" + rows("{s},{n},{v}") + "".join(rows("{s},{s},{v}", part, joined=True) for part in ([0, 1, 2], [3, 4])),
        values=np.column_stack([NEW[:, :3].sum(axis=1), NEW[:, 3:].sum(axis=1)]),
    ),
}  # fmt: skip
UNSETTLED = {
    "codes of diseases": Published("date,region,icd,cases\n" + rows("{n},J10,{v}") + rows("{n},A09,{t}")),
    "columns of diseases": Published("date,region,flu_cases,covid_cases\n" + rows("{n},{v},{t}")),
    "names that cross the regions": Published("date,region,label,value\n" + "".join(rows(f"{{n}},Ill{x},{{{x}}}") for x in "vxtabe")),
    "windows": Published("date,region,window,cases\n" + rows("{n},1 days,{v}") + rows("{n},7 days,{g}")),
    "revisions": Published("date,region,version,cases\n" + rows("{n},1,{a}") + rows("{n},2,{v}")),
    "columns of ages": Published("date,region,0-14,15+\n" + rows("{n},{a},{b}")),
    "unknown codes of regions": Published("date,savivaldybe,cases\n" + rows("{i},{v}")),
    "unknown regions in one country": Published("date,country,kecamatan,cases\n" + rows("Ruritania,{n},{v}")),
    "measures, by a running total": Published("date,Susirgimai,Viso,Mirtys\n" + rows("{v},{c},{x}", [0]), **ONE),
    "measures, by a rate": Published("date,Susirgimai,Sergamumas\n" + rows("{v},{r}", [0]), **ONE),
    "measures, by their sizes": Published("date,susirgimai,mirtys\n" + rows("{v},{x}", [0]), **ONE),
    "measures, by their spelling": Published("date,Ca nhiễm,Tử vong\n" + rows("{v},{x}", [0]), **ONE),
    "diseases in turn": Published("date,region,x,cases\n" + rows("{n},flu,{v}") + rows("{n},rsv,{t}", days=DAYS + pd.Timedelta(days=24))),
    "measures in turn": Published("date,region,x,value\n" + rows("{n},cases,{v}") + rows("{n},deaths,{x}", days=DAYS + pd.Timedelta(days=24))),
    "unknown years and weeks": Published("region,mwaka,juma,cases\n" + weeks("{n},2021,{k},{v}")),
    "counts called like a week": Published("region,MMWR Year,MMWR Week,Current week,Cumulative YTD,x\n" + weeks("{n},2021,{k},{v},{c},{t}")),
    "unknown tests": Published(across("date,Új esetek,Mintavételek", "", NEW[:, 0], TESTS), **ONE),
    "new beside some total": Published("date,region,new,total\n" + rows("{n},{v},{x}")),
    "a sum and its parts": Published("date,region,H1,H3,Both\n" + rows("{n},{a},{b},{v}")),
    "a rate called like cases": Published("date,region,indicator,value\n" + rows("{n},positivity,{r}") + rows("{n},detections,{v}")),
    "results of tests": Published("date,region,result,cases\n" + rows("{n},N,{t}") + rows("{n},P,{v}")),
    "two measures for each place": Published(across(f"date,{each('Cases_{}')},{each('Deaths_{}')}", "", NEW, NEW // 9)),
    "an unknown row of totals": Published("date,region,cases\n" + rows("{n},{v}") + "누적,Ashby,900\n"),
    "people with a value": Published("date,region,value\n" + people("{d:%Y-%m-%d},{n},{age}")),
}  # fmt: skip


@pytest.mark.parametrize("name", SETTLED | UNSETTLED)
def test_the_data_decide_or_the_first_advice_does(tmp_path, name):
    table = (SETTLED | UNSETTLED)[name]
    tables, questions = answered(first_advice, **files_of(table, tmp_path, False))
    assert table.is_read_in(tables.cases)
    assert bool(questions) == (name in UNSETTLED)


@pytest.mark.parametrize("header", ["ISO_WEEKSTARTDATE", "From", "From,To"])
def test_a_week_is_dated_by_its_last_day(header):
    ends = dict(zip(header.split(","), [WEEKS - pd.Timedelta(days=6), WEEKS], strict=False))
    tables, questions = answered(first_advice, cases=pd.DataFrame(ends | {"cases": NEW[:, 0]}))
    assert list(tables.cases.dates) == list(WEEKS)
    assert not questions


def test_patients_that_vary_more_are_no_part_of_a_bare_count():
    steady = np.random.default_rng(0).poisson(3000, len(DAYS))
    with refused("several columns could hold the cases", "'admissions'"):
        read_tables(cases=pd.DataFrame({"date": DAYS, "n": steady, "admissions": NEW[:, 3]}))


def test_a_start_does_not_hide_years_and_weeks(read):
    with refused("--columns date=mwaka+juma"):
        read(cases="id,mwaka,juma,cases\n" + weeks("{i},2021,{k},{v}"), regions=None, start="2021-01-01")


def test_a_short_list_of_people_is_no_table_of_ages():
    random = np.random.default_rng(0)
    days = DAYS[0] + pd.to_timedelta(np.cumsum(random.integers(1, 5, 30)), "D")
    listed = pd.DataFrame({"date": days, "region": random.choice(NAMES, 30), "x": random.integers(0, 90, 30)})
    tables, _ = answered(first_advice, cases=listed)
    assert tables.cases.values.sum() == 30


def test_yearly_sums_before_months_are_known_by_their_size(read):
    months = "".join(f"2020-{month:02}-01,{95 + month % 3}\n" for month in range(1, 13))
    tables = read(cases="date,cases\n2018-01-01,1200\n2019-01-01,1170\n" + months, regions=None)
    assert np.nansum(tables.cases.values) == 12 * 96
    assert noted(tables, "left 2 dates empty", "2,370 cases")


def test_households_are_not_taken_for_residents(read):
    regions = "id,Total households,Gyventojai\n" + "".join(
        f"{code},{4101 + k},{9730 + k}\n" for k, code in enumerate(CODES)
    )
    with refused("could hold the population", "Choose one:\n  'Gyventojai'"):
        read(regions=regions)


def test_both_directions_are_offered_for_commuters(read):
    with pytest.raises(Question) as asked:
        read(commuters="is,i,kiek\n09001,09002,5\n09002,09001,8\n10041,09001,2\n")
    assert [candidate.label for candidate in asked.value.candidates] == ["from 'is' to 'i'", "from 'i' to 'is'"]


def test_a_table_that_lost_its_counts_is_no_list_of_people(read):
    with pytest.raises(Question, match="no column seems to hold the cases") as asked:
        read(cases="date,region\n" + rows("{n}"), regions=None)
    assert not asked.value.candidates


def test_codes_that_a_spreadsheet_grouped_in_thousands(read):
    assert read(commuters='home,9001,"10,041"\n9001,0,700\n10041,500,0\n').commuting.flows[0, 2] == 700


def divided(header, levels, shares):
    """One region's daily cases, split among the levels."""
    random = np.random.default_rng(5)
    totals = random.poisson(60, 30)
    parts = np.array([random.multinomial(total, shares) for total in totals])
    days = pd.date_range("2021-03-01", periods=30).strftime("%Y-%m-%d")
    blocks = [
        pd.DataFrame({"date": days, "region": "Ashby", header: level, "cases": parts[:, k]})
        for k, level in enumerate(levels)
    ]
    return pd.concat(blocks), totals


@pytest.mark.parametrize(
    ("header", "levels"),
    [("group", ["community", "care home"]), ("school", ["Oak", "Elm"]), ("smoker", ["no", "yes"])],
)
def test_groups_of_people_are_added_unasked(header, levels):
    table, totals = divided(header, levels, [0.85, 0.15])
    assert read_tables(cases=table).cases.values[:, 0].tolist() == totals.tolist()


@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("final", {"no": 0.5, "yes": 0.5}),
        ("subgroup", {"women": 0.5, "smokers": 0.5}),
        ("symptom", {"fever": 0.5, "cough": 0.5}),
        ("test_type", {"PCR": 0.8, "antigen": 0.2}),
        ("origin", {"local": 0.7, "imported": 0.2, "local, unlinked": 0.1}),
        ("vaccination", {"unvaccinated": 0.3, "fully vaccinated": 0.5, "boosted": 0.2}),
    ],
)
def test_rows_that_may_overlap_are_asked_about(header, levels):
    with refused(f"'{header}'", "--where", "all, added up"):
        read_tables(cases=divided(header, list(levels), list(levels.values()))[0])


@pytest.mark.parametrize(
    ("header", "larger", "is_asked"),
    [
        ("lab-confirmed flu cases", "Xyz", False),
        ("cases_7am", "visits", False),
        ("lab-confirmed flu cases", "count", True),
        ("cases_in_prisons", "Xyz", True),
        ("Ausbruchsfälle", "Xyz", True),
    ],
)
def test_a_header_that_may_leave_cases_out_is_asked_about_beside_a_larger_count(header, larger, is_asked):
    table, totals = divided("unused", ["a"], [1])
    table = table.drop(columns="unused").rename(columns={"cases": header})
    table[larger] = 2 * totals + np.arange(30) % 7
    if is_asked:
        with refused("several columns could hold the cases", f"'{larger}'"):
            read_tables(cases=table)
    else:
        assert read_tables(cases=table).cases.values.sum() == totals.sum()
