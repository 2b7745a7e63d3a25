"""The forecasts' skill on real data, with the weeks used in development apart from those held out."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
import xarray as xr

import pendula
from benchmarks.timing import print_table, real_data

GERMANY = {
    "development": ("2021-03-06", "2022-02-26"),
    "held out": ("2022-03-05", "2023-02-25"),
    "all": ("2021-03-06", "2023-02-25"),
}
SWEDEN = {"held out": ("2020-10-03", "2022-01-29")}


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


def national_skill(ours: xr.DataArray, hub: xr.DataArray) -> Iterator[list[object]]:
    for name, span in GERMANY.items():
        mine, theirs = (scores.sel(origin=slice(*span)).mean("origin") for scores in (ours, hub))
        baseline = theirs.sel(model="EuroCOVIDhub-baseline")
        ratios = mine / baseline, theirs.sel(model="EuroCOVIDhub-ensemble") / baseline
        yield [name, weeks(ratios[0]), *(float(np.mean(ratio)) for ratio in ratios)]


def main() -> None:
    if (data := real_data()) is None:
        return
    rows, results = [], {}
    for country, spans in {"germany": GERMANY, "sweden": SWEDEN}.items():
        tables = pendula.read_tables(
            **{name: data / country / f"{name}.csv" for name in ("cases", "regions", "commuters")}
        )
        dates, start = sorted(date for span in spans.values() for date in span), time.process_time()
        result = results[country] = pendula.backtest(tables, since=dates[0], until=dates[-1])
        print(f"\n{country.title()}: {time.process_time() - start:.0f} CPU seconds")
        for name, span in spans.items():
            rows.append([f"{country.title()}, {name}", *regional_skill(result.scores.sel(origin=slice(*span)))])
    print_table(["Origins", "WIS over the baseline's, weeks 1 to 4", "Log scale", "In 50%", "In 95%"], rows)
    ours, observed = (
        values.sel(region="total") for values in (results["germany"].scores["wis"], results["germany"].observed)
    )
    hub = hub_scores(data / "hub" / "germany_forecasts.csv", observed)
    print_table(["German total", "WIS over the hub's baseline", "Mean", "Hub's ensemble"], national_skill(ours, hub))


if __name__ == "__main__":
    main()
