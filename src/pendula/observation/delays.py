"""Reporting delays on a grid, for events that are spread evenly over their step of it.

With H(x) = E max(x − delay, 0), a report falls k steps of width w later with the chance
(H((k + 1) w) − 2 H(k w) + H((k − 1) w)) / w. Unlike rounding, that keeps the delay's mean. It is the doubly censored
distribution of Park and others (2024), "Estimating epidemiological delay distributions for infectious diseases".
"""

import numpy as np
from scipy import fft, special

from pendula.data import Floats

MISSED_REPORTS = 0.02
"""The most of its delay that a row may lack, because the events behind it are unknown."""


def lag_chances(distribution: str, mean: Floats, sd: Floats, width: float, count: int) -> Floats:
    """[run, lag, region] for the first `count` lags, from a `mean` and an `sd` that are [run, 1, region]."""
    x, sd = width * np.arange(1.0, count + 1)[:, None], np.maximum(sd, 1e-6 * mean)
    if distribution == "lognormal":
        spread = np.sqrt(np.log1p((sd / mean) ** 2))
        score = np.log(x / mean) / spread + spread / 2
        shortfall = x * special.ndtr(score) - mean * special.ndtr(score - spread)
    elif distribution in ("gamma", "exponential"):
        shape, scaled = (mean / sd) ** 2, x * mean / sd**2
        shortfall = x * special.gammainc(shape, scaled) - mean * special.gammainc(shape + 1, scaled)
    else:
        half = sd * 3**0.5
        shortfall = np.where(x < mean + half, np.maximum(x - mean + half, 0) ** 2 / (4 * half), x - mean)
    return np.maximum(np.diff(shortfall, n=2, axis=1, prepend=np.zeros_like(shortfall[:, [0, 0]])), 0) / width


def delayed(events: Floats, chances: Floats) -> Floats:
    """The reports in each step, from `events[..., run, step, region]` and the `lag_chances` for as many steps."""
    steps = events.shape[-2]
    length = fft.next_fast_len(2 * steps, real=True)
    product = fft.rfft(events, length, axis=-2) * fft.rfft(chances, length, axis=-2)
    reports = fft.irfft(product, length, axis=-2)[..., :steps, :]
    # Rounding leaves a trace of the largest values everywhere, which must not pass for a chance of a report.
    return np.where(reports > 1e-15 * reports.max(axis=-2, keepdims=True), reports, 0)
