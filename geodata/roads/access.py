"""Whether a truck and its load may use a road. Wherever the tags leave doubt, it may not.

What closes a road is what closes it in any of Valhalla, OSRM and GraphHopper.
"""

import re
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from geodata.roads.osm_tags import (
    ALL_OF,
    ANY_VEHICLE,
    FERRY,
    MERGED,
    MOTOR_ROADS,
    NODE_PREFIX,
    Direction,
    Tags,
    classes_of,
    for_customers,
    is_ferry,
    is_roundabout,
    parse_key,
)
from geodata.roads.tag_values import conditionals, is_for_access, parse_metres, seasonal_keys
from geodata.roads.truck import Truck


class Access(IntEnum):
    """How far a truck may use a road, from the strictest level to the most welcoming.

    A `LOCAL` road is open only for the first or last stretch of a route.
    """

    CLOSED = 0
    LOCAL = 1
    OPEN = 2
    DESIGNATED = 3


class AccessDecision(NamedTuple):
    """A level of access, the `key` of the tag that decided it, and whether that made no sense."""

    access: Access
    key: str = ""
    unreadable: bool = False


_WORDS = {
    **dict.fromkeys(("designated", "official"), Access.DESIGNATED),
    **dict.fromkeys(("yes", "true", "1", "permissive", "public", "unknown", ""), Access.OPEN),
    **dict.fromkeys(("destination", "delivery", "local"), Access.LOCAL),
    **dict.fromkeys(
        ("no", "false", "0", "private", "permit", "restricted", "customers", "residents",
         "residential", "agricultural", "forestry", "military", "emergency", "psv", "bus", "taxi",
         "hov", "disabled", "employees", "discouraged", "unsuitable", "customer"),
        Access.CLOSED,
    ),
}  # fmt: skip
# From the most general to the most specific.
_USERS = ("access", "vehicle", "motor_vehicle", "motorcar", "goods", "hgv")
# Any other barrier stops a truck, unless its own tags let vehicles through.
_PASSABLE_BARRIERS = {
    "no", "arch", "border_control", "cattle_grid", "entrance", "gate", "height_restrictor",
    "lift_gate", "sally_port", "toll_booth",
}  # fmt: skip
_CLOSING = {
    "impassable": "yes",
    "status": "impassable",
    "smoothness": "impassable",
    "locked": "yes",
}
# A road that is being built or only planned has one of these keys, with any but these values.
_UNFINISHED = {"construction": {"no", "minor", "widening"}, "proposed": {"no"}}
_ONEWAY_KEYS = ("oneway:hgv", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
_ONEWAY_BARS: dict[str, tuple[Direction, ...]] = {
    **dict.fromkeys(("no", "false", "0", "alternating", "unknown"), ()),
    **dict.fromkeys(("yes", "true", "1"), ("backward",)),
    **dict.fromkeys(("-1", "reverse"), ("forward",)),
    "reversible": ("forward", "backward"),
}

_Reader = Callable[[str], Access | None]


def truck_access(tags: Tags, truck: Truck, direction: Direction) -> AccessDecision:
    """Decide whether a truck may drive a road with these tags in one direction."""
    if is_ferry(tags):
        tags = for_customers(tags)
        if not (truck.takes_ferries and _takes_vehicles(tags, truck)):
            return AccessDecision(Access.CLOSED, FERRY)
    elif not set(classes_of(tags)).issubset(MOTOR_ROADS):
        return AccessDecision(Access.CLOSED, "highway")
    if barred := _oneway_ban(tags, truck, direction):
        return barred
    decisions = list(_decisions(tags, truck, direction))
    prefix = NODE_PREFIX  # A second obstacle on the same road has it twice.
    while node := {k.removeprefix(prefix): v for k, v in tags.items() if k.startswith(prefix)}:
        node |= {key: tags[key] for key in ("tunnel", "covered") if key in tags}
        at_node = _decisions(node, truck, direction, is_node=True)
        decisions += [decision._replace(key=prefix + decision.key) for decision in at_node]
        prefix += NODE_PREFIX
    strictest = min(decisions, default=AccessDecision(Access.OPEN))
    if strictest.access < Access.OPEN:
        return strictest
    signed = any(v.access == Access.DESIGNATED and v.key.startswith("hazmat") for v in decisions)
    return AccessDecision(Access.DESIGNATED if signed else Access.OPEN)


def oneway_direction(tags: Tags) -> int:
    """Return 1 if a road is one-way as drawn, -1 if it is one-way against that, and else 0."""
    forward, backward = (_oneway_ban(tags, Truck(), way) for way in ("forward", "backward"))
    return (forward is None) - (backward is None)


def _takes_vehicles(tags: Tags, truck: Truck) -> bool:
    """Return whether a ferry is tagged for vehicles. Most are only for people on foot."""
    keys = (*ANY_VEHICLE, "motorcar", *truck.access_keys)
    stated = (tags[key] for key in keys if tags.get(key, "unknown") != "unknown")
    return tags.get(FERRY) in MOTOR_ROADS or any(map(_parse_access, stated))


def _oneway_ban(tags: Tags, truck: Truck, direction: Direction) -> AccessDecision | None:
    implied = tags.get("highway") == "motorway" or is_roundabout(tags)
    key = next((key for key in _ONEWAY_KEYS if key in tags), "oneway")
    values = {key: tags.get(key, "yes" if implied else "no").split(ALL_OF)}
    for key in (f"{key}:conditional" for key in _ONEWAY_KEYS):
        values[key] = [v for v, when in conditionals(tags.get(key, "")) if truck.may_meet(when)]
    for key, words in values.items():
        for bars in (_ONEWAY_BARS.get(word.strip().casefold()) for word in words):
            if bars is None or direction in bars:
                return AccessDecision(Access.CLOSED, key, unreadable=bars is None)
    return None


def _decisions(
    tags: Tags, truck: Truck, direction: Direction, *, is_node: bool = False
) -> Iterator[AccessDecision]:
    """Yield every decision that the tags make, with only the most specific unconditional ones."""
    yield from _obstructions(tags, truck, direction)
    plain: dict[str, AccessDecision] = {}
    at_times, exempt = [], []
    other_way = "backward" if direction == "forward" else "forward"
    in_tunnel = any(tags.get(key, "no") != "no" for key in ("tunnel", "covered"))
    for key in sorted(tags, key=len):  # So that `hgv:forward` overwrites `hgv`.
        subject, qualifiers = parse_key(key)
        read = _reader(subject, truck, in_tunnel=in_tunnel)
        if read is None or qualifiers & {other_way, "both_ways"}:
            continue
        is_for_access_only = bool(qualifiers & {"destination", "delivery"})
        if _exempts(tags[key], read, by_key=is_for_access_only) and MERGED not in tags:
            exempt.append(subject)
        access = _ruling(tags[key], read, truck, conditional="conditional" in qualifiers)
        decision = (
            AccessDecision(Access.CLOSED, key, True)
            if access is None
            else AccessDecision(access, key)
        )
        if qualifiers & {"conditional", "lanes"}:
            at_times.append(decision._replace(access=min(decision.access, Access.OPEN)))
        elif not is_for_access_only:
            plain[subject] = decision
    for decision in (*at_times, *_most_specific(plain, tags, is_node=is_node)):
        banned = parse_key(decision.key)[0]
        is_lifted = not decision.unreadable and any(_lifts(subject, banned) for subject in exempt)
        yield max(decision, AccessDecision(Access.LOCAL, decision.key)) if is_lifted else decision


def _obstructions(tags: Tags, truck: Truck, direction: Direction) -> Iterator[AccessDecision]:
    """Yield the physical obstructions, which no permission gets a truck past."""

    def values(key: str) -> set[str]:
        stated = tags[key].casefold().split(ALL_OF) if key in tags else []
        at_times = conditionals(tags.get(f"{key}:conditional", ""))
        return {*stated, *(value for value, when in at_times if truck.may_meet(when))}

    closing = [key for key, value in _CLOSING.items() if value in values(key)]
    closing += [key for key, harmless in _UNFINISHED.items() if values(key) - harmless]
    closing += seasonal_keys(tags)
    widths_m = filter(None, map(parse_metres, values("width")))
    if min(widths_m, default=truck.width_m) < truck.width_m:
        closing.append("width")
    # Where the lanes are listed, they say whether one is left for other traffic.
    key = next(
        key for key in (f"hov:lanes:{direction}", "hov:lanes", "hov") if values(key) or key == "hov"
    )
    if any(set(lanes.split("|")) == {"designated"} for lanes in values(key)):
        closing.append(key)
    return (AccessDecision(Access.CLOSED, key) for key in closing)


def _most_specific(
    plain: dict[str, AccessDecision], tags: Tags, *, is_node: bool
) -> Iterator[AccessDecision]:
    general = [plain.pop(key) for key in reversed(_USERS[:3]) if key in plain]
    # Mappers use `motorcar=no` for all four-wheelers, but `motorcar=yes` invites no truck.
    cars = [plain.pop("motorcar")] if "motorcar" in plain else []
    yield from plain.values()
    if MERGED in tags:  # A permission may be on another part than the ban that it seems to lift.
        yield from general + cars
    elif any(plain[key].access > Access.CLOSED for key in ("hgv", "goods") if key in plain):
        return
    elif "hazmat" not in plain or plain["hazmat"].access < Access.OPEN:
        yield from general[:1] + cars
    if is_node and not general and _is_in_the_way(tags):
        yield AccessDecision(Access.CLOSED, "barrier")
    if not is_node and "service" in classes_of(tags):
        emergency = tags.get("service") == "emergency_access"
        yield AccessDecision(Access.CLOSED if emergency else Access.LOCAL, "highway")


def _is_in_the_way(node: Tags) -> bool:
    if (barrier := node.get("barrier", "no")) == "kerb":
        return node.get("kerb") not in ("lowered", "flush") and node.get("highway") != "crossing"
    return barrier not in _PASSABLE_BARRIERS


def _exempts(text: str, read: _Reader, *, by_key: bool) -> bool:
    """Return whether a tag such as `none @ destination` admits a truck with business there."""
    values = [text] if by_key else [v for v, when in conditionals(text) if is_for_access(when)]
    return any(map(read, values))


def _lifts(exempt: str, banned: str) -> bool:
    """Return whether an exemption lifts a ban: one of its own kind, or a more general one."""
    if exempt in _USERS and banned in _USERS:
        return _USERS.index(exempt) >= _USERS.index(banned)
    return exempt == banned or (exempt.startswith(f"{banned}:") and exempt.startswith("max"))


def _reader(subject: str, truck: Truck, *, in_tunnel: bool) -> _Reader | None:
    """Return the parser for a key's values, or None if the key does not concern this truck."""
    family, _, detail = subject.partition(":")
    keys = truck.access_keys
    if (size := truck.size(family)) and detail in ("", "physical", "legal", *keys):
        return lambda text: _fits(*size, text)
    if family == "hazmat" and truck.dangerous_goods:
        return _hazmat_reader(detail, truck, in_tunnel=in_tunnel)
    return _parse_access if subject in (*_USERS[:4], *keys) else None


def _hazmat_reader(detail: str, truck: Truck, *, in_tunnel: bool) -> _Reader | None:
    code = truck.tunnel_code.casefold() or "b"
    barred_from = {category for category in "bcde" if code != "none" and category >= code}
    if "tunnel_cat" in detail:
        categories = {c: Access.CLOSED if c in barred_from else Access.OPEN for c in "abcde"}
        return lambda text: categories.get(text.strip().casefold())
    if detail in ("b", "c", "d", "e"):
        # Only a tunnel has a category. In the open, the letter may be a national class of load.
        return _parse_access if detail in barred_from or not in_tunnel else None
    if detail in ("water", "explosive"):
        return _parse_access if not truck.load or detail in truck.load.split("|") else None
    if detail:
        # A national class, such as `hazmat:3`, counts for every load; a remark for none.
        return lambda text: Access.OPEN if (access := _parse_access(text)) is None else access
    return _parse_access


def _ruling(text: str, read: _Reader, truck: Truck, *, conditional: bool) -> Access | None:
    """Return the strictest access among a tag's values. One usable lane is enough."""
    values = text.split(ALL_OF)
    if conditional:
        clauses = [conditionals(value) for value in values]
        if not all(clauses):
            return None
        values = [value for parts in clauses for value, when in parts if truck.may_meet(when)]
    rulings = []
    for value in values:
        lanes = [access for access in map(read, value.split("|")) if access is not None]
        if not lanes:
            return None
        rulings.append(max(lanes))
    return min(rulings, default=Access.OPEN)


def _parse_access(text: str) -> Access | None:
    """Parse an access value. Of several the most welcoming counts, unless one is `no`."""
    words = [word.strip() for word in re.split("[;,]", text.strip("; ").casefold())]
    known = [_WORDS[word] for word in words if word in _WORDS]
    return Access.CLOSED if "no" in words else max(known, default=None)


def _fits(size: float, read: Callable[[str], float | None], text: str) -> Access | None:
    limits = [read(part) for part in text.split(";")]
    if None in limits:
        return None
    return Access.CLOSED if any(x is not None and x < size - 1e-9 for x in limits) else Access.OPEN
