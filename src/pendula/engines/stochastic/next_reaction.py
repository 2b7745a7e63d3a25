"""Single events, by the modified next reaction method (Anderson 2007, Journal of Chemical Physics 127, 214107).

Each transition in each cell is a Poisson process on a clock of its own, which runs at the speed of its
amount. Its k-th waiting time is the same whatever the parameters, which keeps simulations coupled.
"""

import math
from typing import Any

from pendula.engines.kernels.amounts import Flows, find_amounts
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer
from pendula.engines.kernels.random import subkey, uniform
from pendula.engines.stochastic.routes import SOURCE, TALLY, TARGET


@njit_no_refcount
def find_propensities(flows: Flows, mixer: Mixer, time: float, state: Any, imported: Any) -> int:
    """As `find_amounts`. Returns the first transition whose amount is negative or not finite, or NOWHERE."""
    find_amounts(flows, mixer, time, state, imported)
    amounts = flows.amounts
    for step in range(len(amounts)):
        sound = 0
        for i in range(amounts.shape[1]):
            sound += (amounts[step, i] > -1e-9) & (amounts[step, i] < 1e300)
        if sound < amounts.shape[1]:
            return step
    return NOWHERE


@njit_no_refcount
def next_event(table: Any, amounts: Any, state: Any, clocks: Any, key: Any, left: float) -> float:
    """Let the next event happen if it is due within the time `left`. Returns the time left after that, or 0.

    `clocks[0, transition, cell]` is what remains of a waiting time, and `clocks[1]` counts those drawn.
    """
    cells, wait, due, where = amounts.shape[1], left, NOWHERE, 0
    for step in range(len(amounts)):
        source = table[step, SOURCE]
        for i in range(cells):
            if amounts[step, i] <= 0 or (source != NOWHERE and state[source, i] < 1):
                amounts[step, i] = 0.0
                continue
            if clocks[0, step, i] <= 0:
                clocks[0, step, i] = -math.log(uniform(subkey(key, step * cells + i), int(clocks[1, step, i])))
                clocks[1, step, i] += 1
            if clocks[0, step, i] < wait * amounts[step, i]:
                wait, due, where = clocks[0, step, i] / amounts[step, i], step, i
    for step in range(len(amounts)):
        for i in range(cells):
            clocks[0, step, i] -= wait * amounts[step, i]
    if due != NOWHERE:
        clocks[0, due, where] = 0.0
        for column in (SOURCE, TARGET, TALLY):
            if table[due, column] != NOWHERE:
                state[table[due, column], where] += -1 if column == SOURCE else 1
    return left - wait
