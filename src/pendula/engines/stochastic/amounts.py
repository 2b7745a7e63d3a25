"""The amount of each transition in each cell of one run."""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer, count_present, mix
from pendula.engines.kernels.rate_function import AMOUNTS, MET, evaluate
from pendula.engines.stochastic.tau_leaping import add, fill


class Flows(NamedTuple):
    """What goes into the amounts, as [row, cell]. `slopes` has no rows while the parameters stand still."""

    kernel: int
    is_closed: bool
    since: float
    planned: Floats
    slopes: Floats
    parameters: Floats
    people: Floats
    met: Floats
    contact: Floats
    amounts: Floats


@njit_no_refcount
def find_amounts(flows: Flows, mixer: Mixer, time: float, state: Any, imported: Any) -> int:
    """Fill `flows.amounts`. Returns the first transition whose amount is negative or not finite, or NOWHERE."""
    people, parameters, contact, amounts = flows.people, flows.parameters, flows.contact, flows.amounts
    first, cells = np.intp(0), len(people)
    for row in range(len(flows.slopes)):
        for i in range(cells):
            parameters[row, i] = flows.planned[row, i] + flows.slopes[row, i] * (time - flows.since)
    if not flows.is_closed:
        count_people(people, state)
        count_present(mixer, people)
    evaluate(flows.kernel, np.intp(MET), time, state, people, contact, parameters, flows.met, first, cells)
    mix(mixer, flows.met, contact)
    for kind in range(len(imported)):
        for i in range(cells):
            contact[kind, i] = max(contact[kind, i] + imported[kind, i], 0.0)
    evaluate(flows.kernel, np.intp(AMOUNTS), time, state, people, contact, parameters, amounts, first, cells)
    for step in range(len(amounts)):
        sound = 0
        for i in range(cells):
            sound += (amounts[step, i] > -1e-9) & (amounts[step, i] < 1e300)
        if sound < cells:
            return step
    return NOWHERE


@njit_no_refcount
def count_people(people: Any, state: Any) -> None:
    fill(people, 0.0)
    for row in range(len(state)):
        add(people, 1.0, state[row])
