"""Read the points, lines and areas of an OpenStreetMap file that have given tags."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from geodata.inputs.archives import magic_bytes
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column
from geodata.inputs.temp_files import scratch_folder
from geodata.inputs.text_table import TextTable, header_key
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.vector_files import reading_map
from geodata.messages import closest, suggest

_Tags = dict[str, str]
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_PAIR = re.compile(rf"{_QUOTED}\s*=>\s*{_QUOTED}", re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)

_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")
# GDAL's own settings drop some tags, take an island's coast for an area, and lose a ring that is
# also part of a relation. With these, every closed way is a line until `_as_area_or_line` decides.
_SETTINGS = "closed_ways_are_polygons=\nreport_all_nodes=no\n" + "".join(
    f"[{layer}]\nosm_id=yes\nall_tags=yes\n" for layer in _LAYERS
)
_IDS = ("osm_id", "osm_way_id")
_AREA_KEYS = {
    "aeroway", "amenity", "boundary", "building", "craft", "geological", "historic", "landuse",
    "leisure", "military", "natural", "office", "place", "shop", "sport", "tourism",
}  # fmt: skip
# Tags that describe a line even where it closes in a ring.
_LINE_TAG = re.compile(
    r"(highway|railway)=(?!platform|services|rest_area|station).*|(barrier|aerialway|route)=.*"
    r"|waterway=(?!riverbank|dock|boatyard|dam).*|natural=(coastline|cliff|ridge|arete|tree_row)"
    r"|power=(line|minor_line|cable)|man_made=(pipeline|embankment|dyke|cutline)|aeroway=taxiway"
)


def is_osm(path: Path) -> bool:
    """Return whether a file is OSM PBF or XML, by its content: a download may have no suffix."""
    return bool(re.search(rb"^\0\0..\n\tOSMHeader|<osm[\s>]", magic_bytes(path, 1000), re.DOTALL))


def read_osm(source: Source, path: Path, keys: MapLayer, columns: Sequence[str] = ()) -> TextTable:
    """Read the features with a tag that `where` names. Those tags and `columns` are columns."""
    import geopandas as gpd

    where, layer = keys.where or {}, "multipolygons" if keys.layer == "areas" else keys.layer
    if layer and Path(layer).name in (path.name, path.stem):  # An archive's member.
        layer = None
    if layer and layer not in _LAYERS:
        fix = suggest(layer, ["points", "lines", "areas"])
        raise InputError([Problem(source.name, f"There is no layer '{layer}'.", fix)])
    if not (where or layer):
        fix = 'Choose by tag, as in where = { natural = "coastline" }.'
        raise InputError([Problem(source.name, "An OSM file holds features of every kind.", fix)])
    # A closed way may belong to either of these two.
    names = _LAYERS[1:3] if layer in _LAYERS[1:3] else [layer] if layer else _LAYERS
    features = _read_layers(source, path, names, list(where))
    tags = _tags(features)
    if where and (missing := _missing_tag(where, tags)):
        known = {key for each in _tags(_read_layers(source, path, names, [])) for key in each}
        match = closest(missing, known)
        fix = f"Did you mean '{match}'?" if match else "The file may be cut down to roads."
        message = f"Nothing{f' among its {keys.layer}' if layer else ''} has the tag '{missing}'."
        raise InputError([Problem(source.name, message, fix)])
    wanted_keys = set(map(header_key, where))
    tagged = zip(features["geometry"], tags, strict=True)
    shapes = [_as_area_or_line(shape, its_tags, wanted_keys, layer) for shape, its_tags in tagged]
    cells = _columns(tags, dict.fromkeys(columns, "") | where)
    frame = gpd.GeoDataFrame(cells, geometry=shapes, crs="EPSG:4326")
    frame.index += 1
    return as_text_table(frame[frame.geometry.notna()], source.name)


def with_other_tags(table: TextTable, where: Mapping[str, Any]) -> TextTable:
    """Add a column for each tag of `where` that GDAL has packed into a layer's `other_tags`."""
    if "other_tags" not in table.cells:
        return table
    tags = [parse_tags(text) if isinstance(text, str) else {} for text in table.cells["other_tags"]]
    packed = {
        key: wanted
        for key, wanted in where.items()
        if not find_column(table.cells, key, table.file, required=False)
        and not _missing_tag({key: wanted}, tags)
    }
    return replace(table, cells=table.cells.assign(**_columns(tags, packed)))


