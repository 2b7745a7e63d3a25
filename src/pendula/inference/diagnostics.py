"""What a reader must know about a fit: its warnings and its assumptions."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError, listed
from pendula.inference.optimize import Search
from pendula.inference.parameters.vector import SPREAD, START
from pendula.inference.problem import Problem
from pendula.inference.projection import peaks
from pendula.inference.search.multistart import misfit, scanned
from pendula.inference.uncertainty.coupling import coupling_warnings
from pendula.inference.uncertainty.identifiability import identifiability_warnings, vague
from pendula.inference.uncertainty.intervals import Uncertainty, plausible_points
from pendula.inference.uncertainty.shortfall import Shortfall
from pendula.model import TIME, Model
from pendula.observation import REPORTING

_WIDEN = (
    "so the data ask for a value beyond it. Widen it with {} if that is plausible; if not, the model does not suit."
)
_NATURAL = "which is a natural limit. If that value is implausible, the model may not suit the data."


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def search_warnings(problem: Problem, search: Search, method: str) -> list[str]:
    unknowns, point, warnings = problem.unknowns, search.point, []
    if not search.converged:
        warnings.append(
            "The search did not converge, so these are only the best values it had reached. "
            f"Allow more {Argument('steps')}, start elsewhere with {Argument('parameters')}, or free fewer values."
        )
    margin = np.maximum(1e-3 * np.minimum(unknowns.scales(point), unknowns.high - unknowns.low), search.resolution)
    margin[list(problem.report_scales)] *= 1e-6  # their first guess says nothing of their size
    values, labels = np.where(unknowns.integer, np.round(point), point), np.array(unknowns.labels)
    for position, block in enumerate(unknowns.blocks):
        sides = zip(("lower", "upper"), block.bounds, (unknowns.low, unknowns.high), strict=True)
        for side, bound, edge in () if block.is_helper or block.role == SPREAD else sides:
            is_limit = bound == 0 or (block.name in ("away", REPORTING) and bound == 1)
            if (stuck := (unknowns.owners == position) & (np.abs(values - edge) <= margin)).any():
                meaning = _NATURAL if is_limit else _WIDEN.format(Argument("bounds"))
                warnings.append(f"{listed(labels[stuck], most=4)} ended on the {side} bound, {bound:g}, {meaning}")
    if method == "dichotomy" and unknowns.asked.any() and not problem.engine.is_random:
        rival = scanned(problem)
        if (
            problem.losses(np.where(problem.noise, point, rival)[None])[0] < 0.9 * search.loss
            and (np.abs(rival - point)[unknowns.asked & ~problem.noise] > 2 * search.resolution).any()
        ):
            warnings.append(
                f"Dichotomy ended in a local minimum. Narrow {Argument('bounds')}, or use "
                f"{Argument('method', 'least-squares')}."
            )
    return warnings


def data_warnings(problem: Problem, search: Search, uncertainty: Uncertainty) -> list[str]:
    unknowns, count = problem.unknowns, len(problem.streams.is_exact)
    if not unknowns.asked.any():
        return []
    if count <= (needed := int((~problem.noise).sum())) and not problem.prior.hierarchies:
        return [f"There are too few observed values ({count}) to determine {needed} unknowns. Fit a longer span."]
    warnings = [*warnings_on_ends(problem), *_warnings_on_immune(problem, uncertainty)]
    warnings += identifiability_warnings(unknowns, search.point, uncertainty)
    warnings += coupling_warnings(problem, search.point)
    if (
        vague(unknowns, search.point, uncertainty) & unknowns.single & ~problem.noise
    ).any() and problem.setup.model.roles.infectious:
        warnings += _outcomes(problem, search, uncertainty)
    if misfit(problem, search.point) > 1.1:
        warnings.append(
            "The fit is worse than a level line through each region's values. Let transmission vary with "
            f"{Argument('changes')} or {Argument('by_region', True)}, or fit a shorter span."
        )
    return warnings


def share_warnings(problem: Problem, point: Floats) -> list[str]:
    """A share above 1 is allowed, as for several tests a person, but is more often a percentage."""
    streams, tracks, warnings = problem.streams, problem.tracks(point[None]), {}
    for stream in streams.series:
        highest = stream.share(tracks, streams.days[1:]).max()
        if highest > 1 and stream.distribution.is_for_counts:
            warnings[stream.source] = (
                f"The share of {stream.source} is {rounded(highest)}, which is above 1: more are reported than there "
                "are. If it is a percentage, divide it by 100."
            )
    return list(warnings.values())


def warnings_on_ends(problem: Problem) -> Iterator[str]:
    start, origin = problem.start, f"{problem.streams.clock.origin:%Y-%m-%d}"
    if start.is_blind:
        yield (
            f"There are no cases around {origin}, so they do not show how few were infected then, and the values "
            f"may be far off. Begin with {Argument('since')} where there are cases."
        )


def _warnings_on_immune(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    unknowns, noun = problem.unknowns, problem.subject.noun
    is_unbounded = unknowns.of_name(problem.setup.model.roles.transmission) & (uncertainty.high >= unknowns.high)
    if problem.leaves_immune_open or (problem.doubts_immune and is_unbounded.any()):
        estimates = "hold if hardly anyone was immune" if unknowns.held.any() else "may be far off"
        yield (
            f"The {noun} do not tell how many were immune by their first row, so transmission may be weak, or strong "
            f"among few who were left. The estimates {estimates}, and the intervals allow for both. To narrow them, "
            f"add the earlier {noun}, or give all the immune in {Argument('initial')}."
        )


def warnings_on_last_days(shortfall: Shortfall | None) -> Iterator[str]:
    if shortfall and shortfall.is_clear:
        yield (
            "The last counts lie far below the fitted curve, so forecasts from this fit will be too high. Let "
            f"transmission vary with {Argument('walk')} or {Argument('changes')}."
        )


def _outcomes(problem: Problem, search: Search, uncertainty: Uncertainty) -> list[str]:
    points = uncertainty.edges
    if len(points) == 1:
        points = plausible_points(problem, search, uncertainty, 6 if problem.engine.is_random else 20)[0]
    try:
        found = peaks(problem, points)
    except InputError:  # an engine that cannot run that far
        return []
    if (are_past := found["date"] <= problem.streams.clock.origin).any():
        return [] if are_past.all() else ["Some of the fits that are about equally good put the peak before the span."]
    latest = f"{found['date'].max():%Y-%m-%d}{' or later' if found['is_later'].any() else ''}"
    earliest = f"{found['date'].min():%Y-%m-%d}"
    when = f"on {latest}" if latest.startswith(earliest) else f"anywhere from {earliest} to {latest}"
    return [
        f"Fits that are about equally good put the peak {when}, "
        f"with {rounded(found['size'].min())} to {rounded(found['size'].max())} infectious at once."
    ]


def assumptions(problem: Problem, point: Floats) -> list[str]:
    start, streams, setup, model = problem.start, problem.streams, problem.setup, problem.setup.model
    main, notes, origin = streams.main, list(setup.notes), f"the end of {streams.clock.origin:%Y-%m-%d}"
    if start.implied and (main.is_flow or problem.unknowns.of_role(START).any()):
        tuned = ", and their level is fitted" if problem.unknowns.of_role(START).any() else ""
        source = f"{problem.subject.noun}{' by age' if start.is_by_age else ''}"
        notes.append(
            f"The infected at {origin} are derived from the {source} around that date{tuned}. To give them instead, "
            f"use {Argument('initial')}."
        )
    if TIME in model.names_in_use or (start.settled and not start.implied):
        notes.append(
            f"The start holds, and t is 0 on {streams.clock.origin:%Y-%m-%d}, at the end of that day. Time 0 moves "
            f"with {Argument('since')}, unless {Argument('time_zero')} ties it to the calendar."
        )
    notes += _about_earlier_cases(problem, point)
    if main.is_flow and main.source not in model.observations and REPORTING not in setup.tracks:
        share = Argument("parameters", {REPORTING: 0.4})
        notes.append(f"Every case counts as reported. If only a share is, give it as in {share}.")
    if main.weekdays is not None:
        most, least = int(main.weekdays.argmax()), int(main.weekdays.argmin())
        notes.append(
            f"Reports follow the week, from {main.weekdays[most]:.2f} times the mean on {calendar.day_name[most]}s "
            f"to {main.weekdays[least]:.2f} on {calendar.day_name[least]}s, and the fit allows for that."
        )
    if unused := [name for name in model.observations if name not in {each.source for each in streams.series}]:
        notes.append(f"No data were given for {listed(unused)}. Add them with {Argument('series')}.")
    return notes


def _about_earlier_cases(problem: Problem, point: Floats) -> list[str]:
    start, main, regions, model = problem.start, problem.streams.main, problem.setup.regions, problem.setup.model
    has_earlier = bool((main.cases.values[main.cases.dates < main.dates[0]] > 0).any())
    if not start.implied:
        unused = f"Earlier cases make nobody immune, since the start is given. Add the immune to {Argument('initial')}."
        return [unused] if has_earlier and start.settled and main.days[0, 0] == 0 else []
    notes = ["Everyone infected before the span, reported or not, starts where the model would have moved them."]
    tracks = problem.tracks(point[None])
    values = {name: tracks[name].at(0.0, range(1))[0] for name in problem.setup.parameters}
    added = start.departures(values, problem.ascertainment(tracks, 1, start.is_by_age))[0]
    classes = start.implied.first_progression.classes
    if (full := (start.implied.healthy + added)[..., classes].sum(axis=(0, 2)) < 0).any():
        notes.append(
            f"Earlier infections add up to more than the residents of {listed(np.array(regions.ids)[full])}. "
            "Raise the reporting share, or use a model in which immunity wanes."
        )
    notes = notes if has_earlier else []
    if start.immune_range and start.immune_range.may_be_many:
        narrower = f"For narrower intervals add the earlier cases, or give all the immune in {Argument('initial')}."
        if not problem.unknowns.held.any():
            notes.append(
                "The cases may begin in the middle of a wave or after one, so the immune by then are fitted too: "
                f"{_susceptible_share(problem, point):.0%} are still susceptible at the start. {narrower}"
            )
        elif not problem.leaves_immune_open:  # that has a warning instead
            notes.append(
                "The cases show no clear sign of an earlier wave, so the estimates count hardly anyone as immune. The "
                f"intervals allow for as many as the cases do. {narrower}"
            )
    elif not start.settles_healthy:
        notes.append(
            f"Nobody counts as immune from a wave before that of {main.cases.dates[0]:%Y-%m-%d}. If some are, give "
            f"them in {Argument('initial')}; otherwise transmission comes out lower by their share."
        )
    return [*notes, *(_about_other_flows(model, main.cases.dates[0]) if main.cases.dates[0] < main.span[0] else ())]


def _susceptible_share(problem: Problem, point: Floats) -> float:
    roles, people = problem.setup.model.roles, problem.candidates(point[None]).setup.state.people[0]
    everyone, susceptible = (problem.setup.equations.mask(names) for names in (roles.people, roles.susceptible))
    return float(people[everyone & susceptible].sum() / people[everyone].sum())


def _about_other_flows(model: Model, first: pd.Timestamp) -> Iterator[str]:
    healthy, infecting = {*model.roles.susceptible, *model.roles.starts}, (*model.roles.drivers, *model.roles.imports)
    moving = [k for k, flow in model.flows.items() if flow.source in healthy and flow.target and k not in infecting]
    if moving or len(healthy) > 1:
        yield (
            f"The population, and any people given for {listed(sorted(healthy))}, are those before the first row, "
            f"{first:%Y-%m-%d}. Every flow runs from then on{f', {listed(moving)} too' if moving else ''}."
        )
