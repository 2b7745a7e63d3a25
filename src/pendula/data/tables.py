"""Cases, regions and commuters, matched by id."""

from dataclasses import dataclass, replace

from pendula.data.cases import Cases
from pendula.data.commuting import Commuting
from pendula.data.regions import Regions
from pendula.data.shapes import Shapes
from pendula.data.values import DateLike
from pendula.errors import Argument, InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Tables:
    """The inputs of an analysis. Whatever is present is put in the order of `regions`.

    `notes` holds a sentence for each repair made on reading. `synthetic` marks made-up data, so that
    reports say so.
    """

    regions: Regions | None = None
    cases: Cases | None = None
    commuting: Commuting | None = None
    shapes: Shapes | None = None
    notes: tuple[str, ...] = ()
    synthetic: bool = False

    def __post_init__(self) -> None:
        if self.regions is None:
            return
        if self.cases is not None and self.cases.ids != self.regions.ids:
            self.regions.positions(self.cases.ids)
            object.__setattr__(self, "cases", self.cases.select(self.regions.ids))
        if self.commuting is not None:
            object.__setattr__(self, "commuting", self.commuting.for_regions(self.regions))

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
        return replace(self, cases=self.require_cases().between(start, end))
