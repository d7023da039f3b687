"""Translate the attribute columns of a layer of lines into OpenStreetMap's tags.

The columns also tell which lines are no roads, but railways, waterways, paths or ferries.
"""

import re
import unicodedata

import pandas as pd
import shapely

from geodata.errors import InputError, Note, Problem
from geodata.inputs.osm_features import parse_tags
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.vector_files import to_wgs84
from geodata.messages import counted, listing
from geodata.roads import osm_tags
from geodata.roads.ferry_routes import UNREAD_DURATION, crossing_km, speed_tags
from geodata.roads.osm_tags import DIRECTIONS, FERRY, MOTOR_ROADS, Tags, id_and_name, merged_values
from geodata.roads.road_graph import encode_tags

# The names of columns that say what a line is, unlike `crossing_type` or `bike_class`.
_KIND_COLUMN = re.compile(
    r"(?:f|feat|feature|obj|object|line|link|seg|segment|road|rd|street|way|route|net|network"
    r"|transport|trans|carto|func|functional|infra|asset|sub)?"
    r"(?:type?|class|classification|kind|category|cat|function|mode|theme)(?:name|desc)?"
    r"|highway|feature|featurecla|formofway|network|mtfcc|objektart|objart|art|nature|tipo|clase"
)
_ABOUT_OTHER_THINGS = re.compile(r"name|nom|^street$|label|from|^to|cross|over|under|own|maint")
# The words for each kind of line, in lower case and without accents.
_KIND_WORDS = {
    FERRY: r"ferry|ferries|fahre|bac|veerboot|veerdienst|traghetto|transbordador|farja|ferje",
    "railway": r"rail|rails|railways?|railroads?|train|standard gauge|narrow gauge|broad gauge"
    r"|eisenbahn|bahnstrecke|bahn|gleis|voie ferree|chemin de fer|ferrocarril|ferrovia|spoorweg"
    r"|spoor|jarnvag|jernbane|rautatie|kolej",
    "river": r"river|fluss|riviere|fleuve|rio|fiume|rivier",
    "canal": r"canal|kanal|canale|kanaal",
    "other": r"tram|tramway|subway|metro|monorail|funicular|aerialway|cable car|strassenbahn"
    r"|water|waterway|watercourse|stream|creek|ditch|drain|coastline|shoreline|gewasser|bach"
    r"|wasserstrasse|cours d eau|pipeline|power ?line|boundary|runway|taxiway"
    r"|foot|footway|footpath|footbridge|walkway|sidewalk|crosswalk|pedestrian(?:i[sz]ed)?|steps"
    r"|stairs|stairway|bridleway|bridle|cycle|cycleway|cyclepath|bicycle|bike|bikeway|busway"
    r"|towpath|pathway|fussweg|gehweg|radweg|wanderweg|pfad|sentier|escalier|piste cyclable"
    r"|sendero|senda|sentiero|voetpad|fietspad",
    # These also end the names of streets, as in Oregon Trail.
    "path": r"path|trail|walk|track",
}
_KINDS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _KIND_WORDS.items()}
_ROAD = re.compile(
    rf"\b(?:{'|'.join(MOTOR_ROADS)}|roads|street|highway|freeway|arterial|collector|strasse|route"
    r"|carretera|calle|strada)\b"
)
# The codes of the US Census Bureau's TIGER lines, by how they start.
_MTFCC = {
    "R": "railway", "L4165": FERRY, "H3010": "river", "H3020": "canal",
    **dict.fromkeys(("S1500", "S1710", "S1720", "S1820", "S1830"), "path"),
    **dict.fromkeys("CHKLP", "boundary"),
}  # fmt: skip
# In `road over railway` or `street with cycle lane`, what follows is another thing.
_ASIDE = re.compile(r"\b(?:with|without|over|under|along|beside|across|and|no|mit|avec)\b.*")
# `Canal Road` and `rail crossing` are roads, but `pedestrian street` and `rail road` are not.
_STILL_A_ROAD = re.compile(
    r"(?<!rail )(?<!pedestrian )(?<!ised )(?<!ized )(?<!bicycle )"
    r"\b(?:road|rd|street|st|highway|hwy)\b"
    r"|\b(?:arterial|collector|avenue|ave|drive|dr|ramp)\b"
    r"|(?:rail|railway|railroad|river|water|canal|stream) crossing"
)
_STREET_SUFFIXES = {"ave", "avenue", "av", "blvd", "boulevard", "ct", "court", "dr", "drive"}
_WAY_COLUMNS = ["osm_id", "name", "tags", "level", "kind"]
_MOST_KINDS, _LONGEST_KIND = 100, 100
_OVERTURE_COLUMNS = ("connectors", "connector_", "access_res")
_OVERTURE_KINDS = {"road", "rail", "water"}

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
_OTHER_THINGS = (*osm_tags.LANDMARKS, "aerialway", "barrier", "power", "man_made", "natural")
_ALSO_READ = {*_OTHER_THINGS, "osm_id", "name", "ref", "route", "duration", "area", "layer", FERRY}
_OTHER_WAYS = (
    "abandoned", "bridleway", "bus_guideway", "busway", "construction", "corridor", "cycleway",
    "disused", "escape", "footway", "path", "pedestrian", "planned", "platform", "proposed",
    "raceway", "steps", "track",
)  # fmt: skip
# In an authority's layer these name something else, such as who proposed a road.
_ONLY_IN_OSM = ("construction", "proposed", "width", "area", "layer")


