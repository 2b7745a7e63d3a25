"""How often a fitted model's forecast holds what comes. `python -m benchmarks.model_forecasts [METHOD ...]`.

The outbreaks are synthetic, and the model is the true one. Each has its own seed and its own true values, and none is
left out. A calibrated 50% or 95% interval holds that share of the weeks. `iterated-filtering` runs only if named.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import pendula
from benchmarks.timing import on_one_core, print_table
from pendula import Observation, Parameter

PEOPLE, START, FITTED, WEEKS, SIZE = 20_000, {"E": 20, "I": 20}, 42, 4, 10
BOUNDS = {"beta": (0.3, 0.5), "severe": (0.05, 0.15)}
SEIR = pendula.load_model("seir")
MODEL = replace(
    SEIR,
    parameters={**SEIR.parameters, "beta": Parameter(0.4, (0.1, 1)), "severe": Parameter(0.1, (0.01, 0.5))},
    observations={
        "cases": Observation("onset", share=0.5, distribution="negbin", dispersion=SIZE),
        "admissions": Observation("onset", share="severe", delay="gamma(10, 4)"),
    },
)
TRIALS = {
    "least-squares": [("ode", "ode", 200), ("stochastic", "ode", 60)],
    "bayes": [("ode", "ode", 100), ("stochastic", "stochastic", 40)],
    "iterated-filtering": [("stochastic", "stochastic", 24)],
}


def outbreak(engine: str, seed: int) -> dict[str, pendula.Cases]:
    """Each admitted person waits for a delay of their own."""
    random, days = np.random.default_rng(seed), FITTED + 7 * WEEKS
    beta, severe = (random.uniform(*bounds) for bounds in BOUNDS.values())
    setting = {"initial": START, "parameters": {"beta": beta}, "engine": engine, "seed": seed}
    run = pendula.simulate("seir", PEOPLE, days=np.arange(4 * days + 1) / 4, record=["onset"], **setting)
    onsets = np.diff(run["onset"].values[0, :, 0])
    times = np.repeat(run["time"].values[:-1], random.poisson(severe * onsets))
    arrivals = times + random.uniform(0, 1 / 4, len(times)) + random.gamma((10 / 4) ** 2, 4**2 / 10, len(times))
    reports = {
        "cases": random.negative_binomial(SIZE, SIZE / (SIZE + 0.5 * onsets.reshape(days, 4).sum(axis=1))),
        "admissions": np.histogram(arrivals, np.arange(days + 1))[0],
    }
    dates = pd.date_range("2024-01-01", periods=days)
    return {name: pendula.Cases(dates, ["all"], values[:, None]) for name, values in reports.items()}


def coverage(method: str, truth: str, engine: str, trials: int) -> tuple[object, ...]:
    """A count that lies on the end of an interval counts as half inside it."""
    held, start, tables = [], time.process_time(), pendula.Tables(regions=pendula.Regions.single(PEOPLE))
    for seed in range(trials):
        series = outbreak(truth, seed)
        setting = {
            "initial": START,
            "engine": engine,
            "seed": trials + seed,
            "until": series["cases"].dates[FITTED - 1],
        }
        fit = pendula.fit(MODEL, tables, series=series, free=list(BOUNDS), method=method, **setting)
        quantiles = pendula.forecast(model=fit, seed=2 * trials + seed).quantiles.sel(region="total")
        came = np.array([cases.values[FITTED:].reshape(WEEKS, 7).sum(axis=1) for cases in series.values()])[..., None]
        low, high = (quantiles.sel(level=levels).values for levels in ([0.25, 0.025], [0.75, 0.975]))
        held.append((np.sign(came - low) + np.sign(high - came)) / 2)
        print(f"{seed + 1} of {trials}", end="\r", file=sys.stderr, flush=True)
    by_outbreak = np.mean(held, axis=2).reshape(trials, -1)
    errors = by_outbreak.std(axis=0, ddof=1) / np.sqrt(trials)
    cells = (
        f"{100 * mean:.0f} ± {100 * error:.0f}%" for mean, error in zip(by_outbreak.mean(axis=0), errors, strict=True)
    )
    return truth, engine, method, trials, *cells, (time.process_time() - start) / trials


def rows(methods: list[str]) -> Iterator[tuple[object, ...]]:
    return (coverage(method, *trial) for method in methods for trial in TRIALS[method])


def main() -> None:
    intervals = [f"{name}, {level}%" for name in MODEL.observations for level in (50, 95)]
    with on_one_core():
        headings = ["Outbreaks", "Engine fitted", "Method", "Trials", *intervals, "CPU s each"]
        print_table(headings, rows(sys.argv[1:] or ["least-squares", "bayes"]))


if __name__ == "__main__":
    main()
