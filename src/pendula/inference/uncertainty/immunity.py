"""What the immune of an earlier wave add to the doubt.

Where that wave is in the file, their number is as noisy as its reports. Otherwise its size may be unknown.
The cases after it tell little more than transmission times the share still susceptible. So a fit counts few as immune,
and its intervals and draws reach along the valley in which the other values make up for more of them.
"""

from dataclasses import replace

import numpy as np

from pendula.data import Floats, per_head
from pendula.inference.initial_state.earlier_wave import MOST_IMMUNE, scatter_of_earlier
from pendula.inference.problem import Problem, where_possible


def deviation_by_earlier(problem: Problem, point: Floats, means: Floats) -> Floats | None:
    """[term]: how far the `means` move if the infections before time 0 were one sd fewer. None if none are reported."""
    implied = problem.start.implied
    if implied is None or problem.start.settles_healthy or implied.opening > -implied.width:
        return None
    fewer = replace(problem.start, earlier_scale=1 / (1 + scatter_of_earlier(implied)))
    return replace(problem, start=fewer).means(point[None])[0] - means


def with_immunity(problem: Problem, point: Floats, covariance: Floats, ends: Floats) -> Floats:
    """The intervals' `ends[side, coordinate]`, extended to where they would lie with the most immune."""
    if not problem.unknowns.held.any():
        return ends
    far = _moved(problem, point, covariance, ends, 1.0)
    return np.array([np.minimum(ends[0], far[0]), np.maximum(ends[1], far[1])])


def spread_over_immunity(problem: Problem, point: Floats, covariance: Floats, draws: Floats, slack: float) -> Floats:
    """Every second of the `draws[2, point, coordinate]` gets more immune, as far as that leaves its cases alike.

    Its loss may rise by `slack`, which is large where the model suits badly, and its cases may change by a tenth.
    """
    if not problem.unknowns.held.any():
        return draws

    def judged(points: Floats) -> Floats:
        points = np.where(problem.noise, point, points)
        parts = (points[batch] for batch in problem.batches(len(points)))
        cases = [where_possible(lambda each: problem.means(each).sum(axis=1), part, np.nan) for part in parts]
        return np.array([problem.losses(points), np.concatenate(cases)])

    draws, left = draws.copy(), np.arange(1, draws.shape[1], 2)
    positions = np.random.default_rng(problem.setup.seed).random((draws.shape[1], 1))
    before = judged(draws[1])
    for share in (1, 1 / 2, 1 / 4):
        if len(left):
            moved = _moved(problem, point, covariance, draws[:, left], share * positions[left])
            loss, cases = judged(moved[1]) - before[:, left]
            fits = (loss <= slack) & (np.abs(cases) <= 0.1 * before[1, left])
            draws[:, left[fits]], left = moved[:, fits], left[~fits]
    return draws


def _moved(problem: Problem, point: Floats, covariance: Floats, points: Floats, position: Floats | float) -> Floats:
    """Each value follows the immune as its regression on them says: by a factor, and not much faster than they."""
    unknowns, reach = problem.unknowns, -np.log1p(-MOST_IMMUNE)
    immune = unknowns.held.argmax()
    slopes = covariance[immune] / covariance[immune, immune] * (unknowns.asked & ~problem.noise)
    by_factor = ~unknowns.logarithmic & (unknowns.low >= 0)
    slopes = np.clip(slopes * np.where(by_factor, per_head(point), 1), -1.5 * reach, 1.5 * reach)
    transmits = unknowns.where(lambda block: block.name == problem.setup.model.roles.transmission)
    slopes[transmits & by_factor & (point == 0)] = reach  # without transmission the immune have no effect to go by
    moved = unknowns.clip(np.where(by_factor, points * np.exp(position * slopes), points + position * slopes))
    return np.where(unknowns.held, position, moved)
