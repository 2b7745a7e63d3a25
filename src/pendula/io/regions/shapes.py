"""GeoJSON outlines, matched to regions by whichever property fits."""

import json
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pendula.data import Shapes
from pendula.errors import Argument, InputError, listed
from pendula.io.formats.sources import file_content
from pendula.io.formats.text_files import encoding_of
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.regions.matching import Directory

ShapeSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]

_FEATURE_ID = "the feature's id"


def read_shapes(source: ShapeSource, directory: Directory, ids: list[str], options: Options, log: ReadingLog) -> Shapes:
    """The outlines of the regions `ids`, or of all features by their own ids where there are no regions."""
    place = Path(source).name if isinstance(source, str | PathLike) else "the shapes"
    features = _features(source, place, options, log)
    labels = [_labels(feature) for feature in features]
    keys = list(dict.fromkeys(key for found in labels for key in found))

    def fit(key: str) -> tuple[int, bool]:
        texts = {found[key] for found in labels if key in found}
        # Features are often just numbered, and such numbers can pass for codes.
        numbered = any(texts == {str(k + first) for k in range(len(labels))} for first in (0, 1))
        covered = directory.coverage(texts) if ids else len(texts)
        return covered - (numbered and covered < len(texts)) * covered // 2, not numbered

    key = max(keys, key=lambda key: (*fit(key), key == _FEATURE_ID or mentions(key, "id")), default=None)
    if key is None or not fit(key)[0]:
        example = listed(f"{name}={text}" for name, text in labels[0].items()) or "none"
        raise InputError(
            f"{place}: no property of the features holds the regions' ids or names, such as {listed(ids, most=3)}. "
            f"The first feature has: {example}. Add such a property, or give a table alias,id with "
            f"{Argument('aliases')}.",
            argument="aliases",
        )
    log.choose("shapes", "id", key, keys)
    polygons: dict[str, list[Any]] = defaultdict(list)
    wanted, unused = set(ids), 0
    for number, (feature, found) in enumerate(zip(features, labels, strict=True), 1):
        text = found.get(key, "")
        regions = directory.lookup(directory.alias_of(text) or text)[0] if ids else [text]
        if text and len(regions) == 1 and (regions[0] in wanted or not ids):
            polygons[regions[0]] += _polygons(feature.get("geometry"), f"{place}, feature {number}")
        else:
            unused += 1
    outlines = {
        region: {"type": "Polygon", "coordinates": parts[0]}
        if len(parts) == 1
        else {"type": "MultiPolygon", "coordinates": parts}
        for region, parts in polygons.items()
        if parts
    }
    if not outlines:
        raise InputError(f"{place} has no Polygon or MultiPolygon for any region. Give outlines, not points or lines.")
    if unused:
        log.notes.append(f"{place}: left out {counted(unused, 'feature')} whose '{key}' fits no region.")
    if blank := [region for region in ids if region not in outlines]:
        log.notes.append(f"{place}: no outline for {counted(len(blank), 'region')}: {listed(blank, most=5)}.")
    return Shapes(outlines)


def _features(source: ShapeSource, place: str, options: Options, log: ReadingLog) -> list[Mapping[str, Any]]:
    content: Any = getattr(source, "__geo_interface__", source)
    if isinstance(source, str | PathLike):
        data = file_content(source)
        try:
            content = json.loads(data.decode(encoding_of(data, options.encoding, place, log)))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is not GeoJSON ({error}). Export the outlines as GeoJSON.") from None
    is_single = isinstance(content, Mapping) and content.get("type") == "Feature"
    features = [content] if is_single else content.get("features") if isinstance(content, Mapping) else None
    if not (isinstance(features, list | tuple) and features and all(isinstance(each, Mapping) for each in features)):
        raise InputError(f"{place} is not a GeoJSON FeatureCollection with features. Export the outlines as one.")
    return list(features)


def _labels(feature: Mapping[str, Any]) -> dict[str, str]:
    properties = feature.get("properties")
    values = {_FEATURE_ID: feature.get("id"), **(properties if isinstance(properties, Mapping) else {})}
    values = {key: value[0] if isinstance(value, list) and len(value) == 1 else value for key, value in values.items()}
    return {key: str(value).strip() for key, value in values.items() if isinstance(value, str | int | float)}


def _polygons(geometry: Any, place: str) -> list[Any]:
    """Each polygon's rings as lists of [x, y]. Points and lines have none."""
    kind = geometry.get("type") if isinstance(geometry, Mapping) else None
    try:
        if kind == "GeometryCollection":
            return [polygon for part in geometry["geometries"] for polygon in _polygons(part, place)]
        if kind not in ("Polygon", "MultiPolygon"):
            return []
        polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        return [[_ring(ring) for ring in polygon] for polygon in polygons if polygon]
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        raise InputError(f"{place}: the outline is not rings of at least three points. Export it again.") from None


def _ring(points: Any) -> list[list[float]]:
    ring = np.array(points, float)[:, :2]
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError
    return list(ring.tolist())
