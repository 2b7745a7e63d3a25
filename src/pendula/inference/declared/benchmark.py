"""A statistical benchmark for a likelihood (Wheeler and others 2024, PLoS Computational Biology 20, e1012032).

Each report is negative binomial around a · (its region's mean) + b · (the report before it), with a, b and the size
fitted for each stream by maximum likelihood. A stream with normal errors gets a Gaussian autoregression.
"""

import numpy as np
import pandas as pd
from scipy import optimize

from pendula.data import Floats
from pendula.observation import NegativeBinomial, Streams


def benchmark(streams: Streams) -> Floats:
    """[date]: the log-likelihood of the same reports as the model's."""
    total = np.zeros(len(streams.dates))
    for stream, values in zip(streams.series, streams.values, strict=True):
        seen, frame = ~np.isnan(values), pd.DataFrame(values)
        before = frame.ffill().shift().fillna(0).to_numpy()[seen]
        terms = np.column_stack([np.broadcast_to(frame.mean().to_numpy(), values.shape)[seen], before])
        densities = _gaussian if stream.observation.distribution == "normal" else _negative_binomial
        total += np.bincount(np.nonzero(seen)[0], densities(values[seen], terms), len(total))
    return total


def _negative_binomial(reports: Floats, terms: Floats) -> Floats:
    def densities(logs: Floats) -> Floats:
        return NegativeBinomial(np.exp(logs[2])).log_probability(reports, terms @ np.exp(logs[:2]) + 1e-12)

    return densities(optimize.minimize(lambda logs: -densities(logs).mean(), [-2, -0.1, 1.5], bounds=[(-14, 14)] * 3).x)


def _gaussian(reports: Floats, terms: Floats) -> Floats:
    residuals = reports - terms @ np.linalg.lstsq(terms, reports)[0]
    variance = max(float(np.mean(residuals**2)), 1e-300)
    return -(residuals**2 / variance + np.log(2 * np.pi * variance)) / 2
