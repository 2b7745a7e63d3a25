"""The built-in models written out by hand for SciPy: a second implementation that shares no code with ours."""

import numpy as np
from scipy.integrate import solve_ivp

import pendula


def dop853(slope, start, days, **options):
    """[compartment, time, ...] at whole days."""
    start = np.asarray(start, dtype=float)
    solution = solve_ivp(
        lambda t, y: np.ravel(slope(t, *y.reshape(start.shape))),
        (0, days),
        start.ravel(),
        t_eval=np.arange(days + 1),
        **{"method": "DOP853", "rtol": 1e-11, "atol": 1e-13} | options,
    )
    return np.moveaxis(solution.y.reshape(*start.shape, -1), -1, 1)


def worst_error(result, expected):
    """The largest error of the first run, as a share of each curve's own peak."""
    ours = result.isel(run=0).to_dataarray().values.reshape(np.shape(expected))
    return (np.abs(ours - expected).max(axis=1) / np.maximum(np.max(expected, axis=1), 1e-300)).max()


def residence_matrix(commuting, away=1 / 3):
    abroad = away * commuting.flows.toarray() / commuting.regions.population[:, None]
    return abroad + np.diag(1 - abroad.sum(axis=1))


def network_seir(commuting, seeds, days, mu=0.0, death=0.0):
    P = residence_matrix(commuting)

    def slope(t, S, E, I, R):
        N = S + E + I + R
        new = 0.4 * S * (P @ ((P.T @ I) / (P.T @ N)))
        return mu * N - new, new - E / 3, E / 3 - (0.2 + death) * I, 0.2 * I

    return dop853(slope, [commuting.regions.population - seeds, 0 * seeds, seeds, 0 * seeds], days)


def random_network(size, seed=0, links=None):
    random = np.random.default_rng(seed)
    regions = pendula.Regions([f"r{i}" for i in range(size)], np.round(random.lognormal(10, 1, size)) + 100)
    pull = random.random((size, size)) ** 4
    if links:
        pull *= pull >= np.sort(pull, axis=1)[:, [-links]]
    return pendula.Commuting(regions, 0.3 * regions.population[:, None] * pull / pull.sum(axis=1, keepdims=True))
