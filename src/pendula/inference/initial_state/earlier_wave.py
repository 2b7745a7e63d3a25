"""What the wave before a file's first row may have left: how many immune, and the infected in which stages."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pendula.data import Floats, per_head
from pendula.inference.initial_state.implied import ImpliedState
from pendula.model import Model

IMMUNE = "start[immune]"
"""Among the parameters: how many were immune by the first row, from 0 to 1 within what is plausible."""
MOST_IMMUNE = 0.9975
"""What a wave with R0 = 6 leaves."""

_FEW_IMMUNE, _LARGE_WAVE = 0.002, 0.1
"""Shares of the residents. The first moves transmission by 0.4%, less than the intervals of nearly all fits."""
_MANY = 0.02
"""The share of the residents that a month with 70 infections a day in 100,000 leaves."""
_FEW_CASES = 300
"""A small wave that is traced back to fewer reported cases is mostly the noise of the first rows."""
_REMEMBERED = 2
"""After so many generation intervals, few of the infected are left from before the first row."""
_LEVEL = 0.1
"""Many cases that grow by less in a generation interval may as well be a trough between waves."""
_LEAST_SCATTER = 0.07
"""Of a window's logarithm. Even exact cases dip by a tenth or so while a new outbreak fills its stages."""


class ImmuneRange(NamedTuple):
    """By region, the plausible shares of the residents, and the factor on the traced immune that gives all of them.

    A share below 0 takes back those who are traced as infected at the first row, and have recovered by time 0.
    The wave that is traced back `is_large` or not. Only if it `is_first_rise` does its growth bound the immune.
    The later cases may rule out the positions beyond `reach`.
    """

    lowest: Floats
    highest: Floats
    for_all: Floats
    is_large: bool
    is_first_rise: bool
    rises_from_few: bool
    ever_rises: bool
    prior_power: int | None = None
    reach: float = 1.0

    @property
    def may_be_many(self) -> bool:
        return self.is_large or not self.is_first_rise

    def factor_at(self, position: Floats | float) -> Floats:
        """From 0 to 1 the susceptible shrink by equal factors, as suits a search, or else by the `prior_power`."""
        if self.prior_power:
            return (self.lowest + position**self.prior_power * (self.highest - self.lowest)) * self.for_all
        top, bottom = np.log1p(-self.lowest), np.log1p(-self.highest)
        return -np.expm1(top + position * (bottom - top)) * self.for_all

    def position_of(self, share: Floats | float) -> Floats:
        top, bottom = np.log1p(-self.lowest), np.log1p(-self.highest)
        return np.clip((top - np.log1p(-np.asarray(share))) * per_head(top - bottom), 0, 1)


def immune_range(implied: ImpliedState, reporting: Floats, transmission_varies: bool) -> ImmuneRange | None:
    """None where the immune hardly matter.

    A wave grew at least as fast before the first row as after it, where noise may have doubled its growth. One that
    does not rise may have reached anyone: steady transmission among susceptible people would not have led up to it.
    So may the waves before one that can recur. Where transmission varies, so may any before many cases or a fall.
    """
    roles, residents = implied.setup.model.roles, implied.setup.regions.population
    if len(set(roles.people) - set(roles.infected)) <= 1:
        return None
    infections, earlier = implied.traced(reporting)
    begin, step = earlier.shape[1] - 1, implied.width / 2 / implied.generation
    growth = np.log(infections[:, begin + 2] / infections[:, begin]) / 2
    steady = infections[:, begin] / growth.clip(1e-9)
    likely = np.minimum(steady, infections[:, : begin + 1].sum(axis=1))
    share = np.minimum(likely, residents).sum() / residents.sum()
    is_noise = residents.max() > 1 and likely.sum() * reporting.mean() < _FEW_CASES
    rises_first, falls_at_once, ever_rises = _moves(implied)
    rises = (ever_rises and not falls_at_once and (is_noise or share <= _MANY)) if transmission_varies else rises_first
    may_be_first = rises and not _renews_susceptible(implied.setup.model)
    rises_from_few = bool(rises and share <= (_LARGE_WAVE if is_noise else _FEW_IMMUNE))
    if may_be_first and rises_from_few:
        return None
    first, later = infections[:, [begin, begin + 4]].sum(axis=0)
    is_first_rise = may_be_first and (transmission_varies or bool(np.log(later / first) > _LEVEL * 4 * step))
    still, is_large = earlier @ np.exp(np.arange(-begin, 1) * step), bool(share > _LARGE_WAVE)
    most = 2 * (steady if is_large else likely) * (1 - still / earlier.sum(axis=1)) * per_head(residents)
    return ImmuneRange(
        lowest=still * np.expm1(implied.opening / implied.generation) * per_head(residents),
        highest=np.minimum(most if is_first_rise else np.ones(len(residents)), MOST_IMMUNE),
        for_all=residents * per_head(implied.traced_immune(reporting)),
        is_large=is_large,
        is_first_rise=is_first_rise,
        rises_from_few=rises_from_few,
        ever_rises=ever_rises,
    )


