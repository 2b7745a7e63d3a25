"""The rules that a model must keep, each with its message."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, cast

from pendula import limits
from pendula.errors import InputError, listed, require_known
from pendula.model.distributions import Duration, prior_at, support_of
from pendula.model.expressions import (
    MEAN,
    POPULATION,
    TIME,
    Expression,
    Number,
    contacts_in,
    evaluate,
    names_in,
    substitute,
)
from pendula.model.names import NAME, summands
from pendula.model.parsing import expanded, parse
from pendula.model.structure import Flow, Observation, Parameter, Structure

_RESERVED = {
    TIME: "time",
    POPULATION: "the number of people",
    "pi": "3.14159",
    **dict.fromkeys(("run", "time", "region", "group", "quantile"), "a column of the results"),
}
_SPREAD_KEYS = {
    "poisson": None,
    "negbin": "dispersion",
    "binomial": None,
    "betabinomial": "dispersion",
    "normal": "sd",
    "lognormal": "sd",
}
_OF_SHARES = ("binomial", "betabinomial")
_SINGLE_ROLES = ("susceptible", "transmission")
_LISTED_ROLES = ("not_people", "vectors", "isolated", "dead", "split_by_age", "per_age_group")


class ModelError(InputError):
    """Carries the key at fault, such as `flows.infection`, so that a file's reader can find its line."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key

    def __str__(self) -> str:
        return ": ".join(self.args)


@contextmanager
def at_key(key: str) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except InputError as error:
        raise ModelError(key, str(error)) from None


def written_out(derived: Mapping[str, str | float], known: Sequence[str]) -> dict[str, Expression]:
    """Each derived value in terms of the `known` names, N and t alone."""
    trees: dict[str, Expression] = {}
    with at_key("derived"):
        limits.DERIVED.check(len(derived))
    for name, text in derived.items():
        with at_key(f"derived.{name}"):
            if name in known:
                raise InputError(f"'{name}' is already a parameter or a compartment. Keep one of the two.")
            trees[name] = parse(str(text))
            for used in sorted(names_in(trees[name])):
                require_known(used, map(str, [*known, *derived, POPULATION, TIME]), "a parameter or a compartment")
    for name in _in_order({name: names_in(tree) & set(trees) for name, tree in trees.items()}, "derived"):
        with at_key(f"derived.{name}"):
            trees[name] = expanded(trees[name], trees)
    return trees


