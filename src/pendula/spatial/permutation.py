"""Does commuting matter? Two Monte Carlo permutation tests of the network: against chance, and against nearness.

The statistic is the gain in held-out log score over a control: uniform mixing, or all that nearness offers. Among n
placebo networks, p = (1 + those that gain as much) / (1 + n) (Phipson and Smyth 2010).
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr
from scipy import sparse

from pendula.data import DEFAULT_AWAY, Commuting, DateLike, Floats, Places, Tables, gravity_commuting
from pendula.errors import Argument
from pendula.observation import screen, weekly_totals
from pendula.parallel import map_parts, one_blas_thread
from pendula.spatial.nearness import Nearness
from pendula.spatial.regression import ShareRegression
from pendula.spatial.verdicts import LEAST_EVIDENCE, PERMUTATIONS, STEADY, NetworkTest, PlaceboTest, exceedances

_Test = TypeVar("_Test", bound=PlaceboTest)

_FEWEST_REGIONS = 5
"""Four regions can be relabelled in only 23 ways."""
_FEWEST_PLACES = 10
"""Among fewer, the margins leave a placebo hardly any freedom."""
_FEWEST_WEEKS = 4
_FEWEST_CASES = 200


def network_test(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> NetworkTest:
    """Whether last week's cases in the regions tied to a region help to predict its share of this week's.

    Any coupling pulls regions towards the mean, which alone improves predictions. So the network must do
    better on held-out weeks than uniform mixing, and than each of 39 relabelled networks. Where the regions' places
    are known, a second test asks whether it adds anything to nearness.
    """
    shown, places = tables.between(since, until), tables.places
    problem = regression_of(shown, away)
    if isinstance(problem, str):
        second = PlaceboTest("too little data", problem) if places else None
        lacks_commuters = len(tables.require_regions()) > 1 and (tables.commuting is None or has_modelled_flows(tables))
        return NetworkTest("too little data", problem, None, second, lacks_commuters)
    with one_blas_thread():
        test = replace(_against_chance(*problem, away, seed), noun=tables.subject.noun)
        if places is None:
            return test
        beyond = _against_nearness(shown, places, away, seed)
    if beyond.verdict == "matters" != test.verdict:
        reason = "The commuters added to nearness, but that counts only if they also beat relabelled networks."
        beyond = replace(beyond, verdict="no evidence", reason=reason)
    return replace(test, beyond_nearness=beyond)


def regression_of(
    tables: Tables, away: float, among: Iterable[str] | None = None
) -> tuple[ShareRegression, Commuting] | str:
    """For the regions that have cases, or else the reason why there is nothing to test."""
    regions, cases, commuting = tables.require_regions(), tables.require_cases(), tables.commuting
    if commuting is None or not commuting.flows.nnz or away == 0:
        return f"The test needs commuters who spend time in other regions ({Argument('commuters')})."
    if has_modelled_flows(tables):
        return "The flows are modelled from populations and places, and only counted commuters can be tested."
    weeks = weekly_totals(screen(cases, regions).repaired, regions)
    if len(regions) >= _FEWEST_REGIONS and len(weeks.dates) <= _FEWEST_WEEKS:
        return _too_short(weeks.period)
    has_cases, wanted = (weeks.values > 0).any(axis=0) & (regions.population > 0), set(among or regions.ids)
    ids = [region for region, kept in zip(regions.ids, has_cases, strict=True) if kept and region in wanted]
    if len(ids) < _FEWEST_REGIONS:
        return (
            f"Relabelled networks need at least {_FEWEST_REGIONS} regions with cases to compare; there are {len(ids)}."
        )
    commuting = commuting.for_regions(regions.select(ids))
    regression = ShareRegression.of(weeks.select(ids), commuting.regions.population, commuting.mobility)
    return _shortfall(regression) or (regression, commuting)


def has_modelled_flows(tables: Tables) -> bool:
    """Modelled flows that were written to a file are still modelled when they are read again."""
    commuting, places = tables.commuting, tables.places
    if commuting is None or not commuting.flows.nnz:
        return False
    if commuting.is_modelled or places is None:
        return commuting.is_modelled
    difference = commuting.flows - gravity_commuting(commuting.regions, places).flows
    return bool(abs(difference).sum() < 0.01 * commuting.flows.sum())


def _too_short(period: str) -> str:
    return f"The test needs at least {_FEWEST_WEEKS + 1} whole {period}s in a row with cases."


def _shortfall(regression: ShareRegression) -> str | None:
    if len(regression.dates) < _FEWEST_WEEKS:
        return _too_short(regression.period)
    if (cases := regression.counts.sum()) < _FEWEST_CASES:
        return f"The test needs at least {_FEWEST_CASES} cases to predict; there are {cases:,.0f}."
    return None


def _against_chance(regression: ShareRegression, commuting: Commuting, away: float, seed: int) -> NetworkTest:
    residence, orders = commuting.residence(away), _permutations(regression.population, np.random.default_rng(seed))
    scores = {"none": regression.own_score(), "uniform": regression.base_score()}
    scores["commuting"], *permuted = map_parts(_score_permuted, (regression, residence), orders, "Testing the network")
    if regression.mobility is not None:
        scores[STEADY] = regression.score_with(replace(regression, mobility=None).met(residence))
    test = NetworkTest("no evidence", "", _per_count(regression, scores, np.array(permuted) - scores["uniform"]))
    span = f"On {len(regression.dates)} held-out {regression.period}s"
    if scores["commuting"] - max(scores["uniform"], scores["none"]) < LEAST_EVIDENCE:
        return replace(test, reason=f"{span} the network did not predict clearly better than a model without it.")
    result = f"{span} the network improved the log score of each count by {test.gain:.2g} over uniform mixing"
    return _judged(test, result, "relabelled ones")


def _permutations(population: Floats, random: np.random.Generator) -> list[tuple[int, ...]]:
    """The real order, and then distinct ones in which regions trade places only with others of similar size.

    Linked regions are often alike in size, and size may shape the cases by itself, so the placebos must keep it.
    """
    size = len(population)
    strata = np.array_split(np.argsort(population, kind="stable"), min(size // _FEWEST_REGIONS, int(size**0.5)))
    order, orders = np.arange(size), {tuple(range(size)): None}
    while len(orders) <= PERMUTATIONS:
        for members in strata:
            order[members] = random.permutation(members)
        orders[tuple(order.tolist())] = None
    return list(orders)


def _score_permuted(shared: tuple[ShareRegression, sparse.csr_array], order: tuple[int, ...]) -> float:
    """Shares of residents move with the labels, not counts, so that no region sends more people than it has."""
    regression, residence = shared
    return regression.score_with(regression.met(residence[list(order)][:, list(order)]))


def _against_nearness(tables: Tables, places: Places, away: float, seed: int) -> PlaceboTest:
    problem = regression_of(tables, away, places.regions.ids)
    if isinstance(problem, str) or len(problem[1].regions) < _FEWEST_PLACES or not problem[1].flows.nnz:
        return PlaceboTest(
            "too little data",
            f"To tell commuting from mere nearness takes at least {_FEWEST_PLACES} regions with a place, commuters "
            "and enough cases.",
        )
    plain, commuting = problem
    nearness = Nearness(places.select(list(commuting.regions.ids)), commuting)
    regression = replace(plain, guesses=nearness.guesses(plain, away))
    scores = {"uniform": plain.base_score(), "nearness": regression.base_score()}
    seeds = [None, *np.random.SeedSequence(seed).spawn(PERMUTATIONS)]
    scores["commuting"], *placebos = map_parts(_score_placebo, (regression, nearness, away), seeds, "Testing nearness")
    data = _per_count(regression, scores, np.array(placebos) - scores["nearness"])
    has_borders = nearness.places.has_borders
    test = PlaceboTest("no evidence", "", data.assign_attrs(has_borders=has_borders))
    added = "Added to borders, distance and gravity"
    if not has_borders:
        added = "Added to distance, gravity and the strongest commuter links, which stand in for borders"
    if unplaced := len(tables.require_regions()) - len(places.regions):
        added += f" (without {unplaced:,} of the regions, whose place is unknown)"
    if scores["commuting"] - scores["nearness"] < LEAST_EVIDENCE:
        test = replace(test, reason=f"{added}, the commuters did not clearly improve the predictions.")
    else:
        result = f"{added}, the commuters improved the log score by {test.gain:.2g}"
        test = _judged(test, result, "placebos that keep distance and size")
    if has_borders or test.verdict == "matters":
        return test
    way_out = f"To tell commuting from nearness here takes the outlines of all regions ({Argument('shapes')})."
    return replace(test, reason=f"{test.reason} {way_out}")


def _score_placebo(shared: tuple[ShareRegression, Nearness, float], seed: np.random.SeedSequence | None) -> float:
    """Without a seed, the score of the real flows."""
    regression, nearness, away = shared
    flows = nearness.real if seed is None else nearness.placebo(np.random.default_rng(seed))
    return regression.score_with(regression.met(nearness.residence(flows, away), by_amount=True))


def _per_count(regression: ShareRegression, scores: dict[str, float], placebo_gains: Floats) -> xr.Dataset:
    counts = int(regression.known.sum())
    return xr.Dataset(
        {
            "score": ("mixing", np.array(list(scores.values())) / counts),
            "placebo_gain": ("placebo", placebo_gains / counts),
            "counts": counts,
        },
        {"mixing": list(scores), "week": regression.dates.values},
    )


def _judged(test: _Test, result: str, placebos: str) -> _Test:
    if rivals := exceedances(test.gain or 0.0, test.placebo_gains):
        return replace(test, reason=f"{result}, but {rivals} of {PERMUTATIONS} {placebos} did as well.")
    reason = f"{result}; the best of {PERMUTATIONS} {placebos}, by {max(test.placebo_gains):.2g}."
    return replace(test, verdict="matters", reason=reason)
