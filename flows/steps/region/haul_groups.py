"""Group hauls by the network that they may use, and find the routes that are not stored yet."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from flows.project import Project
from flows.steps.region.remote_workers import current_workers
from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest
from geodata.deadline import check_deadline
from geodata.errors import Note, Problem, collecting
from geodata.inputs.sources import fingerprint
from geodata.linear_referencing import Polylines
from geodata.messages import counted, listing
from geodata.roads.road_graph import Links, Roads
from geodata.routing.routes import direct_routes, find_routes
from geodata.routing.search_graph import RoadArcs
from geodata.routing.snap_problems import SnapDiagnosis, lost_leg_warnings
from geodata.routing.snapping import NO_JOINS, Snapped, Snapper
from geodata.routing.truck_network import Network, network_for, with_open_berths
from geodata.routing.weights import RoadExposure
from warehouse.queries import region_store
from warehouse.queries.region_store import RouteSet

_log = logging.getLogger("hazplan")
_LOAD = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
_PAIR = ["from", "to"]
_STOPS = ["from_stop", "to_stop"]
_MEASURES = ["route", "km", "people", "locality", "hours", "fare", "crash_rate", "assumed_people"]
# A haul needs a road, unless it has a listed lane of another mode or is a leg to or from a train.
_NEEDED, _OPTIONAL, _LEG = range(3)


@dataclass(frozen=True)
class HaulGroup:
    """The hauls that share roads and a band, with their stops, and where those join the roads.

    Each pair gets at most `most_routes`, which messages call by their `title`.
    """

    network: Network
    band_m: float
    hauls: pd.DataFrame
    joins: pd.DataFrame
    site_lonlat: pd.DataFrame
    title: str
    most_routes: int = 1

    def arcs(self, pairs: pd.DataFrame) -> RoadArcs:
        """Return the network's arcs, with the stops of these pairs alone."""
        joins = self.joins[self.joins["stop"].isin(pairs[_STOPS].to_numpy().ravel())]
        joins = joins.drop_duplicates(["stop", "at_m"]).sort_values(["stop", "at_m"])
        return RoadArcs.of(self.network, joins)


def group_hauls(
    request: RegionRequest, legs: pd.DataFrame, roads: Roads, links: Links, problems: list[Problem]
) -> tuple[list[HaulGroup], list[HaulGroup], list[Note]]:
    """Group the hauls by the roads that they may use, and snap their sites to those roads.

    Also return the groups of the truck `legs` to and from terminals, and notes.
    """
    region, notes, whole = request.region, [], Links.of(roads)
    network_of = partial(network_for, roads, whole, prefer_designated=region.prefer_designated)
    by_roads: dict[str, tuple[Network, list[pd.DataFrame]]] = {}
    wanted = request.hauls.assign(need=_NEEDED)
    if request.listed_pairs:
        is_listed = pd.MultiIndex.from_frame(wanted[_PAIR]).isin(request.listed_pairs)
        wanted["need"] = wanted["need"].mask(is_listed, _OPTIONAL)
    if len(legs):
        wanted = pd.concat([wanted, legs.assign(need=_LEG)])
    for load, hauls in wanted.groupby(_LOAD, dropna=False):
        check_deadline()
        truck = replace(region.truck(*load), today=request.today)
        network, new_notes = network_of(truck)
        by_roads.setdefault(network.digest, (network, []))[1].append(hauls)
        notes += new_notes
    origin = partial(request.names.origin, "sites")
    lanes = request.names.phrase("lanes")
    diagnosis = SnapDiagnosis(region.max_snap_m, origin, lanes, bool(request.gateways))
    snapper = Snapper(request.sites, diagnosis)
    places = request.sites.set_index("site")[["lon", "lat"]]
    haul_groups: list[HaulGroup] = []
    leg_groups: list[HaulGroup] = []

    def by_band(network: Network, snapped: Snapped, title: str, most: int) -> Iterator[HaulGroup]:
        notes.extend(snapped.notes)
        bands_m = snapped.hauls["band_m"].astype(float).fillna(region.band_m)
        for band_m, hauls in snapped.hauls.drop(columns="band_m").groupby(bands_m):
            yield HaulGroup(network, band_m, hauls, snapped.joins, places, title, most)

    for network, parts in by_roads.values():
        still_open = with_open_berths(replace(network, links=links)) if region.closures else None
        network, snapped = with_open_berths(network), Snapped(NO_JOINS, request.hauls[:0], [])
        rows = pd.concat(parts, ignore_index=True)
        by_need = dict(iter(rows[[*_PAIR, "material", "band_m"]].groupby(rows["need"])))
        with collecting(problems):
            if _NEEDED in by_need:
                snapped = snapper.snap(network, still_open, by_need[_NEEDED])
            if _OPTIONAL in by_need:
                more = snapper.snap_optional(network, still_open, snapped.joins, by_need[_OPTIONAL])
                both = pd.concat([snapped.hauls, more.hauls]) if len(snapped.hauls) else more.hauls
                snapped = Snapped(more.joins, both, snapped.notes + more.notes)
            haul_groups += by_band(still_open or network, snapped, "routes", region.routes)
            if _LEG in by_need:
                served = snapper.snap_optional(network, still_open, snapped.joins, by_need[_LEG])
                leg_groups += by_band(still_open or network, served, "truck legs", 1)
                notes += lost_leg_warnings(by_need[_LEG].drop(served.hauls.index), served.joins)
    problems += snapper.diagnosis.stranded_problems()
    return haul_groups, leg_groups, notes


