"""The network that one kind of truck may use, and the search for the nearest points on it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, Shapes, ranges
from geodata.errors import Note
from geodata.linear_referencing import Polylines
from geodata.messages import counted, listing
from geodata.roads.access import Access, AccessDecision, truck_access
from geodata.roads.ferry_routes import UNREAD_DURATION
from geodata.roads.osm_tags import DIRECTIONS, NODE_PREFIX, Tags, for_customers, is_ferry
from geodata.roads.road_graph import Links, Roads, adjacency, components
from geodata.roads.truck import Truck
from geodata.roads.turn_restrictions import TurnBans, Turns, turn_rulings

# Fewer junctions than this, cut off by destination-only roads, are a yard and not a network.
_THROUGH_NETWORK_NODES = 20
_MEANINGS = {Access.CLOSED: "Closed", Access.LOCAL: "First or last stretch only"}


@dataclass(frozen=True)
class Network:
    """The roads and turns that one truck may use. `links` are the stretches that are not closed.

    `access` has a row for each road, with its `Access` along its line and against it.
    """

    roads: Roads
    links: Links
    truck: Truck
    access: np.ndarray
    bans: TurnBans

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for trucks that may use the same roads and make the same turns."""
        return hashlib.sha256(self.access.tobytes() + self.bans.describe().encode()).hexdigest()

    @cached_property
    def usable(self) -> Bools:
        """Whether each link can be driven at least one way."""
        usable: Bools = self.access[self.links.road].max(axis=1) > Access.CLOSED
        return usable

    @cached_property
    def component(self) -> Ints:
        """The strongly connected component of each link on land, or -1 if it is in none."""
        label = self._node_components(Access.LOCAL)
        start, end = label[self.links.start_node], label[self.links.end_node]
        component = np.where(self.usable & (start == end), start, -1)
        if self.bans.beginnings and (component >= 0).any():
            component[~self._served_despite_bans(component)] = -1
        return np.where(self.by_link(is_ferry), -1, component)

    @cached_property
    def through_network(self) -> Ints:
        """The component of each node among the roads open to through traffic, or -1."""
        label = self._node_components(Access.OPEN)
        size = np.bincount(label)
        return np.where(size[label] >= np.clip(size.max(), 2, _THROUGH_NETWORK_NODES), label, -1)

    def ways_in_and_out(self, among: Bools) -> tuple[Bools, Bools]:
        """Mark the links that lead to a component's links, and those that are led to from them.

        Both include the component. Beyond it lie one-way roads, such as a motorway that is cut off.
        """
        link, _, tail, head = self.arcs()
        size, core = self.links.node_count, self.links.start_node[among.argmax()]
        inward, outward = (
            np.isfinite(dijkstra(adjacency(*ends, size), indices=core, min_only=True))
            for ends in ((head, tail), (tail, head))
        )
        on_land = ~self.by_link(is_ferry)
        ways_in, ways_out = (
            among | (on_land & np.isin(np.arange(len(among)), link[is_way]))
            for is_way in (inward[head] & ~outward[tail], outward[tail] & ~inward[head])
        )
        return ways_in, ways_out

    def by_link(self, read: Callable[[Tags], object]) -> np.ndarray:
        """Return a function's value for each link's tags."""
        values: np.ndarray = self.roads.by_road(read)[self.links.road]
        return values

    def arcs(self, least: Access = Access.LOCAL) -> tuple[Ints, Ints, Ints, Ints]:
        """Return each directed arc's link, 1 if it runs against the line, and its two nodes."""
        link, against = np.nonzero(self.access[self.links.road] >= least)
        nodes = np.column_stack([self.links.start_node, self.links.end_node])
        return link, against, nodes[link, against], nodes[link, 1 - against]

    def _node_components(self, least: Access) -> Ints:
        *_, tail, head = self.arcs(least)
        return components(tail, head, max(self.links.node_count, 1), strong=True)

    def _served_despite_bans(self, component: Ints) -> Bools:
        """Return whether the turn bans let each link reach its component's core, and back."""
        links, (link, against, start, end) = self.links, self.arcs()
        road = (links.road[link] + 1) * (1 - 2 * against)
        entry_m, _ = self.roads.lines.entry_and_exit_m(road)
        enters = np.where(against, links.end_m[link], links.start_m[link]) == entry_m
        turns = Turns.of(start, end, road, enters, self.bans)
        link, group = link[turns.arc], component[link[turns.arc]]
        inside = group[turns.tail] == group[turns.head]
        tail, head = turns.tail[inside], turns.head[inside]
        label = components(tail, head, len(link), strong=True)
        cores = pd.Series(np.bincount(label)[label]).groupby(group).idxmax().to_numpy()
        served = np.ones(len(links), dtype=bool)
        for graph in (adjacency(tail, head, len(link)), adjacency(head, tail, len(link))):
            reached = np.isfinite(dijkstra(graph, indices=cores, min_only=True))
            served &= np.bincount(link[reached], minlength=len(links)) > 0
        return served


