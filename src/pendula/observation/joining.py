"""Joining series to their observations, with a note on all that is left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import (
    TOTAL,
    AgeGroups,
    Cases,
    Clock,
    DateLike,
    Floats,
    Regions,
    Series,
    as_day,
    bounded_sums,
    per_head,
)
from pendula.errors import Argument, InputError, listed
from pendula.model import Model, ModelError, Observation, summands
from pendula.observation.aggregation import weeks_of, with_regions
from pendula.observation.artefacts.day_of_week import weekday_effects
from pendula.observation.artefacts.screening import Screened, screen
from pendula.observation.completeness.shares import reported_share
from pendula.observation.distributions import DISTRIBUTIONS
from pendula.observation.observed import ObservedStream, on_dates, windows_of
from pendula.observation.reporting import RESIDENTS_PER_VALUE
from pendula.observation.shorthand import Shorthand, counts_compartments
from pendula.observation.streams import Streams

_SETTLED = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Joining:
    """How a model meets series from `since` to `until`. Time 0 is by default where the first one's first row opens.

    Rows that overlap count each case several times. Robust intervals allow for that, but a posterior or a filter
    `needs_independent_rows`.
    """

    model: Model
    regions: Regions
    ages: AgeGroups | None
    shorthand: Shorthand
    noun: str
    since: DateLike | None
    until: DateLike | None
    time_zero: DateLike | None
    needs_independent_rows: bool

    def streams(self, series: Mapping[str, Series]) -> tuple[Streams, list[str]]:
        """From `series_by_target`."""
        origin = None if self.time_zero is None else as_day(self.time_zero)
        streams, notes = list[ObservedStream](), list[str]()
        for name, each in series.items():
            observation = self.model.observations.get(name) or self.shorthand.observation(name, is_first=not streams)
            cases = self._checked(name, observation, each.cases, notes)
            completeness = None
            if (shares := _share_in_regions(each, self.regions)) is not None:
                completeness = pd.DataFrame(shares, each.cases.dates, list(each.cases.ids)).reindex(columns=cases.ids)
            whole = self._stream(name, observation, cases, completeness, origin)
            if observation.out_of:
                whole = _as_share(whole, each, is_first=not streams)
            if streams and len(span := whole.span[whole.span >= min(whole.clock.origin, streams[0].span[0])]):
                whole = replace(whole, span=span)
            origin = whole.clock.origin
            for stream in self._by_age(whole):
                notes += [*stream.screened.notes, *self._left_out(stream, cases)]
                streams.append(stream)
        return Streams(tuple(streams)), notes

    def _checked(self, name: str, observation: Observation, cases: Cases, notes: list[str]) -> Cases:
        """In all regions or their total, and of a kind that the observation can give."""
        is_flow, is_declared = not counts_compartments(self.model, name), name in self.model.observations
        is_for_counts = DISTRIBUTIONS[observation.distribution].is_for_counts
        if (
            observation.distribution == "lognormal"
            and (is_zero := cases.between(self.since, self.until).values <= 0).any()
        ):
            row, column = np.argwhere(is_zero)[0]
            raise InputError(
                f"{name} is 0 or less in {cases.ids[column]} on {cases.between(self.since).dates[row]:%Y-%m-%d}, which "
                "a lognormal cannot be. Write it as below the limit of detection, like <5, or take normal errors."
            )
        if not cases.is_of_people:
            if is_for_counts or not is_declared:
                raise InputError(
                    f"A series is a {cases.counts}, not a count of people. Say how it follows from the model, under "
                    f'[observations] in its file: {{ of = "{observation.of}", share = "SCALE", '
                    'distribution = "normal", sd = "SD" }, with those two as free parameters.',
                    argument="counts",
                )
            per = f"{RESIDENTS_PER_VALUE[cases.counts]:,} residents"
            if observation.is_weighted_sum(per_head=False):
                notes.append(
                    f"{name} is a {cases.counts}, so it is compared with its share of {observation.of} per {per}."
                )
        elif not is_flow and cases.counts != "prevalence":
            if not is_declared or cases.counts == "incidence7":
                raise InputError(
                    f"{observation.of} is a compartment, so its series must be a prevalence. Or name a flow.",
                    argument="counts",
                )
            cases = cases.mapped(lambda own: replace(own, counts="prevalence").with_details_of(own))
        if is_for_counts and self.regions.population.max() <= 1:
            cause = f"{observation.distribution} is for counts, and these are shares."
            if is_declared:
                raise ModelError(f"observations.{name}", f'{cause} Use distribution = "normal".')
            raise InputError(f"The loss {cause} Use {Argument('loss', 'squares')}.", argument="loss")
        if cases.ids != (TOTAL,) and (absent := sorted(set(self.regions.ids) - set(cases.ids))):
            notes.append(f"There are no counts of {name} for {listed(absent)}, so there it is unobserved, not 0.")
            cases = with_regions(cases, self.regions)
        cases = cases.between(None, cases.between(self.since, self.until).dates[-1])
        if self.needs_independent_rows and (cases.counts, cases.period) == ("incidence7", "day"):
            notes.append(f"The 7-day sums of {name} overlap, so only every seventh is used.")
            return Cases(weeks_of(cases.dates), cases.ids, weeks_of(cases.values), cases.counts, "week")
        if self.needs_independent_rows and is_flow and cases.counts == "prevalence":
            notes.append(f"The running total of {name} is compared by its increases.")
            return cases.mapped(_increases)
        return cases

    def _stream(
        self,
        name: str,
        observation: Observation,
        cases: Cases,
        completeness: pd.DataFrame | None,
        origin: pd.Timestamp | None,
    ) -> ObservedStream:
        is_flow, span = not counts_compartments(self.model, name), cases.between(self.since).dates
        screened, settled = self._screened(observation, cases, completeness)
        has_rhythm = observation.weekdays and (cases.counts, cases.period) == ("new", "day")
        return ObservedStream(
            name=name,
            observation=observation,
            is_flow=is_flow,
            period=cases.period,
            weekdays=weekday_effects(settled, len(span)) if has_rhythm else None,
            measure=None if cases.is_of_people else cases.counts,
            label=self._label(name, cases, is_flow),
            screened=screened,
            completeness=completeness,
            regions=self.regions,
            span=span,
            clock=Clock(origin or windows_of(cases, is_flow, span[:1])[0][0], self.model.time_unit),
        )

    def _screened(
        self, observation: Observation, cases: Cases, completeness: pd.DataFrame | None
    ) -> tuple[Screened, Cases]:
        """Also the trusted rows up to the last that is nearly complete. Later ones are low, but no anomaly."""
        settled = cases
        if completeness is not None:
            is_low = completeness.reindex(cases.dates).mean(axis=1) < _SETTLED
            settled = cases.between(None, cases.dates[np.flatnonzero(~is_low).max(initial=0)])
        if not (observation.repairs and cases.is_of_people):
            return Screened(cases, cases, cases), settled
        places = self.regions if cases.ids == self.regions.ids else Regions([TOTAL], [self.regions.population.sum()])
        found, later = screen(settled, places), cases.values[len(settled.dates) :]
        repaired, trusted = (
            replace(cases, values=np.vstack([each.values, later])) for each in (found.repaired, found.trusted)
        )
        return Screened(cases, repaired, trusted, found.notes), found.trusted

    def _by_age(self, whole: ObservedStream) -> Iterator[ObservedStream]:
        """A stream for each age group that the cases have, or else their sum. All share the week's rhythm."""
        ages, parts, counted = self.ages, whole.cases.by_age, set[int]()
        if ages is None or len(ages) == 1 or not parts or not whole.is_additive:
            yield whole
            return
        has_all = sum(len(ages.covered_by(label)) for label in parts) == len(ages)
        aged = replace(whole, completeness=_share_with_age(whole)) if has_all else whole
        for label, part in parts.items():
            if not (groups := ages.covered_by(label)) or counted & set(groups):
                raise InputError(
                    f"{whole.name} has counts at the ages {listed(parts)}, but the groups are {listed(ages.names)}. "
                    "Give each group's counts once, under its name.",
                    argument="ages",
                )
            counted.update(groups)
            screened = self._screened(whole.observation, part, whole.completeness)[0]
            names = f"{whole.name}@{label}", f"{whole.label}, age {label}"
            yield replace(aged, name=names[0], label=names[1], screened=screened, groups=groups)

    def _left_out(self, stream: ObservedStream, given: Cases) -> Iterator[str]:
        name, values = stream.name, on_dates(stream.screened.trusted, stream.dates)
        origin, (first, last) = f"the end of {stream.clock.origin:%Y-%m-%d}", stream.span[[0, -1]]
        if not stream.has_term.any():
            raise InputError(
                f"{name} has no value to fit from {first:%Y-%m-%d} until {last:%Y-%m-%d} and after time 0, {origin}. "
                f"Choose another span with {Argument('since')} and {Argument('until')}, give an earlier "
                f"{Argument('time_zero')}, or leave this series out.",
                argument="since" if len(stream.dates) else "time_zero",
            )
        if early := int((given.between(self.since).dates < stream.dates[0]).sum()):
            yield f"Rows of {name} that begin before {origin} are left out: {early}."
        if (stray := (stream.population == 0) & (values > 0).any(axis=0)).any():
            yield f"Nobody lives in {listed(np.array(given.ids)[stray])}, so {name} there is left out."
        if stream.distribution.is_for_counts and (negative := int((values < 0).sum())):
            yield f"A count cannot be negative, so {negative:,} negative values of {name} are left out."
        is_whole = stream.distribution.is_for_counts and given.counts != "incidence7"
        if is_whole and (fractions := int((values % 1 > 1e-9).sum())):
            yield f"{fractions:,} values of {name} are not whole numbers. Are they counts?"
        if stream.completeness is not None and (stream.completeness.loc[first:last] < 0.99).any(axis=None):
            rows = self.noun if name == self.model.case_flow else f"rows of {name}"
            if stream.groups and np.nansum(given.values - sum(k.values for k in given.by_age.values())) >= 0.5:
                yield f"Some {rows} have no age, so the others are compared with the share that has one."
            elif given.unassigned.any():
                yield f"Some {rows} have no region, so the others are compared with the share that has one."
            elif stream.completeness.isin([0, 1]).all(axis=None):
                yield f"The last {rows} are incomplete, so they are left out."
            else:
                yield f"The last {rows} are incomplete, so they are compared with the share that is in by now."

    def _label(self, name: str, cases: Cases, is_flow: bool) -> str:
        if name in self.model.observations:
            units = {"new": f" a {cases.period}", "incidence7": ", 7-day incidence per 100,000", "percent": ", %"}
            return name + units.get(cases.counts, "")
        if not is_flow:
            return f"{'Share' if self.regions.population.max() <= 1 else 'People'} in {name}"
        is_cases = set(summands(name)) == set(summands(self.model.case_flow or ""))
        kinds = {
            "new": f"New {self.noun if is_cases else 'cases'} a {cases.period}",
            "incidence7": "7-day incidence per 100,000",
        }
        return kinds.get(cases.counts, "Cases so far") + ("" if is_cases else f" ({name})")


