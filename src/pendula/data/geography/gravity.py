"""Commuters from populations and places alone, by a production-constrained gravity model (Wilson 1971).

Region i sends N[i] · w / (1 + s[i] / ℓ) people, where s is its width: the wider a region, the fewer trips leave it.
They divide over the other regions in proportion to N[j] / d[i, j]³. The constants are round values that suit Germany's
districts; `benchmarks/modelled_flows.py` measures how close they come.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from pendula.data.geography.places import Places
from pendula.data.regions import Regions
from pendula.data.travel.commuting import Commuting
from pendula.data.travel.mixing import per_head

_WORKING = 0.45
_TRIP = 15.0
"""In km: half of the workers leave a region of this width."""
_DECAY = 3
_CORE = 0.5
"""People live all over a region, so none are nearer than about this share of its width, even where centres coincide."""


@lru_cache(maxsize=2)
def gravity_commuting(regions: Regions, places: Places) -> Commuting:
    """In whole people. Those of `regions` that `places` lacks have no commuters."""
    pairs, people, widths = places.pairs, places.regions.population, places.spacings
    origins, destinations = pairs.origins, pairs.origins[::-1]
    pull = people[destinations] / np.hypot(pairs.distance, _CORE * widths[origins].mean(axis=0)) ** _DECAY
    leaving = people * _WORKING / (1 + widths / _TRIP)
    flows = pull * (leaving * per_head(pairs.matrix(pull).sum(axis=1)))[origins]
    rows = regions.positions(places.regions.ids)
    cells = rows[origins].ravel(), rows[destinations].ravel()
    matrix = sparse.coo_array((np.round(flows).ravel(), cells), shape=(len(regions), len(regions)))
    return Commuting(regions, matrix, is_modelled=True)