def _renews_susceptible(model: Model) -> bool:
    """By births or waning. Between its waves such a model can have any number of cases, also next to none."""
    roles = model.roles
    hosts, others = set(roles.susceptible) - set(roles.vectors), {*roles.susceptible, *roles.infected}
    return any(flow.target in hosts and flow.source not in others for flow in model.flows.values())


class _Course(NamedTuple):
    """The logarithm of the total in each row, at `times` in windows. The rows `apart` do not overlap."""

    times: Floats
    levels: Floats
    poisson: Floats
    apart: np.ndarray

    @property
    def scatter(self) -> float:
        """The variance beyond Poisson's, from the third differences of the levels, which a wave hardly has."""
        bends = np.abs(np.diff(self.levels[self.apart], 3)) / np.sqrt(20) / special.ndtri(0.75)
        return max(float(np.median(bends) ** 2 - np.median(self.poisson)), 0) if len(bends) else 0.0


def _course(implied: ImpliedState) -> _Course | None:
    """None without a case. A region that is missing counts with its usual share."""
    is_known = np.isfinite(implied.cases)
    cases = np.where(is_known, implied.cases, 0).clip(0)
    sizes = cases.sum(axis=0) * per_head(1.0 * is_known.sum(axis=0))
    if not (rows := (covered := is_known @ sizes) > 0).any():
        return None
    one_case = 1.0 if implied.setup.regions.population.max() > 1 else 1e-9
    totals, times = cases[rows].sum(axis=1) + one_case / 2, implied.middles[rows] / implied.width
    apart = np.unique(np.floor(times - times[0] + 0.01), return_index=True)[1]
    return _Course(times, np.log(totals / covered[rows]), one_case / totals, apart)


def _moves(implied: ImpliedState) -> tuple[bool, bool, bool]:
    """Whether the total's first clear move is up; whether it is down, and faster than level; and whether any is up.

    The first is by 3 sds to any row, or else by 2 to the last.
    """
    if (course := _course(implied)) is None:
        return True, False, True  # nothing tells of an earlier wave
    times, levels, variances = course.times, course.levels, course.poisson + max(course.scatter, _LEAST_SCATTER**2)

    def moves_from(row: int) -> Floats:
        unshared = np.clip(times[row:] - times[row], 0.5, 1)  # close windows overlap
        return (levels[row:] - levels[row]) / np.sqrt((variances[row:] + variances[row]) * unshared)

    moves = moves_from(0)
    clear = next(iter(np.flatnonzero(np.abs(moves) > 3)), -1)
    generations = (times[clear] - times[0]) * implied.width / implied.generation
    rises, falls = moves[clear] > 2, moves[clear] < -2 and levels[0] - levels[clear] > _LEVEL * generations
    return bool(rises), bool(falls), bool(rises) or any(moves_from(row).max() > 4 for row in course.apart)


def scatter_of_earlier(implied: ImpliedState) -> float:
    """The sd that the noise of the reports gives their sum before time 0, as a share of it."""
    if (course := _course(implied)) is None:
        return 0.0
    rows = course.apart[course.times[course.apart] < 0]
    shares = special.softmax(course.levels[rows]) if len(rows) else np.zeros(0)
    return float(np.sqrt(shares**2 @ (course.poisson[rows] + course.scatter)))


def stage_contrasts(implied: ImpliedState) -> dict[str, Floats]:
    """[stage], within ±1: the ways in which the infected may have been spread otherwise than traced.

    One sets late stages against early ones, and one those in the middle against both, where that matters.
    """
    progression, generation = implied.first_progression, implied.generation
    ages = progression.infection_ages.reshape(-1, progression.stages).mean(axis=0).clip(max=generation)
    first = ages[ages > 0].min(initial=generation)
    if first > 0.9 * generation or -implied.opening > _REMEMBERED * generation:
        return {}
    late = 2 * (ages - first).clip(0) / (generation - first) - 1
    contrasts = {"start[late]": late, "start[middle]": 1 - late**2}
    return {name: contrast for name, contrast in contrasts.items() if contrast.max() > 0.5}
