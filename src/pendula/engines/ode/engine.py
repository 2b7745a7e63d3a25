"""The ODE engine: its settings, and the hand-over between its solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, ClassVar, NoReturn

import numpy as np

from pendula.data import Floats
from pendula.engines.breakpoints import NO_BREAKPOINTS, breakpoints
from pendula.engines.kernels.amounts import make_flows, under, unsound_flow
from pendula.engines.kernels.balance import lift_negatives
from pendula.engines.kernels.layout import NOWHERE, initial_rows, layout_of, state_of, write_row
from pendula.engines.kernels.mixing import make_mixer
from pendula.engines.ode import runge_kutta
from pendula.engines.ode.system import System, derivative, faulty_transition
from pendula.engines.ode.tableaus import CLASSICAL, TSITOURAS
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State
from pendula.errors import InputError, require_known
from pendula.model import Equations
from pendula.parallel import check_cancelled

if TYPE_CHECKING:
    from pendula.engines.ode.implicit import Step

SOLVERS = ("adaptive", "rk4", "stiff", "exponential-euler")

_VALUES_PER_PART = 40_000
"""Enough runs for a fast matrix product, yet few enough for the stages to stay in cache."""
_SMALL_PRODUCT = 1_000_000
"""Up to this many multiplications, OpenBLAS skips copying the matrix, which costs a narrow batch half its time."""
_WORK_PER_CALL = 50_000_000
"""Values computed in one call of compiled code, which hears no Ctrl-C: a few tenths of a second."""


@dataclass(frozen=True, kw_only=True)
class Ode:
    """The deterministic engine.

    `adaptive` (Tsitouras 5(4)) and `stiff` (Radau) keep each step's relative error within `tolerance`;
    `adaptive` hands over to `stiff` when it meets stiffness. Both stop wherever t switches a rate or pulses it.
    `rk4` and `exponential-euler` take steps of `step`, cut short only where a comparison, floor or mod jumps.
    """

    solver: str = "adaptive"
    tolerance: float = 2e-5
    step: float = 1.0
    is_random: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_known(self.solver, SOLVERS, "a solver")
        if not 1e-13 <= self.tolerance <= 0.1:
            raise InputError(f"The tolerance cannot be {self.tolerance:g}. Give one from 1e-13 to 0.1.")
        if not 1e-6 <= self.step < np.inf:
            raise InputError(f"The step cannot be {self.step:g}. Give one of 0.000001 or more.")

    def runs_per_part(self, setup: Setup) -> int:
        if self.solver == "exponential-euler":
            return 1
        groups, regions = setup.cells
        runs = min(64, _VALUES_PER_PART // (len(setup.equations.states) * groups * regions))
        small = _SMALL_PRODUCT // (groups * regions**2)
        return min(runs, small) if small >= 4 else runs

    def start(self, setup: Setup, runs: range) -> "Integration":
        setup.require_few_steps(None if self.solver in ("adaptive", "stiff") else self.step)
        return Integration(self, setup, runs)


@lru_cache(maxsize=256)
def _floors_of(equations: Equations, record: tuple[str, ...]) -> Floats:
    return runge_kutta.floors_of(layout_of(equations, record))


class Integration:
    def __init__(self, engine: Ode, setup: Setup, runs: range) -> None:
        self.engine, self.setup, self.layout = engine, setup, layout_of(setup.equations, setup.record)
        self.owner = engine, setup.equations.states
        start, rows = setup.state.of_runs(runs), initial_rows(setup, runs)
        self.time, self.keys, self.solver = start.time, start.keys or (), self.engine.solver
        self.people = np.add.reduce(rows.take(self.layout.people, axis=0))
        floors = _floors_of(self.setup.equations, self.setup.record)
        self.work = runge_kutta.make_workspace(rows.reshape(len(rows), -1), self.people.ravel(), floors)
        self.rows = self.work.state
        self.step = 0.1 if self.solver == "adaptive" else float(self.engine.step)
        self.flows = make_flows(self.setup, self.people.size)
        self.flows.people[:] = self.people.ravel()
        self.travel: tuple[object, float] | None = None
        for run in range(len(start.memory)):
            if memory := start.recalled(self.owner, run):
                self.solver, self.step, self._floors()[run] = memory

    def _floors(self) -> Floats:
        """[run, state, cell]. A run that stops in a trough needs its low floor for the next wave."""
        return self.work.floor[: self.layout.states].reshape(self.layout.states, len(self.keys), -1).swapaxes(0, 1)

    def state(self) -> State:
        memory = [(self.solver, self.step, floor) for floor in self._floors().copy()]
        return state_of(self.setup, self.time, self.rows, self.keys).remembering(self.owner, memory)

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        flat = out.reshape(*out.shape[:3], prod(out.shape[3:]))
        now, row, self.time = float(conditions.since), rows.start, until
        if until == now:
            for row in rows:
                write_row(self.layout.outputs, self.rows, flat[:, :, row])
            return
        setup, travel = self.setup, (conditions.commuting, conditions.away)
        if travel != self.travel:
            precise = self.solver != "adaptive" or self.engine.tolerance < 1e-6
            steady = conditions.commuting is not None and setup.keeps_population
            ages = setup.mixings(contact.layer for contact in setup.equations.contacts)
            self.mixer = make_mixer(*travel, ages, self.people, steady, precise)
            self.travel = travel
        system = System(under(self.flows, conditions), self.layout, self.mixer, np.empty(2))
        keeps_grid = self.solver not in ("adaptive", "stiff") and not setup.model.has_jumps
        stops = NO_BREAKPOINTS if keeps_grid else breakpoints(setup.model, conditions, until)
        while now < until:
            check_cancelled()
            solve = self._explicitly if self.solver in ("adaptive", "rk4") else self._implicitly
            now, row = solve(system, now, float(until), stops, flat, row)

    def _explicitly(
        self, system: System, now: float, until: float, stops: Floats, out: Floats, row: int
    ) -> tuple[float, int]:
        tableau, tolerance = (TSITOURAS, self.engine.tolerance) if self.solver == "adaptive" else (CLASSICAL, 0.0)
        steps = 1 + _WORK_PER_CALL // (7 * self.rows.size + self.people.size * min(len(self.setup.regions), 500) + 500)
        status, now, self.step, row = runge_kutta.integrate(
            system,
            tableau,
            self.work,
            now,
            until,
            self.step,
            float(tolerance),
            stops,
            steps,
            np.ascontiguousarray(self.setup.times),
            row,
            out,
        )
        if status == runge_kutta.STIFF:
            self.solver = "stiff"
        elif status == runge_kutta.STUCK and (self.work.floor < self.work.first_floor).any():
            # Not a trough after all: a state is running into zero.
            self.work.floor[:], self.step = self.work.first_floor, 1e-6
        elif status in (runge_kutta.FAULTY_FLOW, runge_kutta.STUCK):
            self._refuse(system, now)
        return now, row

    def _implicitly(
        self, system: System, now: float, until: float, stops: Floats, out: Floats, row: int
    ) -> tuple[float, int]:
        """Up to the next of `stops`."""
        following = stops.searchsorted(now, side="right")
        system.window[:] = stops[following - 1 : following + 1]
        times, shape, until = self.setup.times, self.rows.shape, min(until, float(stops[following]))
        for reached, values, within in self._jacobian_steps(system, now, until):
            check_cancelled()
            while row < len(times) and times[row] <= reached:
                write_row(self.layout.outputs, within(times[row]).reshape(shape), out[:, :, row])
                row += 1
            now, self.rows[:] = reached, values.reshape(shape)
            self._require_sound_flows(system, now)
        if now < until:
            self._refuse(system, now)
        lift_negatives(self.layout, self.rows)
        return float(now), row

    def _jacobian_steps(self, system: System, now: float, until: float) -> Iterator["Step"]:
        from pendula.engines.ode import implicit  # SciPy's solvers are slow to import

        def rhs(time: float, values: Floats) -> Floats:
            change = np.empty_like(self.rows)
            derivative(system, float(time), np.ascontiguousarray(values).reshape(change.shape), change)
            return change.ravel()

        self._require_sound_flows(system, now)
        if self.solver == "stiff":
            return implicit.stiff_steps(rhs, self.rows, now, until, self.engine.tolerance, self.work.deepest_floor)
        return implicit.exponential_steps(rhs, self.rows, now, until, self.step)

    def _require_sound_flows(self, system: System, now: float) -> None:
        derivative(system, float(now), self.rows, self.work.trial)
        if faulty_transition(self.layout, system.flows.amounts, self.work.people) != NOWHERE:
            self._refuse(system, now)

    def _refuse(self, system: System, now: float) -> NoReturn:
        step = faulty_transition(self.layout, system.flows.amounts, self.work.people)
        fixed = ", or take a smaller step" if self.solver in ("rk4", "exponential-euler") else ""
        if step == NOWHERE:
            raise InputError(
                f"{self.setup.model.name} cannot be solved beyond time {now:g}: its values grow without bound or "
                f"jump. Check the rates and the parameters{fixed}."
            )
        raise unsound_flow(self.setup, step, system.flows.amounts[step], now, fixed)
