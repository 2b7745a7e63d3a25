"""Which observation each series is of: one that the model declares, or one that a `loss` and `reporting` stand for."""

from dataclasses import dataclass

from pendula.data import FIRST_SERIES, Cases, Series, Tables
from pendula.errors import Argument, InputError, listed, require_known
from pendula.model import Model, Observation, Parameter, require_reported_flows, summands

LOSSES = ("squares", "poisson", "negbin")
REPORTING, OVERDISPERSION = "reporting", "overdispersion"
SHORTHAND_PARAMETERS = {
    REPORTING: Parameter(0.5, (1e-3, 1), "the share of cases that are reported"),
    OVERDISPERSION: Parameter(0.1, (0, 10), "1 / the negative binomial's size", "exponential(0.2)"),
}


@dataclass(frozen=True)
class Shorthand:
    """With `has_share`, the first series has the share `reporting`. With `screening`, anomalies are left out."""

    loss: str
    has_share: bool
    screening: bool

    def observation(self, of: str, *, is_first: bool) -> Observation:
        """Least squares is the normal likelihood with one sd for all."""
        return Observation(
            of,
            share=REPORTING if self.has_share and is_first else 1,
            distribution="normal" if self.loss == "squares" else self.loss,
            dispersion=f"1 / {OVERDISPERSION}" if self.loss == "negbin" else None,
            sd=1 if self.loss == "squares" else None,
            repairs=self.screening,
            weekdays=True,
        )


def series_by_target(model: Model, tables: Tables) -> dict[str, Series]:
    """Under the name of the observation, compartment, flow or sum of flows that each counts.

    A first series with another name is the model's cases. A further one is left out.
    """
    first = tables.first
    found = {first.name if _is_target(model, first.name) else _target_of_cases(model, first.cases): first}
    for series in (each for each in tables.further if _is_target(model, each.name)):
        if any(set(summands(name)) == set(summands(series.name)) for name in found):
            raise InputError(f"The cases are already a series of {series.name}. Give that series only once.")
        found[series.name] = series
    return found


def require_target(model: Model, name: str) -> None:
    """For a series that the user has aimed at a part of the model."""
    if len(parts := summands(name)) > 1:
        for part in parts:
            require_known(part, model.flows, f"a flow of {model.name}, and only flows can be summed")
    else:
        what = "an observation, a compartment or a flow" if model.observations else "a compartment or a flow"
        require_known(name, [*model.observations, *model.compartments, *model.flows], f"{what} of {model.name}")


def default_observation(model: Model) -> str:
    """What a table of cases is of, unless it is named."""
    if len(model.observations) > 1 and FIRST_SERIES not in model.observations:
        raise InputError(
            f"{model.name} has the observations {listed(model.observations)}. Give each table under its name, with "
            f"{Argument('series')}.",
            argument="series",
        )
    return FIRST_SERIES if FIRST_SERIES in model.observations else next(iter(model.observations))


def counts_compartments(model: Model, name: str) -> bool:
    """Whether the series with this name is a number of people at a moment, rather than of events."""
    counted = model.observations[name].recorded[0] if name in model.observations else name
    return summands(counted)[0] in model.compartments


def _is_target(model: Model, name: str) -> bool:
    return name in model.observations or name in model.compartments or set(summands(name)) <= model.flows.keys()


def _target_of_cases(model: Model, cases: Cases) -> str:
    """The model's observation; or the flow that new cases count; or the infectious compartment that they enter."""
    if model.observations:
        return default_observation(model)
    if model.case_flow is None:
        raise InputError(f'{model.name} does not show which flow the cases count. Add observed = "FLOW" to its file.')
    if cases.counts != "prevalence":
        require_reported_flows(model)
        return model.case_flow
    entered = {model.flows[name].target for name in summands(model.case_flow)}
    infectious = [name for name in model.roles.infectious if name in model.roles.people] or model.compartments
    candidates = [name for name in infectious if name in entered] or infectious
    if len(candidates) > 1:
        raise InputError(
            f"The cases are a prevalence, which in {model.name} could count {listed(candidates)}. "
            f"Name the compartment: give them as {Argument('series')} instead of as cases.",
            argument="series",
        )
    return candidates[0]
