"""A built-in model's rates are examples. Here they are stretched to the generation time of the user's disease."""

from collections.abc import Collection

from pendula.analysis.reproduction.progression import INFECTIOUSNESS, progression_of
from pendula.model import Model, builtin_models, equations_of, load_model


def states_timing(model: Model, given: Collection[str]) -> bool:
    """Whether the course of an infection is the user's own: by a model file, or by one of the parameters `given`."""
    is_example = model.name in builtin_models() and model.flows == load_model(model.name).flows
    rates = _rates_of_progression(model)
    is_as_built = is_example and all(model.defaults[name] == load_model(model.name).defaults[name] for name in rates)
    return not (is_as_built and rates) or not rates.isdisjoint(given)


def rates_for(model: Model, generation_time: float) -> dict[str, float]:
    """The rates of progression, scaled to this mean generation time in days. For a model with no timing of its own."""
    _, mean = progression_of(equations_of(model), model.defaults).moments(INFECTIOUSNESS)
    return {name: model.defaults[name] * float(mean.mean()) / generation_time for name in _rates_of_progression(model)}


def _rates_of_progression(model: Model) -> set[str]:
    """The parameters that move the infected on to the next compartment. Empty if any such rate is an expression."""
    onward = [flow for flow in model.flows.values() if flow.source in model.roles.infected and flow.target is not None]
    rates = {str(flow.rate).strip() for flow in onward}
    return rates if rates <= set(model.parameters) and model.time_unit == "day" else set()
