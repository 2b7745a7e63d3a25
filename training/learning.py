"""Quantile regression by the pinball loss, with AdamW. The constants were chosen by the forward trials' mean score."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from pendula.forecasting.network.features import FEATURES
from pendula.forecasting.network.weights import HORIZONS, LEVELS, ODDS_SCALE, SCORES, Weights
from training.examples import Examples, normal_scores

_BATCH, _WIDTH, _WEIGHT_DECAY = 512, 256, 0.5
_LEVELS = torch.tensor(LEVELS, dtype=torch.float32)
_LEVEL_WEIGHTS = torch.tensor([2, 1.5, 1, 1, 1, 1, 1, 1.5, 2])
_HORIZON_WEIGHTS = torch.tensor(np.where(HORIZONS <= 4, 1, 0.5) / np.sqrt(HORIZONS), dtype=torch.float32)
_FROM_LOWEST = torch.ones(len(SCORES) - 1, len(SCORES)).triu(1)
_FROM_MEDIAN = _FROM_LOWEST - _FROM_LOWEST[:, [len(SCORES) // 2]]


class Stage(NamedTuple):
    """`dropout` has the chances for the features and for the hidden units."""

    steps: int
    learning_rate: float
    dropout: tuple[float, float]


class Network(nn.Module):
    """One member of `Weights`, with a gradient. Its products have 16 bits, which doubles the speed."""

    def __init__(self) -> None:
        super().__init__()
        sizes = [FEATURES, _WIDTH, _WIDTH, len(HORIZONS) * (len(SCORES) + 1)]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        self.layers[-1].weight.data *= 0.1

    def forward(
        self, features: torch.Tensor, kept: Sequence[torch.Tensor | float] = (1, 1)
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The quantiles, and the log odds of no case."""
        first, middle, last = self.layers
        with torch.autocast("cpu", torch.bfloat16):
            hidden = first(features * kept[0]).relu()
            raw = last(hidden + middle(hidden * kept[1]).relu())
        raw = raw.float().reshape(-1, len(HORIZONS), len(SCORES) + 1)
        return raw[..., :1] + nn.functional.softplus(raw[..., 1:-1] - 2) @ _FROM_MEDIAN, ODDS_SCALE * raw[..., -1]


def trained(
    start: Network | None, sources: Sequence[Examples], shares: Sequence[float], stage: Stage, rng: np.random.Generator
) -> Network:
    """Each source fills its share of every batch, with rows drawn by their importance."""
    torch.manual_seed(rng.integers(2**31))
    network = Network() if start is None else deepcopy(start)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, stage.learning_rate, stage.steps, pct_start=0.1, cycle_momentum=False
    )
    picks = [
        _drawn(source, (stage.steps, round(share * _BATCH)), rng) for source, share in zip(sources, shares, strict=True)
    ]
    # Dropout masks drawn anew for each batch would take as long as the rest of the step.
    masks = [
        ((torch.rand(17 * _BATCH, width) >= chance) / (1 - chance)).bfloat16()
        for width, chance in zip((FEATURES, _WIDTH), stage.dropout, strict=True)
    ]
    for step, first in enumerate(rng.integers(15 * _BATCH, size=stage.steps)):
        rows = [
            [each.take(pick[step], axis=0) for each in (source.features, source.targets, source.is_none)]
            for source, pick in zip(sources, picks, strict=True)
        ]
        features, targets, is_none = (torch.from_numpy(np.concatenate(each)) for each in zip(*rows, strict=True))
        quantiles, odds = network(features.bfloat16(), [mask[first : first + len(features)] for mask in masks])
        optimiser.zero_grad()
        of_log_loss = (odds.detach().sigmoid() - is_none).nan_to_num() * _HORIZON_WEIGHTS / _BATCH
        torch.autograd.backward([quantiles, odds], [_pinball_gradient(quantiles.detach(), targets), of_log_loss])
        optimiser.step()
        schedule.step()
    return network


def _pinball_gradient(quantiles: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Dividing by the forecast's own spread keeps erratic series from drowning the others."""
    spread = (quantiles[:, :4, -3] - quantiles[:, :4, 2]).mean(dim=1)[:, None, None]
    weights = (~targets.isnan() * _HORIZON_WEIGHTS)[..., None] * _LEVEL_WEIGHTS / (spread + 0.3)
    return ((quantiles > targets[..., None]).float() - _LEVELS) * weights / _BATCH


def _drawn(source: Examples, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    chances = source.importance.astype(float)
    return rng.choice(len(chances), shape, p=chances / chances.sum())


def weights_of(members: Sequence[Network], examples: Examples, until: str, rng: np.random.Generator) -> Weights:
    """With the correlations of their errors on the smoothest tenth of the `examples`, and on the noisier half."""
    layers = tuple(
        np.stack([torch.vstack([each.bias, each.weight.T]).detach().numpy() for each in same])
        for same in zip(*(member.layers for member in members), strict=True)
    )
    rows = _drawn(examples, (50_000,), rng)
    rows = rows[~np.isnan(examples.targets[rows]).any(axis=1)]
    quantiles = Weights(layers, np.empty(0), until).outputs([examples.features[None, rows]]).quantiles
    # Where noise is all, next week is as uncertain as the fourth.
    widths = quantiles[..., -3] - quantiles[..., 2]
    scores = normal_scores(quantiles, examples.targets[rows])[(widths[:, 0] / widths[:, 3]).argsort()]
    groups = scores[: len(scores) // 10], scores[len(scores) // 2 :]
    return Weights(layers, np.array([np.corrcoef(group.T) for group in groups]), until)
