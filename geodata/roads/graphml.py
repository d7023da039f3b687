"""Roads from GraphML as OSMnx saves it, simplified or not, in any CRS."""

import re
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import shapely

from geodata.arrays import Shapes
from geodata.errors import Note
from geodata.roads import osm_tags, road_graph
from geodata.roads.osm_tags import ALL_OF, FERRY, MERGED, id_and_name, is_relevant, merged_values
from geodata.roads.road_graph import OBSTACLE_KEYS, Roads, encode_tags

_Attributes = dict[str, str]
_TagPairs = tuple[tuple[str, str], ...]
_Ends = list[tuple[str, str]]  # The nodes at which each edge starts and ends.
_TRUCK_KEYS = (
    "hazmat", "hgv", "maxweight", "maxheight", "maxwidth", "maxlength", "maxaxleload", "access",
    "vehicle", "motor_vehicle", "motorcar", "hazmat:water", "hazmat:explosive", "surface",
)  # fmt: skip
_AGAINST = {"yes": "-1", "-1": "yes"}


def read_graphml(stream: IO[bytes]) -> Roads:
    """Read the edges of a graph as roads, joining the two directions of each street."""
    try:
        graph, nodes, edges = _parse(stream)
    except KeyError as error:
        raise ValueError(f"a key, a node or an edge has no {error}") from None
    except LookupError:
        raise ValueError("its encoding is unknown") from None
    # Where edges say what they are, those without a class are railways, canals and the like.
    if any(key in edge for edge in edges for key in ("highway", *osm_tags.LANDMARKS)):
        edges = [edge for edge in edges if "highway" in edge or edge.get("route") == FERRY]
    if not edges:
        return Roads(pd.DataFrame())
    edges = [_as_road(edge, is_simplified=graph.get("simplified") == "True") for edge in edges]
    # An undirected graph keeps the direction of a one-way street in `from` and `to`.
    ends = [(edge.get("from", edge["source"]), edge.get("to", edge["target"])) for edge in edges]
    lines = _lines(edges, ends, nodes)
    oneway = _directions(graph, edges, _pair_up(edges, ends, lines))
    rows = [
        (*ends[at], *id_and_name(edges[at], "osmid"), _tags(edges[at], oneway=direction))
        for at, direction in oneway.items()
    ]
    roads = pd.DataFrame(rows, columns=["from_node", "to_node", "osm_id", "name", "tags"])
    to_wgs84 = pyproj.Transformer.from_crs(graph.get("crs", 4326), 4326, always_xy=True)
    lines = lines[list(oneway)]
    roads["geometry"] = shapely.transform(lines, to_wgs84.transform, interleaved=False)
    marked = {node: tags for node, tags in nodes.items() if tags.keys() & OBSTACLE_KEYS}
    roads = road_graph.with_obstacles(roads.astype({"osm_id": "Int64"}), marked)
    return Roads(road_graph.renumber_nodes(roads), (_missing_tags_warning(edges),))


def _missing_tags_warning(edges: list[_Attributes]) -> Note:
    text = (
        "GraphML cannot hold turn restrictions, and OSMnx drops gates and barriers, conditional "
        "bans, and the direction of reversible roads and of motorways with no oneway tag."
    )
    present = {key for edge in edges for key in edge}
    if absent := [key for key in _TRUCK_KEYS if key not in present]:
        text += f" No road in this file has a tag for {', '.join(absent)}."
    return Note("warning", f"{text} So routes may break bans. An .osm.pbf file has them all.")


def _as_road(edge: _Attributes, *, is_simplified: bool) -> _Attributes:
    if edge.get("route") == FERRY:
        edge = edge | {"highway": FERRY}
    if len(merged_values(edge.get("osmid", ""))) > 1:
        edge = edge | {MERGED: "yes"}
    if not is_simplified:
        return edge
    # Merging spreads these over a whole edge, where they would keep sites off ordinary road.
    kept = {key: text for key, text in edge.items() if key not in ("bridge", "tunnel")}
    return kept | ({"covered": "yes"} if edge.get("tunnel", "no") != "no" else {})


