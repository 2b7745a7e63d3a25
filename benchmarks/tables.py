"""Reading tables of cases, against pandas told the layout and checking nothing."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pendula
from benchmarks.timing import print_table, seconds

SIZES = [("wide", 400, 1250), ("long", 400, 1250), ("long", 20_000, 250)]


def with_pandas(path: Path, layout: str) -> pd.DataFrame:
    if layout == "wide":
        return pd.read_csv(path, index_col="date", parse_dates=True)
    frame = pd.read_csv(path, dtype={"region": str}, parse_dates=["date"])
    return frame.pivot(index="date", columns="region", values="cases")


def rows(folder: Path) -> Iterator[tuple[object, ...]]:
    cases, regions = folder / "cases.csv", folder / "regions.csv"
    for layout, count, days in SIZES:
        ids = pd.Index([f"{k:06}" for k in range(count)], name="region")
        dates = pd.Index(pd.date_range("2020-01-01", periods=days).strftime("%Y-%m-%d"), name="date")
        frame = pd.DataFrame(np.random.default_rng(0).poisson(50, (days, count)), dates, ids)
        (frame if layout == "wide" else frame.stack().rename("cases")).to_csv(cases)
        pd.Series(100_000, ids, name="population").to_csv(regions)
        ours = seconds(partial(pendula.read_tables, cases=cases, regions=regions), repeats=1)
        theirs = seconds(partial(with_pandas, cases, layout), repeats=1)
        yield layout, f"{count:,}", f"{frame.size:,}", ours, theirs, f"{ours / theirs:.1f}×"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Layout", "Regions", "Values", "Pendula, s", "pandas, s", "Time over pandas'"], rows(Path(folder)))


if __name__ == "__main__":
    main()
