"""The rules that a model must keep, each with its message."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any, cast

from pendula import limits
from pendula.errors import InputError, listed, require_known
from pendula.model.expressions import POPULATION, TIME, Expression, contacts_in, evaluate, names_in
from pendula.model.parsing import NAME
from pendula.model.structure import Flow, Parameter, Structure, summands

_RESERVED = {
    TIME: "time",
    POPULATION: "the number of people",
    "pi": "3.14159",
    **dict.fromkeys(("run", "time", "region", "group", "quantile"), "a column of the results"),
}
_SINGLE_ROLES = ("susceptible", "transmission")
_LISTED_ROLES = ("not_people", "vectors", "isolated", "dead", "split_by_age")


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


def validate(model: Structure, roles: Mapping[str, Any]) -> None:
    _check_names(model)
    for name, parameter in model.parameters.items():
        with at_key(f"parameters.{name}"):
            _check_parameter(parameter)
    for name, flow in model.flows.items():
        with at_key(f"flows.{name}"):
            _check_ends(flow, model)
            _check_size(flow, model)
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
                else:
                    require_known(name, model.compartments, "a compartment")
    others = {*roles.get("not_people", ()), *roles.get("vectors", ())}
    if roles.get("susceptible") in others or others.issuperset(model.compartments):
        raise ModelError("roles", "people have nowhere to start. Leave their compartments out of the other roles.")


def _check_names(model: Structure) -> None:
    taken = dict(_RESERVED)
    for key, names, limit in (
        ("compartments", model.compartments, limits.COMPARTMENTS),
        ("parameters", model.parameters, limits.FLOWS),
        ("flows", model.flows, limits.FLOWS),
    ):
        with at_key(key):
            limit.check(len(names))
            if not names and key != "parameters":
                raise InputError("there are none. Give at least one.")
        for name in names:
            with at_key(key if key == "compartments" else f"{key}.{name}"):
                if not isinstance(name, str) or not NAME.fullmatch(name):
                    raise InputError(f"{name!r} is not a name. Use letters, digits and _, a letter first.")
                # Flows never stand in expressions, so one may share its name with its parameter.
                if name in taken and not (key == "flows" and name in model.parameters):
                    raise InputError(f"'{name}' already means {taken[name]}. Choose another name.")
            taken[name] = f"one of the {key}"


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
        if contacts_in(met) or names_in(met).isdisjoint([*model.compartments, POPULATION]):
            raise InputError("contact(...) takes the people who infect. Write it like contact(I + 0.5 * A).")


def _default_of(expression: Expression, model: Structure) -> float:
    if contacts_in(expression):
        raise InputError("a duration or a probability cannot depend on contact(...). Use a rate instead.")
    for name in sorted(names_in(expression)):
        require_known(name, model.parameters, "a parameter")
    return float(evaluate(expression, model.defaults))


def _check_timing(flow: Flow, model: Structure) -> None:
    assert flow.timing is not None
    arguments = [_default_of(argument, model) for argument in flow.timing.arguments]
    mean, sd = _default_of(flow.timing.mean, model), _default_of(flow.timing.sd, model)
    if not (0 < mean < math.inf and 0 <= sd < math.inf and min(arguments) >= 0):
        raise InputError(f"{flow.duration} is no length of time. Give positive values, the shortest first.")
    if not 0 <= _default_of(flow.chance, model) <= 1:
        raise InputError(f"the probability {flow.probability} is out of range. Give one from 0 to 1.")
    if flow.stages is not None and (type(flow.stages) is not int or not 1 <= flow.stages <= 100):
        raise InputError(f"there cannot be {flow.stages!r} stages. Give a whole number from 1 to 100.")


def _check_branches(compartment: str, model: Structure) -> None:
    branches = {name: flow for name, flow in model.flows.items() if flow.source == compartment and flow.timing}
    chance = sum(_default_of(flow.chance, model) for flow in branches.values())
    if branches and abs(chance - 1) > 1e-9:
        raise ModelError(
            f"flows.{next(iter(branches))}",
            f"the probabilities of the timed flows out of {compartment} ({listed(branches)}) add up to "
            f'{chance:g}. Make them add up to 1, as with "p" and "1 - p".',
        )
