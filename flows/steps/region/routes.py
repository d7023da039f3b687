"""The routes of a refresh: one network per kind of load, and only the pairs that are new."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest
from flows.steps.region.workers import current_workers
from geodata.errors import Note, Problem, collecting
from geodata.inputs.sources import fingerprint
from geodata.messages import counted, listing
from geodata.polylines import Polylines
from geodata.roads.road_graph import Links, Roads
from geodata.routing.network import Network, network_for, with_open_berths
from geodata.routing.routes import direct_routes, find_routes
from geodata.routing.search_graph import RoadArcs
from geodata.routing.snapping import Snapper
from geodata.routing.weights import RoadExposure
from warehouse.queries import region_store
from warehouse.queries.region_store import RouteSet

_log = logging.getLogger("hazplan")
_LOAD = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
_PAIR = ["from", "to"]
_STOPS = ["from_stop", "to_stop"]
_MEASURES = ["route", "km", "people", "locality", "hours", "fare", "crash_rate", "assumed_people"]


@dataclass(frozen=True)
class Traffic:
    """The hauls that share roads and a band, with their stops, and where those join the roads."""

    network: Network
    band_m: float
    hauls: pd.DataFrame
    joins: pd.DataFrame
    site_lonlat: pd.DataFrame


def plan_traffic(
    request: RegionRequest, roads: Roads, links: Links, problems: list[Problem]
) -> tuple[list[Traffic], list[Note]]:
    """Sort the hauls by the roads that they may use, and snap their sites to those."""
    region, notes, whole = request.region, [], Links.of(roads)
    by_roads: dict[str, tuple[Network, list[pd.DataFrame]]] = {}
    for load, hauls in request.hauls.groupby(_LOAD, dropna=False):
        truck = replace(region.truck(*load), today=request.today)
        network, found = network_for(
            roads, whole, truck, prefer_designated=region.prefer_designated
        )
        by_roads.setdefault(network.digest, (network, []))[1].append(hauls)
        notes += found
    origin = partial(request.names.origin, "sites")
    snapper = Snapper(request.sites, region.max_snap_m, origin, request.names.phrase("lanes"))
    places, traffic = request.sites.set_index("site")[["lon", "lat"]], []
    for network, parts in by_roads.values():
        still_open = with_open_berths(replace(network, links=links)) if region.closures else None
        network = with_open_berths(network)
        hauls = pd.concat(parts, ignore_index=True)[[*_PAIR, "material", "band_m"]]
        with collecting(problems):
            joins, hauls, found = snapper.snap(network, still_open, hauls)
            joins = joins.drop_duplicates(["stop", "at_m"])
            by_band = hauls.groupby(hauls.pop("band_m").astype(float).fillna(region.band_m))
            traffic += [
                Traffic(still_open or network, band_m, own, joins, places)
                for band_m, own in by_band
            ]
            notes += found
    problems += snapper.strandings.problems()
    return traffic, notes


def route_traffic(
    traffic: Traffic,
    surroundings: RoadExposure,
    results: Path,
    *,
    layer_ids: list[str],
    most_routes: int,
) -> tuple[pd.DataFrame, list[RouteSet]]:
    """The stored and new routes of the traffic's stops, and the new ones as a set to store.

    `layer_ids` names every layer, the roads first.
    """
    network_id = fingerprint(
        METHOD_VERSION,
        layer_ids,
        traffic.network.digest,
        surroundings.driving.digest,
        surroundings.roadside.region.model_dump(include={"road_classes", "town_people_per_km2"}),
        float(surroundings.band_m),
        most_routes,
    )
    known = region_store.find_routes(results, network_id)
    pairs = traffic.hauls.drop_duplicates(_STOPS).sort_values(_STOPS)
    known = known.merge(pairs[_STOPS])
    is_known = pd.MultiIndex.from_frame(pairs[_STOPS]).isin(pd.MultiIndex.from_frame(known[_STOPS]))
    missing = pairs[~is_known]
    if missing.empty:
        return known, []
    _log.info(
        "Finding routes for %s of sites (%s known)",
        counted(len(missing), "pair"),
        f"{is_known.sum():,}",
    )
    direct, by_road = missing[missing["is_direct"]], missing[~missing["is_direct"]][_STOPS]
    parts = []
    if len(by_road):
        joins = traffic.joins[traffic.joins["stop"].isin(by_road.to_numpy().ravel())]
        arcs = RoadArcs.of(traffic.network, joins.sort_values(["stop", "at_m"]))
        bans, workers = traffic.network.bans, current_workers.get()
        parts.append(
            find_routes(arcs, bans, surroundings, by_road, most_routes=most_routes, workers=workers)
        )
    if len(direct):
        ends = (traffic.site_lonlat.loc[direct[end]].to_numpy(float) for end in _PAIR)
        parts.append(direct_routes(Polylines.straight(*ends), surroundings, direct[_STOPS]))
    routes = pd.concat(parts, ignore_index=True)
    routes["route_id"] = routes.index
    new = RouteSet(
        fingerprint(network_id, digest(missing[_STOPS])), network_id, layer_ids[0], routes
    )
    return pd.concat([known, routes.assign(route_set_id=new.route_set_id)[known.columns]]), [new]


def u_turn_notes(routed: list[tuple[Traffic, pd.DataFrame]]) -> list[Note]:
    """The hauls that turn restrictions leave no way for but a U-turn."""
    names = [
        f"{start} to {end}"
        for traffic, routes in routed
        for start, end in traffic.hauls.merge(routes[routes["u_turns"] > 0])[_PAIR].to_numpy()
    ]
    text = (
        "Turn restrictions leave these hauls no way but a U-turn, which the truck may be unable "
        f"to make: {listing(dict.fromkeys(names), most=10)}."
    )
    return [Note("warning", text)] if names else []


def assign_routes(routed: list[tuple[Traffic, pd.DataFrame]]) -> pd.DataFrame:
    """The rows of `snapshot_hauls`: one per pair, or one per material where their routes differ."""
    parts = []
    for traffic, routes in routed:
        marks = pd.util.hash_pandas_object(routes[_MEASURES], index=False)
        summary = (
            routes.assign(mark=marks)
            .groupby(_STOPS, as_index=False)
            .agg(route_set_id=("route_set_id", "first"), mark=("mark", "sum"))
        )
        parts.append(traffic.hauls.merge(summary))
    if not parts:
        return pd.DataFrame(columns=[*_PAIR, "material", "route_set_id", *_STOPS])
    hauls = pd.concat(parts, ignore_index=True)
    all_alike = hauls.groupby(_PAIR)["mark"].transform("nunique") == 1
    hauls["material"] = hauls["material"].mask(all_alike, "")
    return hauls.drop_duplicates([*_PAIR, "material"])
