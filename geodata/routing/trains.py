"""The network that a train may use, what its search weighs, and where sites join its tracks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from geodata.errors import Note, Problem, raise_if_any
from geodata.messages import listing
from geodata.population.coverage import Coverage
from geodata.region.settings import Region
from geodata.roads.access import Access
from geodata.roads.osm_tags import NO, RAIL
from geodata.roads.road_graph import Links, Roads, components
from geodata.roads.truck import Truck
from geodata.roads.turn_restrictions import TurnBans
from geodata.routing.roadside import NOBODY, Roadside
from geodata.routing.search_graph import is_reachable
from geodata.routing.snap_problems import as_distance
from geodata.routing.snapping import Snapped, with_stops
from geodata.routing.truck_network import LinkFinder, Network
from geodata.routing.weights import DrivingCosts, RoadExposure

# A sharper turn at a junction is made by stopping beyond it and setting back.
_REVERSAL_DEGREES = 100
# A site also joins another network that is farther by at most these metres and this share.
_SPARE_M, _SPARE_SHARE = 50, 0.25
_BESIDE_M = 200


@dataclass(frozen=True)
class _TrainCosts(DrivingCosts):
    """The effort of a train: its distance, and `reversal_m` each time that it turns back."""

    reversal_m: float

    @classmethod
    def on(cls, tracks: Roads, reversal_m: float) -> Self:
        size = len(tracks.table) + 1
        return cls(
            np.full(size, RAIL), np.ones((size, 2)), np.ones(size), False, 1, 0, 0, reversal_m
        )

    @property
    def digest(self) -> str:
        return f"{RAIL} {self.reversal_m:.3f}"

    def turn_effort_m(self, degrees: Floats) -> Floats:
        return np.where(degrees > _REVERSAL_DEGREES, self.reversal_m, 0.0)


def train_weights(tracks: Roads, region: Region, reversal_km: float) -> RoadExposure:
    """Return the weights of the search for trains, which take the shortest way whoever lives by it.

    So the search needs no people, and tells on which land they have to be known.
    """
    roadside = Roadside(region, NOBODY, NOBODY, pd.DataFrame())
    everywhere = Coverage(np.zeros(2), 1, np.ones((1, 1), dtype=bool))
    costs = _TrainCosts.on(tracks, 1000 * reversal_km)
    return RoadExposure(tracks, costs, roadside, everywhere, region.band_m)


def train_network(tracks: Roads, *, dangerous_goods: bool) -> Network:
    """Return the tracks that a load may use in both directions, without the changes of line."""
    is_barred = tracks.by_road(lambda tags: tags.get("hazmat", "").casefold() in NO)
    access = np.where(is_barred & dangerous_goods, Access.CLOSED, Access.OPEN).astype(np.int8)
    bans = TurnBans.of(("no", 0, tuple(map(int, path))) for path in tracks.turns["roads"])
    load = Truck(dangerous_goods=dangerous_goods)
    return Network(tracks, Links.of(tracks), load, np.column_stack([access, access]), bans)


def join_tracks(
    tracks: Roads, sites: pd.DataFrame, max_snap_m: float, origin: Callable[[int], tuple[str, int]]
) -> tuple[pd.DataFrame, list[Note]]:
    """Join each site to its nearest track, and to any other network that is about as near.

    Return the joins as `Snapped` has them, and a warning about long straight lines. `origin` gives
    the file and the row of a site.

    Raises:
        InputError: for each site that has no track within `max_snap_m`.
    """
    finder = LinkFinder(train_network(tracks, dangerous_goods=False))
    lonlat = sites[["lon", "lat"]].to_numpy(float)
    distance_m = finder.nearest(lonlat, finder.network.usable)["distance_m"].to_numpy()
    sites = sites.assign(distance_m=distance_m)
    fix = "Check its coordinates, use tracks that reach it, or raise max_snap_m in [rail]."
    problems = []
    for site in sites[distance_m > max_snap_m].itertuples():
        message = (
            f"Site '{site.site}' has a {site.rail}, but is {as_distance(site.distance_m)} from the "
            f"nearest track for freight; max_snap_m is {max_snap_m:g}."
        )
        file, row = origin(site.Index)
        problems.append(Problem(file, message, fix, row, "rail"))
    raise_if_any(problems)
    far = sites[distance_m > _BESIDE_M].sort_values("distance_m", ascending=False)
    names = [f"{site.site} ({as_distance(site.distance_m)})" for site in far.itertuples()]
    text = (
        f"These sidings and terminals are over {_BESIDE_M} m from a track, so a straight line "
        f"stands for a spur that the file lacks: {listing(names, most=10)}."
    )
    return _joins(finder, sites), [Note("warning", text)] if names else []


def spare_stops(still_open: Network, joins: pd.DataFrame, cut: pd.DataFrame) -> Snapped:
    """Return those of the `cut` legs that other track about as near serves, with its joins."""
    any_load = replace(
        train_network(still_open.roads, dangerous_goods=False), links=still_open.links
    )
    sites = joins[joins["site"].isin({*cut["from"], *cut["to"]})]
    sites = sites.sort_values("distance_m").drop_duplicates("site")
    spares = _joins(LinkFinder(any_load), sites) if len(still_open.links) else joins[:0]
    stop_of = spares.groupby("site")["stop"].first()
    cut = cut[cut[["from", "to"]].isin({*stop_of.index}).all(axis=1)]
    moved = cut.assign(**{f"{end}_stop": stop_of[cut[end]].to_numpy() for end in ("from", "to")})
    moved = moved[(moved != cut)[["from_stop", "to_stop"]].any(axis=1)]
    return Snapped(spares, moved[is_reachable(still_open, spares, moved)], [])


def _joins(finder: LinkFinder, sites: pd.DataFrame) -> pd.DataFrame:
    """Join each site once to every network that is about as near as its `distance_m`."""
    links, lonlat = finder.network.links, sites[["lon", "lat"]].to_numpy(float)
    reach_m = sites["distance_m"].to_numpy() * (1 + _SPARE_SHARE) + _SPARE_M
    place, link = finder.within(lonlat, reach_m, finder.network.usable)
    network = components(links.start_node, links.end_node, links.node_count)[links.start_node]
    joins = finder.onto(lonlat[place], link).assign(place=place, network=network[link])
    joins = joins.sort_values(["distance_m", "link"]).drop_duplicates(["place", "network"])
    return with_stops(sites, joins.set_index("place"))
