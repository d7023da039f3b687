"""Whether a truck and its load may use a road. Wherever the tags leave doubt, it may not."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

from geodata.roads import measures
from geodata.roads.tags import (
    ALL_OF,
    FERRY,
    MOTOR_ROADS,
    NODE_PREFIX,
    RATING_KEYS,
    Tags,
    classes_of,
    conditionals,
    is_ferry,
    parse_key,
)

Direction = Literal["forward", "backward"]


class Access(IntEnum):
    """From the strictest to the most welcoming. `LOCAL` is for a route's first or last stretch."""

    CLOSED = 0
    LOCAL = 1
    OPEN = 2
    DESIGNATED = 3


@dataclass(frozen=True)
class Truck:
    """A vehicle and its load. A blank `tunnel_code` or `load` is unknown, so every ban applies."""

    weight_t: float = 40
    height_m: float = 4
    dangerous_goods: bool = True
    tunnel_code: str = ""
    load: str = ""
    width_m: float = 2.55
    length_m: float = 16.5
    axle_load_t: float = 10
    takes_ferries: bool = False
    rating_t: float = 0

    @property
    def permitted_t(self) -> float:
        """The most that it may weigh, by which it is classed however little it carries."""
        return max(self.rating_t, self.weight_t)

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys that name this kind of vehicle, the usual one first."""
        return ("hgv", "hgv_articulated") if self.permitted_t > _HEAVY_ABOVE_T else ("goods",)

    def size(self, key: str) -> tuple[float, Callable[[str], float | None]] | None:
        """What a limit such as `maxwidth` is held against, and how to read it."""
        return {
            **dict.fromkeys(RATING_KEYS, (self.permitted_t, measures.tonnes)),
            "maxweight": (self.weight_t, measures.tonnes),
            "maxaxleload": (self.axle_load_t, measures.tonnes),
            "maxheight": (self.height_m, measures.metres),
            "maxwidth": (self.width_m, measures.metres),
            "maxlength": (self.length_m, measures.metres),
        }.get(key)


class Verdict(NamedTuple):
    """`key` names the tag that decided; `unreadable` means that its value made no sense."""

    access: Access
    key: str = ""
    unreadable: bool = False


_WORDS = {
    **dict.fromkeys(("designated", "official"), Access.DESIGNATED),
    **dict.fromkeys(("yes", "true", "1", "permissive", "public", "unknown", ""), Access.OPEN),
    **dict.fromkeys(("destination", "delivery", "discouraged", "local"), Access.LOCAL),
    **dict.fromkeys(
        ("no", "false", "0", "private", "permit", "restricted", "customers", "residents",
         "residential", "agricultural", "forestry", "military", "emergency", "psv", "bus", "taxi",
         "hov", "disabled", "employees"),
        Access.CLOSED,
    ),
}  # fmt: skip
_SOLID_BARRIERS = {
    "block", "bollard", "bus_trap", "chain", "cycle_barrier", "debris", "fence", "jersey_barrier",
    "kissing_gate", "log", "motorcycle_barrier", "planter", "stile", "sump_buster", "turnstile",
    "wall",
}  # fmt: skip
_HEAVY_ABOVE_T = 3.5
_ROUNDABOUTS = ("roundabout", "circular")
_ONEWAY_KEYS = ("oneway:hgv", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
_ONEWAY_BARS: dict[str, tuple[Direction, ...]] = {
    **dict.fromkeys(("no", "false", "0", "alternating", "unknown"), ()),
    **dict.fromkeys(("yes", "true", "1"), ("backward",)),
    **dict.fromkeys(("-1", "reverse"), ("forward",)),
    "reversible": ("forward", "backward"),
}
_ABOVE = re.compile(r"\(?\s*+(?:max)?([a-z]++)\s*+>=?+\s*+([^()]++)\)?")
_ANY_VEHICLE = ("vehicle", "motor_vehicle")

_Reader = Callable[[str], Access | None]


def judge(tags: Tags, truck: Truck, direction: Direction) -> Verdict:
    """What holds for driving a road in one direction."""
    if is_ferry(tags):
        if not (truck.takes_ferries and _takes_vehicles(tags, truck)):
            return Verdict(Access.CLOSED, FERRY)
    elif not set(classes_of(tags)).issubset(MOTOR_ROADS):
        return Verdict(Access.CLOSED, "highway")
    if barred := _against_the_flow(tags, direction):
        return barred
    node = {k.removeprefix(NODE_PREFIX): v for k, v in tags.items() if k.startswith(NODE_PREFIX)}
    verdicts = list(_verdicts(tags, truck, direction))
    verdicts += [v._replace(key=NODE_PREFIX + v.key) for v in _verdicts(node, truck, direction)]
    strictest = min(verdicts, default=Verdict(Access.OPEN))
    if strictest.access < Access.OPEN:
        return strictest
    signed = any(v.access == Access.DESIGNATED and v.key.startswith("hazmat") for v in verdicts)
    return Verdict(Access.DESIGNATED if signed else Access.OPEN)


def turn_rulings(tags: Tags, truck: Truck) -> set[str]:
    """What a turn restriction means for a truck: `no`, `only`, both at times, or nothing."""
    excepted = set(re.split(r"\s*[;,]\s*", tags.get("except", "").casefold()))
    modes = {"hazmat"} if truck.dangerous_goods else set()
    if excepted.isdisjoint((*_ANY_VEHICLE, truck.own_keys[0])):
        modes |= {"", *_ANY_VEHICLE, "motorcar", *truck.own_keys}
    # `type=restriction:hgv` is an old way to write `restriction:hgv`.
    general = tags.get("type", "").partition(":")[2]
    plain, at_times = {}, []
    for key, text in tags.items():
        subject, qualifiers = parse_key(key)
        family, _, mode = subject.partition(":")
        if family != "restriction" or (mode := mode or general) not in modes:
            continue
        if "conditional" in qualifiers:
            clauses = conditionals(text) or [(text, "")]
            at_times += [value for value, when in clauses if _may_apply(when, truck)]
        else:
            plain[mode] = text
    if truck.own_keys[0] in plain:
        plain = {mode: plain[mode] for mode in plain.keys() & {*truck.own_keys, "hazmat"}}
    words = (value.strip().casefold() for value in (*plain.values(), *at_times))
    bans = (word for word in words if "_" in word and not word.endswith("_on_red"))
    return {word.partition("_")[0] for word in bans} & {"no", "only"}


def _takes_vehicles(tags: Tags, truck: Truck) -> bool:
    """Most ferries are for people on foot, so one for vehicles must say so."""
    keys = (*_ANY_VEHICLE, "motorcar", *truck.own_keys)
    stated = (tags[key] for key in keys if tags.get(key, "unknown") != "unknown")
    return tags.get(FERRY) in MOTOR_ROADS or any(map(_word, stated))


def _against_the_flow(tags: Tags, direction: Direction) -> Verdict | None:
    implied = tags.get("highway") == "motorway" or tags.get("junction") in _ROUNDABOUTS
    key = next((key for key in _ONEWAY_KEYS if key in tags), "oneway")
    values = {key: [tags.get(key, "yes" if implied else "no")]}
    for key in (f"{key}:conditional" for key in _ONEWAY_KEYS):
        values[key] = [value for value, _ in conditionals(tags.get(key, ""))]
    for key, words in values.items():
        for bars in (_ONEWAY_BARS.get(word.strip().casefold()) for word in words):
            if bars is None or direction in bars:
                return Verdict(Access.CLOSED, key, unreadable=bars is None)
    return None


def _verdicts(tags: Tags, truck: Truck, direction: Direction) -> Iterator[Verdict]:
    """The rulings that hold together. Of the plain ones, only the most specific are among them."""
    plain: dict[str, Verdict] = {}
    other_way = "backward" if direction == "forward" else "forward"
    for key in sorted(tags, key=len):  # So that `hgv:forward` overwrites `hgv`.
        subject, qualifiers = parse_key(key)
        read = _reader(subject, truck)
        if read is None or qualifiers & {other_way, "both_ways"}:
            continue
        access = _ruling(tags[key], read, truck, conditional="conditional" in qualifiers)
        verdict = Verdict(Access.CLOSED, key, True) if access is None else Verdict(access, key)
        if qualifiers & {"conditional", "lanes"}:
            yield verdict._replace(access=min(verdict.access, Access.OPEN))
        else:
            plain[subject] = verdict
    yield from _most_specific(plain, tags)


def _most_specific(plain: dict[str, Verdict], tags: Tags) -> Iterator[Verdict]:
    general = [plain.pop(key) for key in ("motor_vehicle", "vehicle", "access") if key in plain][:1]
    # Mappers use `motorcar=no` for all four-wheelers, but `motorcar=yes` invites no truck.
    cars = [plain.pop("motorcar")] if "motorcar" in plain else []
    yield from plain.values()
    if any(plain[key].access > Access.CLOSED for key in ("hgv", "goods") if key in plain):
        return
    if "hazmat" not in plain or plain["hazmat"].access < Access.OPEN:
        yield from general + cars
    if tags.get("barrier") in _SOLID_BARRIERS and not general:
        yield Verdict(Access.CLOSED, "barrier")
    if "service" in classes_of(tags):
        emergency = tags.get("service") == "emergency_access"
        yield Verdict(Access.CLOSED if emergency else Access.LOCAL, "highway")


def _reader(subject: str, truck: Truck) -> _Reader | None:
    """How to read the values of a key, or None if it does not concern this truck."""
    family, _, detail = subject.partition(":")
    own = truck.own_keys
    if (size := truck.size(family)) and detail in ("", "physical", "legal", *own):
        return lambda text: _fits(*size, text)
    if family == "hazmat" and truck.dangerous_goods:
        return _hazmat_reader(detail, truck)
    return _word if subject in ("access", "vehicle", "motor_vehicle", "motorcar", *own) else None


def _hazmat_reader(detail: str, truck: Truck) -> _Reader | None:
    code = truck.tunnel_code.casefold() or "b"
    barred_from = {category for category in "bcde" if code != "none" and category >= code}
    if "tunnel_cat" in detail:
        categories = {c: Access.CLOSED if c in barred_from else Access.OPEN for c in "abcde"}
        return lambda text: categories.get(text.strip().casefold())
    if detail in ("b", "c", "d", "e"):
        return _word if detail in barred_from else None
    if detail in ("water", "explosive"):
        return _word if not truck.load or detail in truck.load.split("|") else None
    if detail:
        # A national class, such as `hazmat:3`, counts for every load; a remark for none.
        return lambda text: Access.OPEN if (access := _word(text)) is None else access
    return _word


def _ruling(text: str, read: _Reader, truck: Truck, *, conditional: bool) -> Access | None:
    """The strictest of the values in a tag, where one usable lane is enough."""
    values = text.split(ALL_OF)
    if conditional:
        clauses = [conditionals(value) for value in values]
        if not all(clauses):
            return None
        values = [value for each in clauses for value, when in each if _may_apply(when, truck)]
    rulings = []
    for value in values:
        lanes = [access for access in map(read, value.split("|")) if access is not None]
        if not lanes:
            return None
        rulings.append(max(lanes))
    return min(rulings, default=Access.OPEN)


def _may_apply(condition: str, truck: Truck) -> bool:
    """False only for a condition on a weight or a size that the truck stays below."""
    for clause in re.split(r"\band\b", condition.casefold()):
        match = _ABOVE.fullmatch(clause.strip())
        if match and (size := truck.size(f"max{match[1]}")):
            own, read = size
            if (limit := read(match[2])) is not None and own < limit:
                return False
    return True


def _word(text: str) -> Access | None:
    """`agricultural;destination` admits either kind of traffic, but a `no` among them stands."""
    words = [word.strip() for word in re.split("[;,]", text.strip("; ").casefold())]
    known = [_WORDS[word] for word in words if word in _WORDS]
    return Access.CLOSED if "no" in words else max(known, default=None)


def _fits(size: float, read: Callable[[str], float | None], text: str) -> Access | None:
    limits = [read(part) for part in text.split(";")]
    if None in limits:
        return None
    return Access.CLOSED if any(x is not None and x < size - 1e-9 for x in limits) else Access.OPEN
