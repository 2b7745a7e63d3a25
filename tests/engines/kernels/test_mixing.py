"""Each form of the compiled product against the mixing in NumPy."""

import numpy as np
import pytest
from support.reference import random_network

from pendula import Commuting, Regions
from pendula.data import Mixing
from pendula.engines.kernels.mixing import make_mixer, mix


def ring(size):
    regions = Regions(map(str, np.random.default_rng(0).permutation(size)), np.full(size, 1e4))
    pairs = [(str(i), str((i + k) % size), 100 + i) for i in range(size) for k in (-2, -1, 1, 2, 3)]
    return Commuting.from_pairs(regions, pairs)


def uneven(size):
    """From a hamlet to a megacity, and one place where people only work."""
    people = np.append(0, np.geomspace(20, 3e7, size - 1))
    flows = people[:, None] * np.random.default_rng(1).random((size, size)) * 0.2 / size * (1 - np.eye(size))
    return Commuting(Regions(map(str, range(size)), people), flows)


@pytest.mark.parametrize("precise", [False, True], ids=["single", "double"])
@pytest.mark.parametrize("steady", [False, True], ids=["two-trips", "folded"])
@pytest.mark.parametrize(
    "commuting",
    [uneven(7), uneven(64), uneven(67), uneven(81), ring(203), random_network(150, links=3)],
    ids=["7", "64", "67", "81", "tiles", "sparse"],
)
@pytest.mark.parametrize(("kinds", "runs", "ages"), [(1, 1, [[1.0]]), (2, 3, [[0.7, 0.2], [0.4, 0.6]])], ids=str)
def test_contacts_are_right_in_relative_terms_down_to_tiny_shares(commuting, steady, precise, kinds, runs, ages):
    ages, random = np.array(ages, order="F"), np.random.default_rng(2)
    residents = commuting.regions.population / len(ages)
    people = np.tile(residents, (runs, len(ages), 1))
    met = people * random.random((kinds, *people.shape)) * np.geomspace(1e-18, 1, runs)[:, None, None]
    contact = np.empty((kinds, people.size))
    mix(
        make_mixer(commuting, 1 / 3, np.array([ages] * kinds), people, steady, precise), met.reshape(kinds, -1), contact
    )
    expected = ages @ Mixing.of(residents, commuting, 1 / 3).met(met)
    np.testing.assert_allclose(contact.reshape(met.shape), expected, rtol=1e-12 if precise else 2e-6)
