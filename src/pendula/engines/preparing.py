"""From what a user says to a checked `Setup`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from pendula import limits
from pendula.data import Floats, Regions, check_away, frozen_floats
from pendula.engines.age_groups import about_ages, default_of, depends_on_size, in_age_groups
from pendula.engines.covariates import calendar_of, covariate_tracks, coverage
from pendula.engines.layers import with_layer_factors
from pendula.engines.notes import about_commuting, unmatched_spreads
from pendula.engines.setting import Setting
from pendula.engines.setup import Setup
from pendula.engines.state import State
from pendula.engines.values import Labels, Schedule, Staged, TimeVarying, Value, at_knots, on_calendar
from pendula.errors import Argument, InputError, listed, require_known
from pendula.model import Model, ModelLike, evaluate, lint, load_model, require_people


def prepare(
    model: ModelLike,
    setting: Setting | Regions | float | None = None,
    *,
    days: float | ArrayLike,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | State | None = None,
    record: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> Setup:
    """The arguments are those of `simulate`. A bare population will do for a `setting`.

    Covariates, mobility and dated schedules are put on one calendar, whose time 0 is by default where the covariates
    begin. They replace the parameters of their names, except in the regions and age groups that they never name.
    """
    model, setting = load_model(model), setting if isinstance(setting, Setting) else Setting(setting)
    require_people(model)
    regions, commuting, parameters = setting.regions_for(model), setting.commuting, parameters or {}
    table, clock = calendar_of(model, setting, regions)
    if clock:
        commuting, parameters = commuting and commuting.after(clock.origin), on_calendar(parameters, clock)
    check_away(setting.share_away)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed cannot be {seed!r}. Give a whole number of 0 or more.")
    ages = setting.ages and setting.ages.for_regions(regions)
    model = with_layer_factors(model, ages, [*parameters, *(table.values if table else ())])
    labels = Labels.of(ages, regions)
    by_name = resolve_parameters(model, parameters, labels)
    covariates = covariate_tracks(model, table, clock, by_name, labels) if table and clock else {}
    by_name = resolve_parameters(model, by_name | covariates, labels) if covariates else by_name
    notes = [*_lint(model), *about_ages(model, ages)]
    if model.population == 1 and regions.population.max() > 10:
        _require_scalable(model, by_name)
        notes.append(f"{model.name} is written for a population of 1. Here its start counts people, not shares.")
    shares = np.ones((1, 1)) if ages is None else ages.local_shares
    if len(shares) > 1:
        model, on_ages = in_age_groups(model, by_name)
        by_name, notes = resolve_parameters(model, {**parameters, **covariates}, labels), notes + on_ages
    if isinstance(initial, State):
        _check_state(initial, model, (len(shares), len(regions)))
    else:
        initial = _staged(model, _initial_state(model, initial, labels, shares, notes), initial or {}, labels)
    outputs = (
        model.compartments if record is None else tuple(dict.fromkeys([record] if isinstance(record, str) else record))
    )
    for name in () if record is None else (part for output in outputs for part in model.parts_of(output)):
        require_known(name, [*model.compartments, *model.flows], f"a compartment or a flow of {model.name}")
    setup = Setup(
        model=model,
        regions=regions,
        commuting=None if commuting is None else commuting.for_regions(regions),
        away=setting.share_away,
        ages=ages,
        parameters=by_name,
        state=initial,
        times=_times(days, initial.time),
        record=outputs,
        runs=_count_runs(
            runs, {name: each.values.shape[1] for name, each in by_name.items()} | {"initial": len(initial.people)}
        ),
        seed=int(seed),
        origin=clock and clock.origin,
        known_until=dict.fromkeys(table.values, table.last) if table else {},
    )
    notes += [*unmatched_spreads(setup), *about_commuting(setup)]
    if table and clock:
        notes += [*table.notes, coverage(table, clock, setup)]
    return replace(setup, notes=tuple(notes)) if notes else setup


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """The arguments of `simulate` with these names."""

    days: float | ArrayLike
    parameters: Mapping[str, Value | Schedule] | None = None
    initial: Mapping[str, Value] | State | None = None
    record: Sequence[str] | None = None
    runs: int | None = None
    seed: int = 0


def prepare_with(model: ModelLike, setting: Setting, options: RunOptions) -> Setup:
    return prepare(model, setting, **vars(options))


@lru_cache(maxsize=256)
def _lint(model: Model) -> tuple[str, ...]:
    """These notes name no `Argument`, so they read the same in every front."""
    return tuple(lint(model))


def _require_scalable(model: Model, parameters: Mapping[str, TimeVarying]) -> None:
    """With mass action or fixed totals, the rates of a model in shares mean something else among many people."""
    if sized := [name for name, flow in model.flows.items() if depends_on_size(model, flow, parameters)]:
        raise InputError(
            f"{model.name} is written for shares of a population of 1, and these flows would be wrong for counts: "
            f"{listed(sized)}. Give {Argument('population', 1)}, or use a model for counts, with rates like "
            "beta * contact(I). If your parameters are meant for counts, take population = 1 out of the model's file.",
            argument="population",
        )


def resolve_parameters(
    model: Model, given: Mapping[str, Value | Schedule | TimeVarying], labels: Labels
) -> dict[str, TimeVarying]:
    for name in given:
        require_known(name, model.parameters, f"a parameter of {model.name}")
    by_name = {}
    for name, parameter in model.parameters.items():
        is_split = name in model.roles.split_by_age
        own, default = default_of(name, parameter, labels, is_split)
        by_name[name] = labels.time_varying(name, given.get(name, own), default, is_split)
        if parameter.bounds and (lowest := _lowest(by_name[name].values)) < 0 <= parameter.bounds[0]:
            raise InputError(f"{name} cannot be negative, but is {lowest:g}. Give a value of 0 or more.")
    _check_timed_flows(model, by_name)
    return by_name


def _lowest(values: Floats) -> float:
    return values.item() if values.size == 1 else values.min()


def _check_timed_flows(model: Model, by_name: Mapping[str, TimeVarying]) -> None:
    timed = {name: flow for name, flow in model.flows.items() if flow.timing}
    if not timed:
        return
    _count_runs(None, {name: each.values.shape[1] for name, each in by_name.items()})
    values = at_knots({key: by_name[key] for flow in timed.values() for key in flow.names})
    for name, flow in timed.items():
        assert flow.timing is not None
        chance = evaluate(flow.chance, values)
        whole = sum(evaluate(other.chance, values) for other in timed.values() if other.source == flow.source)
        if not np.all((chance >= 0) & (chance <= 1) & (np.abs(whole - 1) < 1e-9)):
            raise InputError(
                f"With these parameters, the probabilities of the ways out of {flow.source} (see {name}) do "
                "not lie between 0 and 1 and add up to 1. Change the parameters."
            )
        if not np.all((evaluate(flow.timing.mean, values) > 0) & (evaluate(flow.timing.sd, values) >= 0)):
            raise InputError(f"With these parameters {name} takes no time: {flow.duration}. Change them.")


def _staged(model: Model, people: Floats, given: Mapping[str, Value], labels: Labels) -> State:
    """Everyone starts in the first Erlang stage of their compartment, unless a fit has given their stages."""
    if not any(isinstance(value, Staged) for value in given.values()):
        return State(time=0.0, people=people, stages=model.compartments)
    stages: list[str] = []
    blocks = []
    for position, name in enumerate(model.compartments):
        value = given.get(name)
        is_staged = isinstance(value, Staged) and value.stages[0].partition(".")[0] == name
        stages += value.stages if is_staged else [name]  # type: ignore[union-attr]
        blocks.append(value.divided(people[:, position], labels) if is_staged else people[:, [position]])  # type: ignore[union-attr]
    return State(time=0.0, people=np.concatenate(blocks, axis=1), stages=tuple(stages))


def _check_state(state: State, model: Model, cells: tuple[int, int]) -> None:
    for stage in state.stages:
        require_known(stage.partition(".")[0], model.compartments, f"a compartment of {model.name}")
    if state.people.shape[1:] != (len(state.stages), *cells) or not (
        0 <= state.people.min() <= state.people.max() < np.inf
    ):
        raise InputError(
            f"The state must hold 0 or more people for {cells[0]} age groups in {cells[1]:,} regions, but its "
            f"stages, groups and regions are {state.people.shape[1:]}. Give the ages and regions that it came from.",
            argument="initial",
        )


def start_of(model: Model, given: Mapping[str, Value] | None) -> dict[str, Value]:
    """A given start replaces the model's infected and susceptible. Its others, such as vectors, stay unless named."""
    replaced = {model.susceptible, *model.roles.infected} if given else set()
    return {**{name: people for name, people in model.initial.items() if name not in replaced}, **(given or {})}


