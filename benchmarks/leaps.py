"""Default stochastic runs against the birth-death process (Kendall 1948), which SIR follows in a huge population.

Moments come from 100 cases at the start, and extinction from one. Chance alone moves a variance by 0.3% in so many
runs, and the chance of extinction by 0.001.
"""

from itertools import product

import numpy as np

import pendula
from benchmarks.timing import print_table, within

RATES, RUNS = (0.05, 0.2, 0.34, 0.45, 1, 3), 200_000


def errors(birth: float, death: float) -> tuple[float, float, float]:
    """Of the mean and the variance as shares, and of the chance of extinction."""
    days = float(np.ceil((8 if birth > death else 3) / max(birth, death)))
    setting = {"days": [days], "parameters": {"beta": birth, "gamma": death}, "engine": "stochastic", "runs": RUNS}
    many, one = (pendula.simulate("sir", 1e12, initial={"I": n}, record=["I"], **setting)["I"].values for n in (100, 1))
    growth = np.exp((birth - death) * days)
    span = days if birth == death else (growth - 1) / (birth - death)
    mean, variance = 100 * growth, 100 * growth * span * (birth + death)
    return many.mean() / mean - 1, many.var() / variance - 1, (one == 0).mean() - death * span / (1 + birth * span)


def main() -> None:
    pairs = list(product(RATES, RATES))
    found = np.array([errors(*pair) for pair in pairs]).T
    rows = (
        [name, f"{own[(worst := np.abs(own).argmax())]:+.4f}", pairs[worst], within(abs(own[worst]) / most, 1)]
        for name, own, most in zip(("Mean", "Variance", "Extinction"), found, (0.01, 0.05, 0.01), strict=True)
    )
    print_table([f"Over {len(pairs)} pairs of rates", "Largest error", "At birth, death", "Of the error allowed"], rows)


if __name__ == "__main__":
    main()
