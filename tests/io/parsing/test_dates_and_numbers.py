import numpy as np
import pandas as pd
import pytest
from support.tables import DAYS, IDS, LONG, VALUES, assert_cases, lines, noted, refused, wide

SPELLINGS = [
    *("%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%y-%m-%d", "%d %b %Y"),
    *("%B %d, %Y", "%d-%b-%y", "%a %d.%m.%Y", "%A, %d %B %Y", "%d. März %Y", "%d березня %Y р.", "%d de marzo de %Y"),
    *("%Y-%m-%dT17:00:00", "%Y/%m/%d 00:00:00+00", "%Y-%m-%dT00:00:00.000Z", "%d.%m.%Y, 00:00 Uhr", "%m/%d/%Y 1:00 PM"),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_days_down_and_across(read, spelling):
    texts = [day.strftime(spelling) for day in DAYS]
    assert_cases(read(cases=wide(days=texts)))
    assert_cases(read(cases=pd.DataFrame(VALUES.T, pd.Index(IDS, name="id"), texts).to_csv()))


@pytest.mark.parametrize(("first", "step"), [(44265, 1), (1615334400, 86400), (1615334400000, 86400000)])
def test_serials_and_timestamps(read, first, step):
    assert_cases(read(cases=wide(days=first + step * np.arange(6))))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("date", "%G-W%V"),
        ("Zeit", "KW %V/%G"),
        ("year_week", "%G-%V"),
        ("datum", "%G%V"),
        ("Jahr,Woche", "%G,%V"),
        ("date", "%F"),
    ],
)
def test_weeks_are_not_taken_as_days(read, header, spelling):
    sundays = pd.date_range("2020-12-20", periods=6, freq="7D")  # through week 53
    tables = read(cases=lines(f"{header},region,cases", f"{{d:{spelling}}},{{r}},{{v}}", days=sundays))
    assert_cases(tables, days=sundays)
    assert tables.cases.period == "week"
    assert noted(tables, "weekly")


def test_a_week_is_dated_by_its_last_day(read):
    mondays = pd.date_range("2021-03-01", periods=6, freq="7D")
    assert_cases(read(cases=wide(days=mondays).replace("date", "week_start")), days=mondays + pd.Timedelta(days=6))


@pytest.mark.parametrize("spelling", ["%Y-%m", "%YM%m", "%b %Y", "%m/%Y", "%F"])
def test_months(read, spelling):
    months = pd.date_range("2020-10-01", periods=6, freq="MS")
    tables = read(cases=wide(days=months.strftime(spelling)))
    assert_cases(tables, days=months)
    assert tables.cases.period == "month"


def test_a_change_from_daily_to_weekly_reports_is_not_read_as_a_surge(read):
    days = [*DAYS[:3], *pd.date_range("2021-03-19", periods=3, freq="7D")]
    days = [*(DAYS - pd.Timedelta(days=6)), *days]
    sums, alike = (wide(np.vstack([VALUES, VALUES[:3], times * VALUES[3:]]), days) for times in (7, 1))
    with refused("hardly larger than the daily ones", "--weeks ending", "--absent missing"):
        read(cases=alike)
    for tables in (read(cases=sums), read(cases=alike, weeks="ending")):
        assert np.isnan(tables.cases.values[9:]).all()
        assert noted(tables, "weekly, not daily")
    np.testing.assert_array_equal(read(cases=alike, absent="missing").cases.values[-1], VALUES[-1])


def test_an_ambiguous_date_is_never_guessed(read):
    table = wide(VALUES[:3], ["03/04/2021", "04/04/2021", "05/04/2021"])
    with refused("line 2", "03/04/2021", "--dates dmy"):
        read(cases=table)
    assert read(cases=table, dates="dmy").cases.dates[-1] == pd.Timestamp("2021-04-05")
    assert read(cases=table, start="2021-04-03").cases.period == "day"
    assert read(cases=table, dates="mdy").cases.period == "month"


@pytest.mark.parametrize("slip", ["2021-02-30", "12.03", "yesterday", "2012-03-12", "2021-W10"])
def test_a_bad_date_is_shown_with_its_line(read, slip):
    with refused("line 9", slip):
        read(cases=LONG.replace("2021-03-12,09002", f"{slip},09002"))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "7"], [1234.5, 7]),
        (["1,234.5", "7"], [1234.5, 7]),
        (["1 234", "1'234"], [1234, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["19.620", "80"], [19620, 80]),
        (["1.234", "5", "870", "12", "2.001"], [1234, 5, 870, 12, 2001]),
        (["1e3", "−2", "12 p"], [1000, -2, 12]),
        (["4", "..", "<5", "NA", ": c", "-"], [4, *[np.nan] * 5]),
    ],
)
def test_numbers_that_the_file_settles(read, cells, values):
    table = "date;cases\n" + "".join(f"{day:%F};{cell}\n" for day, cell in zip(DAYS, cells, strict=False))
    np.testing.assert_array_equal(read(cases=table, regions=None, counts="new").cases.values[:, 0], values)


def test_an_ambiguous_number_is_never_guessed(read):
    table = "date;cases\n2021-03-01;1.234\n2021-03-02;2.345\n"
    with refused("line 2", "1.234", "--decimal"):
        read(cases=table, regions=None)
    assert read(cases=table, regions=None, decimal="comma").cases.values[0, 0] == 1234
    assert read(cases=table, regions=None, decimal="point").cases.values[0, 0] == 1.234


@pytest.mark.parametrize("slip", ["many", "12a", "#DIV/0!", "inf", "1e999", "1.2.3"])
@pytest.mark.parametrize(("value", "line"), [(",1204", 2), (",1530", 8), (",5", 19)])
def test_text_among_numbers_is_shown_with_its_place(read, slip, value, line):
    with refused(f"line {line}", "'cases'", slip):
        read(cases=LONG.replace(f"{value}\n", f",{slip}\n"))


def test_two_decimal_marks_in_one_column_are_refused(read):
    with refused("line 4", "3,5"):
        read(cases="date;cases\n2021-03-01;1.5\n2021-03-02;2.5\n2021-03-03;3,5\n", regions=None)
