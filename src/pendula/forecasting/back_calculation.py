"""Back-calculating the state and the transmission rates β(t) under which a model has given weekly cases.

The state is the one that the cases imply. From there, the infections j that give the cases are found, and a region's
rate is β = j / (S · contact(I)), as in Pollicott, Wang and Weiss (2012).
"""

from dataclasses import dataclass

import numpy as np

from pendula.analysis import CASES, INFECTIOUSNESS, Progression
from pendula.data import Floats, Mixing, per_head
from pendula.engines import Setup, State, TimeVarying
from pendula.errors import Argument, InputError, listed
from pendula.inference import ImpliedState, as_state, by_region, healthy_of, with_susceptible
from pendula.model import contacts_in

IMMUNITY_HALF_LIFE, MOST_IMMUNE = 26, 0.4
"""In weeks, and as a share. A series may span years, which would use up the susceptible of a model without waning."""

_STEP = 3.5
"""The days for which a transmission rate holds."""
_PERSISTENCE = 0.6
"""The share of a week's growth that lasts into the next, after the weeks of the forecast."""
_MOST_INFECTED = 0.4
"""The share of the susceptible who can fall ill in one week."""
_PROMPT = 35
"""The days within which cases tell of their infection's date. Later ones, such as relapses, only add a slow stream."""
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class BackCalculation:
    """`scale[week]`, near 1, is the cases wanted over those that `state` and `rates` give."""

    state: State
    rates: TimeVarying
    scale: Floats


def back_calculated(setup: Setup, mixing: Mixing, past: Floats, paths: Floats, days: int) -> BackCalculation:
    """Continue the weekly cases `past[week, region]` along `paths[run, week, region]` for `days` days.

    After the given weeks the rate no longer makes up for the loss of susceptibles, so that waves can end.
    """
    weeks, steps = paths.shape[1], 2 * paths.shape[1]
    central = np.exp(np.log(np.maximum(paths, _TINY)).mean(axis=0))
    implied = ImpliedState(
        setup=setup,
        healthy=(healthy := healthy_of(setup)),
        observed=str(setup.model.case_flow),
        cases=np.vstack([past, central]),
        middles=7 * np.arange(-len(past), weeks, dtype=float) + 3.5,
        width=7,
        half_life=7 * IMMUNITY_HALF_LIFE,
    )
    progression = _checked(implied)
    share, delay = (each[0, 0] for each in progression.moments(CASES, within=_PROMPT))
    pending = progression.infected | progression.leading_to(CASES)
    carry, early, late = progression.over(_STEP)
    step = np.concatenate([carry, (early + late) @ progression.shares[..., None]], axis=-1)

    def advanced(people: Floats, infections: Floats) -> Floats:
        return by_region(step, np.concatenate([people, infections[..., None]], axis=-1))

    susceptibility = progression.susceptibility[..., None, :] @ np.eye(progression.stages)[progression.classes]

    def susceptible(people: Floats) -> Floats:
        return (by_region(susceptibility, healthy) + by_region(susceptibility, people))[..., 0]

    def start(factor: Floats | float) -> Floats:
        people = healthy + departures * np.where(pending, factor, 1)
        return with_susceptible(setup.equations, people, healthy, most_immune=MOST_IMMUNE) - healthy

    def weekly_cases(people: Floats, infections: Floats) -> Floats:
        """[run, 1, region, week] from `infections[run, 1, region, step]`."""
        cases = []
        for number in range(steps):
            after = advanced(people, infections[..., number])
            people = after[..., :CASES]
            cases.append(after[..., CASES])
        return np.stack(cases, axis=-1).reshape(*people.shape[:-1], weeks, 2).sum(axis=-1)

    departures = implied.departures(progression, np.ones((1, 1)))
    room = (_MOST_INFECTED * share * susceptible(start(1.0)))[..., None]
    weekly = np.concatenate([np.broadcast_to(past[-2:], (len(paths), *past[-2:].shape)), paths], axis=1)
    weekly = np.maximum(np.minimum(weekly.swapaxes(1, 2)[:, None], room), _TINY)
    blend = _blending(max(int(np.ceil(days / _STEP)), steps), weeks, float(np.median(delay)))

    # The cases are linear in the infected at the start, and in each step's infections.
    nobody = np.zeros((steps, *departures.shape[1:]))
    from_start = weekly_cases(departures * pending, np.zeros((*departures.shape[:-1], steps)))
    units = np.broadcast_to(np.eye(steps)[:, None, None], (*nobody.shape[:-1], steps))
    from_steps = np.moveaxis(weekly_cases(nobody, units), 0, -1)[:, : step.shape[2]]
    # A node is the logarithm of the daily infections behind a week's cases. The start rises and falls with week 1's.
    nodes, usual = np.log(weekly / (7 * share[:, None])), np.log(central[0] / (7 * share))[:, None]
    for _ in range(3):
        cases = np.exp(nodes[..., 2:3] - usual) * from_start + by_region(from_steps, np.exp(nodes @ blend[:steps].T))
        # Each week's infections also show in the next week's cases, hence a little more than the plain ratio.
        nodes[..., 2:] += 1.2 * np.clip(np.log(weekly[..., 2:] / np.maximum(cases, _TINY)), -0.5, 0.5)

    people = start(np.exp(nodes[..., 2:3] - usual))
    state, rates, cases = as_state(setup.equations, healthy + people), [], np.empty(len(blend))
    for number, row in enumerate(blend):
        infections, left = np.exp(nodes @ row), susceptible(people)
        if number < steps:
            infections = np.minimum(infections, np.maximum(left, 0) / (4 * _STEP))
        after = advanced(people, infections)
        people, cases[number] = after[..., :CASES], after[..., CASES].sum()
        if number < steps:
            at_risk = (left + susceptible(people)) / 2
        rates.append(_STEP * infections * per_head(at_risk * mixing.met(after[..., INFECTIOUSNESS])))
    scale = weekly[..., 2:].sum(axis=(0, 1, 2)) / np.maximum(cases[:steps].reshape(weeks, 2).sum(axis=1), _TINY)
    return BackCalculation(state, TimeVarying(np.arange(len(blend), dtype=float) * _STEP, np.array(rates)), scale)


