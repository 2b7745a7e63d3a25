"""Dividing a stock among many parts, by successive separable approximation.

Each round measures every part's response curve: the outcome against its own doses, with the others' as they stand.
Since a dose is worth most near the threshold of herd immunity, the curves are not convex, and a slope would not do. The
stock then goes where they promise most, by Lagrangian relaxation (Everett, 1963), as far as true runs bear that out.

Regions with few commuters between them are probed in the same run, as are the columns of a sparse Jacobian (Curtis,
Powell and Reid, 1974). So the number of runs does not grow with the number of regions.
"""

import numpy as np
from scipy import sparse

from pendula.data import Floats
from pendula.engines import Setup
from pendula.interventions.best.choices import Stock, moved
from pendula.interventions.best.trials import JOB, Trials

_REACHES = (1.0, 1.0, 0.4, 0.15, 0.05)
"""How far each round looks to either side, as a share of each part's room."""
_LEVELS = 6
_STEPS = (0, 1, 0.5, 0.2)
_FEWEST_BATCHES, _MOST_BATCHES, _PROBES = 3, 8, 24
"""The regions are probed in so many batches, and in fewer where each has many age groups."""


def divided(stock: Stock, point: Floats, trials: Trials, rough: Trials) -> Floats:
    """The `point` with this stock divided better, or else as it is. Probes run on the `rough` trials."""
    places, links = stock.parts["place"].to_numpy(), _links(trials.experiment.start.setup)
    groups, names = stock.parts["group"].factorize()
    count = int(np.clip(_PROBES // len(names), _FEWEST_BATCHES, _MOST_BATCHES))
    labels = _batches(links, np.unique(places), count)[places] * len(names) + groups
    batches = [labels == label for label in np.unique(labels)]
    for reach in _REACHES:
        shares, now = point[stock.columns], trials.score(point)
        levels = np.linspace(np.maximum(shares - reach, 0), np.minimum(shares + reach, 1), _LEVELS)
        probes = [moved(point, stock.columns, np.where(each, level, shares)) for each in batches for level in levels]
        is_limited = now.excess > 0 and now.of_limits.any()
        outcomes = [each.of_limits if is_limited else each.of_goal for each in rough.scores(probes, JOB) if each]
        curves = np.empty(levels.shape)
        for batch, by_region in zip(batches, np.split(np.array(outcomes), len(batches)), strict=True):
            # What changes in a region is put down to the probed ones, by their ties to it.
            ties = links[places[batch]].toarray() + 1e-9
            curves[:, batch] = by_region @ (ties / ties.sum(axis=0)).T
        wanted = _cheapest(curves, levels * stock.room, stock.total) / stock.room
        point = trials.best_of([moved(point, stock.columns, shares + step * (wanted - shares)) for step in _STEPS])
    return point


def _links(setup: Setup) -> sparse.csr_array:
    """The commuters between regions, both ways, and on the diagonal their residents."""
    residents = sparse.diags_array(setup.regions.population.astype(float), format="csr")
    return residents if setup.commuting is None else (residents + setup.commuting.flows + setup.commuting.flows.T)


def _batches(links: sparse.csr_array, places: np.ndarray, count: int) -> np.ndarray:
    """For each region: the batch to which it has the weakest ties, taking the largest region first."""
    batches, ties, sizes = np.zeros(links.shape[0], int), np.zeros((count, links.shape[0])), np.zeros(count)
    for place in places[np.argsort(-links.diagonal()[places], kind="stable")]:
        batches[place] = batch = np.lexsort([sizes, ties[:, place]])[0]
        ties[batch] += links[[place]].toarray()[0]
        sizes[batch] += 1
    return batches


def _cheapest(curves: Floats, doses: Floats, total: float) -> Floats:
    """The doses by part with the lowest sum on `curves[level, part]`, by bisection for the price of a dose."""

    def demand(price: float) -> Floats:
        return np.take_along_axis(doses, (curves + price * doses).argmin(axis=0)[None], axis=0)[0]

    high = 2 * float(np.abs(np.diff(curves, axis=0) / np.diff(doses, axis=0)).max()) or 1.0
    low, more, fewer = -high, doses[-1], doses[0]
    for _ in range(60):
        if (wanted := demand(price := (low + high) / 2)).sum() > total:
            low, more = price, wanted
        else:
            high, fewer = price, wanted
    return fewer + (more - fewer) * np.clip((total - fewer.sum()) / max(more.sum() - fewer.sum(), 1e-300), 0, 1)
