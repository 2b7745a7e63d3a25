"""Alerts beside `farringtonFlexible` of R's package surveillance: `python -m benchmarks.alerts`.

Both judge the same synthetic seasonal counts. One-week outbreaks are planted in a tenth of the last year's weeks, and
some in the years before. Without `Rscript`, only Pendula is measured.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pendula
from benchmarks.timing import print_table
from pendula.surveillance.detection import FALSE_ALARMS, Predictions

WEEKS, JUDGED = 7 * 52, 52
_PEER = """
suppressMessages(library(surveillance))
arguments <- commandArgs(TRUE)
counts <- as.matrix(read.csv(arguments[1], header = FALSE))
control <- list(range = (nrow(counts) - 51):nrow(counts), b = 5, w = 3, noPeriods = 10, weightsThreshold = 2.58,
                pastWeeksNotIncluded = 26, pThresholdTrend = 1, alpha = as.numeric(arguments[3]),
                thresholdMethod = "nbPlugin", limit54 = c(0, 4))
series <- sts(counts, frequency = 52)
seconds <- system.time(found <- suppressWarnings(farringtonFlexible(series, control)))[["user.self"]]
write.table(1 * alarms(found), arguments[2], sep = ",", row.names = FALSE, col.names = FALSE)
cat(seconds)
"""
"""The settings of Noufaily and others (2013)."""


def planted(seed: int, regions: int, are_alike: bool) -> tuple[np.ndarray, np.ndarray, Predictions]:
    """Counts `[week, region]`, the size of each week's outbreak in standard deviations, and the true model."""
    random = np.random.default_rng(seed)
    years = np.arange(WEEKS)[:, None] * 7 / 365.25
    spread = 0.1 if are_alike else 1.0
    phase, swing = random.normal(0, 0.1 * spread, regions), 0.7 + random.normal(0, 0.3 * spread, regions)
    season = swing * np.cos(2 * np.pi * (years - phase)) + 0.2 * np.cos(4 * np.pi * (years - phase))
    means = random.lognormal(2.5, 1, regions) * np.exp(season + random.normal(0.02, 0.05 * spread, regions) * years)
    variances = means + means**2 / 15 if are_alike else means * random.uniform(1.1, 4, regions)
    counts = random.negative_binomial(means**2 / (variances - means), means / variances)
    is_outbreak = random.random(means.shape) < np.where(np.arange(WEEKS) >= WEEKS - JUDGED, 0.1, 0.01)[:, None]
    sizes = is_outbreak * random.integers(2, 6, means.shape)
    return counts + np.round(sizes * np.sqrt(variances)), sizes, Predictions(means, variances)


def by_pendula(counts: np.ndarray) -> tuple[np.ndarray, float]:
    regions = pendula.Regions(range(counts.shape[1]), np.full(counts.shape[1], 1e6))
    cases = pendula.Cases(pd.date_range("2015-01-04", periods=WEEKS, freq="7D"), regions.ids, counts, period="week")
    start = time.process_time()
    found = pendula.alerts(pendula.Tables(regions=regions, cases=cases), since=cases.dates[-JUDGED]).table
    seconds = time.process_time() - start
    return found.pivot(index="date", columns="region", values="alert")[list(regions.ids)].to_numpy(), seconds


def by_peer(counts: np.ndarray, alpha: float) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        script, given, found = (Path(folder, name) for name in ("peer.R", "counts.csv", "alarms.csv"))
        script.write_text(_PEER)
        np.savetxt(given, counts, "%d", ",")
        ran = subprocess.run(["Rscript", script, given, found, str(alpha)], capture_output=True, text=True, check=True)
        return np.genfromtxt(found, delimiter=",") == 1, float(ran.stdout)


def by_truth(counts: np.ndarray, truth: Predictions) -> tuple[np.ndarray, float]:
    """What no estimate can be expected to beat."""
    return (counts > truth.thresholds())[-JUDGED:], 0.0


def rows(regions: int, seed: int) -> Iterator[list[object]]:
    by_pendula(planted(seed, 3, True)[0])  # loads the libraries
    for name, are_alike in {"Alike": True, "Each its own": False}.items():
        counts, sizes, truth = planted(seed, regions, are_alike)
        methods = {"Pendula": by_pendula, "The true model": partial(by_truth, truth=truth)}
        if shutil.which("Rscript"):
            methods["farringtonFlexible"] = partial(by_peer, alpha=FALSE_ALARMS)
        for method, detect in methods.items():
            (alerts, seconds), judged = detect(counts), sizes[-JUDGED:]
            shares = (alerts[kept].mean() for kept in (judged == 0, (judged > 0) & (judged <= 3), judged > 3))
            yield [name, method, *(f"{share:.2%}" for share in shares), 1e6 * seconds / judged.size]


if __name__ == "__main__":
    headings = [
        "Regions' seasons",
        "Method",
        "False alarms",
        "Found, 2 to 3 sd",
        "Found, 4 to 5 sd",
        "µs a region and week",
    ]
    print_table(headings, rows(500, int(sys.argv[1]) if sys.argv[1:] else 2))
