"""What every method of search takes and gives."""

from dataclasses import dataclass

import numpy as np

from pendula.data import Floats
from pendula.inference.objective import Objective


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
