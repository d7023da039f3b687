"""Turn restrictions: whom they bind, which roads they run along, and which turns they leave."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bools, Ints, ranges, starts
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.roads.osm_tags import ANY_VEHICLE, Tags, parse_key
from geodata.roads.road_graph import TURN_COLUMNS, encode_tags
from geodata.roads.tag_values import conditionals
from geodata.roads.truck import Truck

# The signed ids of the roads of a manoeuvre, in driving order. 0 is a road that the file lacks.
Manoeuvre = tuple[int, ...]

# The degrees to the left that each word in a restriction can mean.
_TURNS = {"left": (20, 170), "right": (-170, -20), "straight": (-45, 45), "u_turn": (170, 180)}
# A tangle of `via` ways has more paths than could ever be listed.
_MOST_STEPS = 10_000


class TurnRestriction(NamedTuple):
    """An OSM restriction relation, with the ids of its members in each role."""

    osm_id: int
    tags: Tags
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


class _DirectedRoad(NamedTuple):
    """A road in one direction, and the node at each end."""

    way: int
    road: int
    start: int
    end: int


def turn_rulings(tags: Tags, truck: Truck) -> set[str]:
    """Return how a restriction binds a truck: as `no`, as `only`, as both at times, or not."""
    excepted = set(re.split(r"\s*[;,]\s*", tags.get("except", "").casefold()))
    modes = {"hazmat"} if truck.dangerous_goods else set()
    if excepted.isdisjoint((*ANY_VEHICLE, truck.access_keys[0])):
        modes |= {"", *ANY_VEHICLE, "motorcar", *truck.access_keys}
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
    if truck.access_keys[0] in plain:
        plain = {mode: plain[mode] for mode in plain.keys() & {*truck.access_keys, "hazmat"}}
    words = (value.strip().casefold() for value in (*plain.values(), *at_times))
    bans = (word for word in words if "_" in word and not word.endswith("_on_red"))
    return {word.partition("_")[0] for word in bans} & {"no", "only"}


def place_restrictions(
    relations: Sequence[TurnRestriction], roads: pd.DataFrame
) -> tuple[pd.DataFrame, Note]:
    """Return the rows of `Roads.turns` and a note. The roads' nodes must still have OSM ids."""
    ways = [way for r in relations for way in (*r.from_ways, *r.via_ways, *r.to_ways)]
    steps: dict[int, list[_DirectedRoad]] = defaultdict(list)
    named = roads.loc[roads["osm_id"].isin(ways), ["osm_id", "from_node", "to_node"]]
    for row, way, start, end in named.itertuples():
        steps[way].append(_DirectedRoad(way, row + 1, start, end))
        steps[way].append(_DirectedRoad(way, -row - 1, end, start))
    rows, broken = [], []
    for relation in relations:
        paths = _matching_turn(list(_paths(relation, steps)), relation, roads)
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


@dataclass(frozen=True)
class TurnBans:
    """The turn restrictions that bind one truck, as sequences of signed road ids.

    Attributes:
        banned: The manoeuvres that it may not make.
        only: For each sequence that leaves it no free choice, the roads that it may take next.
        beginnings: Every prefix of either kind, which is what a search must remember of a path.
    """

    banned: frozenset[Manoeuvre]
    only: dict[Manoeuvre, frozenset[int]]
    beginnings: frozenset[Manoeuvre]

    @classmethod
    def of(cls, rulings: Iterable[tuple[str, int, Manoeuvre]]) -> Self:
        """Collect rulings, each a `no` or `only` with its restriction's id and one of its paths."""
        banned, exits = set(), defaultdict(set)
        for ruling, restriction, path in rulings:
            if ruling == "no":
                banned.add(path)
            else:
                exits[restriction, path[:-1]].add(path[-1])
                for size in range(1, len(path) - 1):
                    exits[restriction, path[:size]].add(path[size])
        only: dict[Manoeuvre, frozenset[int]] = {}
        for (_, path), roads in exits.items():
            only[path] = only.get(path, frozenset(roads)) & roads
        longest = [*only, *(path[:-1] for path in banned)]
        beginnings = (path[: size + 1] for path in longest for size in range(len(path)))
        return cls(frozenset(banned), only, frozenset(beginnings))

    def after(self, past: Manoeuvre, road: int) -> Manoeuvre | None:
        """Return what a path must remember after entering a road, or None if that is banned."""
        endings = [past[start:] for start in range(len(past))]
        for ending in endings:
            if (*ending, road) in self.banned or road not in self.only.get(ending, (road,)):
                return None
        longer = ((*ending, road) for ending in endings)
        return next((path for path in longer if path in self.beginnings), (road,))

    def describe(self) -> str:
        """Return a text that is the same for the same bans, to be hashed."""
        return repr((sorted(self.banned), sorted((k, sorted(v)) for k, v in self.only.items())))


