"""The strength of the coupling: how often `away` lies in its interval, and whether mobility explains Germany's 2020."""

import numpy as np

import pendula
from benchmarks.timing import on_one_core, print_table, real_data
from pendula.spatial import network_test
from tests.support.placebos import coupled_outbreak

TRIALS = 60


def recovery(lockdown: bool, engine: str) -> tuple[str, float, float]:
    """The share of intervals that hold the truth, their median width, and the median error."""
    rows = []
    for trial in range(TRIALS):
        random = np.random.default_rng([2, trial])
        truth = random.uniform(0.1, 0.6)
        tables = coupled_outbreak(random, truth, lockdown=lockdown, engine=engine)
        fitted = pendula.fit("sir", tables, free=["beta", "away"], loss="negbin")
        low, high = fitted.intervals["away"]
        rows.append((low <= truth <= high, high - low, fitted.parameters["away"] - truth))
    held, widths, errors = np.array(rows).T
    return f"{held.mean():.0%}", float(np.median(widths)), float(np.median(errors))


def germany(tables: pendula.Tables) -> tuple[object, ...]:
    test = network_test(tables, since="2020-03-01", until="2020-10-09")
    free = [pendula.Free("beta", changes=7), "away"]
    fitted = pendula.fit("seir", tables, free=free, since="2020-03-08", until="2020-05-02", loss="negbin")
    low, high = fitted.intervals["away"]
    return f"{test.gain:.4f}", f"{fitted.aic:,.0f}", f"{fitted.parameters['away']:.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    with on_one_core():
        settings = [(lockdown, engine) for engine in ("ode", "stochastic") for lockdown in (False, True)]
        rows = ((engine, lockdown, *recovery(lockdown, engine)) for lockdown, engine in settings)
        print_table(["Truth", "Lockdown", "Within the interval", "Width", "Error"], rows)
        if data := real_data():
            files = {table: data / "germany" / f"{table}.csv" for table in ("cases", "regions", "commuters")}
            flows = {"Steady": None, "With mobility": data / "germany" / "mobility.csv.gz"}
            rows = ((name, *germany(pendula.read_tables(**files, mobility=file))) for name, file in flows.items())
            print_table(["Commuters", "Network's gain", "AIC of the first wave", "`away`"], rows)


if __name__ == "__main__":
    main()
