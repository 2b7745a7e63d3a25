"""How often 95% intervals of posteriors and iterated filtering hold. `python -m benchmarks.posteriors [PART ...]`.

The parts are ode, stochastic, iterated-filtering, example and example-coverage. The cases are synthetic.
Each trial has its own seed, and none is left out, whether or not it converged.
"""

import re
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import pendula
from benchmarks import workload
from benchmarks.timing import on_one_core, print_table
from pendula import Observation, Parameter
from pendula.inference import Fit

SIZE, DAYS, PEOPLE, START = 10, 100, 10_000, {"E": 20, "I": 20}
SEIR = pendula.load_model("seir")
MODEL = replace(
    SEIR,
    parameters={**SEIR.parameters, "overdispersion": Parameter(0.1, (0, 5), prior="exponential(0.2)")},
    observations={"cases": Observation("onset", distribution="negbin", dispersion="1 / overdispersion")},
)
TRUTH = {"beta": 0.4, "overdispersion": 1 / SIZE}
MANUAL = Path(__file__).parent.parent / "docs" / "fitting.md"
WAVE = {"r0": 1.6, "drop": 0.25, "seen@0-14": 0.2, "seen@65+": 0.6, "severe@65+": 0.08, "fatal": 0.2, "noise": 0.05}
"""The values behind the worked example's tables."""


def outbreak(engine: str, seed: int) -> pendula.Tables:
    run = pendula.simulate("seir", PEOPLE, initial=START, days=DAYS, engine=engine, record=["onset"], seed=seed)
    means = np.diff(run["onset"].values[0], axis=0)
    reports = np.random.default_rng(seed).negative_binomial(SIZE, SIZE / (SIZE + means))
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=DAYS), ["all"], reports)
    return pendula.Tables(regions=pendula.Regions.single(PEOPLE), cases=cases)


def in_town(truth: str, seed: int, **setting: Any) -> Fit:
    return pendula.fit(MODEL, outbreak(truth, seed), free=list(TRUTH), initial=START, seed=1000 + seed, **setting)


def in_towns(seed: int, **setting: Any) -> Fit:
    """From the fourth week on, so that the start follows from the cases."""
    tables = workload.outbreak(6, 64, seed, people=0.2)
    return pendula.fit("seir", tables, since=tables.cases.dates[21], seed=1000 + seed, **setting)


def coverage(name: str, fitted: Callable[[int], Fit], trials: int) -> tuple[object, ...]:
    held, converged, start = dict.fromkeys(TRUTH, 0), 0, time.process_time()
    for seed in range(trials):
        fit = fitted(seed)
        converged += not fit.search_warnings
        for label, (low, high) in fit.intervals.items():
            held[label] += low <= TRUTH[label] <= high
        print(f"{seed + 1} of {trials}: {held}", end="\r", file=sys.stderr, flush=True)
    return name, trials, *held.values(), converged, (time.process_time() - start) / trials


def trials_of(part: str) -> Iterator[tuple[str, Callable[[int], Fit], int]]:
    if part == "ode":
        yield "Posterior on the ODE", partial(in_town, "ode", method="bayes"), 200
    if part == "stochastic":
        yield "Particle MCMC", partial(in_town, "stochastic", method="bayes", engine="stochastic"), 40
        yield "The ODE's posterior, for stochastic outbreaks", partial(in_town, "stochastic", method="bayes"), 40
    if part == "iterated-filtering":
        setting = {"method": part, "engine": "stochastic", "steps": 5}
        yield "Iterated filtering, 5 passes: one town", partial(in_town, "stochastic", **setting), 80
        yield "The same: six towns, from mid-wave", partial(in_towns, **setting), 30


def example_tables(seed: int) -> tuple[pendula.Tables, dict[str, Any]]:
    """Write the files of the manual's worked example into the present folder, and read them as its command does."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", MANUAL.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for text in (text for language, text in blocks if language == "toml"):
        Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
    script = MANUAL.with_name("wave_tables.py").read_text("utf-8")
    Path("tables.py").write_text(script.replace("default_rng(0)", f"default_rng({seed})"), "utf-8")
    runpy.run_path("tables.py")
    ages = pendula.read_ages("ages.csv", "contacts.csv")
    read = partial(pendula.read_tables, regions="regions.csv", commuters="commuters.csv", ages=ages)
    series = {name: read(cases=f"{name}.csv").cases for name in ("cases", "admissions", "deaths")}
    return read(), {"series": series, "ages": ages, "covariates": "holidays.csv", "free": list(WAVE)}


def example() -> Iterator[tuple[object, ...]]:
    """The truth, and the posteriors from eight and from five weeks, each with what its scenario averts."""

    def averted(result: Any) -> list[str]:
        found = (each.data["averted"].sel(region="total")[-1].values for each in (result, result.of("deaths")))
        return [f"{each[0]:,.0f} to {each[-1]:,.0f}" if result.runs > 1 else f"{each[0]:,.0f}" for each in found]

    tables, setting = example_tables(0)
    later = pendula.Plan([replace(pendula.load_plan("plan.toml").measures[0], since=99)])
    known = {"r0": WAVE["r0"], "drop": WAVE["drop"], "fatal": WAVE["fatal"], "severe": {"65+": WAVE["severe@65+"]}}
    known["seen"] = {group: WAVE[f"seen@{group}"] for group in ("0-14", "65+")}
    start = {"initial": {"I": {"a": 200}}, "ages": setting["ages"], "covariates": "holidays.csv"}
    truth = pendula.scenarios(tables, later, model="wave.toml", parameters=known, days=98 + 90, **start)
    yield "Truth", *WAVE.values(), *averted(truth), "", ""
    for since in ("2024-02-12", "2024-03-04"):
        begun = time.process_time()
        fit = pendula.fit("wave.toml", tables, since=since, method="bayes", **setting)
        seconds = time.process_time() - begun
        cells = [f"{low:.3g} to {high:.3g}" for low, high in fit.intervals.values()]
        impact = averted(pendula.scenarios(plan="plan.toml", model=fit, days=90))
        yield f"From {since}", *cells, *impact, not fit.search_warnings, seconds


def example_coverage(trials: int) -> list[int]:
    """With other noise in the reports each time, and by maximum likelihood, which is quick."""
    held = dict.fromkeys(WAVE, 0)
    for seed in range(trials):
        tables, setting = example_tables(seed)
        for name, (low, high) in pendula.fit("wave.toml", tables, since="2024-02-12", **setting).intervals.items():
            held[name] += low <= WAVE[name] <= high
    return [trials, *held.values()]


def main() -> None:
    wanted = sys.argv[1:] or ["ode", "stochastic", "iterated-filtering", "example", "example-coverage"]
    with on_one_core():
        if rows := [each for part in wanted for each in trials_of(part)]:
            headings = ["Method", "Trials", "β held", "1 / size held", "Converged", "CPU s each"]
            print_table(headings, (coverage(*each) for each in rows))
        with TemporaryDirectory() as folder, chdir(folder):
            if "example" in wanted:
                print_table(["Example", *WAVE, "Cases averted", "Deaths averted", "Converged", "CPU s"], example())
            if "example-coverage" in wanted:
                print_table(["Trials", *WAVE], [example_coverage(40)])


if __name__ == "__main__":
    main()
