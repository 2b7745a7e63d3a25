# ruff: noqa: E501
import numpy as np
import pandas as pd
import pytest
from support.tables import DAYS, IDS, LONG, NAMES, REGIONS, VALUES, assert_cases, lines, noted, refused, wide

TOTALS = VALUES.cumsum(axis=0)
DIFFERENCED = np.vstack([np.full(3, np.nan), VALUES[1:]])


def strata(column, parts):
    """A long table with a row for each of `parts`, which maps a level to its values."""
    tables = [lines("", f"{{d:%F}},{{r}},{level},{{v}}", values=values) for level, values in parts.items()]
    return f"date,region,{column},cases" + "".join(tables)


def test_a_clean_table_needs_no_note(read):
    assert read(cases=LONG).notes == ()


@pytest.mark.parametrize(
    "labels",
    [("9001", "9002", "10041"), ("9001.0", "9002.0", "10041.0"), NAMES, ("MUEHLAU", "asele", "Saint Veran"),
     ("09001 Mühlau", "9002 - Åsele", "Saint-Véran (10041)"), ("LK Mühlau", "Åsele kommun", "Saint-Véran")],
)  # fmt: skip
def test_regions_match_in_any_spelling_and_order(read, labels):
    assert_cases(read(cases=wide(VALUES[::-1, ::-1], DAYS[::-1], labels[::-1])))
    assert_cases(read(cases=lines("date,region,cases", "{d:%F},{r},{v}", labels)))


@pytest.mark.parametrize("ids", [("NA", "None", "nan"), ("1", "01", "001"), ("N", "S", "T"), ("X", "Other", "ID")])
def test_odd_ids_stay_regions(read, ids):
    regions = "id,population\n" + "".join(f"{region},{5001 + k}\n" for k, region in enumerate(ids))
    assert_cases(read(cases=lines("date,region,cases", "{d:%F},{r},{v}", ids), regions=regions), ids=ids)
    assert_cases(read(cases=wide(ids=ids), regions=regions), ids=ids)


def test_a_misspelt_name_gets_a_suggestion_and_takes_an_alias(read):
    table = wide(ids=("Mühlau", "Åsel", "Saint-Véran"))
    with refused("'Åsel'", "Did you mean '09002' (Åsele)", "--aliases"):
        read(cases=table)
    for aliases in ("alias,id\nÅsel,9002\n", "id;alias\n09002;Åsel\n", "Åsel,09002\n", {"Åsel": "09002"}):
        assert_cases(read(cases=table, aliases=aliases))


def test_a_name_that_fits_two_regions_is_never_guessed(read):
    with refused("'Mühlau' fits several", "09001", "09003"):
        read(cases=wide(ids=NAMES), regions=REGIONS + "09003,Mühlau,5001\n")
    with refused("'SK Mühlau' and 'LK Mühlau'"):
        read(cases=wide(ids=("SK Mühlau", "LK Mühlau", "Åsele")))


def test_cases_need_a_population(read):
    with refused("line 4", "'10041'", "--drop-unmatched"):
        read(cases=LONG, regions=REGIONS.rpartition("10041")[0])
    with refused("regions.csv, line 4", "no population"):
        read(cases=LONG, regions=REGIONS.replace("16277", ""))
    tables = read(cases=LONG, regions=REGIONS.replace("16277", ""), drop_unmatched=True)
    assert_cases(tables, VALUES[:, :2], ids=IDS[:2])
    assert noted(tables, "10041", "sum to 38")
    assert noted(read(cases=LONG, regions=REGIONS.replace("16277", "0")), "more cases", "10041")


@pytest.mark.parametrize("regions", [REGIONS, None])
@pytest.mark.parametrize("total", ["Total", "Insgesamt", "Всього", "Ruritania"])
def test_totals_and_unknown_regions_are_left_out(read, total, regions):
    values = np.column_stack([VALUES.sum(axis=1) + 2, VALUES, np.full(6, 2)])
    table = wide(values, ids=(total, *IDS, "Unknown")) + "Total,1,1,1,1,1\n"
    tables = read(cases=table, regions=regions)
    assert_cases(tables)
    assert noted(tables, total) and noted(tables, "'Unknown'", "sum to 12") and noted(tables, "1 row of totals")


