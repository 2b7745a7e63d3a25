# ruff: noqa: E501
"""More publishers' layouts over synthetic numbers: read rightly, or asked about with the truth among the answers."""

import numpy as np
import pandas as pd
import pytest
from support.publishers import CODES, NAMES, NEW, WEEKS, Published, people, rows
from support.tables import answered, knowing

MONTHS = pd.date_range("2019-01-01", periods=24, freq="MS")
DIFFERENCED = NEW * (np.arange(24) > 0)[:, None]
ONE = {"ids": ("all",), "values": NEW[:, :1]}
FLOWS = np.random.default_rng(0).integers(20, 900, (5, 5)) * (1 - np.eye(5, dtype=int))


def weeks(row, *members, **arguments):
    return rows(row, *members, days=WEEKS, **arguments)


CASES = {
    "ECDC, testing": Published(
        "country,country_code,year_week,level,region,region_name,new_cases,tests_done,population,testing_rate,positivity_rate,testing_data_source\n"
        + weeks("Ruritania,RU,{d:%G-W%V},national,RU,Ruritania,{v},{t},{p},{q},{m},TESSy", joined=True)
        + weeks("Ruritania,RU,{d:%G-W%V},subnational,{i},{n},{v},{t},{p},{q},{m},TESSy")
    ),
    "ECDC, respiratory viruses": Published(
        "survtype,countryname,yearweek,pathogen,pathogentype,pathogensubtype,indicator,age,value\n"
        + "".join(weeks(f"sentinel,{{n}},{{d:%G-W%V}},{row}") for row in (
            "Influenza,Influenza,total,detections,total,{v}", "Influenza,Influenza,total,tests,total,{t}", "Influenza,Influenza A,AH3,detections,total,{a}",
            "Influenza,Influenza B,B,detections,total,{b}", "RSV,RSV,RSV,detections,total,{x}")),
        answers={"where": {"pathogen": "Influenza", "pathogentype": "Influenza", "pathogensubtype": "total", "indicator": "detections"}},
    ),
    "France, hospitals": Published(
        '"dep";"sexe";"jour";"hosp";"rea";"rad";"dc"\n' + "".join(rows(f'"{{i}}";{sex};"{{d:%Y-%m-%d}}";{{{value}}};{{x}};{{h}};{{y}}') for sex, value in enumerate("vab")),
        answers={"columns": {"cases": "hosp"}},
    ),
    "Climate and health platform": Published(
        "time_period,rainfall,mean_temperature,disease_cases,population,location\n" + rows("{d:%Y-%m},{t},{m},{v}.0,{p}.56,{n}", days=MONTHS)
    ),
    "Delphi, signals": Published(
        "geo_value,signal,time_value,issue,lag,value,stderr,sample_size,geo_type,data_source\n"
        + rows("{i},confirmed_incidence_num,{d:%Y-%m-%d},2021-06-01,{k},{v},,,county,jhu-csse"),
        answers={"columns": {"cases": "value", "date": "time_value", "region": "geo_value"}, "counts": "new"},
    ),
    "Peru, dengue": Published(
        "departamento,provincia,distrito,enfermedad,ano,semana,diagnostico,tipo_diagnostico,ubigeo,edad,tipo_edad,sexo,casos\n"
        + weeks("{s},{s},{n},DENGUE,{d:%G},{d:%V},A97.0,C,{i},23,A,F,{a}") + weeks("{s},{s},{n},DENGUE,{d:%G},{d:%V},A97.0,C,{i},41,A,M,{b}")
    ),
    "United States, notifiable diseases": Published(
        'Reporting Area,Current MMWR Year,MMWR WEEK,Label,Current week,"Current week, flag",Previous 52 week Max,Cumulative YTD Current MMWR Year,Cumulative YTD Previous MMWR Year\n'
        + weeks("{n},2021,{k},Pertussis,{v},,90,{c},{f}") + weeks("TOTAL,2021,{k},Pertussis,{v},,300,{c},{f}", joined=True) + weeks("{n},2021,{k},Mumps,{x},,9,{y},{h}"),
        answers={"where": {"Label": "Pertussis"}, "columns": {"cases": "Current week", "date": "Current MMWR Year+MMWR WEEK"}},
    ),
    "Dengue in cities": Published("city,year,weekofyear,total_cases\n" + weeks("{n},2021,{k},{v}")),
    "Spain, running totals": Published("fecha,cod_ine,CCAA,total\n" + rows("{d:%Y-%m-%d},{i},{n},{c}"), answers={"counts": "cumulative"}, values=DIFFERENCED),
    "Spain, Carlos III": Published(
        "Fecha,cod_ine,CCAA,Casos,PCR+,TestAc+,Hospitalizados,UCI,Fallecidos\n" + rows("{d:%Y-%m-%d},{i},{n},,{c},{h},{h},{y},{y}"),
        answers={"counts": "cumulative", "columns": {"cases": "PCR+"}}, values=DIFFERENCED,
    ),
    "Italy, dengue": Published(
        "data,new_cases,total_cases,new_deaths,total_deaths,male,female,median_age,autochthonous,imported\n" + weeks("{d:%Y-%m-%d},{v},{c},{x},{y},52,48,{e},{a},{b}", [0]), answers={"weeks": "ending"}, **ONE
    ),
    "India, an outbreak": Published(
        "data,location,district,lat,lon,total_cases,total_deaths,patients_admitted_hospitals,mortality_rate_percent,chpv_cases,source\n"
        + rows("{d:%Y-%m-%d},{s},{n},23.{i},72.{i},{c},{y},{g},{m},{h},https://example.org/{k}"),
        answers={"counts": "cumulative", "columns": {"cases": "total_cases"}}, values=DIFFERENCED,
    ),
    "Puerto Rico, dengue": Published(
        "onset_date,report_date,gender\n" + "".join(line + "\n" for line in people("{o:%Y-%m-%d},{d:%Y-%m-%d},{sex} {n}").replace(" Ashby", "").splitlines() if " " not in line),
        answers={"layout": "line-list"}, **ONE,
    ),
    "British Columbia, influenza": Published(
        "epiWeek_date,epiWeek_year,Epiweek,flu_a,flu_b\n" + weeks("{d:%Y-%m-%d},2021,{k},{v},{x}", [0]), answers={"columns": {"cases": "flu_a"}}, **ONE
    ),
    "United States, emergency visits": Published(
        "week_end,geography,county,hsa,hsa_nci_id,fips,percent_visits_covid,percent_visits_influenza\n" + weeks("{d:%Y-%m-%d},{s},{n},{s} area,{j},{i},{x}.5,{a}.25"),
        answers={"columns": {"cases": "percent_visits_influenza"}, "counts": "percent"}, values=NEW // 3 + 0.25,
    ),
}  # fmt: skip


