"""Outlines, matched to regions by whichever layer and property fit, and turned into degrees where possible."""

import re
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pendula.data import Floats, Shapes
from pendula.errors import Argument, InputError, listed
from pendula.io.formats.grid import visible
from pendula.io.formats.outlines import Layer, ShapeSource, layers_of
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.labels import as_code
from pendula.io.parsing.loading import requested_sheets
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.questions import Question, answer
from pendula.io.regions.matching import Directory
from pendula.io.regions.prefixes import prefixes, with_areas

_FEATURE_ID = "the feature's id"
_BAD_GEOMETRY = (KeyError, TypeError, ValueError, IndexError, OverflowError, AttributeError, RecursionError)


def read_shapes(source: ShapeSource, directory: Directory, ids: list[str], options: Options, log: ReadingLog) -> Shapes:
    """The outlines of the regions `ids`, or of all features by their own ids where there are no regions."""
    place = Path(source).name if isinstance(source, str | PathLike) else "the shapes"
    layers = layers_of(source, place, options.encoding, log)
    labels = {name: list(map(_labels, layers[name].features)) for name in _wanted(layers, place, bool(ids), options)}

    def regions_by(name: str, key: str) -> list[str | None]:
        texts = [found.get(key, "") for found in labels[name]]
        if not ids:
            groups = prefixes(texts, options.merge_prefix) if options.merge_prefix else {}
            return [groups.get(text, text) or None for text in texts]
        known = with_areas(directory, [texts], options.merge_prefix) if options.merge_prefix else directory
        fitting = {text: known.lookup(known.alias_of(text) or text)[0] for text in set(texts) if text}
        return [found[0] if len(found := fitting.get(text, [])) == 1 else None for text in texts]

    def fit(choice: tuple[str, str]) -> tuple[int, bool, int, bool, bool]:
        name, key = choice
        texts = {found[key] for found in labels[name] if key in found}
        # Features are often just numbered, and such numbers can pass for codes.
        numbered = any(texts == {str(k + first) for k in range(len(labels[name]))} for first in (0, 1))
        covered = len(set(regions_by(name, key)) - {None}) if ids else len(texts)
        covered -= covered // 2 if numbered and covered < len(texts) else 0
        has_areas = covered > 0 and any(_polygons(layers[name], k, place) for k in range(min(5, len(labels[name]))))
        is_id = key == _FEATURE_ID or mentions(key, "id")
        return covered if has_areas or len(labels) == 1 else 0, not numbered, -len(labels[name]), is_id, covered > 0

    keys = {name: list(dict.fromkeys(key for found in labels[name] for key in found)) for name in labels}
    best = max(((name, key) for name in keys for key in keys[name]), key=fit, default=None)
    if best is None or not fit(best)[-1]:
        example = listed(f"{name}={text}" for name, text in next(iter(labels.values()))[0].items()) or "none"
        raise InputError(
            f"{place}: no property of the features holds the regions' ids or names, such as {listed(ids, most=3)}. "
            f"The first feature has: {example}. Add such a property, or give a table alias,id with "
            f"{Argument('aliases')}.",
            argument="aliases",
        )
    name, key = best
    if len(layers) > 1:
        log.choose("shapes", "sheet", name, list(layers))
        place += f", layer '{name}'"
    log.choose("shapes", "id", key, keys[name])
    polygons: dict[str, list[list[Floats]]] = defaultdict(list)
    wanted, unused = set(ids), 0
    for number, region in enumerate(regions_by(name, key)):
        if region and (region in wanted or not ids):
            polygons[region] += _polygons(layers[name], number, place)
        else:
            unused += 1
    if not (rings := [ring for parts in polygons.values() for polygon in parts for ring in polygon]):
        raise InputError(f"{place} has no Polygon or MultiPolygon for any region. Give outlines, not points or lines.")
    _turn_into_degrees(rings, layers[name].crs, place, log)
    shapes = Shapes({region: _outline(parts) for region, parts in polygons.items() if parts})
    if not shapes.in_degrees:
        log.notes.append(f"{place}: the outlines are on a flat map of unknown projection, and are drawn as they are.")
    if unused:
        log.notes.append(f"{place}: left out {counted(unused, 'feature')} whose '{key}' fits no region.")
    if blank := [region for region in ids if region not in shapes.outlines]:
        log.notes.append(f"{place}: no outline for {counted(len(blank), 'region')}: {listed(blank, most=5)}.")
    return shapes


