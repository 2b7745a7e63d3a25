"""What the immune of an earlier wave add to the doubt.

Where that wave is in the file, their number is as noisy as its reports. Otherwise its size may be unknown.
The cases after it tell little more than transmission times the share still susceptible. So a fit counts few as immune,
and its intervals and draws reach along the valley in which the other values make up for more of them.
"""

from dataclasses import replace

import numpy as np

from pendula.data import Floats, per_head
from pendula.inference.initial_state.earlier_wave import IMMUNE, MOST_IMMUNE, scatter_of_earlier
from pendula.inference.optimize import StoppingRule, least_squares
from pendula.inference.parameters.vector import START
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import objective_of

_REACH = -np.log1p(-MOST_IMMUNE)
"""The logarithm of the factor by which the susceptible shrink over all plausible immune."""
_STEP, _MOST_REFITTED = 0.05, 100


def deviation_by_earlier(problem: Problem, point: Floats, means: Floats) -> Floats | None:
    """[term]: how far the `means` move if the infections before time 0 were one sd fewer. None if none are reported."""
    implied = problem.start.implied
    if implied is None or problem.start.settles_healthy or implied.opening > -implied.width:
        return None
    fewer = replace(problem.start, earlier_scale=1 / (1 + scatter_of_earlier(implied)))
    return replace(problem, start=fewer).means(point[None])[0] - means


def with_immunity(problem: Problem, point: Floats, covariance: Floats, ends: Floats) -> Floats:
    """The intervals' `ends[side, coordinate]`, extended to where they would lie with the most immune.

    Each value follows the held immune as its regression on them says: by a factor, and not much faster than they.
    """
    if not ((unknowns := problem.unknowns).held.any() and problem.start.immune_range):
        return ends
    immune, by_factor = unknowns.held.argmax(), ~unknowns.logarithmic & (unknowns.low >= 0)
    slopes = covariance[immune] / covariance[immune, immune] * (unknowns.asked & ~problem.noise)
    slopes = np.clip(slopes * np.where(by_factor, per_head(point), 1), -1.5 * _REACH, 1.5 * _REACH)
    transmits = unknowns.of_name(problem.setup.model.roles.transmission)
    slopes[transmits & by_factor & (point == 0)] = _REACH  # without transmission the immune have no effect to go by
    slopes *= problem.start.immune_range.reach
    far = unknowns.clip(np.where(by_factor, ends * np.exp(slopes), ends + slopes))
    return np.array([np.minimum(ends[0], far[0]), np.maximum(ends[1], far[1])])


def spread_over_immunity(problem: Problem, point: Floats, draws: Floats, slack: float) -> Floats:
    """Half of the `draws[2, point, coordinate]` move to points of the valley, which is too curved for them.

    Each keeps its own deviation there, unless its loss would then exceed that point's by more than `slack`.
    """
    if not problem.doubts_immune or len(valley := _valley(problem, point, slack / 4)) == 1:
        return draws
    # By chance, since those who use a part of the draws take every so many.
    unknowns, draws, count = problem.unknowns, draws.copy(), draws.shape[1] - 1
    rows = 1 + np.random.default_rng(problem.setup.seed).permutation(count)[: count // 2]
    if not len(rows):
        return draws
    rungs = np.arange(len(rows)) % len(valley)
    stretch = np.where(unknowns.asked & ~unknowns.logarithmic & (point > 0), valley * per_head(point), 1)
    moved = unknowns.clip(valley[rungs] + (draws[:, rows] - point) * stretch[rungs])
    moved = np.where(unknowns.of_name(IMMUNE), valley[rungs], moved)
    fits = problem.losses(np.where(problem.noise, point, moved[1])) <= problem.losses(valley)[rungs] + slack
    draws[:, rows] = np.where(fits[:, None] | problem.noise, moved, valley[rungs])
    return draws


def _valley(problem: Problem, point: Floats, rise: float) -> Floats:
    """[point, coordinate] with ever more and ever fewer immune, where the loss does not `rise` so far."""
    free, points = problem.with_immune_free(), [point]
    unknowns, objective = free.unknowns, objective_of(free)
    is_immune, transmits = unknowns.of_name(IMMUNE), unknowns.of_name(problem.setup.model.roles.transmission)
    most, is_quick = objective.loss_at(point) + rise, len(point) <= _MOST_REFITTED and not problem.engine.is_random
    for step in (_STEP, -_STEP):
        last = point
        while moved := float((unknowns.clip(last + step * is_immune) - last)[is_immune].mean()):
            scaled = np.where(unknowns.logarithmic, last + _REACH * moved, last * np.exp(_REACH * moved))
            last = np.where(transmits, scaled, last + step * is_immune)
            # The immune take the place of the susceptible or, soon after a sharp peak, of the many still infected.
            either = unknowns.clip(last - _REACH * moved * np.outer([0, 1], unknowns.of_name(START)))
            last = either[free.losses(either).argmin()]
            if is_quick:
                last = least_squares(objective, last, StoppingRule(1e-3, 8), ~is_immune & ~free.noise).point
            if objective.loss_at(last) <= most:
                points.append(last)
            else:  # further on it may fit again, from a start that does not make up for the immune
                last = np.where(unknowns.of_role(START), unknowns.first, last)
            if (last >= unknowns.high)[transmits].any() and step > 0:
                break
    return np.array(points)
