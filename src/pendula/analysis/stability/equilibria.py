"""The states in which one closed population stands still.

Multi-start Newton's method on f(x) = 0, with the disease-free root deflated. An equilibrium is locally stable if
every eigenvalue of the Jacobian has a negative real part.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pendula.analysis.dynamics import Dynamics, Mask
from pendula.analysis.reproduction.disease_free import before_disease, come_to_rest
from pendula.analysis.stability.conservation import Totals, conserved_totals
from pendula.data import Floats
from pendula.engines import Setup
from pendula.model import Model

MOST_STATES = 300
"""With more compartments and stages than this, the search would take minutes."""

_MOST_STEPS = 70
_EMPTY = 1e-13
_FAMILY = 4
"""So many distinct equilibria with a zero eigenvalue are points of a continuum."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`eigenvalues` come leading one first, and leave out the zero of each conserved total.

    With `continuum`, this is one of infinitely many, and `stable` means that nothing grows away from them.
    """

    state: Mapping[str, float]
    endemic: bool
    stable: bool
    eigenvalues: NDArray[np.complex128]
    continuum: bool

    @property
    def kind(self) -> str:
        return "endemic" if self.endemic else "disease-free"

    def summary(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "state": dict(self.state),
            "stable": self.stable,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues.tolist()],
            "continuum": self.continuum,
        }


class Rest(NamedTuple):
    """An equilibrium, and its `states` with each Erlang stage on its own."""

    states: Floats
    equilibrium: Equilibrium


def find_equilibria(setup: Setup, dynamics: Dynamics) -> list[Rest]:
    """Newton's method from many starts, in a setup of one cell. They come in order of the people infected."""
    start = before_disease(setup, dynamics)[0]
    settled, is_settled = (part[0] for part in come_to_rest(dynamics, start[None]))
    typical = settled if is_settled else start
    totals, infected = conserved_totals(dynamics, typical), dynamics.infected
    guesses = _guesses(typical, infected)
    healthy = np.vstack([settled, start, guesses[:16]]) * ~infected
    solved = np.vstack(
        [
            _newton(dynamics, totals, start, healthy, ~infected),
            _newton(dynamics, totals, start, guesses, np.ones_like(infected)),
        ]
    )
    solved = solved[solved.sum(axis=1) > 1e-9 * typical.sum()]
    if len(solved):
        kept_totals = np.abs((solved - start) @ totals.weights.T) <= 1e-9 * (solved + start) @ np.abs(totals.weights.T)
        solved = solved[dynamics.change(solved).is_at_rest(solved, 1e-11) & kept_totals.all(axis=1)]
    groups: dict[bytes, list[Floats]] = {}
    for state in solved:
        group = groups.setdefault((state[infected] > 0).tobytes(), [])
        if not any((np.abs(state - other) <= 1e-5 * other + 1e-10 * other.sum()).all() for other in group):
            group.append(state)
    found = [rest for group in groups.values() for rest in _described(dynamics, totals, group)]
    return sorted(found, key=lambda rest: rest.states[infected].sum())


def with_states(frame: pd.DataFrame, states: Any, model: Model) -> pd.DataFrame:
    """`frame` with a column for each compartment. One that is named like a column already there gets a suffix."""
    names = [f"{name}_compartment" if name in frame else name for name in model.compartments]
    return pd.concat([frame, pd.DataFrame(states, columns=names)], axis=1)


