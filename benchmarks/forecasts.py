"""The forecasts' skill on real data. All of these data were used in development."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
import xarray as xr

import pendula
from benchmarks.seasons import SETS, tables_of
from benchmarks.timing import print_table, real_data
from pendula.forecasting import Backtest


def weeks(values: xr.DataArray) -> str:
    return ", ".join(f"{value:.3f}" for value in values.values)


def regional_skill(scores: xr.Dataset) -> list[str]:
    means = scores.drop_sel(region="total").mean(["origin", "region"])
    ratios = [means[name] / means[f"baseline_{name}"] for name in ("wis", "log_wis")]
    return [weeks(values) for values in (*ratios, means["coverage_50"], means["coverage_95"])]


def hub_scores(file: Path, observed: xr.DataArray) -> xr.DataArray:
    """The hub's WIS by model, origin and horizon. Its forecasts are dated the Monday after their last data."""
    hub = pd.read_csv(file, parse_dates=["forecast_date"])
    hub["origin"] = hub["forecast_date"] - pd.Timedelta(days=2)
    quantiles = hub.set_index(["model", "origin", "horizon", "quantile"])["value"].to_xarray()
    truth = observed.reindex_like(quantiles).broadcast_like(quantiles[..., 0])
    levels = quantiles["quantile"].values
    return truth.copy(data=scoringrules.crps_quantile(truth.values, quantiles.values, levels, backend="numpy"))


def national_skill(data: Path, germany: Backtest) -> list[object]:
    ours, observed = (values.sel(region="total") for values in (germany.scores["wis"], germany.observed))
    hub = hub_scores(data / "hub" / "germany_forecasts.csv", observed).mean("origin")
    baseline = hub.sel(model="EuroCOVIDhub-baseline")
    ratios = ours.mean("origin") / baseline, hub.sel(model="EuroCOVIDhub-ensemble") / baseline
    return [weeks(ratios[0]), *(float(np.mean(ratio)) for ratio in ratios)]


def influenza(folder: Path) -> Iterator[list[object]]:
    """In real time, scored on the final counts and on the tasks that all of FluSight's three models share."""
    tables = pendula.read_tables(cases=folder / "releases.csv.gz", regions=folder / "regions.csv")
    final = pendula.read_tables(cases=folder / "cases.csv", regions=folder / "regions.csv").require_cases()
    rivals = pd.read_csv(folder / "rivals.csv.gz", dtype={"region": str}, parse_dates=["origin"])
    scores = rivals.set_index(["model", "origin", "horizon", "region"])[["wis", "in95"]].to_xarray()
    quantiles = pendula.backtest(tables, origins=folder / "origins.csv").quantiles.drop_sel(region="total")
    dates = quantiles["origin"] + quantiles["horizon"] * np.timedelta64(7, "D")
    truth = xr.DataArray(final.values, {"date": final.dates, "region": list(final.ids)}).sel(date=dates)
    wis = scoringrules.crps_quantile(truth.values, quantiles.values, quantiles["level"].values, backend="numpy")
    inside = (quantiles.sel(level=0.025, drop=True) <= truth) & (truth <= quantiles.sel(level=0.975, drop=True))
    ours = xr.Dataset({"wis": truth.copy(data=wis), "in95": inside}).drop_vars("date").expand_dims(model=["Pendula"])
    scores = xr.concat([scores, ours.where(ours["wis"].notnull())], "model", join="inner")
    scores = scores.where(scores["wis"].notnull().all("model"))
    seasons = [scores["wis"].sel(origin=span) for span in (slice("2024-08"), slice("2024-09", None), slice(None))]
    means = [each.mean(["origin", "horizon", "region"]) for each in seasons]
    for model in scores["model"].values:
        ratios = (f"{float(mean.sel(model=model) / mean.sel(model='FluSight-baseline')):.3f}" for mean in means)
        yield [model, *ratios, float(scores["in95"].sel(model=model).mean())]


def backtests(data: Path, results: dict[str, Backtest]) -> Iterator[list[object]]:
    germany, visits = tables_of(data, "Germany"), tables_of(data, "Influenza-like illness")
    files = {name: data / "germany" / f"{name}.csv" for name in ("cases", "regions")}
    modelled = pendula.read_tables(**files, shapes=data / "germany" / "shapes.geojson", commuters="gravity")
    every_third = pd.date_range(*SETS["Influenza-like illness"][3:], freq="21D")
    sampled = {"origins": pd.DataFrame({"origin": every_third, "as_of": every_third}), "horizon": 8}
    jobs = {
        "Germany": (germany, {}),
        "Germany, modelled commuters": (replace(modelled, cases=germany.cases), {}),
        "Sweden": (tables_of(data, "Sweden"), {}),
        "Influenza-like illness": (visits, sampled),
        "Influenza-like illness, trend alone": (visits, sampled | {"forecasters": "trend"}),
    }
    for name, (tables, settings) in jobs.items():
        start, (since, until) = time.process_time(), SETS[name.partition(",")[0]][3:]
        result = results[name] = pendula.backtest(tables, since=since, until=until, **settings)
        gain = ", ".join(f"{each:.1%}" for each in result.commuting_gain or ())
        yield [name, *regional_skill(result.scores), gain, f"{time.process_time() - start:.0f}"]


def main() -> None:
    if (data := real_data()) is None:
        return
    print_table(
        ["WIS over FluSight's baseline", "2023-24", "2024-25", "Both", "In 95%"], influenza(data / "influenza-us")
    )
    results: dict[str, Backtest] = {}
    headings = [
        "Regions",
        "WIS over the baseline's, by week",
        "Log scale",
        "In 50%",
        "In 95%",
        "Commuters' gain",
        "CPU s",
    ]
    print_table(headings, backtests(data, results))
    headings = ["German total: WIS over the hub's baseline", "Mean", "Hub's ensemble"]
    print_table(headings, [national_skill(data, results["Germany"])])


if __name__ == "__main__":
    main()
