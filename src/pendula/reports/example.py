"""A synthetic county. No place or number in it is real: its cases are drawn from the SEIR model."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import Voronoi

from pendula.data import Cases, Commuting, Floats, Regions, Releases, Shapes, Tables
from pendula.engines import Ode, Schedule, simulate
from pendula.io import Content

_NAMES = [
    first + last
    for first, last in product(
        ("Alder", "Birch", "Elm", "Hazel", "Larch", "Rowan"), ("by", "dale", "ford", "holm", "wick")
    )
]
_LAST_DAY, _WEEKS = "2025-12-06", 40
_REPORTED = 0.4
_WEEKDAYS = np.array([1.05, 1.25, 1.2, 1.15, 1.05, 0.75, 0.55])
_R_BY_WEEK = {0: 1.15, 6: 1.15, 10: 0.8, 18: 0.85, 22: 1.0, 26: 1.15, 42: 1.35, 46: 0.8, 52: 0.7}
"""From March on: a small wave in spring, and a large one in winter."""
_EARLIER_YEARS = 3
_OUTBREAK = "D17", 2.6
"""The district with an outbreak in the last week, and the factor on its cases."""
_KILOMETRES_PER_DEGREE = 111
_RELEASES = 84
_REPORTED_A_DAY = 0.3, 0.55
"""The share of its outstanding cases that a district reports each day lies within these."""


@cache
def demo_tables() -> Tables:
    """Cases, populations, commuters and outlines of a synthetic county with 30 districts, in its fourth season.

    Cases are reported late, and the last twelve weeks have daily releases. A second series is the weekly share of
    emergency visits.
    """
    random = np.random.default_rng(2025)
    towns = _towns(random)
    sizes = np.round(random.lognormal(10.7, 0.6, len(towns)))
    sizes[np.hypot(*towns.T).argmin()] = 310_000
    ids = [f"D{number:02}" for number in range(1, len(towns) + 1)]
    regions = Regions(ids, sizes, random.permutation(_NAMES).tolist())
    commuting = _commuters(regions, towns)
    expected = _expected(commuting, _WEEKS, random)
    for _ in range(_EARLIER_YEARS):
        expected = _joined(_expected(commuting, 52, random), expected)
    dates = pd.date_range(end=_LAST_DAY, periods=len(expected))
    expected[-7:, ids.index(_OUTBREAK[0])] *= _OUTBREAK[1]
    reports = _REPORTED * expected * _WEEKDAYS[dates.day_of_week][:, None] * random.gamma(40, 1 / 40, expected.shape)
    releases = _releases(Cases(dates, regions.ids, random.poisson(reports)), random)
    return Tables(
        regions=regions,
        commuting=commuting,
        cases=releases.latest,
        releases=releases,
        series={"emergency_visits": _emergency_visits(expected, regions, random)},
        shapes=Shapes(dict(zip(ids, _outlines(towns), strict=True))),
        synthetic=True,
    )


def demo_files() -> dict[str, Content]:
    """The county as the files that a user would bring."""
    tables = demo_tables()
    assert tables.shapes is not None and tables.releases is not None
    return {
        "cases.csv": tables.require_cases().to_frame(),
        "releases.csv": tables.releases.to_frame(),
        "emergency_visits.csv": tables.further[0].cases.to_frame().rename(columns={"cases": "percent"}),
        "regions.csv": tables.require_regions().to_frame(),
        "commuters.csv": tables.require_commuting().to_frame(),
        "shapes.geojson": tables.shapes.to_geojson(),
    }


def _spiral(turns: Floats) -> Floats:
    """Evenly spread points in kilometres, like the seeds of a sunflower."""
    angle = turns * np.pi * (3 - 5**0.5)
    return 8 * np.sqrt(turns + 0.3)[:, None] * np.column_stack([1.25 * np.cos(angle), np.sin(angle)])


def _towns(random: np.random.Generator) -> Floats:
    return _spiral(np.arange(float(len(_NAMES)))) + random.normal(0, 2.2, (len(_NAMES), 2))


def _outlines(towns: Floats) -> list[dict[str, object]]:
    # Points beyond the border close the outer districts.
    cells = Voronoi(np.vstack([towns, _spiral(len(towns) + np.arange(40.0))]))
    outlines: list[dict[str, object]] = []
    for town, cell in zip(towns, cells.point_region, strict=False):
        corners = cells.vertices[cells.regions[cell]]
        ring = corners[np.argsort(np.arctan2(*(corners - town).T[::-1]))] / _KILOMETRES_PER_DEGREE
        outlines.append({"type": "Polygon", "coordinates": [np.round([*ring, ring[0]], 4).tolist()]})
    return outlines


def _commuters(regions: Regions, towns: Floats) -> Commuting:
    """By a gravity law: large, near places draw most. Up to half of a small district's residents commute."""
    distance = np.linalg.norm(towns[:, None] - towns, axis=2)
    pull = regions.population * np.exp(-distance / 6) * (distance > 0)
    leaving = 0.5 / (1 + regions.population / 200_000)
    flows = np.round((leaving * regions.population)[:, None] * pull / pull.sum(axis=1, keepdims=True))
    return Commuting(regions, flows * (flows >= 10))


