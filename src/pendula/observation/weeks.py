"""Any kind of count as cases a week."""

import numpy as np

from pendula.data import Cases, Regions


def weekly_totals(cases: Cases, regions: Regions) -> Cases:
    """People in each whole week that ends on the last date or 7, 14, ... days before it.

    New cases are summed, and a week with a missing day is missing. A 7-day incidence becomes the cases behind
    it, and a prevalence its mean over the week. Weekly and monthly data keep their dates.
    """
    values, counts = cases.values, cases.counts
    if counts == "incidence7":
        values, counts = values * regions.select(cases.ids).population / 100_000, "new"
    if cases.period != "day":
        return Cases(cases.dates, cases.ids, values, counts, cases.period)
    padded = np.vstack([np.full((-len(values) % 7, len(cases.ids)), np.nan), values]).reshape(-1, 7, len(cases.ids))
    totals = {"new": padded.sum(axis=1), "prevalence": padded.mean(axis=1), "incidence7": padded[:, -1]}[cases.counts]
    return Cases(cases.dates[::-7][::-1], cases.ids, totals, counts, "week")
