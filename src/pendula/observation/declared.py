"""Joining tables of counts to the observations that a model declares."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import AgeGroups, Cases, Clock, DateLike, Regions, Tables, as_day
from pendula.errors import Argument, InputError, listed, require_known
from pendula.model import Model, ModelError, Observation, evaluate, summands
from pendula.observation.aggregation import with_regions
from pendula.observation.artefacts.day_of_week import weekday_effects
from pendula.observation.artefacts.screening import Screened, screen
from pendula.observation.streams import Stream, Streams, dates_of


def is_declared(model: Model, further: Mapping[str, Cases]) -> bool:
    """Whether the data are of the model's observations. Series named after flows or compartments are not."""
    parts = {part for name in further if name not in model.observations for part in summands(name)}
    return bool(model.observations) and not (
        further and set(further).isdisjoint(model.observations) and parts <= {*model.flows, *model.compartments}
    )


def default_observation(model: Model) -> str:
    """What a table of cases is of, unless it is named."""
    if len(model.observations) > 1 and "cases" not in model.observations:
        raise InputError(
            f"{model.name} has the observations {listed(model.observations)}. Give each table under its name, with "
            f"{Argument('series')}.",
            argument="series",
        )
    return "cases" if "cases" in model.observations else next(iter(model.observations))


def counts_compartments(model: Model, name: str) -> bool:
    """Whether the series with this name is a number of people at a moment, rather than of events."""
    counted = model.observations[name].of if name in model.observations else name
    return summands(counted)[0] in model.compartments


def streams_of(
    model: Model,
    tables: Tables,
    further: Mapping[str, Cases],
    since: DateLike | None,
    until: DateLike | None,
    time_zero: DateLike | None,
    ages: AgeGroups | None,
) -> tuple[Streams, list[str]]:
    """The streams, and notes on what is left out. Time 0 is by default where the first stream's first row opens."""
    regions, given = tables.require_regions(), dict(further)
    if tables.cases is not None or not given:
        if (name := default_observation(model)) in given:
            raise InputError(f"The cases are already the series of {name}. Give that series only once.")
        given = {name: tables.require_cases(), **given}
    for name in given:
        require_known(name, model.observations, f"an observation of {model.name}")
    notes: list[str] = []
    for name, cases in list(given.items())[1:]:
        if set(regions.ids).isdisjoint(cases.ids):
            raise InputError(
                f"The series of {name} is for {listed(cases.ids)}, and each region's reports are compared with its "
                f"own epidemic. Give it for {listed(regions.ids)}.",
                argument="series",
            )
        if absent := sorted(set(regions.ids) - set(cases.ids)):
            notes.append(f"There are no counts of {name} for {listed(absent)}, so there it is unobserved, not 0.")
            given[name] = with_regions(cases, regions)
    spans = [cases.between(since, until).dates for cases in given.values()]
    streams = tuple(
        stream
        for (name, cases), span in zip(given.items(), spans, strict=True)
        for stream in _by_age(model, name, cases.between(None, span[-1]), regions, span, notes, ages)
    )
    origin = streams[0].windows(spans[0])[0][0] if time_zero is None else as_day(time_zero)
    dates = dates_of(streams, min(span[0] for span in spans), max(span[-1] for span in spans))
    joined = Streams(streams, dates, Clock(origin, model.time_unit))
    for stream, values in zip(streams, joined.values, strict=True):
        if np.isnan(values).all():
            raise InputError(
                f"{stream.name} has no value after time 0, the end of {origin:%Y-%m-%d}. Give an earlier "
                f"{Argument('time_zero')}, or leave this series out.",
                argument="time_zero",
            )
        if early := int((~np.isnan(stream.on(dates)) & np.isnan(values)).any(axis=1).sum()):
            notes.append(f"Rows of {stream.name} that begin before the end of {origin:%Y-%m-%d} are left out: {early}.")
    return joined, notes


