# ruff: noqa: E501
"""Further layouts of publishers' case files, over the same synthetic places and numbers."""

import numpy as np
import pandas as pd
from support.publishers import CODES, NAMES, NEW, STATES, WEEKS, Published, people, rows

DIFFERENCED = NEW * (np.arange(24) > 0)[:, None]
MORE = {
    "Argentina, Ministry of Health": Published(
        "id_evento_caso,sexo,edad,edad_años_meses,residencia_pais_nombre,residencia_provincia_nombre,residencia_departamento_nombre,fecha_inicio_sintomas,fecha_apertura,sepi_apertura,cuidado_intensivo,fallecido\n"
        + people("{k},{sex},{age},Años,Ruritania,{s},{n},{o:%Y-%m-%d},{d:%Y-%m-%d},{d:%U},NO,NO"),
        answers={"layout": "line-list", "columns": {"date": "fecha_apertura"}},
    ),
    "Brazil, Brasil.IO": Published(
        "epidemiological_week,date,order_for_place,state,city,city_ibge_code,place_type,last_available_confirmed,last_available_confirmed_per_100k_inhabitants,new_confirmed,last_available_deaths,new_deaths,estimated_population,is_last\n"
        + rows("{d:%Y%U},{d:%Y-%m-%d},{k},{s},{n},{i},city,{c},{q},{v},{y},{x},{p},False")
        + "".join(rows("{d:%Y%U},{d:%Y-%m-%d},{k},{s},,{j},state,{c},{q},{v},{y},{x},{p},False", part, joined=True) for part in ([0, 1, 2], [3, 4]))
    ),
    "Chile, Ministry of Science": Published(
        "Region,Codigo region,Comuna,Codigo comuna,Poblacion,Fecha,Casos confirmados\n" + rows("{s},{j},{n},{i},{p}.0,{d:%Y-%m-%d},{c}.0"),
        values=DIFFERENCED,
    ),
    "COVID Tracking Project": Published(
        "date,state,positive,probableCases,negative,totalTestResults,hospitalizedCurrently,death,positiveIncrease,totalTestResultsIncrease,deathIncrease,fips\n"
        + rows("{d:%Y%m%d},{n},{c},{h},{u},{u},{g},{y},{v},{t},{x},{i}")
    ),
    "ECDC, worldwide": Published(
        "dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019,continentExp,Cumulative_number_for_14_days_of_COVID-19_cases_per_100000\n"
        + rows("{d:%d/%m/%Y},{d.day},{d.month},{d.year},{v},{x},{n},{i},{p},{s},{q}")
    ),
    "France, Sentinelles": Published(
        "week,indicator,inc,inc_low,inc_up,inc100,inc100_low,inc100_up,geo_insee,geo_name\n"
        + rows("{d:%G%V},3,{v},{b},{e},{r:.0f},{a},{t},{i},{n}", days=WEEKS),
        answers={"columns": {"cases": "inc"}},
    ),
    "Germany, influenza notifications": Published(
        "Meldewoche\tRegion\tRegion_Id\tAltersgruppe\tFallzahl\tInzidenz\n"
        + "".join(
            rows(f"{{d:%G-W%V}}\t{place}\t{ages}\t{{{value}}}\t{{r}}", days=WEEKS, joined=joined)
            for place, joined in (("Ruritania\t00", True), ("{n}\t{i}", False))
            for ages, value in (("00+", "v"), ("00-14", "a"), ("15-59", "b"))
        )
    ),
    "Ireland, HPSC": Published(
        "OBJECTID,ORIGID,CountyName,PopulationCensus16,TimeStamp,Lat,Long,ConfirmedCovidCases,PopulationProportionCovidCases\n"
        + rows("{i}{k:02},{i},{n},{p},{d:%Y/%m/%d} 00:00:00+00,52.7168,-6.8367,{c},{q}"),
        values=DIFFERENCED,
    ),
    "Italy, Civil Protection": Published(
        "data,stato,codice_regione,denominazione_regione,lat,long,ricoverati_con_sintomi,totale_ospedalizzati,isolamento_domiciliare,totale_positivi,variazione_totale_positivi,nuovi_positivi,dimessi_guariti,deceduti,casi_da_screening,totale_casi,tamponi,casi_testati\n"
        + rows("{d:%Y-%m-%d}T17:00:00,ITA,{i},{n},42.35122196,13.39843823,{a},{b},{e},{g},{a},{v},{h},{y},{h},{c},{u},{f}")
    ),
    "Japan, a prefecture's patients": Published(
        "No,全国地方公共団体コード,都道府県名,市区町村名,公表_年月日,発症_年月日,患者_年代,患者_性別,患者_渡航歴の有無フラグ\n"
        + people("{k},{i},{s},{n},{d:%Y-%m-%d},{o:%Y-%m-%d},{age}代,{sex},0"),
        answers={"layout": "line-list", "columns": {"date": "公表_年月日"}},
    ),
    "Japan, a city's counts": Published(
        "No,全国地方公共団体コード,都道府県名,市区町村名,公表_年月日,曜日,陽性患者人数,死亡者人数\n" + rows("{k},{i},{s},{n},{d:%Y-%m-%d},{d:%a},{v},{x}", [0]),
        ("3101",), {"columns": {"cases": "陽性患者人数"}}, NEW[:, :1],
    ),
    "Korea, by province": Published("date,time,province,confirmed,released,deceased\n" + rows("{d:%Y-%m-%d},16,{n},{c},{h},{y}"), values=DIFFERENCED),
    "Netherlands, RIVM": Published(
        "Version;Date_of_report;Date_of_publication;Municipality_code;Municipality_name;Province;Total_reported;Hospital_admission;Deceased\n"
        + rows("2;2021-04-01 10:00:00;{d:%Y-%m-%d};GM{i};{n};{s};{v};{a};{x}"),
        tuple(f"GM{code}" for code in CODES),
    ),
    "Ontario, confirmed cases": Published(
        "Row_ID,Accurate_Episode_Date,Case_Reported_Date,Age_Group,Client_Gender,Outcome1,Reporting_PHU_ID,Reporting_PHU,Reporting_PHU_City,Reporting_PHU_Latitude\n"
        + people("{k},{o:%Y-%m-%d},{d:%Y-%m-%d},{age}s,{sex},Resolved,{i},{n} Health Unit,{n},43.{i}")
    ),
    "OpenDengue": Published(
        "adm_0_name,adm_1_name,adm_2_name,full_name,ISO_A0,FAO_GAUL_code,calendar_start_date,calendar_end_date,Year,dengue_total,case_definition_standardised,S_res,T_res\n"
        + "".join(
            f'RURITANIA,{STATES[k]},{name},"RURITANIA, {name}",RUR,{CODES[k]},{day - pd.Timedelta(days=6):%Y-%m-%d},{day:%Y-%m-%d},2021,{NEW[t, k]},Total,Admin2,Week\n'
            for k, name in enumerate(NAMES) for t, day in enumerate(WEEKS)
        )
    ),
    "Switzerland, openZH": Published(
        "date,time,abbreviation_canton_and_fl,ncumul_tested,ncumul_conf,new_hosp,current_hosp,ncumul_released,ncumul_deceased,source\n"
        + rows("{d:%Y-%m-%d},15:00,{n},{u},{c},{a},{g},{h},{y},office of {n}"),
        values=DIFFERENCED,
    ),
    "Ukraine, National Health Service": Published(
        "zvit_date,registration_area,edrpou_hosp,person_gender,person_age_group,is_medical_worker,new_susp,new_confirm,active_confirm,new_death,new_recover\n"
        + rows("{d:%Y-%m-%d},{n},200{i},Жіноча,20-29,Ні,{e},{a},{g},{x},{x}") + rows("{d:%Y-%m-%d},{n},300{i},Чоловіча,50-59,Так,{t},{b},{g},0,{a}")
    ),
    "United States, cases by state": Published(
        "submission_date,state,tot_cases,conf_cases,prob_cases,new_case,pnew_case,tot_death,new_death,created_at,consent_cases\n"
        + rows("{d:%m/%d/%Y},{n},{c},{f},{h},{v},{a},{y},{x},{d:%m/%d/%Y} 02:14:00 PM,Agree")
    ),
    "United States, ILINet": Published(
        "PERCENTAGE OF VISITS FOR INFLUENZA-LIKE-ILLNESS REPORTED BY SENTINEL PROVIDERS\n"
        "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,%UNWEIGHTED ILI,AGE 0-4,AGE 25-49,AGE 65,ILITOTAL,NUM. OF PROVIDERS,TOTAL PATIENTS\n"
        + rows("States,{n},{d:%G},{d:%V},X,{r},X,X,X,{v},{e},{t}", days=WEEKS),
        answers={"columns": {"cases": "ILITOTAL"}},
    ),
    "WHO, by country": Published(
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths\n"
        + rows("{d:%Y-%m-%d},{i},{n},{s},{v},{c},{x},{y}")
    ),
    "Zika reports": Published(
        "report_date,location,location_type,data_field,data_field_code,time_period,time_period_type,value,unit\n"
        + "".join(
            rows(f"{{d:%Y-%m-%d}},{{n}},state,{field},{code},NA,NA,{{{value}}},cases", days=WEEKS)
            for field, code, value in (("zika_reported", "RU0011", "v"), ("microcephaly_confirmed", "RU0002", "x"))
        ),
        answers={"where": {"data_field": "zika_reported"}},
    ),
}  # fmt: skip
