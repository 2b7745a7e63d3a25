"""The particle filter beside pypomp, and a block filter over 400 regions."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pendula
from benchmarks.fitting import germany
from benchmarks.timing import against, on_one_core, print_table, race, real_data
from pendula import Observation

PEOPLE, SUSCEPTIBLE, SEEDS, BETA, GAMMA, SHARE, SIZE = 38_000, 23_277, 10, 3.63, 2.0, 0.5, 10
WEEKS, STEPS, PARTICLES = 42, 7, 5000
SIR = pendula.load_model("sir")
REPORTS = {"cases": Observation("infection", share=SHARE, distribution="negbin", dispersion=SIZE)}


def our_filter(reports: np.ndarray, engine: pendula.Stochastic) -> Callable[[], dict]:
    model = replace(SIR, observations=REPORTS, time_unit="week").with_values({"beta": BETA, "gamma": GAMMA})
    cases = pendula.Cases(
        pd.date_range("2024-01-07", periods=WEEKS, freq="7D"), ["all"], reports[:, None], period="week"
    )
    tables = pendula.Tables(regions=pendula.Regions.single(PEOPLE), cases=cases)
    initial = {"I": SEEDS, "R": PEOPLE - SUSCEPTIBLE - SEEDS}
    return lambda: pendula.likelihood(model, tables, initial=initial, engine=engine, particles=PARTICLES).summary()


def pypomp_filter(reports: np.ndarray) -> Callable[[], dict]:
    import jax
    import jax.numpy as jnp
    import pypomp
    from pypomp.random.binom import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": float(SUSCEPTIBLE), "I": float(SEEDS), "C": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        infections = fast_binomial(first, X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / PEOPLE * dt))
        recoveries = fast_binomial(second, X_["I"], -jnp.expm1(-theta_["gamma"] * dt))
        return {"S": X_["S"] - infections, "I": X_["I"] + infections - recoveries, "C": X_["C"] + infections}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["cases"], SIZE, SIZE / (SIZE + SHARE * X_["C"] + 1e-5))

    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": 1.0 * reports}, index=np.arange(1.0, WEEKS + 1)),
        theta=pypomp.PompParameters({"beta": BETA, "gamma": GAMMA}),
        statenames=["S", "I", "C"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=STEPS,
        accumvars=("C",),
    )

    def run() -> dict:
        model.pfilter(J=PARTICLES, key=jax.random.key(0), reps=4)
        return {"passes": 4, "log_likelihood": float(np.mean(model.results()["logLik"]))}

    return run


def filters() -> list[tuple[object, ...]]:
    start = {"I": SEEDS, "R": PEOPLE - SUSCEPTIBLE - SEEDS}
    run = pendula.simulate(
        SIR, PEOPLE, days=WEEKS, parameters={"beta": BETA, "gamma": GAMMA}, initial=start, record=["infection"]
    )
    means = SHARE * np.diff(run["infection"].values.ravel())
    reports = np.random.default_rng(0).negative_binomial(SIZE, SIZE / (SIZE + means))
    works = {
        "pypomp": pypomp_filter(reports),
        "Pendula, default settings": our_filter(reports, pendula.Stochastic()),
    }
    found = [work() for work in works.values()]
    times = [took / each["passes"] for took, each in zip(race(list(works.values()), rounds=2), found, strict=True)]
    ratios = ["", *(against(times[0] / took, 2) for took in times[1:])]
    exact = our_filter(reports, pendula.Stochastic(solver="exact"))()["log_likelihood"]
    return [
        (name, f"{each['log_likelihood']:.2f} (exact: {exact:.2f})", 1e9 * took / (PARTICLES * WEEKS * STEPS), ratio)
        for name, each, took, ratio in zip(works, found, times, ratios, strict=True)
    ]


def districts(data: Path) -> tuple[object, ...]:
    seir, tables = pendula.load_model("seir"), germany(data)
    flows = {**seir.flows, "infection": replace(seir.flows["infection"], noise=0.3)}
    model = replace(seir, flows=flows, observations={"cases": replace(REPORTS["cases"], of="onset", dispersion=2)})
    setting = {"engine": "stochastic", "parameters": {"beta": 0.28}, "since": "2020-10-15"}
    pendula.likelihood(model, tables, until="2020-10-25", particles=20, **setting)
    start = time.process_time()
    found = pendula.likelihood(model, tables, until="2020-12-13", particles=500, **setting).summary()
    took = (time.process_time() - start) / found["passes"]
    return (
        "400 districts, 60 days, 500 particles",
        took,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10),
    )


def main() -> None:
    with on_one_core():
        if data := real_data():  # first, so that the peers' memory does not count
            print_table(["A block filter", "CPU seconds a pass", "Peak MB"], [districts(data)])
        print_table(["Filter", "Log-likelihood", "CPU ns a particle and day", "Against pypomp"], filters())


if __name__ == "__main__":
    main()
