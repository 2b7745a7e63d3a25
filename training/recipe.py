"""The two stages of training: on synthetic epidemics, and then on those and real ones together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.forecasting.network.weights import Weights
from training.corpus import real_panels
from training.epidemics import KINDS, NEW_DISEASES
from training.examples import examples_of
from training.learning import Stage, trained, weights_of
from training.reports import simulated_panels

DRAWS, _MEMBERS_OF_A_DRAW = 2, 2
"""Members that learn from the same draw of examples share its accidents, so more draws gain more than more members."""
_BATCHES, _REAL_PANELS = {KINDS: 132, NEW_DISEASES: 100}, 14_000
_FIRST, _SECOND = Stage(10_000, 2e-3, (0.04, 0.05)), Stage(6500, 3e-3, (0.11, 0.33))
_FIRST_SHARES, _SECOND_SHARES = (0.85, 0.15), (0.15, 0.1, 0.75)
"""Of the usual kinds, new diseases and the corpus. That has hardly an unchecked wave, so new diseases keep a share."""


def trained_draw(corpora: Sequence[pd.DataFrame], seed: int, draw: int, size: float = 1) -> Iterator[Weights]:
    """One draw's members for each corpus. All share the first stage, which sees nothing real.

    `size` scales the data and the steps.
    """
    first, second = (stage._replace(steps=round(size * stage.steps)) for stage in (_FIRST, _SECOND))
    rng = np.random.default_rng([seed, 0, draw])
    synthetic = [examples_of(simulated_panels(kinds, round(size * n), rng), rng) for kinds, n in _BATCHES.items()]
    starts = [trained(None, synthetic, _FIRST_SHARES, first, rng) for _ in range(_MEMBERS_OF_A_DRAW)]
    for corpus in corpora:
        rng = np.random.default_rng([seed, 1, draw])
        real = examples_of(real_panels(corpus, round(size * _REAL_PANELS), rng), rng)
        members = [trained(start, [*synthetic, real], _SECOND_SHARES, second, rng) for start in starts]
        yield weights_of(members, real, f"{corpus['date'].max():%Y-%m-%d}", rng)


def joined(draws: Sequence[Weights]) -> Weights:
    """All their members, with the last one's correlations."""
    return replace(draws[-1], layers=tuple(map(np.concatenate, zip(*(each.layers for each in draws), strict=True))))