def _guesses(typical: Floats, infected: Mask) -> Floats:
    """From a trace of the disease to everyone infected, and with some infected states all but empty."""
    random, count = np.random.default_rng(0), int(np.clip(200_000 // len(typical) ** 2, 12, 160))
    level = np.geomspace(1e-6, 1, count)[:, None]
    spread = 10 ** random.uniform(-1, 0, (count, len(typical)))
    absent = (random.random(spread.shape) < 0.5) & (np.arange(count)[:, None] % 3 == 0)
    others = typical + typical.sum() * level ** random.random((count, 1))
    return spread * np.where(infected, typical.sum() * level * np.where(absent, 1e-4, 1), others)


def _newton(dynamics: Dynamics, totals: Totals, start: Floats, guesses: Floats, kept: Mask) -> Floats:
    """Where the search from each guess ends, among the `kept` states and never below zero."""
    states, active = guesses[:, kept], np.arange(len(guesses))
    infected, rows, weights = dynamics.infected[kept], totals.independent[kept], totals.weights[:, kept]
    for _ in range(_MOST_STEPS):
        now = states[active]
        rate, _, jacobian = dynamics.change(now, kept)
        if infected.any():
            # Divided by the number infected, their equations lose the disease-free root that attracts most searches.
            per_case = rate * infected / now[:, infected].sum(axis=1, keepdims=True)
            jacobian = jacobian - per_case[:, :, None] * infected
        matrix = np.concatenate([jacobian[:, rows], np.broadcast_to(weights, (len(now), *weights.shape))], axis=1)
        residual = np.hstack([rate[:, rows], now @ weights.T - totals.weights @ start])
        size = now.sum(axis=1, keepdims=True)
        step = _least_squares(matrix, -residual, now + _EMPTY * size)
        states[active] = after = np.clip(now + step, now / 10, now + 10 * size)
        is_moving = (np.abs(step) > 1e-11 * now + 1e-3 * _EMPTY * size).any(axis=1)
        is_alive = (after[:, infected].sum(axis=1) > _EMPTY * size[:, 0]) | (not infected.any())
        if not len(active := active[is_moving & is_alive & (size[:, 0] < 1e30)]):
            break
    whole = np.zeros_like(guesses)
    whole[:, kept] = states * (states > _EMPTY * states.sum(axis=1, keepdims=True))
    return whole[whole[:, dynamics.infected].sum(axis=1) > 1e-10 * whole.sum(axis=1)] if infected.any() else whole


def _least_squares(matrices: Floats, wanted: Floats, sizes: Floats) -> Floats:
    """The solution of each system, or a short one where it is singular, as on a continuum."""
    count = matrices.shape[2]
    system = np.concatenate([matrices * sizes[:, None], wanted[..., None]], axis=2)
    system[~np.isfinite(system).all(axis=(1, 2))] = 0
    rows = np.abs(system[..., :count]).max(axis=2, keepdims=True)
    system = np.divide(system, rows, out=np.zeros_like(system), where=rows > 1e-250)
    columns = np.abs(system[..., :count]).max(axis=1) + 1e-30
    system[..., :count] /= columns[:, None]
    damping = np.broadcast_to(1e-9 * np.eye(count, count + 1), (len(system), count, count + 1))
    triangle = np.asarray(np.linalg.qr(np.concatenate([system, damping], axis=1), mode="r"))[:, :count]
    return np.linalg.solve(triangle[..., :count], triangle[..., count:])[..., 0] * sizes / columns


def _described(dynamics: Dynamics, totals: Totals, group: list[Floats]) -> list[Rest]:
    spectra = [totals.eigenvalues(dynamics, state) for state in group]
    # Measured against the whole group, since at R0 = 1 all eigenvalues of one member may vanish.
    zero = 1e-9 * max(np.abs(values).max(initial=0) for values in spectra)
    singular = [k for k, values in enumerate(spectra) if (np.abs(values) <= zero).any()]
    family = singular if len(singular) >= _FAMILY else []
    found = []
    for k, (state, values) in enumerate(zip(group, spectra, strict=True)):
        if k in family[1:]:
            continue
        if k in family:
            values = np.where(np.abs(values) <= zero, 0, values)
        people = dict(zip(dynamics.equations.states_of, dynamics.by_compartment(state).tolist(), strict=True))
        stable = bool((values.real <= 0 if k in family else values.real < 0).all())
        found.append(
            Rest(state, Equilibrium(people, bool(state[dynamics.infected].any()), stable, values, k in family))
        )
    return found
