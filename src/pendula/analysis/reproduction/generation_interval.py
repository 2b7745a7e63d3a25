"""The course of an infection, read from a model's definition: its equations while few people are infected."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from pendula.data import Floats
from pendula.errors import InputError
from pendula.model import POPULATION, TIME, Model, contacts_in, equations_of, evaluate, names_in

_NUDGE = 1e-7


@dataclass(frozen=True, eq=False)
class InfectionProfile:
    """With j new infections a day, the states follow x' = `moves` · x + `entry` · j.

    Cases then come at `counted` · x + `counted_at_once` · j a day, and a susceptible is infected at the rate
    `contact(infectiousness · x)` times the parameter `transmission`. `infected` marks the states on the way.
    """

    model: Model
    values: Mapping[str, float]
    transmission: str
    moves: Floats
    entry: Floats
    counted: Floats
    counted_at_once: float
    infectiousness: Floats
    infected: np.ndarray

    def step(self, days: float) -> Floats:
        """The matrix from [states, daily infections] to [states, cases, infectiousness × days], `days` later."""
        size = len(self.entry)
        system = np.zeros((size + 3, size + 3))
        system[: size + 2, :size] = np.vstack([self.moves, self.counted, self.infectiousness])
        system[: size + 1, -1] = *self.entry, self.counted_at_once
        return expm(system * days)[:-1][:, [*range(size), -1]]

    def cases_per_infection(self) -> tuple[float, float]:
        """How many cases an infection gives, and after how many days on average."""
        leaving = -self.moves[np.ix_(self.infected, self.infected)]
        stay = np.linalg.solve(leaving, self.entry[self.infected])
        cases = self.counted[self.infected] @ stay + self.counted_at_once
        return cases, self.counted[self.infected] @ np.linalg.solve(leaving, stay) / cases

    def generation_weights(self, days: int) -> Floats:
        """The share of an infection's offspring that comes 0, 1, 2 ... days after it."""
        day, state, weights = expm(self.moves), self.entry, np.empty(days)
        for lag in range(days):
            weights[lag], state = self.infectiousness @ state, day @ state
        weights[0] /= 2
        return weights / weights.sum()


def infection_profile(model: Model, values: Mapping[str, float], people: float) -> InfectionProfile:
    """For these parameter `values`, in a closed region of `people`."""
    _require_steerable(model)
    equations = equations_of(model)
    steps, states = equations.transitions, equations.states
    home = states.index(equations.states_of[model.susceptible][0])
    # Column k has a few more people in state k; the last has none.
    crowd = np.hstack([np.eye(len(states)) * _NUDGE, np.zeros((len(states), 1))]) * people
    crowd[home] += people
    scope = {**values, **dict(zip(states, crowd, strict=True)), POPULATION: crowd.sum(axis=0), TIME: 0.0}

    def slopes(changes: Mapping[str, float]) -> Floats:
        amounts = np.array([evaluate(step.amount, scope | dict(changes)) * np.ones(len(states) + 1) for step in steps])
        return (amounts[:, :-1] - amounts[:, -1:]) / (_NUDGE * people)

    infects = np.array([step.flow in model.infections for step in steps])
    counts = np.array([step.flow == model.case_flow for step in steps])
    effects = np.array([[(step.target == state) - (step.source == state) for step in steps] for state in states])
    used = set().union(*(names_in(step.amount) for step in steps if step.flow in model.infections))
    scaling = (
        name
        for name in model.parameters
        if name in used and np.allclose(slopes({name: 2.0})[infects], 2 * slopes({name: 1.0})[infects], rtol=1e-4)
    )
    if (transmission := next(scaling, None)) is None:
        raise InputError(
            f"{model.name} cannot follow the forecast, because no parameter scales all of its infections. "
            "Write their rates as in beta * contact(I)."
        )
    rates = np.nan_to_num(slopes({transmission: 1.0}))
    moves, infectiousness = effects[:, ~infects] @ rates[~infects], rates[infects].sum(axis=0)
    ways_in = rates[infects].sum(axis=1) / (infectiousness.sum() or 1)
    counted = rates[counts & ~infects].sum(axis=0)
    infected = (infectiousness > 1e-5) | (counted > 1e-5)
    for _ in states:
        infected |= (moves[infected] > 1e-5).any(axis=0) & (np.arange(len(states)) != home)
    at_once = float(ways_in @ counts[infects])
    ends = infected.any() and np.linalg.eigvals(moves[np.ix_(infected, infected)]).real.max() < -1e-6
    course = InfectionProfile(
        model, values, transmission, moves, effects[:, infects] @ ways_in, counted, at_once, infectiousness, infected
    )
    if not (ends and ways_in.any() and course.cases_per_infection()[0] > 0):
        raise InputError(
            f"{model.name} cannot follow the forecast: with these parameters an infection never ends, infects nobody "
            f"or is never counted by {model.case_flow}. Check the parameters, or use seir."
        )
    return course


def _require_steerable(model: Model) -> None:
    amounts = [model.flows[name].amount for name in model.infections]
    if not amounts or not all(amount is not None and contacts_in(amount) for amount in amounts):
        raise InputError(
            f"{model.name} cannot follow the forecast, because its infections do not come through contact(...). "
            "Write their rates as in beta * contact(I), or use seir."
        )
    if model.time_unit != "day":
        raise InputError(f"Forecasts count days, but the time unit of {model.name} is {model.time_unit}. Convert it.")