def route_hauls(
    project: Project, group: HaulGroup, surroundings: RoadExposure, layer_ids: list[str]
) -> tuple[pd.DataFrame, list[RouteSet]]:
    """Return the stored and new routes of a group's stops, and the new ones as a set to store.

    `layer_ids` names every layer, the roads first.
    """
    region = surroundings.roadside.region
    network_id = fingerprint(
        METHOD_VERSION,
        layer_ids,
        group.network.digest,
        surroundings.driving.digest,
        region.model_dump(include={"road_classes", "town_people_per_km2"}),
        float(surroundings.band_m),
        group.most_routes,
    )
    known = region_store.find_routes(project.results, network_id)
    pairs = group.hauls.drop_duplicates(_STOPS).sort_values(_STOPS)
    known = known.merge(pairs[_STOPS])
    is_known = pd.MultiIndex.from_frame(pairs[_STOPS]).isin(pd.MultiIndex.from_frame(known[_STOPS]))
    missing = pairs[~is_known]
    if missing.empty:
        return known, []
    to_find = counted(len(missing), "pair")
    _log.info("Finding %s for %s of sites (%s known)", group.title, to_find, f"{is_known.sum():,}")
    check_deadline()
    direct, by_road = missing[missing["is_direct"]], missing[~missing["is_direct"]][_STOPS]
    parts = []
    if len(by_road):
        find = partial(find_routes, most_routes=group.most_routes, workers=current_workers.get())
        parts.append(find(group.arcs(by_road), group.network.bans, surroundings, by_road))
    if len(direct):
        ends = (group.site_lonlat.loc[direct[end]].to_numpy(float) for end in _PAIR)
        parts.append(direct_routes(Polylines.straight(*ends), surroundings, direct[_STOPS]))
    routes = pd.concat(parts, ignore_index=True)
    routes["route_id"] = routes.index
    set_id = fingerprint(network_id, digest(missing[_STOPS]))
    new = RouteSet(set_id, network_id, layer_ids[0], routes)
    found = routes.assign(route_set_id=set_id)[known.columns]
    return pd.concat([known, found]) if len(known) else found, [new]


def u_turn_notes(turning: list[pd.DataFrame]) -> list[Note]:
    """Return a warning about the hauls that turn restrictions leave no way but a U-turn."""
    names = [f"{start} to {end}" for hauls in turning for start, end in hauls[_PAIR].to_numpy()]
    text = (
        "Turn restrictions leave these hauls no way but a U-turn, which the truck may be unable "
        f"to make: {listing(dict.fromkeys(names), most=10)}."
    )
    return [Note("warning", text)] if names else []


def assign_routes(routed: list[tuple[HaulGroup, pd.DataFrame]]) -> pd.DataFrame:
    """Return the rows of `snapshot_hauls`: one a pair, or one a material if routes differ."""
    parts = []
    for group, routes in routed:
        marks = pd.util.hash_pandas_object(routes[_MEASURES], index=False)
        by_stops = routes.assign(mark=marks).groupby(_STOPS, as_index=False)
        parts.append(group.hauls.merge(by_stops.agg({"route_set_id": "first", "mark": "sum"})))
    if not parts:
        return pd.DataFrame(columns=[*_PAIR, "material", "route_set_id", *_STOPS])
    hauls = pd.concat(parts, ignore_index=True)
    all_alike = hauls.groupby(_PAIR)["mark"].transform("nunique") == 1
    hauls["material"] = hauls["material"].mask(all_alike, "")
    return hauls.drop_duplicates([*_PAIR, "material"])
