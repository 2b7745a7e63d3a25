"""Sample paths and their quantiles with labels, and as a hubverse-style table."""

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, Floats, Period, Regions
from pendula.nowcasting import LEVELS as LEVELS
from pendula.nowcasting import quantiles_at

TARGET = "inc case"
SHOWN = [0.025, 0.5, 0.975]


def labelled_paths(paths: Floats, regions: Regions) -> xr.DataArray:
    """From `paths[run, step, 1 + region]`, the total first."""
    return xr.DataArray(paths, {"sample": np.arange(1, len(paths) + 1), **_labels(paths, regions)}, name="cases")


def _labels(paths: Floats, regions: Regions) -> dict[str, np.ndarray]:
    return {"horizon": np.arange(1, paths.shape[1] + 1), "region": np.array([TOTAL, *regions.ids], dtype=object)}


def quantiles_of(paths: Floats, regions: Regions, is_whole: bool = True) -> xr.DataArray:
    """`[horizon, region, level]` of such paths."""
    quantiles = quantiles_at(paths).clip(0)
    # A level may be in any unit, so it keeps five digits of the largest.
    digits = 0 if is_whole else max(4 - int(np.log10(quantiles[..., len(LEVELS) // 2].max() or 1)), 0)
    return xr.DataArray(quantiles.round(digits), {**_labels(paths, regions), "level": LEVELS}, name="cases")


def summarised(quantiles: xr.DataArray) -> list[dict[str, float]]:
    """The total's median and 95% interval at each horizon."""
    rows = enumerate(quantiles.isel(region=0).sel(level=SHOWN).values.tolist(), start=1)
    return [{"horizon": horizon, "low": low, "median": middle, "high": high} for horizon, (low, middle, high) in rows]


def ends_ahead(origins: pd.DatetimeIndex, horizons: np.ndarray, period: Period) -> pd.DatetimeIndex:
    """The last day of the week or month that lies so many after each origin."""
    if period == "month":
        return (origins.to_period("M") + horizons).to_timestamp(how="end").normalize()
    return origins + horizons * np.timedelta64(7, "D")


def dates_ahead(origin: pd.Timestamp, steps: int, period: Period) -> pd.DatetimeIndex:
    return ends_ahead(pd.DatetimeIndex([origin] * steps), np.arange(1, steps + 1), period)


def hub_table(quantiles: xr.DataArray, target: str = TARGET, period: Period = "week") -> pd.DataFrame:
    """A row for each value of `quantiles[origin, horizon, region, level]`."""
    quantiles = quantiles.transpose("origin", "horizon", "region", "level")

    origins, horizons, regions, levels = (quantiles.indexes[name] for name in quantiles.dims)
    dated = pd.MultiIndex.from_product([origins, horizons], names=["reference_date", "horizon"]).to_frame(index=False)
    dated.insert(1, "target", target)
    dated["target_end_date"] = ends_ahead(
        pd.DatetimeIndex(dated["reference_date"]), dated["horizon"].to_numpy(), period
    )
    placed = pd.DataFrame({"location": regions.repeat(len(levels)).tolist(), "output_type": "quantile"})
    placed["output_type_id"] = np.tile(levels, len(regions))
    return dated.merge(placed, how="cross").assign(value=quantiles.values.ravel())
