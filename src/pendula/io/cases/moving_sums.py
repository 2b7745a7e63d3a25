"""Sums over the last k dates, y[t] = x[t] + ... + x[t−k+1]: how the values show them, and how to undo them.

Counts have noise at every frequency f. Summing multiplies their spectrum by (1 − cos 2πfk) / (1 − cos 2πf), which is 0
at f = 1/k, 2/k, ... Each k is fitted to the periodogram by Whittle's likelihood, and held against k = 1.
"""

from itertools import pairwise, product

import numpy as np

from pendula.data import Floats

_WINDOWS = {"day": (*range(2, 8), 10, 14, 15, 21, 28, 30), "week": (2, 3, 4), "month": (2, 3)}
_USUAL_WINDOWS = {"day": (7, 14), "week": (2,), "month": ()}
_MOST_DATES, _MOST_REGIONS = 364, 50
_LOG_ODDS, _LOG_ODDS_OF_SHAPE = 8, 4
"""The log-likelihood ratios needed: for counts, and whatever the size of the noise. Under 1% of real series reach
them."""


def window_of(values: Floats, period: str) -> int:
    """The number of dates that `values[date, region]` are sums over: 1, unless they show another."""
    values = _busiest(values)
    levels = np.abs(values[2:] + values[1:-1] + values[:-2]) / 3
    bends = np.diff(values, 2, axis=0) / np.sqrt(np.where(levels > 0, levels, np.nan))
    is_telling = (np.nan_to_num(bends) != 0).sum(axis=0) >= 8
    if not is_telling.any() or _is_noiseless(values[:, is_telling]):
        return 1
    bends = bends[:, is_telling]
    echoes = _echoes(bends)
    # A date's noise leaves a sum k dates after it entered. A pattern that recurs, as the weekdays' does, is no noise.
    suspects = [k for k in _WINDOWS[period] if echoes.get(k, 0) < min(-0.1, -echoes.get(7, 0))]
    if not suspects or max(echoes.values()) > 0.8:
        return 1
    suspects.sort(key=echoes.__getitem__)
    window, odds, odds_of_shape = _likeliest(bends, [1, *suspects], period)
    if odds <= _LOG_ODDS or odds_of_shape > _LOG_ODDS_OF_SHAPE:
        return window if odds > _LOG_ODDS else 1
    # A short series is too smooth, but its spectrum has no clear shape. A plain echo of a usual window will do.
    plain = -max(0.25, 2.5 / np.sqrt(np.isfinite(bends).sum()))
    return next((k for k in suspects if k in _USUAL_WINDOWS[period] and echoes[k] < plain), 1)


def _busiest(values: Floats) -> Floats:
    values = values[:, np.argsort(-np.nansum(values, axis=0))[:_MOST_REGIONS]]
    sizes = np.sqrt(np.nansum(values.clip(0), axis=1))
    first = np.convolve(sizes, np.ones(min(len(values), _MOST_DATES)), "valid").argmax()
    return values[first : first + _MOST_DATES]


def _is_noiseless(values: Floats) -> bool:
    """A model's output bends the other way only twice in a wave, but for its rounding. Noise does on most dates."""
    signs = [np.sign(bends[np.abs(bends) > 2]) for bends in np.diff(values, 2, axis=0).T]
    turns = sum(np.count_nonzero(np.diff(own)) for own in signs)
    return bool(turns <= max(3 * len(signs), 0.2 * sum(map(len, signs))))


