"""Slow, plain answers to check a region's routes against. They share no code with `geodata`."""

import gzip
import itertools
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pyproj
import shapely

GEOD = pyproj.Geod(ellps="WGS84")

BACK_STREETS = ("residential", "living_street", "service")
TRUCK = {"maxweight": 40, "maxaxleload": 10, "maxheight": 4, "maxwidth": 2.55, "maxlength": 16.5}

Place = tuple[float, float]
# A stretch of road from one vertex to the next, with the tags that hold in that direction.
Segment = tuple[Place, Place, dict[str, str]]


def read_zones(path: Path, column: str) -> gpd.GeoDataFrame:
    """The `people` and `geometry` of a layer of polygons, in WGS84."""
    zones = gpd.read_file(path).to_crs(4326)
    return gpd.GeoDataFrame({"people": zones[column].astype(float)}, geometry=zones.make_valid())


def people_near(shape: shapely.Geometry, zones: gpd.GeoDataFrame, band_m: float) -> float:
    """Buffer and overlay, in a projection centred on the shape."""
    centre = shape.centroid
    local = f"+proj=tmerc +lon_0={centre.x} +lat_0={centre.y} +ellps=WGS84"
    margin = 2 * band_m / 111_000 / np.cos(np.radians(centre.y))
    near = zones.iloc[zones.sindex.query(shape.simplify(margin / 10).buffer(margin), "intersects")]
    near = near.to_crs(local)
    flat = gpd.GeoSeries([shape], crs=4326).to_crs(local).iloc[0]
    if near.empty:
        return 0.0
    shapes = near.make_valid()
    return float(
        (near["people"] * shapes.intersection(flat.buffer(band_m)).area / shapes.area).sum()
    )


def km_of(line: shapely.LineString) -> float:
    """The geodesic length."""
    return GEOD.geometry_length(line) / 1000


def raw_segments(path: Path) -> Iterator[Segment]:
    """Every segment of an OSM file or a gzipped OSMnx graph, each way that traffic runs."""
    if path.name.endswith(".graphml.gz"):
        with gzip.open(path) as file:
            graph = nx.read_graphml(file)
        for start, end, tags in graph.edges(data=True):
            ends = [(float(graph.nodes[n]["x"]), float(graph.nodes[n]["y"])) for n in (start, end)]
            places = shapely.from_wkt(tags["geometry"]).coords if "geometry" in tags else ends
            yield from ((a, b, tags) for a, b in itertools.pairwise(places))
        return
    for way in osmium.FileProcessor(path).with_locations():
        if not way.is_way() or not ("highway" in way.tags or way.tags.get("route") == "ferry"):
            continue
        tags = dict(way.tags)
        places = [(node.lon, node.lat) for node in way.nodes if node.location.valid()]
        oneway = tags.get("oneway", "yes" if tags.get("junction") == "roundabout" else "no")
        for a, b in itertools.pairwise(places):
            if oneway != "-1":
                yield a, b, _as_driven(tags, ":forward")
            if oneway != "yes":
                yield b, a, _as_driven(tags, ":backward")


def _as_driven(tags: dict[str, str], suffix: str) -> dict[str, str]:
    return tags | {key.removesuffix(suffix): v for key, v in tags.items() if key.endswith(suffix)}


def ban(tags: dict[str, str]) -> str | None:
    """`no` or `destination`, if that holds for the default truck with any dangerous goods."""
    keys = [key for key in ("hgv", "motor_vehicle", "vehicle", "access") if key in tags][:1]
    keys += [key for key in tags if key.startswith("hazmat") and "ward" not in key]
    keys += [f"{key}:conditional" for key in ("hgv", "motor_vehicle", "vehicle", "access")]
    keys = [key for key in keys if not _is_over(tags.get(key, ""))]
    words = {word for key in keys for word in re.findall("[a-z]+", tags.get(key, "").split("@")[0])}
    is_too_big = any(limit < TRUCK[key] for key in TRUCK for limit in _limits(tags.get(key, "")))
    if words & {"no", "private", "emergency"} or is_too_big:
        return "no"
    if words & {"destination", "delivery"}:
        return "destination"
    return "no" if "agricultural" in words else None


def _is_over(text: str) -> bool:
    """Whether a condition runs between two dates of past years."""
    years = re.findall(r"\b20\d\d\b", text.partition("@")[2])
    return len(years) == 2 and int(max(years)) < time.gmtime().tm_year


