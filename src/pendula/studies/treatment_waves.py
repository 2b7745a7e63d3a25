"""The first waves of the study of hospitals that fill: a constant β against one that varies over time."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pendula
from pendula.errors import Argument, InputError
from pendula.views import Block, Figure, PageTable, Points, waves_figure

COUNTS = "seirs-treatment-counts"
RATES = {
    "Indonesia": {"births": 0.0164, "mu": 0.0064},
    "France": {"births": 0.0123, "mu": 0.0093},
    "Norway": {"births": 0.0122, "mu": 0.0081},
    "Spain": {"births": 0.0094, "mu": 0.0091},
    "Ukraine": {"births": 0.0105, "mu": 0.0144},
}
"""Births and deaths per head and year, as published."""

FITTED_COUNTRIES = ("Ukraine", "Spain", "Norway", "Indonesia")
SINCE, UNTIL = "2020-03-20", "2020-06-30"
HELD_OUT = ("2020-07-01", "2020-07-14")
CASES_FILE, POPULATIONS_FILE = "time_series_covid19_confirmed_global.csv", "populations.csv"

_TITLE = "Fits to the first waves"
_BETAS = {"constant": pendula.Free("beta"), "varying": pendula.Free("beta", changes=14)}
_HEADINGS = {
    "country": "Country",
    "beta": "Constant β",
    "rmse_constant": "RMSE, constant",
    "rmse_varying": "RMSE, varying",
    "held_out_constant": "Held out, constant",
    "held_out_varying": "Held out, varying",
    "held_out_last_week": "Held out, last week's mean",
}


class Part(NamedTuple):
    """One question of the study: its section, its answer in a sentence and its keys in `summary.json`."""

    title: str
    finding: str
    blocks: Sequence[Block]
    facts: Mapping[str, Any]


def daily_rates(country: str) -> dict[str, float]:
    return {name: rate / 365 for name, rate in RATES[country].items()}


def first_waves(data: Path | None) -> Part:
    needed = f"Give {Argument('data')} a folder with Johns Hopkins University's {CASES_FILE}, and {POPULATIONS_FILE}."
    if data is None:
        return Part(
            _TITLE, f"The first waves were not fitted, since no {Argument('data')} was given.", [needed], {"fits": []}
        )
    for name in (CASES_FILE, POPULATIONS_FILE):
        if not (data / name).is_file():
            raise InputError(f"{data} has no {name}. {needed}")
    tables = pendula.read_tables(
        cases=data / CASES_FILE, regions=data / POPULATIONS_FILE, counts="cumulative", drop_unmatched=True
    )
    rows, curves, warnings = zip(*(_fit_country(tables, country) for country in FITTED_COUNTRIES), strict=True)
    frame = pd.DataFrame(rows)
    closer, better = ((frame[f"{error}_varying"] < frame[f"{error}_constant"]).sum() for error in ("rmse", "held_out"))
    finding = (
        f"A β that varies over time fits the first wave more closely in {closer} of {len(frame)} countries, and "
        f"predicts the next two weeks better than a constant one in {better}. It beats last week's mean in "
        f"{(frame.held_out_varying < frame.held_out_last_week).sum()}."
    )
    blocks: list[Block] = [
        f"Daily new confirmed cases from {SINCE} to {UNTIL} are fitted by least squares, with β constant or changing "
        "every 14 days, and the other rates as published. The study concludes that parameters must vary over time. "
        "More values always fit more closely, so the following 14 days are held out as a control.",
        Figure("first-waves", waves_figure(pd.concat(curves), UNTIL), "Right of the grey line the days are held out."),
        PageTable("first-waves", frame, "Errors are in cases a day.", _HEADINGS),
        Points([*tables.notes, *chain(*warnings)], "Repairs and warnings", caution=True),
        "Cases: COVID-19 Data Repository of the CSSE at Johns Hopkins University, CC BY 4.0.",
    ]
    return Part(_TITLE, finding, blocks, {"fits": rows})


def _fit_country(tables: pendula.Tables, country: str) -> tuple[dict[str, Any], pd.DataFrame, list[str]]:
    """Its row of errors, its curves, and the warnings of its fits."""
    cases = tables.require_cases().select([country])
    own = pendula.Tables(regions=tables.require_regions().select([country]), cases=cases)
    fits = {
        name: pendula.fit(
            COUNTS, own, free=free, since=SINCE, until=UNTIL, parameters=daily_rates(country), screening=False
        )
        for name, free in _BETAS.items()
    }
    later, last_week = cases.between(*HELD_OUT), np.nanmean(cases.between(end=UNTIL).values[-7:])
    row = {"country": country, "beta": fits["constant"].parameters["beta"]}
    row |= {f"rmse_{name}": fit.rmse for name, fit in fits.items()}
    row |= {f"held_out_{name}": fit.error_on(later) for name, fit in fits.items()}
    row["held_out_last_week"] = float(np.sqrt(np.nanmean((later.values - last_week) ** 2)))
    shown = cases.between(SINCE, HELD_OUT[1])
    curves = pd.DataFrame({"country": country, "date": shown.dates, "observed": shown.values[:, 0]})
    for name, fit in fits.items():
        curves[f"{name} β"] = fit.predict(shown.dates[-1]).values[:, 0]
    return row, curves, [f"{country}, {name} β: {text}" for name, fit in fits.items() for text in fit.search_warnings]