def _wanted(layers: Mapping[str, Layer], place: str, has_regions: bool, options: Options) -> list[str]:
    """The layers that the user named, or else all, if there are regions to tell which fits."""
    names = requested_sheets(layers, place, "shapes", options)[0] or list(layers)
    if len(names) > 1 and not has_regions:
        sizes = {name: counted(len(layers[name].features), "feature") for name in names}
        answers = [answer(f"'{name}', {size}", sheet=f"shapes={name}") for name, size in sizes.items()]
        raise Question(f"{place} has several layers. Which holds the regions?", answers, table="shapes")
    return names


def _labels(feature: Mapping[str, Any]) -> dict[str, str]:
    properties = feature.get("properties")
    values = {_FEATURE_ID: feature.get("id"), **(properties if isinstance(properties, Mapping) else {})}
    values = {key: value[0] if isinstance(value, list) and len(value) == 1 else value for key, value in values.items()}
    texts = {key: str(value) for key, value in values.items() if isinstance(value, str | int | float)}
    return {key: as_code(visible(text).strip()) for key, text in texts.items()}


def _turn_into_degrees(rings: list[Floats], crs: str | None, place: str, log: ReadingLog) -> None:
    """In place. Points that can be degrees are, whatever the file says: converted files often keep their old label."""
    points = np.concatenate(rings)
    if crs is None:
        return
    # Old national systems count their longitudes from Ferro or Paris.
    if (np.abs(points) <= (360.001, 90.001)).all() and not re.match(r'GEOGCS.*PRIMEM\["[^"]*", ?-?0*[1-9]', crs):
        return
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        degrees = np.column_stack(to_degrees.transform(points[:, 0], points[:, 1], errcheck=True))
    except ProjError:
        return
    if (np.abs(degrees) <= (180, 90)).all():
        for ring, turned in zip(rings, np.split(degrees, np.cumsum(list(map(len, rings)))[:-1]), strict=True):
            ring[:] = turned.round(7)
        name = getattr(to_degrees.source_crs, "name", crs)
        log.notes.append(f"{place}: turned the outlines from '{name}' into longitude and latitude.")


def _outline(polygons: list[list[Floats]]) -> dict[str, Any]:
    parts = [[ring.tolist() for ring in polygon] for polygon in polygons]
    if len(parts) == 1:
        return {"type": "Polygon", "coordinates": parts[0]}
    return {"type": "MultiPolygon", "coordinates": parts}


def _polygons(layer: Layer, number: int, place: str) -> list[list[Floats]]:
    """Each polygon's rings as points [x, y]. Points and lines have none, and nor has a hole that has collapsed."""

    def within(geometry: Any) -> list[list[Floats]]:
        kind = str(geometry.get("type")).strip().lower() if isinstance(geometry, Mapping) else None
        if kind == "geometrycollection":
            return [polygon for part in geometry["geometries"] for polygon in within(part)]
        if kind not in ("polygon", "multipolygon"):
            return []
        polygons = [geometry["coordinates"]] if kind == "polygon" else geometry["coordinates"]
        return [
            [_ring(ring) for k, ring in enumerate(polygon) if len(ring) > 2 or not k] for polygon in polygons if polygon
        ]

    try:
        with np.errstate(all="ignore"):
            return within(layer.geometry(number))
    except InputError:
        raise
    except _BAD_GEOMETRY:
        raise InputError(
            f"{place}, feature {number + 1}: the outline is not rings of at least three points. Export it again."
        ) from None


def _ring(points: Any) -> Floats:
    ring = np.array(points, float)[:, :2]
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError
    return ring
