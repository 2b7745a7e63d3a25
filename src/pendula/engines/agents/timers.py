"""Timed flows: each person's branch and duration are drawn on arrival, and wait in a heap."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.agents.crowd import Crowd
from pendula.engines.agents.rules import Rules
from pendula.engines.kernels.jit import compiled, inlined
from pendula.engines.kernels.random import exponential, gamma, normal_quantile, subkey, uniform
from pendula.engines.state import State
from pendula.errors import InputError
from pendula.model import chains_in, evaluate

_DISTRIBUTIONS = ("fixed", "uniform", "gamma", "lognormal", "exponential")
_FIXED, _UNIFORM, _GAMMA, _LOGNORMAL, _EXPONENTIAL = range(5)
_CHANCE, _MEAN, _SD = range(3)


class Timers(NamedTuple):
    """A binary heap of `size[0]` alarms. One counts only if its time is still the person's `due` time."""

    size: Any
    times: Floats
    tickets: Any
    """For each alarm: person × 2³² + the position of the flow in `Rules.timed`."""
    due: Floats
    chosen: Any
    """For each person: which of the timed flows out of their compartment they wait for."""
    branches: Any
    distributions: Any
    laws: Floats
    """[timed flow, cell, chance | mean | sd]."""


def make_timers(rules: Rules, crowd: Crowd) -> Timers:
    timings = [rules.model.flows[name].timing for name in rules.timed]
    waiting = int(crowd.counts[np.diff(rules.branches)[:-2] > 0].sum()) if timings else 0
    return Timers(
        size=np.zeros(1, np.int64),
        times=np.empty(waiting + 1024),
        tickets=np.empty(waiting + 1024, np.int64),
        due=np.zeros(len(crowd.order) if timings else 0),
        chosen=np.zeros(len(crowd.order) if timings else 0, np.uint16),
        branches=rules.branches,
        distributions=np.array([_DISTRIBUTIONS.index(timing.distribution) for timing in timings if timing], np.int64),
        laws=np.zeros((len(timings), len(crowd.bounds), 3)),
    )


def set_laws(timers: Timers, rules: Rules, values: Mapping[str, Floats], crowd: Crowd, now: float) -> None:
    """Take the parameters' new values. Where a mean changes, the time left to those who wait changes alike."""
    before = timers.laws[:, :, _MEAN].copy()
    for laws, name in zip(timers.laws, rules.timed, strict=True):
        flow = rules.model.flows[name]
        assert flow.timing is not None
        for column, part in ((_CHANCE, flow.chance), (_MEAN, flow.timing.mean), (_SD, flow.timing.sd)):
            laws[:, column] = evaluate(part, values)
        if not (laws.min() >= 0 and laws.max() < np.inf and laws[:, _MEAN].all()):
            raise InputError(
                f"At time {now:g} the parameters give the flow {name} no possible duration or probability. Change them."
            )
    if not timers.size[0] or (before == timers.laws[:, :, _MEAN]).all():
        return
    times, people, flows = _alarms(timers)
    times = now + (times - now) * (timers.laws[:, :, _MEAN] / before)[flows, crowd.cells[people]]
    timers.due[people], timers.size[0] = times, len(times)
    in_turn = times.argsort(kind="stable")  # a sorted array is a heap
    timers.times[: len(times)], timers.tickets[: len(times)] = times[in_turn], ((people << 32) + flows)[in_turn]


def wind_by_stage(timers: Timers, rules: Rules, crowd: Crowd, start: State, key: Any) -> None:
    """Start the clocks of the people of a state's one run.

    With the share f of their stages ahead, they wait for f times the mean, with f times the variance. For a
    gamma distribution that is just what the Erlang stages give.
    """
    compartments, people = rules.model.compartments, start.people[0].reshape(len(start.stages), -1)
    totals = start.by_compartment(compartments)[0].reshape(len(compartments), -1)
    counts, passed, edges = crowd.counts, np.zeros_like(totals), crowd.bounds.T.copy()
    offsets = np.random.default_rng(key).random(totals.shape)
    shares = dict(zip(start.stages, people, strict=True))
    for chain in chains_in(start.stages):
        name, *flow = chain[0].split(".")[:2]
        c = compartments.index(name)
        for position, stage in enumerate(chain):
            if not shares[stage].any():
                continue
            passed[c] += shares[stage]
            share = np.divide(passed[c], totals[c], out=np.ones_like(totals[c]), where=totals[c] > 0)
            bounds, laws, ahead = crowd.bounds.copy(), timers.laws.copy(), 1 - position / len(chain)
            bounds[:, : c + 1] = edges[c, :, None]
            edges[c] = crowd.bounds[:, c] + np.minimum(share * counts[c] + offsets[c], counts[c])
            bounds[:, c + 1 :] = edges[c, :, None]
            laws *= 1, ahead, ahead**0.5
            if flow and flow[0] in rules.timed:
                laws[:, :, _CHANCE] = np.equal(rules.timed, flow[0])[:, None]
            _wind_all(timers._replace(laws=laws), crowd._replace(bounds=bounds), float(start.time), key)


