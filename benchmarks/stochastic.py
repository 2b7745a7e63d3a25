"""The stochastic engine beside batched NumPy binomial draws: 400 regions, many runs of one town, and a first start."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import pendula
from benchmarks.timing import against, on_one_core, print_table, race, seconds
from benchmarks.workload import ALPHA, BETA, DAYS, GAMMA, SEEDS, gravity_network

RUNS = 32
TOWN, TOWN_DAYS, TOWN_RUNS = 38_000, 147, 5000


def numpy_runs(commuting: pendula.Commuting, steps_a_day: int) -> np.ndarray:
    """Plain binomial steps for all runs at once, with the mixing folded into one single-precision matrix."""
    people, residence = commuting.regions.population, commuting.residence().toarray()
    folded = (residence @ (residence / (residence.T @ people)).T).T.astype(np.float32)
    random, step = np.random.Generator(np.random.SFC64(0)), 1 / steps_a_day
    state = np.zeros((4, RUNS, len(people)), dtype=np.int64)
    S, E, I, R = state
    I[:, 0] = SEEDS
    S[:] = people - I
    out = np.empty((DAYS + 1, *state.shape), dtype=np.int64)
    out[0] = state
    for day in range(1, DAYS + 1):
        for _ in range(steps_a_day):
            new = random.binomial(S, -np.expm1(-BETA * step * (I.astype(np.float32) @ folded)))
            onsets = random.binomial(E, -np.expm1(-ALPHA * step))
            recoveries = random.binomial(I, -np.expm1(-GAMMA * step))
            S -= new
            E += new - onsets
            I += onsets - recoveries
            R += recoveries
        out[day] = state
    return out[-1, 3]


def pendula_runs(commuting: pendula.Commuting, step: float | None) -> np.ndarray:
    engine, initial = pendula.Stochastic(step=step), {"I": {"r0": SEEDS}}
    return pendula.simulate("seir", commuting=commuting, days=DAYS, initial=initial, engine=engine, runs=RUNS).R[:, -1]


def _races(commuting: pendula.Commuting) -> Iterator[list[object]]:
    people = commuting.regions.population.sum()
    for label, step, steps_a_day in (("1 day", 1.0, 1), ("½ day (the default)", None, 2)):
        works = partial(numpy_runs, commuting, steps_a_day), partial(pendula_runs, commuting, step)
        theirs, ours = (time / RUNS for time in race(works, rounds=2))
        sizes = (f"{float(work().sum()) / RUNS / people:.3f}" for work in works)
        yield [label, theirs, ours, against(theirs / ours, 3), *sizes]


def numpy_town() -> float:
    """Only the draws, at half-day steps, without any summary but the mean final size."""
    random, state = np.random.Generator(np.random.SFC64(0)), np.zeros((3, TOWN_RUNS), dtype=np.int64)
    S, I, R = state
    S[:], I[:] = TOWN - SEEDS, SEEDS
    out = np.empty((TOWN_DAYS + 1, *state.shape), dtype=np.int64)
    out[0] = state
    for day in range(1, TOWN_DAYS + 1):
        for _ in range(2):
            new = random.binomial(S, -np.expm1(-BETA / 2 / TOWN * I))
            recoveries = random.binomial(I, -np.expm1(-GAMMA / 2))
            S -= new
            I += new - recoveries
            R += recoveries
        out[day] = state
    return R.mean() / TOWN


def pendula_town(engine: pendula.Stochastic) -> float:
    runs = pendula.ensemble("sir", TOWN, days=TOWN_DAYS, initial={"I": SEEDS}, runs=TOWN_RUNS, engine=engine)
    return runs.summary()["final"]["R"] / TOWN


def _towns() -> Iterator[list[object]]:
    engines = {"Half-day leaps": pendula.Stochastic(solver="leaps", step=0.5), "Default settings": pendula.Stochastic()}
    works = [numpy_town, *(partial(pendula_town, engine) for engine in engines.values())]
    theirs, *times = race(works, rounds=3)
    for label, ours, work in zip(engines, times, works[1:], strict=True):
        yield [label, theirs, ours, against(theirs / ours, 1), f"{numpy_town():.3f}", f"{work():.3f}"]


def first_run() -> float:
    """The CPU seconds of a new process with an empty cache, imports included."""
    script = (
        "import pendula, time; pendula.simulate('sir', 1e4, days=100, engine='stochastic'); print(time.process_time())"
    )
    with tempfile.TemporaryDirectory() as cache:
        return float(subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PENDULA_CACHE": cache}))


def main() -> None:
    commuting = gravity_network(400)
    with on_one_core():
        headings = ["NumPy, s a run", "Pendula, s a run", "Ratio", "Final size, NumPy", "Pendula (theory: 0.797)"]
        print_table(["Stochastic, 400 regions, step", *headings], _races(commuting))
        headings = ["NumPy, s", "Pendula with summaries, s", *headings[2:]]
        print_table([f"{TOWN_RUNS:,} runs of one town", *headings], _towns())
    print_table(["With an empty cache", "CPU seconds"], [["The first stochastic run", first_run()]])
    spans = []
    for workers in (1, 2):
        with pendula.computing(workers=workers):
            spans.append(seconds(partial(pendula_runs, commuting, None), repeats=2, clock=time.perf_counter))
    print_table(["Stochastic, 400 regions", "Gain"], [["Two workers over one", f"{spans[0] / spans[1]:.1f}×"]])


if __name__ == "__main__":
    main()
