"""The roads that one kind of truck may use, and an account of those that it may not."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geodata.arrays import Bools, Ints
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.roads.access import Access, Verdict, judge
from geodata.roads.ferry_routes import UNREAD_DURATION
from geodata.roads.layer import Roads
from geodata.roads.links import Links
from geodata.roads.restrictions import turn_rulings
from geodata.roads.tags import NODE_PREFIX, Tags, is_ferry
from geodata.roads.truck import Truck
from geodata.routing.turns import Bans, Turns

# Fewer junctions than this, cut off by destination-only roads, are a yard and not a network.
_THROUGH_NETWORK_NODES = 20


@dataclass(frozen=True)
class Network:
    """`access` has a row per road: what holds along it and against it. `links` lack closures."""

    roads: Roads
    links: Links
    truck: Truck
    access: np.ndarray
    bans: Bans

    @cached_property
    def digest(self) -> str:
        """The same for two trucks that may use the same roads and make the same turns."""
        return hashlib.sha256(self.access.tobytes() + self.bans.describe().encode()).hexdigest()

    @cached_property
    def usable(self) -> Bools:
        """Whether each link can be driven at least one way."""
        usable: Bools = self.access[self.links.road].max(axis=1) > Access.CLOSED
        return usable

    @cached_property
    def component(self) -> Ints:
        """For each link on land, the group within which all can reach each other, or else -1."""
        label = self._node_components(Access.LOCAL)
        start, end = label[self.links.start_node], label[self.links.end_node]
        component = np.where(self.usable & (start == end), start, -1)
        if self.bans.beginnings and (component >= 0).any():
            component[~self._served_despite_bans(component)] = -1
        return np.where(self.by_link(is_ferry), -1, component)

    @cached_property
    def through_network(self) -> Ints:
        """For each node, the network open to through traffic that it is part of, or -1 for none."""
        label = self._node_components(Access.OPEN)
        size = np.bincount(label)
        return np.where(size[label] >= np.clip(size.max(), 2, _THROUGH_NETWORK_NODES), label, -1)

    def by_link(self, read: Callable[[Tags], object]) -> np.ndarray:
        """What a function makes of each link's tags."""
        values: np.ndarray = self.roads.by_road(read)[self.links.road]
        return values

    def arcs(self, least: Access = Access.LOCAL) -> tuple[Ints, Ints, Ints, Ints]:
        """Each way to drive a link: the link, 1 if against its line, and the nodes at its ends."""
        link, against = np.nonzero(self.access[self.links.road] >= least)
        nodes = np.column_stack([self.links.start_node, self.links.end_node])
        return link, against, nodes[link, against], nodes[link, 1 - against]

    def _node_components(self, least: Access) -> Ints:
        *_, tail, head = self.arcs(least)
        return _strong_components(tail, head, max(self.links.node_count, 1))

    def _served_despite_bans(self, component: Ints) -> Bools:
        """Whether each link can be reached from the heart of its component, and left for it."""
        links, track = self.links, self.roads.track
        link, against, start, end = self.arcs()
        road = links.road[link]
        enters = np.where(
            against,
            links.end_m[link] == track.end_m[road],
            links.start_m[link] == track.start_m[road],
        )
        turns = Turns.of(start, end, (road + 1) * (1 - 2 * against), enters, self.bans)
        link, group = link[turns.arc], component[link[turns.arc]]
        inside = group[turns.tail] == group[turns.head]
        tail, head = turns.tail[inside], turns.head[inside]
        label = _strong_components(tail, head, len(link))
        hearts = pd.Series(np.bincount(label)[label]).groupby(group).idxmax().to_numpy()
        served = np.ones(len(links), dtype=bool)
        for ends in ((tail, head), (head, tail)):
            graph = coo_array((np.ones(len(tail)), ends), shape=(len(link),) * 2)
            reached = np.isfinite(dijkstra(graph, indices=hearts, min_only=True))
            served &= np.bincount(link[reached], minlength=len(links)) > 0
        return served


def _strong_components(tail: Ints, head: Ints, size: int) -> Ints:
    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
    label: Ints = connected_components(graph, connection="strong")[1]
    return label


