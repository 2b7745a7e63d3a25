"""The right-hand side of the equations for a batch of runs."""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE, Layout, layout_of
from pendula.engines.kernels.mixing import Mixer, count_present, make_mixer, mix
from pendula.engines.kernels.rate_function import AMOUNTS, MET, evaluate, kernel_address
from pendula.engines.setup import Conditions, Setup


class System(NamedTuple):
    """Arrays are [row, cell]. `slopes` has no rows while the parameters stand still."""

    kernel: int
    layout: Layout
    mixer: Mixer
    is_closed: bool
    since: float
    planned: Floats
    slopes: Floats
    parameters: Floats
    people: Floats
    met: Floats
    contact: Floats
    amounts: Floats


def make_system(
    setup: Setup, conditions: Conditions, people: Floats, precise: bool, reuse: System | None = None
) -> System:
    """For `people[run, group, region]`. Give the last system as `reuse` if commuting has not changed."""
    equations, cells = setup.equations, people.size
    planned = np.ascontiguousarray(conditions.parameters).reshape(len(conditions.parameters), cells)
    slopes = (
        np.empty((0, cells))
        if conditions.slopes is None
        else np.ascontiguousarray(conditions.slopes).reshape(-1, cells)
    )
    moment: dict[str, Any] = {
        "since": float(conditions.since),
        "planned": planned,
        "slopes": slopes,
        "parameters": planned.copy() if len(slopes) else planned,
    }
    if reuse is not None:
        return reuse._replace(**moment)
    kinds = len(equations.contacts)
    return System(
        kernel=kernel_address(equations),
        layout=layout_of(equations, setup.record),
        mixer=make_mixer(
            conditions.commuting, conditions.away, setup.age_mixing, people, kinds, setup.keeps_population, precise
        ),
        is_closed=equations.is_closed,
        people=people.ravel().copy(),
        met=np.empty((kinds, cells)),
        contact=np.empty((kinds, cells)),
        amounts=np.empty((len(equations.transitions), cells)),
        **moment,
    )


@njit_no_refcount
def derivative(system: System, time: float, state: Any, out: Any) -> None:
    """out[row, cell] = d state / dt. The transitions' amounts are left in `system.amounts`."""
    people, parameters, cells = system.people, system.parameters, len(system.people)
    for row in range(len(system.slopes)):
        for i in range(cells):
            parameters[row, i] = system.planned[row, i] + system.slopes[row, i] * (time - system.since)
    if not system.is_closed:
        _clear(people)
        for row in range(system.layout.states):
            _add(people, 1.0, state[row])
        count_present(system.mixer, people)
    first = np.intp(0)
    evaluate(system.kernel, np.intp(MET), time, state, people, system.contact, parameters, system.met, first, cells)
    mix(system.mixer, system.met, system.contact)
    evaluate(
        system.kernel, np.intp(AMOUNTS), time, state, people, system.contact, parameters, system.amounts, first, cells
    )
    balance(system.layout, state, system.amounts, out)


@njit_no_refcount
def balance(layout: Layout, state: Any, amounts: Any, out: Any) -> None:
    """Inflows minus outflows for each row. A total out of an empty state gets only what flows in."""
    _clear(out.reshape(-1))
    for step in range(len(amounts)):
        source, target, tally = layout.sources[step], layout.targets[step], layout.tallies[step]
        if source != NOWHERE:
            _add(out[source], -1.0, amounts[step])
        if target != NOWHERE:
            _add(out[target], 1.0, amounts[step])
        if tally != NOWHERE:
            _add(out[tally], 1.0, amounts[step])
    for step in range(len(amounts)):
        if not layout.stops_when_empty[step]:
            continue
        source, target, tally = layout.sources[step], layout.targets[step], layout.tallies[step]
        for i in range(out.shape[1]):
            if state[source, i] <= 0 and out[source, i] < 0:
                excess = min(amounts[step, i], -out[source, i])
                out[source, i] += excess
                if target != NOWHERE:
                    out[target, i] -= excess
                if tally != NOWHERE:
                    out[tally, i] -= excess


@njit_no_refcount
def _clear(values: Any) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@njit_no_refcount
def _add(total: Any, sign: float, values: Any) -> None:
    for i in range(len(total)):
        total[i] += sign * values[i]


@njit_no_refcount
def lift_negatives(layout: Layout, state: Any) -> bool:
    """Undo an overshoot below zero by taking people back from where they went. Says whether there was one."""
    found = False
    for row in range(layout.states):
        values, below = state[row], 0
        for i in range(len(values)):
            below += values[i] < 0
        if below == 0:
            continue
        found = True
        for i in range(len(values)):
            for totals_first in (True, False):
                for step in range(len(layout.sources)):
                    target, tally = layout.targets[step], layout.tallies[step]
                    if values[i] >= 0 or layout.sources[step] != row or layout.stops_when_empty[step] != totals_first:
                        continue
                    back = -values[i] if target == NOWHERE else min(-values[i], max(state[target, i], 0.0))
                    values[i] += back
                    if target != NOWHERE:
                        state[target, i] -= back
                    if tally != NOWHERE:
                        state[tally, i] -= back
            values[i] = max(values[i], 0.0)
    return found


@njit_no_refcount
def faulty_transition(layout: Layout, amounts: Any, slack: Any) -> int:
    """The first transition whose amount is not finite or runs backwards, or NOWHERE."""
    for step in range(len(amounts)):
        faults = 0
        may_shrink = layout.sources[step] == NOWHERE  # net growth, as in a logistic law
        for i in range(amounts.shape[1]):
            amount = amounts[step, i]
            faults += (amount != amount) | (abs(amount) == np.inf) | ((amount < -slack[i]) & (not may_shrink))
        if faults:
            return step
    return NOWHERE
