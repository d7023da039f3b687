"""Which lines of a layer are railways, waterways, paths or ferries, by a column of its own."""

import re
import unicodedata

import pandas as pd

from geodata.errors import InputError, Problem
from geodata.inputs.table_columns import as_text
from geodata.roads.tags import FERRY, MOTOR_ROADS

# The names of columns that say what a line is, unlike `crossing_type` or `bike_class`.
_KIND_COLUMN = re.compile(
    r"(?:f|feat|feature|obj|object|line|link|seg|segment|road|rd|street|way|route|net|network"
    r"|transport|trans|carto|func|functional|infra|asset|sub)?"
    r"(?:type?|class|classification|kind|category|cat|function|mode|theme)(?:name|desc)?"
    r"|highway|feature|featurecla|formofway|network|mtfcc|objektart|objart|art|nature|tipo|clase"
)
_ABOUT_OTHER_THINGS = re.compile(r"name|nom|^street$|label|from|^to|cross|over|under|own|maint")
# The words for each kind of line, in lower case and without accents.
_WORDS = {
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
_KINDS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _WORDS.items()}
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
_MOST_KINDS, _LONGEST_KIND = 100, 100
_OVERTURE_COLUMNS = ("connectors", "connector_", "access_res")


def refuse_overture(layer: pd.DataFrame, file: str) -> None:
    """Raise for Overture's segments, whose nested rules hold the one-way streets and the bans."""
    columns = {name.casefold(): name for name in layer.columns}
    has_rules = any(key.startswith(_OVERTURE_COLUMNS) for key in columns)
    has_subtypes = "subtype" in columns and {*as_text(layer[columns["subtype"]])} <= {
        "road", "rail", "water"
    }  # fmt: skip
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


def stated_kinds(layer: pd.DataFrame) -> pd.Series:
    """For each line `ferry`, `railway`, `river`, `canal`, `path` or `other`. A road is blank."""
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
            found = cells.map({text: _kind(own) for text, own in words.items()})
            kinds = kinds.mask(kinds == "", found.mask(has_suffixes & (found == "path"), ""))
    return kinds


def _plain(text: str) -> str:
    """Words in lower case, without accents or signs, however they were joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST_KIND]).casefold()
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def _kind(words: str) -> str:
    if _STILL_A_ROAD.search(words := _ASIDE.sub("", words)):
        return ""
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(words)), "")
