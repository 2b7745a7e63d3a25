"""The reporting anomalies that a fit leaves out: those that lie far beyond the series' noise.

The noise is negative binomial around the one-step predictions, with the size that fits the ordinary values best.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pendula.data import Cases, Floats, Regions, kept_by_content
from pendula.observation.artefacts.anomalies import anomalies_in
from pendula.observation.artefacts.lumps import lumps_in, stands_out
from pendula.observation.distributions import NegativeBinomial

_LEAST_RESIDUAL = 4.5
"""A deviance residual that chance exceeds about once in 150,000 values."""
_MOST_VALUES = 20_000
"""The latest of which tell the noise."""
_ONE_AT_A_TIME = threading.Lock()
"""So that fits on threads wait for the same result. The repair holds the GIL anyway."""


@dataclass(frozen=True, eq=False)
class Screened:
    """The anomalous values are replaced in `repaired`, and NaN in `trusted`. All others are as `reported`."""

    reported: Cases
    repaired: Cases
    trusted: Cases
    notes: tuple[str, ...] = ()


def screen(cases: Cases, regions: Regions) -> Screened:
    """Prevalences, percentages, levels and monthly counts pass as they are."""
    if cases.counts not in ("new", "incidence7") or cases.period == "month":
        return Screened(cases, cases, cases)
    per_value = regions.select(cases.ids).population.clip(1e-9) / 100_000 if cases.counts == "incidence7" else 1.0
    cycle = 7 if (cases.counts, cases.period) == ("new", "day") else 1
    with _ONE_AT_A_TIME:
        replacements = _replacements(cases.values * per_value, cycle)
    replaced = ~np.isnan(replacements)
    repaired, trusted = (np.where(replaced, each, cases.values) for each in (replacements / per_value, np.nan))
    if not (count := (replaced & ~np.isnan(cases.values)).sum()):
        return Screened(cases, cases, cases)
    row, column = np.unravel_index(np.nanargmax(np.abs(repaired - cases.values)), repaired.shape)
    note = (
        f"Reporting anomalies, such as negative values, skipped days and backlog, are left out: {count:,} up to "
        f"{cases.dates[-1]:%Y-%m-%d}. The largest is {cases.values[row, column]:,g} in {cases.ids[column]} on "
        f"{cases.dates[row]:%Y-%m-%d}."
    )
    usual, kept = (replace(cases, values=each).with_details_of(cases) for each in (repaired, trusted))
    return Screened(cases, usual, kept, (note,))


@kept_by_content
def _replacements(reports: Floats, cycle: int) -> Floats:
    """NaN where a value stays. Kept, since the fits of a comparison all screen the same long history."""
    found = anomalies_in(reports, cycle)
    repaired = found.usual
    if cycle > 1:
        repaired = repaired - lumps_in(repaired, found.expected, stands_out(repaired, found.expected))
    expected, usual, ordinary = found.expected + 1, repaired + 1, repaired == reports
    ordinary &= found.moved == 0
    changed = ~ordinary & ~(np.isnan(reports) & (found.usual == 0))
    ordinary[: min(3 * cycle, len(reports) // 2)] = False
    noise = NegativeBinomial.fitted(reports[ordinary][-_MOST_VALUES:], expected[ordinary][-_MOST_VALUES:])
    # A negative value counts as one that lies as far above its repair.
    residuals = noise.residuals(np.where(reports < 0, 2 * usual - reports, reports), usual)
    gross = changed & (np.abs(residuals) > _LEAST_RESIDUAL)
    # A gap and its backlog go together, though only one of them may stand out.
    return np.where(ndimage.binary_propagation(gross, np.ones((3, 1)), changed), repaired, np.nan)