@pytest.mark.parametrize(("column", "total"), [("sex", "Total"), ("sex", "T"), ("cl_age90", "0"), ("lab", "any")])
def test_parts_are_summed_but_never_with_their_total(read, column, total):
    parts = {"9": VALUES // 3, "19": VALUES - VALUES // 3}
    parts = {f"lab {level}": values for level, values in parts.items()} if column == "lab" else parts
    summed = read(cases=strata(column, parts))
    assert_cases(summed)
    assert noted(summed, "summed 36 rows", column)
    assert_cases(read(cases=strata(column, {**parts, total: VALUES})))


def test_where_chooses_rows(read):
    table = strata("age", {"0-14": VALUES, "15-64": VALUES * 2, "65+": VALUES * 4})
    assert_cases(read(cases=table, where={"AGE": ["0-14", "65+"]}), VALUES * 5)
    assert_cases(read(cases=table, where={"age!": "65+"}), VALUES * 3)
    assert_cases(read(cases=table, where={"region": 9002}), VALUES[:, 1:2] * 7, ids=["09002"])
    with refused("no row has age=15-46", "15-64"):
        read(cases=table, where={"age": "15-46"})


@pytest.mark.parametrize(
    ("column", "levels"), [("variable", ("a", "b")), ("what", ("confirmed", "deaths")), ("age", ("0-59", "20-24"))]
)
def test_rows_that_are_not_parts_are_not_summed(read, column, levels):
    with refused("--where", column):
        read(cases=strata(column, dict(zip(levels, (VALUES, VALUES // 9), strict=True))))


def test_repeated_rows(read):
    tables = read(cases=LONG + "2021-03-10,09002,31\n")
    assert_cases(tables)
    assert noted(tables, "1 repeated row", "line 20")
    with refused("line 20", "line 3"):
        read(cases=LONG + "2021-03-10,9002,32\n")
    with refused("two columns for 09001"):
        read(cases=wide(ids=("09001", "09002", "09001")))


def test_missing_is_not_zero(read):
    table = LONG.replace("2021-03-11,09002,44\n", "").replace(",1530", ",")
    expected = VALUES.copy()
    expected[1, 1] = expected[2, 0] = np.nan
    assert_cases(read(cases=table), expected)
    assert noted(read(cases=table), "2 values of 18 missing")
    assert read(cases=table, absent="zero").cases.values[1, 1] == 0


def test_a_line_list_is_counted(read):
    table = "date,region\n2021-03-10,09001\n2021-03-10,09001\n2021-03-12,09002\n"
    assert_cases(read(cases=table, columns={"cases": "rows"}), [[2, 0], [0, 0], [0, 1]], DAYS[:3], IDS[:2])


def test_the_kind_of_count_is_never_guessed(read):
    with refused("look cumulative", "--counts cumulative"):
        read(cases=wide(TOTALS))
    with refused("--counts incidence7"):
        read(cases=LONG.replace("cases", "Inzidenz"))
    with refused("do not look cumulative"):
        read(cases=wide(np.tile(VALUES, (5, 1)), pd.date_range("2021-01-01", periods=30)), counts="cumulative")
    assert noted(read(cases=wide(TOTALS), counts="new"), "look cumulative")
    assert_cases(read(cases=wide(TOTALS), counts="cumulative"), DIFFERENCED)


def test_a_cumulative_series_that_falls_or_drops_to_zero(read):
    table = wide(np.array([[10, 20, 0, 45, 43, 50]]).T, ids=IDS[:1])
    tables = read(cases=table, counts="cumulative")
    np.testing.assert_array_equal(tables.cases.values[:, 0], [np.nan, 10, np.nan, np.nan, -2, 7])
    assert noted(tables, "drops to 0") and noted(tables, "falls in 1 value")
    assert tables.cases.bounded.values.tolist() == [[*tables.cases.dates[2:4], IDS[0], 25, 25]]
    lumped = read(cases=table, counts="cumulative", absent="zero")
    np.testing.assert_array_equal(lumped.cases.values[:, 0], [np.nan, 10, 0, 25, -2, 7])


def test_seven_day_sums_become_an_incidence(read):
    cases = read(cases=LONG, counts="sum7").cases
    assert cases.counts == "incidence7"
    assert cases.values[0, 1] == pytest.approx(31 / 0.46243)


def test_tables_without_dates(read):
    bare = "\n".join(";".join(f"{value:.1f}".replace(".", ",") for value in row) for row in VALUES.T)
    with refused("--start"):
        read(cases=bare)
    assert_cases(read(cases=bare, start="2021-03-10"))
    assert_cases(read(cases=pd.DataFrame(VALUES, columns=IDS).to_csv(index=False), start="2021-03-10"))
    assert_cases(read(cases=lines("day,region,cases", "{k},{r},{v}"), start="2021-03-10"))


def test_unsure_columns_are_asked_for(read):
    table = lines("wann,wo,a,b", "{d:%F},{r},1,{v}")
    with refused("--columns"):
        read(cases=table)
    assert_cases(read(cases=table, columns={"region": "wo", "cases": "B"}))
    with refused("no column 'wi'", "wo"):
        read(cases=table, columns={"region": "wi"})


# Headers in the manner of publishers, over synthetic values.
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("areaCode,areaName,areaType,date,newCasesBySpecimenDate,cumCasesBySpecimenDate", "{r},{n},ltla,{d:%F},{v},{k}"),
        ("theme,topic,geography_type,geography,geography_code,metric,sex,age,stratum,year,month,epiweek,date,metric_value",
         "infectious,COVID-19,LTLA,{n},{r},cases_casesByDay,all,all,default,2021,3,10,{d:%F},{v}.0"),
        ("Version;Date_of_report;Date_of_publication;Municipality_code;Municipality_name;Province;Total_reported;Deceased",
         "2;2022-01-01 10:00:00;{d:%F};{r};{n};Noord;{v};1"),
        ("dep;jour;cas;T;cl_age90;pop", "{r};{d:%F};{v};9000;0;5000"),
        ("geoRegion,datum,entries,sumTotal,pop,inz_entries,mean7d,type", "{r},{d:%F},{v},{k},500,1.5,2.5,COVID19Cases"),
        ("Time;Bezirk;GKZ;AnzEinwohner;AnzahlFaelle;AnzahlFaelleSum;AnzahlFaelle7Tage;SiebenTageInzidenzFaelle;AnzahlTotTaeglich",
         "{d:%d.%m.%Y} 00:00:00;{n};{r};5000;{v};{k};3;1,5;0"),
        ("provincia_iso,sexo,grupo_edad,fecha,num_casos,num_hosp,num_uci,num_def", "{r},H,0-9,{d:%F},{v},1,1,1"),
        ("data,stato,codice_regione,denominazione_regione,lat,long,totale_positivi,variazione_totale_positivi,nuovi_positivi,totale_casi",
         "{d:%F}T17:00:00,ITA,{r},{n},42.351,13.398,{k},{k},{v},{k}"),
        ("zvit_date,registration_area,new_susp,new_confirm,active_confirm,new_death", "{d:%F},{n},3,{v},4,1"),
        ("Дата;Область;Нові випадки;Померло", "{d:%d.%m.%Y};{n};{v};1"),
        ("dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019", "{d:%d/%m/%Y},{d.day},3,2021,{v},1,{n},{r},5"),
        ("iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,new_cases_per_million",
         "{r},Europe,{n},{d:%F},{k},{v},1.5,2.5"),
        ("DATE,NIS5,TX_DESCR_NL,PROVINCE,REGION,CASES", "{d:%F},{r},{n},Liège,Wallonia,{v}"),
        ("Year,Month,Day,District,Cases", "2021,3,{d.day},{n},{v}"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("regions", [REGIONS, None])
def test_publishers_headers_of_new_cases(read, header, row, regions):
    tables = read(cases=lines(header, row), regions=regions)
    assert_cases(tables, ids=IDS if regions or "{r}" in row else NAMES)


@pytest.mark.parametrize(
    ("header", "row", "nowhere"),
    [
        ("date,county,state,fips,cases,deaths", "{d:%F},{n},Ohio,{r},{v},1", "2021-03-10,Unknown,Ohio,,4,0"),
        ("data,stato,codice_regione,denominazione_regione,codice_provincia,denominazione_provincia,sigla_provincia,lat,totale_casi,note",
         "{d:%F}T17:00:00,ITA,13,Abruzzo,{r},{n},NA,42.351,{v},",
         "2021-03-10T17:00:00,ITA,13,Abruzzo,979,In fase di definizione/aggiornamento,,,4,"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("regions", [REGIONS, None])
def test_publishers_headers_of_cumulative_cases(read, header, row, nowhere, regions):
    tables = read(cases=lines(header, row, values=TOTALS) + nowhere, regions=regions, counts="cumulative")
    assert_cases(tables, DIFFERENCED)


def test_places_within_a_region_are_summed_but_namesakes_are_not(read):
    days = ",".join(f"{day:%-m/%-d/%y}" for day in DAYS[2:])
    table = (
        f"Province/State,Country/Region,Lat,{days}\n,Mühlau,1.5,4,1,3,2\nIsle,Mühlau,2.5,1,1,0,1\n,Åsele,3.5,7,5,6,2\n"
    )
    assert_cases(read(cases=table), [[5, 7], [2, 5], [3, 6], [3, 2]], DAYS[2:], IDS[:2])
    namesakes = strata("state", {"Ohio": VALUES, "Utah": VALUES + 1})
    with refused("called alike", "--where state=Ohio"):
        read(cases=namesakes)


def test_totals_at_several_levels_are_known_by_their_size(read):
    south, whole = VALUES[:, :2].sum(axis=1), VALUES.sum(axis=1)
    table = wide(np.column_stack([VALUES, south, VALUES[:, 2], whole, whole]), ids=(*IDS, "09", "10", "RU", "RUFL"))
    assert_cases(read(cases=table, regions=None))
    twins = "id,population\n" + "".join(f"R{k},12345\n" for k in range(11))
    assert len(read(regions=twins).regions) == 11


def test_a_part_without_a_row_is_asked_about(read):
    table = strata("sex", {"m": VALUES, "f": VALUES}).replace("2021-03-10,09002,f,31\n", "")
    with refused("1 sum with fewer parts", "line 3", "--absent zero", "--absent missing"):
        read(cases=table)
    assert read(cases=table, absent="zero").cases.values[0, 1] == 31
    assert np.isnan(read(cases=table, absent="missing").cases.values[0, 1])
    unknown = strata("sex", {"m": VALUES, "f": VALUES, "unknown": VALUES}).replace("2021-03-10,09002,unknown,31\n", "")
    assert read(cases=unknown).cases.values[0, 1] == 62


def test_a_remark_does_not_make_two_reports_into_parts(read):
    with refused("line 4", "line 3"):
        read(cases="date,region,cases,remark\n2021-03-01,9001,5,\n2021-03-02,9001,6,early\n2021-03-02,9001,9,\n")


def test_a_place_reported_by_two_offices_and_cases_known_only_by_province(read):
    row = "{d:%F};{r};{n};Drenthe;North;{v}\n{d:%F};{r};{n};Drenthe;South;1"
    table = lines("date;municipality_code;municipality_name;province;care_region;cases", row)
    tables = read(cases=table + "2021-03-10;;;Drenthe;North;4\n", regions=REGIONS.replace("\n0", "\nGM"))
    assert_cases(tables, VALUES + 1, ids=("GM9001", "GM9002", "10041"))
    assert noted(tables, "sum to 4")
