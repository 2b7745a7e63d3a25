"""Cases, regions and commuters, matched by id."""

from dataclasses import dataclass, replace

import pandas as pd

from pendula.data.calendar import holiday_calendar
from pendula.data.counts.cases import Cases
from pendula.data.counts.releases import Releases
from pendula.data.geography.places import Places, places_of
from pendula.data.geography.shapes import Shapes
from pendula.data.regions import Regions
from pendula.data.travel.commuting import Commuting
from pendula.data.values import DateLike, as_day
from pendula.errors import Argument, InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Tables:
    """The inputs of an analysis. Whatever is present is put in the order of `regions`.

    `notes` holds a sentence for each repair made on reading. `synthetic` marks made-up data, so that
    reports say so.

    `releases` is the history of `cases`. It is cut along with them, and dropped if they are replaced by other counts.
    Without it, `delay` (a distribution in days, such as `gamma(5, 3)`) or `incomplete` (a number of last days) says
    what is still to be reported. `known_on` is the day on which the counts stood so, where that was said.
    `given_as` is the kind of count that the file had, such as `sum7` behind an incidence. `holidays` names the
    public calendar that reporting follows, such as `DE-RP`.
    """

    regions: Regions | None = None
    cases: Cases | None = None
    commuting: Commuting | None = None
    shapes: Shapes | None = None
    notes: tuple[str, ...] = ()
    synthetic: bool = False
    releases: Releases | None = None
    delay: str | None = None
    incomplete: int | None = None
    known_on: pd.Timestamp | None = None
    given_as: str | None = None
    holidays: str | None = None

    def __post_init__(self) -> None:
        if self.holidays is not None:
            holiday_calendar(self.holidays)
        if self.delay is not None and self.incomplete is not None:
            raise InputError(f"Give {Argument('delay')} or {Argument('incomplete')}, not both.", argument="delay")
        if self.incomplete is not None and (self.incomplete < 0 or self.incomplete % 1):
            raise InputError(
                f"{Argument('incomplete')} cannot be {self.incomplete}. Give a whole number of days, 0 or more.",
                argument="incomplete",
            )
        if self.regions is not None and self.cases is not None and self.cases.ids != self.regions.ids:
            self.regions.positions(self.cases.ids)
            object.__setattr__(self, "cases", self.cases.select(self.regions.ids))
        if self.regions is not None and self.commuting is not None:
            object.__setattr__(self, "commuting", self.commuting.for_regions(self.regions))
        if self.releases is not None:
            object.__setattr__(self, "releases", None if self.cases is None else self.releases.behind(self.cases))

    @property
    def places(self) -> Places | None:
        """Where the regions lie, as far as their coordinates or outlines tell."""
        return None if self.regions is None else places_of(self.regions, self.shapes)

    def require_regions(self) -> Regions:
        if self.regions is None:
            raise InputError(
                f"This needs the regions' populations. Give their table with {Argument('regions')}.", argument="regions"
            )
        return self.regions

    def require_cases(self) -> Cases:
        if self.cases is None:
            raise InputError(f"This needs observed cases. Give their table with {Argument('cases')}.", argument="cases")
        return self.cases

    def require_commuting(self) -> Commuting:
        if self.commuting is None:
            raise InputError(
                f"This needs commuter flows. Give their table with {Argument('commuters')}.", argument="commuters"
            )
        return self.commuting

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> "Tables":
        """The same tables with the cases from `start` to `end`, both included."""
        cases, known_on = self.require_cases(), self.known_on
        if known_on is None and (self.delay or self.incomplete):
            # Cutting off the last days does not make the earlier ones incomplete.
            known_on = cases.dates[-1]
        return replace(self, cases=cases.between(start, end), known_on=known_on)

    def as_of(self, day: DateLike) -> "Tables":
        """What was known on `day`. Without releases that is, at best, today's counts up to it."""
        cases, day = self.require_cases(), as_day(day)
        if self.releases is not None:
            releases = self.releases.as_of(day)
            return replace(self, cases=releases.latest, releases=releases, known_on=day)
        if day >= cases.dates[-1]:
            return replace(self, known_on=day)
        if day < cases.dates[0] or self.delay or self.incomplete:
            raise InputError(
                f"The cases have no releases, so they cannot show what was known on {day:%Y-%m-%d}. They run from "
                f"{cases.dates[0]:%Y-%m-%d} to {cases.dates[-1]:%Y-%m-%d}: leave {Argument('as_of')} out.",
                argument="as_of",
            )
        note = f"The cases have no releases. Those up to {day:%Y-%m-%d} are used, with any revisions made since."
        return replace(self, cases=cases.between(end=day), known_on=day, notes=(*self.notes, note))