def check_delays(streams: Streams, values: Mapping[str, float]) -> None:
    for stream, rows in zip(streams.series, streams.rows, strict=True):
        if not (timing := stream.observation.timing):
            continue
        last = rows.closes[~np.isnan(streams.values[streams.series.index(stream), rows.positions]).all(axis=1)][-1]
        if (mean := float(evaluate(timing.mean, values)) * streams.clock.unit_days) > last:
            raise ModelError(
                f"observations.{stream.source}",
                f"its delay of {mean:g} days on average is longer than the data, which end {last} days after time 0. "
                f"Shorten the delay, or give a longer span or an earlier {Argument('time_zero')}.",
            )


def _by_age(
    model: Model,
    name: str,
    cases: Cases,
    regions: Regions,
    span: pd.DatetimeIndex,
    notes: list[str],
    ages: AgeGroups | None,
) -> Iterator[Stream]:
    """A stream for each age group that the cases have, or else one for their sum. All share the week's rhythm."""
    is_by_age = ages is not None and len(ages) > 1 and bool(cases.by_age)
    whole = _stream(model, name, cases, regions, span, [] if is_by_age else notes)
    if ages is None or not is_by_age:
        yield whole
        return
    counted: set[int] = set()
    for label, part in cases.by_age.items():
        if not (groups := ages.covered_by(label)) or counted & set(groups):
            raise InputError(
                f"{name} has counts at the ages {listed(cases.by_age)}, but the groups are {listed(ages.names)}. Give "
                "each group's counts once, under its name.",
                argument="ages",
            )
        counted.update(groups)
        own = _stream(model, f"{name}@{label}", part, regions, span, notes)
        yield replace(own, label=f"{whole.label}, age {label}", weekdays=whole.weekdays, groups=groups)


def _stream(
    model: Model, name: str, cases: Cases, regions: Regions, span: pd.DatetimeIndex, notes: list[str]
) -> Stream:
    source = name.partition("@")[0]
    observation, is_flow = model.observations[source], not counts_compartments(model, source)
    if cases.counts == "incidence7" or (is_flow and cases.counts != "new"):
        raise InputError(
            f"{name} counts {observation.of}, but its values are {cases.counts}. Give "
            + (f"new cases, or running totals with {Argument('counts', 'cumulative')}." if is_flow else "people."),
            argument="counts",
        )
    cases = replace(cases.select(regions.ids), counts="new" if is_flow else "prevalence")
    screened = screen(cases, regions) if observation.repairs else Screened(cases, cases, cases)
    is_daily = observation.weekdays and is_flow and cases.period == "day"
    weekdays = weekday_effects(screened.trusted, len(span)) if is_daily else None
    notes += screened.notes
    trusted = _possible(name, observation, screened.trusted, regions, span, notes)
    label = name if not is_flow else f"{name} a {cases.period}"
    screened = replace(screened, trusted=trusted)
    return Stream(name, label, is_flow, screened, np.ones(len(regions)), weekdays, observation=observation)


def _possible(
    name: str, observation: Observation, cases: Cases, regions: Regions, span: pd.DatetimeIndex, notes: list[str]
) -> Cases:
    """Without the values before the span, and those that no parameters could explain."""
    values = np.where((cases.dates >= span[0])[:, None], cases.values, np.nan)
    if (stray := (regions.population == 0) & (values > 0).any(axis=0)).any():
        notes.append(f"Nobody lives in {listed(np.array(regions.ids)[stray])}, so {name} there is left out.")
    values[:, regions.population == 0] = np.nan
    if observation.distribution != "normal":
        if regions.population.max() <= 1:
            cause = f'{observation.distribution} is for counts, and these are shares. Use distribution = "normal".'
            raise ModelError(f"observations.{name}", cause)
        if negative := int((values < 0).sum()):
            notes.append(f"A count cannot be negative, so {negative:,} values of {name} are left out.")
        if fractions := int((values % 1 > 1e-9).sum()):
            notes.append(f"{fractions:,} values of {name} are not whole numbers. Are they counts?")
        values[values < 0] = np.nan
    return replace(cases, values=values)
