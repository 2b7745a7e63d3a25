"""A likelihood from several passes of a filter. Passes are averaged as likelihoods, which are what is unbiased."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.engines import Setup
from pendula.inference.filtering.particle_filter import FilterPass, ParticleFilter
from pendula.parallel import map_parts, report_progress

_JOB = "Filtering"
_GOAL = 0.03
"""The standard error at which further passes stop."""
_MOST_PASSES, _MOST_WORK = 40, 2e7
"""Work is particles × cells × days, over all passes: a few seconds."""


class Estimate(NamedTuple):
    """`by_date[date, block]` adds up to the log-likelihood. `effective` is the passes' mean effective sample size."""

    by_date: Floats
    standard_error: float
    effective: Floats
    particles: int
    passes: int

    @property
    def total(self) -> float:
        return float(self.by_date.sum())


@dataclass(frozen=True, eq=False)
class _Job:
    filter: ParticleFilter
    setup: Setup
    particles: int


def estimated(particle_filter: ParticleFilter, setup: Setup, particles: int | None) -> Estimate:
    """Passes are added while the standard error is above its goal and the work is small. There are at least two."""
    cells = int(np.prod(setup.cells))
    particles = particles or int(np.clip(200_000 // cells, 200, 2000))
    most = int(np.clip(_MOST_WORK / (particles * cells * len(particle_filter.streams.days)), 2, _MOST_PASSES))
    job, passes, error = _Job(particle_filter, setup, particles), list[FilterPass](), np.inf
    while len(passes) < most and not error <= _GOAL:
        for each in map_parts(_one_pass, job, range(len(passes), min(len(passes) + 10, most)), resumable=True):
            passes.append(each)
            report_progress(_JOB, len(passes), most)
        so_far = np.concatenate([each.log_likelihood for each in passes]).cumsum(axis=1)
        error = _jackknife(so_far[:, -1])
    report_progress(_JOB, most, most)
    with np.errstate(invalid="ignore"):
        by_date = np.diff(special.logsumexp(so_far, axis=0) - np.log(len(passes)), axis=0, prepend=0)
    effective = np.concatenate([each.effective for each in passes]).mean(axis=0)
    return Estimate(np.where(np.isnan(by_date), 0, by_date), error, effective, particles, len(passes))


def _one_pass(job: _Job, number: int) -> FilterPass:
    return job.filter.run(job.setup, job.particles, np.random.default_rng(job.setup.random_stream(number)))


def _jackknife(totals: Floats) -> float:
    """From `totals[pass, block]`. The blocks' errors count as independent."""
    count = len(totals)
    without = np.array([special.logsumexp(np.delete(totals, k, axis=0), axis=0) for k in range(count)])
    with np.errstate(invalid="ignore"):
        return float(np.sqrt((count - 1) * without.var(axis=0).sum()))