def network_for(
    roads: Roads, links: Links, truck: Truck, *, prefer_designated: bool
) -> tuple[Network, list[Note]]:
    """Apply every road's tags and every turn restriction to a truck. Also return notes."""
    tag_set, tag_sets = roads.tag_sets
    decisions = [[truck_access(tags, truck, to) for to in DIRECTIONS] for tags in tag_sets]
    access = np.array([[way.access for way in pair] for pair in decisions], np.int8)[tag_set]
    notes = _ban_notes(roads, decisions, truck) + _duration_warnings(roads, access)
    if not prefer_designated:
        access = access.clip(max=Access.OPEN)
    elif truck.dangerous_goods and not (access == Access.DESIGNATED).any():
        text = "prefer_designated has no effect: no usable road is tagged hazmat=designated."
        notes.append(Note("warning", text))
    rulings = {tags: turn_rulings(json.loads(tags), truck) for tags in set(roads.turns["tags"])}
    bans = TurnBans.of(
        (ruling, restriction, tuple(map(int, path)))
        for restriction, tags, path in roads.turns.itertuples(index=False)
        for ruling in rulings[tags]
    )
    return Network(roads, links, truck, access, bans), notes


@dataclass(frozen=True)
class LinkFinder:
    """Finds the nearest points on the links of a network that a mask `among` selects.

    Such a point is a join: a row with its `link`, its chainage `at_m` and its `distance_m`.
    """

    network: Network
    _trees: dict[bytes, shapely.STRtree] = field(default_factory=dict, init=False)

    def nearest(self, lonlat: Floats, among: Bools) -> pd.DataFrame:
        """Return each place's nearest join, which is infinitely far if there are no links."""
        if not among.any():
            return pd.DataFrame({"link": -1, "at_m": np.nan, "distance_m": [np.inf] * len(lonlat)})
        nearest = self._tree(among).nearest(shapely.points(mercator.project(lonlat)))
        return self.onto(lonlat, np.flatnonzero(among)[nearest])

    def nearest_components(self, lonlat: Floats) -> list[int]:
        """Return the three connected components that are nearest to most of the places."""
        component = self.network.component
        nearest = pd.Series(component[self.nearest(lonlat, component >= 0)["link"]])
        return list(nearest.value_counts().index[:3])

    def within(self, lonlat: Floats, reach_m: float | Floats, among: Bools) -> tuple[Ints, Ints]:
        """Return every pair of a place and a link that are within reach of each other."""
        xy = mercator.project(lonlat)
        reach = reach_m * mercator.scale(xy[:, 1])
        place, near = self._tree(among).query(shapely.points(xy), "dwithin", reach)
        return place, np.flatnonzero(among)[near]

    def onto(self, lonlat: Floats, link: Ints) -> pd.DataFrame:
        """Return the join of each place to the link that is given for it."""
        xy = mercator.project(lonlat)
        on_link_m = self._polylines.chainage_at(link, shapely.points(xy), self._lines[link])
        return self._joins(xy, link, on_link_m)

    def onto_each_segment(self, lonlat: Floats, link: Ints) -> tuple[Ints, pd.DataFrame]:
        """Join each place to every segment of its link. Return each join's place, and the joins."""
        lines = self._polylines
        place, vertex = ranges(lines.first[link], lines.first[link + 1] - 1)
        xy, start = mercator.project(lonlat)[place], lines.xy[vertex]
        step, link = lines.xy[vertex + 1] - start, link[place]
        share = ((xy - start) * step).sum(axis=1) / (step**2).sum(axis=1).clip(min=1e-9)
        on_link_m = lines.at_m[vertex] + share.clip(0, 1) * np.diff(lines.at_m)[vertex]
        return place, self._joins(xy, link, on_link_m)

    def _joins(self, xy: Floats, link: Ints, on_link_m: Floats) -> pd.DataFrame:
        start_m, end_m = self.network.links.start_m[link], self.network.links.end_m[link]
        at_m = (start_m + on_link_m - self._polylines.start_m[link]).clip(start_m, end_m)
        distance_m = mercator.distance_m(xy, self.network.roads.lines.locate_xy(at_m))
        return pd.DataFrame({"link": link, "at_m": at_m, "distance_m": distance_m})

    def _tree(self, among: Bools) -> shapely.STRtree:
        key = np.packbits(among).tobytes()
        if key not in self._trees:
            self._trees[key] = shapely.STRtree(self._lines[among])
        return self._trees[key]

    @cached_property
    def _polylines(self) -> Polylines:
        links = self.network.links
        return self.network.roads.lines.cut(links.start_m, links.end_m)

    @cached_property
    def _lines(self) -> Shapes:
        return self._polylines.projected()


