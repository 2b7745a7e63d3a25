"""The checks on a reading's result. They see values, dates and regions, and nothing of how those were found.

The other two checks are made on the way: `regions.totals` finds regions that are the sum of others, and
`parsing.repeats` accounts for every row.
"""

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats
from pendula.io.formats.grid import Ints, Mask
from pendula.io.parsing.vocabulary import means, mentions


def doubt_about(cases: Cases) -> str | None:
    """Why these are hardly the cases of places, if anything shows that."""
    values = cases.values
    known = values[~np.isnan(values)]
    if len(known) + len(cases.bounded) < 0.05 * values.size and cases.counts != "level":
        return f"only {len(known):,} of {values.size:,} values would be present."
    steps = np.diff(values, axis=0)
    steps = steps[~np.isnan(steps)]
    counts_up = len(steps) >= 12 and (steps == 1).all() and known.min() <= 1
    if len(steps) >= max(3, len(known) / 2) and known.max() > 1 and (counts_up or not steps.any()):
        return "the values would not vary as counts do."
    others = [text for text in cases.ids if means(text, "disease_name") or mentions(text, "no_place")]
    if 2 * len(others) > len(cases.ids):
        return f"the regions would be diseases or measures, such as '{others[0]}'."
    return None


def are_fractions(values: Floats) -> np.ndarray:
    """For each column, whether many of its values are not whole."""
    return (np.nan_to_num(values) % 1 != 0).sum(axis=0) > 0.3 * (np.nan_to_num(values) != 0).sum(axis=0)


def false_zeros(totals: Floats) -> Mask:
    """Zeros after a positive running total, where the total later comes back or the table ends."""
    known = pd.DataFrame(np.where(totals > 0, totals, np.nan))
    before, after = known.ffill().to_numpy(), known.bfill().to_numpy()
    return (totals == 0) & (before > 0) & ((after >= 0.9 * before) | (np.isnan(after) & (before > 5)))


def without_resets(totals: Floats) -> tuple[Floats, Ints]:
    """Running totals that go on where all regions start anew, as at New Year, and the rows where they do.

    There the sum falls to about one step's cases, and does not come back with the next report.
    """
    known = pd.DataFrame(totals).ffill().fillna(0).to_numpy()
    before, is_given = np.vstack([0 * known[:1], known[:-1]]), ~np.isnan(totals)
    old, new = (before * is_given).sum(axis=1), (known * is_given).sum(axis=1)
    following = pd.Series(np.where(new > 0, new, np.nan)).shift(-1).bfill().to_numpy()
    are_all = (totals < before).sum(axis=1) >= 0.8 * (is_given & (before > 0)).sum(axis=1)
    is_small = (old >= 10) & (new < old / 2) & (new <= 3 * (new - old)[1:].max(initial=0))
    stays = np.where(np.isnan(following), new > 0, (following >= new) & (following < 0.9 * old))
    is_reset = are_all & is_small & stays
    if is_reset.sum() > 1 + len(totals) / 10:  # as new cases fall on each weekend
        is_reset[:] = False
    return totals + np.cumsum(before * is_reset[:, None], axis=0), np.flatnonzero(is_reset)


def rises_and_falls(values: Floats) -> tuple[int, int]:
    """How often `values[date, region]` do each, from one reported value to the next."""
    changes = np.diff(pd.DataFrame(np.where(false_zeros(values), np.nan, values)).ffill().to_numpy(), axis=0)
    return int((changes > 0).sum()), int((changes < 0).sum())
