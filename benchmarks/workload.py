"""The synthetic country that the engines are timed on."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

import pendula

DAYS = 365
BETA, ALPHA, GAMMA = 0.4, 1 / 3, 0.2
SEEDS = 10
FIRST_CASES, SIZE = {"E": 10, "I": 10}, 10
"""In each town of an `outbreak`, and the size of the negative binomial of its reports."""


def gravity_network(regions: int, links: int | None = None) -> pendula.Commuting:
    """Towns scattered at random, whose residents commute, 15% of them, to large and near ones.

    `links` keeps that many nearest destinations for each town; by default every pair is linked.
    """
    random = np.random.default_rng(0)
    places = random.random((regions, 2)) * regions**0.5
    people = np.round(random.lognormal(11.5, 0.7, regions))
    distance, nearest = KDTree(places).query(places, k=(links or regions - 1) + 1)
    pull = people[nearest[:, 1:]] / (0.1 + distance[:, 1:]) ** 2
    flows = 0.15 * people[:, None] * pull / pull.sum(axis=1, keepdims=True)
    cells = np.arange(regions).repeat(flows.shape[1]), nearest[:, 1:].ravel()
    table = pendula.Regions([f"r{number}" for number in range(regions)], people)
    return pendula.Commuting(table, sparse.coo_array((flows.ravel(), cells), shape=(regions, regions)))


def outbreak(regions: int, days: int, seed: int = 0, people: float = 1.0) -> pendula.Tables:
    """Negative binomial reports of the onsets of a stochastic SEIR epidemic, in towns of `people` times the size."""
    towns = gravity_network(regions)
    table = pendula.Regions(towns.regions.ids, np.round(people * towns.regions.population))
    commuting = pendula.Commuting(table, towns.flows * people)
    run = pendula.simulate(
        "seir", commuting=commuting, days=days, initial=FIRST_CASES, engine="stochastic", record=["onset"], seed=seed
    )
    means = np.diff(run["onset"].values[0], axis=0)
    reports = np.random.default_rng(seed).negative_binomial(SIZE, SIZE / (SIZE + means))
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=days), table.ids, reports)
    return pendula.Tables(regions=table, commuting=commuting, cases=cases)


def as_flags(tables: pendula.Tables, folder: Path | str) -> list[str]:
    """Write the tables into `folder`, and name them for a command."""
    for name in (names := ("cases", "regions", "commuters")):
        getattr(tables, name.replace("commuters", "commuting")).to_frame().to_csv(
            Path(folder, f"{name}.csv"), index=False
        )
    return [f"--{name}={Path(folder, name)}.csv" for name in names]
