"""When the disease reaches the regions that have had no case for four weeks, and from where.

The weekly hazard of a first case is a · N^p · I^r + b · F^q. N is the region's population and I the recent incidence of
all regions. F sums the commuters to and from each other region, times a power of that one's recent incidence. The
factors and powers are learned from the arrivals of earlier weeks, under weak priors. In the weeks ahead, regions
with cases follow the forecast's sample paths, and the others become sources as they are reached.
`benchmarks/arrival.py` measures calibration and ranking.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from pendula.data import Commuting, Floats, Regions, gravity_commuting, per_head
from pendula.errors import listed
from pendula.io import counted
from pendula.nowcasting import Present
from pendula.observation import lagged_sums, weeks_of

QUIET_WEEKS = 4
_PRIOR_MEAN, _PRIOR_SD = np.array([-4.0, 1.0, 0.5, -3.0, 1.0]), np.array([2.0, 0.3, 0.3, 2.0, 0.3])
"""Round values for log a, p, r, log b and q, with N in 100,000 residents, incidence per 100,000 and flows in 10,000."""
_INCIDENCE_POWERS = 0.5, 1.0
_WEEK_BEFORE = 0.5
"""What its cases count for in the recent incidence."""
_HALF_LIFE, _MOST_WEEKS, _MOST_RUNS = 3, 104, 100


@dataclass(frozen=True, eq=False)
class Arrival:
    """`chances[week, region]` of a case by the end of each week ahead, and NaN for the regions that have had one."""

    chances: Floats
    sources: list[str | None]
    regions: Regions
    is_modelled: bool

    def to_frame(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [self.regions.ids, range(1, len(self.chances) + 1)], names=["region", "horizon"]
        )
        columns = {
            "chance": self.chances.T.ravel().round(4),
            "likeliest_source": np.repeat(np.array(self.sources, object), len(self.chances)),
        }
        return pd.DataFrame(columns, index).dropna(subset="chance").reset_index()

    def headline(self) -> str:
        last, names = pd.Series(self.chances[-1]).dropna(), dict(zip(self.regions.ids, self.regions.names, strict=True))
        shown = [
            f"{self.regions.names[k]} ({chance:.0%}"
            + (f", most likely from {names[source]})" if (source := self.sources[k]) else ")")
            for k, chance in last.nlargest(3).items()
        ]
        return (
            f"{counted(len(last), 'region')} had no case in {QUIET_WEEKS} weeks. The chance of one within "
            f"{counted(len(self.chances), 'week')}{' is highest in' if len(last) > 1 else ':'} {listed(shown)}."
        )


def arrival_of(present: Present, paths: Floats, seed: int) -> Arrival | None:
    """From sample paths `[run, week, region]`. None unless some region has been without a case."""
    history, tables = present.history, present.tables
    reported, regions = weeks_of(history.reported)[-_MOST_WEEKS:], history.regions
    if not present.subject.is_of_people or len(regions) < 2 or not _is_quiet(reported, regions)[-1].any():
        return None
    commuting = history.commuting
    if commuting is None and (places := tables.places) and len(places.regions) > 1:
        commuting = gravity_commuting(regions, places)
    return arrival_chances(reported, weeks_of(history.final)[-_MOST_WEEKS:], paths, regions, commuting, seed)


def arrival_chances(
    reported: Floats, final: Floats, paths: Floats, regions: Regions, commuting: Commuting | None, seed: int = 0
) -> Arrival:
    """`reported[week, region]` is NaN where unknown, and `final` has estimates there."""
    flows = sparse.csr_array((len(regions),) * 2) if commuting is None else (commuting.flows + commuting.flows.T) / 1e4
    is_quiet, final = _is_quiet(reported, regions), final.clip(0)
    weeks, at_risk = np.nonzero(is_quiet[:-1] & ~np.isnan(reported[1:]))
    # Evidence ages as the epidemic moves on, so a long silence counts whole.
    weeks_with_cases = np.cumsum((reported > 0).any(axis=1))
    ages = weeks_with_cases[-1] - weeks_with_cases[weeks + 1]
    arrived, weights = reported[weeks + 1, at_risk] > 0, 0.5 ** (ages / _HALF_LIFE)
    fits = {
        power: _fitted(_terms(_recent(final), regions, flows, power)[:, weeks, at_risk], arrived, weights)
        for power in _INCIDENCE_POWERS
    }
    power = min(fits, key=lambda each: fits[each].fun)

    paths, random = paths[:_MOST_RUNS].clip(0), np.random.default_rng(seed)
    values = random.multivariate_normal(fits[power].x, fits[power].hess_inv, len(paths), method="eigh").T[..., None]
    is_spared, chances = np.tile(is_quiet[-1], (len(paths), 1)), []
    before, last = (np.tile(week, (len(paths), 1)) for week in np.pad(final, ((1, 0), (0, 0)), "edge")[-2:])
    escaped = np.ones(is_spared.shape)
    for ahead in paths.swapaxes(0, 1):
        hazards = np.add(*_hazards(values, _terms(last + _WEEK_BEFORE * before, regions, flows, power)))
        escaped = escaped * np.exp(-hazards)
        chances.append(np.where(is_quiet[-1], 1 - escaped.mean(axis=0), np.nan))
        # A region that is reached begins with one case, and then grows as those that had cases do.
        growth = (ahead[:, ~is_quiet[-1]].sum(axis=1) + 1) / (last[:, ~is_quiet[-1]].sum(axis=1) + 1)
        is_reached = is_spared & (random.exponential(size=hazards.shape) < hazards)
        before, last = last, np.where(is_quiet[-1], last * growth[:, None] + is_reached, ahead)
        is_spared &= ~is_reached
    pressure = sparse.csr_array(flows * (_recent(final)[-1] * 1e5 * per_head(regions.population)) ** power)
    sources = [
        regions.ids[k] if total > 0 else None
        for k, total in zip(pressure.argmax(axis=1), pressure.sum(axis=1), strict=True)
    ]
    return Arrival(np.array(chances), sources, regions, commuting is not None and commuting.is_modelled)


def _is_quiet(reported: Floats, regions: Regions) -> np.ndarray:
    """`[week, region]`: whether the weeks up to it were all reported, and without a case."""
    may_have_cases = np.isnan(reported) | (reported > 0)
    return (lagged_sums(may_have_cases, np.ones(QUIET_WEEKS)) == 0) & (regions.population > 0)


def _recent(weekly: Floats) -> Floats:
    return weekly + _WEEK_BEFORE * np.vstack([weekly[:1], weekly[:-1]])


def _terms(recent: Floats, regions: Regions, flows: sparse.csr_array, power: float) -> Floats:
    """The logarithms of N, I and F, each as `[week, region]`."""
    people = regions.population
    overall = (recent.sum(axis=1, keepdims=True) + 0.5) * 1e5 / people.sum()
    linked = (flows @ ((recent * 1e5 * per_head(people)) ** power).T).T
    return np.log(np.broadcast_arrays(people.clip(1) / 1e5, overall, linked + 1e-12))


def _hazards(values: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The two parts of the hazard: a · N^p · I^r from the region's size, and b · F^q along its flows."""
    size, overall, linked = terms
    exponents = values[0] + values[1] * size + values[2] * overall, values[3] + values[4] * linked
    return np.exp(exponents[0].clip(max=5)), np.exp(exponents[1].clip(max=5))


def _fitted(terms: Floats, arrived: np.ndarray, weights: Floats) -> optimize.OptimizeResult:
    """The posterior's mode as `x`, and its covariance by the expected information as `hess_inv`."""

    def slopes(values: Floats) -> tuple[Floats, Floats]:
        by_size, along = _hazards(values, terms)
        return by_size + along + 1e-12, np.array(
            [by_size, by_size * terms[0], by_size * terms[1], along, along * terms[2]]
        )

    def loss(values: Floats) -> tuple[float, Floats]:
        (hazard, derivatives), scores = slopes(values), (values - _PRIOR_MEAN) / _PRIOR_SD
        log_likelihood = weights @ np.where(arrived, np.log(-np.expm1(-hazard)), -hazard)
        gradient = derivatives @ (weights * np.where(arrived, 1 / np.expm1(hazard), -1))
        return scores @ scores / 2 - log_likelihood, scores / _PRIOR_SD - gradient

    found = optimize.minimize(loss, _PRIOR_MEAN, jac=True, method="L-BFGS-B")
    hazard, derivatives = slopes(found.x)
    found.hess_inv = np.linalg.inv(derivatives * (weights / np.expm1(hazard)) @ derivatives.T + np.diag(_PRIOR_SD**-2))
    return found
