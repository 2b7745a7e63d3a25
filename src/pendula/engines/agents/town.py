"""Homes, classes and workplaces: who belongs to which, and who is where at what hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pendula.data import AgeGroups, Commuting, Floats, bands_of
from pendula.engines.agents.crowd import Crowd, rounded
from pendula.engines.agents.settings import AgentSettings
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.random import uniform
from pendula.engines.setup import Setup
from pendula.errors import InputError, require_known

KINDS = ("home", "class", "workplace")
MORNING = 8 / 24
"""When classes and workplaces open. They stay open for the share `away` of the day."""

_SCHOOL_AGE, _WORKING_AGE, _OLDEST = (5, 18), (18, 65), 90
_PUPILS, _WORKERS, _EMPLOYED = 0.2, 0.5, 0.8
_NONE = -1


class Rosters(NamedTuple):
    """By night (row 0) and by day (row 1): each person's place, and `members[starts[place]:starts[place + 1]]`."""

    places: Any
    starts: Any
    members: Any


NO_ROSTERS = Rosters(*[np.empty((2, 0), np.uint32)] * 3)


@dataclass(frozen=True, eq=False)
class Town:
    """Places are numbered kind by kind, and within a kind by region (classes by cell): `counts[kind]` for each."""

    rosters: Rosters
    counts: tuple[Any, ...]
    commuting: Commuting | None
    commuters: Any
    workplaces: Any
    links: Any
    """For each commuter: the workplace, and the entry of the commuter table that they stand for."""
    ranks: Floats
    """A commuter travels while the link keeps more than this share of its flow."""

    def send_commuters(self, commuting: Commuting | None) -> None:
        """Where a link now carries fewer people than in the table, the others stay at home."""
        table = self.commuting
        if commuting is not None and (commuting.flows - (table.flows * (1 + 1e-9) if table else 0)).max() > 0:
            raise InputError(
                "Agents with places keep their workplaces, so commuting can fall during a run but not rise above "
                "the commuter table. Use the structure 'mixed' for that."
            )
        if table is None or not len(self.commuters):
            return
        links = table.flows.tocoo()
        kept = np.zeros(links.nnz) if commuting is None else commuting.flows[links.row, links.col] / links.data
        homes, by_day = self.rosters.places
        by_day[self.commuters] = np.where(self.ranks < kept[self.links], self.workplaces, homes[self.commuters])
        _list_members(*(table[1] for table in self.rosters))

    def describe(self, places: Any) -> tuple[Any, Any]:
        """The kind and the region of each of `places`."""
        regions = len(self.counts[0])
        pools = np.concatenate(self.counts).cumsum().searchsorted(places, side="right")
        return (pools >= regions) + 1 * (pools >= regions + len(self.counts[1])), pools % regions


def make_town(engine: AgentSettings, setup: Setup, crowd: Crowd, generator: np.random.Generator) -> Town:
    groups, regions = setup.cells
    cells = crowd.cells.view(np.int32)
    group, home_region = np.divmod(cells, np.int32(regions))
    pupils, workers = _attendance(engine, setup.ages)
    luck = generator.random(len(cells), np.float32)
    school = np.where(luck < pupils.astype(np.float32)[group], cells, _NONE)
    work = np.where(luck >= 1 - workers.astype(np.float32)[group], home_region, _NONE)
    del group, luck
    table = setup.commuting
    if table is not None and table.mobility is not None:  # everyone who ever commutes needs a workplace
        table = table.scaled(table.mobility.factors.max(axis=0))
    commuters, links = _choose_commuters(table, home_region, school, work, generator)

    pools = (home_region, school, work)
    members = [np.zeros(length, np.int64) for length in (regions, groups * regions, regions)]
    for pool, people in zip(pools, members, strict=True):
        _count(pool, people)
    counts = _numbers_of_places(members, engine)
    firsts = np.cumsum([0, *map(np.sum, counts)])
    places = np.empty((2, len(cells)), np.uint32)
    for kind, pool in enumerate(pools):
        if kind == 1:
            places[1] = places[0]
        numbers, seen = counts[kind], np.zeros_like(counts[kind])
        _deal(
            pool,
            numbers,
            firsts[kind] + numbers.cumsum() - numbers,
            seen,
            places[min(kind, 1)],
            generator.integers(2**63),
        )
    rosters = Rosters(places, np.empty((2, firsts[-1] + 1), np.uint32), np.empty_like(places))
    for period in range(2):
        _list_members(*(table[period] for table in rosters))
    ranks = generator.random(len(commuters))
    return Town(rosters, counts, table, commuters, places[1, commuters], links, ranks)


