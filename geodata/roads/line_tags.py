"""What the columns of a layer of lines say, in OpenStreetMap's terms."""

import pandas as pd
import shapely

from geodata.errors import InputError, Note, Problem
from geodata.inputs.osm_features import parse_tags
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.vector_files import to_wgs84
from geodata.messages import counted, listing
from geodata.roads.ferry_routes import UNREAD_DURATION, crossing_km, speed_tags
from geodata.roads.layer import encode_tags
from geodata.roads.line_kinds import stated_kinds
from geodata.roads.tags import (
    ALL_OF,
    DIRECTIONS,
    FERRY,
    LANDMARKS,
    MERGED,
    MOTOR_ROADS,
    OBSTACLES,
    Tags,
    is_off_the_ground,
    landmark_kind,
    matters,
    merged_values,
)

_ONEWAY_WORDS = {
    **dict.fromkeys(("no", "n", "false", "0", "b", "both"), "no"),
    **dict.fromkeys(("yes", "y", "true", "1", "ft", "forward"), "yes"),
    **dict.fromkeys(("-1", "tf", "reverse", "backward"), "-1"),
    **{word: word for word in ("", "reversible", "alternating")},
}
# Geofabrik's name for the class, and what a shapefile leaves of a long key.
_ALIASES = {
    "fclass": "highway", "motor_vehi": "motor_vehicle", "osmid": "osm_id",
    "winter_roa": "winter_road",
    # GDAL and PostGIS write an underscore for a colon.
    **{f"maxspeed_{ending}": f"maxspeed:{ending}" for ending in (*DIRECTIONS, "hgv", "type")},
}  # fmt: skip
# What a line is, if it is no road.
_OTHER_THINGS = (*LANDMARKS, "aerialway", "barrier", "power", "man_made", "natural")
_ALSO_READ = {*_OTHER_THINGS, "osm_id", "name", "ref", "route", "duration", "area", "layer", FERRY}
_OTHER_WAYS = (
    "abandoned", "bridleway", "bus_guideway", "busway", "construction", "corridor", "cycleway",
    "disused", "escape", "footway", "path", "pedestrian", "planned", "platform", "proposed",
    "raceway", "steps", "track",
)  # fmt: skip
# In an authority's layer these name something else, such as who proposed a road.
_ONLY_IN_OSM = ("construction", "proposed", "width", "area", "layer")


def is_from_osm(layer: pd.DataFrame) -> bool:
    """Whether a layer was converted from OpenStreetMap, where lines meet only at shared nodes."""
    return not {"other_tags", "osm_id", "osmid"}.isdisjoint(name.casefold() for name in layer)


def read_ways(
    layer: pd.DataFrame, file: str, oneway_column: str | None
) -> tuple[pd.DataFrame, list[Note]]:
    """Each line's `osm_id`, `name`, `tags`, `level` and `kind`: `road`, a landmark or blank."""
    from_osm, cells = is_from_osm(layer), _cells(layer)
    if oneway_column:
        cells["oneway"] = as_text(layer[find_column(layer, oneway_column, file)])
    notes: list[Note] = []
    if "oneway" in cells:
        column = find_column(layer, oneway_column or "oneway", file, required=False) or "other_tags"
        cells["oneway"], notes = _oneway(cells["oneway"].rename(column), file)
    elif not find_column(layer, "other_tags", file, required=False):
        cells["oneway"] = "no"
        text = f"{file} has no column named oneway, so every road is two-way. See oneway_column."
        notes.append(Note("warning", text))
    has_classes = "highway" in cells and cells["highway"].str.casefold().isin(MOTOR_ROADS).any()
    # Where OpenStreetMap's own classes are given, they decide.
    stated = {} if from_osm and has_classes else stated_kinds(layer).to_dict()
    rows = {}
    for row, written in cells.to_dict("index").items():
        own = {key: text for key, text in written.items() if text}
        tags = _tags(own, from_osm=from_osm)
        kind = _kind(own, tags, has_classes=has_classes, from_osm=from_osm)
        if other := stated.get(row):
            kind = other if other in OBSTACLES and not is_off_the_ground(tags) else ""
        if FERRY in (other, own.get("route", "").casefold(), own.get("highway", "").casefold()):
            kind, tags = "road", _ferry(layer.loc[[row]], tags, own.get("duration", ""), file)
        osm_id = merged_values(own.get("osm_id", ""))[0]
        name = merged_values(own.get("name") or own.get("ref", ""))[0]
        number = int(osm_id) if osm_id.isdecimal() and len(osm_id) < 19 else None
        rows[row] = number, name, encode_tags(tags), own.get("layer", ""), kind
    ways = pd.DataFrame.from_dict(
        rows, "index", columns=["osm_id", "name", "tags", "level", "kind"]
    )
    if len(others := ways.index[ways["kind"] != "road"]):
        text = (
            f"{file}: {counted(len(others), 'line')} left out, as no class of motor road is given "
            f"(rows {listing(others)})."
        )
        notes.append(Note("info" if from_osm else "warning", text))
    return ways.astype({"osm_id": "Int64"}), notes