def _blending(steps: int, ahead: int, delay: float) -> Floats:
    """[step, week]: how the logarithm of a step's infections follows from those of the two past
    weeks and those ahead.
    """
    weeks = ((np.arange(steps) + 0.5) * _STEP + delay + 10.5) / 7
    known = np.arange(ahead + 2)
    blend = np.stack([np.interp(weeks, known, unit) for unit in np.eye(len(known))], axis=1)
    beyond = np.maximum(weeks - known[-1], 0)
    onward = (1 - _PERSISTENCE**beyond) * _PERSISTENCE / (1 - _PERSISTENCE)
    blend[:, -2:] += onward[:, None] * [-1, 1]
    return blend


def _checked(implied: ImpliedState) -> Progression:
    model = implied.setup.model
    amounts = [model.flows[name].amount for name in model.roles.drivers]
    if model.time_unit != "day":
        raise InputError(f"Forecasts count days, but the time unit of {model.name} is {model.time_unit}. Convert it.")
    if strains := model.roles.strains:
        raise InputError(
            f"The cases alone do not show how the infected divide between {listed(strains)}. Leave out "
            f"{Argument('cases')}, and give the infected in {Argument('initial')}; or fit {model.name} to the cases "
            f"and a variant's share, and give that fit as the {Argument('model')}.",
            argument="cases",
        )
    if not (model.roles.transmission and any(amount is not None and contacts_in(amount) for amount in amounts)):
        raise InputError(
            f"{model.name} cannot follow the forecast, which needs infections that come through contact(...) and one "
            "parameter that scales them all. Write their rates as in beta * contact(I), or use seir."
        )
    for total, delay in map(implied.first_progression.moments, (CASES, INFECTIOUSNESS)):
        if not ((total > 0) & (delay < 1e6)).all():
            raise InputError(
                f"{model.name} cannot follow the forecast: with these parameters an infection never ends, infects "
                f"nobody or is never counted by {model.case_flow}. Check the parameters, or use seir."
            )
    return implied.first_progression
