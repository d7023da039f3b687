"""Read OpenStreetMap files: the roads with all that restricts a truck, railways and landmarks.

Landmarks are coasts, lakes, rivers, railways, towns, schools, hospitals and care homes.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import osmium
import pandas as pd
import pyarrow as pa
import shapely

from geodata.arrays import Floats, Ints
from geodata.errors import Note
from geodata.inputs import limits
from geodata.inputs.temp_files import ascii_path
from geodata.mercator import km2
from geodata.messages import counted, listing
from geodata.roads import osm_tags, road_graph
from geodata.roads.ferry_routes import (
    ASHORE_KEYS,
    FerryLine,
    crossing_km,
    is_afloat,
    line_of,
    speed_tags,
)
from geodata.roads.osm_tags import COAST, FERRY, LAKE, MOTOR_ROADS, SETTLEMENTS, VULNERABLE, Tags
from geodata.roads.osm_ways import Ways, parse_tags, way_batches
from geodata.roads.road_graph import LANDMARK_COLUMNS, OBSTACLE_KEYS, Roads, encode_tags
from geodata.roads.turn_restrictions import TurnRestriction, place_restrictions

_LANDMARK_KINDS = {
    **osm_tags.PLACE_TAGS,
    ("natural", "coastline"): COAST,
    **dict.fromkeys((("natural", "water"), ("waterway", "riverbank")), LAKE),
    **{("place", kind): kind for kind in SETTLEMENTS},
}
_TURN_MEMBERS = (("from", "w"), ("via", "n"), ("via", "w"), ("to", "w"))
_SMALLEST_LAKE_KM2 = 0.01
# Beside those that bear on a truck, these tell what a way is.
_TELLING_KEYS = {"route", FERRY, "duration", "area", *osm_tags.LANDMARKS, *ASHORE_KEYS}


class _WayUse(NamedTuple):
    """What is kept of a way. Only ferries have a `duration` and only landmarks have a `kind`.

    `left_out` is the class of a highway that is no motor road.
    """

    tags: str
    kind: str
    duration: str | None
    left_out: str | None
    is_kept: bool

    @classmethod
    def of(cls, tags: Tags, in_ferry_line: bool) -> Self:
        kept = {key: value for key, value in tags.items() if osm_tags.is_relevant(key)}
        if kept.get("maxspeed", "")[:1].isdecimal():  # Beside a figure, these only give its source.
            for key in osm_tags.SPEED_ZONE_KEYS:
                kept.pop(key, None)
        if tags.get("route") == FERRY or (in_ferry_line and is_afloat(tags)):
            kept |= {FERRY: tags[FERRY]} if FERRY in tags else {}
            return cls(encode_tags(kept), "", tags.get("duration", ""), None, True)
        if (highway := tags.get("highway")) in MOTOR_ROADS and tags.get("area") != "yes":
            return cls(encode_tags(kept), "", None, None, True)
        kind, left_out = osm_tags.landmark_kind(tags), "area" if highway in MOTOR_ROADS else highway
        return cls(encode_tags(kept), kind, None, left_out or None, bool(kind))


def read_osm(path: Path, file_format: str, name: str = "") -> Roads:
    """Read the motor roads in a PBF or XML file. `file_format` is osmium's; errors use `name`."""
    with _opened(path, file_format) as file:
        roads = _read_roads(file, name or path.name)
    pa.default_memory_pool().release_unused()  # Arrow would keep hundreds of megabytes of a state.
    return roads


def read_osm_railways(
    path: Path, file_format: str, is_wanted: Callable[[str], bool]
) -> tuple[pd.DataFrame, dict[int, str], list[Note]]:
    """Return a file's railways with the wanted tags, the `railway` tag of each node, and notes.

    They are of every kind, and are cut at their junctions, whose nodes keep their OSM ids.
    """
    with _opened(path, file_format) as file:
        is_railway = osmium.filter.KeyFilter("railway")
        reader: Iterator[Any] = iter(_way_reader(file, placed=True).with_filter(is_railway))
        if not (batches := list(way_batches(reader, is_wanted))):
            return pd.DataFrame(), {}, []
        ways = Ways.joined(batches)
        ways = ways.where(~ways.table["osm_id"].duplicated(keep="last").to_numpy())
        _place_the_rest(file, ways.node, ways.lonlat)
        nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(is_railway)
        marks = {node.id: node.tags["railway"] for node in nodes}
    tags = {text: encode_tags(parse_tags(text)) for text in ways.table["tags"].unique()}
    table = ways.table[["osm_id", "name"]].assign(tags=ways.table["tags"].map(tags))
    return road_graph.split_at_junctions(table, *ways[1:]), marks, _gap_warnings(ways, "railway")