def _attendance(engine: AgentSettings, ages: AgeGroups | None) -> tuple[Floats, Floats]:
    """The share of each group that goes to a class, and to a workplace."""
    names = ages.names if ages else ("everyone",)
    spans = bands_of(names)
    pupils, workers = np.full(len(names), _PUPILS), np.full(len(names), _WORKERS)
    if all(spans):
        first, last = np.array(spans, dtype=float).T
        last = np.where(last < np.inf, last, np.maximum(first, _OLDEST) + 1)
        pupils, workers = (
            (np.clip(last, *age) - np.clip(first, *age)) / (last - first) for age in (_SCHOOL_AGE, _WORKING_AGE)
        )
        workers *= _EMPLOYED
    pupils = _shares(engine.pupils, names, pupils)
    workers = _shares(engine.workers, names, np.minimum(workers, 1 - pupils))
    if engine.pupils is None:
        pupils = np.minimum(pupils, 1 - workers)
    if (shares := pupils + workers).max() > 1 + 1e-9:
        group = names[shares.argmax()]
        raise InputError(f"The shares of pupils and workers add up to more than 1 for {group}. Lower one.")
    return pupils, workers


def _shares(given: float | Mapping[str, float] | None, names: tuple[str, ...], default: Floats) -> Floats:
    if not isinstance(given, Mapping):
        return default if given is None else np.full(len(names), float(given))
    for name in given:
        require_known(name, names, "an age group")
    return np.array([given.get(name, 0.0) for name in names], dtype=float)


def _choose_commuters(
    commuting: Commuting | None, home_region: Any, school: Any, work: Any, generator: np.random.Generator
) -> tuple[Any, Any]:
    """Set the region of work as the table says. Returns the commuters, and the table's entry for each."""
    commuters, links = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    if commuting is not None:
        flows = commuting.flows
        numbers = rounded(flows.data, generator.random())
        firsts = home_region.searchsorted(np.arange(flows.shape[0] + 1, dtype=np.int32))
        for region in np.flatnonzero(np.diff(flows.indptr)):
            entries = np.arange(*flows.indptr[region : region + 2], dtype=np.int32)
            entries, here = entries.repeat(numbers[entries]), slice(*firsts[region : region + 2])
            # If the table has more commuters than the region has workers, others take up work, pupils last.
            for able in (work[here] != _NONE, (work[here] == _NONE) & (school[here] == _NONE), school[here] != _NONE):
                candidates = np.flatnonzero(able)
                chosen = here.start + generator.choice(candidates, min(len(entries), len(candidates)), replace=False)
                taken, entries = np.split(entries, [len(chosen)])
                work[chosen], school[chosen] = flows.indices[taken], _NONE
                commuters.append(chosen.astype(np.int32))
                links.append(taken)
    return np.concatenate(commuters), np.concatenate(links)


def _numbers_of_places(members: list[Any], engine: AgentSettings) -> tuple[Any, ...]:
    """One place for every pool with people in it, and the others in proportion."""
    sizes = (engine.home_size, engine.class_size, engine.workplace_size)
    people = np.concatenate(members)
    wanted = np.concatenate([pool / size for pool, size in zip(members, sizes, strict=True)])
    if engine.places is not None and wanted.any():
        wanted *= engine.places / wanted.sum()
    further = np.maximum(wanted - 1, 0)
    if further.any():
        further *= max(wanted.sum() - np.count_nonzero(people), 0) / further.sum()
    counts = np.minimum(1 + rounded(further, 0.5), people)
    return tuple(np.split(counts, np.cumsum([len(pool) for pool in members[:-1]])))


@compiled
def _count(pools: Any, counts: Any) -> None:
    for pool in pools:
        if pool != _NONE:
            counts[pool] += 1


@compiled
def _deal(pools: Any, counts: Any, firsts: Any, seen: Any, places: Any, key: int) -> None:
    """Give each place of a pool one person, and spread the others at random."""
    for person, pool in enumerate(pools):
        if pool != _NONE:
            turn = seen[pool] if seen[pool] < counts[pool] else int(uniform(key, person) * counts[pool])
            places[person] = firsts[pool] + turn
            seen[pool] += 1


@compiled
def _list_members(places: Any, starts: Any, members: Any) -> None:
    for place in range(len(starts)):
        starts[place] = 0
    for place in places:
        starts[place] += 1
    for place in range(1, len(starts)):
        starts[place] += starts[place - 1]
    for person, place in enumerate(places):
        starts[place] -= 1
        members[starts[place]] = person


@compiled
def meet(rosters: Rosters, person: Any, now: float, away: float, luck: float) -> tuple[Any, Any]:
    """Somebody else in the place where `person` is now, or `person` if alone; and the place."""
    places, starts, members = rosters
    period = int(now - MORNING - np.floor(now - MORNING) < away)
    place = places[period, person]
    first, last = np.int64(starts[period, place]), np.int64(starts[period, place + 1]) - 1
    other = members[period, first + int(luck * (last - first))]
    return members[period, last] if other == person else other, place
