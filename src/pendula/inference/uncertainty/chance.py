"""The chance in an outbreak itself, by the linear noise approximation (van Kampen 1961; Kurtz 1971).

Around the ODE's course, the events of each transition in a stretch of time vary like a Poisson count. Each such
deviation is given to the ODE as a small impulse in the middle of its stretch, and the ODE carries it on. One run takes
all impulses at once, with signs from a row of a Hadamard matrix, so that the mean square over the runs is the sum of
the impulses' squared effects: exactly if there are no more impulses than runs, and otherwise on average.

Where hardly anyone is infected, as between waves, the approximation would grow without bound. But an epidemic that is
fitted has gone on, so a deviation is at most as large as the number of events to expect, and as that of the infected.
"""

from dataclasses import replace
from functools import lru_cache
from math import prod

import numpy as np
from scipy import linalg

from pendula.data import Commuting, Floats, Mixing, per_head
from pendula.engines import Ode, Setup, State, run_with_state
from pendula.inference.problem import Problem
from pendula.model import POPULATION, TIME, evaluate, summands

_STRETCHES = 12
_RUNS, _FEWEST_RUNS, _MANY_CELLS = 32, 4, 100
"""Among many cells the chance averages out, so unless each has values of its own, few runs measure it well enough."""
_IMPULSE = 0.01
"""In standard deviations: small enough for a linear answer."""


def deviations(problem: Problem, point: Floats) -> Floats:
    """[run, term]: how far chance moves the means, with the right mean square. A model in shares has none."""
    streams = problem.streams
    if problem.engine.is_random:
        means = np.hstack([each.mean for each in streams.terms(problem.runs(point[None]))])
        return (means - means.mean(axis=0)) * np.sqrt(len(means) / max(len(means) - 1, 1))
    if not isinstance(problem.engine, Ode) or problem.setup.regions.population.max() <= 1:
        return np.zeros((1, len(streams.cells[0])))
    is_large = prod(problem.setup.cells) > _MANY_CELLS and problem.unknowns.single[problem.unknowns.asked].all()
    setup = replace(problem.candidates(point[None]).setup, runs=1 + (_FEWEST_RUNS if is_large else _RUNS))
    outputs = _with_impulses(setup, problem.engine)
    means = np.hstack([each.mean for each in streams.terms(streams.moments(outputs, setup.tracks))])
    return (means[1:] - means[0]) / _IMPULSE


def _with_impulses(setup: Setup, engine: Ode) -> Floats:
    """[run, output, time, group, region]. The first run takes no impulses."""
    times, equations, random = setup.times, setup.equations, np.random.default_rng(setup.seed)
    effects = np.array(
        [[(step.target == k) - (step.source == k) for step in equations.transitions] for k in equations.states]
    )
    counts = np.array([[step.flow in summands(name) for step in equations.transitions] for name in setup.record])
    is_flow = np.reshape(counts.any(axis=1), (-1, 1, 1))
    stops = np.unique(((np.arange(_STRETCHES) + 0.5) / _STRETCHES * (len(times) - 1)).astype(int))
    lengths = np.diff([times[0], *(times[stops[:-1]] + times[stops[1:]]) / 2, times[-1]])
    shape = (len(stops), len(equations.transitions), *setup.cells)
    columns = np.arange(prod(shape)).reshape(shape[::-1]).T % (setup.runs - 1)
    patterns = np.vstack([np.zeros(setup.runs - 1), linalg.hadamard(setup.runs - 1)])
    outputs = np.empty((setup.runs, len(setup.record), len(times), *setup.cells))
    state, counted = setup.state, np.zeros(outputs[:, :, 0].shape)
    for stretch, (first, last) in enumerate(zip([0, *stops], [*stops, len(times) - 1], strict=True)):
        values, state = run_with_state(replace(setup, state=state, times=times[first : last + 1]), engine)
        outputs[:, :, first + (stretch > 0) : last + 1] = (values + counted[:, :, None])[:, :, (stretch > 0) :]
        if stretch < len(stops):
            signs = patterns[:, columns[stretch]] * random.choice([-1, 1], shape[1:])
            events = _IMPULSE * _sds(setup, state, lengths[stretch]) * signs
            people = np.maximum(state.people + np.einsum("st,rtgc->rsgc", effects, events), 0)
            state = State(time=state.time, people=people, stages=state.stages)
            counted = outputs[:, :, last] * is_flow + np.einsum("ot,rtgc->rogc", counts, events)
    return outputs


def _sds(setup: Setup, state: State, length: float) -> Floats:
    """[transition, group, region]: of the events in a stretch of this length, in the first run, with any noise."""
    equations, people, conditions = setup.equations, state.people[0], setup.conditions_at(state.time, range(1))
    residents = people[equations.mask(setup.model.roles.people)].sum(axis=0)
    values = {TIME: state.time, POPULATION: residents, **dict(zip(equations.states, people, strict=True))}
    values |= dict(zip(setup.model.parameters, conditions.parameters[:, 0], strict=True))
    mixing = _mixing(conditions.commuting, conditions.away)

    def contact(met: Floats, layer: str | None) -> Floats:
        shares = met * per_head(residents)
        return setup.age_mixing(layer) @ (mixing.met(shares * mixing.people) if mixing else shares)

    variances = np.zeros((len(equations.transitions), *setup.cells))
    for variance, step in zip(variances, equations.transitions, strict=True):
        amount = np.fmax(evaluate(step.amount, values, contact), 0)
        if step.stops_when_empty:
            amount = np.where(values[str(step.source)] >= 1, amount, 0)
        noise = setup.model.flows[step.flow].noise_sd if step.flow else None
        variance[:] = np.minimum(amount * length, (amount * length) ** 2)
        variance += (amount * evaluate(noise, values)) ** 2 * length if noise else 0
    infected = equations.mask(setup.model.roles.infected)
    return np.minimum(np.sqrt(variances), people[infected].sum(axis=0) if infected.any() else np.inf)


@lru_cache(maxsize=1)
def _mixing(commuting: Commuting | None, away: float) -> Mixing | None:
    return None if commuting is None else Mixing.of(commuting.regions.population, commuting, away)
