"""Regions that are merged into larger ones, or split by shares."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data import Cases, Mobility, Regions, Series, Shapes, mean_places
from pendula.errors import Argument, InputError, listed
from pendula.io.options import NO_SUMS, ReadingLog
from pendula.io.parsing.vocabulary import folded
from pendula.io.questions import Question, answer
from pendula.io.regions.mappings import Link
from pendula.io.regions.matching import Directory
from pendula.io.regions.summing import lifespans, summed_cases

_LONGEST_SILENCE = pd.Timedelta(weeks=4)


@dataclass(frozen=True)
class Merger:
    """`shares[old, new]` of each old region go to each new one. A region that is not mentioned stays."""

    old: pd.Index
    new: pd.Index
    shares: sparse.csr_array

    @classmethod
    def of(cls, links: Sequence[Link], ids: Sequence[str], directory: Directory) -> "Merger":
        targets: dict[str, dict[str, float]] = defaultdict(dict)
        spellings = {folded(target): target for _, target, _ in links[::-1] if not re.search(r"\d", target)}
        for label, written, share in links:
            target = spellings.get(folded(written), written)
            found, _ = directory.lookup(label.text)
            if len(found) > 1 or not target:
                raise InputError(f"{label.place}: {label} needs to be one region's id, with the id to merge it into.")
            if found:
                same, level = directory.lookup(target)
                is_region = len(same) == 1 and level < 2 and same[0].endswith(target)
                targets[found[0]][same[0] if is_region else target] = share
        for region, parts in targets.items():
            if abs(sum(parts.values()) - 1) > 0.005:
                raise InputError(
                    f"The table for {Argument('merge')} gives out {sum(parts.values()):.0%} of {region}. "
                    "To split a region, add a column 'share' whose values sum to 1.",
                    argument="merge",
                )
        cells = [
            (k, target, share / sum(targets[region].values()) if region in targets else 1)
            for k, region in enumerate(ids)
            for target, share in targets.get(region, {region: 1}).items()
        ]
        rows, new_ids, shares = zip(*cells, strict=True)
        columns, new = pd.factorize(pd.Index(new_ids))
        return cls(pd.Index(ids), new, sparse.csr_array((shares, (rows, columns)), dtype=float))

    @classmethod
    def into(cls, ids: Sequence[str], targets: Mapping[str, str]) -> "Merger":
        """Whole regions, by their exact ids."""
        columns, new = pd.factorize(pd.Index([targets.get(region, region) for region in ids]))
        return cls(pd.Index(ids), new, sparse.csr_array((np.ones(len(ids)), (np.arange(len(ids)), columns))))

    def regions(self, regions: Regions) -> Regions:
        """A merged region lies at its parts' centre of population."""
        names, north, east = dict(zip(regions.ids, regions.names, strict=True)), None, None
        if regions.latitude is not None and regions.longitude is not None:
            parts, places = self.shares.tocoo(), np.column_stack([regions.latitude, regions.longitude])
            north, east = mean_places(places[parts.row], parts.col, regions.population[parts.row] * parts.data).T
        named = [names.get(region, region) for region in self.new]
        return Regions(self.new, regions.population @ self.shares, named, latitude=north, longitude=east)

    def series(self, series: Series, regions: Regions | None, log: ReadingLog, *, needs_all: bool = False) -> Series:
        """With `needs_all`, a region that the series lacks is a missing part. Otherwise it is no part."""
        known, present = series.cases, set(series.cases.ids)
        ids = [region for region in self.old if region in present]
        rows = self.old.get_indexer(ids)
        shares, kept = self.shares[rows], np.unique(self.shares[rows].indices)
        if needs_all and len(partial := np.intersect1d(kept, self.shares[~self.old.isin(ids)].indices)):
            lacking = listed(self.old[~self.old.isin(ids) & (self.shares[:, partial].sum(axis=1) > 0)], 4)
            problem = f"The series of {series.name} lacks {lacking}, so its sum for {listed(self.new[partial], 4)}"
            if not len(kept := np.setdiff1d(kept, partial)):
                way_out = f"Or add those rows, or leave {Argument('merge')} out."
                raise Question(f"{problem} is not known.", [answer("there are none", absent="zero")], otherwise=way_out)
            log.notes.append(f"{problem} is not known, and is left out.")
        if known.counts in NO_SUMS:
            if regions is None:
                problem = f"Merging values of the kind {known.counts} needs the populations."
                raise InputError(f"{problem} Give their table with {Argument('regions')}.", argument="regions")
            people = sparse.diags_array(regions.population[rows]) @ shares
            shares = sparse.csr_array(people @ sparse.diags_array(1 / np.maximum(people.sum(axis=0), 1e-300)))
        shares, new = shares[:, kept], self.new[kept]
        spans = _reporting_spans(known.select(ids), shares, log.keywords.get("absent"))

        def merged(cases: Cases) -> Cases:
            return summed_cases(cases.select(ids), shares, new, spans)

        return series.mapped(lambda cases: cases.mapped(merged))

    def pairs(self, pairs: pd.DataFrame) -> pd.DataFrame:
        ends = self.old.get_indexer(pairs.origin), self.old.get_indexer(pairs.destination)
        flows = sparse.csr_array((pairs.commuters, ends), shape=(len(self.old), len(self.old)))
        merged = sparse.coo_array(self.shares.T @ flows @ self.shares)
        homes, workplaces = self.new[merged.row], self.new[merged.col]
        frame = pd.DataFrame({"origin": homes, "destination": workplaces, "commuters": merged.data})
        return frame[merged.row != merged.col].reset_index(drop=True)

    def mobility(self, mobility: Mobility, regions: Regions | None) -> Mobility:
        """The mean over the residents."""
        people = np.ones(len(self.old)) if regions is None else regions.population + 1e-9
        return Mobility(mobility.dates, self.new, (mobility.factors * people) @ self.shares / (people @ self.shares))

    def shapes(self, shapes: Shapes) -> Shapes:
        """Outlines of the parts side by side. A region that got a share of another has none."""
        polygons: dict[str, list[object]] = defaultdict(list)
        entries = self.shares.tocoo()
        partial = set(entries.col[entries.data < 1])
        for row, column in zip(entries.row, entries.col, strict=True):
            if column not in partial and self.old[row] in shapes.outlines:
                polygons[self.new[column]] += shapes.polygons(self.old[row])
        return Shapes({region: {"type": "MultiPolygon", "coordinates": parts} for region, parts in polygons.items()})


def _reporting_spans(cases: Cases, shares: sparse.csr_array, absent: str | None) -> pd.DataFrame:
    """The `first` and `last` date on which each part is waited for. One that is long silent for no reason is asked."""
    begins, ends, is_silent = lifespans(cases.values, shares)
    last_value = len(cases.dates) - 1 - np.isnan(cases.values[::-1]).argmin(axis=0)
    if absent is None and (is_gone := is_silent & (cases.dates[-1] - cases.dates[last_value] > _LONGEST_SILENCE)).any():
        part = int(is_gone.argmax())
        raise Question(
            f"{cases.ids[part]} has no values after {cases.dates[last_value[part]]:%Y-%m-%d}, and the regions "
            "that it is merged with do not show that they took over its cases.",
            [
                answer("they did, or it has had none", absent="zero"),
                answer("its cases are not known", absent="missing"),
            ],
        )
    ends = np.where(is_silent & (absent == "zero"), last_value, ends)
    return pd.DataFrame({"first": cases.dates[begins], "last": cases.dates[ends]})
