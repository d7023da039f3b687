"""The graph that routes are searched on: directed arcs, the stops, and the turns between arcs.

A stop is a place where routes start and end. A straight line joins it to its road.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order

from geodata.arrays import Bools, Floats, Ints
from geodata.linear_referencing import Polylines
from geodata.roads.access import Access
from geodata.roads.road_graph import adjacency, components
from geodata.roads.turn_restrictions import TurnBans, Turns
from geodata.routing.truck_network import Network

# A road's direction at a junction is taken over this distance, which evens out its flare.
_HEADING_M = 20


@dataclass(frozen=True)
class RoadArcs:
    """The links in each allowed direction, followed by the straight lines from and to each stop.

    An arc runs from the chainage `from_m` to `to_m` of `road`, a signed road id. A straight line
    has its join at both. `line` numbers the shapes, which the two directions share. `departure` and
    `arrival` are each stop's nodes.
    """

    tail: Ints
    head: Ints
    line: Ints
    road: Ints
    from_m: Floats
    to_m: Floats
    length_m: Floats
    access: np.ndarray
    leaves_through_road: Bools
    departure: pd.Series
    arrival: pd.Series
    link_count: int
    roads: Polylines
    straights: Polylines

    @classmethod
    def of(cls, network: Network, joins: pd.DataFrame) -> Self:
        """Build a network's arcs, given the `stop`, `lon`, `lat` and `at_m` of each join."""
        at_m = joins["at_m"].to_numpy()
        links = network.links.cut(at_m)
        link, against, tail, head = replace(network, links=links).arcs()
        access = network.access[links.road[link], against]
        metres = np.column_stack([links.start_m, links.end_m])
        through_nodes = np.flatnonzero(network.through_network >= 0)
        on_road = {
            "tail": tail,
            "head": head,
            "line": link,
            "road": (links.road[link] + 1) * (1 - 2 * against),
            "from_m": metres[link, against],
            "to_m": metres[link, 1 - against],
            "length_m": links.length_m[link],
            "access": access,
            "leaves_through_road": np.isin(tail, through_nodes),
        }
        # A stop has two nodes, so that no route can change carriageway through it.
        stop, stops = pd.factorize(joins["stop"])
        departure = pd.Series(links.node_count + np.arange(len(stops)), stops)
        arrival = departure + len(stops)
        lines = network.roads.lines
        straights = Polylines.straight(joins[["lon", "lat"]].to_numpy(), lines.locate(at_m))
        junction = links.node_at(at_m)
        either_way = {
            "line": len(links) + np.arange(len(joins)),
            "road": links.road[links.at(at_m)] + 1,
            "from_m": at_m,
            "to_m": at_m,
            "length_m": straights.length_m,
            "access": Access.OPEN.value,
            "leaves_through_road": False,
        }
        leaving = either_way | {"tail": departure.to_numpy()[stop], "head": junction}
        coming = either_way | {"tail": junction, "head": arrival.to_numpy()[stop]}
        table = pd.concat(map(pd.DataFrame, (on_road, leaving, coming)))
        return cls(
            **{name: table[name].to_numpy() for name in on_road},
            departure=departure,
            arrival=arrival,
            link_count=len(links),
            roads=lines,
            straights=straights,
        )

    @cached_property
    def on_road(self) -> Bools:
        return self.line < self.link_count

    @cached_property
    def enters(self) -> Bools:
        """Whether each arc begins where its road does. Stops and closures cut a road in several."""
        enters: Bools = self.on_road & (self.unused_m[0] == 0)
        return enters

    def of_road(self, by_road: np.ndarray) -> np.ndarray:
        """Return each arc's entry in an array by road, whose last entry is for straight lines."""
        values: np.ndarray = by_road[np.where(self.on_road, np.abs(self.road) - 1, -1)]
        return values

    def of_direction(self, by_road: Floats) -> Floats:
        """Return each arc's entry in an array by road with a column for each direction."""
        along, against = self.of_road(by_road).T
        return np.asarray(np.where(self.road > 0, along, against), float)

    def turn_degrees(self, arc: Ints, onward: Ints) -> Floats:
        """Return the angle of each turn. Away from junctions it is 0, however the road bends."""
        row, sense = np.abs(self.road) - 1, np.sign(self.road)

        def bearing(at_m: Floats, ahead_m: Floats) -> Floats:
            ends_m = np.clip((at_m, ahead_m), self.roads.start_m[row], self.roads.end_m[row])
            here, there = map(self.roads.locate_xy, ends_m)
            degrees: Floats = np.degrees(np.arctan2(*(there - here).T))
            return degrees

        leaving = bearing(self.from_m, self.from_m + sense * _HEADING_M)
        coming = bearing(self.to_m - sense * _HEADING_M, self.to_m)
        one_way = np.unique(self.line[self.on_road], return_index=True)[1]
        arms = np.bincount(np.append(self.tail[one_way], self.head[one_way]), None, self.node_count)
        is_junction = (arms[self.head[arc]] > 2) & self.on_road[arc] & self.on_road[onward]
        return np.where(is_junction, np.abs((leaving[onward] - coming[arc] + 180) % 360 - 180), 0)

    @property
    def node_count(self) -> int:
        return int(self.arrival.max()) + 1

    def shapes(self, lines: Ints) -> Polylines:
        """Return the shapes of some of the lines, given in rising order."""
        arc = np.zeros(self.line.max() + 1, np.int64)
        arc[self.line] = np.arange(len(self.line))
        on_road, straight = arc[lines[lines < self.link_count]], lines[lines >= self.link_count]
        straight = straight - self.link_count
        roads = self.roads.cut(self.from_m[on_road], self.to_m[on_road])
        return Polylines.joined([roads, self.straights.select(straight)])

    @cached_property
    def unused_m(self) -> Floats:
        """Two rows: the metres of each arc's road that lie before its start, and beyond its end."""
        unused_m: Floats = np.abs(self.roads.entry_and_exit_m(self.road) - (self.from_m, self.to_m))
        return unused_m


