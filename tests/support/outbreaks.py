"""Synthetic outbreaks with known parameters, for fits to find again."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pendula

FIRST = "2024-01-01"
TOWN = pendula.Regions.single(100_000)


def outbreak(model="sir", parameters=None, *, days=90, regions=TOWN, commuting=None, initial=None, counts="new"):
    """Exact daily values from 1 January 2024: new cases, or the people in I."""
    name = pendula.load_model(model).case_flow if counts == "new" else "I"
    run = pendula.simulate(
        model,
        regions,
        days=days,
        commuting=commuting,
        parameters=parameters,
        initial=initial or {"I": 20},
        record=[name],
        engine=pendula.Ode(tolerance=1e-9),
    )[name].values[0]
    values = np.diff(run, axis=0) if counts == "new" else run[:-1]
    cases = pendula.Cases(pd.date_range(FIRST, periods=days), regions.ids, values, counts)
    return pendula.Tables(regions=regions, commuting=commuting, cases=cases)


def with_values(tables, values, counts=None):
    cases = tables.cases
    return replace(tables, cases=pendula.Cases(cases.dates, cases.ids, values, counts or cases.counts, cases.period))


def noisy(tables, seed=0, size=10):
    means = tables.cases.values
    return with_values(tables, np.random.default_rng(seed).negative_binomial(size, size / (size + means)))


def network(count, seed=0):
    """A ring whose regions each send 8% of their people to the next and 4% to the one before."""
    regions = pendula.Regions(map(str, range(count)), np.random.default_rng(seed).uniform(5e4, 3e5, count))
    pairs = [
        (str(i), str((i + way) % count), share * people)
        for i, people in enumerate(regions.population)
        for way, share in ((1, 0.08), (-1, 0.04))
    ]
    return {"regions": regions, "commuting": pendula.Commuting.from_pairs(regions, pairs)}


def as_flags(tables, folder):
    tables.cases.to_frame().to_csv(folder / "cases.csv", index=False)
    tables.regions.to_frame().to_csv(folder / "regions.csv", index=False)
    return ["--cases", folder / "cases.csv", "--regions", folder / "regions.csv"]
