"""What an OSM file has beside its roads: coasts, lakes, towns, schools, hospitals, care homes."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import osmium
import pandas as pd
import shapely

from geodata.arrays import Floats, Ints
from geodata.plane import km2
from geodata.roads.layer import LANDMARK_COLUMNS
from geodata.roads.tags import COAST, LAKE, PLACE_TAGS, SETTLEMENTS, VULNERABLE

_KINDS = {
    **PLACE_TAGS,
    ("natural", "coastline"): COAST,
    **dict.fromkeys((("natural", "water"), ("waterway", "riverbank")), LAKE),
    **{("place", kind): kind for kind in SETTLEMENTS},
}
_SMALLEST_LAKE_KM2 = 0.01


def read_landmarks(file: osmium.io.File) -> pd.DataFrame:
    """The `kind`, `name` and `geometry` of each. A coast keeps its direction."""
    points, nodes_of = [], {}
    drawn: list[tuple[str, str, tuple[int, ...]]] = []
    for item in osmium.FileProcessor(file).with_filter(osmium.filter.TagFilter(*_KINDS)):
        kind = next(kind for (key, value), kind in _KINDS.items() if item.tags.get(key) == value)
        name = item.tags.get("name") or ""
        if isinstance(item, osmium.osm.Node):
            if item.location.valid() and kind in (*SETTLEMENTS, *VULNERABLE):
                points.append((kind, name, shapely.Point(item.lon, item.lat)))
        elif isinstance(item, osmium.osm.Way) and kind not in SETTLEMENTS:
            drawn.append((kind, name, (item.id,)))
            nodes_of[item.id] = _node_ids(item)
        elif isinstance(item, osmium.osm.Relation) and kind in (LAKE, *VULNERABLE):
            drawn.append((kind, name, tuple(m.ref for m in item.members if m.type == "w")))
    if members := {way for _, _, ways in drawn for way in ways} - nodes_of.keys():
        ways = with_ids(osmium.FileProcessor(file, osmium.osm.WAY), members)
        nodes_of |= {way.id: _node_ids(way) for way in ways}
    lines = _lines(file, nodes_of)
    shapes = [
        (kind, name, _shape(kind, [line for way in ways for line in lines.get(way, ())]))
        for kind, name, ways in dict.fromkeys(drawn)
    ]
    return _distinct(pd.DataFrame([*shapes, *points], columns=LANDMARK_COLUMNS))


def locate_nodes(file: osmium.io.File, node: Ints) -> Floats:
    """The longitude and latitude of each node, or NaN if the file lacks it."""
    found = dict.fromkeys(node.tolist(), (np.nan, np.nan))
    for point in with_ids(osmium.FileProcessor(file, osmium.osm.NODE), set(found)):
        if point.location.valid():
            found[point.id] = (point.lon, point.lat)
    return np.reshape([found[at] for at in node.tolist()], (-1, 2))


def with_ids(reader: osmium.FileProcessor, ids: set[int]) -> Iterator[Any]:
    """The items of a file that have these ids. Without ids, the file is not read."""
    if ids and min(ids) > 0:  # osmium's filter knows no negative ids.
        reader = reader.with_filter(osmium.filter.IdFilter(ids))
    return (item for item in (reader if ids else ()) if item.id in ids)


def _node_ids(way: osmium.osm.Way) -> list[int]:
    return [node.ref for node in islice(way.nodes, len(way.nodes))]


def _lines(file: osmium.io.File, nodes_of: dict[int, list[int]]) -> dict[int, list[Any]]:
    """Each way's line, in pieces where an extract lacks some of its nodes."""
    lonlat = locate_nodes(file, np.array([n for nodes in nodes_of.values() for n in nodes], int))
    courses = np.split(lonlat, np.cumsum(list(map(len, nodes_of.values())), dtype=int))
    lines = {}
    for way, course in zip(nodes_of, courses, strict=False):
        pieces = np.split(course, np.flatnonzero(np.isnan(course[:, 0])))
        placed = (piece[~np.isnan(piece[:, 0])] for piece in pieces)
        lines[way] = [shapely.LineString(piece) for piece in placed if len(piece) > 1]
    return lines


def _shape(kind: str, lines: list[Any]) -> Any:
    outline = shapely.MultiLineString(lines)
    if kind == COAST:
        return outline
    area = shapely.build_area(shapely.union_all(lines))
    # Of a school that an extract cuts through, what is left still tells where it is.
    return outline.centroid if area.is_empty and kind != LAKE else area


def _distinct(found: pd.DataFrame) -> pd.DataFrame:
    """Without ponds, and without a building or a point that repeats the grounds around it."""
    found = found[~shapely.is_empty(found["geometry"].to_numpy(object))]
    shapes, kind, name = (found[column].to_numpy(object) for column in ("geometry", "kind", "name"))
    is_dropped = (kind == LAKE) & (km2(shapes) < _SMALLEST_LAKE_KM2)
    spots = shapely.point_on_surface(np.where(np.isin(kind, VULNERABLE), shapes, None))
    grounds, part = shapely.STRtree(spots).query(np.where(kind == LAKE, None, shapes), "contains")
    is_alike = (kind[part] == kind[grounds]) & ((name[part] == "") | (name[part] == name[grounds]))
    is_dropped[part[is_alike & (shapely.area(shapes[part]) < shapely.area(shapes[grounds]))]] = True
    return found[~is_dropped]
