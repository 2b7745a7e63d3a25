"""The Ebola study's three levels of detail: how each is run, calibrated and scored."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pendula
from pendula.errors import Argument, InputError

MODEL, PEOPLE = "seifdr", 20_000
DAY_0 = pd.Timestamp("2014-05-23")
CALIBRATION, VALIDATION = "Kenema", "Kailahun"
DAYS = {CALIBRATION: 55, VALIDATION: 30}
FLOWS = {"cases": "onset", "deaths": "death"}
AGE_SHARES = {"0-4": 15, "5-14": 27, "15-24": 20, "25-54": 31, "55+": 7}
"""Sierra Leone in 2015, in percent (United Nations, World Population Prospects 2019)."""

_FILES = {"cases": "confirmed.csv", "deaths": "ministry.csv"}


@dataclass(frozen=True)
class Level:
    name: str
    beta: float
    fatality: float
    seeds: int
    factors: tuple[float, ...] | None = None
    places: int | None = None

    @property
    def ages(self) -> pendula.AgeGroups | None:
        if self.factors is None:
            return None
        return pendula.AgeGroups(AGE_SHARES, factors=dict(zip(AGE_SHARES, self.factors, strict=True)))

    @property
    def engine(self) -> pendula.Agents:
        if self.places is None:
            return pendula.Agents()
        return pendula.Agents(structure="places", places=self.places, home_size=6, class_size=40, workplace_size=20)

    @property
    def parameters(self) -> dict[str, float]:
        return {"beta": self.beta, "fatality": self.fatality}


PUBLISHED = (
    Level("One place", 0.099, 0.855, 37),
    Level("Age groups", 0.078, 0.843, 50, (0.594, 1.826, 1.735, 1, 0.669)),
    Level("Homes, classes and work", 0.115, 0.947, 51, (0.578, 1.754, 1.825, 1, 0.698), 801),
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The runs of a level: running totals of `cases` and `deaths` over run and time, and how long they took."""

    level: Level
    paths: xr.Dataset
    seconds: float

    @property
    def spread(self) -> float:
        """The standard deviation of the cases between runs, on the day when it is widest."""
        return float(self.paths["cases"].std("run").max())


def run_level(level: Level, runs: int, seed: int) -> Calibration:
    def simulated(count: int) -> xr.Dataset:
        return pendula.simulate(
            MODEL,
            PEOPLE,
            days=DAYS[CALIBRATION],
            ages=level.ages,
            parameters=level.parameters,
            initial={"E": level.seeds},
            record=list(FLOWS.values()),
            engine=level.engine,
            runs=count,
            seed=seed,
        )

    simulated(1)  # so that compiling is not timed
    start = time.perf_counter()
    result = simulated(runs)
    seconds = time.perf_counter() - start
    paths = result.sum([axis for axis in result.dims if axis not in ("run", "time")])
    return Calibration(level, paths.rename({flow: name for name, flow in FLOWS.items()}), seconds)


def read_observed(folder: Path) -> xr.Dataset:
    """Running totals of `cases` and `deaths` over time and district; NaN in gaps and after a district's last day."""
    if not (folder / _FILES["cases"]).is_file():
        raise InputError(
            f"{folder} has no {_FILES['cases']}. Give {Argument('data')} a folder with that table (date, district, "
            f"cumulative_cases), and for deaths also {_FILES['deaths']} (date, district, cumulative_deaths).",
            argument="data",
        )
    times, observed = np.arange(max(DAYS.values()) + 1), xr.Dataset()
    for name, file in _FILES.items():
        totals = pd.DataFrame(dtype=float)
        if (folder / file).is_file():
            # As prevalence, running totals are taken as they stand, gaps and corrections included.
            columns = {"cases": f"cumulative_{name}"}
            cases = pendula.read_tables(cases=folder / file, columns=columns, counts="prevalence").require_cases()
            totals = pd.DataFrame(cases.values, (cases.dates - DAY_0).days, cases.ids)
        values = totals.reindex(index=times, columns=list(DAYS)).where(times[:, None] <= list(DAYS.values()))
        observed[name] = xr.DataArray(values.to_numpy(float), {"time": times, "district": list(DAYS)})
    for district in DAYS:
        if observed["cases"].sel(district=district).count() < 10:
            raise InputError(
                f"{folder / _FILES['cases']} has too few days for {district}. Give its cumulative cases for the "
                f"{DAYS[district]} days from {DAY_0:%Y-%m-%d}."
            )
    return observed


def calibrate(level: Level, observed: xr.Dataset, replicates: int, generations: int, seed: int) -> Level:
    """The level with the contact rate, seeds and number of places that come closest to the first district."""
    seen = observed.sel(district=CALIBRATION, time=slice(1, None))
    dates, regions = DAY_0 + pd.to_timedelta(seen["time"].values, "D"), pendula.Regions.single(PEOPLE)
    series = {
        flow: pendula.Cases(dates, regions.ids, seen[name].values[:, None], "prevalence")
        for name, flow in FLOWS.items()
        if seen[name].count()
    }
    free = [pendula.Free("beta", bounds=(0.02, 0.5)), pendula.Free("E", bounds=(1, 60))]
    if level.places:
        free.append(pendula.Free("places", bounds=(100, 3000)))
    found = pendula.fit(
        MODEL,
        pendula.Tables(regions=regions),
        series=series,
        free=free,
        parameters=level.parameters,
        initial={"E": level.seeds},
        engine=level.engine,
        ages=level.ages,
        replicates=replicates,
        steps=generations,
        seed=seed,
    ).parameters
    return replace(level, beta=found["beta"], seeds=round(found["E"]), places=level.places and round(found["places"]))


def errors(curves: xr.Dataset, observed: xr.Dataset) -> dict[str, float]:
    """The RMSE of `curves` over the days with a report, by keys like `rmse_kenema_cases`; NaN without any."""
    squares = (curves - observed) ** 2
    rmse = (squares.sum("time") / squares.count("time").where(lambda days: days > 0)) ** 0.5
    return {
        f"rmse_{district.lower()}_{name}": float(rmse[name].sel(district=district))
        for district in DAYS
        for name in FLOWS
    }
