"""What a reader must know about a fit: its warnings and its assumptions."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError, listed
from pendula.inference.objective import Objective
from pendula.inference.optimize.multistart import level_loss, scanned
from pendula.inference.optimize.result import Search
from pendula.inference.parameters.vector import REPORTING, START
from pendula.inference.projection import peaks
from pendula.inference.uncertainty.coupling import coupling_warnings
from pendula.inference.uncertainty.identifiability import identifiability_warnings, vague
from pendula.inference.uncertainty.intervals import Uncertainty, chance_note, plausible_points
from pendula.model import TIME, Model, names_in, notes_on_cases
from pendula.observation import Streams

_WIDEN = (
    "so the data ask for a value beyond it. Widen it with {} if that is plausible; if not, the model does not suit."
)
_NATURAL = "which is a natural limit. If that value is implausible, the model may not suit the data."

_MANY_INFECTED = 0.005
"""With this share infected at once, about as many must have recovered."""


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def search_warnings(objective: Objective, search: Search, method: str) -> list[str]:
    unknowns, point, warnings = objective.unknowns, search.point, []
    if not search.converged:
        warnings.append(
            "The search did not converge, so these are only the best values it had reached. "
            f"Allow more {Argument('steps')}, start elsewhere with {Argument('parameters')}, or free fewer values."
        )
    margin = np.maximum(1e-3 * np.minimum(unknowns.scales(point), unknowns.high - unknowns.low), search.resolution)
    values, labels = np.where(unknowns.integer, np.round(point), point), np.array(unknowns.labels)
    for position, block in enumerate(unknowns.blocks):
        sides = zip(("lower", "upper"), block.bounds, (unknowns.low, unknowns.high), strict=True)
        for side, bound, edge in () if block.is_helper else sides:
            is_limit = bound == 0 or (block.role, bound) == ("away", 1)
            if (stuck := (unknowns.owners == position) & (np.abs(values - edge) <= margin)).any():
                meaning = _NATURAL if is_limit else _WIDEN.format(Argument("bounds"))
                warnings.append(f"{listed(labels[stuck], most=4)} ended on the {side} bound, {bound:g}, {meaning}")
    if method == "dichotomy" and unknowns.asked.any() and not objective.engine.is_random:
        rival = scanned(objective)
        if (
            objective.loss_at(rival) < 0.9 * search.loss
            and np.abs(rival - point)[unknowns.asked] > 2 * search.resolution
        ):
            warnings.append(
                f"Dichotomy ended in a local minimum. Narrow {Argument('bounds')}, or use "
                f"{Argument('method', 'least-squares')}."
            )
    return warnings


def data_warnings(objective: Objective, search: Search, uncertainty: Uncertainty) -> list[str]:
    unknowns, count = objective.unknowns, len(objective.observed)
    if not unknowns.asked.any():
        return []
    if count <= len(unknowns):
        return [
            f"There are too few observed values ({count}) to determine {len(unknowns)} unknowns. Fit a longer span."
        ]
    warnings = [*start_warnings(objective), *identifiability_warnings(unknowns, search.point, uncertainty)]
    warnings += coupling_warnings(objective, search.point)
    if (vague(unknowns, search.point, uncertainty) & unknowns.single).any() and objective.setup.model.infectious:
        warnings += _outcomes(objective, search, uncertainty)
    if search.loss > 1.1 * level_loss(objective) > 0:
        warnings.append(
            "The fit is worse than a level line through each region's values. Let transmission vary with "
            f"{Argument('changes')} or {Argument('by_region', True)}, or fit a shorter span."
        )
    return warnings


def share_warnings(objective: Objective, point: Floats) -> list[str]:
    """A share above 1 is allowed, as for several tests a person, but is more often a percentage."""
    streams = objective.observations
    if not isinstance(streams, Streams):
        return []
    tracks, warnings = objective.candidates(point[None]).setup.parameters, {}
    for stream in streams.series:
        highest = stream.share(tracks, streams.days[1:]).max()
        if highest > 1 and stream.observation.distribution != "normal":
            warnings[stream.source] = (
                f"The share of {stream.source} is {rounded(highest)}, which is above 1: more are reported than there "
                "are. If it is a percentage, divide it by 100."
            )
    return list(warnings.values())


def start_warnings(objective: Objective) -> Iterator[str]:
    start, origin = objective.start, f"{objective.observations.clock.origin:%Y-%m-%d}"
    if start.is_blind:
        yield (
            f"There are no cases around {origin}, so they do not show how few were infected then, and the values "
            f"may be far off. Begin with {Argument('since')} where there are cases."
        )
    if start.implied and not set(strains := objective.setup.model.roles.strains) <= set(start.observed):
        yield (
            f"One series cannot show how the infected on {origin} divide between {listed(strains)}, and the intervals "
            f"take the division as known. Give them in {Argument('initial')}, or add them to {Argument('free')}."
        )


def _outcomes(objective: Objective, search: Search, uncertainty: Uncertainty) -> list[str]:
    points = uncertainty.edges
    if len(points) == 1:
        points = plausible_points(objective, search, uncertainty, 6 if objective.engine.is_random else 20)
    try:
        found = peaks(objective, points)
    except InputError:  # an engine that cannot run that far
        return []
    latest = f"{found['date'].max():%Y-%m-%d}{' or later' if found['is_later'].any() else ''}"
    earliest = f"{found['date'].min():%Y-%m-%d}"
    when = f"on {latest}" if latest.startswith(earliest) else f"anywhere from {earliest} to {latest}"
    return [
        f"Fits that are about equally good put the peak {when}, "
        f"with {rounded(found['size'].min())} to {rounded(found['size'].max())} infectious at once."
    ]


def assumptions(objective: Objective, search: Search) -> list[str]:
    start, main, setup = objective.start, objective.observations.main, objective.setup
    roles, notes = {block.role for block in objective.unknowns.blocks}, list(setup.notes)
    if main.name == setup.model.case_flow:
        notes += notes_on_cases(setup.model)
    if main.is_flow and start.implied:
        tuned = ", and their level is fitted" if START in roles else ""
        origin = objective.observations.clock.origin
        notes.append(f"The infected on {origin:%Y-%m-%d} are derived from the cases around that date{tuned}.")
    if any(TIME in names_in(step.amount) for step in setup.equations.transitions):
        notes.append(
            f"The model's t is 0 on {objective.observations.clock.origin:%Y-%m-%d}, so its seasons move with "
            f"{Argument('since')} unless {Argument('time_zero')} ties them to the calendar."
        )
    notes += _about_earlier_cases(objective, search)
    notes += chance_note(objective)
    if main.is_flow and REPORTING not in (*roles, *setup.model.parameters) and (objective.reporting == 1).all():
        notes.append(
            "Every case counts as reported. If only a share is, give it as in "
            f"{Argument('parameters', {'reporting': 0.4})}."
        )
    notes += [note for series in objective.observations.series for note in series.screened.notes]
    if main.weekdays is not None:
        most, least = int(main.weekdays.argmax()), int(main.weekdays.argmin())
        notes.append(
            f"Reports follow the week, from {main.weekdays[most]:.2f} times the mean on {calendar.day_name[most]}s "
            f"to {main.weekdays[least]:.2f} on {calendar.day_name[least]}s, and the fit allows for that."
        )
    return notes


def _about_earlier_cases(objective: Objective, search: Search) -> list[str]:
    start, observations, regions = objective.start, objective.observations, objective.setup.regions
    model, cases, candidate = objective.setup.model, observations.main.cases, objective.candidates(search.point[None])
    has_earlier = bool((cases.values[cases.dates < observations.dates[0]] > 0).any())
    if not start.implied:
        unused = f"Earlier cases make nobody immune, since the start is given. Add the immune to {Argument('initial')}."
        return [unused] * (has_earlier and bool(start.settled))
    notes = ["Everyone infected before the span, reported or not, starts where the model would have moved them."]
    values = {name: each.at(0.0, range(1))[0] for name, each in candidate.setup.parameters.items()}
    added, classes = start.departures(values, candidate.reporting)[0], start.implied.first_progression.classes
    if (full := (start.implied.healthy + added)[..., classes].sum(axis=(0, 2)) < 0).any():
        notes.append(
            f"Earlier infections add up to more than the residents of {listed(np.array(regions.ids)[full])}. "
            "Raise the reporting share, or use a model in which immunity wanes."
        )
    hosts = objective.setup.equations.mask(set(model.carriers) - {*model.roles.vectors, *model.roles.reservoirs})
    if not has_earlier and added[..., hosts].sum() > _MANY_INFECTED * regions.population.sum():
        return [
            "The cases begin in the middle of an epidemic, and nobody is taken to be immune by then. Add the earlier "
            f"cases, or give the immune in {Argument('initial')}."
        ]
    return notes * has_earlier + [*_about_other_flows(model, cases.dates[0])] * (cases.dates[0] < observations.dates[0])


def _about_other_flows(model: Model, first: pd.Timestamp) -> Iterator[str]:
    healthy, infecting = {*model.roles.susceptible, *model.roles.starts}, (*model.infections, *model.roles.imports)
    moving = [k for k, flow in model.flows.items() if flow.source in healthy and flow.target and k not in infecting]
    if moving or len(healthy) > 1:
        yield (
            f"The population, and any people given for {listed(sorted(healthy))}, are those before the first row, "
            f"{first:%Y-%m-%d}. Every flow runs from then on{f', {listed(moving)} too' if moving else ''}."
        )