def refuse_overture(layer: pd.DataFrame, file: str) -> None:
    """Raise for Overture's segments, whose nested rules hold the one-way streets and the bans."""
    columns = {name.casefold(): name for name in layer.columns}
    has_rules = any(key.startswith(_OVERTURE_COLUMNS) for key in columns)
    has_subtypes = "subtype" in columns and {*as_text(layer[columns["subtype"]])} <= _OVERTURE_KINDS
    is_converted = {"highway", "oneway"} <= columns.keys()
    if "class" in columns and not is_converted and (has_rules or has_subtypes):
        message = (
            "These are Overture's segments. Their one-way streets and bans are not read, and "
            "they lack the bans on dangerous goods, so routes on them could be illegal."
        )
        fix = (
            "Give the area's .osm.pbf extract of OpenStreetMap, from which most of them were "
            "made. download.geofabrik.de has one for each state."
        )
        raise InputError([Problem(file, message, fix)])


def is_from_osm(layer: pd.DataFrame) -> bool:
    """Return whether a layer was converted from OSM, where lines meet only at shared nodes."""
    return not {"other_tags", "osm_id", "osmid"}.isdisjoint(name.casefold() for name in layer)


def read_ways(
    layer: pd.DataFrame, file: str, oneway_column: str | None
) -> tuple[pd.DataFrame, list[Note]]:
    """Return each line's `osm_id`, `name`, `tags`, `level` and `kind`, and notes on the layer.

    The `kind` is `road`, a kind of landmark, or blank for a line that is left out.
    """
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
    stated = {} if from_osm and has_classes else _stated_kinds(layer).to_dict()
    rows = {}
    for row, written in cells.to_dict("index").items():
        values = {key: text for key, text in written.items() if text}
        tags = _tags(values, from_osm=from_osm)
        kind = _kind(values, tags, has_classes=has_classes, from_osm=from_osm)
        if other := stated.get(row):
            is_obstacle = other in osm_tags.OBSTACLES and not osm_tags.is_off_the_ground(tags)
            kind = other if is_obstacle else ""
        if FERRY in (other, *(values.get(key, "").casefold() for key in ("route", "highway"))):
            kind, tags = "road", _ferry(layer.loc[[row]], tags, values.get("duration", ""), file)
        rows[row] = *id_and_name(values, "osm_id"), encode_tags(tags), values.get("layer", ""), kind
    ways = pd.DataFrame.from_dict(rows, "index", columns=_WAY_COLUMNS)
    if len(others := ways.index[ways["kind"] != "road"]):
        text = (
            f"{file}: {counted(len(others), 'line')} left out, as no class of motor road is given "
            f"(rows {listing(others)})."
        )
        notes.append(Note("info" if from_osm else "warning", text))
    return ways.astype({"osm_id": "Int64"}), notes


