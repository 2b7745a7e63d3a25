"""Regions that are merged into larger ones, or split by shares."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data import Cases, Floats, Mobility, Regions, Shapes, mean_places
from pendula.errors import Argument, InputError
from pendula.io.regions.mappings import Link
from pendula.io.regions.matching import Directory

_LONGEST_DELAY = 7


def summed_series(values: Floats, shares: sparse.csr_array) -> Floats:
    """`values @ shares`, missing where a part is. A part that has long ended or not yet begun is not waited for."""
    known = ~np.isnan(values)
    before, after = ~np.logical_or.accumulate(known), ~np.logical_or.accumulate(known[::-1])[::-1]
    retired = (before & (before.sum(axis=0) > _LONGEST_DELAY)) | (after & (after.sum(axis=0) > _LONGEST_DELAY))
    links = (shares > 0).astype(float)
    reporting = known.astype(float) @ links
    # Series that never overlap are one region under its old and its new name.
    awaited = ((~known & ~(retired & known.any(axis=0))).astype(float) @ links > 0) & (reporting.max(axis=0) > 1)
    return np.where(awaited | (reporting == 0), np.nan, np.nan_to_num(values) @ shares)


@dataclass(frozen=True)
class Merger:
    """`shares[old, new]` of each old region go to each new one. A region that is not mentioned stays."""

    old: pd.Index
    new: pd.Index
    shares: sparse.csr_array

    @classmethod
    def of(cls, links: Sequence[Link], ids: Sequence[str], directory: Directory) -> "Merger":
        targets: dict[str, dict[str, float]] = defaultdict(dict)
        for label, target, share in links:
            found, _ = directory.lookup(label.text)
            if len(found) > 1 or not target:
                raise InputError(f"{label.place}: {label} needs to be one region's id, with the id to merge it into.")
            if found:
                same, level = directory.lookup(target)
                targets[found[0]][same[0] if len(same) == 1 and level < 2 and same[0].endswith(target) else target] = (
                    share
                )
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

    def cases(self, cases: Cases, regions: Regions | None) -> Cases:
        rows = self.old.get_indexer(cases.ids)
        shares = self.shares[rows]
        if cases.counts == "incidence7":
            if regions is None:
                raise InputError(
                    f"Merging an incidence needs the populations. Give their table with {Argument('regions')}.",
                    argument="regions",
                )
            people = sparse.diags_array(regions.population[rows]) @ shares
            shares = sparse.csr_array(people @ sparse.diags_array(1 / np.maximum(people.sum(axis=0), 1e-300)))
        kept = np.unique(self.shares[rows].indices)
        return Cases(
            cases.dates, self.new[kept], summed_series(cases.values, shares)[:, kept], cases.counts, cases.period
        )

    def pairs(self, pairs: pd.DataFrame) -> pd.DataFrame:
        ends = self.old.get_indexer(pairs.origin), self.old.get_indexer(pairs.destination)
        flows = sparse.csr_array((pairs.commuters, ends), shape=(len(self.old), len(self.old)))
        merged = sparse.coo_array(self.shares.T @ flows @ self.shares)
        frame = pd.DataFrame(
            {"origin": self.new[merged.row], "destination": self.new[merged.col], "commuters": merged.data}
        )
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
