"""The strength of the coupling: how often `away` lies in its interval, and whether mobility explains Germany's 2020."""

from itertools import product
from typing import Any

import numpy as np

import pendula
from benchmarks.timing import on_one_core, print_table, real_data
from pendula.spatial import network_test
from tests.support.placebos import coupled_outbreak

TRIALS = 40
OUTBREAKS = {
    "SIR, all 8 regions infected": {"model": "sir"},
    "SEIR, 2 of 12 regions seeded": {"model": "seir", "seeded": 2, "regions": 12},
}


def recovery(**outbreak: Any) -> tuple[str, str, str]:
    """The intervals that hold the truth, those that are only a lower limit, and the median error."""
    rows = []
    for trial in range(TRIALS):
        random = np.random.default_rng([3, trial])
        truth = random.uniform(0.1, 0.6)
        tables = coupled_outbreak(random, truth, **outbreak)
        fitted = pendula.fit(outbreak["model"], tables, free=["beta", "away"], loss="negbin")
        low, high = fitted.intervals["away"]
        rows.append((low <= truth <= high, high == 1, fitted.parameters["away"] / truth - 1))
    held, unbounded, errors = np.array(rows).T
    return f"{held.sum():.0f} of {TRIALS}", f"{unbounded.sum():.0f}", f"{np.median(errors):+.0%}"


def germany(tables: pendula.Tables) -> tuple[object, ...]:
    test = network_test(tables, since="2020-03-01", until="2020-10-09")
    free = [pendula.Free("beta", changes=7), "away"]
    fitted = pendula.fit("seir", tables, free=free, since="2020-03-08", until="2020-05-02", loss="negbin")
    low, high = fitted.intervals["away"]
    return f"{test.gain:.4f}", f"{fitted.aic:,.0f}", f"{fitted.parameters['away']:.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    with on_one_core():
        rows = (
            (engine, name, lockdown, *recovery(engine=engine, lockdown=lockdown, **OUTBREAKS[name]))
            for engine, name, lockdown in product(("ode", "stochastic"), OUTBREAKS, (False, True))
        )
        print_table(["Truth", "Outbreak", "Lockdown", "Within the interval", "No upper limit", "Error"], rows)
        if data := real_data():
            files = {table: data / "germany" / f"{table}.csv" for table in ("cases", "regions", "commuters")}
            flows = {"Steady": None, "With mobility": data / "germany" / "mobility.csv.gz"}
            rows = ((name, *germany(pendula.read_tables(**files, mobility=file))) for name, file in flows.items())
            print_table(["Commuters", "Network's gain", "AIC of the first wave", "`away`"], rows)


if __name__ == "__main__":
    main()
