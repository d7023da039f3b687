"""The routes of a refresh: one network per kind of load, and only the pairs that are new."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest
from flows.steps.region.workers import current_workers
from geodata.inputs.files.sources import fingerprint
from geodata.inputs.problems import Note, Problem, collecting, counted, listing
from geodata.roads.layer import Roads
from geodata.roads.links import Links
from geodata.routing.arcs import Arcs
from geodata.routing.ferries import with_open_berths
from geodata.routing.network import Network, network_for
from geodata.routing.routes import find_routes
from geodata.routing.snapping import snap
from geodata.routing.surroundings import Surroundings
from warehouse.queries import region_store
from warehouse.queries.region_store import RouteSet

_log = logging.getLogger("hazplan")
_LOAD = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
_PAIR = ["from", "to"]
_STOPS = ["from_stop", "to_stop"]
_MEASURES = ["route", "km", "people", "locality", "hours", "fare", "crash_rate"]


@dataclass(frozen=True)
class Traffic:
    """The hauls that share roads and a band, with their stops, and where those join the roads."""

    network: Network
    band_m: float
    hauls: pd.DataFrame
    joins: pd.DataFrame


def plan_traffic(
    request: RegionRequest, roads: Roads, links: Links, problems: list[Problem]
) -> tuple[list[Traffic], list[Note]]:
    """Sort the hauls by the roads that they may use, and snap their sites to those."""
    region, notes = request.region, []
    by_roads: dict[str, tuple[Network, list[pd.DataFrame]]] = {}
    for load, hauls in request.hauls.groupby(_LOAD, dropna=False):
        network, found = network_for(
            roads, links, region.truck(*load), prefer_designated=region.prefer_designated
        )
        network = with_open_berths(network)
        by_roads.setdefault(network.digest, (network, []))[1].append(hauls)
        notes += found
    traffic = []
    for network, parts in by_roads.values():
        hauls = pd.concat(parts)[[*_PAIR, "material", "band_m"]]
        with collecting(problems):
            joins, found = snap(
                network,
                request.sites,
                hauls,
                max_snap_m=region.max_snap_m,
                avoid_obstacles=region.routing == "truck",
                origin=partial(request.names.origin, "sites"),
                lanes_table=request.names.phrase("lanes"),
            )
            joins, stop = _with_stops(joins.merge(request.sites[["site", "lon", "lat"]]))
            hauls = hauls.assign(from_stop=hauls["from"].map(stop), to_stop=hauls["to"].map(stop))
            by_band = hauls.groupby(hauls.pop("band_m").astype(float).fillna(region.band_m))
            traffic += [Traffic(network, band_m, own, joins) for band_m, own in by_band]
            notes += found
    return traffic, notes


def _with_stops(joins: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Name each site by what its routes depend on, so that they outlive a renaming."""
    facts = joins[["lon", "lat", "at_m"]].astype(float).round({"at_m": 2})
    each = pd.util.hash_pandas_object(facts, index=False) // 4  # A site's two add up to a BIGINT.
    stop = each.groupby(joins["site"]).sum().astype(np.int64)
    joins = joins.assign(stop=joins["site"].map(stop))
    return joins.drop_duplicates(["stop", "at_m"]), stop


def route_traffic(
    traffic: Traffic,
    surroundings: Surroundings,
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
    pairs = traffic.hauls[_STOPS].drop_duplicates()
    known = known.merge(pairs)
    is_known = pd.MultiIndex.from_frame(pairs).isin(pd.MultiIndex.from_frame(known[_STOPS]))
    missing = pairs[~is_known].sort_values(_STOPS)
    if missing.empty:
        return known, []
    _log.info(
        "Finding routes for %s of sites (%s known)",
        counted(len(missing), "pair"),
        f"{is_known.sum():,}",
    )
    joins = traffic.joins[traffic.joins["stop"].isin(missing.to_numpy().ravel())]
    routes = find_routes(
        Arcs.of(traffic.network, joins.sort_values(["stop", "at_m"])),
        traffic.network.bans,
        surroundings,
        missing,
        most_routes=most_routes,
        workers=current_workers.get(),
    )
    new = RouteSet(fingerprint(network_id, digest(missing)), network_id, layer_ids[0], routes)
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
