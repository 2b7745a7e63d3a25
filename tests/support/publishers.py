# ruff: noqa: E501
"""The layouts of publishers' case files, over synthetic places and numbers."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

NAMES = ("Ashby", "Brill", "Corve", "Denby", "Elton")
STATES = ("Northia", "Northia", "Northia", "Southia", "Southia")
PEOPLE = np.array([91_234, 46_243, 66_277, 150_321, 38_119])
NEW = np.random.default_rng(1).poisson(PEOPLE / 6000 * (1.3 + np.sin(np.arange(24) / 3))[:, None]) + 1
DAYS, WEEKS = pd.date_range("2021-03-05", periods=24), pd.date_range("2021-01-10", periods=24, freq="7D")
CODES = ("3101", "3102", "3105", "3201", "3204")


@dataclass(frozen=True)
class Published:
    """`answers` are the arguments that someone who knows the file would choose, if asked."""

    text: str
    ids: tuple[str, ...] = CODES
    answers: dict = field(default_factory=dict)
    values: np.ndarray = field(default_factory=lambda: NEW)

    @property
    def regions(self):
        people = PEOPLE if len(self.ids) > 1 else [PEOPLE.sum()]
        return "id,name,population\n" + "".join(
            f"{i},{n},{p}\n" for i, n, p in zip(self.ids, NAMES, people, strict=False)
        )

    def is_read_in(self, cases):
        """Without a table of regions, ids, names or their order may differ; the series may not."""
        found = np.nan_to_num(cases.values)
        is_alike = cases.counts == "new" and found.shape == self.values.shape
        return is_alike and sorted(found.T.tolist()) == sorted(self.values.T.tolist())


def rows(row, members=range(5), days=DAYS, joined=False):
    """`row` for each day and each of the `members`, or for their sum.

    It is formatted with the day d, code i, name n, state s and its code j, people p, new cases v, their running total
    c, rate r and 7-day mean m, deaths x and their running total y, tests t and their running total u; two parts
    a and b of the cases and the running total h of a; a slightly larger count e and its running total f; the last
    week's cases g, the cumulative rate q, and the day's number k.
    """
    random, found = np.random.default_rng(2), []
    for group in [list(members)] if joined else [[k] for k in members]:
        k, new, people = group[0], NEW[:, group].sum(axis=1), PEOPLE[group].sum()
        dead, tests = random.binomial(new, 0.05), 9 * new + random.poisson(40, len(new))
        series = {"v": new, "c": new.cumsum(), "x": dead, "y": dead.cumsum(), "t": tests, "u": tests.cumsum()}
        series |= {"r": (1e5 * new / people).round(2), "m": pd.Series(new).rolling(7, 1).mean().round(2)}
        series |= {"a": new // 3, "b": new - new // 3, "e": new + random.integers(0, 4, len(new))}
        series |= {"f": series["e"].cumsum(), "g": np.convolve(new, np.ones(7, int))[: len(new)]}
        series |= {"q": (1e5 * new.cumsum() / people).round(1), "h": series["a"].cumsum(), "k": range(1, len(new) + 1)}
        about = {"i": CODES[k], "n": NAMES[k], "s": STATES[k], "j": CODES[k][:2], "p": people}
        found += [
            row.format(d=day, **about, **{name: each[t] for name, each in series.items()}) for t, day in enumerate(days)
        ]
    return "\n".join(found) + "\n"


def people(row):
    """`row` for each case, also with a serial number k, an age, a sex and an earlier day o."""
    random = np.random.default_rng(3)
    cells = [cell for cell, count in np.ndenumerate(NEW) for _ in range(count)]
    return "".join(
        row.format(d=DAYS[t], o=DAYS[t] - pd.Timedelta(days=k % 5), i=CODES[j], n=NAMES[j], s=STATES[j], j=CODES[j][:2], k=70_001 + 3 * k, age=random.integers(95), sex="MF"[random.integers(2)]) + "\n"
        for k, (t, j) in enumerate(cells)
    )  # fmt: skip


def across(header, prefix, *blocks, day="{:%Y-%m-%d}"):
    table = np.column_stack(blocks)
    return (
        header + "\n" + "".join(f"{day.format(d)}{prefix},{','.join(map(str, table[t]))}\n" for t, d in enumerate(DAYS))
    )


def each(pattern):
    return ",".join(pattern.format(name) for name in NAMES)


LIST = {"layout": "line-list"}
ONE = {"ids": ("all",), "values": NEW[:, :1]}
PUBLISHED = {
    "Brazil, Ministry of Health": Published(
        "regiao;estado;municipio;coduf;codmun;codRegiaoSaude;nomeRegiaoSaude;data;semanaEpi;populacaoTCU2019;casosAcumulado;casosNovos;obitosAcumulado;obitosNovos\n"
        + rows("Ruritania;;;76;;;;{d:%Y-%m-%d};{d:%U};{p};{c};{v};{y};{x}", joined=True)
        + "".join(rows("Norte;{s};;{j};;;;{d:%Y-%m-%d};{d:%U};{p};{c};{v};{y};{x}", part, joined=True) for part in ([0, 1, 2], [3, 4]))
        + rows("Norte;{s};{n};{j};{i};{j}001;Vale {s};{d:%Y-%m-%d};{d:%U};{p};{c};{v};{y};{x}"),
        answers={"columns": {"region": "codmun", "cases": "casosNovos"}},
    ),
    "Brazil, InfoDengue": Published(
        "data_iniSE,SE,casos_est,casos_est_min,casos_est_max,casos,p_rt1,p_inc100k,Localidade_id,nivel,id,Rt,pop,notif_accum_year\n"
        + rows("{d:%Y-%m-%d},{d:%Y%U},{e}.5,{v},{t},{v},0.4,{r},0,1,{i}{d:%Y%U},1.1,{p},412", [0], WEEKS),
        answers={"columns": {"cases": "casos"}}, **ONE,
    ),
    "Brazil, Seade": Published(
        "nome_munic;codigo_ibge;dia;mes;datahora;casos;casos_novos;casos_pc;casos_mm7d;obitos;obitos_novos;nome_drs;cod_drs;pop;semana_epidem\n"
        + rows("{n};{i};{d.day};{d.month};{d:%Y-%m-%d};{c};{v};{r};{m};{y};{x};{s};{j};{p};{d:%U}").replace(".", ","),
        answers={"columns": {"cases": "casos_novos"}},
    ),
    "California, Department of Public Health": Published(
        "date,area,area_type,population,cases,cumulative_cases,deaths,cumulative_deaths,total_tests,positive_tests,reported_cases,cumulative_reported_cases\n"
        + rows("{d:%Y-%m-%d},{n},County,{p},{v},{c},{x},{y},{t},{e},{e},{f}")
        + rows("{d:%Y-%m-%d},Ruritania,State,{p},{v},{c},{x},{y},{t},{e},{e},{f}", joined=True),
        answers={"columns": {"cases": "cases"}},
    ),
    "Canada, Public Health Agency": Published(
        "pruid,prname,prnameFR,date,numconf,numprob,numdeaths,numtotal,numtested,numtoday,percentoday,ratetotal\n"
        + rows("{i},{n},{n},{d:%d-%m-%Y},{c},0,{y},{c},{u},{v},{m},{r}")
        + rows("1,Ruritania,Ruritanie,{d:%d-%m-%Y},{c},0,{y},{c},{u},{v},{m},{r}", joined=True),
        answers={"columns": {"cases": "numtoday", "region": "pruid"}},
    ),
    "Czechia, Ministry of Health": Published(
        "id,datum,vek,pohlavi,kraj_nuts_kod,okres_lau_kod,nakaza_v_zahranici,nakaza_zeme_csu_kod,reportovano_khs\n"
        + people("a{k:x}-9f,{d:%Y-%m-%d},{age},{sex},RU{j},RU{i},,,1"),
        tuple(f"RU{code}" for code in CODES), LIST | {"columns": {"region": "okres_lau_kod"}},
    ),
    "Hungary, chickenpox by county": Published(
        "Date," + each("{}").upper() + "\n" + "".join(f"{d:%d/%m/%Y},{','.join(map(str, NEW[t]))}\n" for t, d in enumerate(WEEKS)),
        answers={"weeks": "ending"},
    ),
    "India, covid19india": Published(
        "Date,State,District,Confirmed,Recovered,Deceased,Other,Tested\n" + rows("{d:%Y-%m-%d},{s},{n},{c},{y},{y},0,{u}"),
        answers={"counts": "cumulative"}, values=NEW * (np.arange(24) > 0)[:, None],
    ),
    "Malaysia, Ministry of Health": Published(
        "date,state,cases_new,cases_import,cases_recovered,cases_active,cases_cluster,cases_child,cases_adult\n"
        + rows("{d:%Y-%m-%d},{n},{v},{x},{e},{t},{a},{a},{b}"),
        answers={"columns": {"cases": "cases_new"}},
    ),
    "New South Wales, Health": Published(
        "notification_date,postcode,lhd_2010_code,lhd_2010_name,lga_code19,lga_name19\n"
        + people("{d:%Y-%m-%d},2{age:03},X{j}0,{s},{i},{n} (A)"),
        answers=LIST | {"columns": {"region": "lga_code19"}},
    ),
    "New York City, Health": Published(
        across(f"date_of_interest,CASE_COUNT,DEATH_COUNT,{each('{}_CASE_COUNT')},{each('{}_DEATH_COUNT')}", "", NEW.sum(axis=1), (NEW // 9).sum(axis=1), NEW, NEW // 9, day="{:%m/%d/%Y}"),
        answers={"layout": "wide"},
    ),
    "New York State, Health": Published(
        "Test Date,County,New Positives,Cumulative Number of Positives,Total Number of Tests Performed,Cumulative Number of Tests Performed\n"
        + rows("{d:%m/%d/%Y},{n},{v},{c},{t},{u}")
    ),
    "Peru, Ministry of Health": Published(
        "FECHA_CORTE;DEPARTAMENTO;PROVINCIA;DISTRITO;METODODX;EDAD;SEXO;FECHA_RESULTADO;UBIGEO;id_persona\n"
        + people("20210401;{s};{s};{n};PCR;{age};{sex};{d:%Y%m%d};{i};{k}"),
        answers=LIST | {"columns": {"region": "DISTRITO"}},
    ),
    "Poland, Ministry of Health": Published(
        "wojewodztwo;powiat_miasto;liczba_przypadkow;liczba_na_10_tys_mieszkancow;zgony;liczba_ozdrowiencow;liczba_wykonanych_testow;liczba_testow_z_wynikiem_pozytywnym;teryt;stan_rekordu_na\n"
        + rows("Cały kraj;Cały kraj;{v};{r};{x};{a};{t};{e};t0000;{d:%Y-%m-%d}", joined=True)
        + rows("{s};{n};{v};{r};{x};{a};{t};{e};t{i};{d:%Y-%m-%d}"),
        tuple(f"t{code}" for code in CODES), {"columns": {"cases": "liczba_przypadkow"}},
    ),
    "Portugal, DSSG": Published(
        across(f"data,confirmados,{each('confirmados_{}').lower()},confirmados_novos,obitos", "", NEW.sum(axis=1).cumsum(), NEW.cumsum(axis=0), NEW.sum(axis=1), (NEW // 9).sum(axis=1).cumsum(), day="{:%d-%m-%Y}"),
        answers={"layout": "wide", "counts": "cumulative"}, values=NEW * (np.arange(24) > 0)[:, None],
    ),
    "Project Tycho": Published(
        "ConditionName,ConditionSNOMED,Fatalities,CountryName,Admin1Name,Admin1ISO,PeriodStartDate,PeriodEndDate,PartOfCumulativeCountSeries,AgeRange,SourceName,CountValue\n"
        + "".join(
            f"Measles,14189004,{fatal},RURITANIA,{name},RU-{name[:2].upper()},{day - pd.Timedelta(days=6):%Y-%m-%d},{day:%Y-%m-%d},0,0-130,Weekly reports,{NEW[t, k] // (1 + 8 * fatal)}\n"
            for fatal in (0, 1) for k, name in enumerate(NAMES) for t, day in enumerate(WEEKS)
        ),
        answers={"where": {"Fatalities": "0"}, "columns": {"cases": "CountValue"}},
    ),
    "Scotland, Public Health": Published(
        "Date,HB,HBName,DailyPositive,CumulativePositive,CrudeRatePositive,DailyDeaths,CumulativeDeaths,TotalTests,PositiveTests\n"
        + rows("{d:%Y%m%d},S0800{i},{n},{v},{c},{r},{x},{y},{t},{e}")
        + rows("{d:%Y%m%d},S92000003,Ruritania,{v},{c},{r},{x},{y},{t},{e}", joined=True),
        tuple(f"S0800{code}" for code in CODES), {"columns": {"cases": "DailyPositive"}},
    ),
    "Singapore, Ministry of Health": Published(
        "epi_week,disease,no._of_cases\n"
        + "".join(rows(f"{{d:%G-W%V}},{name},{{{value}}}", [0], WEEKS) for name, value in (("Dengue Fever", "v"), ("HFMD", "t"), ("Mumps", "x"))),
        answers={"where": {"disease": "Dengue Fever"}}, **ONE,
    ),
}  # fmt: skip
