"""Gamma noise on rates (Bretó, He, Ionides and King 2009, Annals of Applied Statistics 3, 319-348).

For each region and unit of time a rate is multiplied by a gamma variate with mean 1 and sd σ. Over whole units that
adds up as their gamma white noise does, and the model does not depend on a solver's steps. The variates are drawn as
in Marsaglia and Tsang (2000), ACM Transactions on Mathematical Software 26, 363-372.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.amounts import noisy_flows
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.random import subkey, uniform
from pendula.engines.stochastic.sampling import normal_quantile
from pendula.errors import InputError
from pendula.model import Model, evaluate

_LEAST_SD = 1e-6


def stretches(model: Model, since: float, until: float) -> list[tuple[float, float]]:
    """The parts of this span in which the noise stands still."""
    inner = range(math.floor(since) + 1, math.ceil(until)) if noisy_flows(model) else ()
    return list(pairwise(map(float, [since, *inner, until])))


def noise_factors(model: Model, parameters: Floats, key: Any, time: float, copies: int = 1) -> Floats:
    """[flow, run, 1, region] for the unit that holds `time`, with `copies` runs for each of `parameters`."""
    _, runs, _, regions = parameters.shape
    noisy = noisy_flows(model)
    factors = np.empty((len(noisy), runs * copies, 1, regions))
    for row, (name, expression) in enumerate(noisy.items()):
        sd = evaluate(expression, dict(zip(model.parameters, parameters.mean(axis=2), strict=True)))
        if not (np.min(sd) >= 0 and np.max(sd) < np.inf):
            raise InputError(f"With these parameters the noise of {name} is {np.min(sd):g}. Make it 0 or more.")
        sds = np.broadcast_to(sd, (runs, regions)).repeat(copies, axis=0).ravel()
        _draw(np.uint64(key), math.floor(time) * len(noisy) + row, sds, factors[row].reshape(-1))
    return factors


@njit_no_refcount
def _draw(key: Any, position: int, sds: Any, out: Any) -> None:
    key = subkey(subkey(key, 3), position)
    for i in range(len(out)):
        own, shape = subkey(key, i), 1 / max(sds[i], _LEAST_SD) ** 2
        # A shape below 1 is drawn as one that is greater by 1, and then scaled down.
        scale = uniform(own, 0) ** (1 / shape) / shape if shape < 1 else 1 / shape
        d = shape + (shape < 1) - 1 / 3
        for attempt in range(1, 200, 2):
            z, luck = normal_quantile(uniform(own, attempt)), uniform(own, attempt + 1)
            v = (1 + z / math.sqrt(9 * d)) ** 3
            if v > 0 and (luck < 1 - 0.0331 * z**4 or math.log(luck) < z * z / 2 + d * (1 - v + math.log(v))):
                break
        out[i] = d * v * scale
