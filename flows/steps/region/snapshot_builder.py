"""Make a new snapshot in memory, reusing every layer and route that the warehouse already has."""

import json
import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps.region.layer_loader import LayerLoader
from flows.steps.region.remote_workers import current_workers
from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest, source_table
from geodata import mercator
from geodata.deadline import check_deadline
from geodata.errors import InputError, Note, Problem, collecting
from geodata.inputs.features import Features, require_near
from geodata.inputs.sources import Source, fingerprint
from geodata.linear_referencing import Polylines
from geodata.messages import counted, listing
from geodata.population import coverage
from geodata.population.exposure import people_around
from geodata.population.read import zones_in
from geodata.region.sources import RegionSources
from geodata.roads.road_graph import Links, Roads
from geodata.roads.tag_values import expiry_window
from geodata.routing.closures_and_accident_factors import open_links
from geodata.routing.gateways import at_gateways
from geodata.routing.roadside import Roadside
from geodata.routing.routes import direct_routes, find_routes
from geodata.routing.search_graph import RoadArcs
from geodata.routing.snap_problems import SnapDiagnosis
from geodata.routing.snapping import Snapper
from geodata.routing.truck_network import Network, network_for, with_open_berths
from geodata.routing.weights import DrivingCosts, RoadExposure
from warehouse.queries import region_store
from warehouse.queries.region_store import RouteSet, Snapshot, StoredLayer

_log = logging.getLogger("hazplan")
_LOAD = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
_PAIR = ["from", "to"]
_STOPS = ["from_stop", "to_stop"]
_MEASURES = ["route", "km", "people", "locality", "hours", "fare", "crash_rate", "assumed_people"]
# Zones this far beyond all that is counted still tell where the layer has data.
_COVERAGE_MARGIN_M = 5000


@dataclass(frozen=True)
class HaulGroup:
    """The hauls that share roads and a band, with their stops, and where those join the roads."""

    network: Network
    band_m: float
    hauls: pd.DataFrame
    joins: pd.DataFrame
    site_lonlat: pd.DataFrame

    def arcs(self, pairs: pd.DataFrame) -> RoadArcs:
        """Return the network's arcs, with the stops of these pairs alone."""
        joins = self.joins[self.joins["stop"].isin(pairs[_STOPS].to_numpy().ravel())]
        joins = joins.drop_duplicates(["stop", "at_m"]).sort_values(["stop", "at_m"])
        return RoadArcs.of(self.network, joins)


def group_hauls(
    request: RegionRequest, roads: Roads, links: Links, problems: list[Problem]
) -> tuple[list[HaulGroup], list[Note]]:
    """Group the hauls by the roads that they may use, and snap their sites to those roads."""
    region, notes, whole = request.region, [], Links.of(roads)
    network_of = partial(network_for, roads, whole, prefer_designated=region.prefer_designated)
    by_roads: dict[str, tuple[Network, list[pd.DataFrame]]] = {}
    for load, hauls in request.hauls.groupby(_LOAD, dropna=False):
        check_deadline()
        truck = replace(region.truck(*load), today=request.today)
        network, new_notes = network_of(truck)
        by_roads.setdefault(network.digest, (network, []))[1].append(hauls)
        notes += new_notes
    origin = partial(request.names.origin, "sites")
    lanes = request.names.phrase("lanes")
    diagnosis = SnapDiagnosis(region.max_snap_m, origin, lanes, bool(request.gateways))
    snapper = Snapper(request.sites, diagnosis)
    places, groups = request.sites.set_index("site")[["lon", "lat"]], []
    for network, parts in by_roads.values():
        still_open = with_open_berths(replace(network, links=links)) if region.closures else None
        network = with_open_berths(network)
        hauls = pd.concat(parts, ignore_index=True)[[*_PAIR, "material", "band_m"]]
        with collecting(problems):
            joins, hauls, new_notes = snapper.snap(network, still_open, hauls)
            by_band = hauls.groupby(hauls.pop("band_m").astype(float).fillna(region.band_m))
            for band_m, of_band in by_band:
                groups.append(HaulGroup(still_open or network, band_m, of_band, joins, places))
            notes += new_notes
    problems += snapper.diagnosis.stranded_problems()
    return groups, notes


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
        region.routes,
    )
    known = region_store.find_routes(project.results, network_id)
    pairs = group.hauls.drop_duplicates(_STOPS).sort_values(_STOPS)
    known = known.merge(pairs[_STOPS])
    is_known = pd.MultiIndex.from_frame(pairs[_STOPS]).isin(pd.MultiIndex.from_frame(known[_STOPS]))
    missing = pairs[~is_known]
    if missing.empty:
        return known, []
    to_find = counted(len(missing), "pair")
    _log.info("Finding routes for %s of sites (%s known)", to_find, f"{is_known.sum():,}")
    check_deadline()
    direct, by_road = missing[missing["is_direct"]], missing[~missing["is_direct"]][_STOPS]
    parts = []
    if len(by_road):
        find = partial(find_routes, most_routes=region.routes, workers=current_workers.get())
        parts.append(find(group.arcs(by_road), group.network.bans, surroundings, by_road))
    if len(direct):
        ends = (group.site_lonlat.loc[direct[end]].to_numpy(float) for end in _PAIR)
        parts.append(direct_routes(Polylines.straight(*ends), surroundings, direct[_STOPS]))
    routes = pd.concat(parts, ignore_index=True)
    routes["route_id"] = routes.index
    set_id = fingerprint(network_id, digest(missing[_STOPS]))
    new = RouteSet(set_id, network_id, layer_ids[0], routes)
    return pd.concat([known, routes.assign(route_set_id=set_id)[known.columns]]), [new]


