"""The unknowns that only set the spread of the errors, such as a dispersion, found while the means are held.

In these distributions the mean and the spread are orthogonal (Cox and Reid 1987, "Parameter orthogonality and
approximate conditional inference"), so finding each in turn settles within a few rounds, and needs no further runs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

from pendula.data import Floats
from pendula.inference.problem import Problem, where_possible

_NEAREST = 1e-7
"""Values are sought on a logarithmic scale, which begins this share of their range from the lower bound."""


class NoiseProfile:
    """−2 log-likelihood along each noise coordinate, at the means of `point`."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point, self.moments = problem, point.copy(), problem.moments(point[None])

    def tuned(self) -> tuple[Floats, float]:
        """The point with the most likely noise, and how much the loss fell."""
        gain = 0.0
        for coordinate in np.flatnonzero(self.problem.noise).tolist():
            low, high = self.problem.unknowns.low[coordinate], self.problem.unknowns.high[coordinate]
            loss, margin = partial(self._loss, coordinate), _NEAREST * (high - low)
            found = optimize.minimize_scalar(
                _on_log_scale(loss, low - margin),
                bounds=np.log([margin, high - low + margin]),
                options={"xatol": 1e-3},
            )
            if (fall := loss(self.point[coordinate]) - found.fun) > 0:
                self.point[coordinate], gain = low - margin + np.exp(found.x), gain + fall
        return self.point, gain

    def interval(self, coordinate: int, rise: float) -> list[float]:
        """Where the loss has risen so far, or else the bounds."""
        best, unknowns = self.point[coordinate], self.problem.unknowns
        level = self._loss(coordinate, best) + rise

        def excess(value: float) -> float:
            return min(self._loss(coordinate, value) - level, 10 * rise)

        return [
            bound if excess(bound) <= 0 else optimize.brentq(excess, best, bound, rtol=1e-4)
            for bound in (unknowns.low[coordinate], unknowns.high[coordinate])
        ]

    def _loss(self, coordinate: int, value: float) -> float:
        point = self.point.copy()
        point[coordinate] = value
        return float(where_possible(self._losses, point[None], 1e300)[0])

    def _losses(self, points: Floats) -> Floats:
        streams = self.problem.streams
        moments = streams.with_spreads(self.moments, self.problem.tracks(points))
        return -2 * streams.log_likelihoods(streams.terms(moments)).sum(axis=1)


def _on_log_scale(function: Callable[[float], float], zero: float) -> Callable[[float], float]:
    return lambda logarithm: function(zero + np.exp(logarithm))
