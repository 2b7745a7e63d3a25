"""Where the paths of many runs lie thickest."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

_BINS = 60


def path_density(paths: xr.DataArray, weights: ArrayLike | None = None) -> xr.DataArray:
    """From `paths[run, time]`, the share of the runs in each bin, over `time` and `people` (the bin's lower edge)."""
    values = paths.transpose("run", "time").values
    shares = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
    top = float(values.max())
    # Bins of unequal numbers of whole counts would show as stripes.
    width = top / (_BINS - 0.5) if (values != np.floor(values)).any() else np.ceil((top + 1) / _BINS)
    bins, times = max(int(top / width) + 1, 2), values.shape[1]
    cells = np.arange(times) * bins + (values / width).astype(int)
    counts = np.bincount(cells.ravel(), np.repeat(shares / shares.sum(), times), times * bins)
    coordinates = {"time": paths["time"].values, "people": np.arange(bins) * width}
    return xr.DataArray(counts.reshape(times, bins), coordinates, name=paths.name, attrs=paths.attrs)
