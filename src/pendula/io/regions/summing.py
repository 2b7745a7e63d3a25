"""Sums of the series of several places. A sum with a missing part is missing, and at least its other parts."""

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data import Cases, Floats, bounded_sums
from pendula.io.formats.grid import Ints, Mask

_COMPARED = 14
"""The rows on either side of a part's beginning or end that show whether others took over its cases."""
_NEGLIGIBLE = 0.02
"""A part with a smaller share of its whole, when it ends, is not waited for."""


def lifespans(values: Floats, shares: sparse.csr_array) -> tuple[Ints, Ints, Mask]:
    """The first and last row on which each part is waited for, and whether it is silent at the end all the same.

    Districts are founded and dissolved. That shows where the other parts jump by about as much as the one had.
    """
    ends, is_silent = _ends(values, shares)
    return len(values) - 1 - _ends(values[::-1], shares)[0], ends, is_silent


def _ends(values: Floats, shares: sparse.csr_array) -> tuple[Ints, Mask]:
    known: Mask = ~np.isnan(values)
    last = len(values) - 1
    last_value, ends = last - known[::-1].argmax(axis=0), np.full(values.shape[1], last)
    is_silent = np.isnan(values[-1:]).ravel()
    is_sibling = sparse.csr_array(shares @ shares.T)
    for part in np.flatnonzero(is_silent & known.any(axis=0)):
        siblings, end = np.setdiff1d(is_sibling[[part]].indices, [part]), last_value[part] + 1
        width = min(_COMPARED, end, len(values) - end)
        width -= width % 7 if width > 7 else 0
        before, after = (np.nansum(values[rows], axis=0) for rows in (slice(end - width, end), slice(end, end + width)))
        steady = np.array(known[end - width : end + width].all(axis=0))
        steady[siblings] = False
        growth = (after[steady].clip(0).sum() + 10) / (before[steady].clip(0).sum() + 10)
        rest, own = before[siblings].clip(0).sum(), max(before[part], 0)
        is_succeeded = not known[end - width : end, siblings].any() and known[end:, siblings].any()
        is_taken_over = after[siblings].sum() / growth > np.sqrt(rest * (rest + own)) + 2 * np.sqrt(rest)
        is_long = len(values) - end > 7
        if not len(siblings):
            is_silent[part] = False
        elif is_succeeded or (is_long and (is_taken_over or own <= _NEGLIGIBLE * rest)):
            ends[part], is_silent[part] = end - 1, False
    return ends, is_silent & known.any(axis=0)


def summed_series(values: Floats, shares: sparse.csr_array) -> Floats:
    """`values @ shares`, missing where a part is that is waited for."""
    (begins, ends, _), rows = lifespans(values, shares), np.arange(len(values))[:, None]
    return _summed(values, shares, (rows >= begins) & (rows <= ends))


def _summed(values: Floats, shares: sparse.csr_array, is_awaited: Mask) -> Floats:
    known, links = ~np.isnan(values), (shares > 0).astype(float)
    is_whole = ((~known & is_awaited).astype(float) @ links == 0) & (known.astype(float) @ links > 0)
    return np.where(is_whole, np.nan_to_num(values) @ shares, np.nan)


def summed_cases(cases: Cases, shares: sparse.csr_array, ids: pd.Index, reporting: pd.DataFrame) -> Cases:
    """`shares[part, region]` of each part go to the regions `ids`, from its `first` to its `last` report."""
    dates, values = cases.dates.to_numpy()[:, None], cases.values
    is_awaited = (dates >= reporting["first"].to_numpy()) & (dates <= reporting["last"].to_numpy())
    sums = _summed(values, shares, is_awaited)
    whole = Cases(cases.dates, ids, sums, cases.counts, cases.period)
    if not cases.is_of_people:
        return whole
    # Each sum stands on its last row, and the rows before it are joined to the next.
    first, last, columns = cases.bounded_cells()
    low, high = np.nan_to_num(values), np.where(np.isnan(values) & is_awaited, np.inf, np.nan_to_num(values))
    opens = np.zeros(values.shape)
    np.add.at(opens, (first, columns), 1)
    np.add.at(opens, (last, columns), -1)
    is_joined = opens.cumsum(axis=0) > 0
    high[is_joined] = 0
    low[last, columns], high[last, columns] = cases.bounded["low"], cases.bounded["high"]
    links = (shares > 0).astype(float)
    is_open, goes_on = np.isinf(high).astype(float) @ links > 0, is_joined.astype(float) @ links > 0

    starts = np.vstack([np.ones((1, len(ids)), bool), ~goes_on[:-1]])
    spans, cells = starts.T.ravel().cumsum() - 1, np.flatnonzero(starts.T)
    lows, highs, lacking = (
        np.bincount(spans, each.T.ravel())
        for each in (low @ shares, np.where(np.isinf(high), 0, high) @ shares, is_open)
    )
    (regions, rows), lengths = np.divmod(cells, len(dates)), np.bincount(spans)
    tells = np.isnan(sums[rows, regions]) & np.where(lacking > 0, lows > 0, (highs > 0) | (lengths > 1))
    ends = cases.dates[rows], cases.dates[rows + lengths - 1]
    bounded = bounded_sums(*ends, ids[regions], lows, np.where(lacking > 0, np.inf, highs))[tells]
    return whole.with_details(bounded, pd.Series(cases.unassigned, cases.dates))
