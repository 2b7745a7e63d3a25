"""How near regions lie to each other: their centres, distances and shared borders."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pendula.data.geography.shapes import Shapes
from pendula.data.regions import Regions
from pendula.data.values import Floats

_EARTH_RADIUS = 6371.0
_WIDEST_MAP_IN_KM = 5000.0
"""A flat map that is wider than this many of its units is taken to be in metres."""
_MOST_PAIRS, _FEWEST_PARTNERS = 250_000, 30
"""Up to 500 regions, all pairs count. Beyond, each region keeps the partners that draw it most."""
_GAP = 0.02
"""Outlines that come this close, as a share of the smaller one's width, share a border: simplifying leaves slivers."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair of regions once, the less populous `first`, with the `distance` between their centres in km."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    distance: Floats
    is_border: NDArray[np.bool_]
    regions: int

    def matrix(self, values: Floats) -> sparse.csr_array:
        """[origin, destination] from `values[direction, pair]`, in which direction 0 leaves `first`."""
        order, columns, starts = self._layout
        entries = np.broadcast_to(values, self.origins.shape).ravel()[order]
        return sparse.csr_array((entries, columns.copy(), starts.copy()), shape=(self.regions, self.regions))

    @cached_property
    def origins(self) -> NDArray[np.intp]:
        """[direction, pair]. The destinations are the same, with the directions reversed."""
        return np.array([self.first, self.second])

    @cached_property
    def _layout(self) -> tuple[Any, Any, Any]:
        rows, columns = self.origins.ravel(), self.origins[::-1].ravel()
        order = np.lexsort((columns, rows))
        return order, columns[order], rows[order].searchsorted(np.arange(self.regions + 1))


@dataclass(frozen=True, eq=False)
class Places:
    """The `regions` whose place is known, with `centres[region, 3]` in km, and Shapely `outlines` or None."""

    regions: Regions
    centres: Floats
    outlines: NDArray[np.object_]

    def select(self, ids: list[str]) -> "Places":
        kept = self.regions.positions(ids)
        if ids == list(self.regions.ids):
            return self
        return Places(self.regions.select(ids), self.centres[kept], self.outlines[kept])

    @property
    def has_borders(self) -> bool:
        return all(outline is not None for outline in self.outlines)

    @cached_property
    def spacings(self) -> Floats:
        """Each region's mean distance to the four nearest others, in km: about its own width."""
        from scipy.spatial import KDTree

        distinct, which = np.unique(self.centres, axis=0, return_inverse=True)
        if len(distinct) == 1:
            return np.ones(len(self.centres))
        return KDTree(distinct).query(distinct, min(5, len(distinct)))[0][which.ravel(), 1:].mean(axis=1)

    @cached_property
    def pairs(self) -> Pairs:
        size, people = len(self.regions), self.regions.population

        def numbered(one: Any, other: Any) -> Any:
            return np.unique((np.minimum(one, other).astype(np.int64) * size + np.maximum(one, other))[one != other])

        borders = numbered(*self._borders())
        numbers = np.union1d(numbered(*self._partners()), borders)
        one, other = np.divmod(numbers, size)
        first, second = np.where(people[one] <= people[other], [one, other], [other, one])
        distance = np.linalg.norm(self.centres[first] - self.centres[second], axis=1)
        return Pairs(first, second, distance, np.isin(numbers, borders), size)

    def _partners(self) -> Any:
        """For each region, those with the most people per squared distance."""
        from scipy.spatial.distance import cdist

        size, found = len(self.regions), []
        count = min(max(_MOST_PAIRS // size, _FEWEST_PARTNERS), size)
        for rows in np.array_split(np.arange(size), 1 + size**2 // 2_000_000):
            remoteness = cdist(self.centres[rows], self.centres, "sqeuclidean") / (self.regions.population + 1)
            found.append(remoteness.argpartition(count - 1, axis=1)[:, :count].copy())
        return np.arange(size).repeat(count), np.concatenate(found).ravel()

    def _borders(self) -> Any:
        """Where outlines touch. A region without an outline borders on its neighbours in a triangulation."""
        import shapely

        widths = np.sqrt(np.nan_to_num(shapely.area(self.outlines)))
        one, other = shapely.STRtree(self.outlines).query(self.outlines, "dwithin", _GAP * widths)
        touching = np.array([one, other])[:, widths[one] <= widths[other]]
        if self.has_borders:
            return touching
        edges = self._triangulation()
        return np.hstack([touching, edges[:, shapely.is_missing(self.outlines)[edges].any(axis=0)]])

    def _triangulation(self) -> Any:
        """Delaunay's edges, less the long ones that cross the sea or run along the map's rim."""
        from scipy.spatial import Delaunay

        centred = self.centres - self.centres.mean(axis=0)
        if len(centred) < 4 or not centred.any():
            return np.array(np.triu_indices(len(centred), 1))
        flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        corners = Delaunay(flat, qhull_options="QJ").simplices
        edges = np.array([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
        return edges[:, np.linalg.norm(flat[edges[0]] - flat[edges[1]], axis=1) <= 2 * self.spacings[edges].max(axis=0)]


@lru_cache(maxsize=4)
def places_of(regions: Regions, shapes: Shapes | None) -> Places | None:
    """Centres are the regions' latitudes and longitudes, or their outlines' centroids if those cover more regions."""
    given = np.full((len(regions), 2), np.nan)
    if regions.latitude is not None and regions.longitude is not None:
        given = np.column_stack([regions.longitude, regions.latitude])
    outlines, centres = np.full(len(regions), None), _on_globe(given)
    if shapes is not None:
        outlines[:] = [_geometry(shapes.outlines.get(region)) for region in regions.ids]
        centres = min(centres, _centroids(outlines), key=lambda points: np.isnan(points).any(axis=1).sum())
    known = np.flatnonzero(~np.isnan(centres).any(axis=1))
    if not len(known):
        return None
    placed = regions if len(known) == len(regions) else regions.select(regions.ids[k] for k in known)
    return Places(placed, centres[known], outlines[known])


def _geometry(outline: Mapping[str, Any] | None) -> Any:
    import shapely

    if outline is None:
        return None
    parts = [outline["coordinates"]] if outline["type"] == "Polygon" else outline["coordinates"]
    rings = [[[point[:2] for point in ring] for ring in part if len(ring) > 2] for part in parts]
    polygons = [shapely.Polygon(part[0], part[1:]) for part in rings if part]
    return shapely.MultiPolygon(polygons) if polygons else None


def _centroids(outlines: NDArray[np.object_]) -> Floats:
    """Parts are averaged in space, so that an outline may straddle the date line."""
    import shapely

    parts, owners = shapely.get_parts(outlines, return_index=True)
    points, areas = shapely.get_coordinates(shapely.centroid(parts)), shapely.area(parts) + 1e-30
    if (np.abs(points) <= (360, 90)).all():
        points = _on_globe(points)
    else:
        points = np.pad(points, ((0, 0), (0, 1))) / (1000 if np.ptp(points, axis=0).max() > _WIDEST_MAP_IN_KM else 1)
    sums = np.column_stack([np.bincount(owners, areas * axis, len(outlines)) for axis in points.T])
    whole = np.bincount(owners, areas, len(outlines))
    return sums / np.where(whole > 0, whole, np.nan)[:, None]


def _on_globe(degrees: Floats) -> Floats:
    """From [longitude, latitude]. A chord is within 1% of the way over the ground, up to 3,000 km."""
    east, north = np.radians(degrees).T
    return _EARTH_RADIUS * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
