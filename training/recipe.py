"""The two stages of training: on synthetic epidemics, and then on those and real ones together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.forecasting.network.weights import Weights
from training.corpus import real_panels
from training.examples import Examples, examples_of
from training.learning import Network, Stage, trained, weights_of
from training.reports import simulated_panels

_MEMBERS = 8
_BATCHES_OF_EPIDEMICS, _REAL_PANELS, _REAL_SHARE = 208, 14_000, 0.78
_FIRST, _SECOND = Stage(10_000, 2e-3, (0.04, 0.05)), Stage(6500, 1.2e-3, (0.11, 0.33))


@dataclass(frozen=True, eq=False)
class Pretrained:
    """Networks that have seen nothing real, so that trials with any last date can share them."""

    synthetic: Examples
    members: list[Network]
    seed: int
    size: float

    @classmethod
    def of(cls, seed: int, size: float = 1) -> "Pretrained":
        """`size` scales the data and the steps."""
        rng = np.random.default_rng([seed, 0])
        synthetic = examples_of(simulated_panels(round(size * _BATCHES_OF_EPIDEMICS), rng), rng)
        stage = _FIRST._replace(steps=round(size * _FIRST.steps))
        return cls(synthetic, [trained(None, [(synthetic, 1)], stage, rng) for _ in range(_MEMBERS)], seed, size)

    def finished(self, corpus: pd.DataFrame) -> Weights:
        rng = np.random.default_rng([self.seed, 1])
        real = examples_of(real_panels(corpus, round(self.size * _REAL_PANELS), rng), rng)
        sources = [(self.synthetic, 1 - _REAL_SHARE), (real, _REAL_SHARE)]
        stage = _SECOND._replace(steps=round(self.size * _SECOND.steps))
        members = [trained(member, sources, stage, rng) for member in self.members]
        return weights_of(members, real, f"{corpus['date'].max():%Y-%m-%d}", rng)
