"""What lies behind a censored count such as <5, and behind a sum over several dates.

A censored count is Poisson within its bounds, at the level of the dates around it. That level has Jeffreys' prior, and
its posterior is taken on a grid. Where all of those dates are censored, it stays in doubt, and so do their counts.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from pendula.data import Cases, Floats

_GRID = (np.arange(30) + 0.5) / 30
"""The square roots of the levels, as shares of the highest. Jeffreys' prior is uniform in them."""
_SHOWN_ZEROS = 0.01
"""A table with so many zeros for each censored count shows its zeros, so it hides only counts of 1 or more."""
_DIVIDED_SD = 0.1
"""Relative to a sum over several dates, each of which gets an even part of it."""


class Uncensored(NamedTuple):
    """All are `[date, region]`. The error has two parts: each count's own `scatter`, and the `level_variance`."""

    values: Floats
    scatter: Floats
    level_variance: Floats


def on_their_dates(cases: Cases, amounts: Floats, elsewhere: Floats | float = 0.0) -> Floats:
    """`[date, region]`: an amount for each of the bounded sums, divided evenly among its dates."""
    spread, (first, last, columns) = np.full(cases.values.shape, elsewhere), cases.bounded_cells()
    lengths = last - first + 1
    owners = np.repeat(np.arange(len(first)), lengths)
    rows = first[owners] + np.arange(len(owners)) - np.repeat(lengths.cumsum() - lengths, lengths)
    spread[rows, columns[owners]] = (amounts / lengths)[owners]
    return spread


def uniform_moments(cases: Cases) -> tuple[Floats, Floats]:
    """The mean and variance of each bounded sum, if all values within its bounds are alike. An open one has no mean."""
    low, high = cases.bounded["low"].to_numpy(), cases.bounded["high"].to_numpy()
    is_closed = np.isfinite(high)
    widths = np.where(is_closed & (low < high), high - low + 1, 0)
    return np.where(is_closed, (low + high) / 2, np.nan), widths**2 / 12


def uncensored(cases: Cases, week: int) -> Uncensored:
    """A `week` has so many rows. Values other than new counts are put in the middle of their bounds."""
    means, level_variance = uniform_moments(cases)
    scatter, is_censored = np.zeros(len(means)), level_variance > 0
    if cases.counts == "new" and is_censored.any():
        exact = on_their_dates(cases, np.where(is_censored, np.nan, means), cases.values)
        found = _posterior_moments(cases, is_censored, exact, 2 * max(week, 2) + 1)
        means[is_censored], scatter[is_censored], level_variance[is_censored] = found
        level_variance *= week  # a week's days share their level, but their variances will be added up
    first, last, _ = cases.bounded_cells()
    first, last = ((len(cases.dates) - 1 - rows) // week for rows in (first, last))
    # How a known sum divides is in doubt where it reaches into two of the weeks that end with the file.
    is_divided = (first != last) & ~is_censored & (cases.counts == "new")
    level_variance += np.where(is_divided, np.nan_to_num(np.abs(means) + (_DIVIDED_SD * means) ** 2), 0)
    values = on_their_dates(cases, means, cases.values)
    return Uncensored(values, on_their_dates(cases, scatter), on_their_dates(cases, level_variance))


def _posterior_moments(cases: Cases, is_censored: np.ndarray, exact: Floats, window: int) -> tuple[Floats, ...]:
    """Of each censored sum: its mean, its variance at a known level, and the variance that the level adds."""
    first, last, columns = (each[is_censored] for each in cases.bounded_cells())
    low, high = (cases.bounded[end].to_numpy()[is_censored] for end in ("low", "high"))
    if (exact == 0).sum() >= _SHOWN_ZEROS * len(low):
        low = low.clip(1, high)
    kinds, kind_of = np.unique([low, high, last - first + 1], axis=1, return_inverse=True)
    levels = _GRID**2 * 3 * (kinds[1] / kinds[2]).max()
    chances, means, variances = _truncated_poisson(levels[:, None] * kinds[2], kinds[0], kinds[1])

    def around(values: Floats) -> Floats:
        return window * ndimage.uniform_filter1d(values, window, axis=0, mode="constant")[last, columns]

    posterior = np.outer(np.log(levels), around(np.nan_to_num(exact).clip(0)))
    posterior -= np.outer(levels, around(1.0 * ~np.isnan(exact)))
    by_cell = np.zeros(exact.shape)
    for row, chance in zip(posterior, chances, strict=True):
        by_cell[last, columns] = np.log(chance)[kind_of]
        row += around(by_cell)
    posterior = special.softmax(posterior, axis=0)
    mean, square, scatter = ((posterior * each[:, kind_of]).sum(axis=0) for each in (means, means**2, variances))
    return mean, scatter, (square - mean**2).clip(0)


def _truncated_poisson(rate: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The chance of a count from `low` to `high`, and the mean and variance of such a count."""

    def within(shift: int) -> Floats:
        upper, lower = (
            np.where(end < 0, 0, special.pdtr(end.clip(0), rate)) for end in (high - shift, low - 1 - shift)
        )
        return upper - lower

    chance = within(0).clip(1e-12)
    mean = np.where(chance > 1e-12, rate * within(1) / chance, rate).clip(low, high)
    return chance, mean, (rate**2 * within(2) / chance + mean - mean**2).clip(0, (high - low) ** 2 / 4)