@contextmanager
def _opened(path: Path, file_format: str) -> Iterator[osmium.io.File]:
    try:
        with ascii_path(path) as plain:
            yield osmium.io.File(plain, file_format)
    except (osmium.InvalidLocationError, IndexError, OverflowError) as error:
        raise ValueError(str(error)) from None


def _gap_warnings(ways: Ways, kind: str) -> list[Note]:
    missing = len(np.unique(ways.node[np.isnan(ways.lonlat[:, 0])]))
    text = f"The {kind} file lacks {counted(missing, 'node')}, so its {kind}s have gaps there."
    return [Note("warning", text)] if missing else []


def _read_roads(file: osmium.io.File, name: str) -> Roads:
    marked, relations, lines = _read_nodes_and_relations(file)
    ferry_ways = {way for line in lines for way in line.ways}
    try:
        batches, skipped = _read_ways(file, name, ferry_ways, placed=True)
    except osmium.InvalidLocationError:  # A node is off the globe. Placing it later leaves it out.
        batches, skipped = _read_ways(file, name, ferry_ways, placed=False)
    if not any(len(batch.table) for batch in batches):
        return Roads(pd.DataFrame())
    ways = Ways.joined(batches)
    batches.clear()
    edited = ways.table.pop("edited").max()
    # Extracts that were joined may each have a version of the same way.
    if (is_outdated := ways.table["osm_id"].duplicated(keep="last").to_numpy()).any():
        ways = ways.where(~is_outdated)
    is_road = (ways.table["kind"] == "").to_numpy()
    if not is_road.any():
        return Roads(pd.DataFrame())
    _place_the_rest(file, ways.node, ways.lonlat)
    landmarks = _read_landmarks(file)
    if not is_road.all():
        obstacles = road_graph.split_at_junctions(*ways.where(~is_road))[LANDMARK_COLUMNS]
        landmarks = pd.concat([obstacles, landmarks], ignore_index=True)
        ways = ways.where(is_road)
    at_obstacle = np.isin(ways.node, list(marked))
    beside = at_obstacle | np.roll(at_obstacle, 1) | np.roll(at_obstacle, -1)
    table = _with_crossings(ways, lines, ferry_ways)[["osm_id", "name", "tags"]]
    roads = road_graph.split_at_junctions(table, *ways[1:], also_at=beside)
    roads = road_graph.with_obstacles(roads, marked)
    turns, on_turns = place_restrictions(relations, roads)
    notes = []
    if skipped:
        kinds = listing(f"{kind} ({count:,})" for kind, count in skipped.most_common())
        notes.append(Note("info", f"Ways that are not motor roads were left out: {kinds}."))
    notes += _gap_warnings(ways, "road")
    roads = road_graph.renumber_nodes(roads)
    return Roads(roads, (*notes, on_turns), turns, landmarks, _as_of(file, edited))


def _as_of(file: osmium.io.File, edited: str) -> datetime | None:
    """Return when the extract was made, or else when the last of its ways was edited."""
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        made = reader.header().get("osmosis_replication_timestamp")
    return road_graph.parse_timestamp(made) or road_graph.parse_timestamp(edited)


def _with_crossings(ways: Ways, lines: list[FerryLine], ferry_ways: set[int]) -> pd.DataFrame:
    """Return the table of ways with each ferry's speed, and the tags of its route relation."""
    table = ways.table.reset_index(drop=True)
    ferries = table[["osm_id", "name", "tags", "duration"]].dropna()
    km = dict.fromkeys(table["osm_id"][table["osm_id"].isin(ferry_ways)], 0.0)
    for row, way in ferries["osm_id"].items():
        km[way] = crossing_km(ways.lonlat[ways.first[row] : ways.first[row + 1]])
    for row, way, name, text, duration in ferries.itertuples():
        tags, speed = json.loads(text), speed_tags(duration, km[way])
        if line := line_of(way, tags, lines):
            tags, name = {**line.tags, **tags}, name or line.name
            speed = speed or line.speed_tags(km)
        tags = {FERRY: "yes", **tags, **speed, "highway": FERRY}
        table.loc[row, ["name", "tags"]] = [name, encode_tags(tags)]
    return table


