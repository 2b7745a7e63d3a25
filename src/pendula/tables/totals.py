"""Totals that no word gives away, known by their size: a country beside its regions, a state beside its districts."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pendula.data.values import Floats

_MOST_GRAND_TOTALS = 3


def _is_sum(whole: float, parts: Sequence[float]) -> bool:
    could_be_chance = len(parts) < 6 and (whole % 50 == 0 or whole < 200)
    return whole > 0 and abs(sum(parts) - whole) <= 1e-4 * whole and not could_be_chance


def subtotals(sizes: Mapping[str, float]) -> set[str]:
    """The ids that add up the ids which extend them, as 09 does 09001 and 09002."""
    within: dict[str, list[float]] = defaultdict(list)
    for region, size in sizes.items():
        if parent := next((region[:k] for k in range(len(region) - 1, 0, -1) if region[:k] in sizes), None):
            within[parent].append(size)
    sums = {region for region, parts in within.items() if _is_sum(sizes[region], parts)}
    if all(len(within[region]) == 1 for region in sums):
        return set()
    return sums | {region for region, parts in within.items() if parts == [sizes[region]]}


def _headings(people: Mapping[str, float]) -> set[str]:
    """The ids that add up the rows right below them, if most rows stand under such a one."""
    sums, running = set(), [0.0]
    for region, size in reversed(list(people.items())):
        start = bisect_left(running, running[-1] - size)
        if running[start] == running[-1] - size and len(running) - start > 2 and size > 10_000 and size % 50:
            sums.add(region)
            del running[start + 1 :]
        running.append(running[-1] + size)
    return sums if len(running) - 1 <= len(people) / 2 else set()


def totals_of_population(people: Mapping[str, float]) -> set[str]:
    sums = subtotals(people) or _headings(people)
    *parts, largest = sorted(people.keys() - sums, key=people.__getitem__)
    return sums | {largest} if len(parts) > 1 and _is_sum(people[largest], [people[k] for k in parts]) else sums


def largest_few(sizes: Floats) -> list[int]:
    return np.argsort(-sizes, kind="stable")[: np.clip(np.count_nonzero(sizes) - 2, 0, _MOST_GRAND_TOTALS)].tolist()


def totals_of_series(leading: np.ndarray, everything: np.ndarray, tolerance: float) -> int:
    """How many of the largest series `leading[k, date]` each repeat the sum of the rest, on every date."""
    for count in range(1, len(leading) + 1):
        rest = everything - leading[:count].sum(axis=0)
        if all(np.abs(series - rest).sum() <= tolerance * series.sum() for series in leading[:count]):
            return count
    return 0
