"""Whether fits recover known values from synthetic cases, how honest their intervals are, and how long they take."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pendula
from benchmarks.timing import on_one_core, print_table, real_data, seconds
from pendula.io import Question
from tests.support.outbreaks import random_sir_outbreak

TRIALS = 200
SIZE = 10
"""Of the negative binomial: a count with mean μ has the variance μ + μ²/10."""


def expected_cases(model: str, network: pendula.Tables, days: int, parameters: Mapping[str, Any]) -> np.ndarray:
    """[day, region], after ten days in which one in 50,000 has been infectious and the epidemic takes its shape."""
    regions, flow = network.require_regions(), str(pendula.load_model(model).case_flow)
    seeds = {"I": dict(zip(regions.ids, regions.population / 50_000, strict=True))}
    run = pendula.simulate(
        model, regions, days=days + 10, commuting=network.commuting, parameters=parameters, initial=seeds, record=[flow]
    )
    return np.diff(run[flow].values[0, 10:], axis=0)


def observed(network: pendula.Tables, means: np.ndarray, seed: int | None) -> pendula.Tables:
    """With negative binomial noise, unless the seed is None."""
    values = means if seed is None else np.random.default_rng(seed).negative_binomial(SIZE, SIZE / (SIZE + means))
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=len(means)), network.require_regions().ids, values)
    return pendula.Tables(regions=network.regions, commuting=network.commuting, cases=cases)


def coverage() -> Iterator[tuple[object, ...]]:
    """The share of 95% intervals that hold β, in outbreaks with and without chance."""
    outbreaks = [[random_sir_outbreak(trial, engine) for trial in range(TRIALS)] for engine in ("stochastic", "ode")]
    fits: tuple[tuple[str, dict[str, Any], bool], ...] = (
        ("The default", {}, False),
        ("`--loss negbin`", {"loss": "negbin"}, False),
        ("With the true `--initial`", {}, True),
        ("`--free beta,gamma`", {"free": ["beta", "gamma"]}, False),
    )
    for name, options, is_start_given in fits:
        held, asked = np.zeros((len(outbreaks), TRIALS)), 0
        for kind, trial in np.ndindex(held.shape):
            beta, seeds, tables = outbreaks[kind][trial]
            fitted = partial(pendula.fit, "sir", initial={"I": seeds} if is_start_given else None, **options)
            try:
                fit = fitted(tables)
            except Question:  # whether the last days are complete, which they are
                fit, asked = fitted(replace(tables, incomplete=0)), asked + 1
            held[kind, trial] = fit.intervals["beta"][0] <= beta <= fit.intervals["beta"][1]
        yield name, *(f"{share:.1%}" for share in held.mean(axis=1)), asked


def recovery(network: pendula.Tables) -> Iterator[tuple[object, ...]]:
    ids = network.require_regions().ids
    truth = np.random.default_rng(0).uniform(0.25, 0.4, len(ids))
    means = expected_cases("sir", network, 60, {"beta": dict(zip(ids, truth, strict=True))})
    for name, seed, loss in (("none", None, "squares"), ("negative binomial", 1, "negbin")):
        start = time.process_time()
        result = pendula.fit(
            "sir", observed(network, means, seed), free=pendula.Free("beta", by_region=True), loss=loss
        )
        rows, took = result.estimates, time.process_time() - start
        errors, covered = np.abs(rows["value"] / truth - 1), (rows["low"] <= truth) & (truth <= rows["high"])
        yield name, f"{errors.median():.3%}", f"{errors.max():.3%}", f"{covered.mean():.1%}", took


def germany(data: Path) -> pendula.Tables:
    return pendula.read_tables(**{name: data / "germany" / f"{name}.csv" for name in ("cases", "regions", "commuters")})


def main() -> None:
    with on_one_core():
        print_table([f"SIR, {TRIALS} trials", "Stochastic outbreaks", "ODE outbreaks", "Asked"], coverage())
        if (data := real_data()) is None:
            return
        tables = germany(data)
        headings = ["400 β, 60 days; noise", "Median error", "Largest error", "In the 95% interval", "CPU seconds"]
        print_table(headings, recovery(tables))
        took = seconds(lambda: pendula.fit("sir", tables, since="2022-01-01", until="2022-02-15").intervals, repeats=2)
        print_table(["Fit, with intervals", "CPU seconds"], [("One β, 400 districts, 46 days", took)])


if __name__ == "__main__":
    main()
