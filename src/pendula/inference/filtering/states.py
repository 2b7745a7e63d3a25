"""The hidden compartments by date: quantiles of the filtering distribution, P(state | reports up to that date)."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Floats
from pendula.engines import Particles
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.problem import Problem

STATES_FILE = "states.csv"
QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.975}
_MOST_VALUES, _FEWEST_KEPT = 10_000_000, 80


def filtered_states(problem: Problem, particle_filter: ParticleFilter, points: Floats, copies: int) -> pd.DataFrame:
    """From a filter of so many particles at each of the `points`, all taken together."""
    streams, compartments = problem.streams, problem.setup.model.compartments
    record, seen = tuple(dict.fromkeys([*streams.record, *compartments])), defaultdict(list)
    kept = max(_MOST_VALUES // (len(streams.dates) * len(compartments) * len(problem.setup.regions)), _FEWEST_KEPT)
    every, random = max(len(points) * copies // kept, 1), np.random.default_rng(problem.setup.seed)

    def watch(day: int, particles: Particles) -> None:
        seen[day].append(
            np.stack([particles.output(record.index(k))[::every].sum(axis=1) for k in compartments], axis=1)
        )

    for batch in problem.side_by_side(len(points), copies):
        particle_filter.run(
            replace(problem.candidates(points[batch]).setup, record=record), copies, random, watch=watch
        )
    dates = streams.clock.days(len(streams.days) - 1)[list(seen)]
    return states_table(problem, dates, np.stack([np.concatenate(each) for each in seen.values()], axis=2))


def states_table(problem: Problem, dates: pd.DatetimeIndex, people: Floats) -> pd.DataFrame:
    """The `QUANTILES` of `people[run, compartment, date, region]`."""
    axes = {
        "compartment": list(problem.setup.model.compartments),
        "date": dates,
        "region": list(problem.setup.regions.ids),
    }
    found = zip(QUANTILES, np.quantile(people, list(QUANTILES.values()), axis=0), strict=True)
    table = xr.Dataset({name: (tuple(axes), values) for name, values in found}, axes)
    return table.to_dataframe(["date", "region", "compartment"]).reset_index()
