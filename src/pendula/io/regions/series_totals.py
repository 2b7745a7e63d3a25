"""Series of cases that are the sum of others, at any depth and under any name.

A series is proposed as a sum by least squares on the smaller ones, or by the order or the levels of the table. It is
accepted if it follows the sum of its parts far more closely than those follow each other. Regions that merely share
a curve do not, and chance cannot do so on many dates.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pendula.data import Floats
from pendula.io.formats.grid import Ints, Mask

# These bound the time that the search takes.
_MOST_REGRESSED, _MOST_UNDERDETERMINED, _MOST_FAILURES, _MOST_HEADINGS = 600, 120, 50, 100


def _is_sum(whole: Floats, parts: Floats) -> bool:
    total = parts.sum(axis=1)
    if parts.shape[1] < 2 or np.count_nonzero(whole) < 4 or whole.sum() < 30 or total.sum() <= 0:
        return False
    spread = np.square(parts - np.outer(total, parts.sum(axis=0) / total.sum())).sum()
    is_close = np.abs(whole - total).sum() <= 0.02 * whole.sum() and np.square(whole - total).sum() <= 0.05 * spread
    return bool(is_close and spread > 0.25 * parts.size and np.diff(whole, 2).any())


def _is_sum_and_rest(whole: Floats, parts: Floats) -> bool:
    """A total may also hold a few cases of none of its parts. Then it is never below them, and shares their noise."""
    rest = whole - parts.sum(axis=1)
    if parts.shape[1] < 2 or np.count_nonzero(whole) < 15 or (rest < 0).any() or rest.sum() > 0.1 * whole.sum():
        return False
    # Second differences leave the noise, which for Poisson counts has six times their variance.
    noise = np.diff(parts, 2, axis=0).var(axis=0).sum()
    return bool(noise > 3 * whole.mean() and np.diff(rest, 2).var() < 0.1 * noise)


def totals_among(series: Floats, levels: Sequence[Ints], may_be: Callable[[int, Ints, bool], bool]) -> list[int]:
    """The columns of `series[date, label]` that add up others.

    Each of `levels` sorts the labels into groups, as a column of types of area does. `may_be(whole, parts, all)` is
    whether other knowledge allows it to be the sum of some of the parts, or of all.
    """
    sizes = series.sum(axis=0)
    twins = _twins(series, sizes)
    left = sizes > 0
    left[list(twins)] = False
    found = []
    for group, finest in _coarser_levels(series, sizes > 0, levels):
        found += [k for k in group.tolist() if may_be(k, finest, False)]
    if found:
        left = sizes > 0
        left[found] = False
        twins = {}
    for propose in (_regressions, _runs):
        for whole, parts in propose(series, sizes, left):
            tests = (_is_sum, _is_sum_and_rest)
            if any(test(series[:, whole], series[:, parts]) for test in tests) and may_be(whole, parts, True):
                left[whole] = False
                found.append(whole)
    # Two equal series alone prove nothing, but among totals the first heads the second.
    return found + [k for k, twin in twins.items() if found and (twin in found or may_be(k, np.array([twin]), True))]


def _fingerprints(series: Floats) -> Floats:
    """A number for each series, such that the number of a sum is the sum of the numbers."""
    return np.random.default_rng(0).integers(1, 2**16, len(series)).astype(float) @ series


def _twins(series: Floats, sizes: Floats) -> dict[int, int]:
    prints = _fingerprints(series).tolist()
    last = dict(zip(prints, range(len(prints)), strict=True))
    return {
        k: last[each]
        for k, each in enumerate(prints)
        if last[each] != k and sizes[k] >= 30 and np.array_equal(series[:, k], series[:, last[each]])
    }


def _coarser_levels(series: Floats, present: Mask, levels: Sequence[Ints]) -> Iterator[tuple[Ints, Ints]]:
    for level in levels:
        groups = sorted((np.flatnonzero(present & (level == k)) for k in np.unique(level[present])), key=len)
        for group in groups[:-1]:
            if 1.5 * len(group) <= len(groups[-1]) and _is_sum(series[:, group].sum(axis=1), series[:, groups[-1]]):
                yield group, groups[-1]


def _regressions(series: Floats, sizes: Floats, left: Mask) -> Iterator[tuple[int, Ints]]:
    """From small to large, each series with those whose weight in its regression is 1. `left` shrinks meanwhile."""
    order = np.flatnonzero(left)[np.argsort(sizes[left], kind="stable")]
    if not 2 < len(order) <= _MOST_REGRESSED:
        return
    busiest = np.argsort(-series.sum(axis=1), kind="stable")[: len(order) + 60]
    values = series[busiest][:, order]
    if len(values) < len(order) + 4:
        if len(order) <= _MOST_UNDERDETERMINED and len(values) >= 4:
            yield from _nonnegative_regressions(values, order, left)
        return
    gram = values.T @ values
    gram[np.diag_indices_from(gram)] *= 1 + 1e-10
    gram[np.diag_indices_from(gram)] += 1e-6
    # A pivot of the Cholesky factor is the residual of a regression on the series before it.
    residuals = np.linalg.cholesky(gram).diagonal() ** 2
    poisson = np.abs(values).mean(axis=0) * (len(values) - np.arange(len(order)))
    failures = 0
    for k in np.flatnonzero(residuals < 0.25 * poisson).tolist():
        smaller = np.flatnonzero(left[order[:k]])
        weights = np.linalg.solve(gram[np.ix_(smaller, smaller)], gram[smaller, k])
        yield int(order[k]), order[smaller[weights > 0.5]]
        if (failures := failures + left[order[k]]) > _MOST_FAILURES:
            return


def _nonnegative_regressions(values: Floats, order: Ints, left: Mask) -> Iterator[tuple[int, Ints]]:
    """With fewer dates than series, only the bounds on the weights make the answer unique."""
    for k in range(2, len(order)):
        whole = values[:, k]
        within = np.flatnonzero(left[order[:k]] & (values[:, :k] <= whole[:, None]).all(axis=0))
        if len(within) > 1 and (values[:, within].sum(axis=1) >= whole).all():
            from scipy.optimize import nnls

            parts = within[nnls(values[:, within], whole, maxiter=100 * len(within))[0] > 0.5]
            if np.array_equal(values[:, parts].sum(axis=1), whole):
                yield int(order[k]), order[parts]


def _runs(series: Floats, sizes: Floats, left: Mask) -> Iterator[tuple[int, Ints]]:
    """Each of the largest series with labels that stand together in the table and add up to it exactly."""
    prints = np.maximum(_fingerprints(series), 0)
    largest = np.flatnonzero(left)[np.argsort(sizes[left], kind="stable")][2:][-_MOST_HEADINGS:]
    running = np.cumsum(np.append(0, prints * left))
    for whole in largest.tolist():
        ends = np.minimum(np.searchsorted(running, running + prints[whole]), len(running) - 1)
        for start in np.flatnonzero(running[ends] == running + prints[whole]).tolist():
            parts = start + np.flatnonzero(left[start : ends[start]])
            if whole not in parts and np.array_equal(series[:, parts].sum(axis=1), series[:, whole]):
                yield whole, parts
                running = np.cumsum(np.append(0, prints * left))
                break
