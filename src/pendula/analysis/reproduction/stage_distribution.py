"""The course of an infection while few are infected: a model's flows as a linear system."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pendula.data import Floats
from pendula.model import POPULATION, TIME, Equations, evaluate


class _Wiring(NamedTuple):
    membership: Floats
    """[compartment, state]"""
    infected: np.ndarray
    """[state]"""
    sources: Floats
    targets: Floats
    """[state, transition]"""
    fresh: np.ndarray
    """[transition]: whether it is an infection of the susceptible."""


@lru_cache(maxsize=64)
def _wiring_of(equations: Equations) -> _Wiring:
    model, states, steps = equations.model, equations.states, equations.transitions
    membership = np.array([np.isin(states, members) for members in equations.states_of.values()], dtype=float)
    fresh = [name for name in model.infections if model.flows[name].source == model.susceptible] or model.infections
    return _Wiring(
        membership=membership,
        infected=np.isin(model.compartments, model.carriers) @ membership > 0,
        sources=np.array([[step.source == state for step in steps] for state in states], dtype=float),
        targets=np.array([[step.target == state for step in steps] for state in states], dtype=float),
        fresh=np.array([step.flow in fresh for step in steps]),
    )


@dataclass(frozen=True, eq=False)
class StageDistribution:
    """Around `healthy[compartment]` people, for `parameters[name][run]`. Infections of S come from outside."""

    equations: Equations
    parameters: Mapping[str, Floats]
    healthy: Floats

    @cached_property
    def _wiring(self) -> _Wiring:
        return _wiring_of(self.equations)

    @cached_property
    def _rates(self) -> Floats:
        """[run, transition, state]: the amount that one more person in the state adds."""
        states, people = self.equations.states, self.healthy.sum()
        base = self.healthy @ (self._wiring.membership / self._wiring.membership.sum(axis=1, keepdims=True))
        nudge = 1e-7 * people
        trials = base[:, None] + nudge * np.eye(len(states), len(states) + 1)
        values = {name: value[:, None] for name, value in self.parameters.items()}
        values |= {**dict(zip(states, trials, strict=True)), POPULATION: np.array(people), TIME: np.array(0.0)}
        shape = (max(map(len, self.parameters.values()), default=1), len(states) + 1)
        amounts = np.stack(
            [np.broadcast_to(evaluate(step.amount, values), shape) for step in self.equations.transitions], axis=1
        )
        return np.nan_to_num((amounts[..., :-1] - amounts[..., -1:]) / nudge, posinf=0, neginf=0)

    @cached_property
    def _moves(self) -> Floats:
        """[run, state, state]: the change of the first state for each person in the second."""
        return ((self._wiring.targets - self._wiring.sources) * ~self._wiring.fresh) @ self._rates

    def _shares(self, chosen: np.ndarray) -> Floats:
        """[run, transition]: how people divide over the chosen transitions."""
        weights = (np.abs(self._rates).sum(axis=2) + 1e-300) * chosen
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def infected_per(self, name: str, growth: float) -> Floats:
        """[run, compartment]: the infected for each unit of a compartment or flow, while all grow at this rate.

        With moves M and arrivals b, x' = Mx + b·exp(growth·t) has the steady shape (growth − M)⁻¹ b.
        Rows are zero if the infected do not feed `name`.
        """
        model = self.equations.model
        kept = self._wiring.infected
        moves, fresh = self._moves[:, kept][:, :, kept], self._shares(self._wiring.fresh)
        # Cases cannot fall faster than people recover.
        slowest = -np.diagonal(moves, axis1=1, axis2=2).max(axis=1, initial=-1e9)
        rate = np.maximum(growth, 1e-3 - slowest / 2)[:, None, None]
        arrivals = (fresh @ self._wiring.targets.T)[:, kept, None]
        states = np.zeros((len(moves), len(kept)))
        states[:, kept] = np.maximum(np.linalg.solve(rate * np.eye(kept.sum()) - moves, arrivals)[..., 0], 0)
        people = states @ self._wiring.membership.T
        if name in model.compartments:
            unit = people[:, [model.compartments.index(name)]]
        else:
            amounts = np.where(self._wiring.fresh, fresh, (self._rates @ states[..., None])[..., 0])
            unit = amounts[:, self._of_flow(name)].sum(axis=1, keepdims=True)
        return np.divide(people, unit, out=np.zeros_like(people), where=unit > 0)

    def whereabouts(self, flow: str, step: float, count: int) -> Floats:
        """[age, compartment]: where those are who took `flow` ½, 1½, ... steps ago, in the first run."""
        half = linalg.expm(self._moves[0] * step / 2)
        state, states = half @ self._wiring.targets @ self._shares(self._of_flow(flow))[0], []
        for _ in range(count):
            states.append(state)
            state = half @ (half @ state)
        return np.maximum(np.reshape(states, (count, len(half))) @ self._wiring.membership.T, 0)

    def _of_flow(self, name: str) -> np.ndarray:
        return np.array([step.flow == name for step in self.equations.transitions])
