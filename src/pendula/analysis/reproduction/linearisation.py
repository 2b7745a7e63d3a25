"""The one linearisation: each flow and its exact derivatives next to the disease-free state.

R0, the growth rate, the generation interval and the state that cases imply all start from it.
"""

from collections.abc import Callable, Collection

import numpy as np

from pendula.analysis.derivatives import Dual, differentiate
from pendula.analysis.dynamics import Dynamics
from pendula.data import Floats
from pendula.errors import InputError
from pendula.model import Call, Expression, Transition

TRACE = 1e-100
"""The infected share at which derivatives are taken. At exactly 0, min, max and abs would have none."""
NEGLIGIBLE = TRACE**0.5
"""A smaller derivative vanishes with the trace."""


class NearDiseaseFree:
    """The disease-free `states[cell, stage]`, with a trace of people in each infected stage."""

    def __init__(self, dynamics: Dynamics, states: Floats, variables: Collection[str], trace: float = TRACE) -> None:
        self.dynamics, self.variables = dynamics, variables
        people = states[:, dynamics.people].sum(axis=1)
        self.values = dynamics.values(states + trace * np.where(people > 0, people, 1)[:, None] * dynamics.infected)

    def amount(self, step: Transition, expression: Expression, contact: Callable[[Call], Dual] | None = None) -> Dual:
        """With its derivatives by the `variables`. Unless `contact` says otherwise, each cell is closed."""
        with np.errstate(all="ignore"):
            if contact:
                amount = differentiate(expression, self.values, self.variables, contact)
            else:
                amount = self.dynamics.sloped(expression, self.values, self.variables)
        is_finite = all(np.isfinite(part).all() for part in (amount.value, *amount.slopes.values()))
        if not is_finite or (step.source and np.any(amount.value < 0)):
            raise InputError(
                f"The flow {step.flow or step.source} of {self.dynamics.equations.model.name} is negative or not a "
                "number while few are infected. Check its expression and the parameters."
            )
        return amount
