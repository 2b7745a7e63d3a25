"""Four numbers that sum up each run of a batch."""

import numpy as np

from pendula.analysis.reproduction.disease_free import as_it_starts
from pendula.analysis.reproduction.numbers import reproduction_number
from pendula.data import Floats, interpolated_peak
from pendula.engines import Engine, Setup, parts_of, run_part
from pendula.model import Model
from pendula.parallel import map_parts

OUTCOMES = {"r0": "R0", "peak_size": "Peak size", "peak_time": "Peak time", "final_size": "Final size"}
"""The peak is that of the infectious in all regions together. The final size counts all infections."""


def recorded_for_outcomes(model: Model) -> tuple[str, ...]:
    roles = model.roles
    among_people = (name for name in roles.incidence if model.flows[name].target not in roles.vectors)
    return (*roles.prevalent, *among_people)


def outcomes_of(setup: Setup, tolerance: float = 1e-6) -> Floats:
    """As [run, outcome], for a setup with evenly spaced times that records `recorded_for_outcomes`."""
    from pendula.engines import Ode  # loads Numba, which R0 alone does not need

    engine = Ode(tolerance=tolerance)
    return np.vstack(list(map_parts(_part, (setup, engine), parts_of(setup, engine), job="Varying parameters")))


def _part(job: tuple[Setup, Engine], runs: range) -> Floats:
    setup, engine = job
    totals = run_part(setup, engine, runs).sum(axis=(3, 4))
    is_flow = np.isin(setup.record, list(setup.model.flows))
    peaks = interpolated_peak(setup.times, totals[:, ~is_flow].sum(axis=1))
    r0 = reproduction_number(as_it_starts(setup.of_runs(runs)))
    return np.column_stack([r0, *peaks, totals[:, is_flow, -1].sum(axis=1)])