def _expected(commuting: Commuting, count: int, random: np.random.Generator) -> Floats:
    """Daily onsets over so many weeks from March on."""
    regions, weeks = commuting.regions, np.arange(count + 1)
    common = np.interp(weeks, list(_R_BY_WEEK), list(_R_BY_WEEK.values()))
    local, beta = np.zeros(len(regions)), {}
    for week in weeks:
        # Districts drift apart and back, which gives commuters something to carry.
        local = 0.6 * local + random.normal(0, 0.2, len(regions))
        beta[7.0 * int(week)] = dict(zip(regions.ids, 0.2 * common[week] * np.exp(local - 0.06), strict=True))
    infectious = dict(zip(regions.ids, regions.population * random.lognormal(-7.6, 0.7, len(regions)), strict=True))
    onsets = simulate(
        "seir",
        commuting=commuting,
        days=7 * count,
        parameters={"beta": Schedule(beta, smooth=True)},
        initial={"E": {region: 0.7 * people for region, people in infectious.items()}, "I": infectious},
        record=["onset"],
        engine=Ode(solver="rk4"),
    )["onset"].values[0]
    return np.diff(onsets, axis=0)


def _joined(earlier: Floats, later: Floats) -> Floats:
    """A year is run on its own, so its last weeks are bent towards the start of the next."""
    nearness = np.linspace(-6, 1, len(earlier)).clip(0)[:, None]
    return np.vstack([earlier * (later[0] / earlier[-1]) ** nearness, later])


def _emergency_visits(onsets: Floats, regions: Regions, random: np.random.Generator) -> Cases:
    """In percent. One resident in 150 comes in a week for other reasons, and one in 20 of those who fall ill."""
    ill = random.poisson(onsets.reshape(-1, 7, len(regions)).sum(axis=1) / 20)
    dates = pd.date_range(end=_LAST_DAY, periods=len(ill), freq="7D")
    return Cases(dates, regions.ids, (100 * ill / (ill + regions.population / 150)).round(2), "percent", "week")


def _releases(final: Cases, random: np.random.Generator) -> Releases:
    pace, waiting = random.uniform(*_REPORTED_A_DAY, len(final.ids)), final.values.astype(int)

    def each_day() -> Iterator[tuple[pd.Timestamp, Cases]]:
        oldest = 0
        for count, day in enumerate(final.dates, start=1):
            while oldest < count and not waiting[oldest].any():
                oldest += 1
            waiting[oldest:count] -= random.binomial(waiting[oldest:count], pace)
            if count > len(final.dates) - _RELEASES:
                yield day, Cases(final.dates[:count], final.ids, (final.values - waiting)[:count])

    return Releases.of(each_day())
