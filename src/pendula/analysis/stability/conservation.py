"""Conservation laws: sums w·x with w·f(x) = 0 at every x, and stability once these are set aside."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from pendula.analysis.dynamics import AT_ONCE, Dynamics, Mask
from pendula.analysis.reproduction.linearisation import TRACE
from pendula.data import Floats


@dataclass(frozen=True, eq=False)
class Totals:
    """`weights[total, state] @ states` stays constant. Each total stands in for the equation of one state."""

    weights: Floats
    replaced: NDArray[np.intp]

    @property
    def independent(self) -> Mask:
        return ~np.isin(np.arange(self.weights.shape[1]), self.replaced)

    def replacing(self, sizes: Floats) -> "Totals":
        """The same totals, replacing the equations of the largest states: a small state would be lost in rounding."""
        if not len(self.weights):
            return self
        replaced = linalg.qr(self.weights * sizes, mode="r", pivoting=True)[1][: len(self.weights)]
        weights = np.linalg.solve(self.weights[:, replaced], self.weights)
        return Totals(np.where(np.abs(weights - weights.round()) < 1e-8, weights.round(), weights), replaced)

    def eigenvalues(self, dynamics: Dynamics, state: Floats) -> NDArray[np.complex128]:
        """The leading one first, without the zero that each total would add."""
        jacobian = dynamics.change((state + TRACE * state.sum())[None]).jacobian[0][self.independent]
        reduced = jacobian[:, self.independent] - jacobian[:, self.replaced] @ self.weights[:, self.independent]
        values = np.linalg.eigvals(np.nan_to_num(reduced)).astype(complex)
        noise = 1e-15 * np.abs(values).max(initial=0)
        values = values[np.abs(values + AT_ONCE) > AT_ONCE / 2]
        values.real[np.abs(values.real) <= max(noise, 1e-13 * np.abs(values).max(initial=0))] = 0
        return np.sort(values)[::-1]


def conserved_totals(
    dynamics: Dynamics, state: Floats, kept: Mask | None = None, varied: tuple[str, float, float] | None = None
) -> Totals:
    """Among the `kept` states, for any value of a `varied` parameter between two ends.

    They are read off the rates at random states, since births that match deaths keep a total as well as flows
    between compartments do. The fullest states of `state` give up their equations.
    """
    kept = np.ones(len(state), bool) if kept is None else kept
    random, count = np.random.default_rng(0), 2 * int(kept.sum()) + 8
    if varied is not None:
        dynamics = dynamics.with_value(varied[0], random.uniform(*varied[1:], count))
    samples = state.sum() * 10 ** random.uniform(-3, 0, (count, kept.sum()))
    rates, turnover = (
        np.nan_to_num(part, posinf=0, neginf=0) for part in dynamics.change(samples, kept, slopes=False)[:2]
    )
    weight = 1 / (turnover.max(axis=1, keepdims=True) + TRACE)
    scale = (turnover * weight).max(axis=0)
    scale[scale == 0] = 1
    _, sizes, directions = np.linalg.svd(rates * weight / scale, full_matrices=False)
    basis = directions[sizes < 1e-11]
    basis = np.linalg.qr((basis * (np.abs(basis) > 1e-12) / scale).T)[0].T
    preference = state[kept] / state.sum() + np.where(dynamics.infected[kept], 1e-4, 1e-2)
    return Totals(basis, np.empty(0, np.intp)).replacing(preference)
