"""The vocabulary of OpenStreetMap's road tags, in which every kind of road file is expressed."""

import ast
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Literal

Tags = Mapping[str, str]
Direction = Literal["forward", "backward"]
DIRECTIONS: tuple[Direction, Direction] = ("forward", "backward")

MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
MOTOR_ROADS = (
    *MAIN_ROADS,
    *(f"{kind}_link" for kind in MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "road"),
)
# The class of a crossing by boat, and the tag that holds its speed where its duration is known.
FERRY = "ferry"
CROSSING_KMH = "crossing_kmh"
# The class of a railway track, which is also the mode and the name of a route by train.
RAIL = "rail"
ROAD = "road"  # The mode of a truck.
# The two carriageways of a major road lie within this distance, and at this angle or more.
CARRIAGEWAY_M, OPPOSED_COSINE = 200, -0.7
# What a straight line from a site to its road cannot cross, by key and value.
LANDMARKS = {
    "waterway": {"river": "river", "canal": "canal"},
    "railway": dict.fromkeys(("rail", "light_rail", "narrow_gauge"), "railway"),
}
OBSTACLES = ("river", "canal", "railway")
# The other kinds of landmark.
COAST, LAKE, LAND = "coast", "lake", "land"
SETTLEMENTS = ("city", "town", "suburb", "village")
VULNERABLE = ("school", "hospital", "care home")
_CARE_HOMES = ("nursing_home", "assisted_living", "group_home", "hospice")
PLACE_TAGS = {
    ("amenity", "school"): "school",
    ("amenity", "kindergarten"): "school",
    ("amenity", "hospital"): "hospital",
    ("amenity", "nursing_home"): "care home",
    **{("social_facility", value): "care home" for value in _CARE_HOMES},
}
# Joins the values of stretches that were merged into one road. All of them hold.
ALL_OF = " & "
# Marks the tags that a road takes from a barrier or a sign at one of its ends.
NODE_PREFIX = "node:"

# Marks a road that was merged from several ways, so that a tag may hold for only a part of it.
MERGED = "merged"

ANY_VEHICLE = ("vehicle", "motor_vehicle")
VEHICLE_KEYS = ("access", *ANY_VEHICLE, "motorcar", "goods", "hgv", "hgv_articulated")
RATING_KEYS = ("maxweightrating", "maxgcweight")
LIMIT_KEYS = ("maxweight", *RATING_KEYS, "maxaxleload", "maxheight", "maxwidth", "maxlength")
# The keys that mark a way which is there for only a part of the year.
SEASONAL_KEYS = ("ice_road", "winter_road", "seasonal", "dry_weather_only")
# The keys that can name the kind of zone, such as `RO:urban`, from which a speed limit follows.
SPEED_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
_SPEED_LIMITS = ("maxspeed", "maxspeed:hgv", "maxspeed:hgv_articulated", "maxspeed:goods")
_FAMILIES = {
    *VEHICLE_KEYS, *LIMIT_KEYS, *SEASONAL_KEYS, "hazmat", "oneway", "hov", "locked", "impassable",
}  # fmt: skip
_DESCRIPTIVE = {
    "highway", "service", "junction", "motorroad", "bridge", "tunnel", "covered", "barrier", "kerb",
    "status", "smoothness", "construction", "proposed", "width", "surface", "opening_hours",
}  # fmt: skip
_QUALIFIERS = {*DIRECTIONS, "both_ways", "conditional", "lanes", "destination", "delivery"}
_CUSTOMERS = re.compile(r"\bcustomers?\b", re.IGNORECASE)
_LONGEST_LIST = 100_000
NO = ("no", "n", "false", "f", "0")


@cache
def is_relevant(key: str) -> bool:
    """Return whether a tag bears on where a truck may drive or stop, or on how fast."""
    return key in _DESCRIPTIVE or key.partition(":")[0] in _FAMILIES or is_about_speed(key)


def is_about_speed(key: str) -> bool:
    """Return whether a tag gives a speed limit for trucks, in any direction or lane."""
    return parse_key(key)[0] in (*_SPEED_LIMITS, *SPEED_ZONE_KEYS)


@cache
def parse_key(key: str) -> tuple[str, frozenset[str]]:
    """Split a key such as `hgv:forward:conditional` into its subject `hgv` and its qualifiers."""
    words = key.casefold().split(":")
    subject = ":".join(word for word in words if word not in _QUALIFIERS)
    # `access:hgv` is an old spelling of `hgv`.
    return subject.removeprefix("access:"), frozenset(_QUALIFIERS.intersection(words))


def classes_of(tags: Tags) -> list[str]:
    """Return the class of each stretch that was merged into a road."""
    return tags.get("highway", "road").split(ALL_OF)


def is_ferry(tags: Tags) -> bool:
    """Return whether a road is a crossing by boat."""
    return tags.get("highway") == FERRY


def for_customers(tags: Tags) -> Tags:
    """Return a way's tags as they hold for one of the customers that it is reserved for."""
    return {key: _CUSTOMERS.sub("yes", text) for key, text in tags.items()}


def is_off_the_ground(tags: Tags) -> bool:
    """Return whether a way is on a bridge or in a tunnel."""
    return any(tags.get(key, "no").casefold() not in NO for key in ("bridge", "tunnel"))


def landmark_kind(tags: Tags) -> str:
    """Return the kind of obstacle that a way is. A culvert, viaduct or siding gives blank."""
    if is_off_the_ground(tags) or "service" in tags:
        return ""
    kinds = (by_value.get(tags.get(key, "")) for key, by_value in LANDMARKS.items())
    return next(filter(None, kinds), "")


def is_motorway(tags: Tags) -> bool:
    """Return whether a road is a motorway or motorroad, onto which no site's gate opens."""
    return "motorway" in tags.get("highway", "") or tags.get("motorroad") == "yes"


def is_major(tags: Tags) -> bool:
    """Return whether a road is a motorway or trunk road, whose carriageways may lie far apart."""
    return not {"motorway", "trunk"}.isdisjoint(classes_of(tags))


def is_roundabout(tags: Tags) -> bool:
    """Return whether a road is part of a roundabout."""
    return tags.get("junction") in ("roundabout", "circular")


def merged_values(text: str) -> list[str]:
    """Split a value that OSMnx wrote as a Python list, as it does for merged edges."""
    if text.startswith("[") and text.endswith("]") and len(text) <= _LONGEST_LIST:
        # The parser gives up on deep brackets with the last two.
        failures = (ValueError, SyntaxError, TypeError, OverflowError, MemoryError, RecursionError)
        with suppress(*failures), warnings.catch_warnings(action="ignore"):
            values = (str(value).encode(errors="replace") for value in ast.literal_eval(text))
            return sorted(value.decode() for value in values) or [""]
    return [text]


def id_and_name(tags: Tags, id_key: str) -> tuple[int | None, str]:
    """Return a way's id as a number and its name or ref. Of merged ways, take the first of each."""
    number = merged_values(tags.get(id_key, ""))[0]
    name = merged_values(tags.get("name") or tags.get("ref", ""))[0]
    return int(number) if number.isdecimal() and len(number) < 19 else None, name
