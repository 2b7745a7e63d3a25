"""What an earlier wave of unknown size adds to the doubt.

The cases after it tell little more than transmission times the share still susceptible. So a fit counts few as immune,
and its intervals and draws reach along the valley in which the other values make up for more of them.
"""

import numpy as np

from pendula.data import Floats, per_head
from pendula.inference.initial_state.earlier_wave import MOST_IMMUNE
from pendula.inference.problem import Problem


def with_immunity(problem: Problem, point: Floats, covariance: Floats, ends: Floats) -> Floats:
    """The intervals' `ends[side, coordinate]`, extended to where they would lie with the most immune."""
    if not problem.unknowns.held.any():
        return ends
    far = _moved(problem, point, covariance, ends, 1.0)
    return np.array([np.minimum(ends[0], far[0]), np.maximum(ends[1], far[1])])


def spread_over_immunity(problem: Problem, point: Floats, covariance: Floats, draws: Floats, slack: float) -> Floats:
    """Every second of the `draws[2, point, coordinate]` gets more immune, as far as its loss rises within `slack`."""
    if not problem.unknowns.held.any():
        return draws
    draws, left = draws.copy(), np.arange(1, draws.shape[1], 2)
    positions = np.random.default_rng(problem.setup.seed).random((draws.shape[1], 1))
    before = problem.losses(np.where(problem.noise, point, draws[1]))
    for share in (1, 1 / 2, 1 / 4):
        if len(left):
            moved = _moved(problem, point, covariance, draws[:, left], share * positions[left])
            fits = problem.losses(np.where(problem.noise, point, moved[1])) <= before[left] + slack
            draws[:, left[fits]], left = moved[:, fits], left[~fits]
    return draws


def _moved(problem: Problem, point: Floats, covariance: Floats, points: Floats, position: Floats | float) -> Floats:
    """Each value follows the immune as its regression on them says: by a factor, and by no more than they do."""
    unknowns, reach = problem.unknowns, -np.log1p(-MOST_IMMUNE)
    immune = unknowns.held.argmax()
    slopes = covariance[immune] / covariance[immune, immune] * (unknowns.asked & ~problem.noise)
    by_factor = ~unknowns.logarithmic & (unknowns.low >= 0)
    slopes = np.clip(slopes * np.where(by_factor, per_head(point), 1), -1.5 * reach, 1.5 * reach)
    transmits = unknowns.where(lambda block: block.name == problem.setup.model.roles.transmission)
    slopes[transmits & by_factor & (point == 0)] = reach  # without transmission the immune have no effect to go by
    moved = unknowns.clip(np.where(by_factor, points * np.exp(position * slopes), points + position * slopes))
    return np.where(unknowns.held, position, moved)
