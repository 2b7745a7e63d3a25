"""Forecasts as quantiles, in a hubverse-style table."""

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Floats, Regions
from pendula.nowcasting import LEVELS as LEVELS
from pendula.nowcasting import quantiles_at
from pendula.observation import TOTAL, with_total

TARGET = "inc case"


def quantiles_of(counts: Floats, regions: Regions) -> xr.DataArray:
    """`[horizon, region, level]` from `counts[run, week, region]`. The first region is the total."""
    labels = {"horizon": np.arange(1, counts.shape[1] + 1), "region": np.array([TOTAL, *regions.ids], dtype=object)}
    return xr.DataArray(quantiles_at(with_total(counts)).round().clip(0), labels | {"level": LEVELS}, name="cases")


def hub_table(quantiles: xr.DataArray, target: str = TARGET) -> pd.DataFrame:
    """A row for each value of `quantiles[origin, horizon, region, level]`."""
    quantiles = quantiles.transpose("origin", "horizon", "region", "level")

    def column(dimension: str) -> pd.Index:
        positions = xr.Variable(dimension, np.arange(quantiles.sizes[dimension], dtype=np.int32))
        labels = pd.Index(
            quantiles[dimension].values.tolist() if dimension == "region" else quantiles[dimension].values
        )
        return labels.take(positions.set_dims(dict(quantiles.sizes)).values.ravel())

    origins, horizons = column("origin"), column("horizon")
    columns = {
        "reference_date": origins,
        "target": target,
        "horizon": horizons,
        "target_end_date": origins + horizons.to_numpy() * np.timedelta64(7, "D"),
        "location": column("region"),
        "output_type": "quantile",
        "output_type_id": column("level"),
        "value": quantiles.values.ravel(),
    }
    return pd.DataFrame(columns, copy=False)