def network_for(
    roads: Roads, links: Links, truck: Truck, *, prefer_designated: bool
) -> tuple[Network, list[Note]]:
    """Apply every road's tags and every turn restriction to a truck."""
    tag_set, tag_sets = roads.tag_sets
    verdicts = [
        (judge(tags, truck, "forward"), judge(tags, truck, "backward")) for tags in tag_sets
    ]
    access = np.array([[way.access for way in pair] for pair in verdicts], np.int8)[tag_set]
    notes = _account(roads, verdicts, truck) + _on_durations(roads, access)
    if not prefer_designated:
        access = access.clip(max=Access.OPEN)
    elif truck.dangerous_goods and not (access == Access.DESIGNATED).any():
        text = "prefer_designated has no effect: no usable road is tagged hazmat=designated."
        notes.append(Note("warning", text))
    rulings = {tags: turn_rulings(json.loads(tags), truck) for tags in set(roads.turns["tags"])}
    bans = Bans.of(
        (ruling, restriction, tuple(map(int, path)))
        for restriction, tags, path in roads.turns.itertuples(index=False)
        for ruling in rulings[tags]
    )
    return Network(roads, links, truck, access, bans), notes


def _account(roads: Roads, verdicts: list[tuple[Verdict, Verdict]], truck: Truck) -> list[Note]:
    tag_set, tag_sets = roads.tag_sets
    km = np.bincount(tag_set, roads.track.length_m * ~roads.by_road(is_ferry)) / 1000
    rulings = pd.DataFrame(
        [
            (way.access, _reason(way.key, tags.get(way.key, "")), way.unreadable, km[index], index)
            for index, (tags, pair) in enumerate(zip(tag_sets, verdicts, strict=True))
            if not is_ferry(tags)
            for way in pair
            if way.access < Access.OPEN and (way.unreadable or not way.key.startswith("oneway"))
        ],
        columns=["access", "reason", "unreadable", "km", "tag_set"],
    ).drop_duplicates(["access", "tag_set"])
    notes = []
    for access, meaning in (
        (Access.CLOSED, "Closed"),
        (Access.LOCAL, "First or last stretch only"),
    ):
        by_reason = rulings[rulings["access"] == access].groupby("reason")["km"].sum()
        if len(by_reason):
            ranked = by_reason.sort_values(ascending=False).items()
            reasons = listing((f"{reason} {km:,.1f} km" for reason, km in ranked), most=12)
            total = f"{by_reason.sum():,.1f} of {km.sum():,.0f} km"
            notes.append(Note("info", f"{meaning} for {_describe(truck)}: {total} ({reasons})."))
    unreadable = {
        index: f"{way.key}={tag_sets[index].get(way.key, '')}"
        for index, pair in enumerate(verdicts)
        for way in pair
        if way.unreadable
    }
    if unreadable:
        affected = roads.table["osm_id"][np.isin(tag_set, list(unreadable))]
        ways = affected.dropna().unique()
        text = (
            f"Values that cannot be read close {counted(len(affected), 'road')}: "
            f"{listing(dict.fromkeys(unreadable.values()), most=12)}."
        )
        if len(ways):
            text += f" See the OSM ways {listing(ways)}."
        notes.append(Note("warning", text))
    return notes


def _on_durations(roads: Roads, access: np.ndarray) -> list[Note]:
    """A warning for the ferries that the truck may take, and whose duration makes no sense."""
    durations = roads.by_road(lambda tags: tags.get(UNREAD_DURATION, ""))
    unread = np.flatnonzero((durations != "") & access.any(axis=1))
    ways = dict.fromkeys(f"{durations[at]} (way {roads.table['osm_id'].iloc[at]})" for at in unread)
    text = (
        f"These ferries' durations make no sense, so they have the speed of the class ferry: "
        f"{listing(ways)}. Correct them in the road file, or set that speed in road_classes."
    )
    return [Note("warning", text)] if ways else []


def _reason(key: str, value: str) -> str:
    if key.startswith(NODE_PREFIX):
        return "barriers"
    return key if key.startswith(("max", "width")) or ":conditional" in key else f"{key}={value}"


def _describe(truck: Truck) -> str:
    vehicle = f"a truck of {truck.weight_t:g} t and {truck.height_m:g} m"
    if not truck.dangerous_goods:
        return f"{vehicle} without dangerous goods"
    keys = {"tunnel code": truck.tunnel_code, "load": truck.load}
    details = ", ".join(f"{name} {value}" for name, value in keys.items() if value)
    return f"{vehicle} with dangerous goods" + (f" ({details})" if details else "")