def _limits(text: str) -> list[float]:
    plain = [float(x) for x in re.findall(r"^([\d.]+) ?[mt]?$", text)]
    feet = re.findall(r"(\d+)\\?'(\d*)", text)
    return plain + [0.3048 * int(whole) + 0.0254 * int(inches or 0) for whole, inches in feet]


class RawRoads:
    """The raw tags under drawn lines, found by the coordinates of their vertices."""

    _FINDINGS = (None, "destination", "no", "wrong way")

    def __init__(self, path: Path) -> None:
        starts, ends, tags = zip(*raw_segments(path), strict=True)
        ranks = [self._FINDINGS.index(ban(each)) for each in tags]
        along = pd.Series(ranks, _segment_keys(np.array(starts), np.array(ends)))
        against = pd.Series(3, _segment_keys(np.array(ends), np.array(starts)))
        # Two ways may share a segment, and a route may have taken the better one.
        self._rank = pd.concat([along, against]).groupby(level=0).min()
        is_back = [each.get("highway") in BACK_STREETS for each in tags]
        km = GEOD.inv(*np.array(starts).T, *np.array(ends).T)[2] / 1000
        self._back_km = pd.Series(km * is_back, along.index).groupby(level=0).min()

    def back_street_km(self, lines: np.ndarray) -> float:
        """The length of the lines' whole raw segments that are on back streets."""
        return float(self._back_km.reindex(_driven_keys(lines)).sum())

    def audit(self, lines: np.ndarray) -> Counter[str | None]:
        """How many whole raw segments of the lines are `no`, `wrong way`, `destination` or None."""
        counts = self._rank.reindex(_driven_keys(lines)).value_counts()
        return Counter({self._FINDINGS[int(rank)]: count for rank, count in counts.items()})


class RawTurns:
    """The turn restrictions of an OSM file, as runs of nodes that drawn lines must not follow."""

    def __init__(self, path: Path) -> None:
        ways, self._rules = {}, defaultdict(list)
        for item in osmium.FileProcessor(path).with_locations():
            if item.is_way() and ("highway" in item.tags or "route" in item.tags):
                ways[item.id] = [(n.x, n.y) for n in item.nodes if n.location.valid()]
            elif item.is_relation() and item.tags.get("type") == "restriction":
                word = item.tags.get("restriction:hgv", item.tags.get("restriction", ""))
                members = sorted((m for m in item.members if m.type == "w"), key=_by_role)
                chain = [ways.get(member.ref) for member in members]
                if len(chain) > 1 and all(chain) and "hgv" not in item.tags.get("except", ""):
                    for run in _runs(chain):
                        self._rules[run[:2]].append((word.startswith("only"), run))
        self._nodes = {node for nodes in ways.values() for node in nodes}

    def audit(self, lines: np.ndarray) -> Counter[str]:
        """How often the lines come up to a restriction, break one, and make a U-turn."""
        found: Counter[str] = Counter()
        for line in lines:
            units = np.rint(shapely.get_coordinates(line) * 1e7).astype(int).tolist()
            nodes = [node for node in map(tuple, units[1:-1]) if node in self._nodes]
            found["U-turn"] += sum(a == c for a, c in zip(nodes, nodes[2:], strict=False))
            for at, pair in enumerate(itertools.pairwise(nodes)):
                for is_only, run in self._rules.get(pair, ()):
                    driven = tuple(nodes[at : at + len(run)])
                    found["met"] += 1
                    found["banned"] += driven != run[: len(driven)] if is_only else driven == run
        return found


def _by_role(member: osmium.osm.RelationMember) -> int:
    return {"from": 0, "to": 2}.get(member.role, 1)


def _runs(chain: list[list[tuple[int, int]]]) -> Iterator[tuple[tuple[int, int], ...]]:
    """The nodes from the last but one of the first way to the second of the last."""
    for ways in itertools.product(*((way, way[::-1]) for way in chain)):
        if all(a[-1] == b[0] for a, b in itertools.pairwise(ways)):
            yield (*ways[0][-2:], *(node for way in ways[1:-1] for node in way[1:]), ways[-1][1])


def _driven_keys(lines: np.ndarray) -> np.ndarray:
    places, line = shapely.get_coordinates(lines, return_index=True)
    return _segment_keys(places[:-1], places[1:])[line[:-1] == line[1:]]


def _segment_keys(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    units = np.rint(np.hstack([starts, ends]) * 1e7).astype(np.int64)
    return pd.util.hash_pandas_object(pd.DataFrame(units), index=False).to_numpy()