def u_turn_notes(routed: list[tuple[HaulGroup, pd.DataFrame]]) -> list[Note]:
    """Return a warning about the hauls that turn restrictions leave no way but a U-turn."""
    names = [
        f"{start} to {end}"
        for group, routes in routed
        for start, end in group.hauls.merge(routes[routes["u_turns"] > 0])[_PAIR].to_numpy()
    ]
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


@dataclass(frozen=True)
class RoutingInputs:
    """All that is known before any route is sought. `read` has each kind's sources and layers.

    `sites` has those beyond the roads at their `gateway`.
    """

    sites: pd.DataFrame
    read: list[tuple[str, Source, StoredLayer]]
    roads: Roads
    haul_groups: list[HaulGroup]
    roadside: Roadside
    covered: coverage.Coverage
    by_band: dict[float, RoadExposure]
    notes: list[Note]


def build_snapshot(project: Project, request: RegionRequest, sources: RegionSources) -> Snapshot:
    """Read the layers, snap the sites to the roads, find the routes and count the people."""
    inputs = load_inputs(project, request, sources)
    layers = {layer.layer_id: layer for _, _, layer in inputs.read}
    # Places bear on routes only through their head counts.
    bearing = [
        layer_id
        for layer_id, layer in layers.items()
        if layer.kind != "places" or layer.features["people"].any()
    ]
    assumed = inputs.roadside.assumed
    bearing.append(digest(assumed.assign(geometry=shapely.to_wkb(assumed["geometry"].to_numpy()))))
    routed, route_sets = [], []
    for group in inputs.haul_groups:
        routes, new = route_hauls(project, group, inputs.by_band[group.band_m], bearing)
        routed.append((group, routes))
        route_sets += new
    notes = [note for layer in layers.values() for note in layer.notes] + inputs.notes
    sites = _count_sites(request, inputs)
    if any(rows["assumed_people"].any() for rows in (sites, *(routes for _, routes in routed))):
        notes.append(coverage.assumption_note(assumed, request.region.outside_people_per_km2))
    if routed:
        notes += coverage.route_notes(pd.concat(routes for _, routes in routed))
        notes += u_turn_notes(routed)
    notes += coverage.site_notes(sites)
    tag_sets = [*inputs.roads.tag_sets[1], *map(json.loads, set(inputs.roads.turns["tags"]))]
    lapsed_on, holds_until = expiry_window(tag_sets, request.today)
    files = source_table((kind, source) for kind, source, _ in inputs.read)
    return Snapshot(
        inputs_hash=request.inputs_hash(sources),
        lapsed_on=lapsed_on,
        holds_until=holds_until,
        settings=request.region.data_json(),
        method=METHOD_VERSION,
        layers=tuple(layers.values()),
        route_sets=tuple(route_sets),
        sources=files.assign(layer_id=[layer.layer_id for *_, layer in inputs.read]),
        sites=sites,
        assumed=inputs.roadside.assumed,
        hauls=assign_routes(routed),
        notes=tuple(dict.fromkeys(notes)),
    )