@dataclass(frozen=True)
class TurnGraph:
    """The edge-based graph that is searched: the turns, then the steps out of and into stops.

    Each vertex has the `arc` that is driven there. The stops' vertices come last, with the arc -1,
    and `departure` and `arrival` give them by stop.
    """

    arc: Ints
    tail: Ints
    head: Ints
    departure: pd.Series
    arrival: pd.Series

    @classmethod
    def of(cls, arcs: RoadArcs, bans: TurnBans) -> Self:
        turns = Turns.of(arcs.tail, arcs.head, arcs.road * arcs.on_road, arcs.enters, bans)
        first_node = int(arcs.departure.min())
        leaving, coming = (np.flatnonzero(node >= first_node) for node in (arcs.tail, arcs.head))
        shift = len(turns.arc) - first_node
        return cls(
            arc=np.append(turns.arc, np.full(arcs.node_count - first_node, -1)),
            tail=np.concatenate([turns.tail, arcs.tail[leaving] + shift, coming]),
            head=np.concatenate([turns.head, leaving, arcs.head[coming] + shift]),
            departure=arcs.departure + shift,
            arrival=arcs.arrival + shift,
        )

    def ends(self, pairs: pd.DataFrame) -> tuple[Ints, Ints]:
        """Return the vertices of each pair's `from_stop` and `to_stop`."""
        origin, destination = self.departure[pairs["from_stop"]], self.arrival[pairs["to_stop"]]
        return origin.to_numpy(), destination.to_numpy()


def is_reachable(network: Network, joins: pd.DataFrame, pairs: pd.DataFrame) -> Bools:
    """Return whether a route leads from each `from_stop` to its `to_stop`, if both are joined."""
    reachable = np.zeros(len(pairs), dtype=bool)
    joined = np.flatnonzero(pairs[["from_stop", "to_stop"]].isin({*joins["stop"]}).all(axis=1))
    if not len(joined):
        return reachable
    graph = TurnGraph.of(RoadArcs.of(network, joins), network.bans)
    # Nearly all roads lead to each other, so the graph of components is small.
    group = components(graph.tail, graph.head, len(graph.arc), strong=True)
    between = adjacency(group[graph.tail], group[graph.head], group.max() + 1).tocsr()
    origin, destination = (group[ends] for ends in graph.ends(pairs.iloc[joined]))
    for start, members in pd.Series(origin).groupby(origin).indices.items():
        reached = breadth_first_order(between, start, return_predecessors=False)
        reachable[joined[members]] = np.isin(destination[members], reached)
    return reachable
