"""Roads from OpenStreetMap's own formats, with every tag that restricts a truck."""

import json
from array import array
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import osmium
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, starts
from geodata.inputs import limits
from geodata.inputs.problems import Note, counted, listing
from geodata.roads.layer import Roads, encode_tags, renumber_nodes, split_at_junctions
from geodata.roads.tags import MOTOR_ROADS, NODE_PREFIX, matters

_UNITS_PER_DEGREE = 10_000_000
_OBSTACLE_KEYS = ("barrier", "maxheight", "maxheight:physical", "maxweight", "hazmat", "hgv")


def read_osm(path: Path, file_format: str, name: str = "") -> Roads:
    """The motor roads in a PBF or XML file. `file_format` is osmium's, `name` is for errors."""
    try:
        return _read_roads(osmium.io.File(str(path), file_format), name or path.name)
    except (osmium.InvalidLocationError, IndexError, OverflowError) as error:
        raise ValueError(str(error)) from None


def _read_roads(file: osmium.io.File, name: str) -> Roads:
    ways, first, node, lonlat, skipped = _read_ways(file, name)
    if ways.empty:
        return Roads(ways)
    _place_stragglers(file, node, lonlat)
    obstacles = _read_obstacles(file, node, first)
    at_obstacle: Bools = np.isin(node, list(obstacles))
    beside = at_obstacle | np.roll(at_obstacle, 1) | np.roll(at_obstacle, -1)
    roads = split_at_junctions(ways, first, node, lonlat, also_at=beside)
    for end in ("from_node", "to_node"):
        hit = roads[roads[end].isin(obstacles)]
        roads.loc[hit.index, "tags"] = [
            encode_tags(obstacles[at] | json.loads(tags))
            for at, tags in zip(hit[end], hit["tags"], strict=True)
        ]
    notes = []
    if skipped:
        kinds = listing(f"{kind} ({count:,})" for kind, count in skipped.most_common())
        notes.append(Note("info", f"Ways that are not motor roads were left out: {kinds}."))
    if missing := len(np.unique(node[np.isnan(lonlat[:, 0])])):
        text = f"The road file lacks {counted(missing, 'node')}, so its roads have gaps there."
        notes.append(Note("warning", text))
    return Roads(renumber_nodes(roads), tuple(notes))


def _read_ways(
    file: osmium.io.File, name: str
) -> tuple[pd.DataFrame, Ints, Ints, Floats, Counter[str]]:
    reader = (
        osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY)
        .with_locations()
        .with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        .with_filter(osmium.filter.KeyFilter("highway"))
    )
    rows, sizes, vertices = [], [], array("q")
    skipped: Counter[str] = Counter()
    for way in reader:
        assert isinstance(way, osmium.osm.Way)
        # Running off the end of one of osmium's lists throws in C++, which is slower than the rest.
        tags = dict(islice(way.tags, len(way.tags)))
        if tags["highway"] not in MOTOR_ROADS or tags.get("area") == "yes":
            skipped["area" if tags["highway"] in MOTOR_ROADS else tags["highway"]] += 1
            continue
        kept = encode_tags({key: value for key, value in tags.items() if matters(key)})
        rows.append((way.id, tags.get("name") or tags.get("ref", ""), kept))
        sizes.append(len(way.nodes))
        for vertex in islice(way.nodes, sizes[-1]):
            location = vertex.location
            vertices.extend((vertex.ref, location.x, location.y))
        if len(vertices) > 3 * limits.VERTICES.most:
            raise limits.VERTICES.refusal(name)
    table = np.array(vertices, dtype=np.int64).reshape(-1, 3)
    lonlat = table[:, 1:] / _UNITS_PER_DEGREE
    lonlat[(np.abs(lonlat) > (180, 90)).any(axis=1)] = np.nan
    ways = pd.DataFrame(rows, columns=["osm_id", "name", "tags"])
    return ways, starts(np.array(sizes)), table[:, 0].copy(), lonlat, skipped


def _place_stragglers(file: osmium.io.File, node: Ints, lonlat: Floats) -> None:
    """Fill in the nodes that osmium's index misses: negative ids, and any that follow their way."""
    unplaced = np.flatnonzero(np.isnan(lonlat[:, 0]))
    if not len(unplaced):
        return
    found = dict.fromkeys(node[unplaced].tolist(), (np.nan, np.nan))
    reader = osmium.FileProcessor(file, osmium.osm.NODE)
    if min(found) > 0:
        reader = reader.with_filter(osmium.filter.IdFilter(found))
    for point in reader:
        assert isinstance(point, osmium.osm.Node)
        if point.id in found and point.location.valid():
            found[point.id] = (point.lon, point.lat)
    lonlat[unplaced] = [found[at] for at in node[unplaced].tolist()]


def _read_obstacles(file: osmium.io.File, node: Ints, first: Ints) -> dict[int, dict[str, str]]:
    """The tags of barriers and limits on a road. At a junction, the arm meant is unknown."""
    reader = osmium.FileProcessor(file, osmium.osm.NODE)
    found = {
        point.id: {NODE_PREFIX + k: v for k, v in point.tags if matters(k) and k != "highway"}
        for point in reader.with_filter(osmium.filter.KeyFilter(*_OBSTACLE_KEYS))
    }
    on_road = np.flatnonzero(np.isin(node, list(found)))
    is_end = np.isin(on_road, first) | np.isin(on_road + 1, first)
    arms = pd.Series(np.where(is_end, 1, 2)).groupby(node[on_road]).sum()
    return {at: found[at] for at in arms.index[arms == 2]}