def _stated_kinds(layer: pd.DataFrame) -> pd.Series:
    """Classify each line as `ferry`, `railway`, `river`, `canal`, `path`, `other` or blank."""
    kinds = pd.Series("", layer.index, object)
    for name in layer.select_dtypes(["object", "string", "category"]):
        key = re.sub(r"[\W_]", "", name.casefold())
        is_named_so = bool(_KIND_COLUMN.fullmatch(key))
        if not is_named_so and (_ABOUT_OTHER_THINGS.search(key) or layer[name].isna().any()):
            continue
        cells = as_text(layer[name])
        if not is_named_so and cells.nunique() > _MOST_KINDS:
            continue
        if key == "mtfcc":
            cells = cells.map(lambda code: _MTFCC.get(code) or _MTFCC.get(code[:1], ""))
        words = {text: _plain(text) for text in cells.unique()}
        # Under any other name, a column must describe every line, and call some of them roads.
        if is_named_so or (all(words.values()) and any(map(_ROAD.fullmatch, words.values()))):
            has_suffixes = not _STREET_SUFFIXES.isdisjoint(words.values())
            column_kinds = cells.map({text: _kind_in_words(plain) for text, plain in words.items()})
            is_street = has_suffixes & (column_kinds == "path")
            kinds = kinds.mask((kinds == "") & ~is_street, column_kinds)
    return kinds


def _plain(text: str) -> str:
    """Return words in lower case, without accents or signs, however they were joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST_KIND]).casefold()
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def _kind_in_words(words: str) -> str:
    if _STILL_A_ROAD.search(words := _ASIDE.sub("", words)):
        return ""
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(words)), "")


def _cells(layer: pd.DataFrame) -> pd.DataFrame:
    """Return the text of every relevant key, from its column or else from GDAL's `other_tags`."""
    keys = {_ALIASES.get(name.casefold(), name.casefold()): name for name in layer.columns}
    columns = {}
    if "other_tags" in keys:
        read = list(map(_unpacked, layer[keys["other_tags"]]))
        columns = dict(pd.DataFrame(read, layer.index).fillna("").items())
    for key, name in keys.items():
        if _is_read(key):
            texts = as_text(layer[name])
            columns[key] = texts.mask(texts == "", columns.get(key, ""))
    return pd.DataFrame(columns, layer.index, dtype=object)


def _unpacked(cell: object) -> dict[str, str]:
    """Return the relevant tags in an `other_tags` cell, which is hstore text or parsed JSON."""
    tags = cell if isinstance(cell, dict) else parse_tags(cell if isinstance(cell, str) else "")
    return {key: str(text) for key, text in tags.items() if text and _is_read(key)}


def _is_read(key: str) -> bool:
    return osm_tags.is_relevant(key) or key in _ALSO_READ


def _tags(cells: Tags, *, from_osm: bool) -> dict[str, str]:
    is_merged = len(merged_values(cells.get("osm_id", ""))) > 1
    tags = {osm_tags.MERGED: "yes"} if is_merged else {}
    for key, text in cells.items():
        values = merged_values(text)
        if key == "highway":  # An authority's own classes and road numbers say nothing on access.
            kinds = map(str.casefold, values)
            values = [x for x in kinds if from_osm or x in MOTOR_ROADS or x.startswith(_OTHER_WAYS)]
        elif key.startswith("max"):  # A numeric field cannot be blank in some formats.
            values = [x for x in values if x != "0"]
        is_kept = osm_tags.is_relevant(key) or key == FERRY
        if values and is_kept and (from_osm or key not in _ONLY_IN_OSM):
            tags[key] = osm_tags.ALL_OF.join(values)
    return tags


def _kind(cells: Tags, tags: Tags, *, has_classes: bool, from_osm: bool) -> str:
    if "highway" not in cells:
        is_other = any(cells.get(key, "no").casefold() not in ("no", "0") for key in _OTHER_THINGS)
        return osm_tags.landmark_kind(cells) if has_classes or is_other else "road"
    is_open = not set(tags.get("highway", "road").split(osm_tags.ALL_OF)).isdisjoint(MOTOR_ROADS)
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