def _share_in_regions(series: Series, regions: Regions) -> Floats | None:
    """Of each final count, what has been reported and put down to its region."""
    cases, reported = series.cases, reported_share(series, regions)
    if not cases.unassigned.any():
        return reported
    assigned, unassigned = (
        _weekly(cases, np.nansum(cases.values.clip(0), axis=1)),
        _weekly(cases, cases.unassigned.clip(0)),
    )
    share = 1 - unassigned * per_head(assigned + unassigned)
    return share * (np.ones(cases.values.shape) if reported is None else reported)


def _share_with_age(stream: ObservedStream) -> pd.DataFrame | None:
    """Its `completeness`, less the cases of unknown age. A region's share leans on that of all by ten cases."""
    cases = stream.cases
    aged = np.sum([part.values for part in cases.by_age.values()], axis=0)
    unknown = np.nan_to_num(cases.values - aged).clip(0)
    if unknown.sum() < 0.5:
        return stream.completeness
    unknown, everyone = (_weekly(cases, each) for each in (unknown, unknown + np.nan_to_num(aged).clip(0)))
    usual = unknown.sum(axis=1, keepdims=True) * per_head(everyone.sum(axis=1, keepdims=True))
    shares = pd.DataFrame(1 - (unknown + 10 * usual) / (everyone + 10), cases.dates, list(cases.ids))
    return shares if stream.completeness is None else shares * stream.completeness


