"""Explicit Runge–Kutta methods as data.

Each ends with a stage at the new state, which is also the first stage of the next step.
"""

from typing import NamedTuple

import numpy as np

from pendula.data import Floats

MOST_STAGES = 7


class Tableau(NamedTuple):
    nodes: Floats
    weights: Floats
    """[stage, earlier stage]; the last row gives the new state."""
    error: Floats
    dense: Floats
    """[power - 1, stage]: the state at the share θ of a step is y + h · Σ θ^power · dense · k."""


def _tableau(weights: list[list[float]], error: list[float], dense: list[list[float]]) -> Tableau:
    def padded(rows: list[list[float]]) -> Floats:
        return np.array([row + [0.0] * (MOST_STAGES - len(row)) for row in rows], dtype=float)

    return Tableau(padded(weights).sum(axis=1), padded(weights), padded([error])[0], padded(dense))


# Tsitouras (2011), Computers & Mathematics with Applications 62, 770–775: order 5, with an interpolant of order 4.
# fmt: off
TSITOURAS = _tableau(
    [
        [],
        [0.161],
        [-0.008480655492356989, 0.335480655492357],
        [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
        [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
        [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
        [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
    ],
    [-0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
     0.5823571654525552, -0.45808210592918697, 0.015151515151515152],
    [
        [1.0],
        [-2.763706197274826, 0.1317, 3.9302962368947516, -12.411077166933676, 37.50931341651104,
         -27.896526289197286, 1.5],
        [2.9132554618219126, -0.2234, -5.941033872131505, 30.33818863028232, -88.1789048947664,
         65.09189467479366, -4.0],
        [-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928,
         -34.87065786149661, 2.5],
    ],
)
# fmt: on

# Its interpolant is the cubic that has the right values and slopes at both ends of the step.
CLASSICAL = _tableau(
    [[], [1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    [],
    [[1], [-3 / 2, 1, 1, 1 / 2, -1], [2 / 3, -2 / 3, -2 / 3, -1 / 3, 1], []],
)
