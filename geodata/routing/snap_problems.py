"""Errors and warnings about sites that join the roads badly or not at all, with their causes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints
from geodata.errors import Note, Problem
from geodata.inputs.coordinate_outliers import likely_typo
from geodata.messages import counted, listing
from geodata.roads.access import Access, truck_access
from geodata.roads.osm_tags import FERRY, is_ferry
from geodata.roads.road_graph import Roads, adjacency, components
from geodata.routing.truck_network import LinkFinder, Network

# A ferry that ends this near to an island's roads is worth naming.
_BERTH_M = 500
_BESIDE_M = 200
_FAR_M = 2000
_MOST_LISTED = 20

SHORE = "stretch of water"
WATERS = ("river", "canal", SHORE)

_ISLAND, _MAIN_ROADS = "island", "main roads"
_ON_AN_ISLAND = "is on an island: no usable road leads from it to the other sites and back."
_ADD_GATEWAYS = (
    " If it is outside the region, add a site with gateway = true where its waste enters or leaves."
)
_AS_A_GATEWAY = (
    " If it is outside the region, make it a gateway, and place it where its waste meets the roads."
)


def skipped_road_warnings(
    sites: pd.DataFrame, joins: pd.DataFrame, nearest: pd.DataFrame
) -> list[Note]:
    """Warn of sites whose join is well beyond the `nearest` ordinary road, usable or not."""
    beside_m = nearest["distance_m"]
    passes = (beside_m < _BESIDE_M) & (joins["distance_m"] > beside_m + _BESIDE_M)
    text = (
        "The road beside these sites is closed to the truck or cut off, so a straight line of "
        f"over {_BESIDE_M} m joins them to another"
    )
    return _warn_about(text, sites["site"][passes.to_numpy()])


def moved_join_warnings(sites: Iterable[str]) -> list[Note]:
    """Warn of the sites that some hauls reach by another road than their nearest."""
    text = "Where closures leave no other way, these sites use a second road that is about as near"
    return _warn_about(text, pd.Series(sorted(sites)))


def lost_leg_warnings(lost: pd.DataFrame, joins: pd.DataFrame) -> list[Note]:
    """Warn of the truck legs that no road serves: by site if that has no join, or else by pair."""
    ends = lost[["from", "to"]]
    is_joined = ends.isin({*joins["site"]})
    roadless = pd.Series(ends.to_numpy()[~is_joined.to_numpy()]).drop_duplicates()
    text = "For some loads, these sites have no usable road, so no truck links them to a train"
    pairs = (ends["from"] + " to " + ends["to"])[is_joined.all(axis=1)].drop_duplicates()
    ending = "so their hauls take other terminals or stay on the road"
    no_way = _warn_about(f"For some loads, no usable road serves these truck legs, {ending}", pairs)
    return _warn_about(text, roadless) + no_way


def lacks_bridge(distance_m: Floats, crossed: np.ndarray) -> Bools:
    """Mark the lines from sites to their roads that have `crossed` water with no bridge in sight.

    A site right beside its road may well have a bridge of its own over a ditch or a moat.
    """
    return np.isin(crossed, WATERS) & (distance_m > _BESIDE_M)


def obstacle_notes(roads: Roads, sites: pd.DataFrame, crossed: np.ndarray) -> list[Note]:
    """Name the sites whose straight line to their road has `crossed` an obstacle."""
    notes = []
    for kind in sorted(set(crossed) - {""}):
        names = listing(sites["site"][crossed == kind], most=10)
        text = f"The straight line from these sites to their road crosses a {kind}: {names}."
        if roads.has_local_roads:
            fix = "Move each to its gate, or draw its access road in extra_roads."
            notes.append(Note("warning", f"{text} {fix}"))
        else:
            notes.append(Note("info", f"{text} It stands for local roads that the file lacks."))
    return notes


def local_access_warnings(network: Network, sites: pd.DataFrame, joins: pd.DataFrame) -> list[Note]:
    """Warn of sites that only destination-only roads link to the main through network."""
    through = network.through_network[network.links.start_node[joins["link"]]]
    main = np.bincount(through[through >= 0], minlength=1).argmax()
    text = (
        "These sites are in districts that only a destination-only road leads to or from, so "
        "their routes use it as part of their first or last stretch"
    )
    return _warn_about(text, sites["site"][(through >= 0) & (through != main)])


def distance_warnings(joins: pd.DataFrame) -> list[Note]:
    """Warn if some sites are so far from a road that much of their routes is a guess."""
    distance_m = joins.groupby("site")["distance_m"].min()
    far = int((distance_m > _FAR_M).sum())
    text = (
        f"{far:,} of {len(distance_m):,} sites are over {_FAR_M / 1000:g} km from a usable road, "
        f"and {distance_m.idxmax()} is {distance_m.max() / 1000:,.1f} km. Their routes start or "
        "end with a straight line."
    )
    return [Note("warning", text)] if far else []


@dataclass(frozen=True)
class _StrandedSite:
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
class SnapDiagnosis:
    """Explains the sites that the roads do not serve. `origin` gives each one's file and row."""

    max_snap_m: float
    origin: Callable[[int], tuple[str, int]]
    lanes_table: str
    has_gateways: bool = False
    _sites: list[_StrandedSite] = field(default_factory=list)

    def closure_problems(self, sites: pd.DataFrame, hauls: pd.DataFrame) -> Iterator[Problem]:
        """Yield a problem for each site to blame for the hauls that closures leave no way.

        A haul is blamed on its destination if only that has lost its road, and else on its origin.
        """
        lost = hauls[["from", "to"]].isin({*sites["site"][~sites["has_road"]]})
        blamed = {*hauls["from"][lost["from"] | ~lost["to"]], *hauls["to"][lost["to"]]}
        fix = "Shorten the closure, draw another access in extra_roads, or list its lanes in"
        fix = f"{fix} {self.lanes_table}."
        names = sites["site"][sites["site"].isin(blamed)]
        if len(names) > _MOST_LISTED:
            text = f"The closures leave no way for {len(names):,} sites: {listing(names, most=10)}."
            yield self._problem(names.index, text, fix)
            return
        for index, site in names.items():
            partners = [*hauls["to"][hauls["from"] == site], *hauls["from"][hauls["to"] == site]]
            text = f"Site '{site}' is cut off from {listing(dict.fromkeys(partners))}"
            yield self._problem([index], f"{text}: the closures leave no way.", fix)

    def water_problems(self, sites: pd.DataFrame, crossed: np.ndarray) -> Iterator[Problem]:
        """Yield a problem for each site whose line crosses water where the file shows no bridge."""
        fix = "Move it to its gate, draw its access road in extra_roads, or raise max_snap_m."
        is_wet = lacks_bridge(sites["distance_m"].to_numpy(), crossed)
        for site, kind in zip(sites[is_wet].itertuples(), crossed[is_wet], strict=True):
            message = f"Site '{site.site}' has a {kind} between it and its roads."
            yield self._problem([site.Index], message, fix)

    def add_stranded(self, finder: LinkFinder, sites: pd.DataFrame, served: Bools) -> None:
        """Work out why each of the sites is `distance_m` from the links that are `served`."""
        network = finder.network
        roads, on_land = network.roads.land_lonlat, ~network.by_link(is_ferry)
        west, south, east, north = mercator.bounds(roads, self.max_snap_m)
        span = mercator.describe_box(mercator.bounds(roads, 0))
        sample = roads[:: 1 + len(roads) // 5000]
        lonlat = sites[["lon", "lat"]].to_numpy(float)
        usable = finder.nearest(lonlat, on_land & network.usable)
        closed = finder.nearest(lonlat, on_land & ~network.usable)
        near_usable = usable["distance_m"] <= self.max_snap_m
        near_closed = closed["distance_m"] <= self.max_snap_m
        beside = usable["link"].where(near_usable | ~near_closed, closed["link"]).to_numpy()
        bans = _bans_between(network, served, beside)
        list_lanes = f"list lanes in {self.lanes_table}"
        for at, site in enumerate(sites.itertuples()):
            cause, fault, far = "", "", as_distance(site.distance_m)
            inside = west <= site.lon <= east and south <= site.lat <= north
            if not inside and (slip := likely_typo(site.lon, site.lat, sample)):
                fault, fix = f"seems {slip.seems}.", slip.fix
            elif not inside:
                fault = f"is outside the roads, {far} from the nearest. They span {span}."
                fix = "Check its coordinates and their signs, or use roads that reach it."
                fix += _AS_A_GATEWAY if self.has_gateways else _ADD_GATEWAYS
            elif near_usable[at] and (ferry := _ferry_advice(finder, lonlat[at])):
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
                fix += _AS_A_GATEWAY if self.has_gateways else ""
            site_bans = bans[at] if inside and (near_usable[at] or near_closed[at]) else ()
            where = site.Index, site.site, site.distance_m
            self._sites.append(_StrandedSite(*where, cause, fault, fix, site_bans))

    def stranded_problems(self) -> Iterator[Problem]:
        """Yield one problem for each cause, at its first site's row and `also_at` the others."""
        groups: dict[tuple[object, ...], list[_StrandedSite]] = {}
        for site in sorted(self._sites, key=lambda site: site.row):
            groups.setdefault((site.cause or (site.row, site.fault), site.fix), []).append(site)
        for group in groups.values():
            indexes = dict.fromkeys(site.row for site in group)
            message, fix = self._explained(group)
            if bans := dict.fromkeys(ban for site in group for ban in site.bans):
                whose = "For some, the" if len(indexes) > 1 else "The"
                message += f" {whose} way to the other sites is closed by {listing(bans)}."
            yield self._problem(indexes, message, fix)

    def _problem(self, indexes: Iterable[int], message: str, fix: str) -> Problem:
        (file, row), *others = map(self.origin, indexes)
        return Problem(file, message, fix, row, also_at=tuple(others))

    def _explained(self, group: list[_StrandedSite]) -> tuple[str, str]:
        """Return the message and the fix for sites that are stranded alike."""
        first, names = group[0], dict.fromkeys(site.site for site in group)
        if first.cause == _MAIN_ROADS:
            farthest = max(group, key=lambda site: site.distance_m)
            message = (
                "The road file has only motorways and trunk roads. Without the smaller roads, "
                "some of those are broken-off pieces, and the connected ones do not come within "
                f"max_snap_m ({self.max_snap_m:,.10g} m) of {counted(len(names), 'site')}: "
                f"{listing(names, most=10)}. The farthest is {farthest.site}, at "
                f"{as_distance(farthest.distance_m)}."
            )
            return message, (
                "Use a file that also has the primary and secondary roads, or set max_snap_m = "
                f"{math.ceil(farthest.distance_m / 1000) * 1000} in [region], so that straight "
                f"lines stand for them. For a site on an island, list lanes in {self.lanes_table}."
            )
        if not first.cause or len(names) == 1:
            return f"Site '{first.site}' {first.fault or _ON_AN_ISLAND}", first.fix
        return (
            f"{counted(len(names), 'site')} are on an island or a broken-off piece of road, from "
            f"which no usable road leads to the other sites and back: {listing(names, most=10)}."
        ), first.fix


def _ferry_advice(finder: LinkFinder, lonlat: Floats) -> str:
    """Return a sentence on the ferries that call where a stranded place is, if any do."""
    network, roads = finder.network, finder.network.roads
    island = network.component[finder.nearest(lonlat[None], network.component >= 0)["link"][0]]
    ferries = np.flatnonzero(roads.by_road(is_ferry))
    ends = roads.lines.locate(np.append(roads.lines.start_m[ferries], roads.lines.end_m[ferries]))
    if island < 0 or not len(ferries):
        return ""
    is_near = finder.nearest(ends, network.component == island)["distance_m"] <= _BERTH_M
    ferries = ferries[is_near.to_numpy().reshape(2, -1).any(axis=0)]
    aboard = replace(network.truck, takes_ferries=True)
    tag_set, tag_sets = roads.tag_sets
    names: dict[bool, dict[str, None]] = {True: {}, False: {}}
    bans: dict[str, None] = {}
    for road in ferries:
        tags, name = tag_sets[tag_set[road]], roads.table["name"].iloc[road]
        decision = truck_access(tags, aboard, "forward")
        names[decision.access > Access.CLOSED][f"'{name}'" if name else "without a name"] = None
        if decision.key != FERRY:
            bans[f"{decision.key}={tags.get(decision.key, '')}"] = None
    if names[True]:
        calls = f"The ferry {listing(names[True])} calls there"
        if network.truck.takes_ferries:
            return f"{calls}, but no usable road joins both berths."
        return f"{calls}: add ferries = true to [region]."
    why = f": it has {listing(bans)}" if bans else ""
    text = f"The ferry {listing(names[False])} calls there, but is not tagged for this truck{why}."
    return text if names[False] else ""


def _warn_about(text: str, names: pd.Series) -> list[Note]:
    return [Note("warning", f"{text}: {listing(names, most=10)}.")] if len(names) else []


def as_distance(metres: float) -> str:
    """Return a distance in words: in metres, or from 10 km on in kilometres."""
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"


def _bans_between(network: Network, served: Bools, beside: Ints) -> list[tuple[str, ...]]:
    """Return the tags that close the least obstructed way from `served` to each link `beside`."""
    links, (tag_set, tag_sets) = network.links, network.roads.tag_sets
    ends, size = np.array([links.start_node, links.end_node]), links.node_count
    if not served.any():
        return [()] * len(beside)
    is_open = network.usable
    piece = components(links.start_node[is_open], links.end_node[is_open], size)
    closed = np.flatnonzero(~is_open & ~network.by_link(is_ferry))
    link_between = dict(zip(map(frozenset, piece[ends[:, closed]].T.tolist()), closed, strict=True))
    _, before, _ = dijkstra(
        adjacency(piece[links.start_node[closed]], piece[links.end_node[closed]], size),
        directed=False,
        indices=piece[ends[0, served.argmax()]],
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )

    def bans(here: int) -> Iterator[str]:
        while before[here] >= 0:
            tags = tag_sets[tag_set[links.road[link_between[frozenset((here, before[here]))]]]]
            key, here = truck_access(tags, network.truck, "forward").key, before[here]
            yield f"{key}={tags[key]}" if key in tags else key

    # A closed road beside the site counts too, so the way starts at its far end.
    ways = ([tuple(bans(start)) for start in piece[ends[:, link]]] for link in beside)
    return [max(both, key=len) for both in ways]