def _initial_state(
    model: Model, given: Mapping[str, Value] | None, labels: Labels, shares: Floats, notes: list[str]
) -> Floats:
    regions = labels.regions
    residents = shares * regions.population
    if not given and not model.initial and model.roles.infectious:
        one = dict(zip(regions.ids, np.where(regions.population > 1, 1, regions.population / 100), strict=True))
        given = dict.fromkeys(model.roles.first_infectious or model.roles.infectious, one)
        notes.append(
            f"No start was given, so each region starts with one person in {' and one in '.join(given)}. "
            f"Change it with {Argument('initial')}."
        )
    placed = {}
    for name, value in start_of(model, given).items():
        require_known(name, model.compartments, f"a compartment of {model.name}")
        people = labels.array(f"The initial {name}", value, 0.0, is_split=True)
        if _lowest(people) < 0:
            raise InputError(f"The initial {name} is {people.min():g}. Give 0 or more people.")
        # A number meant for every region leaves an empty one empty.
        is_for_all, is_total = people.shape[2] < len(regions), people.shape[1] < len(shares)
        people = people * shares if is_total else people
        placed[name] = people * (residents > 0) if is_for_all else people
    state = np.zeros(
        (_count_runs(None, {k: len(v) for k, v in placed.items()}), len(model.compartments), *residents.shape)
    )
    rest = residents[None]
    for name, people in placed.items():
        state[:, model.compartments.index(name)] = people
        rest = rest - people if name in model.roles.people else rest
    rounding = 1e-9 * residents
    homes = model.roles.rest(placed) if np.count_nonzero(rest > rounding) else (model.susceptible,)
    if len(homes) > 1:
        raise InputError(
            f"In {model.name}, people could start in {listed(homes)}. Place them in all but one of these, as in "
            f"{Argument('initial', {homes[0]: 1000})}, or name the one that takes the rest under [roles] in the "
            f'model\'s file, like susceptible = "{homes[-1]}".',
            argument="initial",
        )
    if not homes or (home := homes[0]) in placed:
        if (differing := np.abs(rest.sum(axis=1)).max(axis=0) > 1e-6 * regions.population).any():
            ids = listed(np.array(regions.ids)[differing])
            notes.append(f"The initial values name {model.susceptible}, so their sum replaces the population of {ids}.")
        return state
    require_people(model, tuple(name for name, people in placed.items() if people.any()))
    if np.count_nonzero(too_many := rest < -rounding):
        run, group, region = np.argwhere(too_many)[0]
        raise InputError(
            f"Region {regions.ids[region]} would start with {(residents - rest)[run, group, region]:,g} people outside "
            f"{home}, but has only {residents[group, region]:,g}. Lower {Argument('initial')}, or name "
            f"regions as in {Argument('initial', {'I': {'REGION': 10}})}.",
            argument="initial",
        )
    filled = {*placed, home, *(flow.target for flow in model.flows.values())}
    if empty := [name for name in model.roles.starts if name not in filled]:
        notes.append(f"The rest start in {home}, and nobody in {listed(empty)}. Change it with {Argument('initial')}.")
    state[:, model.compartments.index(home)] = np.maximum(rest, 0)
    return state