def _weekly(cases: Cases, values: Floats) -> Floats:
    """Sums over the week around each date."""
    return pd.DataFrame(values).rolling(7 if cases.period == "day" else 1, center=True, min_periods=1).sum().to_numpy()


def _as_share(stream: ObservedStream, series: Series, *, is_first: bool) -> ObservedStream:
    """With the numbers tested. Late reports lack in both counts alike, so nothing is added for them."""
    name, found = stream.name, stream.cases
    if is_first:
        raise InputError(
            f"{name} is a share, which does not show the size of the epidemic. Give counts as the first series, and "
            f"{name} as a further {Argument('series')}.",
            argument="series",
        )
    if series.out_of is None or found.counts != ("new" if stream.is_flow else "prevalence") or len(found.bounded):
        example = Argument("columns", {f"{name}:out_of": "COLUMN"}, python=f'Series("{name}", found, out_of=tested)')
        raise InputError(
            f"{name} is a share, so each of its rows needs an exact count and the number tested, as in {example}.",
            argument="columns",
        )
    tested = pd.DataFrame(series.out_of.values, series.out_of.dates, list(series.out_of.ids))
    tested = tested.reindex(index=found.dates, columns=found.ids)
    if (too_many := found.values > tested.to_numpy()).any():
        row, column = np.argwhere(too_many)[0]
        raise InputError(
            f"{name} has {found.values[row, column]:g} out of {tested.iloc[row, column]:g} in {found.ids[column]} on "
            f"{found.dates[row]:%Y-%m-%d}. Correct the row, or swap the two columns."
        )
    return replace(stream, tested=tested, completeness=None)


def _increases(totals: Cases) -> Cases:
    """New cases from a running total. Over a gap only their sum is known."""
    columns, rows = np.nonzero(~np.isnan(totals.values.T))
    gaps = np.flatnonzero((np.diff(columns) == 0) & (np.diff(rows) > 1))
    sums = np.diff(totals.values[rows, columns])[gaps]
    first, last, regions = (
        totals.dates[rows[gaps] + 1],
        totals.dates[rows[gaps + 1]],
        np.take(totals.ids, columns[gaps]),
    )
    increases = replace(totals, values=np.diff(totals.values, axis=0, prepend=np.nan), counts="new")
    return increases.with_details(bounded_sums(first, last, regions, sums, sums))
