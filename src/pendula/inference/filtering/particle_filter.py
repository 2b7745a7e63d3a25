"""The bootstrap particle filter (Gordon, Salmond and Smith 1993) and the block filter (Rebeschini and van Handel 2015).

Particles are moved on a day at a time, weighted by the reports that close on that day, and resampled. The product of
the mean weights estimates the likelihood without bias. With many regions a single particle would take all the weight,
so the block filter resamples small blocks of regions apart, at the price of a small bias.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pendula import limits
from pendula.data import Floats
from pendula.engines import Engine, Particles, Setup, State, Stochastic, aged, resample, with_births
from pendula.errors import Argument, InputError
from pendula.inference.filtering.blocks import blocks_of
from pendula.observation import Moments, Streams, Tally, Tracks


class Wandering(Protocol):
    """Parameters that belong to the particles, as in iterated filtering."""

    def moved(self) -> Tracks: ...

    def reorder(self, ancestors: np.ndarray) -> None: ...


class FilterPass(NamedTuple):
    """`log_likelihood` and `effective` are [filter, date, block]; the latter is NaN where nothing was reported.

    If asked for, `predicted` holds each stream's [filter, row, column] for a particle that has not seen that row, and
    `last` a particle of each filter at the end. Its `history[filter, name in record, day, group, region]` has the
    people and each day's events over the last days.
    """

    log_likelihood: Floats
    effective: Floats
    predicted: list[Moments] | None
    last: State | None
    history: Floats | None = None


@dataclass(frozen=True, eq=False)
class ParticleFilter:
    engine: Stochastic
    streams: Streams
    blocks: np.ndarray
    """The number of each region's block."""

    @classmethod
    def of(cls, engine: Engine, streams: Streams, setup: Setup) -> "ParticleFilter":
        if not isinstance(engine, Stochastic):
            raise InputError(
                f"A particle filter runs on {Argument('engine', 'stochastic')}. Choose that.", argument="engine"
            )
        has_total = any(stream.is_total for stream in streams.series)  # which ties all regions together
        return cls(engine, streams, np.zeros(len(setup.regions), int) if has_total else blocks_of(setup))

    @property
    def by_blocks(self) -> bool:
        return bool(self.blocks.any())

    def run(
        self,
        setup: Setup,
        copies: int,
        random: np.random.Generator,
        *,
        keeps: bool = False,
        history: int = 0,
        swarm: Wandering | None = None,
        watch: Callable[[int, Particles], None] | None = None,
    ) -> FilterPass:
        """A filter of `copies` particles for each run of `setup`. With a `swarm`, all runs form one filter.

        `watch` sees the particles on each date with reports, once they have been resampled.
        """
        streams, runs, (groups, regions), tracks = self.streams, setup.runs, setup.cells, setup.tracks
        filters, blocks = 1 if swarm else runs, int(self.blocks.max()) + 1
        reports = [Tally(stream, streams, tracks, random) for stream in streams.series]
        rows = len(setup.equations.states) * groups + sum(each.lags.shape[1] for each in reports)
        limits.PARTICLE_VALUES.check(runs * copies * regions * rows)
        is_ageing, outputs = bool(setup.ages and setup.ages.ageing), len(setup.record)
        # Where a unit of time is whole days, each of them ends a step, so days without news need no stop.
        daily = streams.clock.unit_days if streams.clock.unit_days % 1 == 0 else 0.0
        may_wait = range(1, len(streams.days) - history - 1) if daily and not (swarm or is_ageing) else ()
        particles = Particles(self.engine, with_births(setup) if is_ageing else setup, copies, random, daily)
        conditions = setup.conditions_at(0.0, range(runs))
        shape = (filters, len(streams.dates), blocks)
        log_likelihood, effective = np.zeros(shape), np.full(shape, np.nan)
        predicted = [np.full((2, filters * keeps, *stream.values.shape), np.nan) for stream in streams.series]
        dates = [streams.dates.get_indexer(stream.dates) for stream in streams.series]
        lineage: list[tuple[Floats, np.ndarray | None]] = []
        for day, time in enumerate(streams.days):
            if day in may_wait and all(each.can_wait(day) for each in reports):
                continue
            if day and swarm:
                tracks = swarm.moved()
                setup = setup.with_tracks(tracks)
                conditions = setup.conditions_at(particles.time, range(runs))
            for change in (change for change in particles.setup.changes if particles.time < change <= time):
                particles.advance(conditions, change)
                conditions = setup.conditions_at(change, range(runs))
            if particles.time < time:
                particles.advance(conditions, float(time))
            if is_ageing and day:
                _age(particles, outputs, float(time - streams.days[day - 1]), random)
            weights, date = [], 0
            for each, own, positions in zip(reports, predicted, dates, strict=True):
                recorded = [particles.output(k).reshape(runs, copies, groups, regions) for k in each.outputs]
                if (moments := each.after(day, recorded, tracks)) is None:
                    continue
                date = positions[each.rows[day]]
                if keeps:
                    own[:, :, each.rows[day]] = np.array(np.broadcast_arrays(*moments))[:, :, random.integers(copies)]
                if (terms := each.log_likelihood(day, moments)) is not None:
                    terms = terms.reshape(filters, -1, terms.shape[-1])
                    weights.append(terms if blocks == terms.shape[2] else self._by_block(terms))
            if is_traced := day >= len(streams.days) - history:
                lineage.append((np.array([particles.output(k) for k in range(len(setup.record))]), None))
            particles.clear_counts()
            if weights:
                ancestors, mean, effective[:, date] = resample(sum(weights[1:], weights[0]), random)
                ancestors = ancestors.take(self.blocks, axis=1) if self.by_blocks else ancestors
                log_likelihood[:, date] += mean
                particles.reorder(ancestors)
                if is_traced:
                    lineage[-1] = lineage[-1][0], ancestors
                for each in reports:
                    each.reorder(ancestors)
                if swarm:
                    swarm.reorder(ancestors)
                if watch:
                    watch(day, particles)
        if not keeps:
            return FilterPass(log_likelihood, effective, None, None)
        ends = np.arange(runs) * copies + random.integers(copies, size=runs)
        traced = _traced(lineage, ends, regions) if history else None
        return FilterPass(
            log_likelihood, effective, [Moments(*own) for own in predicted], particles.state(ends), traced
        )

    def _by_block(self, by_region: Floats) -> Floats:
        """Sums over the last axis."""
        sums = self._members @ by_region.reshape(-1, len(self.blocks)).T
        return sums.T.reshape(*by_region.shape[:-1], -1)

    @cached_property
    def _members(self) -> sparse.csr_array:
        """[block, region]. Sparse, so that an impossible report stays in its own block."""
        return sparse.csr_array((np.ones(len(self.blocks)), (self.blocks, np.arange(len(self.blocks)))))


def _traced(lineage: list[tuple[Floats, np.ndarray | None]], ends: np.ndarray, regions: int) -> Floats:
    """Back from the particles `ends`, through each day's `outputs[name, particle, group, region]` and ancestors."""
    places, days = np.arange(regions), []
    line = ends[:, None].repeat(regions, axis=1)
    for outputs, ancestors in reversed(lineage):
        line = line if ancestors is None else ancestors[line, places % ancestors.shape[1]]
        days.append(outputs[:, line, :, places])
    return np.array(days[::-1]).transpose(1, 3, 0, 4, 2)


def _age(particles: Particles, first_birth: int, span: float, random: np.random.Generator) -> None:
    setup = particles.setup
    people = particles.rows[: len(setup.equations.states)].swapaxes(0, 1)
    born = np.reshape([particles.output(k) for k in range(first_birth, len(setup.record))], (-1, *people[:, 0].shape))
    people[:] = aged(setup, people, born.swapaxes(0, 1), span, random)
