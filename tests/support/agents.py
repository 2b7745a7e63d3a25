"""Comparing runs of agents with what they should give on average."""

import numpy as np

import pendula

MIXED = pendula.Agents()
PLACES = pendula.Agents(structure="places")
LATTICE = pendula.Agents(structure="lattice", radius=2)


def assert_mean(samples, expected, bias=0.0):
    """The mean over the first axis is within four standard errors, plus a known `bias`, of `expected`."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / len(samples) ** 0.5
    assert (np.abs(samples.mean(axis=0) - expected) <= 4 * error + bias + 1e-9).all(), (samples.mean(axis=0), expected)


def assert_follows_ode(model, population, within, engine=MIXED, runs=4, **options):
    """Every mean curve is as close to the ODE's as `within`, a share of the people of its region and group."""
    expected = pendula.simulate(model, population, **options).to_dataarray().isel(run=0)
    ours = pendula.simulate(model, population, engine=engine, runs=runs, **options).to_dataarray().mean("run")
    assert float((abs(ours - expected) / expected.sum("variable")).max()) < within


def three_towns(scale=1):
    regions = pendula.Regions(["a", "b", "c"], scale * np.array([6000, 3000, 1000]))
    pairs = [("a", "b", 600), ("b", "a", 900), ("c", "a", 400), ("c", "b", 100)]
    return pendula.Commuting.from_pairs(regions, [(home, work, scale * people) for home, work, people in pairs])