def parse_tags(text: str) -> dict[str, str]:
    """Parse the `"key"=>"value","key"=>"value"` text in which GDAL packs OSM tags.

    A last pair that is cut off, as in a shapefile's 254 characters, is left out.
    """
    pairs = _PAIR.findall(text)
    if "\\" in text:
        return {_ESCAPE.sub(r"\1", key): _ESCAPE.sub(r"\1", value) for key, value in pairs}
    return dict(pairs)


def _read_layers(source: Source, path: Path, layers: Any, keys: list[str]) -> pd.DataFrame:
    """Read only the features with one of the tag `keys`, so that large files fit in memory."""
    import pyogrio

    # In a pattern, `_` is any one character.
    tests = [f"all_tags ILIKE '%\"{re.sub('[^A-Za-z0-9]', '_', key)}\"=>%'" for key in keys]
    is_narrowed = keys and all(key.isascii() and header_key(key) not in _IDS for key in keys)
    with scratch_folder() as scratch, reading_map(source):
        settings = Path(scratch, "osmconf.ini")
        settings.write_text(_SETTINGS, encoding="ascii")
        # GDAL's own index of nodes needs them in order, and not every extract has that.
        options = {"CONFIG_FILE": str(settings), "USE_CUSTOM_INDEXING": "NO", "on_invalid": "fix"}
        # It clears this many MB for that index on each opening, and moves to disk beyond them.
        options["MAX_TMPFILE_SIZE"] = str(min(100, 2 + 100 * path.stat().st_size // 10**6))
        sql = " OR ".join(tests) if is_narrowed else None
        frames = [pyogrio.read_dataframe(path, layer, where=sql, **options) for layer in layers]
    limits.FEATURES.require(sum(map(len, frames)), source.name)
    return pd.concat(map(pd.DataFrame, frames), ignore_index=True)


def _tags(features: pd.DataFrame) -> list[_Tags]:
    cells = features.reindex(columns=["all_tags", *_IDS]).astype(object).fillna("").to_numpy()
    return [parse_tags(text) | dict.fromkeys(_IDS, id_ or way_id) for text, id_, way_id in cells]


def _missing_tag(where: Mapping[str, Any], tags: list[_Tags]) -> str | None:
    present = set(map(header_key, set().union(*tags)))
    return next((key for key in where if header_key(key) not in present), None)


def _columns(tags: list[_Tags], where: Mapping[str, Any]) -> dict[str, Any]:
    """Return a column for each tag. From a list like `school;college`, take the wanted value."""
    known, columns = sorted(set().union(*tags)), dict[str, Any]()
    for key, wanted in where.items():
        spellings = [name for name in known if header_key(name) == header_key(key)]
        values = [next((row[name] for name in spellings if name in row), "") for row in tags]
        wanted = wanted.get("not", wanted) if isinstance(wanted, dict) else wanted
        if isinstance(wanted, dict):  # A `12 m` counts as blank, as the user cannot correct OSM.
            columns[key] = np.asarray(pd.to_numeric(np.array(values, object), errors="coerce"))
            continue
        words = {str(word).casefold() for word in np.atleast_1d(np.array(wanted, object))}
        columns[key] = [
            next((part for part in value.split(";") if part.strip().casefold() in words), value)
            for value in values
        ]
    return columns


def _as_area_or_line(shape: Any, tags: _Tags, wanted_keys: set[str], layer: str | None) -> Any:
    """Return a closed way as the area or line that its tags mean, or None if not in `layer`."""
    if shape is None or layer not in (None, "lines", "multipolygons"):
        return shape
    is_ring = shape.geom_type == "LineString" and shape.is_closed and len(shape.coords) > 3
    if not (is_ring or shape.geom_type == "MultiPolygon") or tags.get("area") == "no":
        return None if layer == "multipolygons" else shape
    as_lines = {key for key, value in tags.items() if _LINE_TAG.fullmatch(f"{key}={value}")}
    if tags.get("area") == "yes" or not is_ring:
        as_lines &= {"natural", "barrier"}
    is_only_area = not is_ring or bool(_AREA_KEYS.intersection(tags) - as_lines)
    can_be_area = is_only_area or not as_lines or "natural" in as_lines
    area, outline = (shapely.Polygon(shape), shape) if is_ring else (shape, shape.boundary)
    if layer == "multipolygons":
        return area if can_be_area else None
    if layer == "lines":
        return outline if as_lines & wanted_keys or not is_only_area else None
    return outline if as_lines & wanted_keys or (as_lines and not is_only_area) else area
