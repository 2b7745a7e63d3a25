"""The lattice: person k sits at site k, row after row, and the edges are joined so that all sites are alike."""

from typing import Any

import numpy as np

from pendula.errors import InputError

NEIGHBOURHOODS = ("moore", "von-neumann")


def width_for(people: int) -> int:
    return max(round(people**0.5), 1)


def neighbours(people: int, neighbourhood: str, radius: int) -> Any:
    """What to add to a site, modulo `people`, to reach each of its neighbours."""
    width = width_for(people)
    if 2 * radius * (width + 1) >= people:
        raise InputError(
            f"A neighbourhood of radius {radius:,} does not fit on a lattice of {people:,} people. Give a smaller "
            "radius or more people, or let all meet all with the structure 'mixed'."
        )
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    distance = np.maximum(abs(rows), abs(columns)) if neighbourhood == "moore" else abs(rows) + abs(columns)
    return (rows * width + columns)[(distance > 0) & (distance <= radius)] % people
