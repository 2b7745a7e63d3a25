"""Where regions lie."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pendula.data.values import Floats


@dataclass(frozen=True, eq=False)
class Shapes:
    """A GeoJSON Polygon or MultiPolygon for each region id, in degrees or in the units of a flat map."""

    outlines: Mapping[str, Mapping[str, Any]] = field(repr=False)

    def polygons(self, region: str) -> list[Any]:
        """Each is its outer ring, then its holes."""
        outline = self.outlines[region]
        return [outline["coordinates"]] if outline["type"] == "Polygon" else list(outline["coordinates"])

    @property
    def in_degrees(self) -> bool:
        """Whether points are longitude and latitude. Otherwise their unit is unknown."""
        outsides = (polygon[0] for region in self.outlines for polygon in self.polygons(region))
        return all((np.abs(np.array(ring)[:, :2]) <= (360.001, 90.001)).all() for ring in outsides)

    def centroids(self) -> dict[str, Floats]:
        """Each outline's centre of area as (x, y), by the shoelace formula."""
        in_degrees = self.in_degrees
        return {region: _centroid(self.polygons(region), in_degrees) for region in self.outlines}

    def to_geojson(self) -> dict[str, Any]:
        features = [
            {"type": "Feature", "id": region, "properties": {"id": region}, "geometry": dict(outline)}
            for region, outline in self.outlines.items()
        ]
        return {"type": "FeatureCollection", "features": features}


def _centroid(polygons: list[Any], in_degrees: bool) -> Floats:
    origin, moment, area = np.array(polygons[0][0][0][:2], float), np.zeros(2), 0.0
    for polygon in polygons:
        for number, ring in enumerate(polygon):
            points = np.array(ring, float)[:, :2] - origin
            if in_degrees:  # parts may lie on both sides of the date line
                points[:, 0] = (points[:, 0] + 180) % 360 - 180
            following = np.roll(points, -1, axis=0)
            crossings = points[:, 0] * following[:, 1] - following[:, 0] * points[:, 1]
            crossings *= np.sign(crossings.sum()) * (-1 if number else 1)
            moment, area = moment + crossings @ (points + following) / 6, area + crossings.sum() / 2
    x, y = origin + (moment / area if area > 0 else 0)
    return np.array([(x + 180) % 360 - 180 if in_degrees else x, y])
