"""Synthetic epidemics on a map, which spread by commuting or by one of several kinds of mere nearness."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import pendula
from pendula.data import Shapes


def mapped_country(random: np.random.Generator, size: int = 60, scatter: float = 1.0) -> pendula.Tables:
    """Synthetic districts about 30 km wide. Flows depart from a gravity law by a factor of e to the `scatter`."""
    side = 30e3 * size**0.5
    towns, people = random.random((size, 2)) * side, np.round(np.exp(random.normal(12, 0.6, size)))
    cells = shapely.voronoi_polygons(shapely.multipoints(towns), ordered=True).geoms
    regions = pendula.Regions([f"r{number}" for number in range(size)], people)
    outlines = [(cell & shapely.box(0, 0, side, side)).__geo_interface__ for cell in cells]
    ties = np.triu(random.normal(0, scatter, (size, size)), 1)
    pull = people * np.exp(ties + ties.T) / (10e3 + cdist(towns, towns)) ** 4 * (1 - np.eye(size))
    commuting = pendula.Commuting(regions, 0.2 * people[:, None] * pull / pull.sum(axis=1, keepdims=True))
    shapes = Shapes(dict(zip(regions.ids, outlines, strict=True)))
    return pendula.Tables(regions=regions, commuting=commuting, shapes=shapes, synthetic=True)


def laws_of_nearness(tables: pendula.Tables) -> dict[str, np.ndarray]:
    """How much region j counts for region i. Distances are in widths of a typical region."""
    places, people = tables.places, tables.regions.population
    borders = places.pairs.matrix(places.pairs.is_border * 1.0).toarray()
    distance = cdist(places.centres, places.centres) / np.median(places.spacings)
    return {
        "Borders": borders * people,
        "Borders, each neighbour alike": borders,
        "Exponential, range 0.5": people * np.exp(-distance / 0.5),
        "Exponential, range 1.5": people * np.exp(-distance / 1.5),
        "Gaussian, range 1": people * np.exp(-(distance**2) / 2),
        "Power 1.5": people / (0.1 + distance) ** 1.5,
        "Power 3, regardless of size": 1 / (0.5 + distance) ** 3,
    }


def epidemic(
    random: np.random.Generator,
    tables: pendula.Tables,
    *,
    weights: np.ndarray | None = None,
    away: float = 0.0,
    shocks: float | None = None,
    weeks: int = 67,
) -> pendula.Tables:
    """Weekly generations under one trend, of which 60% are reported.

    With `weights`, a region has 15% of its contacts with others in these proportions. With `away`, commuters spread
    the cases. With `shocks`, nearby regions share their luck, of which that share lasts into the next week.
    """
    people, size = tables.regions.population, len(tables.regions)
    residence = tables.commuting.residence(away).toarray()
    meeting = (residence / (people @ residence)) @ residence.T * people
    if weights is not None:
        others = 0.15 * (weights := weights * (1 - np.eye(size))) / np.maximum(weights.sum(axis=1)[:, None], 1e-300)
        meeting = others + np.diag(1 - others.sum(axis=1))
    reach = np.exp(-cdist(tables.places.centres, tables.places.centres) / np.median(tables.places.spacings))
    reach, luck = 0.15 * reach / np.linalg.norm(reach, axis=1, keepdims=True), np.zeros(size)
    cases, phase = [random.poisson(8e-4 * people)], random.uniform(0, 2 * np.pi)
    for week in range(1, weeks):
        if shocks is not None:
            luck = shocks * luck + (1 - shocks**2) ** 0.5 * reach @ random.normal(size=size)
        pressure = (0.95 * meeting @ (cases[-1] / people) + 0.05 * cases[-1].sum() / people.sum()) * people
        pressure *= np.exp(luck) * random.gamma(20, 1 / 20, size)
        total = 8e-4 * people.sum() * np.exp(1.2 * np.sin(week / 4 + phase))
        cases.append(random.poisson(total * pressure / pressure.sum()))
    dates = pd.date_range("2024-01-07", periods=weeks, freq="7D")
    return replace(tables, cases=pendula.Cases(dates, tables.regions.ids, random.binomial(cases, 0.6), period="week"))
