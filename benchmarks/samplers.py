"""Iterated filtering and particle MCMC as whole commands, on all cores: 43 days of SEIR, with the start unknown.

`python -m benchmarks.samplers WORD` runs only those whose name has that word.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import pendula
from benchmarks.commands import measured
from benchmarks.earlier import ROOT, environment_for
from benchmarks.fitting import germany
from benchmarks.timing import print_table, real_data, within
from benchmarks.workload import as_flags, outbreak

DAYS = 43
FITS = [
    ("Iterated filtering, `--max-steps 3`", 12, ["--method=iterated-filtering", "--max-steps=3"], 60),
    ("Iterated filtering", 12, ["--method=iterated-filtering"], 60),
    ("Particle MCMC", 8, ["--method=bayes"], 300),
]


def rhineland(tables: pendula.Tables, count: int) -> pendula.Tables:
    """The first districts of Rhineland-Palatinate in the autumn of 2020. Few and noisy cases are hard on a filter."""
    regions = tables.regions.select([each for each in tables.regions.ids if each.startswith("07")][:count])
    cases = tables.cases.select(regions.ids).between("2020-08-01", "2020-11-01")
    return pendula.Tables(regions=regions, commuting=tables.commuting.for_regions(regions), cases=cases)


def _rows(scratch: Path, districts: pendula.Tables | None) -> Iterator[list[object]]:
    environment, out = environment_for(ROOT, scratch / "cache"), scratch / "out"
    warm_up = ["likelihood", "seir", *as_flags(outbreak(8, 10), scratch), "--engine=stochastic", "--particles=8"]
    measured(warm_up, out, environment)
    for method, count, flags, most in FITS:
        cases = {"synthetic towns": outbreak(count, 64)} | (
            {"districts": rhineland(districts, count)} if districts else {}
        )
        for kind, tables in cases.items():
            if "".join(sys.argv[1:2]) not in (name := f"{method}, {count} {kind}"):
                continue
            since = f"--from={tables.cases.dates[-1] - pd.Timedelta(days=DAYS - 1):%Y-%m-%d}"
            cost = measured(
                ["fit", "seir", *as_flags(tables, scratch), since, "--engine=stochastic", *flags], out, environment
            )
            summary = json.loads((out / "summary.json").read_text("utf-8")) if cost.clock > 0 else {}
            interval = " to ".join(f"{each:.3f}" for each in summary.get("intervals", {}).get("beta", ()))
            converged = summary.get("converged", "failed")
            yield [name, cost.clock, converged, interval, len(cost.messages), within(cost.clock / most, 1)]


def main() -> None:
    headings = ["Fit", "Seconds", "Converged", "β", "Lines of progress", "Of the time allowed"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(headings, _rows(Path(scratch), (data := real_data()) and germany(data)))


if __name__ == "__main__":
    main()
