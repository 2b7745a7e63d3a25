"""The equations of closed populations and their Jacobians, for many states at once."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pendula.analysis.derivatives import Dual, chained, differentiate
from pendula.data import Floats
from pendula.engines import Setup
from pendula.model import POPULATION, TIME, Call, Equations, Expression, Name, Number, Transition, call

Mask = NDArray[np.bool_]

AT_ONCE = 1e6
"""The rate at which a fixed total, such as doses a day, takes the last people of its source."""


class Change(NamedTuple):
    """`rate[case, state]` is d state / dt, and `turnover` all that flows in and out.

    `jacobian[case, state, variable]` has a column for each state, and then one for each varied parameter.
    """

    rate: Floats
    turnover: Floats
    jacobian: Floats

    def is_at_rest(self, states: Floats, tolerance: float) -> Mask:
        """For each case: whether inflows and outflows cancel, measured against their own size."""
        reach = np.einsum("cij,cj->ci", np.abs(np.nan_to_num(self.jacobian)), states)
        return np.asarray((np.abs(self.rate) <= tolerance * (self.turnover + reach)).all(axis=1))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Each parameter is a number, or has a value for each case. `contacts` has a factor of `contact(...)` by layer."""

    equations: Equations
    parameters: Mapping[str, Any]
    time: float = 0.0
    contacts: Mapping[str | None, float] = field(default_factory=dict)

    @classmethod
    def of(cls, setup: Setup, time: float) -> "Dynamics":
        """The cases are the cells, in the order [run, group, region], each cut off from the others."""
        parameters = {}
        for name, split in zip(setup.model.parameters, setup.age_split, strict=True):
            value = setup.parameters[name].at(time, range(setup.runs))[0]
            value = value if (split == 1).all() else value * split
            spread = np.broadcast_to(value, (setup.runs, *setup.cells))
            parameters[name] = value.ravel()[0] if value.size == 1 else spread.ravel()
        if setup.ages is None:
            return cls(setup.equations, parameters, time)
        factors = {name: float(np.mean(parameters[name])) for name in setup.ages.layers if name in parameters}
        return cls(setup.equations, parameters, time, setup.ages.weights(factors))

    def with_value(self, name: str, value: Any) -> "Dynamics":
        return replace(self, parameters={**self.parameters, name: value})

    def mask(self, compartments: Collection[str]) -> Mask:
        return self.equations.mask(compartments)

    @cached_property
    def infected(self) -> Mask:
        return self.mask(self.equations.model.roles.infected)

    @cached_property
    def people(self) -> Mask:
        return self.mask(self.equations.model.roles.people)

    def by_compartment(self, states: Floats) -> Floats:
        """`states[..., state]` with the stages of each compartment added up."""
        sizes = [len(stages) for stages in self.equations.states_of.values()]
        return np.add.reduceat(states, np.cumsum([0, *sizes[:-1]]), axis=-1)

    def values(self, states: Floats) -> dict[str, Any]:
        """What each name in an expression stands for at `states[case, state]`."""
        columns = states[0] if len(states) == 1 else states.T  # numbers are quicker than short arrays
        named = dict(zip(self.equations.states, columns, strict=True))
        return {**self.parameters, **named, POPULATION: columns[self.people].sum(axis=0), TIME: self.time}

    def sloped(self, expression: Expression, values: Mapping[str, Any], variables: Collection[str]) -> Dual:
        def contact(node: Call) -> Dual:
            share = self.sloped(call("/", node.arguments[0], Name(POPULATION)), values, variables)
            return chained("*", Dual(self.contacts.get(node.layer, 1.0), {}), share)

        return differentiate(expression, values, variables, contact)

    def change(
        self, states: Floats, kept: Mask | None = None, varied: tuple[str, ...] = (), slopes: bool = True
    ) -> Change:
        """At `states[case, kept state]`, with all other states held empty. Without `slopes` the Jacobian is empty."""
        kept = np.ones(len(self.equations.states), bool) if kept is None else kept
        whole = np.zeros((len(states), len(kept)))
        whole[:, kept] = states
        rows: dict[Any, int] = {name: row for row, name in enumerate(np.array(self.equations.states)[kept].tolist())}
        columns: dict[str, Any] = rows | {name: len(rows) + k for k, name in enumerate(varied)}
        columns[POPULATION] = np.flatnonzero(self.people[kept])
        rate, turnover = np.zeros((2, len(rows), len(states)))
        jacobian = np.zeros((len(rows), len(rows) + len(varied) if slopes else 0, len(states)))
        values = self.values(whole)
        with np.errstate(all="ignore"):
            for step in self.equations.transitions:
                ends = [(rows[end], sign) for end, sign in ((step.source, -1), (step.target, 1)) if end in rows]
                if not ends or (step.source and step.source not in rows):
                    continue
                amount = self.sloped(amount_of(step), values, columns if slopes else ())
                for row, sign in ends:
                    rate[row] += sign * amount.value
                    turnover[row] += abs(amount.value)
                    for variable, derivative in amount.slopes.items():
                        jacobian[row, columns[variable]] += sign * derivative
        return Change(rate.T, turnover.T, jacobian.transpose(2, 0, 1))


def amount_of(step: Transition) -> Expression:
    """The transition's amount, made to vanish with its source."""
    if not step.stops_when_empty:
        return step.amount
    return call("min", step.amount, call("*", Number(AT_ONCE), Name(str(step.source))))
