"""The right-hand side of the equations for a batch of runs."""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.breakpoints import MARGIN
from pendula.engines.kernels.amounts import Flows, add, fill, find_amounts
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE, Layout
from pendula.engines.kernels.mixing import Mixer


class System(NamedTuple):
    """`window` holds the breakpoints before and after the present step."""

    flows: Flows
    layout: Layout
    mixer: Mixer
    window: Floats


@njit_no_refcount
def derivative(system: System, time: float, state: Any, out: Any) -> None:
    """out[row, cell] = d state / dt. The transitions' amounts are left in `system.flows.amounts`."""
    time = min(max(time, system.window[0] + MARGIN), system.window[1] - MARGIN)
    find_amounts(system.flows, system.mixer, time, state, state[:0])
    balance(system.layout, state, system.flows.amounts, out)


@njit_no_refcount
def balance(layout: Layout, state: Any, amounts: Any, out: Any) -> None:
    """Inflows minus outflows for each row. A total out of an empty state gets only what flows in."""
    fill(out.reshape(-1), 0.0)
    for step in range(len(amounts)):
        source, target, tally = layout.sources[step], layout.targets[step], layout.tallies[step]
        if source != NOWHERE:
            add(out[source], -1.0, amounts[step])
        if target != NOWHERE:
            add(out[target], 1.0, amounts[step])
        if tally != NOWHERE:
            add(out[tally], 1.0, amounts[step])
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
