"""Nikulina, Severyn, Naduieva and Bubnov: identify SIR from four monthly rows, and forecast the peak."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pendula
from pendula.data import interpolated_peak
from pendula.errors import require_known
from pendula.inference import Fit
from pendula.studies import kharkiv_page
from pendula.views import Report

TABLE = Path(__file__).with_suffix(".csv")
SINCE, UNTIL = "2021-07-01", "2021-10-01"
PUBLISHED = {"beta": 1.09623, "gamma": 0.395146}
MODELS = {"sir": {}, "sirs": {"waning": 0.08}, "sir-vital": {"mu": 0.014085}}
MONTHS = 24
EXACT = pendula.Ode(tolerance=1e-11)
BETA, GAMMA = pendula.Free("beta", bounds=(0, 20)), pendula.Free("gamma", bounds=(0.01, 20))

Values = Mapping[str, float]


def run(data: Path | None, seed: int) -> Report:
    file = TABLE if data is None else data / "monthly.csv"
    table = pendula.read_tables(cases=file, counts="prevalence").require_cases()
    for name in "IR":
        require_known(name, table.ids, f"a column of {file}")
    start = dict(zip("IR", table.between(SINCE).select("IR").values[0], strict=True))

    both = _fit(table, "IR", [BETA, GAMMA], {}, {})
    by_algebra = dict(zip(both.estimates["parameter"], both.estimates["first_guess"], strict=True))
    alone = _fit(table, "I", [BETA, GAMMA], by_algebra, {"R": start["R"]})
    cases = {"start values": PUBLISHED, "fit to I": alone.parameters, "fit to I and R": both.parameters}
    peaks = pd.DataFrame(
        {"parameters": case, "model": model, **_peak(_course(model, values, start))}
        for case, values in cases.items()
        for model in MODELS
    )
    valley = [_fit(table, "I", [BETA], {"gamma": gamma}, {"R": start["R"]}) for gamma in (0.1, 0.5, 1, 2, 5)]
    alike = [_course("sir", each.parameters, start) for each in valley]
    return kharkiv_page.page(
        table=table,
        by_algebra=by_algebra,
        alone=alone,
        both=both,
        peaks=peaks,
        valley=pd.DataFrame(
            each.parameters | {"sum_of_squares": each.loss} | _peak(course)
            for each, course in zip(valley, alike, strict=True)
        ),
        valley_courses={
            f"γ = {each.parameters['gamma']:g}": course["I"] for each, course in zip(valley, alike, strict=True)
        },
        courses={case: _course("sirs", values, start)["I"] for case, values in cases.items()},
        infected=float(_course("sirs", PUBLISHED, start)["infection"].sel(time=10, method="nearest")),
        solver_errors=_solver_errors(start),
    )


def _fit(table: pendula.Cases, observed: str, free: list[pendula.Free], parameters: Values, initial: Values) -> Fit:
    series = {
        name: pendula.Cases(table.dates, ["all"], table.select([name]).values, "prevalence", "month")
        for name in observed
    }
    return pendula.fit(
        replace(pendula.load_model("sir"), time_unit="month"),
        pendula.Tables(regions=pendula.Regions.single(1)),
        series=series,
        free=free,
        parameters=parameters,
        initial=initial,
        method="nelder-mead",
        since=SINCE,
        until=UNTIL,
        engine=EXACT,
    )


def _course(model: str, values: Values, start: Values) -> xr.Dataset:
    times = np.linspace(0, MONTHS, 100 * MONTHS + 1)
    parameters, record = {**values, **MODELS[model]}, ["I", "infection"]
    run = pendula.simulate(model, 1, days=times, parameters=parameters, initial=start, record=record, engine=EXACT)
    return run.squeeze(drop=True)


def _peak(course: xr.Dataset) -> dict[str, float]:
    share, month = interpolated_peak(course["time"].values, course["I"].values[None])
    return {"peak_month": month.item(), "peak_share": share.item()}


def _solver_errors(start: Values) -> pd.DataFrame:
    """The exponential Euler step's largest error after a year of SIR."""

    def after_a_year(engine: pendula.Ode) -> np.ndarray:
        run = pendula.simulate("sir", 1, days=[12], parameters=PUBLISHED, initial=start, engine=engine)
        return run.to_dataarray().values

    steps = [1, 0.5, 0.25]
    ends = (after_a_year(pendula.Ode(solver="exponential-euler", step=step)) for step in steps)
    return pd.DataFrame({"step": steps, "error": [np.abs(end - after_a_year(EXACT)).max() for end in ends]})