def with_open_berths(network: Network) -> Network:
    """Open the shortest way from the through roads to each berth, and back.

    A port's roads are mostly for access or for customers only, and the ferry is what they are for.
    A road for customers is taken only where no other leads to the berth.
    """
    links, on_ferry = network.links, network.by_link(is_ferry)
    if not (sails := on_ferry & network.usable).any():
        return network
    on_land = replace(network, links=links.where(~on_ferry))
    as_customer = replace(on_land, access=np.maximum(network.access, _for_customers(network)))
    link, against, tail, head = as_customer.arcs()
    road, cost_m = on_land.links.road[link], on_land.links.length_m[link] + 1e-6
    cost_m += (network.access[road, against] == Access.CLOSED) * cost_m.sum()
    # Of two roads between the same nodes, a sparse matrix would add up the costs.
    arcs = pd.DataFrame({"tail": tail, "head": head, "cost_m": cost_m}).sort_values("cost_m")
    best = arcs.drop_duplicates(["tail", "head"]).index.to_numpy()
    road, against, tail, head = road[best], against[best], tail[best], head[best]
    graph = csr_array((cost_m[best], (tail, head)), shape=(links.node_count,) * 2)
    access, inland = network.access.copy(), _inland_nodes(on_land, graph)
    for searched, start, end in ((graph, tail, head), (graph.T, head, tail)):
        before = dijkstra(searched, indices=inland, min_only=True, return_predecessors=True)[1]
        is_passed = np.zeros(links.node_count, dtype=bool)
        for node in {*links.start_node[sails], *links.end_node[sails]}:
            while before[node] >= 0:
                is_passed[node], node = True, before[node]
        used = is_passed[end] & (before[end] == start)
        np.maximum.at(access, (road[used], against[used]), Access.OPEN)
    return replace(network, access=access)


def _ban_notes(roads: Roads, decisions: list[list[AccessDecision]], truck: Truck) -> list[Note]:
    tag_set, tag_sets = roads.tag_sets
    km = np.bincount(tag_set, roads.lines.length_m * ~roads.by_road(is_ferry)) / 1000
    rows = [
        (way.access, _reason(way.key, tags.get(way.key, "")), km[index], index)
        for index, (tags, pair) in enumerate(zip(tag_sets, decisions, strict=True))
        if not is_ferry(tags)
        for way in pair
        if way.access < Access.OPEN and (way.unreadable or not way.key.startswith("oneway"))
    ]
    rulings = pd.DataFrame(rows, columns=["access", "reason", "km", "tag_set"])
    rulings = rulings.drop_duplicates(["access", "tag_set"])
    notes = []
    for access, meaning in _MEANINGS.items():
        by_reason = rulings[rulings["access"] == access].groupby("reason")["km"].sum()
        if len(by_reason):
            ranked = by_reason.sort_values(ascending=False).items()
            reasons = listing((f"{reason} {km:,.1f} km" for reason, km in ranked), most=12)
            total = f"{by_reason.sum():,.1f} of {km.sum():,.0f} km"
            notes.append(Note("info", f"{meaning} for {_describe(truck)}: {total} ({reasons})."))
    unreadable = {
        index: f"{way.key}={tag_sets[index].get(way.key, '')}"
        for index, pair in enumerate(decisions)
        for way in pair
        if way.unreadable
    }
    if unreadable:
        affected = roads.table["osm_id"][np.isin(tag_set, list(unreadable))]
        ways = affected.dropna().unique()
        values = listing(dict.fromkeys(unreadable.values()), most=12)
        text = f"Values that cannot be read close {counted(len(affected), 'road')}: {values}."
        if len(ways):
            text += f" See the OSM ways {listing(ways)}."
        notes.append(Note("warning", text))
    return notes


def _duration_warnings(roads: Roads, access: np.ndarray) -> list[Note]:
    """Warn of the ferries that the truck may take and whose duration makes no sense."""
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


def _for_customers(network: Network) -> np.ndarray:
    """Return the access that a customer has to each road that is reserved for customers."""

    def access(tags: Tags) -> list[Access]:
        if (as_customer := for_customers(tags)) == tags:
            return [Access.CLOSED] * 2
        decisions = (truck_access(as_customer, network.truck, to) for to in DIRECTIONS)
        return [min(decision.access, Access.LOCAL) for decision in decisions]

    return network.roads.by_road(access).astype(network.access.dtype)


def _inland_nodes(on_land: Network, graph: csr_array) -> Ints:
    """Return the through roads' nodes, or on an island with none those of its longest network."""
    land, links = connected_components(graph, directed=False)[1], on_land.links
    through = np.flatnonzero(on_land.through_network >= 0)
    roads = pd.DataFrame(
        {"node": links.start_node, "end": links.end_node, "metres": links.length_m}
    )
    roads = roads.assign(land=land[links.start_node], component=on_land.component)
    roads = roads[(roads["component"] >= 0) & ~roads["land"].isin(land[through])]
    length_m = roads.groupby("component")["metres"].transform("sum")
    longest = roads[length_m == length_m.groupby(roads["land"]).transform("max")]
    return np.union1d(through, longest[["node", "end"]].to_numpy())
