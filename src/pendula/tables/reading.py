"""From files or data frames to `Tables`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pendula.data import Cases, Commuting, Regions, Shapes, Tables


def _frame(source: Any) -> pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)


def read_tables(
    *,
    cases: Any = None,
    regions: Any = None,
    commuters: Any = None,
    shapes: Any = None,
    counts: Any = None,
    columns: Mapping[str, str] | None = None,
) -> Tables:
    """Read any of the three tables and match them by region."""
    found: dict[str, Any] = {}
    if regions is not None:
        table = _frame(regions)
        found["regions"] = Regions(table.iloc[:, 0], table["population"].astype(float), table.get("name"))
    if cases is not None:
        table = _frame(cases)
        if "region" in table:
            table = table.pivot(index="date", columns="region", values="cases").reset_index()
        values = table.set_index("date").astype(float)
        if counts == "cumulative":
            values, counts = values.diff(), "new"
        found["cases"] = Cases(values.index, values.columns, values, counts or "new")
    if commuters is not None:
        found["commuting"] = Commuting.from_pairs(found["regions"], _frame(commuters).to_numpy())
    if shapes is not None:
        features = json.loads(Path(shapes).read_text("utf-8"))["features"]
        found["shapes"] = Shapes({feature["id"]: feature["geometry"] for feature in features})
    return Tables(**found)


def read_series(source: Any) -> pd.DataFrame:
    """A table with a column of times and a column for each series."""
    table = pd.read_csv(source, index_col=0)
    return table if table.index.dtype.kind in "if" else table.set_axis(pd.to_datetime(table.index))
