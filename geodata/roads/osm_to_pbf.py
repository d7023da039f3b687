"""Convert Overpass replies and editors' files, which osmium would misread or refuse, to PBF."""

import json
import mmap
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import osmium

from geodata.errors import Note
from geodata.inputs.temp_files import ascii_path

# A node, a way or a relation as Overpass writes it in JSON.
Element = dict[str, Any]

_UNUSUAL_XML = re.compile(rb"""<remark|action\s*=\s*["']delete|<nd\s[^>]*\blat\s*=""")
_KINDS = ("node", "way", "relation")


def is_unusual_xml(path: Path) -> bool:
    """Return whether an XML file has a remark, a deleted element, or positions on its ways."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return _UNUSUAL_XML.search(data) is not None


def as_pbf(path: Path, target: Path, *, is_json: bool) -> tuple[Note, ...]:
    """Convert a reply in JSON or XML to a PBF file, and return warnings about what it lacks."""
    try:
        elements = list(json.loads(path.read_bytes())["elements"] if is_json else _from_xml(path))
        given = {element["id"] for element in elements if element["type"] == "node"}
        drawn = [node for node in _nodes_on_ways(elements) if node["id"] not in given]
        write_pbf([*drawn, *elements], target)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"an element is not as Overpass writes it: {error}") from None
    text = (
        'The roads were saved with "out geom", which leaves out the tags of nodes, so gates, '
        'bollards and bans on nodes are missing. End the query with "(._;>;);out;".'
    )
    return (Note("warning", text),) if drawn else ()


def write_pbf(elements: Iterable[Element], target: Path) -> None:
    """Write a PBF file that is the same, byte for byte, for the same elements in any order."""
    by_id = {(_KINDS.index(e["type"]), e["id"]): e for e in elements if e["type"] in _KINDS}
    header = osmium.io.Header()
    header.set("generator", "hazplan")
    with ascii_path(target) as name, osmium.SimpleWriter(name, header=header) as writer:
        for _, element in sorted(by_id.items()):
            common = {"id": element["id"], "tags": element.get("tags", {})}
            if element["type"] == "way":
                writer.add_way(osmium.osm.mutable.Way(nodes=element.get("nodes", []), **common))
            elif element["type"] == "relation":
                members = [(m["type"][0], m["ref"], m["role"]) for m in element.get("members", [])]
                writer.add_relation(osmium.osm.mutable.Relation(members=members, **common))
            elif "lon" in element:
                place = element["lon"], element["lat"]
                writer.add_node(osmium.osm.mutable.Node(location=place, **common))


def _from_xml(path: Path) -> Iterator[Element]:
    for _, item in ElementTree.iterparse(path):
        if item.tag not in _KINDS:
            continue
        if item.get("action") != "delete" and item.get("visible") != "false":
            points, members = item.findall("nd"), item.findall("member")
            element = {
                "type": item.tag,
                "id": int(item.attrib["id"]),
                "tags": {tag.attrib["k"]: tag.attrib["v"] for tag in item.findall("tag")},
                "nodes": [int(point.attrib["ref"]) for point in points if "ref" in point.attrib],
                "geometry": [_place(point) for point in points],
                "members": [
                    {"role": ""} | m.attrib | {"ref": int(m.attrib["ref"])} for m in members
                ],
            }
            yield element | _place(item)
        item.clear()


def _place(item: ElementTree.Element) -> dict[str, float]:
    return {axis: float(item.attrib[axis]) for axis in ("lon", "lat") if axis in item.attrib}


def _nodes_on_ways(elements: list[Element]) -> Iterator[Element]:
    """Yield the nodes that `out geom` gives on ways, and invent ids where a way has none."""
    invented: dict[tuple[float, float], int] = {}
    for way in (element for element in elements if element["type"] == "way"):
        places = way.get("geometry") or []
        if not way.get("nodes"):
            places = list(filter(None, places))
            way["nodes"] = [
                invented.setdefault((at["lon"], at["lat"]), -1 - len(invented)) for at in places
            ]
        for node, place in zip(way["nodes"], places, strict=False):
            if place:
                yield {"type": "node", "id": node, **place}
