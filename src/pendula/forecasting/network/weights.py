"""The networks' weights, their file, and the forward pass.

Each member is a perceptron with residual layers. It gives quantiles at a few normal scores and horizons, between which
they are interpolated, and the members' quantiles are averaged (Vincentization). Quantiles cannot tell a chance of 1 in
20 from 1 in 1,000, which over hundreds of empty regions would swamp the total. So it also gives the odds of no case.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias
from zipfile import BadZipFile, ZipFile

import numpy as np
from scipy.special import expit, ndtr

from pendula import limits
from pendula.data import Floats
from pendula.errors import Argument, InputError
from pendula.forecasting.network.features import FEATURES, joined

WeightsFile: TypeAlias = str | PathLike[str] | None

FORMAT = 1
"""Changes with the features or the layers, since weights serve only those that they were trained on."""
LONGEST = limits.WEEKS_AHEAD
HORIZONS = np.array([1, 2, 3, 4, 5, 7, 9, 11, 15, 20, LONGEST])
SCORES = np.array([-2.576, -1.96, -1.282, -0.674, 0, 0.674, 1.282, 1.96, 2.576])
"""The standard normal quantiles of the levels 0.5, 2.5, 10, 25, 50% and so on."""
LEVELS = ndtr(SCORES)
ODDS_SCALE = 5
"""Log odds range far wider than the other outputs, which weight decay would not allow."""
_MOST_BYTES = 200_000_000
_SHIPPED = Path(__file__).with_name("weights.npz")


class Outputs(NamedTuple):
    """`quantiles[..., horizon, score]`, and `none[..., horizon]`, the chance that a count is 0."""

    quantiles: Floats
    none: Floats


@dataclass(frozen=True, eq=False)
class Weights:
    """Each of the `layers` is `[member, 1 + input, output]`, with the bias first.

    `correlations[smooth or noisy, horizon, horizon]` are those of the errors' normal scores in such series, and `until`
    is the last date of the real epidemics that were learned.
    """

    layers: tuple[Floats, ...]
    correlations: Floats
    until: str

    def outputs(self, parts: Sequence[Floats], horizons: int = len(HORIZONS)) -> Outputs:
        """At the first `horizons`, from the features in `parts[view, ..., series, feature]`, which broadcast.

        The members take turns at the views. Half of the features are alike for all series, and are multiplied once.
        """
        parts = [np.ones((1, 1, 1), np.float32), *parts]  # for the bias
        is_common = np.array([part.shape[-2] == 1 for part in parts])
        common, own = (joined(list(compress(parts, chosen))) for chosen in (is_common, ~is_common))
        reads_common = is_common.repeat([part.shape[-1] for part in parts])
        members, width = [], horizons * (len(SCORES) + 1)
        for member, (first, *middle, last) in enumerate(zip(*self.layers, strict=True)):
            hidden = _times(own[member % len(own)], first[~reads_common])
            hidden += _times(common[member % len(common)], first[reads_common])
            hidden = np.maximum(hidden, 0)
            for layer in middle:
                hidden += np.maximum(_times(hidden, layer[1:]) + layer[0], 0)
            members.append(_times(hidden, last[1:, :width]) + last[0, :width])
        raw = np.reshape(members, (len(members), *own.shape[1:-1], horizons, len(SCORES) + 1))
        rising = np.log1p(np.exp(raw[..., 1:-1].clip(max=20) - 2)).mean(axis=0).cumsum(axis=-1)
        rising = np.insert(rising, 0, 0, axis=-1)
        quantiles = raw[..., :1].mean(axis=0) + rising - rising[..., [len(SCORES) // 2]]
        return Outputs(quantiles, expit(ODDS_SCALE * raw[..., -1].mean(axis=0)))

    def first(self, members: int) -> "Weights":
        return replace(self, layers=tuple(layer[:members] for layer in self.layers))

    def save(self, path: Path) -> None:
        layers = (layer.astype(np.float16) for layer in self.layers)
        with path.open("wb") as file:
            np.savez_compressed(file, *layers, format=FORMAT, correlations=self.correlations, until=self.until)


def _times(values: Floats, matrix: Floats) -> Floats:
    """As one product, which `@` would cut into one for each origin."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def read_weights(file: WeightsFile = None) -> Weights:
    """By default those of the package."""
    if file is None:
        return _shipped()
    try:
        with ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError(f"it holds more than {_MOST_BYTES // 10**6} MB")
        with np.load(file) as arrays:
            return _checked(dict(arrays))
    except OSError as error:
        problem = f"Cannot read {file}: {error.strerror}."
    except (BadZipFile, LookupError, TypeError, ValueError, MemoryError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        problem = f"{file} holds no weights for this version: {cause}."
    raise InputError(
        f"{problem} Give {Argument('weights')} a file that `python -m training` wrote.", argument="weights"
    )


@cache
def _shipped() -> Weights:
    return read_weights(_SHIPPED)


def _checked(arrays: dict[str, np.ndarray]) -> Weights:
    if arrays["format"] != FORMAT:
        raise ValueError(f"its format is {arrays['format']}, not {FORMAT}")
    layers: tuple[np.ndarray, ...] = tuple(
        arrays[name].astype(np.float32) for name in arrays if name.startswith("arr_")
    )
    weights = Weights(layers, arrays["correlations"].reshape(2, len(HORIZONS), len(HORIZONS)), str(arrays["until"]))
    # Both raise where the shapes are wrong.
    trial = *weights.outputs([np.ones((1, 2, FEATURES))]), np.linalg.cholesky(weights.correlations)
    if not all(np.isfinite(each).all() for each in trial):
        raise ValueError("some are not finite")
    return weights
