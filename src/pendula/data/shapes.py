"""Where regions lie."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Shapes:
    """A GeoJSON Polygon or MultiPolygon for each region id, in degrees or in the units of a flat map."""

    outlines: Mapping[str, Mapping[str, Any]] = field(repr=False)

    def to_geojson(self) -> dict[str, Any]:
        features = [
            {"type": "Feature", "id": region, "properties": {"id": region}, "geometry": dict(outline)}
            for region, outline in self.outlines.items()
        ]
        return {"type": "FeatureCollection", "features": features}
