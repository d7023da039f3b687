"""What to tell the user about sites that join the roads badly, or not at all."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints
from geodata.errors import Note, Problem
from geodata.inputs.coordinate_outliers import likely_typo
from geodata.messages import counted, listing
from geodata.roads.access import Access, truck_access
from geodata.roads.road_graph import Roads
from geodata.roads.tags import (
    FERRY,
    is_ferry,
)
from geodata.routing.network import LinkFinder, Network

# A ferry that ends this near to an island's roads is worth naming.
_BERTH_M = 500


def _ferry_advice(finder: LinkFinder, lonlat: Floats) -> str:
    """A sentence on the ferries that call where a stranded place is, if any do."""
    network, roads = finder.network, finder.network.roads
    afloat = roads.by_road(is_ferry)
    island = network.component[finder.nearest(lonlat[None], network.component >= 0)["link"][0]]
    ferries = np.flatnonzero(afloat)
    ends = roads.track.locate(np.append(roads.track.start_m[ferries], roads.track.end_m[ferries]))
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
        verdict = truck_access(tags, aboard, "forward")
        names[verdict.access > Access.CLOSED][f"'{name}'" if name else "without a name"] = None
        if verdict.key != FERRY:
            bans[f"{verdict.key}={tags.get(verdict.key, '')}"] = None
    if names[True] and not network.truck.takes_ferries:
        return f"The ferry {listing(names[True])} calls there: add ferries = true to [region]."
    if names[True]:
        return (
            f"The ferry {listing(names[True])} calls there, but no usable road joins both berths."
        )
    if names[False]:
        why = f": it has {listing(bans)}" if bans else ""
        return (
            f"The ferry {listing(names[False])} calls there, but is not tagged for this truck{why}."
        )
    return ""


_BESIDE_M = 200
_FAR_M = 2000
_MOST_LISTED = 20


def passed_over(sites: pd.DataFrame, joins: pd.DataFrame, nearest: pd.DataFrame) -> list[Note]:
    """Sites whose join is well beyond the `nearest` ordinary road, usable or not."""
    beside_m = nearest["distance_m"]
    passes = (beside_m < _BESIDE_M) & (joins["distance_m"] > beside_m + _BESIDE_M)
    text = (
        "The road beside these sites is closed to the truck or cut off, so a straight line of "
        f"over {_BESIDE_M} m joins them to another"
    )
    return _naming(text, sites["site"][passes.to_numpy()])


def cut_off(
    sites: pd.DataFrame,
    hauls: pd.DataFrame,
    origin: Callable[[int], tuple[str, int]],
    lanes_table: str,
) -> Iterator[Problem]:
    """The sites to blame for hauls that closures leave no way: those that no longer `has_road`."""
    lost = hauls[["from", "to"]].isin({*sites["site"][~sites["has_road"]]})
    blamed = {*hauls["from"][lost["from"] | ~lost["to"]], *hauls["to"][lost["to"]]}
    fix = (
        "Shorten the closure, draw another access in extra_roads, or list its lanes in "
        f"{lanes_table}."
    )
    names = sites["site"][sites["site"].isin(blamed)]
    if len(names) > _MOST_LISTED:
        (file, row), *others = map(origin, names.index)
        message = f"The closures leave no way for {len(names):,} sites: {listing(names, most=10)}."
        yield Problem(file, message, fix, row, also_at=tuple(others))
        return
    for index, site in names.items():
        partners = dict.fromkeys(
            [*hauls["to"][hauls["from"] == site], *hauls["from"][hauls["to"] == site]]
        )
        message = f"Site '{site}' is cut off from {listing(partners)}: the closures leave no way."
        file, row = origin(index)
        yield Problem(file, message, fix, row)


def moved_by_closures(sites: Iterable[str]) -> list[Note]:
    """The sites that some hauls reach by another road than their nearest."""
    text = "Where closures leave no other way, these sites use a second road that is about as near"
    return _naming(text, pd.Series(sorted(sites)))


def over_water(
    roads: Roads, sites: pd.DataFrame, crossed: np.ndarray, origin: Callable[[int], tuple[str, int]]
) -> Iterator[Problem]:
    """Sites whose line of `distance_m` has `crossed` water where the file would have any bridge.

    A site right beside its road may well have a bridge of its own over a ditch or a moat.
    """
    fix = "Move it to its gate, draw its access road in extra_roads, or raise max_snap_m."
    for site, kind in zip(sites.itertuples(), crossed, strict=True):
        if kind in WATERS and roads.has_local_roads and site.distance_m > _BESIDE_M:
            file, row = origin(site.Index)
            message = f"Site '{site.site}' has a {kind} between it and its roads."
            yield Problem(file, message, fix, row)


def across(roads: Roads, sites: pd.DataFrame, crossed: np.ndarray) -> list[Note]:
    """Sites whose straight line to their road has `crossed` some kind of obstacle."""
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


def behind_local_roads(network: Network, sites: pd.DataFrame, joins: pd.DataFrame) -> list[Note]:
    """Sites on another through network than most."""
    through = network.through_network[network.links.start_node[joins["link"]]]
    main = np.bincount(through[through >= 0], minlength=1).argmax()
    text = (
        "These sites are in districts that only a destination-only road leads to or from, so "
        "their routes use it as part of their first or last stretch"
    )
    return _naming(text, sites["site"][(through >= 0) & (through != main)])


def far_from_roads(joins: pd.DataFrame) -> list[Note]:
    """How much of the routes is guessed."""
    distance_m = joins.groupby("site")["distance_m"].min()
    far = int((distance_m > _FAR_M).sum())
    text = (
        f"{far:,} of {len(distance_m):,} sites are over {_FAR_M / 1000:g} km from a usable road, "
        f"and {distance_m.idxmax()} is {distance_m.max() / 1000:,.1f} km. Their routes start or "
        "end with a straight line."
    )
    return [Note("warning", text)] if far else []


def _naming(text: str, names: pd.Series) -> list[Note]:
    return [Note("warning", f"{text}: {listing(names, most=10)}.")] if len(names) else []


SHORE = "stretch of water"


WATERS = ("river", "canal", SHORE)


_ISLAND, _MAIN_ROADS = "island", "main roads"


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
class StrandedSites:
    """Collects the sites that no load's roads serve. `origin` gives each one's file and row."""

    max_snap_m: float
    origin: Callable[[int], tuple[str, int]]
    lanes_table: str
    _found: list[_StrandedSite] = field(default_factory=list)

    def add(self, finder: LinkFinder, sites: pd.DataFrame, served: Bools) -> None:
        """Work out why each of the sites is `distance_m` from the links that are `served`."""
        network = finder.network
        roads, ashore = network.roads.land_lonlat, ~network.by_link(is_ferry)
        west, south, east, north = mercator.bounds(roads, self.max_snap_m)
        span, sample = (
            mercator.describe_box(mercator.bounds(roads, 0)),
            roads[:: 1 + len(roads) // 5000],
        )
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
            own = bans[at] if inside and (near_usable[at] or near_closed[at]) else ()
            self._found.append(
                _StrandedSite(site.Index, site.site, site.distance_m, cause, fault, fix, own)
            )

    def problems(self) -> Iterator[Problem]:
        """One problem for each cause, at the row of its first site, and `also_at` the others."""
        groups: dict[tuple[object, ...], list[_StrandedSite]] = {}
        for one in sorted(self._found, key=lambda one: one.row):
            groups.setdefault((one.cause or (one.row, one.fault), one.fix), []).append(one)
        for group in groups.values():
            (file, row), *others = map(self.origin, dict.fromkeys(one.row for one in group))
            message, fix = self._explained(group)
            if bans := dict.fromkeys(ban for one in group for ban in one.bans):
                whose = "For some, the" if others else "The"
                message += f" {whose} way to the other sites is closed by {listing(bans)}."
            yield Problem(file, message, fix, row, also_at=tuple(others))

    def _explained(self, group: list[_StrandedSite]) -> tuple[str, str]:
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
            key, here = truck_access(tags, network.truck, "forward").key, before[here]
            yield f"{key}={tags[key]}" if key in tags else key

    # A closed road beside the site counts too, so the way starts at its far end.
    ways = ([tuple(bans(start)) for start in piece[ends[:, link]]] for link in beside)
    return [max(both, key=len) for both in ways]


def _graph(ends: Ints, size: int) -> coo_array:
    return coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(size, size))