def _directions(
    graph: _Attributes, edges: list[_Attributes], two_way: dict[int, bool]
) -> dict[int, str]:
    """Return the `oneway` of each edge that is kept as a road, or blank if its class decides."""
    written = [edge.get("oneway", "") for edge in edges]
    is_by_osmnx = graph.get("created_with", "").startswith("OSMnx")
    if is_by_osmnx and {"True", "False"}.isdisjoint(written) and not any(two_way.values()):
        # With all_oneway, each way is one edge with its own tag, already turned if that was -1.
        return {at: "yes" if text in ("-1", "reverse") else text for at, text in enumerate(written)}
    if graph["edgedefault"] == "undirected":
        two_way = {at: text.casefold() not in ("true", "yes") for at, text in enumerate(written)}
    return {at: "no" if is_two_way else "yes" for at, is_two_way in two_way.items()}


def _parse(stream: IO[bytes]) -> tuple[_Attributes, dict[str, _Attributes], list[_Attributes]]:
    names: _Attributes = {}
    graph = {"edgedefault": "directed"}
    nodes, edges = {}, []
    for _, element in ElementTree.iterparse(stream):
        kind = element.tag.rpartition("}")[2]
        if kind == "key":
            names[element.attrib["id"]] = element.get("attr.name", "")
        elif kind in ("node", "edge", "graph"):
            data = {
                names[child.attrib["key"]]: child.text
                for child in element
                if child.get("key") in names and child.text and child.text != "nan"
            } | element.attrib
            if kind == "node":
                nodes[data["id"]] = data
            elif kind == "edge":
                edges.append(data | {end: data[end] for end in ("source", "target")})
            else:
                graph |= data
            element.clear()
    return graph, nodes, edges


def _lines(edges: list[_Attributes], ends: _Ends, nodes: dict[str, _Attributes]) -> Shapes:
    """Return each edge's shape from its start to its end."""
    try:
        places = {node: (float(data["x"]), float(data["y"])) for node, data in nodes.items()}
        xy = np.array([(places[start], places[end]) for start, end in ends])
    except KeyError:
        raise ValueError("its nodes have no x and y") from None
    with np.errstate(invalid="ignore"):  # A coordinate that is no number is refused below.
        lines: Shapes = shapely.from_wkt([edge.get("geometry") for edge in edges])
    straight = shapely.is_missing(lines)
    is_line = shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING
    if not (straight | (is_line & ~shapely.is_empty(lines))).all():
        raise ValueError("an edge's geometry is not a line")
    if not (np.isfinite(xy).all() and np.isfinite(shapely.get_coordinates(lines)).all()):
        raise ValueError("a coordinate is not a number")
    lines[straight] = shapely.linestrings(xy[straight])
    to_start, to_end = shapely.distance(shapely.get_point(lines, 0), shapely.points(xy).T)
    lines[to_end < to_start] = shapely.reverse(lines[to_end < to_start])
    return lines


def _pair_up(edges: list[_Attributes], ends: _Ends, lines: Shapes) -> dict[int, bool]:
    """Return whether each edge has a reverse twin, leaving out the later of two twins."""
    shapes, returns = shapely.to_wkb(lines), shapely.to_wkb(shapely.reverse(lines))
    two_way: dict[int, bool] = {}
    waiting: dict[tuple[object, ...], int] = {}
    for index, (edge, (start, end)) in enumerate(zip(edges, ends, strict=True)):
        twin = waiting.pop((end, start, returns[index], _tags(edge, flip=True)), None)
        if twin is None:
            waiting[start, end, shapes[index], _tags(edge)] = index
        two_way[index if twin is None else twin] = twin is not None
    return two_way


def _tags(edge: _Attributes, *, flip: bool = False, oneway: str = "yes") -> str:
    """Return an edge's tags as JSON, with `forward` meaning along it, or with `flip` against it."""
    items = tuple(item for item in edge.items() if is_relevant(item[0]) or item[0] == MERGED)
    return _turned_tags(items, edge.get("reversed", "False"), flip, oneway)


@lru_cache(maxsize=10_000)
def _turned_tags(items: _TagPairs, is_reversed: str, flip: bool, oneway: str) -> str:
    values = {"oneway": set(merged_values(oneway))} if oneway else {}
    # An edge merged from ways that run both ways takes each one-sided tag on both sides.
    for against in {(value == "True") != flip for value in merged_values(is_reversed)}:
        swap = {"forward": "backward", "backward": "forward"} if against else {}
        for key, text in (item for item in items if item[0] != "oneway"):
            texts = merged_values(text)
            if against and key.startswith("oneway"):
                texts = [re.sub("yes|-1", lambda word: _AGAINST[word[0]], part) for part in texts]
            turned = ":".join(swap.get(word, word) for word in key.split(":"))
            values.setdefault(turned, set()).update(texts)
    return encode_tags({key: ALL_OF.join(sorted(texts)) for key, texts in values.items()})