def people_by_stage(timers: Timers, rules: Rules, crowd: Crowd, stages: Sequence[str], now: float) -> Floats:
    """[stage, cell]. Who waits for a timed flow is in the stage whose mean time left is nearest to their own."""
    compartments, people = rules.model.compartments, np.zeros((len(stages), len(crowd.bounds)))
    times, persons, flows = _alarms(timers)
    chains = {tuple(chain[0].split(".")[:2]): chain for chain in chains_in(stages)}
    for (name, *flow), chain in chains.items():
        if not flow:
            people[stages.index(name)] = crowd.counts[compartments.index(name)]
            continue
        position = rules.timed.index(flow[0])
        cells, left = crowd.cells[persons[flows == position]], times[flows == position] - now
        ahead = np.clip(np.rint(left / timers.laws[position, cells, _MEAN] * len(chain)), 1, len(chain))
        np.add.at(people, (stages.index(chain[-1]) + 1 - ahead.astype(int), cells), 1)
    return people


def _alarms(timers: Timers) -> tuple[Floats, Any, Any]:
    """The time, the person and the flow of each alarm that still counts."""
    times, tickets = timers.times[: timers.size[0]], timers.tickets[: timers.size[0]]
    counting = timers.due[tickets >> 32] == times
    return times[counting], *np.divmod(tickets[counting], 2**32)


@compiled
def _wind_all(timers: Timers, crowd: Crowd, now: float, key: Any) -> None:
    bounds = crowd.bounds
    for c in range(bounds.shape[1] - 1):
        if timers.branches[c] < timers.branches[c + 1]:
            for cell in range(len(bounds)):
                for slot in range(bounds[cell, c], bounds[cell, c + 1]):
                    wind(timers, crowd.order[slot], np.uint32(cell), np.uint32(c), now, subkey(key, slot))


@compiled
def wind(timers: Timers, person: Any, cell: Any, compartment: Any, now: float, key: Any) -> None:
    """Start the clock of one who has just arrived, and cancel any earlier one."""
    laws, first, last = timers.laws, timers.branches[compartment], timers.branches[compartment + 1] - 1
    timers.due[person] = -1.0
    if first <= last:
        flow, luck = first, uniform(key, 0)
        while flow < last and luck >= laws[flow, cell, _CHANCE]:
            luck -= laws[flow, cell, _CHANCE]
            flow += 1
        timers.chosen[person] = flow - first
        stay = _duration(timers.distributions[flow], laws[flow, cell, _MEAN], laws[flow, cell, _SD], key)
        _set_alarm(timers, person, flow, now + stay)


@compiled
def hand_on(timers: Timers, person: Any, compartment: Any) -> None:
    """Let a clock run on in a compartment with the same timed flows. The least delay cancels the earlier alarm."""
    flow = timers.branches[compartment] + timers.chosen[person]
    _set_alarm(timers, person, flow, np.nextafter(timers.due[person], np.inf))


@inlined
def _set_alarm(timers: Timers, person: Any, flow: Any, time: float) -> None:
    times, tickets, hole = timers.times, timers.tickets, timers.size[0]
    timers.size[0] += 1
    while hole > 0 and times[(hole - 1) >> 1] > time:
        parent = (hole - 1) >> 1
        times[hole], tickets[hole] = times[parent], tickets[parent]
        hole = parent
    times[hole], tickets[hole], timers.due[person] = time, (np.int64(person) << 32) + flow, time


@compiled
def ring(size: Any, times: Any, tickets: Any) -> int:
    """Take the earliest alarm off the heap, and return its ticket."""
    earliest, last, hole = tickets[0], size[0] - 1, 0
    size[0] = last
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += times[child + 1] < times[child]
        if times[child] >= times[last]:
            break
        times[hole], tickets[hole] = times[child], tickets[child]
        hole = child
    times[hole], tickets[hole] = times[last], tickets[last]
    return earliest


@compiled
def _duration(distribution: int, mean: float, sd: float, key: Any) -> float:
    if distribution == _FIXED or sd == 0:
        return mean
    if distribution == _UNIFORM:
        return max(mean + sd * math.sqrt(12) * (uniform(key, 1) - 0.5), 0.0)
    if distribution == _EXPONENTIAL:
        return mean * exponential(uniform(key, 1))
    if distribution == _LOGNORMAL:
        variance = math.log1p((sd / mean) ** 2)
        return mean * math.exp(math.sqrt(variance) * normal_quantile(uniform(key, 1)) - variance / 2)
    return mean * gamma(subkey(key, 1), (mean / sd) ** 2)
