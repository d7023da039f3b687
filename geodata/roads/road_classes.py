"""A truck's speed, penalty and crash rate on each road, from its class and its speed limits."""

import csv
import re
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple

from pydantic import BaseModel, Field, model_validator

from geodata.inputs.toml_sections import STRICT
from geodata.roads import osm_tags
from geodata.roads.osm_tags import ALL_OF, FERRY, Direction, Tags
from geodata.roads.tag_values import conditionals, parse_kmh
from geodata.roads.truck import Truck

_ZONE = re.compile(r"(?:([a-z]{2})(-[a-z]{2,3})?:)?([a-z_]*):?(\d*)")
_IN_MILES = ("gb", "uk", "us")
# The general limit in each kind of zone, as a mapper would write it in `maxspeed`.
_USUAL = {
    "walk": "7", "living_street": "20", "bicycle_road": "30", "cyclestreet": "30", "urban": "50",
    "rural": "90", "trunk": "100", "expressway": "100", "motorway": "120",
    "nsl_restricted": "30 mph", "nsl_single": "60 mph", "nsl_dual": "70 mph",
}  # fmt: skip
# Where the law differs by enough to change a truck's speed.
_NATIONAL = {
    "living_street": dict.fromkeys(("at", "de"), "7"),
    "urban": {
        "be-bru": "30", "ph": "40", "uz": "70", **dict.fromkeys(("by", "ru", "za"), "60"),
        **dict.fromkeys(_IN_MILES, "30 mph"),
    },
    "rural": {
        **dict.fromkeys(("be-bru", "be-vlg", "se"), "70"),
        **dict.fromkeys(("ca-on", "ch", "dk", "fi", "fr", "nl", "no", "ph", "rs"), "80"),
    },
    "nsl_restricted": {"gb-wls": "20 mph"},
}  # fmt: skip

BACK_STREETS = ("residential", "living_street", "service")
_UNPAVED = {
    "unpaved", "compacted", "fine_gravel", "gravel", "pebblestone", "rock", "ground", "dirt",
    "earth", "grass", "grass_paver", "mud", "sand", "woodchips", "clay", "salt", "snow", "ice",
}  # fmt: skip
# A truck averages this share of a signed limit, and at most this multiple of its class's speed.
_SHARE_OF_LIMIT = 0.9
_MOST_ABOVE_CLASS = 1.15


class RoadClass(BaseModel):
    """A row of the table of classes. A study gives only what it changes."""

    model_config = STRICT

    kmh: float | None = Field(
        None, ge=1, le=200, strict=True, description="A truck's mean speed, junctions included."
    )
    penalty: float | None = Field(
        None, ge=1, le=100, strict=True, description="How many minutes each minute counts as."
    )
    town_crash_rate: float | None = Field(
        None, ge=0, strict=True, description="Fatal crashes per 100 million truck-km in town."
    )
    country_crash_rate: float | None = Field(
        None, ge=0, strict=True, description="The same outside towns."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, value: object) -> object:
        if not isinstance(value, dict | cls):
            raise ValueError("This is not a table. Write it like { kmh = 60, penalty = 1 }.")
        return value


class ClassValues(NamedTuple):
    """The figures of one class of road. A slip road or a surface has NaN for its crash rates."""

    kmh: float
    penalty: float
    town_crash_rate: float
    country_crash_rate: float


@cache
def packaged_classes() -> Mapping[str, ClassValues]:
    """Return the table in `classes.csv`."""
    text = (resources.files("geodata.roads") / "classes.csv").read_text("utf-8")
    return {
        row["class"]: ClassValues(*(float(row[name] or "nan") for name in ClassValues._fields))
        for row in csv.DictReader(text.splitlines())
    }


def class_table(overrides: Mapping[str, RoadClass]) -> dict[str, ClassValues]:
    """Return the packaged table with a study's changes."""
    table = dict(packaged_classes())
    for name, changes in overrides.items():
        table[name] = table[name]._replace(**changes.model_dump(exclude_none=True))
    return table


def class_of(tags: Tags) -> str:
    """Return a road's class. Of a merged road's classes, take the least fit for a truck."""
    known = packaged_classes()
    names = [name if name in known else "road" for name in osm_tags.classes_of(tags)]
    return max(names, key=lambda name: (known[name].penalty, -known[name].kmh))


def speed_and_penalty(
    tags: Tags, table: Mapping[str, ClassValues], truck: Truck, direction: Direction
) -> tuple[float, float]:
    """Return a road's km/h and penalty: its class's, adjusted for its limit and surface."""
    name = class_of(tags)
    kmh, penalty = table[name].kmh, table[name].penalty
    if name == FERRY:
        return float(tags.get(osm_tags.CROSSING_KMH, kmh)), penalty
    if limit_kmh := speed_limit_kmh(tags, truck, direction):
        fastest = max(other.kmh for other in table.values())
        kmh = min(_SHARE_OF_LIMIT * limit_kmh, _MOST_ABOVE_CLASS * kmh, fastest)
    if not _UNPAVED.isdisjoint(tags.get("surface", "").split(ALL_OF)):
        return min(kmh, table["unpaved"].kmh), max(penalty, table["unpaved"].penalty)
    return kmh, penalty


def speed_limit_kmh(tags: Tags, truck: Truck, direction: Direction) -> float | None:
    """Return the lowest limit that always holds for the truck, or None if the tags give none.

    A limit for one direction replaces the general one, and a zone counts only without a figure.
    """
    stated: dict[tuple[str, frozenset[str]], str] = {}
    for key in sorted(tags, key=len):  # So that `maxspeed:forward` overwrites `maxspeed`.
        subject, qualifiers = osm_tags.parse_key(key)
        if qualifiers <= {direction, "lanes", "conditional"}:
            stated[subject, qualifiers - {direction}] = tags[key]
    signs = ("maxspeed", *(f"maxspeed:{mode}" for mode in truck.access_keys))
    limits: list[float | None] = []
    has_figure = any(map(_kmh, _values(stated.get(("maxspeed", frozenset()), ""))))
    for (subject, qualifiers), text in stated.items():
        if subject in osm_tags.SPEED_ZONE_KEYS and not has_figure:
            limits += map(_zone_kmh, _values(text))
        elif subject in signs and "conditional" in qualifiers:
            clauses = conditionals(text.replace(ALL_OF, ";"))
            limits += (_kmh(limit) for limit, when in clauses if truck.always_meets(when))
        elif subject in signs:
            limits += map(_kmh, _values(text))
    return min(filter(None, limits), default=None)


def _kmh(text: str) -> float | None:
    return parse_kmh(text) or _zone_kmh(text)


def _values(text: str) -> list[str]:
    return re.split(r"[;|]", text.replace(ALL_OF, ";"))


def _zone_kmh(text: str) -> float | None:
    """Return the limit that a zone such as `RO:urban`, `DE:zone30` or `GB:nsl_single` implies."""
    if not (match := _ZONE.fullmatch(text.strip().casefold())):
        return None
    country, state, kind, figure = match.groups("")
    if figure and (kind == "zone" or (country and kind in ("", "speed"))):
        return parse_kmh(f"{figure} mph" if country in _IN_MILES else figure)
    national = _NATIONAL.get(kind, {})
    limit = national.get(country + state) or national.get(country, _USUAL.get(kind, ""))
    return parse_kmh(limit)