def _times(days: float | ArrayLike, start: float) -> Floats:
    if isinstance(days, Real):
        if not 0 <= float(days) < np.inf:
            raise InputError(f"A simulation cannot last {days} days. Give a number of 0 or more.")
        limits.TIMES.check(float(days))
        whole = np.arange(int(float(days)) + 1.0)
        return start + (np.append(whole, float(days)) if float(days) % 1 else whole)
    times = frozen_floats(days, "Times")
    if (
        times.ndim != 1
        or not len(times)
        or not (times[0] >= start and (np.diff(times) > 0).all() and times[-1] < np.inf)
    ):
        raise InputError(f"Give the times as a rising list that starts at {start:g} or later.")
    limits.TIMES.check(len(times))
    return times.copy()


def _count_runs(runs: int | None, lengths: Mapping[str, int]) -> int:
    batched = {name: length for name, length in lengths.items() if length != 1}
    if runs is not None:
        if not isinstance(runs, Integral) or runs < 1:
            raise InputError(f"There cannot be {runs!r} runs. Give a whole number of 1 or more.")
        batched["runs"] = int(runs)
    if len(set(batched.values())) > 1:
        counts = listed(f"{name}: {length}" for name, length in batched.items())
        raise InputError(f"A list gives one value a run, but the numbers of runs differ ({counts}). Make them equal.")
    count = next(iter(batched.values()), 1)
    limits.RUNS.check(count)
    return count
