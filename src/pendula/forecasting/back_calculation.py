"""The starting state and the transmission rates under which a model has given weekly cases."""

from dataclasses import dataclass

import numpy as np

from pendula.analysis import InfectionProfile
from pendula.data import Floats, Mixing, per_head
from pendula.engines import TimeVarying
from pendula.forecasting.trend.regression import WEEKS
from pendula.model import equations_of, evaluate

_STEP = 3.5
"""The days for which a transmission rate holds."""
_PAST_STEPS = 10
_PERSISTENCE = 0.6
"""The share of a week's growth that lasts into the next, after the weeks of the forecast."""
_MOST_INFECTED = 0.4
"""The share of susceptibles who can be infected at once, or fall ill in one week."""
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Steering:
    """`initial` and `rates` are as a `Setup` takes them. `scale[week]` is the cases wanted over those to come.

    The scale is near 1 unless the model has timed flows, in which everyone starts at the first stage.
    """

    initial: Floats
    rates: TimeVarying
    scale: Floats


def steer(
    course: InfectionProfile, contacts: Mixing, past: Floats, paths: Floats, immune: Floats, days: int
) -> Steering:
    """Continue the last two weeks, `past[week, region]`, along `paths[run, week, region]` for `days` days.

    A region's rate is its new infections over its susceptibles and the infectious whom they meet, at home and
    at work. After the given weeks it no longer makes up for the loss of susceptibles, so that waves can end.
    """
    model, people = course.model, contacts.people
    states_of = equations_of(model).states_of
    member = np.array([[state in own for state in equations_of(model).states] for own in states_of.values()], float)
    home = model.compartments.index(model.susceptible)
    shape, steps = (len(paths), len(people)), max(int(np.ceil(days / _STEP)), 2 * WEEKS)
    share, delay = course.cases_per_infection()
    room = _MOST_INFECTED * share * np.maximum(people - immune, 0)
    weekly = np.concatenate([np.broadcast_to(past[:, None], (2, *shape)), paths.swapaxes(0, 1)])
    weekly = np.maximum(np.minimum(weekly, room), _TINY).reshape(len(weekly), -1)
    step, blend = course.step(_STEP), _blending(steps, delay)
    nodes = _nodes(np.log(weekly / (7 * share)), weekly[2:], blend, _cases_from(step, _PAST_STEPS + 2 * WEEKS))

    states = np.zeros((len(step) - 2, weekly.shape[1]))
    for row in blend[:_PAST_STEPS]:
        states = step[:-2] @ np.vstack([states, np.exp(row @ nodes)])
    start = (member @ (states * course.infected[:, None])).reshape(-1, *shape)
    start *= np.minimum(1, room / share * per_head(start.sum(axis=0)))
    if recovered := _recovered(course, member):
        start[model.compartments.index(recovered)] = immune
    start[home] = people - start.sum(axis=0)

    states = _first_stages(course) @ start.reshape(len(start), -1)
    rates, cases = np.empty((steps, *shape)), np.empty(steps)
    susceptible = start[home]
    for number, row in enumerate(blend[_PAST_STEPS:]):
        infections, left = np.exp(row @ nodes), member[home] @ states
        if number < 2 * WEEKS:
            infections = np.minimum(infections, np.maximum(left, 0) / (4 * _STEP))
        after = step @ np.vstack([states, infections])
        states, cases[number] = after[:-2], after[-2].sum()
        if number < 2 * WEEKS:
            susceptible = ((left + member[home] @ states) / 2).reshape(shape)
        exposure = susceptible * contacts.met(after[-1].reshape(shape))
        rates[number] = _STEP * infections.reshape(shape) * per_head(exposure)
    scale = weekly[2:].sum(axis=1) / np.maximum(cases[: 2 * WEEKS].reshape(WEEKS, 2).sum(axis=1), _TINY)
    return Steering(
        start.swapaxes(0, 1)[:, :, None], TimeVarying(np.arange(steps, dtype=float) * _STEP, rates[:, :, None]), scale
    )


def _blending(steps: int, delay: float) -> Floats:
    """[step, week]: how the logarithm of a step's infections follows from those of the two past and four next weeks."""
    weeks = ((np.arange(-_PAST_STEPS, steps) + 0.5) * _STEP + delay + 10.5) / 7
    known = np.arange(WEEKS + 2)
    blend = np.stack([np.interp(weeks, known, unit) for unit in np.eye(len(known))], axis=1)
    beyond = np.maximum(weeks - known[-1], 0)
    onward = (1 - _PERSISTENCE**beyond) * _PERSISTENCE / (1 - _PERSISTENCE)
    blend[:, -2:] += onward[:, None] * [-1, 1]
    return blend


def _cases_from(step: Floats, steps: int) -> Floats:
    """[week, step]: the cases in each of the next weeks from one infection a day during a step."""
    states, cases = np.zeros((len(step) - 2, steps)), np.empty((steps, steps))
    for number, infections in enumerate(np.eye(steps)):
        after = step @ np.vstack([states, infections])
        states, cases[number] = after[:-2], after[-2]
    return cases[_PAST_STEPS:].reshape(WEEKS, 2, steps).sum(axis=1)


def _nodes(guess: Floats, wanted: Floats, blend: Floats, cases_from: Floats) -> Floats:
    """Each week's infections also show in the next week's cases; correct the guess for that."""
    nodes = guess.copy()
    for _ in range(3):
        cases = cases_from @ np.exp(blend[: cases_from.shape[1]] @ nodes)
        nodes[2:] += 1.2 * np.clip(np.log(wanted / np.maximum(cases, _TINY)), -0.5, 0.5)
    return nodes


def _recovered(course: InfectionProfile, member: Floats) -> str | None:
    """The compartment, other than the susceptibles', to which most of the infected go on."""
    model = course.model
    arrivals = member @ (course.moves[:, course.infected].sum(axis=1) * ~course.infected)
    arrivals[model.compartments.index(model.susceptible)] = 0
    return model.compartments[int(arrivals.argmax())] if arrivals.max() > 1e-5 else None


def _first_stages(course: InfectionProfile) -> Floats:
    """[state, compartment]: where the engines put those who start in a compartment."""
    equations = equations_of(course.model)
    chances = [
        [float(evaluate(entries[state], course.values)) if state in entries else 0.0 for state in equations.states]
        for entries in equations.entries.values()
    ]
    return np.array(chances).T