def flows(header, row):
    cells = [
        row.format(o=CODES[i], d=CODES[j], on=NAMES[i], dn=NAMES[j], v=v, a=v // 3, b=v - v // 3, far=7 + abs(i - j))
        for (i, j), v in np.ndenumerate(FLOWS)
        if i != j
    ]
    return "\n".join([header, *cells])


COMMUTERS = {
    "United States, LODES": (
        flows("w_geocode,h_geocode,S000,SA01,SA02,createdate", "{d},{o},{v},{a},{b},20230321"),
        {"columns": {"origin": "h_geocode", "destination": "w_geocode", "commuters": "S000"}},
    ),
    "Scotland, desire lines": (
        flows("geo_code1,geo_code2,all,from_home,train,bus", "{o},{d},{v},0,{a},{b}"),
        {"columns": {"origin": "geo_code1", "destination": "geo_code2", "commuters": "all"}},
    ),
    "Paris, flows by mode": (
        flows("ORI,DES,MODE,FLOW,DIST,ORILIB,DESLIB", "{o},{d},TC,{a},{far}.5,{on},{dn}\n{o},{d},VP,{b},{far}.5,{on},{dn}"),
        {"columns": {"origin": "ORI", "destination": "DES"}},
    ),
    "New Zealand, journeys to work": (
        flows("SA2_code_usual_residence_address,SA2_name_usual_residence_address,SA2_code_workplace_address,SA2_name_workplace_address,Work_at_home,Train,Public_bus,Total", "{o},{on},{d},{dn},-999,{a},{b},{v}"),
        {},
    ),
    "Spain, trips": (
        flows("fecha|origen|destino|actividad_origen|actividad_destino|residencia|edad|periodo|distancia|viajes|viajes_km", "20200214|{o}|{d}|casa|trabajo|31|NA|07|010-050|{a}|{v}9.5\n20200214|{o}|{d}|casa|trabajo|31|NA|08|010-050|{b}|{v}1.5"),
        {"columns": {"origin": "origen", "destination": "destino", "commuters": "viajes"}, "where": {"commuters:periodo": "*"}},
    ),
}  # fmt: skip


def read_in(tmp_path, answers, **texts):
    for role, text in texts.items():
        (tmp_path / f"{role}.csv").write_text(text, "utf-8")
    return answered(knowing(answers), **{role: tmp_path / f"{role}.csv" for role in texts})


@pytest.mark.parametrize("with_regions", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_cases(tmp_path, name, with_regions):
    table = CASES[name]
    tables, questions = read_in(
        tmp_path, table.answers, cases=table.text, **({"regions": table.regions} if with_regions else {})
    )
    assert table.answers or not questions
    assert sorted(np.nan_to_num(tables.cases.values).T.tolist()) == sorted(table.values.T.tolist())


@pytest.mark.parametrize("name", COMMUTERS)
def test_commuters(tmp_path, name):
    text, answers = COMMUTERS[name]
    tables, questions = read_in(tmp_path, answers, commuters=text, regions=Published("").regions)
    assert answers or not questions
    np.testing.assert_array_equal(tables.commuting.flows.toarray(), FLOWS)
