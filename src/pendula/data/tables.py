"""Named series, regions and commuters, matched by id."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import pandas as pd

from pendula.data.counts.cases import TOTAL, Cases
from pendula.data.counts.releases import Releases
from pendula.data.counts.series import FIRST_SERIES, Series, SeriesByName
from pendula.data.disease import Disease
from pendula.data.geography.places import Places, places_of
from pendula.data.geography.shapes import Shapes
from pendula.data.regions import Regions
from pendula.data.subject import Subject
from pendula.data.travel.commuting import Commuting
from pendula.data.values import DateLike, as_day
from pendula.errors import Argument, InputError, listed
from pendula.texts import as_html


@dataclass(frozen=True, eq=False, init=False)
class Tables:
    """The inputs of an analysis. Whatever is present is put in the order of `regions`.

    `series` holds each `Series` by name. The first is the one that is forecast and reported on: `cases` are its values,
    and the keywords from `releases` to `holidays` are its own. A further series may have another period, fewer
    regions, or the one id `total` for all together.

    `disease` is a `Disease` or its name. `thresholds` are the office's own levels of the first series, by region.
    `notes` holds a sentence for each repair made on reading. `synthetic` marks made-up data, so that reports say so.
    """

    regions: Regions | None
    series: Mapping[str, Series]
    commuting: Commuting | None
    shapes: Shapes | None
    disease: Disease
    thresholds: pd.DataFrame | None
    notes: tuple[str, ...]
    synthetic: bool

    def __init__(
        self,
        *,
        regions: Regions | None = None,
        cases: Cases | EllipsisType | None = ...,
        series: Mapping[str, Series | Cases] | None = None,
        commuting: Commuting | None = None,
        shapes: Shapes | None = None,
        disease: Disease | str | None = None,
        thresholds: pd.DataFrame | None = None,
        notes: tuple[str, ...] = (),
        synthetic: bool = False,
        releases: Releases | EllipsisType | None = ...,
        delay: str | None = None,
        incomplete: int | None = None,
        known_on: pd.Timestamp | None = None,
        given_as: str | None = None,
        holidays: str | None = None,
    ) -> None:
        named = [_named(name, each) for name, each in (series or {}).items()]
        if cases is not ... and isinstance(series, SeriesByName) and named:  # as from `dataclasses.replace`
            named[:1] = [] if cases is None else [replace(named[0], cases=cases)]
        elif cases is not ... and cases is not None:
            named.insert(0, Series(FIRST_SERIES, cases))
        if named:
            first = named[0]
            named[0] = replace(
                first,
                releases=first.releases if releases is ... else releases,
                delay=delay or first.delay,
                incomplete=first.incomplete if incomplete is None else incomplete,
                known_on=known_on or first.known_on,
                given_as=given_as or first.given_as,
                holidays=holidays or first.holidays,
            )
        if regions is not None:
            named = [_in_order(each, regions, is_first=k == 0) for k, each in enumerate(named)]
            commuting = commuting and commuting.for_regions(regions)
        object.__setattr__(self, "regions", regions)
        object.__setattr__(self, "series", SeriesByName(named))
        object.__setattr__(self, "commuting", commuting)
        object.__setattr__(self, "shapes", shapes)
        object.__setattr__(self, "disease", disease if isinstance(disease, Disease) else Disease(disease))
        object.__setattr__(self, "thresholds", thresholds)
        object.__setattr__(self, "notes", notes)
        object.__setattr__(self, "synthetic", synthetic)

    @property
    def first(self) -> Series:
        """The series that is forecast and reported on."""
        if not self.series:
            raise InputError(f"This needs observed cases. Give their table with {Argument('cases')}.", argument="cases")
        return next(iter(self.series.values()))

    @property
    def further(self) -> list[Series]:
        """The series after the first."""
        return list(self.series.values())[1:]

    @property
    def cases(self) -> Cases | None:
        """The values of the first series."""
        return self.first.cases if self.series else None

    @property
    def releases(self) -> Releases | None:
        """The history of the first series."""
        return self.first.releases if self.series else None

    @property
    def subject(self) -> Subject:
        """What sentences call the first series."""
        if not self.series:
            return Subject(disease=self.disease.title)
        return Subject(self.first.name, self.disease.title, self.first.cases.counts)

    @property
    def places(self) -> Places | None:
        """Where the regions lie, as far as their coordinates or outlines tell."""
        return None if self.regions is None else places_of(self.regions, self.shapes)

    def _repr_html_(self) -> str:
        rows = [
            (name, each.cases.counts, each.cases.period, *each.cases.dates[[0, -1]].date, len(each.cases.ids))
            for name, each in self.series.items()
        ]
        frames = [pd.DataFrame(rows, columns=["series", "kind", "period", "from", "until", "regions"])] if rows else []
        frames += [each.to_frame() for each in (self.regions, self.commuting) if each is not None]
        markup = "".join(frame.to_html(index=False, max_rows=8) for frame in frames)
        return as_html(
            "Synthetic tables" if self.synthetic else "Tables", [self.disease.title or "", *self.notes], markup
        )

    def require_regions(self) -> Regions:
        if self.regions is None:
            raise InputError(
                f"This needs the regions' populations. Give their table with {Argument('regions')}.", argument="regions"
            )
        return self.regions

    def require_cases(self) -> Cases:
        return self.first.cases

    def require_commuting(self) -> Commuting:
        if self.commuting is None:
            raise InputError(
                f"This needs commuter flows. Give their table with {Argument('commuters')}.", argument="commuters"
            )
        return self.commuting

    def with_series(self, further: Mapping[str, Series | Cases] | None) -> "Tables":
        """With these series after its own."""
        added = [_named(name, each) for name, each in (further or {}).items()]
        return replace(self, series=SeriesByName([*self.series.values(), *added])) if added else self

    def with_population(self, population: Regions | float | None) -> "Tables":
        """With these regions, if it has none. A number makes its series those of one closed region."""
        if population is None:
            return self
        if self.regions is not None:
            raise InputError(f"Give {Argument('regions')} or {Argument('population')}, not both.")
        if isinstance(population, Regions):
            return replace(self, regions=population)
        for series in (self.first, *self.further):
            if len(ids := series.cases.ids) > 1:
                raise InputError(
                    f"{Argument('population')} is for one region, and the {series.name} have the series {listed(ids)}. "
                    f"Give {Argument('regions')}; or, if these are one population's compartments or flows, name them "
                    f"with {Argument('observe', python='series')}."
                )
        renamed = {name: each.mapped(lambda cases: cases.as_region("all")) for name, each in self.series.items()}
        return replace(self, regions=Regions.single(population), series=renamed)

    def with_first(self, first: Series) -> "Tables":
        """With this series in place of the first."""
        return replace(self, series=SeriesByName([first, *self.further]))

    def with_cases(self, cases: Cases) -> "Tables":
        """With other values for the first series."""
        return self.with_first(replace(self.first, cases=cases) if self.series else Series(FIRST_SERIES, cases))

    def with_timing(self, generation_time: float | None) -> "Tables":
        """With this generation time for the disease, if one is given."""
        if generation_time is None:
            return self
        return replace(self, disease=replace(self.disease, generation_time=generation_time))

    def in_regions(self, ids: Sequence[str]) -> "Tables":
        """These regions only. The cases that are in no region yet are taken to be theirs."""
        first = self.first
        unassigned = pd.Series(first.cases.unassigned, first.cases.dates)
        first = replace(first, cases=first.cases.select(ids).with_details(unassigned=unassigned))
        further = [each for each in self.further if not {TOTAL, *ids}.isdisjoint(each.cases.ids)]
        return replace(self, regions=self.require_regions().select(ids), series=SeriesByName([first, *further]))

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> "Tables":
        """The same tables from `start` to `end`, both included. A further series without such dates is left out."""
        first = self.first.between(start, end)
        further = [each.between(start, end) for each in self.further if _reaches(each.cases, start, end)]
        return replace(self, series=SeriesByName([first, *further]))

    def as_of(self, day: DateLike) -> "Tables":
        """What was known on `day`. A further series without releases is cut where the first then ended."""
        first, day, notes = self.first.as_of(day), as_day(day), self.notes
        if first.releases is None and day < self.first.cases.dates[-1]:
            note = f"Those up to {day:%Y-%m-%d} are used, with any revisions made since."
            notes = (*notes, f"The {first.name} have no releases. {note}")
        known, end = [first], first.cases.dates[-1]
        for each in self.further:
            if each.releases is not None and each.releases.days[0] <= day:
                known.append(each.as_of(day))
            elif each.releases is None and _reaches(each.cases, None, end):
                known.append(each.between(end=end))
        return replace(self, series=SeriesByName(known), notes=notes)


def _named(name: str, given: Series | Cases) -> Series:
    if not isinstance(given, Series):
        return Series(name, given)
    return given if given.name == name else replace(given, name=name)


def _reaches(cases: Cases, start: DateLike | None, end: DateLike | None) -> bool:
    return len(cases.dates[cases.dates.slice_indexer(start and as_day(start), end and as_day(end))]) > 0


def _in_order(series: Series, regions: Regions, *, is_first: bool) -> Series:
    """The first series has all the regions. A further one keeps those that it has."""
    ids = series.cases.ids
    if ids == regions.ids or (ids == (TOTAL,) and not is_first):
        return series
    if is_first:
        regions.positions(ids)
        return replace(series, cases=series.cases.select(regions.ids))
    present = set(ids)
    if not (shared := tuple(region for region in regions.ids if region in present)):
        raise InputError(
            f"The series of {series.name} is for {listed(ids)}. Give it for {listed(regions.ids)}, or for all "
            f"together as '{TOTAL}'.",
            argument="series",
        )
    return series if shared == ids else replace(series, cases=series.cases.select(shared))
