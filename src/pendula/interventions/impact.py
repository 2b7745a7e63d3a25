"""What a scenario changes, run by run against the same run without measures."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pendula.data import Floats, peak_of, three_digits

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
WITHIN, AT_START, BEYOND, NONE = "within", "at start", "beyond", "no cases"
_PLACES = np.array([WITHIN, AT_START, BEYOND, NONE], dtype=object)


@dataclass(frozen=True, eq=False)
class CaseOutcomes:
    """Each array is [run, region], with a first column for the total. `place` indexes `_PLACES`."""

    cases: Floats
    final_cases: Floats
    peak_cases: Floats
    peak_day: Floats
    place: NDArray[np.intp]

    @classmethod
    def of(cls, daily: Floats, window: int) -> "CaseOutcomes":
        """The peak of `daily[run, day, region]` is the middle of the `window` days with the most cases."""
        window = min(window, daily.shape[1])
        running = np.zeros((daily.shape[1] + 1, len(daily), daily.shape[2]))
        for day in range(daily.shape[1]):  # `cumsum` is not vectorised
            np.add(running[day], daily[:, day], out=running[day + 1])
        means = ((running[window:] - running[:-window]) / window).swapaxes(0, 1)
        (highest, first), last = peak_of(means, axis=1), means[:, -1].copy()
        # A second wave that is still growing may yet pass the first.
        is_rising = (last > means[:, max(means.shape[1] - 1 - window, 0)] * 1.001) & (last > highest / 2)
        is_unfinished = is_rising | (last >= highest * (1 - 1e-9))
        place = np.select([highest <= 0, is_unfinished, first == 0], [3, 2, 1], 0)
        return cls(running[-1].copy(), last, highest, np.where(first == 0, 1.0, first + (window + 1) // 2), place)


def effects(daily: Floats, outcomes: CaseOutcomes, baseline: CaseOutcomes) -> xr.Dataset:
    """Quantiles over the runs. Differences are taken within each run first, so that what the two share cancels."""
    averted = baseline.cases - outcomes.cases
    places = np.stack([outcomes.place, baseline.place])
    # A peak on the first day counts if the other one comes later: the measure ended the rise, or caused one.
    is_measurable = (places < 2).all(axis=0) & (places == 0).any(axis=0)
    spread = {
        "cases": outcomes.cases,
        "averted": averted,
        "averted_share": np.divide(
            averted, baseline.cases, out=np.full_like(averted, np.nan), where=baseline.cases > 0
        ),
        "final_excess": outcomes.final_cases - baseline.final_cases,
        "peak_cases": outcomes.peak_cases,
        "peak_day": _if_mostly(outcomes.place == 0, outcomes.peak_day),
        "peak_shift": _if_mostly(is_measurable, outcomes.peak_day - baseline.peak_day),
    }
    by_place = (outcomes.place[..., None] == np.arange(len(_PLACES))).mean(axis=0)
    return xr.Dataset(
        {
            **{name: (("quantile", "region"), _quantiles(runs)) for name, runs in spread.items()},
            "daily_cases": (("quantile", "day", "region"), _quantiles(daily)),
            "averted_mean": ("region", averted.mean(axis=0)),
            "peak": ("region", _PLACES[by_place.argmax(axis=1)]),
            "peak_runs": ("region", by_place.max(axis=1)),
            "peak_shift_runs": ("region", is_measurable.mean(axis=0)),
        },
        {"quantile": list(LEVELS), "day": np.arange(1, daily.shape[1] + 1)},
    )


def in_words(value: float) -> str:
    rounded = three_digits(value)
    return f"{rounded:,.0f}" if abs(rounded) >= 10 else f"{rounded:.2g}"


def summed_noun(occupancy: str, unit: str) -> str:
    """Beds add up to bed-days."""
    return f"{re.sub('(?<![isu])s$', '', occupancy)}-{unit}s"


def _quantiles(runs: Floats) -> Floats:
    """`np.nanquantile` over the first axis, which would loop over the others in Python. Sorting beats its selection."""
    ordered = np.sort(np.moveaxis(runs, 0, -1).copy())
    last = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    below = (ranks := last * np.array(LEVELS)).astype(int)
    low, high = (np.take_along_axis(ordered, rank, -1) for rank in (below, np.minimum(below + 1, last)))
    share = ranks - below
    return np.moveaxis(np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share)), -1, 0)


def _if_mostly(holds: NDArray[np.bool_], values: Floats) -> Floats:
    """A few runs with a visible peak would be the untypical ones, so nothing is said unless most have one."""
    return np.where(holds & (holds.mean(axis=0) > 0.5), values, np.nan)
