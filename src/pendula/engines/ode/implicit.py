"""Solvers that use the Jacobian: SciPy's Radau IIA of order 5 for stiff models, and exponential Rosenbrock-Euler.

See Hochbruck and Ostermann (2010), Exponential integrators, Acta Numerica 19, 209-286.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import integrate, linalg, sparse

from pendula.data import Floats
from pendula.errors import InputError

RightHandSide: TypeAlias = Callable[[float, Floats], Floats]
Step: TypeAlias = tuple[float, Floats, Callable[[float], Floats]]
"""The time reached, the state there, and the state at any time within the step."""

_LARGEST_DENSE = 2000


def stiff_steps(
    rhs: RightHandSide, state: Floats, now: float, until: float, tolerance: float, floor: Floats
) -> Iterator[Step]:
    """Radau steps for `state[row, cell]`.

    Stiffness comes from fast flows within a cell, so the Jacobian leaves out the coupling between cells.
    That costs Newton iterations, not accuracy, and keeps the work in proportion to the cells.
    """
    rows, cells = state.shape
    positions = np.arange(state.size).reshape(rows, cells)
    entries = np.tile(positions, (rows, 1)).ravel(), np.repeat(positions, rows, axis=0).ravel()
    sizes = np.maximum(state.sum(axis=0), floor.max(axis=0))

    def jacobian(time: float, values: Floats) -> Any:
        # Perturbing a row in all cells at once gives a column of every cell's block.
        point, blocks = np.maximum(values, 0).reshape(rows, cells), np.empty((rows, rows, cells))
        start = rhs(time, point)
        for row in range(rows):
            moved, delta = point.copy(), 1e-7 * np.maximum(point[row], 1e-9 * sizes)
            moved[row] += delta
            blocks[row] = (rhs(time, moved) - start).reshape(rows, cells) / delta
        matrix = sparse.csc_array((blocks.ravel(), entries), shape=(state.size, state.size))
        return matrix if state.size > 100 else matrix.toarray()

    limits = {"rtol": max(tolerance, 1e-13), "atol": tolerance * floor.ravel()}
    solver = integrate.Radau(rhs, now, state.ravel().copy(), until, jac=jacobian, **limits)
    while solver.status == "running":
        solver.step()
        if solver.status == "failed":
            return
        yield solver.t, solver.y, solver.dense_output()


def exponential_steps(rhs: RightHandSide, state: Floats, now: float, until: float, step: float) -> Iterator[Step]:
    """y + h · φ₁(hJ) · f(y), with J refreshed at every step: of order 2, and exact for linear equations."""
    if state.size > _LARGEST_DENSE:
        raise InputError(
            f"The exponential Euler solver is for small systems, and this one has {state.size:,} equations. "
            "Use the solver 'adaptive' or 'stiff'."
        )
    values = state.ravel().copy()
    while now < until:
        reached = until if now + step * (1 + 1e-9) >= until else now + step
        within = _linearised(rhs, now, values)
        now, values = reached, np.maximum(within(reached), 0)
        yield now, values, within


def _linearised(rhs: RightHandSide, now: float, values: Floats) -> Callable[[float], Floats]:
    # Time is one more variable. With f as a last column, a single matrix exponential gives h·φ₁(hJ)·f.
    point, size = np.append(values, now), len(values)
    start = rhs(now, values)
    matrix = np.zeros((size + 2, size + 2))
    matrix[:size, -1], matrix[size, -1] = start, 1
    for column in range(size + 1):
        delta = np.zeros(size + 1)
        delta[column] = 1e-6 * (max(values[column], 1e-3 * values.max(), 1e-200) if column < size else 1)
        # One-sided, because the model is not defined below zero.
        near, far = (rhs(moved[-1], moved[:-1]) for moved in (point + delta, point + 2 * delta))
        matrix[:size, column] = (4 * near - far - 3 * start) / (2 * delta[column])
    return lambda time: values + linalg.expm((time - now) * matrix)[:size, -1]
