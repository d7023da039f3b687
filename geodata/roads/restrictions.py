"""OpenStreetMap's turn restrictions: whom they bind, and the roads that they run along."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.roads.conditions import conditionals
from geodata.roads.layer import TURN_COLUMNS, encode_tags
from geodata.roads.tags import ANY_VEHICLE, Tags, parse_key
from geodata.roads.truck import Truck

# The signed ids of the roads of a manoeuvre, in driving order. 0 is a road that the file lacks.
Path = tuple[int, ...]

# The degrees to the left that each word in a restriction can mean.
_TURNS = {"left": (20, 170), "right": (-170, -20), "straight": (-45, 45), "u_turn": (170, 180)}
# A tangle of `via` ways has more paths than could ever be listed.
_MOST_STEPS = 10_000


class Relation(NamedTuple):
    """A restriction as it is mapped: the ids of its ways in each role, and of any `via` node."""

    osm_id: int
    tags: Tags
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


class _Step(NamedTuple):
    """A road in one direction, and the node at each end."""

    way: int
    road: int
    start: int
    end: int


def turn_rulings(tags: Tags, truck: Truck) -> set[str]:
    """What a turn restriction means for a truck: `no`, `only`, both at times, or nothing."""
    excepted = set(re.split(r"\s*[;,]\s*", tags.get("except", "").casefold()))
    modes = {"hazmat"} if truck.dangerous_goods else set()
    if excepted.isdisjoint((*ANY_VEHICLE, truck.own_keys[0])):
        modes |= {"", *ANY_VEHICLE, "motorcar", *truck.own_keys}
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
            at_times += [value for value, when in clauses if truck.may_meet(when)]
        else:
            plain[mode] = text
    if truck.own_keys[0] in plain:
        plain = {mode: plain[mode] for mode in plain.keys() & {*truck.own_keys, "hazmat"}}
    words = (value.strip().casefold() for value in (*plain.values(), *at_times))
    bans = (word for word in words if "_" in word and not word.endswith("_on_red"))
    return {word.partition("_")[0] for word in bans} & {"no", "only"}


def place_restrictions(
    relations: Sequence[Relation], roads: pd.DataFrame
) -> tuple[pd.DataFrame, Note]:
    """The rows of `Roads.turns`, on roads whose nodes still have their OSM ids."""
    ways = [way for r in relations for way in (*r.from_ways, *r.via_ways, *r.to_ways)]
    steps: dict[int, list[_Step]] = defaultdict(list)
    named = roads.loc[roads["osm_id"].isin(ways), ["osm_id", "from_node", "to_node"]]
    for row, way, start, end in named.itertuples():
        steps[way] += [_Step(way, row + 1, start, end), _Step(way, -row - 1, end, start)]
    rows, broken = [], []
    for relation in relations:
        paths = _meant(list(_paths(relation, steps)), relation, roads)
        rows += [(relation.osm_id, encode_tags(relation.tags), list(path)) for path in paths]
        members = (*relation.from_ways, *relation.via_ways, *relation.to_ways)
        if not paths and all(steps[way] for way in members):
            broken.append(relation.osm_id)
    turns = pd.DataFrame(rows, columns=TURN_COLUMNS)
    text = f"The road file has {counted(turns['osm_id'].nunique(), 'turn restriction')}."
    if turns.empty:
        text = "The road file has no turn restrictions, so routes may make banned turns."
    if broken:
        text += (
            f" It also has {len(broken):,} whose roads are not named or do not meet, which are "
            f"left out: see the OSM relations {listing(broken)}."
        )
    return turns, Note("info", text)


def _paths(relation: Relation, steps: dict[int, list[_Step]]) -> Iterator[Path]:
    """Every way to drive from a `from` way, along all the `via` ways, into a `to` way."""
    entries, middles, exits = (
        [step for way in ways for step in steps[way]]
        for ways in (relation.from_ways, relation.via_ways, relation.to_ways)
    )
    if at := relation.via_nodes:
        entries = [step for step in entries if relation.via_ways or step.end in at]
    # Where the one permitted exit is not among the roads, all those that are are banned.
    leaves_roads = bool(at and relation.to_ways and not exits and len(entries) == 1)
    begun: list[tuple[_Step, ...]] = [(step,) for step in entries]
    for _ in range(_MOST_STEPS):
        if not begun:
            return
        path = begun.pop()
        roads, node = tuple(step.road for step in path), path[-1].end
        if {step.way for step in path[1:]} >= set(relation.via_ways):
            yield from ((*roads, step.road) for step in exits if step.start == node)
            if leaves_roads:
                yield (*roads, 0)
        driven = set(map(abs, roads))
        begun += [(*path, s) for s in middles if s.start == node and abs(s.road) not in driven]


def _meant(paths: list[Path], relation: Relation, roads: pd.DataFrame) -> list[Path]:
    """A way that was not split at the junction gives several paths. Its words tell which."""
    if len(paths) < 2 or relation.via_ways:
        return paths
    words = " ".join(relation.tags.values())
    spans = [span for word, span in _TURNS.items() if word in words]
    lines = roads["geometry"]
    degrees = [_degrees_left(lines, *path) for path in paths]
    fitting = [
        path
        for path, left in zip(paths, degrees, strict=True)
        if any(low <= (abs(left) if high == 180 else left) <= high for low, high in spans)
    ]
    return fitting or paths


def _degrees_left(lines: pd.Series, entry: int, exit_: int) -> float:
    def bearing(road: int) -> float:
        xy = plane.project(shapely.get_coordinates(lines[abs(road) - 1]))[:: np.sign(road)]
        east, north = xy[1] - xy[0]
        return math.degrees(math.atan2(north, east))

    return (bearing(exit_) - bearing(-entry)) % 360 - 180
