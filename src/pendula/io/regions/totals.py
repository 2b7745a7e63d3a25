"""Totals that no word gives away, known by their size: a country beside its regions, a state beside its districts."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pendula.data import Floats

_MOST_GRAND_TOTALS = 3
_MOST_SEARCHED = 16


def _is_sum(whole: float, parts: Sequence[float]) -> bool:
    could_be_chance = len(parts) < 6 and (whole % 50 == 0 or whole < 200)
    return whole > 0 and abs(sum(parts) - whole) <= 1e-4 * whole and not could_be_chance


def subtotals(sizes: Mapping[str, float]) -> set[str]:
    """The ids that add up the ids which extend them, as 09 or 09000 does 09001 and 09002."""
    within: dict[str, list[float]] = defaultdict(list)
    for region, size in sizes.items():
        stem = region.removesuffix("000")
        larger = [f"{region[:-3]}000"] if stem == region else []
        larger += [stem[:k] for k in range(len(stem) - 1, 0, -1)]
        if parent := next((code for code in larger if code in sizes), None):
            within[parent].append(size)
    sums = {region for region, parts in within.items() if _is_sum(sizes[region], parts)}
    if all(len(within[region]) == 1 for region in sums):
        return set()
    return sums | {region for region, parts in within.items() if parts == [sizes[region]]}


def _unit(sizes: Iterable[float]) -> int:
    """What the sizes are rounded to."""
    return max(1, math.gcd(*(int(size) for size in sizes)))


def _headings(people: Mapping[str, float]) -> set[str]:
    """The ids that add up the rows right below them, if most rows stand under such a one.

    Round numbers add up by chance about once in as many tries as they have units, so they need several such sums.
    """
    unit = _unit(people.values())
    sums, running = {}, [0.0]
    for region, size in reversed(list(people.items())):
        start = bisect_left(running, running[-1] - size)
        is_fine = (size > 10_000 and size % 50) or size >= 100 * unit
        if running[start] == running[-1] - size and len(running) - start > 2 and is_fine:
            sums[region] = size
            del running[start + 1 :]
        running.append(running[-1] + size)
    is_sure = (
        any(size > 10_000 and size % 50 for size in sums.values())
        or sum(math.log10(size / unit) for size in sums.values()) > 5
    )
    return set(sums) if is_sure and len(running) - 1 <= len(people) / 2 else set()


def _footings(people: Mapping[str, float]) -> set[str]:
    return _headings(dict(reversed(list(people.items()))))


def _sums_of_any(people: Mapping[str, float]) -> set[str]:
    """In a short table, the ids that add up some of the others, if chance would give so many once in 10,000 tables."""
    if len(people) > _MOST_SEARCHED:
        return set()
    unit, reachable, chances = _unit(people.values()), np.zeros(1), {}
    singles: set[float] = set()
    for region in sorted(people, key=people.__getitem__):
        size = people[region]
        if size > 0 and size not in singles and (reachable == size).any():
            chances[region] = (np.abs(reachable - size) <= 0.2 * size).sum() / (0.4 * size / unit)
        else:
            reachable = np.union1d(reachable, reachable + size)
            singles.add(size)
    chance = math.prod(chances.values()) * math.comb(max(0, len(people) - 2), len(chances))
    return set(chances) if len(chances) > 1 and chance < 1e-4 else set()


def _coarser_levels(people: Mapping[str, float]) -> set[str]:
    """The ids of one form, such as PV20, that together have as many people as the more numerous ones of another."""
    levels: dict[str, dict[str, float]] = defaultdict(dict)
    for region, size in people.items():
        if re.search(r"\d", region):
            levels[re.sub(r"\d", "0", region)][region] = size
    finest = list(max(levels.values(), key=len, default={}).values())
    coarser = (level for level in levels.values() if len(level) < len(finest))
    return {region for level in coarser if _is_sum(sum(level.values()), finest) for region in level}


def _grand_totals(people: Mapping[str, float]) -> set[str]:
    """The largest few, if each adds up all the rest, or all but one: a country with and without a small neighbour."""
    ranked = sorted(people, key=people.__getitem__, reverse=True)
    for count in range(min(_MOST_GRAND_TOTALS, len(ranked) - 2), 0, -1):
        parts = [people[region] for region in ranked[count:]]
        wholes = [people[region] for region in ranked[:count]]
        if all(
            _is_sum(whole, parts) or (len(parts) > 5 and whole % 50 and whole > 10_000 and sum(parts) - whole in parts)
            for whole in wholes
        ):
            return set(ranked[:count])
    return set()


def totals_of_population(people: Mapping[str, float]) -> set[str]:
    sums: set[str] = set()
    for find in (subtotals, _coarser_levels, _headings, _footings, _grand_totals):
        sums |= find({region: size for region, size in people.items() if region not in sums})
    return sums | _sums_of_any(people)


def largest_few(sizes: Floats) -> list[int]:
    return np.argsort(-sizes, kind="stable")[: np.clip(np.count_nonzero(sizes) - 2, 0, _MOST_GRAND_TOTALS)].tolist()


def totals_of_series(leading: np.ndarray, everything: np.ndarray, tolerance: float) -> int:
    """How many of the largest series `leading[k, date]` each repeat the sum of the rest, on every date."""
    for count in range(1, len(leading) + 1):
        rest = everything - leading[:count].sum(axis=0)
        if all(np.abs(series - rest).sum() <= tolerance * series.sum() for series in leading[:count]):
            return count
    return 0
