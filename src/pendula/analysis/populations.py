"""Setting up the population to analyze, and the one closed region that stands for a network."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from numbers import Real

import numpy as np

from pendula.analysis.dynamics import Dynamics
from pendula.analysis.reproduction.numbers import reproduction_number
from pendula.analysis.varying import level_of
from pendula.data import Regions
from pendula.engines import Schedule, Setting, Setup, TimeVarying, Value, births_of, prepare, start_of
from pendula.errors import Argument, InputError
from pendula.model import TIME, Model, ModelLike, load_model, names_in

_LEAST_R0_IN_SHARES = 0.02


def prepare_analysis(
    model: ModelLike,
    setting: Setting,
    parameters: Mapping[str, Value | Schedule] | None,
    initial: Mapping[str, Value] | None,
    time: float,
) -> Setup:
    """As `prepare`, for one run, but it needs neither a population nor anyone infected."""
    model = load_model(model)
    if not np.isfinite(time):
        raise InputError(f"The time cannot be {time}. Give a finite number, such as 0.")
    roles, start = model.roles, start_of(model, initial)
    roles.require_infections()
    births = [flow for flow in model.flows.values() if not flow.source and flow.names.isdisjoint(model.compartments)]
    if {*roles.starts} - {*start} <= {flow.target for flow in births}:
        # Births set the size of each class, wherever the people start.
        start |= dict.fromkeys([name for name in roles.starts if name not in start][1:], 0)
    if len(rest := roles.rest(start)) == 1:
        start = {name: 0 if roles.origins.get(name) == rest else people for name, people in start.items()}
    in_shares = False
    if not setting.has_people:
        population = stated_population(model, start)
        in_shares = population is None and sum(_numbers(start)) < 1
        setting = replace(setting, population=1.0 if in_shares else population)
    setup = prepare(model, setting, days=0, parameters=parameters, initial=start or {roles.infected[0]: 0})
    if setup.runs > 1:
        raise InputError("An analysis takes one value for each parameter, not a list. Use follow_branches for a range.")
    if not setup.initial.any():
        raise InputError("There are no people to infect. Give a population above 0.")
    notes = list(setup.notes)
    if (ages := setting.ages) and ages.ageing:
        if births_of(model):
            raise InputError(
                "With births and ageing, who is susceptible at each age is beyond this analysis. Leave out "
                f"{Argument('ageing')} to analyze the age groups as they stand, or simulate.",
                argument="ageing",
            )
        notes.append("The analysis takes the age groups as they stand, without ageing.")
    if in_shares and _scales(setup, time):
        notes.append("No population was given, so states are shares of 1.")
    elif in_shares:
        _require_rates_for_shares(setup, time)
        notes.append(
            "No population was given, so it starts at 1. Unless births set its size, that matters here: give "
            f"{Argument('population')}."
        )
    changing = [name for name, varying in setup.parameters.items() if len(varying.times) > 1]
    changing += [name for name, flow in model.flows.items() if flow.amount and TIME in names_in(flow.amount)]
    changing += ["mobility"] if setting.commuting and setting.commuting.mobility else []
    if changing:
        notes.append(
            f"What changes over time ({', '.join(changing)}) is held as it is at time {time:g}; see {Argument('time')}."
        )
    return replace(setup, commuting=setup.commuting_at(time), notes=tuple(notes))


def _require_rates_for_shares(setup: Setup, time: float) -> None:
    """Mass action that was written for thousands of people gives a tiny R0 for one."""
    if 0 < (r0 := reproduction_number(setup, time)[0]) < _LEAST_R0_IN_SHARES:
        raise InputError(
            f"The rates of {setup.model.name} depend on how many people there are, and for shares of 1 its R0 is only "
            f"{r0:.2g}. Give {Argument('population', ...)}, or {Argument('population', 1)} if shares are meant.",
            argument="population",
        )


def stated_population(model: Model, start: Mapping[str, Value]) -> float | None:
    """The model's own population, or the sum of a start that places the susceptible too."""
    is_whole = set(model.roles.rest(())).issubset(start)
    return sum(_numbers(start)) if model.population is None and is_whole else model.population


def _numbers(start: Mapping[str, Value]) -> list[float]:
    return [float(people) for people in start.values() if isinstance(people, Real)]


def one_region(setup: Setup, time: float) -> Setup:
    """One cell with the mean parameters: all people together, or an average region if rates depend on its size."""
    cells = prod(setup.cells)
    if cells == 1:
        return setup
    # Some totals hold in each group.
    parts = 1 if _scales(setup, time) else len(setup.regions) if _scales(setup, time, split=True) else cells
    people = setup.regions.population.sum() / parts
    note = (
        f"Equilibria, branches and the formula are those of one closed, well-mixed region of {people:,.0f} people "
        "with the mean parameters."
    )
    return replace(
        setup,
        regions=Regions.single(people),
        commuting=None,
        ages=setup.ages and setup.ages.as_one_group(Dynamics.of(setup, time).contacts),
        parameters={
            name: TimeVarying(np.zeros(1), np.full((1, 1, 1, 1), level_of(setup, name, time)))
            for name in setup.parameters
        },
        state=replace(setup.state, people=setup.state.people.sum(axis=(2, 3), keepdims=True) / parts),
        notes=(*setup.notes, note),
    )


def _scales(setup: Setup, time: float, split: bool = False) -> bool:
    """Whether twice the people make every flow twice as large. With `split`, totals such as doses double too."""
    doubled = setup.model.roles.split_by_age if split else ()
    levels = {name: level_of(setup, name, time) * np.array([1, 1 + (name in doubled)]) for name in setup.parameters}
    dynamics = Dynamics(setup.equations, levels, time)
    state = np.linspace(1, 2, len(setup.equations.states)) * setup.regions.population.mean()
    single, double = dynamics.change(np.array([state, 2 * state]), slopes=False).turnover
    return bool(np.allclose(2 * single, double, rtol=1e-10, atol=0))
