"""What every optimiser takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pendula.data import Floats


class Box:
    """Bounds on each coordinate. The masks mark whole numbers, and logarithms of a factor.

    The `inner` coordinates are not searched by the methods without derivatives, which have least squares settle them
    at each point that they try.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = np.array(low, float), np.array(high, float)
        self.integer, self.logarithmic, self.inner = np.zeros((3, len(self.low)), bool)
        self.least_scales = (self.high - self.low) / 100

    def scales(self, point: Floats) -> Floats:
        """What counts as a large change of each coordinate."""
        return np.where(self.logarithmic, 1.0, np.maximum(np.abs(point), self.least_scales))

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.low, self.high)


@dataclass(frozen=True, eq=False)
class Objective:
    """`losses` takes [point, coordinate], and is infinite where a point is impossible.

    A sum of squares may give `normal_equations(point, chosen)`: JᵀJ and Jᵀr in the chosen coordinates. Its search ends
    when no step promises the share `tolerance` of the loss. One that `is_noisy` rests on random runs. A population
    has settled once the sd of its losses is the share `agreement` of their mean. Progress is reported as `job`.
    """

    losses: Callable[[Floats], Floats]
    box: Box
    normal_equations: Callable[[Floats, np.ndarray], tuple[Floats, Floats]] | None = None
    tolerance: float = 1e-12
    is_noisy: bool = False
    seed: int = 0
    agreement: float = 0.02
    job: str = "Fitting"

    def loss_at(self, point: Floats) -> float:
        return float(self.losses(point[None])[0])


@dataclass(frozen=True, eq=False)
class Search:
    """`path[step, coordinate]` leads from the first point to the best, with the `losses` on the way.

    A method that stops short of its goal on purpose gives the distance as `resolution`.
    """

    path: Floats
    losses: Floats
    converged: bool
    resolution: float = 0.0

    @property
    def point(self) -> Floats:
        return self.path[-1]

    @property
    def loss(self) -> float:
        return float(self.losses[-1])


@dataclass(frozen=True)
class StoppingRule:
    """When to stop. None leaves it to the method."""

    tolerance: float | None = None
    steps: int | None = None


class Trace:
    """Completes the `chosen` coordinates to points, and keeps each point that beats those before it."""

    def __init__(self, objective: Objective, first: Floats, chosen: np.ndarray) -> None:
        self.chosen, self.points, self.losses = chosen, [first], [objective.loss_at(first)]

    def whole(self, coordinates: Floats) -> Floats:
        point = self.points[-1].copy()
        point[self.chosen] = coordinates
        return point

    def note(self, point: Floats, loss: float) -> float:
        if loss < self.losses[-1]:
            self.points.append(point)
            self.losses.append(loss)
        return loss

    def search(self, converged: bool) -> Search:
        return Search(np.array(self.points), np.array(self.losses), converged)
