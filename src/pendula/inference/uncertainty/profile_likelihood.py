"""Profile likelihood (Venzon and Moolgavkar, 1988): move one unknown, and refit the others as it goes.

An interval ends where the deviance has risen by t² · σ².
"""

from dataclasses import dataclass

import numpy as np

from pendula.data import Floats
from pendula.inference.optimize import StoppingRule, least_squares
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import objective_of

_MOST_STEPS = 16
VANISHED = -4.0
"""The logarithm of a start so small that no derivative leads it back, though the moved unknown may call for it."""


@dataclass(frozen=True, eq=False)
class ProfileRay:
    """By the quadratic form, the loss has risen by `rise` at `point + direction`."""

    point: Floats
    coordinate: int
    direction: Floats
    rise: float


def follow(problem: Problem, ray: ProfileRay) -> tuple[float, Floats]:
    """Where the loss has risen by `ray.rise`, or else the bound; and [point, coordinate] on the way there."""
    objective = objective_of(problem)
    unknowns, j, best = problem.unknowns, ray.coordinate, objective.loss_at(ray.point)
    others, sign = (np.arange(len(ray.point)) != j) & ~problem.noise, np.sign(ray.direction[j])
    room = abs((unknowns.high if sign > 0 else unknowns.low)[j] - ray.point[j])
    points, slope = [ray.point], ray.direction / abs(ray.direction[j])
    # Each is a distance and the root of the share of the rise there, which grows about in proportion to it.
    inner, outer = (0.0, 0.0), None
    distance = min(abs(ray.direction[j]), unknowns.scales(ray.point)[j] / 2, room)
    for _ in range(_MOST_STEPS):
        if distance <= inner[0]:
            break
        guess = unknowns.clip(points[-1] + slope * (distance - inner[0]))
        found = least_squares(objective, guess, StoppingRule(1e-4, 30), others)
        if (has_vanished := unknowns.logarithmic & others & (guess < VANISHED)).any():
            revived = unknowns.clip(np.where(has_vanished, VANISHED / 2, guess))
            found = min(found, least_squares(objective, revived, StoppingRule(1e-4, 30), others), key=lambda x: x.loss)
        root = min(np.sqrt(max(found.loss - best, 0) / ray.rise), 100)
        if root < 1.01:
            slope = (found.point - points[-1]) / (distance - inner[0])
            points.append(found.point)
            inner = (distance, root)
            if root > 0.99:
                break
            if outer and outer[1] > 10 and root < 0.5:  # that refit began too far from a curved valley
                outer = None
        else:
            outer = (distance, root)
        if outer is None:
            distance = min(distance / max(root, 1 / 3), room)
        else:
            distance = inner[0] + (outer[0] - inner[0]) * np.clip((1 - inner[1]) / (outer[1] - inner[1]), 0.1, 0.99)
    else:  # the end lies beyond the last point
        return ray.point[j] + sign * (outer[0] if outer else room), np.array(points)
    return points[-1][j], np.array(points)