def _echoes(bends: Floats) -> dict[int, float]:
    """The autocorrelation of third differences by lag. Neither a large region nor one backlog decides it."""
    jolts = np.diff(np.nan_to_num(bends / np.sqrt(np.nanmean(bends**2, axis=0))).clip(-2, 2), axis=0)
    lags = range(2, min(len(bends) // 2, 31))
    return {k: np.mean(jolts[k:] * jolts[:-k]) / max(np.mean(jolts**2), 1e-12) for k in lags}


def _likeliest(bends: Floats, windows: list[int], period: str) -> tuple[int, float, float]:
    """The best of the windows, of which the first is 1 and the second has the plainest echo, and its two log-odds.

    The first odds suppose counts, which vary no less than Poisson's. The second allow noise of any size.
    """
    variances = np.nanmean(bends**2, axis=0)
    powers = np.abs(np.fft.rfft(np.nan_to_num(bends), axis=0)[2:]) ** 2 / np.isfinite(bends).sum(axis=0)
    spectra = _spectra(len(bends), windows, period)
    ratios = ((powers / variances).mean(axis=1) * np.median(variances) + 1e-12) / spectra
    dispersions = ratios.mean(axis=-1, keepdims=True).clip(np.array([0.8, 0])[:, None, None, None])
    costs = (np.log(spectra * dispersions) + ratios / dispersions).sum(axis=-1)
    best, shape = np.unravel_index(costs[0].argmin(), costs[0].shape)
    if ratios[1, shape].mean() < 0.4:  # what was summed had not the noise of counts, so this is a smoothed curve
        return 1, 0, 0
    # Regions share some noise. The periodogram's scatter shows for how many independent ones they count.
    independent = np.clip(ratios[best, shape].mean() ** 2 / ratios[best, shape].var(), 1, bends.shape[1])
    odds, odds_of_shape = independent * (costs[:, 0].min(axis=1) - costs[:, best].min(axis=1))
    return windows[best], odds, odds_of_shape


def _spectra(length: int, windows: list[int], period: str) -> Floats:
    """`[window, shape, frequency]`, of the second differences of such sums over the root of their size.

    The counts are Poisson noise on a curve, which wanders or bends more or less, and days may have a pattern of
    weekdays. Revisions and the ends of the series fill in the zeros a little.
    """
    frequencies, lengths = np.fft.rfftfreq(length)[2:], np.array(windows)[:, None, None]
    gain = 2 - 2 * np.cos(2 * np.pi * frequencies)
    weekdays = (1 / (1 + (length * (frequencies[:, None] - np.arange(1, 4) / 7)) ** 2)).sum(axis=1)
    shapes = product((0.001, 0.01, 0.1, 1, 10, 100), (1, 2, 3), (0, 10, 100, 1000) if period == "day" else (0,))
    counts = np.array([1 + curve / gain**order + pattern * weekdays for curve, order, pattern in shapes])
    spectra = gain * (2 - 2 * np.cos(2 * np.pi * frequencies * lengths)) / lengths * counts
    floors = np.quantile(spectra, 0.6, axis=-1, keepdims=True)
    return np.concatenate([spectra + (share + 1 / length) * floors for share in (0.01, 0.15)], axis=1)


def undone(sums: Floats, window: int) -> Floats:
    """Each date's own count, for `sums[date, region]`. It is missing in a run of less than two windows."""
    counts = np.full(sums.shape, np.nan)
    for own, column in zip(counts.T, sums.T, strict=True):
        edges = np.flatnonzero(np.diff(np.isnan(column), prepend=True, append=True))
        for first, end in list(pairwise(edges))[::2]:
            if end - first >= 2 * window:
                own[first:end] = _undone(column[first:end], window)
    return counts


def _undone(sums: Floats, window: int) -> Floats:
    """The sums settle all but how the first divides among its dates. A sum of 0 anywhere settles that too.

    Otherwise it is divided so that the counts lie evenly about the curve, by weighted least squares, and none is
    negative. All counts add up to the sums exactly.
    """
    length = len(sums) + window - 1
    steps = np.concatenate([np.zeros(window), np.diff(sums), np.zeros(-length % window)])
    gains = steps.reshape(-1, window).cumsum(axis=0)
    centres = np.arange(gains.size).reshape(gains.shape) - (window - 1) / 2
    curve = np.interp(centres, np.arange(len(sums)), sums / window)
    weights = ((centres >= 0) & (centres <= len(sums) - 1)) / (1 + np.abs(curve)) ** 2
    even, least = np.average(curve - gains, axis=0, weights=weights), -gains.min(axis=0)
    spare = sums[0] - least.sum()
    shares = ((even - least) * np.sign(spare)).clip(1e-9).cumsum()
    firsts = least + np.diff(np.append((spare * shares[:-1] / shares[-1]).round(), spare), prepend=0)
    return np.asarray((gains + firsts).ravel()[window - 1 : length])
