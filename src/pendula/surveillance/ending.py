"""The chance that an outbreak is over: that the cases so far cause no further one (Parag and others 2020).

What infectiousness Λ they have left gives Poisson cases of mean R · Λ. R has a gamma posterior of shape a and rate b
from the last generations, so none come with the chance (b / (b + Λ))^a. Cases that were not reported add to Λ. Their
share is unknown, so the chance is averaged over it.
"""

import numpy as np

from pendula.data import PLAUSIBLE_TIMING
from pendula.nowcasting import Present, generation_interval
from pendula.observation import lagged_sums, weeks_of

_PRIOR_SHAPE, _PRIOR_MEAN = 1.0, 1.5
_GENERATIONS = 3
_REPORTED_SHARES = np.linspace(0.2, 1, 17)
_FORGOTTEN_WEEKS = 26


def chance_of_end(present: Present) -> float | None:
    """None unless the last week had no case, and the half year before had some. An unknown timing is the longest."""
    weekly = weeks_of(present.history.final).clip(0).sum(axis=1)[-2 * _FORGOTTEN_WEEKS :]
    if present.history.so_far[-1, 0] != 0 or not weekly[-_FORGOTTEN_WEEKS:].sum() >= 1:
        return None
    gaps = np.diff(np.flatnonzero(weekly > 0), append=len(weekly))
    if (gaps[:-1] >= gaps[-1]).sum() > 1:
        return None  # cases have kept coming back after as long, so they are brought in
    days, history = present.tables.disease.timing or PLAUSIBLE_TIMING[1], present.history
    daily = np.repeat(weekly / 7, 7) if history.daily is None else history.daily.sum(axis=1)
    weights = generation_interval(days)
    infectiousness = lagged_sums(np.pad(daily, (0, len(weights))), weights)
    recent = slice(max(len(daily) - round(_GENERATIONS * days), 0), len(daily))
    shape, rate = _PRIOR_SHAPE + daily[recent].sum(), _PRIOR_SHAPE / _PRIOR_MEAN + infectiousness[recent].sum()
    left = infectiousness[len(daily) :].sum() / _REPORTED_SHARES
    return float(np.mean((rate / (rate + left)) ** shape))
