"""Trajectories as CSV, Parquet or NetCDF, written a run at a time so that no second copy fills the memory."""

import unicodedata
from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from pendula.errors import Argument, InputError, require_known
from pendula.io.output import Content, guard

SUFFIXES = {"csv": "csv", "parquet": "parquet", "netcdf": "nc"}

_ROWS_AT_ONCE = 500_000
_NETCDF_VARIABLE_BYTES = 2**31 - 4


def trajectory_files(data: xr.Dataset, kind: str = "csv") -> dict[str, Content]:
    """The file of a result over `run` or `quantile`. Runs are summed over age groups, and kept by age beside that."""
    require_known(kind, SUFFIXES, "a file format")
    write = {"csv": _write_csv, "parquet": _write_parquet, "netcdf": _write_netcdf}[kind]
    if "quantile" in data.dims:
        named = {"quantiles": data}
    elif "group" in data.dims and kind != "netcdf":
        named = {"trajectories": data.sum("group", skipna=False), "trajectories-by-age": data}
    else:
        named = {"trajectories": data}
    return {f"{name}.{SUFFIXES[kind]}": partial(write, each) for name, each in named.items()}


def _tables(data: xr.Dataset) -> Iterator[pa.Table]:
    axes = [axis for axis in ("run", "quantile", "time", "region", "group") if axis in data.dims]
    at_once = max(1, _ROWS_AT_ONCE // prod(data.sizes[axis] for axis in axes[1:]))
    for first in range(0, data.sizes[axes[0]], at_once):
        part = data.isel({axes[0]: slice(first, first + at_once)}).transpose(*axes)
        positions = np.indices([part.sizes[axis] for axis in axes]).reshape(len(axes), -1)
        columns = {axis: pa.array(part[axis].values).take(at) for axis, at in zip(axes, positions, strict=True)}
        yield pa.table(columns | {str(name): part[name].values.ravel() for name in part})


def _write_csv(data: xr.Dataset, path: Path) -> None:
    from pyarrow import csv

    texts = {axis: [guard(text) for text in data[axis].values] for axis in ("region", "group") if axis in data.dims}
    needs_quotes = any(set(text) & set(',"\r\n') for labels in texts.values() for text in labels)
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    with path.open("wb") as file:
        for number, table in enumerate(_tables(data.assign_coords(texts))):
            if number == 0:
                pd.DataFrame(columns=table.column_names).to_csv(file, index=False, lineterminator="\n")
            csv.write_csv(table, file, options)


def _write_parquet(data: xr.Dataset, path: Path) -> None:
    from pyarrow import parquet

    tables = _tables(data)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    if any(data[name].nbytes > _NETCDF_VARIABLE_BYTES for name in data):
        way_out = Argument("kind", "parquet")
        raise InputError(f"This result is too large for NetCDF 3, at 2 GB a variable. Use {way_out}.", argument="kind")
    # NetCDF's names are UTF-8 in composed form, but SciPy writes each character as one Latin-1 byte.
    data = data.rename({name: unicodedata.normalize("NFC", str(name)).encode().decode("latin-1") for name in data})
    data.assign_attrs(notes="\n".join(data.attrs.get("notes", ()))).to_netcdf(path, engine="scipy")