def _ways_of_interest(file: osmium.io.File, ferry_ways: set[int], placed: bool) -> Iterator[Any]:
    """Yield the ways that may be roads or landmarks, then the other members of ferry routes."""
    unseen, keys = set(ferry_ways), ("highway", "route", *osm_tags.LANDMARKS)
    for way in _way_reader(file, placed=placed).with_filter(osmium.filter.KeyFilter(*keys)):
        if unseen:
            unseen.discard(way.id)
        yield way
    yield from _with_ids(_way_reader(file, placed=False), unseen)


def _read_ways(
    file: osmium.io.File, name: str, ferry_ways: set[int], *, placed: bool
) -> tuple[list[Ways], Counter[str]]:
    """Return the ways to keep, in batches, and a count by class of the highways left out.

    Their nodes have no positions unless they are `placed`.
    """
    use_of = cache(lambda text, in_ferry_line: _WayUse.of(parse_tags(text), in_ferry_line))
    batches: list[Ways] = []
    skipped: Counter[str] = Counter()
    ways = _ways_of_interest(file, ferry_ways, placed)
    for batch in way_batches(ways, lambda key: key in _TELLING_KEYS or osm_tags.is_relevant(key)):
        cases = batch.table["tags"].tolist(), batch.table["osm_id"].isin(ferry_ways).tolist()
        uses = pd.DataFrame(map(use_of, *cases))
        skipped.update(uses.pop("left_out").dropna())
        is_kept = uses.pop("is_kept").to_numpy()
        batches.append(batch._replace(table=batch.table.assign(**uses)).where(is_kept))
        if sum(len(kept.node) for kept in batches) > limits.VERTICES.most:
            raise limits.VERTICES.refusal(name)
    return batches, skipped


def _read_nodes_and_relations(
    file: osmium.io.File,
) -> tuple[dict[int, Tags], list[TurnRestriction], list[FerryLine]]:
    """Return the nodes that may be obstacles, the turn restrictions, and the lines of ferries."""
    reader = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.RELATION)
    on_nodes = osmium.filter.KeyFilter(*OBSTACLE_KEYS)
    on_relations = osmium.filter.KeyFilter("type", "route")
    on_nodes.enable_for(osmium.osm.NODE)
    on_relations.enable_for(osmium.osm.RELATION)
    marked: dict[int, Tags] = {}
    relations, lines = [], []
    for item in reader.with_filter(on_nodes).with_filter(on_relations):
        if not isinstance(item, osmium.osm.Relation):
            # Running off the end of one of osmium's lists throws in C++, which is slow.
            marked[item.id] = dict(islice(item.tags, len(item.tags)))
        elif item.tags.get("route") == FERRY and not item.deleted:
            lines.append(FerryLine.of(item))
        elif (item.tags.get("type") or "").partition(":")[0] == "restriction":
            tags = {k: v for k, v in item.tags if k.startswith(("type", "restriction", "except"))}
            members = [((member.role, member.type), member.ref) for member in item.members]
            ids = ([ref for part, ref in members if part == wanted] for wanted in _TURN_MEMBERS)
            relations.append(TurnRestriction(item.id, tags, *ids))
    return marked, relations, lines


def _read_landmarks(file: osmium.io.File) -> pd.DataFrame:
    """Return each landmark's `kind`, `name` and `geometry`. A coast keeps its direction."""
    points, vertices_of = [], {}
    drawn: list[tuple[str, str, tuple[int, ...]]] = []
    reader = osmium.FileProcessor(file).with_locations()
    for item in reader.with_filter(osmium.filter.TagFilter(*_LANDMARK_KINDS)):
        stated = (tag for tag in _LANDMARK_KINDS if item.tags.get(tag[0]) == tag[1])
        kind = _LANDMARK_KINDS[next(stated)]
        name = item.tags.get("name") or ""
        if isinstance(item, osmium.osm.Node):
            if item.location.valid() and kind in (*SETTLEMENTS, *VULNERABLE):
                points.append((kind, name, shapely.Point(item.lon, item.lat)))
        elif isinstance(item, osmium.osm.Way) and kind not in SETTLEMENTS:
            drawn.append((kind, name, (item.id,)))
            vertices_of[item.id] = _vertices(item)
        elif isinstance(item, osmium.osm.Relation) and kind in (LAKE, *VULNERABLE):
            drawn.append((kind, name, tuple(m.ref for m in item.members if m.type == "w")))
    if members := {way for _, _, ways in drawn for way in ways} - vertices_of.keys():
        ways = _with_ids(_way_reader(file, placed=True), members)
        vertices_of |= {way.id: _vertices(way) for way in ways}
    lines = _way_lines(file, vertices_of)
    shapes = [
        (kind, name, _landmark_shape(kind, [line for way in ways for line in lines.get(way, ())]))
        for kind, name, ways in dict.fromkeys(drawn)
    ]
    return _distinct_landmarks(pd.DataFrame([*shapes, *points], columns=LANDMARK_COLUMNS))


