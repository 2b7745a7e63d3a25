"""Whom an earlier wave has reached in each age group. Its last cases do not tell, being among those whom it spared."""

import numpy as np

from pendula.data import Floats, per_head

_ROUNDS = 12
"""A fixed number, so that the result is smooth in the wave's size."""
_EDGE = 1e-9


def attack_rates(mixing: Floats, at_risk: Floats, overall: Floats) -> Floats:
    """[run, group, region]: the shares of those `at_risk[group, region]` that average `overall[run, 1, region]`.

    They solve the final-size relation a = 1 − exp(−k·mixing·a), with the k that gives this average.
    """
    weights = at_risk * per_head(at_risk.sum(axis=0))

    def mean(values: Floats) -> Floats:
        return (weights * values).sum(axis=1, keepdims=True)

    def hazard(share: Floats) -> Floats:
        return -np.log1p(-np.clip(share, _EDGE, 1 - _EDGE))

    strength, rates = hazard(overall), np.ones((len(overall), *at_risk.shape))
    for _ in range(_ROUNDS):
        exposure = mixing @ rates
        rates = -np.expm1(-strength * exposure * per_head(mean(exposure)))
        strength = strength * hazard(overall) / hazard(mean(rates))
    return rates
