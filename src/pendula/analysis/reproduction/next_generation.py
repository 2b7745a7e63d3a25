"""The next-generation matrix F·V⁻¹. While the disease is rare, the infected follow x' = (F − V)·x.

F holds the new infections and V all other moves (van den Driessche and Watmough, 2002). A vector runs over
[infected state, run, group, region]. Nothing is ever dense in the regions.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, aslinearoperator, splu

from pendula.analysis.derivatives import Dual
from pendula.analysis.dynamics import Dynamics, amount_of
from pendula.analysis.reproduction.disease_free import DiseaseFree, disease_free
from pendula.analysis.reproduction.linearisation import NEGLIGIBLE, TRACE, NearDiseaseFree
from pendula.data import Floats, Mixing
from pendula.engines import Setup
from pendula.model import POPULATION, Call, Transition

Entries = list[tuple[int, int, Any]]
"""Row, column and the value in each cell."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`infections` splits F by the state that is infected. Its rows are the `entries`, where infections begin.

    `imported` names the flows that infect while nobody is infected, and `steep` those that rise faster than
    any multiple of the infected, such as one in sqrt(I).
    """

    setup: Setup
    dynamics: Dynamics
    free: DiseaseFree
    infections: Mapping[str | None, LinearOperator]
    moves: sparse.csc_array
    entries: list[int]
    imported: list[str]
    steep: list[str]

    def next_generation(self, immune: Mapping[str | None, float] | None = None) -> LinearOperator:
        """F·V⁻¹ among the `entries`, where a share of some states is `immune`."""
        first, *others = (part * (1 - (immune or {}).get(state, 0.0)) for state, part in self.infections.items())
        return sum(others, first) @ aslinearoperator(self.stay)

    @cached_property
    def factors(self) -> SuperLU:
        try:
            return splu(self.moves, permc_spec="NATURAL")
        except RuntimeError:  # a state that nobody leaves
            return splu(sparse.csc_array(self.moves + sparse.diags_array(1e-14 * self.moves.diagonal() + 1e-30)))

    @cached_property
    def stay(self) -> sparse.csr_array:
        """The columns of V⁻¹ for the `entries`: the time that a new case goes on to spend in each state."""
        cells, kinds = len(self.free.states), len(self.entries)
        size = self.moves.shape[0]
        # V links no two cells, so one solution serves them all.
        times = self.factors.solve(np.repeat(np.eye(size // cells)[:, self.entries], cells, axis=0))
        columns = np.arange(kinds) * cells + np.arange(size)[:, None] % cells
        return sparse.csr_array((times.ravel(), columns.ravel(), kinds * np.arange(size + 1)), (size, kinds * cells))


def linearise(setup: Setup, time: float = 0.0, free: DiseaseFree | None = None) -> Linearisation:
    """Around the state `free`, by default the one in which the population settles."""
    setup.model.roles.require_infections()
    dynamics = Dynamics.of(setup, time)
    free = free or disease_free(setup, dynamics)
    rare, less_rare = (_Coupled(setup, dynamics, free.states, trace) for trace in (TRACE, NEGLIGIBLE))
    new = setup.model.roles.incidence
    moves: Entries = []
    slopes: dict[str | None, dict[Call | None, Entries]] = {}
    imported, steep = [], []
    entries = sorted({rare.rows[step.target] for step in setup.equations.transitions if step.flow in new})
    for step in setup.equations.transitions:
        if step.flow in new:
            amount, other = rare.mixed(step), less_rare.mixed(step)
            if is_imported := np.any((amount.value > 0) & (amount.value > 0.999 * other.value)):
                imported.append(str(step.flow))
            row, parts = entries.index(rare.rows[step.target]), slopes.setdefault(step.source, {None: []})
            for variable, slope in amount.slopes.items():
                if np.any(slope > (1 + 1e-6) * np.abs(other.slopes[variable])):
                    steep.append(str(step.flow))
                # A slope that fades with the trace belongs to a higher power of the infected.
                slope = slope * (np.abs(slope) >= (1 - 1e-6) * np.abs(other.slopes[variable]))
                if not isinstance(variable, str):
                    parts.setdefault(variable, []).append((row, 0, slope))
                elif not (is_imported and variable == POPULATION):
                    parts[None] += rare.entries(row, {variable: slope})
        elif step.source in rare.rows or step.target in rare.rows:
            amount = rare.amount(step, amount_of(step))
            for end, sign in ((step.source, 1), (step.target, -1)):
                if end in rare.rows:
                    moves += rare.entries(rare.rows[end], {name: sign * s for name, s in amount.slopes.items()})
    infections = {source: rare.operator(parts, len(entries)) for source, parts in slopes.items()}
    return Linearisation(setup, dynamics, free, infections, rare.matrix(moves), entries, imported, steep)


class _Coupled(NearDiseaseFree):
    """The linearisation of all cells together, as sparse matrices and operators over the infected."""

    def __init__(self, setup: Setup, dynamics: Dynamics, states: Floats, trace: float) -> None:
        infected = np.array(setup.equations.states)[dynamics.infected].tolist()
        super().__init__(dynamics, states, {*infected, POPULATION}, trace)
        self.rows: dict[Any, int] = {name: row for row, name in enumerate(infected)}
        self.in_population = np.flatnonzero(dynamics.people[dynamics.infected]).tolist()
        self.cells, people = len(states), states[:, dynamics.people].sum(axis=1)
        self.mixing = {each.layer: _mixing(setup, people, each.layer) for each in setup.equations.contacts}

    def mixed(self, step: Transition) -> Dual:
        """Each contact(...) is a variable of its own, which reaches into other cells."""
        return self.amount(step, step.amount, self._contact)

    def _contact(self, met: Call) -> Dual:
        people = self.dynamics.sloped(met.arguments[0], self.values, ()).value
        return Dual(self.mixing[met.layer] @ np.broadcast_to(people, self.cells), {met: 1.0})

    def entries(self, row: int, slopes: Mapping[str, Any]) -> Iterator[tuple[int, int, Any]]:
        for variable, slope in slopes.items():
            if np.any(np.abs(slope) > NEGLIGIBLE):
                for column in self.in_population if variable == POPULATION else [self.rows[variable]]:
                    yield row, column, slope

    def matrix(self, entries: Entries, rows: int | None = None, columns: int | None = None) -> sparse.csc_array:
        values = np.empty((len(entries), self.cells))
        for position, entry in enumerate(entries):
            values[position] = entry[2]
        places = np.array([entry[:2] for entry in entries], int).reshape(-1, 2).T
        row, column = (places[:, :, None] * self.cells + np.arange(self.cells)).reshape(2, -1)
        shape = ((rows or len(self.rows)) * self.cells, (columns or len(self.rows)) * self.cells)
        return sparse.csc_array((values.ravel(), (row, column)), shape=shape)

    def operator(self, parts: Mapping[Call | None, Entries], rows: int) -> LinearOperator:
        """Infections within each cell, plus those by each kind of contact."""
        total = aslinearoperator(self.matrix(parts[None], rows))
        for met, entries in parts.items():
            if met is not None:
                slopes = self.dynamics.sloped(met.arguments[0], self.values, self.variables).slopes
                spread = self.mixing[met.layer] @ aslinearoperator(self.matrix(list(self.entries(0, slopes)), rows=1))
                total += aslinearoperator(self.matrix(entries, rows, 1)) @ spread
        return total


def _mixing(setup: Setup, people: Floats, layer: str | None) -> LinearOperator:
    """From the infectious residents of each cell to the share of them that each cell meets."""
    shape, ages = (setup.runs, *setup.cells), setup.age_mixing(layer)
    mixing = Mixing.of(people.reshape(shape), setup.commuting, setup.away)

    def forwards(values: Floats) -> Floats:
        prevalence = mixing.present(values.T.reshape(-1, *shape)) * mixing.per_present
        return mixing.at_home(ages @ prevalence).reshape(values.T.shape).T

    def backwards(values: Floats) -> Floats:
        met = ages.T @ mixing.present(values.T.reshape(-1, *shape))
        return mixing.at_home(met * mixing.per_present).reshape(values.T.shape).T

    return LinearOperator((len(people), len(people)), forwards, backwards, forwards, dtype=float)
