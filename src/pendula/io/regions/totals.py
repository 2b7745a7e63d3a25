"""The check that no region is the sum of others, for populations and for series of cases alike.

Codes, levels, order, size and regressions only propose sums. One test judges them all: the whole must add up its
parts, and more exactly than chance would have it among so many proposals.
"""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pendula.data import Floats
from pendula.io.formats.grid import Ints

_CHANCE = 1e-4
"""One table in so many may lose a real region to a coincidence."""
# These bound the time that the search takes.
_MOST_COMBINED, _MOST_UNDERDETERMINED, _MOST_REGRESSED, _MOST_FAILURES, _MOST_RUNS = 16, 120, 600, 50, 100

_Proposals: TypeAlias = Iterator[tuple[Sequence[int], Ints, float | None]]
"""Wholes, their parts, and the number of tries that found them. None if the parts are all the finest areas."""


def totals_of_population(people: Mapping[str, float]) -> set[str]:
    ids = list(people)
    return {ids[k] for k in TotalsCheck(np.array([list(people.values())], float), ids).totals()}


@dataclass
class TotalsCheck:
    """On `values[date, label]`. Populations are one date.

    Each of `levels` sorts the labels into groups, as a column of types of area does. `may_be(whole, parts, all)` is
    whether other knowledge allows it to be the sum of some of the parts, or of all. A total may exceed its parts by
    the share `slack[label]`, for the cases of no region.
    """

    values: Floats
    codes: Sequence[str]
    levels: Sequence[Ints] = ()
    may_be: Callable[[int, Ints, bool], bool] = lambda *_: True
    slack: Sequence[float] = ()
    is_cumulative: bool = False

    def totals(self) -> list[int]:
        self.steps = np.diff(self.values, axis=0, prepend=0) if self.is_cumulative else self.values
        self.sizes = self.values.sum(axis=0)
        # A number for each series, such that the number of a sum is the sum of the numbers.
        self.prints = np.maximum(np.random.default_rng(0).integers(1, 2**16, len(self.steps)) @ self.steps, 0)
        self.left = self.sizes > 0
        searches = (self._in_order, self._in_reverse, self._combinations) if len(self.values) == 1 else ()
        proposers = self._by_code, self._by_level, *searches, self._largest
        found = [k for propose in proposers for k in self._kept(propose())]
        if searches:
            return found
        last = {self.prints[k]: k for k in np.flatnonzero(self.left & (self.sizes >= 30)).tolist()}
        twins = {k: twin for k in np.flatnonzero(self.left).tolist() if (twin := last.get(self.prints[k], k)) != k}
        self.left[list(twins)] = False
        found += [*self._kept(self._regressions()), *self._kept(self._runs()), *self._kept(self._largest())]
        # Two equal series alone prove nothing, but among totals the first heads the second.
        repeated = (k for k, twin in twins.items() if twin in found or self.may_be(k, np.array([twin]), True))
        return [*found, *repeated] if found else []

    def _kept(self, proposals: _Proposals) -> list[int]:
        """The wholes that add up, unless as many such sums may well be coincidences. Their number is Poisson."""
        found, chances = list[int](), list[float]()
        for wholes, parts, tries in proposals:
            chance = self._chance(wholes, parts, tries)
            if chance is not None and all(self.may_be(k, parts, len(wholes) == 1) for k in wholes):
                self.left[wholes] = False
                found += wholes
                chances += [max(chance, 1e-99)] if len(parts) > 1 else []
        if np.log(chances).sum() - math.lgamma(len(chances) + 1) < math.log(_CHANCE):
            return found
        self.left[found] = True
        return []

    def _chance(self, wholes: Sequence[int], parts: Ints, tries: float | None) -> float | None:
        """How many such sums to expect by coincidence, or None if this is no sum."""
        whole, each = self.values[:, wholes].sum(axis=1), self.values[:, parts]
        steps = self.steps[:, wholes].sum(axis=1)
        if len(whole) > 1 and len(parts) > 1 and _follows(steps, self.steps[:, parts]):
            return 0
        slack = self.slack[wholes[0]] if self.slack and tries is None and len(wholes) == 1 else 0
        rest = whole - each.sum(axis=1)
        # Regions that share a curve are near any sum of their size, but no nearer than they are to each other.
        slack = slack if slack and rest @ rest <= 0.5 * _spread(each) * each.size else 0
        # A nation's residents include a few who live in no region, as at sea.
        if (misfit := np.abs(rest).sum()) > max(slack, 1e-3 if len(whole) == 1 else 1e-4) * whole.sum():
            return None
        # Few parts come near a larger region's size far more often than many.
        tries = len(parts) ** -3.0 if tries is None else tries
        if len(whole) < 3:
            unit = math.gcd(round(whole.sum()), *map(round, self.sizes[parts]))
            return tries * max(unit, 1, 2 * misfit) / whole.sum()
        if len(parts) > 1 and not (np.diff(steps, 2).any() and _spread(each) > 1e-6):
            return None  # made-up series are often multiples of one another
        return tries * float(np.prod(1 / (1 + 3 * np.sqrt(np.abs(steps)))))

    def _by_size(self) -> Ints:
        return np.flatnonzero(self.left)[np.argsort(self.sizes[self.left], kind="stable")]

    def _by_code(self) -> _Proposals:
        """Each code with those that extend it, as 09001 and 09002 do 09 and 09000. The narrowest come first."""
        positions, within = {self.codes[k]: k for k in np.flatnonzero(self.left).tolist()}, defaultdict(list)
        for code, k in positions.items():
            stems = [code[:end] for end in range(1, len(code))]
            for larger in {*stems, *(stem.ljust(len(code), "0") for stem in stems)} - {code}:
                if larger in positions:
                    within[positions[larger]].append(k)
        for whole in sorted(within, key=lambda k: (len(within[k]), k)):
            if len(parts := np.compress(self.left[within[whole]], within[whole])):
                yield [whole], parts, len(within) / 4  # a real region is seldom even near the sum

    def _by_level(self) -> _Proposals:
        """Each group of labels, such as all codes of the form PV20, with the largest group."""
        forms = np.unique([re.sub(r"\d", "0", code) for code in self.codes], return_inverse=True)[1]
        for level in (forms, *self.levels):
            kinds = np.flatnonzero(np.bincount(level[self.left]) > 1)
            groups = sorted((np.flatnonzero(self.left & (level == kind)) for kind in kinds[:20]), key=len)
            yield from ((group.tolist(), groups[-1], None) for group in groups if 1.5 * len(group) <= len(groups[-1]))

    def _largest(self) -> _Proposals:
        """The largest few with all the rest, or all but one: a country with and without a small neighbour."""
        order = self._by_size()
        for count in range(1, min(4, len(order) - 1)):
            wholes, parts = order[-count:], order[:-count]
            lacks = self.sizes[parts].sum() - self.sizes[wholes]
            is_apart = (self.sizes[parts] == lacks[:, None]) & (len(parts) > 5)
            if (is_apart.any(axis=1) | (np.abs(lacks) <= 0.1 * self.sizes[wholes])).all():
                for whole, apart in zip(wholes.tolist(), is_apart, strict=True):
                    if self.left[whole]:
                        yield ([whole], parts[~apart], len(parts)) if apart.sum() == 1 else ([whole], parts, None)

    def _in_order(self, step: int = 1) -> _Proposals:
        """Each label with those right above it."""
        labels, stack, running = np.flatnonzero(self.left)[::step].tolist(), list[int](), [0.0]
        for k in labels:
            start = bisect_left(running, running[-1] - self.sizes[k])
            if running[start] == running[-1] - self.sizes[k] and len(parts := stack[start:]) > 1:
                yield [k], np.array(parts), len(labels) * len(parts)
                del stack[start:], running[start + 1 :]
            stack.append(k)
            running.append(running[-1] + self.sizes[k])

    def _in_reverse(self) -> _Proposals:
        return self._in_order(-1)

    def _combinations(self) -> _Proposals:
        """In a short table, each label with any smaller ones that make up its size."""
        order, sums, members = self._by_size(), np.zeros(1), list[int]()
        for k in order.tolist() if len(order) <= _MOST_COMBINED else ():
            # Bit j of a position in `sums` says whether that sum holds `members[j]`.
            fitting = np.flatnonzero(sums == self.sizes[k])
            if len(fitting) and fitting[-1] & (fitting[-1] - 1):
                near = len(np.unique(sums[np.abs(sums - self.sizes[k]) <= 0.2 * self.sizes[k]]))
                yield [k], np.compress(fitting[-1] >> np.arange(len(members)) & 1, members), len(order) * near / 0.4
            else:
                sums, members = np.append(sums, sums + self.sizes[k]), [*members, k]

    def _regressions(self) -> _Proposals:
        """From small to large, each series with those whose weight in its regression is 1."""
        order = self._by_size()
        if not 2 < len(order) <= _MOST_REGRESSED:
            return
        values = self.steps[np.argsort(-self.steps.sum(axis=1), kind="stable")[: len(order) + 60]][:, order]
        if len(values) < len(order) + 4:
            yield from self._nonnegative_regressions(values, order)
            return
        gram = values.T @ values
        gram += np.diag(1e-10 * gram.diagonal() + 1e-6)
        # A pivot of the Cholesky factor is the residual of a regression on the series before it.
        residuals = np.linalg.cholesky(gram).diagonal() ** 2
        poisson, failures = np.abs(values).mean(axis=0) * (len(values) - np.arange(len(order))), 0
        for k in np.flatnonzero(residuals < 0.25 * poisson).tolist():
            smaller = np.flatnonzero(self.left[order[:k]])
            weights = np.linalg.solve(gram[np.ix_(smaller, smaller)], gram[smaller, k])
            if len(parts := order[smaller[weights > 0.5]]) > 1:
                yield [order[k]], parts, 2.0 ** len(order)
            if (failures := failures + self.left[order[k]]) > _MOST_FAILURES:
                return

    def _nonnegative_regressions(self, values: Floats, order: Ints) -> _Proposals:
        """With fewer dates than series, only the bounds on the weights make the answer unique."""
        for k in range(2, len(order)) if len(order) <= _MOST_UNDERDETERMINED and len(values) >= 4 else ():
            whole = values[:, k]
            within = np.flatnonzero(self.left[order[:k]] & (values[:, :k] <= whole[:, None]).all(axis=0))
            if len(within) > 1 and (values[:, within].sum(axis=1) >= whole).all():
                from scipy.optimize import nnls

                parts = within[nnls(values[:, within], whole, maxiter=100 * len(within))[0] > 0.5]
                if len(parts) > 1 and np.array_equal(values[:, parts].sum(axis=1), whole):
                    yield [order[k]], order[parts], 2.0 ** len(order)

    def _runs(self) -> _Proposals:
        """Each of the largest series with labels that stand together anywhere in the table."""
        for whole in self._by_size()[2:][-_MOST_RUNS:].tolist():
            running = np.cumsum(np.append(0, self.prints * self.left))
            ends = np.minimum(np.searchsorted(running, running + self.prints[whole]), len(running) - 1)
            for start in np.flatnonzero(running[ends] == running + self.prints[whole]).tolist():
                parts = start + np.flatnonzero(self.left[start : ends[start]])
                if len(parts) > 1 and whole not in parts and self.left[whole]:
                    yield [whole], parts, len(running) ** 3


def _spread(parts: Floats) -> float:
    """The mean square by which the series differ from fixed shares of their sum."""
    total = parts.sum(axis=1)
    return float(np.square(parts - np.outer(total, parts.sum(axis=0) / max(total.sum(), 1))).mean())


def _follows(whole: Floats, parts: Floats) -> bool:
    """Whether a series follows the sum of others far more closely than those follow each other.

    Regions that merely share a curve do not. A total may also hold a few cases of none of its parts. Then it is never
    below them, and shares their noise.
    """
    rest, dates = whole - parts.sum(axis=1), np.count_nonzero(whole)
    if dates < 4 or whole.sum() < 30 or np.abs(rest).sum() > 0.1 * whole.sum() or not np.diff(whole, 2).any():
        return False
    spread = _spread(parts)
    if spread > 0.25 and np.abs(rest).sum() <= 0.02 * whole.sum() and rest @ rest <= 0.05 * spread * parts.size:
        return True
    # Second differences leave the noise, which for Poisson counts has six times their variance.
    noise = np.diff(parts, 2, axis=0).var(axis=0).sum()
    return bool(dates >= 15 and rest.min() >= 0 and noise > max(3 * whole.mean(), 10 * np.diff(rest, 2).var()))
