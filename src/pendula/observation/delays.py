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


def hazards(chances: Floats) -> Floats:
    """From `lag_chances`, the chance of each lag for a report that has not come sooner."""
    return np.minimum(chances / np.maximum(1 - chances.cumsum(axis=1) + chances, 1e-12), 1)


def falling_due(waiting: Floats, hazard: Floats, random: np.random.Generator) -> Floats:
    """Each of the whole events `waiting[1]` comes with the chance `hazard`, and brings its part of `waiting[0]`."""
    due = random.binomial(np.rint(waiting[1]).astype(int), hazard)
    return np.array([waiting[0] * due / np.maximum(waiting[1], 1), due])


def scattered(counted: Floats, chances: Floats, random: np.random.Generator) -> Floats:
    """As `delayed` for a binomial's mean and trials, but the events are whole and each draws its own delay."""
    totals = np.floor(counted[1].cumsum(axis=1) + random.random(counted[1, :, :1].shape))
    whole, reports = np.diff(totals, axis=1, prepend=0), np.zeros(counted.shape)
    waiting = np.array([whole * counted[0] / np.maximum(counted[1], 1e-200), whole])
    for lag, hazard in enumerate(hazards(chances).swapaxes(0, 1)):
        if not waiting[1].any():
            break
        due = falling_due(waiting, hazard[:, None], random)
        reports[:, :, lag:] += due
        waiting = (waiting - due)[:, :, :-1]
    return reports
