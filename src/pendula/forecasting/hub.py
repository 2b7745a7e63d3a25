"""Forecasts as quantiles, in the table that the forecast hubs exchange."""

import numpy as np
import pandas as pd
import xarray as xr

from pendula.nowcasting import LEVELS as LEVELS

TARGET = "inc case"


def hub_table(quantiles: xr.DataArray) -> pd.DataFrame:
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
        "target": TARGET,
        "horizon": horizons,
        "target_end_date": origins + horizons.to_numpy() * np.timedelta64(7, "D"),
        "location": column("region"),
        "output_type": "quantile",
        "output_type_id": column("level"),
        "value": quantiles.values.ravel(),
    }
    return pd.DataFrame(columns, copy=False)
