"""The Perron root: the leading eigenvalue of a matrix with no negative entry, and its vector."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from pendula.data import Floats
from pendula.errors import InputError

DENSE_UP_TO = 120


def leading(matrix: LinearOperator, start: Floats) -> tuple[float, Floats]:
    """The vector adds up to 1. If it is not unique, as for equal unlinked regions, it is the limit from `start`."""
    start = start / start.sum() if start.any() else np.full(len(start), 1 / len(start))
    image = matrix @ start
    if np.all(np.abs(image - image.sum() * start) <= 1e-12 * np.abs(image)):
        return float(image.sum()), start
    if len(start) <= DENSE_UP_TO:
        dense = matrix @ np.eye(len(start))
        value = np.linalg.eigvals(dense).real.max()
        shifted = (value + 1e-10 * (value or dense.max())) * np.eye(len(start)) - dense
        vector = np.linalg.solve(shifted, start + 1e-12)
    else:
        try:
            values, vectors = eigs(matrix, 1, which="LR", v0=start + 1e-12, ncv=30, tol=1e-10, maxiter=2000)
        except ArpackNoConvergence:
            raise InputError(
                "Too many regions are almost equally decisive for the leading eigenvalue to be found. "
                "Merge regions, or analyze a part of the network."
            ) from None
        value, vector = values[0].real, vectors[:, 0]
    return float(value), np.abs(vector) / np.abs(vector).sum()
