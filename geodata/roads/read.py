"""Read a road file of any supported kind. Each reader is imported only when it is needed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

import pandas as pd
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
QUICK_BYTES = 20 * limits.MB
READER_ERRORS = (*archives.ARCHIVE_ERRORS, ParseError, shapely.errors.ShapelyError)
_WIDEST_DEGREES = 300
_OVERPASS_JSON = re.compile(rb'"(osm3s|elements)"\s*:')
_OVERPASS_BASE = re.compile(rb'osm_base"?\s*[:=]\s*"([\dT:Z-]+)"')
_Kind = Literal["pbf", "osm", "json", "graphml", "lines"]


def read_roads(source: Source, layer: str | None, oneway_column: str | None) -> Roads:
    """Read a road file, whose format is detected from its content.

    It is an OSM file, an Overpass reply, an OSMnx graph or a `layer` of lines. Such a layer has the
    direction of traffic in `oneway_column`, or else in `oneway`.
    """
    with source.reading(*READER_ERRORS):
        roads = _read(source, layer, oneway_column)
    if roads.table.empty or roads.by_road(is_ferry).all():
        fix = "Give OSM ways with a highway tag, an OSMnx graph, or a layer of lines."
        raise InputError([Problem(source.name, "The file holds no roads.", fix)])
    require_degrees(roads.table, source.name)
    return roads


def require_degrees(lines: pd.DataFrame, file: str) -> None:
    """Refuse lines that are not in degrees, or that lie on both sides of the 180th meridian."""
    west, south, east, north = shapely.total_bounds(lines["geometry"].to_numpy())
    if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
        fix = "Save the file with its CRS."
        raise InputError([Problem(file, "The coordinates are not degrees.", fix)])
    if east - west > _WIDEST_DEGREES:
        message = "The roads lie on both sides of the 180th meridian, which routes cannot cross."
        raise InputError([Problem(file, message, "Cut the file down to one side.")])


def check_roads(source: Source, layer: str | None, oneway_column: str | None) -> None:
    """Read only the start of a road file, and raise for an unknown format, layer or column."""
    with source.reading(*READER_ERRORS):
        if file_kind(source.path) == "lines":
            _read_lines(source, layer, oneway_column, rows=1000)
        elif source.path.stat().st_size < QUICK_BYTES:
            with unpacked(source):
                pass


def _read(source: Source, layer: str | None, oneway_column: str | None) -> Roads:
    kind = file_kind(source.path)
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
        from geodata.roads.osm import read_osm

        with as_plain_osm(source, path) as (plain, file_format, notes):
            roads = read_osm(plain, file_format, source.name)
        roads = replace(roads, notes=roads.notes + notes)
        with path.open("rb") as stream:
            base = _OVERPASS_BASE.search(stream.read(4096))
        return replace(roads, as_of=parse_timestamp(base[1].decode())) if base else roads


@contextmanager
def as_plain_osm(source: Source, path: Path) -> Iterator[tuple[Path, str, tuple[Note, ...]]]:
    """Yield a file with a source's OSM data that osmium can read, its format, and any warnings."""
    from geodata.roads import osm_to_pbf

    require_whole_reply(source, path)
    kind = file_kind(source.path)
    if kind == "pbf" or (kind == "osm" and not osm_to_pbf.is_unusual_xml(path)):
        yield path, kind, ()
        return
    limits.GRAPHML_BYTES.require(path.stat().st_size, source.name)
    with scratch_folder() as scratch:
        plain = scratch / "roads.osm.pbf"
        yield plain, "pbf", osm_to_pbf.as_pbf(path, plain, is_json=kind == "json")


def _read_lines(
    source: Source, layer: str | None, oneway_column: str | None, rows: int | None = None
) -> Roads:
    from geodata.roads.line_layers import read_lines

    with unpacked(source, layer, "roads_layer") as path:
        lines = read_features(source, path, layer, "roads_layer", rows=rows)
    return read_lines(lines, source.name, oneway_column)


def file_kind(path: Path) -> _Kind:
    """Return the format of a file of roads or tracks, by its content."""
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
