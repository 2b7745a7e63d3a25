"""Regions where an outbreak hangs on a few people take their part of a leap event by event.

In a leap, a case who recovers early has still infected for the whole step, so too few outbreaks die out
(45% for 50% in SIR). That matters only where no neighbour would bring the disease back.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from pendula.data import Commuting, Floats, Mixing
from pendula.engines.kernels.amounts import Flows, add, add_rows, fill
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer, count_present
from pendula.engines.kernels.random import subkey
from pendula.engines.stochastic.next_reaction import find_propensities, next_event
from pendula.engines.stochastic.routes import StageOrder

_FEW_INFECTED = 20
_LITTLE_FROM_OUTSIDE = 0.02
_MOST_EVENTS = 5_000
"""In one step. Only the births and deaths of a very large region come near it."""


class Closeup(NamedTuple):
    """Room for one region, as [row, group]. `own_share[region]` of its contacts are with fellow residents."""

    flows: Flows
    mixer: Mixer
    state: Floats
    outside: Floats
    ages: Floats
    own_share: Floats
    infected: Floats


_OWN_SHARES: WeakKeyDictionary[Commuting, tuple[float, Floats]] = WeakKeyDictionary()


def own_shares(commuting: Commuting, away: float) -> Floats:
    if (known := _OWN_SHARES.get(commuting)) and known[0] == away:
        return known[1]
    shares = Mixing.of(commuting.regions.population, commuting, away).own
    _OWN_SHARES[commuting] = away, shares
    return shares


@njit_no_refcount
def redo_fragile_regions(
    closeup: Closeup,
    flows: Flows,
    routes: StageOrder,
    state: Any,
    at_home: Any,
    clocks: Any,
    key: Any,
    middle: float,
    length: float,
    change: Any,
) -> None:
    """Replace their columns of `change`. `flows` and `at_home`, the contacts without commuting, are at `middle`."""
    regions, groups, infected = len(closeup.own_share), len(closeup.ages), closeup.infected
    fill(infected, 0.0)
    for row in routes.infected:
        for group in range(groups):
            add(infected, 1.0, state[row][group * regions : (group + 1) * regions])
    for region in range(regions):
        if not 0 < infected[region] <= _FEW_INFECTED:
            continue
        contact = outside = events = 0.0
        for kind in range(len(at_home)):
            for group in range(groups):
                cell = group * regions + region
                others = max(flows.contact[kind, cell] - closeup.own_share[region] * at_home[kind, cell], 0.0)
                closeup.outside[kind, group] = others
                contact, outside = contact + flows.contact[kind, cell], outside + others
        if outside > _LITTLE_FROM_OUTSIDE * contact:
            continue
        for step in range(len(flows.amounts)):
            for group in range(groups):
                events += flows.amounts[step, group * regions + region] * length
        if events > _MOST_EVENTS:
            continue
        _take(flows.parameters, region, closeup.flows.parameters)
        _take(flows.noise, region, closeup.flows.noise)
        _take(state, region, closeup.state)
        if _by_events(closeup, routes, region, clocks[region], subkey(key, region), middle, length):
            for row in range(len(state)):
                for group in range(groups):
                    cell = group * regions + region
                    change[row, cell] = closeup.state[row, group] - state[row, cell]


@njit_no_refcount
def _by_events(
    closeup: Closeup, routes: StageOrder, region: int, clocks: Any, key: Any, middle: float, left: float
) -> bool:
    """Whether the step could be finished. If an amount is faulty or explodes, the leap stands."""
    flows, mixer, people = closeup.flows, closeup.mixer, closeup.state[: len(routes.is_infectious)]
    fill(mixer.ages.reshape(-1), 0.0)
    add(mixer.ages.reshape(-1), closeup.own_share[region], closeup.ages.reshape(-1))
    add_rows(flows.people, people, flows.people_rows)
    count_present(mixer, flows.people)
    for _ in range(2 * _MOST_EVENTS):
        if find_propensities(flows, mixer, middle, people, closeup.outside) != NOWHERE:
            break
        left = next_event(routes.table, flows.amounts, closeup.state, clocks, key, left)
        if left <= 0:
            break
    return left <= 0


@njit_no_refcount
def _take(whole: Any, region: int, part: Any) -> None:
    rows, groups = part.shape
    for row in range(rows):
        for group in range(groups):
            part[row, group] = whole[row, group * (whole.shape[1] // groups) + region]