def _place_the_rest(file: osmium.io.File, node: Ints, lonlat: Floats) -> None:
    """Fill in the positions that are NaN, unless the file lacks them.

    osmium's index misses negative ids, and any node that follows its way. Its filter by id does
    not, but takes hundreds of megabytes for many scattered ids.
    """
    unplaced = np.isnan(lonlat[:, 0])
    found = dict.fromkeys(node[unplaced].tolist(), (np.nan, np.nan))
    for point in _with_ids(osmium.FileProcessor(file, osmium.osm.NODE), set(found)):
        if point.location.valid():
            found[point.id] = (point.lon, point.lat)
    lonlat[unplaced] = np.reshape([found[at] for at in node[unplaced].tolist()], (-1, 2))


def _with_ids(reader: osmium.FileProcessor, ids: set[int]) -> Iterator[Any]:
    """Return the items of a file that have these ids. Without ids, the file is not read."""
    if ids and min(ids) > 0:  # osmium's filter knows no negative ids.
        reader = reader.with_filter(osmium.filter.IdFilter(ids))
    return (item for item in (reader if ids else ()) if item.id in ids)


def _way_reader(file: osmium.io.File, *, placed: bool) -> osmium.FileProcessor:
    """Return a reader of a file's ways, whose nodes have positions if they are `placed`."""
    if not placed:
        return osmium.FileProcessor(file, osmium.osm.WAY)
    reader = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_locations()
    return reader.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))


def _vertices(way: osmium.osm.Way) -> list[tuple[int, float, float]]:
    """Return the id, longitude and latitude of each node, with NaN if it was not placed."""
    return [
        (node.ref, node.lon, node.lat) if node.location.valid() else (node.ref, np.nan, np.nan)
        for node in islice(way.nodes, len(way.nodes))
    ]


def _way_lines(file: osmium.io.File, vertices_of: dict[int, list[Any]]) -> dict[int, list[Any]]:
    """Return each way's line, in pieces where an extract lacks some of its nodes."""
    vertices = list(chain(*vertices_of.values()))
    lonlat = np.reshape([vertex[1:] for vertex in vertices], (-1, 2))
    _place_the_rest(file, np.array([vertex[0] for vertex in vertices], np.int64), lonlat)
    courses = np.split(lonlat, np.cumsum(list(map(len, vertices_of.values())), dtype=int))
    lines = {}
    for way, course in zip(vertices_of, courses, strict=False):
        pieces = np.split(course, np.flatnonzero(np.isnan(course[:, 0])))
        placed = (piece[~np.isnan(piece[:, 0])] for piece in pieces)
        lines[way] = [shapely.LineString(piece) for piece in placed if len(piece) > 1]
    return lines


def _landmark_shape(kind: str, lines: list[Any]) -> Any:
    outline = shapely.MultiLineString(lines)
    if kind == COAST:
        return outline
    area = shapely.build_area(shapely.union_all(lines))
    # Of a school that an extract cuts through, what is left still tells where it is.
    return outline.centroid if area.is_empty and kind != LAKE else area


def _distinct_landmarks(landmarks: pd.DataFrame) -> pd.DataFrame:
    """Drop ponds, and any building or point that repeats the grounds around it."""
    landmarks = landmarks[~shapely.is_empty(landmarks["geometry"].to_numpy(object))]
    kind, name, shapes = landmarks[LANDMARK_COLUMNS].to_numpy(object).T
    is_dropped = (kind == LAKE) & (km2(shapes) < _SMALLEST_LAKE_KM2)
    spots = shapely.point_on_surface(np.where(np.isin(kind, VULNERABLE), shapes, None))
    grounds, part = shapely.STRtree(spots).query(np.where(kind == LAKE, None, shapes), "contains")
    is_alike = (kind[part] == kind[grounds]) & ((name[part] == "") | (name[part] == name[grounds]))
    is_dropped[part[is_alike & (shapely.area(shapes[part]) < shapely.area(shapes[grounds]))]] = True
    return landmarks[~is_dropped]