class Turns(NamedTuple):
    """The edge-based graph: each permitted turn leads from a vertex `tail` to a vertex `head`.

    The first vertices are the arcs. The others are copies of an `arc`, as it is driven by a truck
    that is partway through a restriction with `via` ways.
    """

    arc: Ints
    tail: Ints
    head: Ints

    @classmethod
    def of(
        cls, start_node: Ints, end_node: Ints, road: Ints, enters: Bools, bans: TurnBans
    ) -> Self:
        """List the permitted turns between arcs. U-turns are among them, but only at a road's end.

        `road` is each arc's signed id, or 0. `enters` marks those that begin where it does.
        """
        by_start = np.argsort(start_node, kind="stable")
        nodes = max(start_node.max(initial=0), end_node.max(initial=0)) + 1
        first = starts(np.bincount(start_node, minlength=nodes))
        tail, place = ranges(first[end_node], first[end_node + 1])
        head = by_start[place]
        kept = enters[head] | (road[head] != -road[tail]) | (road[head] == 0)
        turns = cls(np.arange(len(road)), tail[kept], head[kept])
        return turns._within(bans, road, enters) if bans.beginnings else turns

    def _within(self, bans: TurnBans, road: Ints, enters: Bools) -> Self:
        first = starts(np.bincount(self.tail, minlength=len(road)))
        is_bound = np.isin(road, [path[0] for path in bans.beginnings])
        bound = np.flatnonzero(is_bound).tolist()
        waiting: list[tuple[int, int, Manoeuvre]] = [(arc, arc, (int(road[arc]),)) for arc in bound]
        copies: dict[tuple[int, Manoeuvre], int] = {}
        allowed = []
        while waiting:
            vertex, arc, past = waiting.pop()
            for onward in self.head[first[arc] : first[arc + 1]].tolist():
                then = bans.after(past, int(road[onward])) if enters[onward] else past
                if then is None:
                    continue
                if len(then) > 1 and road[onward] and (onward, then) not in copies:
                    copies[onward, then] = len(road) + len(copies)
                    waiting.append((copies[onward, then], onward, then))
                allowed.append((vertex, copies.get((onward, then), onward)))
        tail, head = np.array(allowed, np.int64).reshape(-1, 2).T
        is_free = ~is_bound[self.tail]
        return type(self)(
            np.append(self.arc, np.array([arc for arc, _ in copies], np.int64)),
            np.append(self.tail[is_free], tail),
            np.append(self.head[is_free], head),
        )


def _paths(relation: TurnRestriction, steps: dict[int, list[_DirectedRoad]]) -> Iterator[Manoeuvre]:
    """Yield every path from a `from` way, along all the `via` ways, into a `to` way."""
    entries, middles, exits = (
        [step for way in ways for step in steps[way]]
        for ways in (relation.from_ways, relation.via_ways, relation.to_ways)
    )
    if at := relation.via_nodes:
        entries = [step for step in entries if relation.via_ways or step.end in at]
    # Where the one permitted exit is not among the roads, all those that are are banned.
    leaves_roads = bool(at and relation.to_ways and not exits and len(entries) == 1)
    begun: list[tuple[_DirectedRoad, ...]] = [(step,) for step in entries]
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


def _matching_turn(
    paths: list[Manoeuvre], relation: TurnRestriction, roads: pd.DataFrame
) -> list[Manoeuvre]:
    """Keep the paths that turn as the restriction says. An unsplit way gives several."""
    if len(paths) < 2 or relation.via_ways:
        return paths
    words = " ".join(relation.tags.values())
    spans = [span for word, span in _TURNS.items() if word in words]

    def fits(path: Manoeuvre) -> bool:
        left = _degrees_left(roads["geometry"], *path)
        return any(low <= (abs(left) if high == 180 else left) <= high for low, high in spans)

    return list(filter(fits, paths)) or paths


def _degrees_left(lines: pd.Series, entry: int, exit_: int) -> float:
    def bearing(road: int) -> float:
        xy = mercator.project(shapely.get_coordinates(lines[abs(road) - 1]))[:: np.sign(road)]
        east, north = xy[1] - xy[0]
        return math.degrees(math.atan2(north, east))

    return (bearing(exit_) - bearing(-entry)) % 360 - 180
