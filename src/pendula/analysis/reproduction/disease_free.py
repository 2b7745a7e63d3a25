"""The population that the disease arrives in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pendula.analysis.dynamics import Change, Dynamics, Mask
from pendula.data import Floats
from pendula.engines import Setup
from pendula.model import evaluate

_MOST_STEPS = 150
_GONE = 1e-9
_LONGER, _SHORTER = 7.389, 0.1013
"""Factors on the step. They are odd, so that 1 / step is never exactly a round rate of growth."""


class DiseaseFree(NamedTuple):
    """`states[cell, state]`. Where a cell has not `settled`, they are those of the start."""

    states: Floats
    settled: Mask


def before_disease(setup: Setup, dynamics: Dynamics) -> Floats:
    """The start as [cell, state], with the infected and the recovered put back where they came from."""
    equations, origins = setup.equations, setup.model.roles.origins
    people = np.moveaxis(setup.initial_of(range(setup.runs)), 1, 0).reshape(len(setup.model.compartments), -1)
    states = np.zeros((people.shape[1], len(equations.states)))
    for compartment, count in zip(setup.model.compartments, people, strict=True):
        homes = origins.get(compartment, (compartment,))
        sizes = people[[setup.model.compartments.index(home) for home in homes]] + 1e-100
        for home, share in zip(homes, sizes / sizes.sum(axis=0), strict=True):
            for state, chance in equations.entries[home].items():
                states[:, equations.states.index(state)] += count * share * evaluate(chance, dynamics.parameters)
    return states


def disease_free(setup: Setup, dynamics: Dynamics) -> DiseaseFree:
    """Where each cell comes to rest without the disease, unless it never does or nobody stays susceptible."""
    start = before_disease(setup, dynamics)
    rest, settled = come_to_rest(dynamics, start)
    susceptible = dynamics.mask(setup.model.roles.susceptible)
    settled &= rest[:, susceptible].sum(axis=1) >= 1e3 * _GONE * start[:, susceptible].sum(axis=1)
    return DiseaseFree(np.where(settled[:, None], rest, start), settled)


def as_it_starts(setup: Setup) -> Setup:
    """The setup without the flows that move healthy hosts, such as vaccination, so that R0 is that of the start.

    If no flow moves the susceptible, the same setup is returned.
    """
    model, roles = setup.model, setup.model.roles
    healthy = set(roles.people) - {*roles.origins, *roles.vectors, *roles.detached}
    others = {name: flow for name, flow in model.flows.items() if name not in (*roles.incidence, *roles.mirrors)}
    if not any(flow.source in healthy.intersection(roles.susceptible) and flow.target for flow in others.values()):
        return setup
    still = [name for name, flow in others.items() if (flow.source or flow.target) in healthy]
    flows = {name: flow for name, flow in model.flows.items() if name not in still}
    declared = {**roles.declared, "split_by_age": roles.split_by_age, "per_age_group": ()}
    held = replace(model, flows=flows, infected=roles.infected, observed=None, observations={}, roles=declared)  # type: ignore[arg-type]
    return replace(setup, model=held)


def come_to_rest(dynamics: Dynamics, start: Floats) -> tuple[Floats, Mask]:
    """Implicit Euler steps that lengthen until they are Newton's. They keep every conserved total."""
    healthy = ~dynamics.infected
    # Cases brought in from outside would drain the susceptible.
    infections = dynamics.equations.model.roles.incidence
    others = tuple(step for step in dynamics.equations.transitions if step.flow not in infections)
    dynamics = replace(dynamics, equations=replace(dynamics.equations, transitions=others))
    states, step = start[:, healthy], np.full(len(start), _LONGER)
    size = states.sum(axis=1)
    for _ in range(_MOST_STEPS):
        change = dynamics.change(states, healthy)
        settled = change.is_at_rest(states, 1e-14)
        total = states.sum(axis=1)
        is_sound = np.isfinite(change.jacobian).all(axis=(1, 2)) & np.isfinite(change.rate).all(axis=1)
        moving = ~settled & is_sound & ((size == 0) | ((total > _GONE * size) & (total < size / _GONE**2)))
        moving &= ~_is_exponential(states, change)
        if not moving.any():
            break
        matrix = np.eye(states.shape[1]) / step[moving, None, None] - change.jacobian[moving]
        trial = states.copy()
        trial[moving] += np.linalg.solve(matrix, change.rate[moving, :, None])[..., 0]
        negligible = 1e-15 * total[:, None]
        taken = (trial >= -negligible).all(axis=1)
        states = np.where(taken[:, None], trial * (trial > negligible), states)
        step = np.minimum(step * np.where(taken, _LONGER, _SHORTER), 1e9)
    rest = np.zeros_like(start)
    rest[:, healthy] = states
    return rest, settled & ((total > _GONE * size) | (size == 0))


def _is_exponential(states: Floats, change: Change) -> Mask:
    """Whether all states grow or shrink at one rate that does not depend on their size, and so will for ever."""
    total, net = states.sum(axis=1, keepdims=True), change.rate.sum(axis=1, keepdims=True)
    is_even = np.isclose(change.rate * total, net * states, rtol=1e-12, atol=0)
    is_linear = np.isclose(np.einsum("cij,cj->ci", change.jacobian, states), change.rate, rtol=1e-12, atol=0)
    return np.asarray((is_even & is_linear).all(axis=1))
