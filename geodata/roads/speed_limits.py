"""The speed limit that holds for a truck in one direction, whether it is signed or implied."""

import re

from geodata.roads import measures
from geodata.roads.conditions import conditionals
from geodata.roads.tags import ALL_OF, SPEED_ZONE_KEYS, Direction, Tags, parse_key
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


def speed_limit_kmh(tags: Tags, truck: Truck, direction: Direction) -> float | None:
    """The lowest limit that always holds for the truck, or None if the tags give none.

    A limit for one direction replaces the general one, and a zone counts only without a figure.
    """
    stated: dict[tuple[str, frozenset[str]], str] = {}
    for key in sorted(tags, key=len):  # So that `maxspeed:forward` overwrites `maxspeed`.
        subject, qualifiers = parse_key(key)
        if qualifiers <= {direction, "lanes", "conditional"}:
            stated[subject, qualifiers - {direction}] = tags[key]
    signs = ("maxspeed", *(f"maxspeed:{own}" for own in truck.own_keys))
    limits: list[float | None] = []
    has_figure = any(map(_kmh, _values(stated.get(("maxspeed", frozenset()), ""))))
    for (subject, qualifiers), text in stated.items():
        if subject in SPEED_ZONE_KEYS and not has_figure:
            limits += map(_zone_kmh, _values(text))
        elif subject in signs and "conditional" in qualifiers:
            clauses = conditionals(text.replace(ALL_OF, ";"))
            limits += (_kmh(limit) for limit, when in clauses if truck.always_meets(when))
        elif subject in signs:
            limits += map(_kmh, _values(text))
    return min(filter(None, limits), default=None)


def _kmh(text: str) -> float | None:
    return measures.kmh(text) or _zone_kmh(text)


def _values(text: str) -> list[str]:
    return re.split(r"[;|]", text.replace(ALL_OF, ";"))


def _zone_kmh(text: str) -> float | None:
    """The limit that a zone such as `RO:urban`, `DE:zone30` or `GB:nsl_single` implies."""
    if not (match := _ZONE.fullmatch(text.strip().casefold())):
        return None
    country, state, kind, figure = match.groups("")
    if figure and (kind == "zone" or (country and kind in ("", "speed"))):
        return measures.kmh(f"{figure} mph" if country in _IN_MILES else figure)
    national = _NATIONAL.get(kind, {})
    return measures.kmh(
        national.get(country + state) or national.get(country, _USUAL.get(kind, ""))
    )
