"""Roads from GraphML as OSMnx saves it, simplified or not, in any CRS."""

from functools import lru_cache
from typing import IO
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import shapely

from geodata.inputs.problems import Note
from geodata.roads.layer import Roads, encode_tags, renumber_nodes
from geodata.roads.tags import ALL_OF, matters, merged_values
from geodata.tracks import Shapes

_Attributes = dict[str, str]
# Merging spreads these over a whole edge, where they would keep sites off ordinary road.
_SMEARED = ("bridge", "tunnel")
_TRUCK_KEYS = ("hazmat", "hgv", "maxweight", "maxheight")


def read_graphml(stream: IO[bytes]) -> Roads:
    """The edges of a graph, with the two directions of a street made one road."""
    try:
        graph, nodes, edges = _parse(stream)
    except KeyError as error:
        raise ValueError(f"a key, a node or an edge has no {error}") from None
    except LookupError:
        raise ValueError("its encoding is unknown") from None
    if not edges:
        return Roads(pd.DataFrame())
    is_directed = graph["edgedefault"] != "undirected"
    # An undirected graph keeps the direction of a one-way street in `from` and `to`.
    ends = [(edge.get("from", edge["source"]), edge.get("to", edge["target"])) for edge in edges]
    lines = _lines(edges, ends, nodes)
    if is_directed:
        two_way = _pair_up(edges, ends, lines)
    else:
        oneway = (edge.get("oneway", "").casefold() in ("true", "yes") for edge in edges)
        two_way = {index: not is_oneway for index, is_oneway in enumerate(oneway)}
    rows = [
        (*ends[index], *_identity(edges[index]), _tags(edges[index], is_two_way=is_two_way))
        for index, is_two_way in two_way.items()
    ]
    roads = pd.DataFrame(rows, columns=["from_node", "to_node", "osm_id", "name", "tags"])
    to_wgs84 = pyproj.Transformer.from_crs(graph.get("crs", 4326), 4326, always_xy=True)
    roads["geometry"] = shapely.transform(
        lines[list(two_way)], to_wgs84.transform, interleaved=False
    )
    notes: tuple[Note, ...] = ()
    present = {key for edge in edges for key in edge}
    if absent := [key for key in _TRUCK_KEYS if key not in present]:
        text = (
            f"No road in the GraphML file has a tag for {', '.join(absent)}. OSMnx drops these "
            "unless told to keep them, so bans may be missing. An .osm.pbf file has them all."
        )
        notes = (Note("warning", text),)
    return Roads(renumber_nodes(roads.astype({"osm_id": "Int64"})), notes)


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


def _lines(
    edges: list[_Attributes], ends: list[tuple[str, str]], nodes: dict[str, _Attributes]
) -> Shapes:
    """Each edge's shape from its start to its end."""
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


def _pair_up(
    edges: list[_Attributes], ends: list[tuple[str, str]], lines: Shapes
) -> dict[int, bool]:
    """For each edge that is not the return of an earlier one, whether it has a return."""
    shapes, returns = shapely.to_wkb(lines), shapely.to_wkb(shapely.reverse(lines))
    two_way: dict[int, bool] = {}
    waiting: dict[tuple[object, ...], int] = {}
    for index, (edge, (start, end)) in enumerate(zip(edges, ends, strict=True)):
        twin = waiting.pop((end, start, returns[index], _tags(edge, flip=True)), None)
        if twin is None:
            waiting[start, end, shapes[index], _tags(edge)] = index
        two_way[index if twin is None else twin] = twin is not None
    return two_way


def _identity(edge: _Attributes) -> tuple[int | None, str]:
    osm_id = merged_values(edge.get("osmid", ""))[0]
    name = merged_values(edge.get("name") or edge.get("ref", ""))[0]
    return int(osm_id) if osm_id.isdecimal() and len(osm_id) < 19 else None, name


def _tags(edge: _Attributes, *, flip: bool = False, is_two_way: bool = False) -> str:
    """An edge's tags, with `forward` meaning the way that the edge runs, or against it."""
    items = tuple(item for item in edge.items() if matters(item[0]))
    return _turned_tags(items, edge.get("reversed", "False"), flip, is_two_way)


@lru_cache(maxsize=10_000)
def _turned_tags(
    items: tuple[tuple[str, str], ...], is_reversed: str, flip: bool, is_two_way: bool
) -> str:
    values = {"oneway": {"no" if is_two_way else "yes"}}
    # An edge merged from ways that run both ways takes each one-sided tag on both sides.
    for against in {(value == "True") != flip for value in merged_values(is_reversed)}:
        swap = {"forward": "backward", "backward": "forward"} if against else {}
        for key, text in items:
            if key not in _SMEARED and not key.startswith("oneway"):
                turned = ":".join(swap.get(word, word) for word in key.split(":"))
                values.setdefault(turned, set()).update(merged_values(text))
    return encode_tags({key: ALL_OF.join(sorted(texts)) for key, texts in values.items()})
