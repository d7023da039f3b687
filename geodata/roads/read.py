"""Read a road file of any supported kind. Each reader is imported only when it is needed."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

import shapely

from geodata.errors import InputError, Note, Problem
from geodata.inputs import archives, limits
from geodata.inputs.archives import unpacked
from geodata.inputs.service_replies import require_whole_reply
from geodata.inputs.sources import Source
from geodata.inputs.temp_files import scratch_folder
from geodata.inputs.vector_files import read_features
from geodata.roads.osm_tags import is_ferry
from geodata.roads.road_graph import Roads, parse_timestamp

# A check unpacks only what is quick to unpack.
_QUICK_BYTES = 20 * limits.MB
_READER_ERRORS = (*archives.ARCHIVE_ERRORS, ParseError, shapely.errors.ShapelyError)
_WIDEST_DEGREES = 300
_OVERPASS_JSON = re.compile(rb'"(osm3s|elements)"\s*:')
_OVERPASS_BASE = re.compile(rb'osm_base"?\s*[:=]\s*"([\dT:Z-]+)"')
_Kind = Literal["pbf", "osm", "json", "graphml", "lines"]


def read_roads(source: Source, layer: str | None, oneway_column: str | None) -> Roads:
    """Read a road file, whose format is detected from its content.

    It is an OSM file, an Overpass reply, an OSMnx graph or a `layer` of lines. Such a layer has the
    direction of traffic in `oneway_column`, or else in `oneway`.
    """
    with source.reading(*_READER_ERRORS):
        roads = _read(source, layer, oneway_column)
    if roads.table.empty or roads.by_road(is_ferry).all():
        fix = "Give OSM ways with a highway tag, an OSMnx graph, or a layer of lines."
        raise InputError([Problem(source.name, "The file holds no roads.", fix)])
    west, south, east, north = shapely.total_bounds(roads.table["geometry"].to_numpy())
    if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
        fix = "Save the file with its CRS."
        raise InputError([Problem(source.name, "The coordinates are not degrees.", fix)])
    if east - west > _WIDEST_DEGREES:
        message = "The roads lie on both sides of the 180th meridian, which routes cannot cross."
        raise InputError([Problem(source.name, message, "Cut the file down to one side.")])
    return roads


def check_roads(source: Source, layer: str | None, oneway_column: str | None) -> None:
    """Read only the start of a road file, and raise for an unknown format, layer or column."""
    with source.reading(*_READER_ERRORS):
        if _kind(source.path) == "lines":
            _read_lines(source, layer, oneway_column, rows=1000)
        elif source.path.stat().st_size < _QUICK_BYTES:
            with unpacked(source):
                pass


def _read(source: Source, layer: str | None, oneway_column: str | None) -> Roads:
    kind = _kind(source.path)
    if kind == "lines":
        text = (
            f"As a layer of lines, {source.name} cannot hold turn restrictions, or gates, barriers "
            "and bans on nodes, so routes may break those. An .osm.pbf file has them."
        )
        roads = _read_lines(source, layer, oneway_column)
        return replace(roads, notes=(*roads.notes, Note("warning", text)))
    with unpacked(source) as path:
        if kind == "graphml":
            from geodata.roads.graphml import read_graphml

            limits.GRAPHML_BYTES.require(path.stat().st_size, source.name)
            with path.open("rb") as stream:
                return read_graphml(stream)
        require_whole_reply(source, path)
        roads = _read_osm(path, kind, source.name)
        with path.open("rb") as stream:
            base = _OVERPASS_BASE.search(stream.read(4096))
        return replace(roads, as_of=parse_timestamp(base[1].decode())) if base else roads


def _read_osm(path: Path, kind: _Kind, name: str) -> Roads:
    from geodata.roads import osm_to_pbf
    from geodata.roads.osm import read_osm

    if kind == "pbf" or (kind == "osm" and not osm_to_pbf.is_unusual_xml(path)):
        return read_osm(path, kind, name)
    limits.GRAPHML_BYTES.require(path.stat().st_size, name)
    with scratch_folder() as scratch:
        plain = scratch / "roads.osm.pbf"
        notes = osm_to_pbf.as_pbf(path, plain, is_json=kind == "json")
        roads = read_osm(plain, "pbf", name)
    return replace(roads, notes=roads.notes + notes)


def _read_lines(
    source: Source, layer: str | None, oneway_column: str | None, rows: int | None = None
) -> Roads:
    from geodata.roads.line_layers import read_lines

    with unpacked(source, layer, "roads_layer") as path:
        lines = read_features(source, path, layer, "roads_layer", rows=rows)
    return read_lines(lines, source.name, oneway_column)


def _kind(path: Path) -> _Kind:
    if path.is_dir():
        return "lines"
    head = archives.unpacked_start(path, 4096)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    head = head.lstrip(b"\xef\xbb\xbf \t\r\n")
    if head.startswith(b"{") and _OVERPASS_JSON.search(head) and b'"features"' not in head:
        return "json"
    if not head.startswith(b"<"):
        return "lines"
    return "graphml" if b"<graphml" in head else "osm" if b"<osm" in head else "lines"