def _cells(layer: pd.DataFrame) -> pd.DataFrame:
    """The text of every key that is read, from its own column or else from GDAL's `other_tags`."""
    keys = {_ALIASES.get(name.casefold(), name.casefold()): name for name in layer.columns}
    columns = {}
    if "other_tags" in keys:
        read = list(map(_unpacked, layer[keys["other_tags"]]))
        columns = dict(pd.DataFrame(read, layer.index).fillna("").items())
    for key, name in keys.items():
        if matters(key) or key in _ALSO_READ:
            own = as_text(layer[name])
            columns[key] = own.mask(own == "", columns.get(key, ""))
    return pd.DataFrame(columns, layer.index, dtype=object)


def _unpacked(cell: object) -> dict[str, str]:
    """GDAL writes the tags as text of its own, or as JSON, which comes back as a dictionary."""
    tags = cell if isinstance(cell, dict) else parse_tags(cell if isinstance(cell, str) else "")
    return {
        key: str(text) for key, text in tags.items() if text and (matters(key) or key in _ALSO_READ)
    }


def _tags(cells: Tags, *, from_osm: bool) -> dict[str, str]:
    tags = {MERGED: "yes"} if len(merged_values(cells.get("osm_id", ""))) > 1 else {}
    for key, text in cells.items():
        values = merged_values(text)
        if key == "highway":  # An authority's own classes and road numbers say nothing on access.
            kinds = map(str.casefold, values)
            values = [x for x in kinds if from_osm or x in MOTOR_ROADS or x.startswith(_OTHER_WAYS)]
        elif key.startswith("max"):  # A numeric field cannot be blank in some formats.
            values = [x for x in values if x != "0"]
        if values and (matters(key) or key == FERRY) and (from_osm or key not in _ONLY_IN_OSM):
            tags[key] = ALL_OF.join(values)
    return tags


def _kind(cells: Tags, tags: Tags, *, has_classes: bool, from_osm: bool) -> str:
    if "highway" not in cells:
        is_other = any(cells.get(key, "no").casefold() not in ("no", "0") for key in _OTHER_THINGS)
        return landmark_kind(cells) if has_classes or is_other else "road"
    is_open = not set(tags.get("highway", "road").split(ALL_OF)).isdisjoint(MOTOR_ROADS)
    return "road" if is_open and not (from_osm and cells.get("area") == "yes") else ""


def _ferry(feature: pd.DataFrame, tags: Tags, duration: str, file: str) -> dict[str, str]:
    lonlat = shapely.get_coordinates(to_wgs84(feature, file).geometry)
    speed = speed_tags(duration, crossing_km(lonlat))
    if UNREAD_DURATION in speed and not is_from_osm(feature):
        message, fix = f"'{duration}' is no likely duration.", "Write minutes, or hours as in 1:45."
        raise InputError([Problem(file, message, fix, feature.index[0], "duration")])
    return {**tags, **speed, "highway": FERRY}


def _oneway(cells: pd.Series, file: str) -> tuple[pd.Series, list[Note]]:
    words, notes = cells.str.casefold(), []
    meanings = dict(_ONEWAY_WORDS)
    if words.isin(["ft", "tf"]).any():  # Beside Esri's FT and TF, N means in neither direction.
        meanings |= {"n": "reversible", "": "no"}
    if words.eq("b").any():  # Geofabrik's B, F and T. On their own, T and F may be true and false.
        meanings |= {"f": "yes", "t": "-1", "n": "reversible", "": "reversible"}
        if len(blank := cells.index[cells == ""]):
            text = (
                f"{file}: {cells.name} is blank for {counted(len(blank), 'line')} (rows "
                f"{listing(blank)}), which are taken as closed. Write B for a two-way road."
            )
            notes.append(Note("warning", text))
    oneway = words.map(meanings)
    if cells.name == "other_tags":  # Whatever a mapper wrote is judged as in an OSM file.
        return cells, []
    fix = "Write yes (as drawn), -1 (against it) or no."
    if problems := [
        Problem(file, f"'{text}' is not a direction.", fix, row, str(cells.name))
        for row, text in cells[oneway.isna()].drop_duplicates().items()
    ]:
        raise InputError(problems)
    return oneway, notes
