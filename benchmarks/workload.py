"""The synthetic country that the engines are timed on."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import pendula

DAYS = 365
BETA, ALPHA, GAMMA = 0.4, 1 / 3, 0.2
SEEDS = 10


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
