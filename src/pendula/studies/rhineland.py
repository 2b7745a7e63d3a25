"""Norets (2023): does commuting between Altenkirchen and Koblenz improve SIR?"""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import xarray as xr

import pendula
from pendula.engines import Engine
from pendula.inference import Fit
from pendula.studies import rhineland_page
from pendula.views import Report

REGIONS = pendula.Regions(["07132", "07111"], [122_371, 101_579], ["Altenkirchen", "Koblenz"])
COMMUTING = pendula.Commuting.from_pairs(REGIONS, [("07132", "07111", 425), ("07111", "07132", 303)])
FIRST_ROW = {"07132": 172.8, "07111": 174.6}
SINCE, UNTIL = "2022-01-01", "2022-02-15"
GAMMA, FIXED_R = 0.1, 0.93
DAYS = 200
EPSILON, TIGHT_EPSILON = 1e-3, 1e-7


@dataclass(frozen=True)
class Variant:
    name: str
    engine: Engine
    commuting: pendula.Commuting | None = None
    published_beta: float | None = None
    published_rmse: float | None = None
    fixed_beta: float | None = None


RK4 = pendula.Ode(solver="rk4")
SCENARIOS = (
    Variant("fixed", RK4, None, 0.093, 585.49, fixed_beta=FIXED_R * GAMMA),
    Variant("isolated", RK4, None, 0.14987, 259.10),
    Variant("net-flow", pendula.NetFlow(), COMMUTING, 0.15182, 216.59),
    Variant("net-flow without drift", pendula.NetFlow(drift=False), COMMUTING),
    Variant("commuting", RK4, COMMUTING),
)


def run(data: Path | None, seed: int) -> Report:
    published = pd.DataFrame([(each.name, each.published_beta, each.published_rmse) for each in SCENARIOS])
    published = published.set_axis(["name", "published_beta", "published_rmse"], axis=1)
    if data is None:
        known = published.dropna()
        courses = _projections(dict(zip(known["name"], known["published_beta"], strict=True)))
        return rhineland_page.projections_only(REGIONS, known, courses)

    tables = _read(data / "incidence.csv")
    comparison = pendula.compare(tables, since=SINCE, until=UNTIL, r0=FIXED_R, parameters={"gamma": GAMMA}, seed=seed)
    ours = pd.DataFrame([_row(scenario, tables, comparison.cases.held_out) for scenario in SCENARIOS])
    if (data / "incidence_revised.csv").is_file():
        revised = _read(data / "incidence_revised.csv")
        ours["rmse_revised"] = [_fit(scenario, revised, TIGHT_EPSILON).rmse for scenario in SCENARIOS]
    courses = _projections(dict(zip(ours["name"], ours["beta"], strict=True)))
    baseline = comparison.scenarios.tail(1)[["name", "rmse_held_out"]]
    table = pd.concat([published.merge(ours), baseline], ignore_index=True)
    return rhineland_page.with_data(comparison, table, courses, tables.notes)


def _read(file: Path) -> pendula.Tables:
    # The study takes the 7-day incidence per 100,000 for the number of people infectious.
    read = pendula.read_tables(cases=file, regions=REGIONS.to_frame(), counts="prevalence")
    return replace(read, regions=REGIONS, commuting=COMMUTING)


def _fit(scenario: Variant, tables: pendula.Tables, epsilon: float) -> Fit:
    return pendula.fit(
        "sir",
        replace(tables, commuting=scenario.commuting),
        free=[] if scenario.fixed_beta else ["beta"],
        parameters={"gamma": GAMMA} | ({"beta": scenario.fixed_beta} if scenario.fixed_beta else {}),
        method=None if scenario.fixed_beta else "dichotomy",
        tolerance=epsilon,
        since=SINCE,
        until=UNTIL,
        engine=scenario.engine,
    )


def _row(scenario: Variant, tables: pendula.Tables, held_out: pendula.Cases | None) -> dict[str, object]:
    exact, coarse = _fit(scenario, tables, TIGHT_EPSILON), _fit(scenario, tables, EPSILON)
    return {
        "name": scenario.name,
        "beta": exact.parameters["beta"],
        "rmse": exact.rmse,
        "rmse_held_out": exact.error_on(held_out) if held_out else float("nan"),
        "beta_coarse": coarse.parameters["beta"],
        "rmse_coarse": coarse.rmse,
    }


def _projections(betas: dict[str, float]) -> xr.DataArray:
    """The infectious over `scenario`, `date` and `region`."""
    courses = {
        scenario.name: pendula.simulate(
            "sir",
            REGIONS,
            commuting=scenario.commuting,
            days=DAYS,
            initial={"I": FIRST_ROW},
            parameters={"beta": betas[scenario.name], "gamma": GAMMA},
            engine=scenario.engine,
        )["I"].isel(run=0, drop=True)
        for scenario in SCENARIOS
        if scenario.name in betas
    }
    by_day = xr.Dataset(courses).to_dataarray("scenario").rename(time="date")
    return by_day.assign_coords(date=pd.date_range(SINCE, periods=DAYS + 1))