def _in_order(needs: Mapping[str, Collection[str]], table: str) -> list[str]:
    """Each name after those that it depends on."""
    try:
        return list(TopologicalSorter({name: sorted(each) for name, each in needs.items()}).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise ModelError(
            f"{table}.{circle[0]}", f"it depends on itself: {' → '.join(circle)}. Open the circle."
        ) from None


def validate(model: Structure, roles: Mapping[str, Any]) -> None:
    _check_names(model)
    for name, parameter in model.parameters.items():
        with at_key(f"parameters.{name}"):
            for each in (parameter, *map(parameter.of_group, parameter.by_age or ())):
                _check_parameter(each)
    for name, parameter in model.parameters.items():
        with at_key(f"parameters.{name}"):
            for each in (parameter, *map(parameter.of_group, parameter.by_age or ())):
                _check_prior(each, model)
    _in_order({name: parameter.hyperparameters for name, parameter in model.parameters.items()}, "parameters")
    for name, flow in model.flows.items():
        with at_key(f"flows.{name}"):
            _check_ends(flow, model)
            _check_size(flow, model)
            _check_noise(flow, model)
    for name, observation in model.observations.items():
        with at_key(f"observations.{name}"):
            _check_counted(name, observation, model)
            _check_errors(observation, model)
    for compartment in model.compartments:
        _check_branches(compartment, model)
    for name, value in model.initial.items():
        with at_key(f"initial.{name}"):
            require_known(name, model.compartments, "a compartment")
            _require_number(value, lowest=0)
    with at_key("infected"):
        for name in model.infected or ():
            require_known(name, model.compartments, "a compartment")
    if model.observed is not None:
        with at_key("observed"):
            for name in (parts := summands(model.observed)):
                require_known(name, model.flows, "a flow")
                if parts.count(name) > 1:
                    raise InputError(f"{name} would count twice. Name it once.")
    _check_roles(model, roles)
    if model.population is not None:
        with at_key("population"):
            _require_number(model.population, lowest=0)


def _check_roles(model: Structure, roles: Mapping[str, Any]) -> None:
    for key, value in roles.items():
        with at_key(f"roles.{key}"):
            require_known(key, (*_SINGLE_ROLES, *_LISTED_ROLES), "a role")
            if not isinstance(value, str if key in _SINGLE_ROLES else tuple):
                form = "one name in quotes" if key in _SINGLE_ROLES else 'a list of names, like ["W"]'
                raise InputError(f"it cannot be {value!r}. Give {form}.")
            for name in [value] if isinstance(value, str) else value:
                if key in ("transmission", "split_by_age"):
                    require_known(name, model.parameters, "a parameter")
                elif key == "per_age_group":
                    require_known(name, model.flows, "a flow")
                else:
                    require_known(name, model.compartments, "a compartment")
    others = {*roles.get("not_people", ()), *roles.get("vectors", ())}
    if roles.get("susceptible") in others or others.issuperset(model.compartments):
        raise ModelError("roles", "people have nowhere to start. Leave their compartments out of the other roles.")


def _check_names(model: Structure) -> None:
    taken = dict(_RESERVED)
    for key, names, limit in (
        ("compartments", model.compartments, limits.COMPARTMENTS),
        ("parameters", model.parameters, limits.PARAMETERS),
        ("derived", model.derived, limits.DERIVED),
        ("flows", model.flows, limits.FLOWS),
    ):
        with at_key(key):
            limit.check(len(names))
            if not names and key in ("compartments", "flows"):
                raise InputError("there are none. Give at least one.")
        for name in names:
            with at_key(key if key == "compartments" else f"{key}.{name}"):
                if not isinstance(name, str) or not NAME.fullmatch(name):
                    raise InputError(f"{name!r} is not a name. Use letters, digits and _, a letter first.")
                # Flows never stand in expressions, so one may share its name with its parameter.
                if name in taken and not (key == "flows" and name in (*model.parameters, *model.derived)):
                    raise InputError(f"'{name}' already means {taken[name]}. Choose another name.")
            taken[name] = "a derived value" if key == "derived" else f"one of the {key}"


def _require_number(value: object, lowest: float = -math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < cast(float, value) < 1e308:
        raise InputError(f"{value!r} is not a finite number. Write one without quotes, like 0.25.")
    if float(value) < lowest:
        raise InputError(f"{value} is too low. Give {lowest:g} or more.")


def _check_parameter(parameter: Parameter) -> None:
    _require_number(parameter.value)
    if parameter.bounds is None:
        return
    if not isinstance(parameter.bounds, tuple | list) or len(parameter.bounds) != 2:
        raise InputError("bounds are two numbers. Write them like [0, 2].")
    for bound in parameter.bounds:
        if bound not in (math.inf, -math.inf):
            _require_number(bound)
    if parameter.bounds[0] >= parameter.bounds[1]:
        raise InputError(f"the bounds {list(parameter.bounds)} leave no room. Put the lower one first.")


def _check_prior(parameter: Parameter, model: Structure) -> None:
    if parameter.prior is None:
        return
    least, most = support_of(*prior_at(parameter.prior, model.defaults))
    low, high = parameter.bounds or (-math.inf, math.inf)
    if max(least, low) >= min(most, high):
        raise InputError(f'the prior "{parameter.prior}" lies outside the bounds {[low, high]}. Change one of them.')


def _check_ends(flow: Flow, model: Structure) -> None:
    for end in (flow.source, flow.target):
        if end is not None:
            require_known(end, model.compartments, "a compartment")
    if flow.source == flow.target:
        raise InputError("it moves nobody. Give 'from', 'to' or both, and let them differ.")
    if sum(size is not None for size in (flow.rate, flow.total, flow.duration)) != 1:
        raise InputError("its size is unclear. Give exactly one of 'rate', 'total' and 'duration'.")
    if flow.source is None and flow.total is None:
        raise InputError("without 'from' nobody has a rate or a duration. Give a total, like \"mu * N\".")


def _check_size(flow: Flow, model: Structure) -> None:
    if flow.timing is not None:
        _check_timing(flow, model)
    elif flow.probability is not None or flow.stages is not None:
        raise InputError("'probability' and 'stages' belong to a duration. Multiply the rate instead.")
    if flow.amount is None:
        return
    for name in sorted(names_in(flow.amount)):
        known = [*model.parameters, *model.compartments, POPULATION, TIME]
        require_known(name, known, "a parameter or a compartment")
    for met in contacts_in(flow.amount):
        if contacts_in(met.arguments[0]) or names_in(met).isdisjoint([*model.compartments, POPULATION]):
            raise InputError("contact(...) takes the people who infect. Write it like contact(I + 0.5 * A).")


def _default_of(expression: Expression, model: Structure, *, may_vary: bool = False) -> float:
    """Its value at the default parameters. One that `may_vary` over time is taken at t = 0.5."""
    if contacts_in(expression):
        raise InputError("only a rate or a total can depend on contact(...). Use one of those instead.")
    values = model.defaults | ({TIME: 0.5} if may_vary else {})
    for name in sorted(names_in(expression)):
        require_known(name, values, "a parameter")
    return float(evaluate(expression, values))


def _check_noise(flow: Flow, model: Structure) -> None:
    if flow.noise_sd is None:
        return
    if flow.timing:
        raise InputError("noise belongs to a rate or a total, not to a duration. Leave it out.")
    if not 0 <= _default_of(flow.noise_sd, model) < math.inf:
        raise InputError(f"the noise {flow.noise} is no standard deviation. Give 0 or more.")


def _check_counted(name: str, observation: Observation, model: Structure) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"{name!r} is not a name. Use letters, digits and _, a letter first.")
    if contacts_in(observation.quantity):
        raise InputError("only a rate or a total can depend on contact(...). Divide by N instead.")
    known = [*model.flows, *model.compartments, *model.parameters, POPULATION, TIME]
    for used in sorted(names_in(observation.quantity).difference(observation.recorded)):
        require_known(used, known, "a flow or a compartment, nor a parameter")
    if not (parts := [part for text in observation.recorded for part in summands(text)]):
        raise InputError("it is of no flow and no compartment. Name one in 'of'.")
    for own in map(summands, observation.recorded):
        for part in own:
            if own.count(part) > 1:
                raise InputError(f"{part} would count twice. Name it once.")
            if (part in model.flows) != (parts[0] in model.flows):
                raise InputError(f"with {part} it adds flows to compartments. Give only one kind.")
    if observation.out_of is not None:
        outside = [part for part in summands(observation.of) if part not in summands(observation.out_of)]
        if outside and set(observation.recorded) == {observation.of, observation.out_of}:
            raise InputError(f"a share is a part of its whole. Add {listed(outside)} to 'out_of'.")
        if observation.distribution not in _OF_SHARES or observation.repairs or observation.weekdays:
            raise InputError(
                'a share of those tested takes distribution = "binomial" or "betabinomial", and no repairs or weekdays.'
            )
    elif observation.distribution == "betabinomial" or (observation.has_trials and not observation.is_plain):
        raise InputError(f"{observation.distribution} needs a number of trials. Add 'out_of', or use negbin.")
    if observation.timing:
        if parts[0] not in model.flows:
            raise InputError("a delay runs from an event, so it needs a flow. Name one, or leave the delay out.")
        _check_duration(observation.timing, str(observation.delay), model)


def _check_errors(observation: Observation, model: Structure) -> None:
    require_known(observation.distribution, _SPREAD_KEYS, "a distribution of reports")
    wanted = _SPREAD_KEYS[observation.distribution]
    for key, usual in {"dispersion": "negbin", "sd": "normal"}.items():
        if key == wanted and getattr(observation, key) is None:
            raise InputError(
                f"{observation.distribution} needs its '{key}'. Add a number or a parameter, like {key} = 10."
            )
        if key != wanted and getattr(observation, key) is not None:
            raise InputError(f"""'{key}' belongs to distribution = "{usual}". Write that, or leave it out.""")
    share = _default_of(observation.ascertainment, model, may_vary=True)
    if not 0 <= share <= (1 if observation.distribution in _OF_SHARES else 1e300):
        raise InputError(f"the share {observation.share} is out of range. Give one from 0 to 1.")
    spread = substitute(observation.spread, {MEAN: Number(1.0)} if observation.uses_mean and wanted == "sd" else {})
    if not _default_of(spread, model, may_vary=True) > 0:
        raise InputError(f"the {_SPREAD_KEYS[observation.distribution]} is not above 0. Give one that is.")


def _check_duration(timing: Duration, text: str, model: Structure) -> None:
    arguments = [_default_of(argument, model) for argument in timing.arguments]
    mean, sd = _default_of(timing.mean, model), _default_of(timing.sd, model)
    if not (0 < mean < math.inf and 0 <= sd < math.inf and min(arguments) >= 0):
        raise InputError(f"{text} is no length of time. Give positive values, the shortest first.")


def _check_timing(flow: Flow, model: Structure) -> None:
    assert flow.timing is not None
    _check_duration(flow.timing, str(flow.duration), model)
    if not 0 <= _default_of(flow.chance, model) <= 1:
        raise InputError(f"the probability {flow.probability} is out of range. Give one from 0 to 1.")
    if flow.stages is not None and (type(flow.stages) is not int or not 1 <= flow.stages <= 100):
        raise InputError(f"there cannot be {flow.stages!r} stages. Give a whole number from 1 to 100.")


def _check_branches(compartment: str, model: Structure) -> None:
    branches = model.timed_from(compartment)
    chance = sum(_default_of(model.flows[name].chance, model) for name in branches)
    if branches and abs(chance - 1) > 1e-9:
        raise ModelError(
            f"flows.{branches[0]}",
            f"the probabilities of the timed flows out of {compartment} ({listed(branches)}) add up to "
            f'{chance:g}. Make them add up to 1, as with "p" and "1 - p".',
        )