def load_inputs(project: Project, request: RegionRequest, sources: RegionSources) -> RoutingInputs:
    """Load the layers and snap the sites, raising at once every problem that can be found."""
    region, loader = request.region, LayerLoader(project, request.region, sources)
    problems: list[Problem] = []
    local = []
    for kind, load in (("closures", loader.closures), ("locality", loader.locality)):
        for source in sources[kind]:
            with collecting(problems):
                local.append((kind, source, load(source)))
    for source, keys in zip(sources["places"], region.places, strict=True):
        with collecting(problems):
            local.append(("places", source, loader.places(source, keys)))
    closures, places, factors = (
        [(source.name, layer.features) for kind, source, layer in local if kind == wanted]
        for wanted in ("closures", "places", "locality")
    )
    # Should the roads fail, only the gateways are known to be near them.
    near = request.sites[request.sites["site"].isin(request.gateways) | (not request.gateways)]
    extent = near[["lon", "lat"]].to_numpy(float)
    with collecting(problems):
        roads_layer = loader.roads
        roads = roads_layer.as_roads()
        links, closure_notes = open_links(roads, closures)
        sites, outside_notes = at_gateways(
            request.sites, request.gateways, roads, region.max_snap_m
        )
        haul_groups, road_notes = group_hauls(replace(request, sites=sites), roads, links, problems)
        extent = np.concatenate([sites[["lon", "lat"]].to_numpy(float), roads.land_lonlat])
    bands_m = {region.band_m, *request.hauls["band_m"].dropna()}
    reach_m = max(*bands_m, region.site_radius_m, region.nuisance_radius_m)
    needed = mercator.bounds(extent, reach_m + _COVERAGE_MARGIN_M)
    window = mercator.rounded_out(needed)
    with collecting(problems):
        population = loader.population(needed)
        zones = zones_in(window, population.features, sources["population"][0].name)
    for name, rows in places:
        with collecting(problems):
            require_near(Features(rows["geometry"].to_numpy(), rows.index), window, name)
    if problems:
        raise InputError(problems)

    layers = dict.fromkeys(("roads", "extra_roads"), roads_layer)
    layers |= dict.fromkeys(("population", "population_table", "land"), population)
    read = [(kind, source, layer) for kind, layer in layers.items() for source in sources[kind]]
    whole = coverage.whole_zones(zones, population.parts.get("extents", zones[:0]), window)
    covered = coverage.Coverage.of(whole["geometry"].to_numpy())
    check_deadline()
    density = region.outside_people_per_km2
    if density is None:
        density = coverage.mean_density(population.features, zones, covered)
    near = coverage.squares_near(extent, reach_m + region.max_snap_m, window)
    land = coverage.land_without_data(whole, covered, roads, window, near if density else near[:0])
    assumed = pd.DataFrame({"people": density * mercator.km2(land), "geometry": land})
    gatherings = pd.concat([zones[:0], *(rows for _, rows in places)])
    locality = factors[0][1] if factors else pd.DataFrame()
    roadside = Roadside(region, zones, gatherings, locality, assumed)
    total = f"{zones['people'].sum():,.0f} people in {counted(len(zones), 'zone')}"
    summary = Note("info", f"The population layer has {total} in and around the region.")
    driving = DrivingCosts.of(roads, region)
    notes = [*closure_notes, *outside_notes, *road_notes, *driving.notes(roads.lines.length_m)]
    return RoutingInputs(
        sites,
        read + local,
        roads,
        haul_groups,
        roadside,
        covered,
        {band_m: RoadExposure(roads, driving, roadside, covered, band_m) for band_m in bands_m},
        [summary, *notes],
    )


def _count_sites(request: RegionRequest, inputs: RoutingInputs) -> pd.DataFrame:
    region, lonlat = request.region, inputs.sites[["lon", "lat"]].to_numpy(float)
    roadside, is_home = inputs.roadside, inputs.sites["gateway"].isna().to_numpy()
    people, _ = people_around(roadside.dots(), lonlat, region.site_radius_m)
    assumed, _ = people_around(roadside.assumed_dots(), lonlat, region.site_radius_m)
    _, nearby = people_around(roadside.dots(residents_only=True), lonlat, region.nuisance_radius_m)
    _, assumed_nearby = people_around(roadside.assumed_dots(), lonlat, region.nuisance_radius_m)
    return inputs.sites[["site", "gateway"]].assign(
        people=people.round(2) * is_home,
        neighbours=(nearby + assumed_nearby).round(2) * is_home,
        geometry=shapely.points(lonlat),
        assumed_people=assumed.round(2) * is_home,
        is_covered=inputs.covered.contains(mercator.project(lonlat)) | ~is_home,
    )
