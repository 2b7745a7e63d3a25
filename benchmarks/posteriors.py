"""How often 95% posterior intervals hold the truth. `python -m benchmarks.posteriors [ode|stochastic|streams]`.

The cases are synthetic. Each trial has its own seed, and none is left out, whether or not its chains converged.
"""

import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

import pendula
from benchmarks.timing import on_one_core, print_table
from pendula import Observation, Parameter

SIZE, DAYS, PEOPLE, START = 10, 100, 10_000, {"E": 20, "I": 20}
SEIR = pendula.load_model("seir")
MODEL = replace(
    SEIR,
    parameters={**SEIR.parameters, "overdispersion": Parameter(0.1, (0, 5), prior="exponential(0.2)")},
    observations={"cases": Observation("onset", distribution="negbin", dispersion="1 / overdispersion")},
)
TRUTH = {"beta": 0.4, "overdispersion": 1 / SIZE}


def outbreak(engine: str, seed: int) -> pendula.Tables:
    run = pendula.simulate("seir", PEOPLE, initial=START, days=DAYS, engine=engine, record=["onset"], seed=seed)
    means = np.diff(run["onset"].values[0], axis=0)
    reports = np.random.default_rng(seed).negative_binomial(SIZE, SIZE / (SIZE + means))
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=DAYS), ["all"], reports)
    return pendula.Tables(regions=pendula.Regions.single(PEOPLE), cases=cases)


def coverage(truth: str, engine: str, trials: int) -> tuple[object, ...]:
    held, converged, start = dict.fromkeys(TRUTH, 0), 0, time.process_time()
    for seed in range(trials):
        setting = {"initial": START, "engine": engine, "seed": trials + seed}
        fit = pendula.fit(MODEL, outbreak(truth, seed), free=list(TRUTH), method="bayes", **setting)
        converged += not fit.search_warnings
        for name, (low, high) in fit.intervals.items():
            held[name] += low <= TRUTH[name] <= high
        print(f"{seed + 1} of {trials}: {held}", end="\r", file=sys.stderr, flush=True)
    return truth, engine, trials, *held.values(), converged, (time.process_time() - start) / trials


def streams() -> Iterator[tuple[object, ...]]:
    """Cases, admissions and weekly deaths in five coupled regions, from the start and from mid-wave."""
    truth: Mapping[str, float] = {"beta": 0.45, "severe": 0.03, "fatal": 0.01, "wait": 7}
    unknown = {"severe": Parameter(0.05, (0, 1)), "fatal": Parameter(0.02, (0, 1)), "wait": Parameter(5, (2, 15))}
    observations = {
        "cases": Observation("onset", share=0.4, distribution="negbin", dispersion=SIZE),
        "admissions": Observation("onset", share="severe", delay="gamma(wait, 3)"),
        "deaths": Observation("onset", share="fatal", delay="gamma(14, 5)"),
    }
    model = replace(SEIR, parameters={**SEIR.parameters, **unknown}, observations=observations)
    regions = pendula.Regions(list("abcde"), [400_000, 200_000, 100_000, 100_000, 50_000])
    commuting = pendula.Commuting.from_pairs(regions, [(name, "a", 12_000) for name in "bcde"])
    setting = {"commuting": commuting, "parameters": {"beta": truth["beta"]}, "initial": {"I": {"a": 50}}}
    run = pendula.simulate("seir", regions, days=np.arange(0, 91.01, 0.05), record=["onset"], **setting)
    random, onsets = np.random.default_rng(0), np.diff(run["onset"].values[0], axis=0)

    def reports(share: float, mean: float, sd: float, period: int) -> pendula.Cases:
        """Each reported person waits for a delay of their own."""
        times = [np.repeat(run["time"].values[1:] - 0.025, each) for each in random.poisson(share * onsets).T]
        arrivals = [each + random.gamma((mean / sd) ** 2, sd**2 / mean, len(each)) for each in times]
        values = np.array([np.histogram(each, np.arange(0, 92, period))[0] for each in arrivals]).T
        dates = pd.date_range("2024-01-01", periods=91)[period - 1 :: period]
        return pendula.Cases(dates, regions.ids, values, period="week" if period == 7 else "day")

    daily = random.negative_binomial(SIZE, SIZE / (SIZE + 0.4 * onsets.reshape(91, 20, -1).sum(axis=1)))
    series = {
        "cases": pendula.Cases(pd.date_range("2024-01-01", periods=91), regions.ids, daily),
        "admissions": reports(truth["severe"], truth["wait"], 3, 1),
        "deaths": reports(truth["fatal"], 14, 5, 7),
    }
    tables = pendula.Tables(regions=regions, commuting=commuting)
    for name, span in (("Its start given", {"initial": setting["initial"]}), ("From day 40", {"since": "2024-02-09"})):
        start = time.process_time()
        fit = pendula.fit(model, tables, series=series, free=list(truth), method="bayes", **span)
        cells = [f"{low:.4g} to {high:.4g} ({truth[key]:g})" for key, (low, high) in fit.intervals.items()]
        yield name, *cells, not fit.search_warnings, time.process_time() - start


def main() -> None:
    wanted = sys.argv[1:] or ["ode", "stochastic", "streams"]
    trials = {"ode": [("ode", "ode", 200)], "stochastic": [("stochastic", "stochastic", 40), ("stochastic", "ode", 40)]}
    with on_one_core():
        if rows := [each for name in wanted for each in trials.get(name, ())]:
            headings = ["Outbreaks", "Engine fitted", "Trials", "β held", "1 / size held", "Converged", "CPU s each"]
            print_table(headings, (coverage(*each) for each in rows))
        if "streams" in wanted:
            print_table(["Three streams", "beta", "severe", "fatal", "wait", "Converged", "CPU seconds"], streams())


if __name__ == "__main__":
    main()
