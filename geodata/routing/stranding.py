"""Why sites have no road to their partners. A cause that strands many is stated once."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geodata import plane
from geodata.arrays import Bools, Ints
from geodata.errors import Problem
from geodata.inputs.coordinate_outliers import likely_typo
from geodata.messages import counted, listing
from geodata.roads.access import judge
from geodata.roads.tags import is_ferry
from geodata.routing import ferries
from geodata.routing.nearest import LinkFinder
from geodata.routing.network import Network

_ISLAND, _MAIN_ROADS = "island", "main roads"


@dataclass(frozen=True)
class _Stranded:
    """A site `distance_m` from the roads that would serve it.

    The sites of one `cause` and `fix` share a problem. Without a cause, it has its own `fault`.
    """

    row: int
    site: str
    distance_m: float
    cause: str = ""
    fault: str = ""
    fix: str = ""
    bans: tuple[str, ...] = ()


@dataclass(frozen=True)
class Strandings:
    """Collects the sites that no load's roads serve. `origin` gives each one's file and row."""

    max_snap_m: float
    origin: Callable[[int], tuple[str, int]]
    lanes_table: str
    _found: list[_Stranded] = field(default_factory=list)

    def add(self, finder: LinkFinder, sites: pd.DataFrame, served: Bools) -> None:
        """Work out why each of the sites is `distance_m` from the links that are `served`."""
        network = finder.network
        roads, ashore = network.roads.land_lonlat, ~network.by_link(is_ferry)
        west, south, east, north = plane.bounds(roads, self.max_snap_m)
        span, sample = plane.describe(plane.bounds(roads, 0)), roads[:: 1 + len(roads) // 5000]
        lonlat = sites[["lon", "lat"]].to_numpy(float)
        usable, closed = (
            finder.nearest(lonlat, ashore & among) for among in (network.usable, ~network.usable)
        )
        near_usable, near_closed = (
            own["distance_m"] <= self.max_snap_m for own in (usable, closed)
        )
        beside = usable["link"].where(near_usable | ~near_closed, closed["link"]).to_numpy()
        bans = _bans_between(network, served, beside)
        list_lanes = f"list lanes in {self.lanes_table}"
        for at, site in enumerate(sites.itertuples()):
            cause, fault, far = "", "", _distance(site.distance_m)
            inside = west <= site.lon <= east and south <= site.lat <= north
            if not inside and (slip := likely_typo(site.lon, site.lat, sample)):
                fault, fix = f"seems {slip.seems}.", slip.fix
            elif not inside:
                fault = f"is outside the roads, {far} from the nearest. They span {span}."
                fix = "Check its coordinates and their signs, or use roads that reach it."
            elif near_usable[at] and (ferry := ferries.advice(finder, lonlat[at])):
                cause = _ISLAND
                fix = f"{ferry} Or draw a crossing in extra_roads, or {list_lanes}."
            elif not network.roads.has_local_roads and served.any():
                cause, fix = _MAIN_ROADS, ""
            elif near_usable[at]:
                cause = _ISLAND
                fix = f"Check the roads for a gap or a ban, or {list_lanes}, as for a ferry."
            elif near_closed[at] or not served.any():
                fault = "has only roads near it that are closed to the truck or its load."
                fix = f"Check the vehicle's size and the roads' tags, or {list_lanes}."
            else:
                fault = f"is {far} from the nearest usable road; max_snap_m is {self.max_snap_m:g}."
                fix = "Check its coordinates, use roads that reach it, or raise max_snap_m."
            own = bans[at] if inside and (near_usable[at] or near_closed[at]) else ()
            self._found.append(
                _Stranded(site.Index, site.site, site.distance_m, cause, fault, fix, own)
            )

    def problems(self) -> Iterator[Problem]:
        """One problem for each cause, at the row of its first site, and `also_at` the others."""
        groups: dict[tuple[object, ...], list[_Stranded]] = {}
        for one in sorted(self._found, key=lambda one: one.row):
            groups.setdefault((one.cause or (one.row, one.fault), one.fix), []).append(one)
        for group in groups.values():
            (file, row), *others = map(self.origin, dict.fromkeys(one.row for one in group))
            message, fix = self._explained(group)
            if bans := dict.fromkeys(ban for one in group for ban in one.bans):
                whose = "For some, the" if others else "The"
                message += f" {whose} way to the other sites is closed by {listing(bans)}."
            yield Problem(file, message, fix, row, also_at=tuple(others))

    def _explained(self, group: list[_Stranded]) -> tuple[str, str]:
        """The message and the fix for sites that are stranded alike."""
        first, names = group[0], dict.fromkeys(one.site for one in group)
        if first.cause == _MAIN_ROADS:
            farthest = max(group, key=lambda one: one.distance_m)
            message = (
                "The road file has only motorways and trunk roads. Without the smaller roads, "
                "some of those are broken-off pieces, and the connected ones do not come within "
                f"max_snap_m ({self.max_snap_m:,.10g} m) of {counted(len(names), 'site')}: "
                f"{listing(names, most=10)}. The farthest is {farthest.site}, at "
                f"{_distance(farthest.distance_m)}."
            )
            return message, (
                "Use a file that also has the primary and secondary roads, or set max_snap_m = "
                f"{math.ceil(farthest.distance_m / 1000) * 1000} in [region], so that straight "
                f"lines stand for them. For a site on an island, list lanes in {self.lanes_table}."
            )
        if not first.cause:
            return f"Site '{first.site}' {first.fault}", first.fix
        if len(names) == 1:
            fault = "is on an island: no usable road leads from it to the other sites and back."
            return f"Site '{first.site}' {fault}", first.fix
        return (
            f"{counted(len(names), 'site')} are on an island or a broken-off piece of road, from "
            f"which no usable road leads to the other sites and back: {listing(names, most=10)}."
        ), first.fix


def _distance(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"


def _bans_between(network: Network, served: Bools, beside: Ints) -> list[tuple[str, ...]]:
    """The tags that close the least obstructed way from the `served` links to each `beside`."""
    links, (tag_set, tag_sets) = network.links, network.roads.tag_sets
    ends, size = np.array([links.start_node, links.end_node]), links.node_count
    if not served.any():
        return [()] * len(beside)
    is_open = network.usable
    piece = connected_components(_graph(ends[:, is_open], size), directed=False)[1]
    closed = np.flatnonzero(~is_open & ~network.by_link(is_ferry))
    link_between = dict(zip(map(frozenset, piece[ends[:, closed]].T.tolist()), closed, strict=True))
    _, before, _ = dijkstra(
        _graph(piece[ends[:, closed]], size),
        directed=False,
        indices=piece[ends[0, served.argmax()]],
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )

    def bans(here: int) -> Iterator[str]:
        while before[here] >= 0:
            tags = tag_sets[tag_set[links.road[link_between[frozenset((here, before[here]))]]]]
            key, here = judge(tags, network.truck, "forward").key, before[here]
            yield f"{key}={tags[key]}" if key in tags else key

    # A closed road beside the site counts too, so the way starts at its far end.
    ways = ([tuple(bans(start)) for start in piece[ends[:, link]]] for link in beside)
    return [max(both, key=len) for both in ways]


def _graph(ends: Ints, size: int) -> coo_array:
    return coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(size, size))
