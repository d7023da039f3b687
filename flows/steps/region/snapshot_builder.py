"""Make a new snapshot in memory, reusing every layer and route that the warehouse already has."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps.region.haul_groups import (
    HaulGroup,
    assign_routes,
    group_hauls,
    route_hauls,
    u_turn_notes,
)
from flows.steps.region.layer_loader import LayerLoader
from flows.steps.region.rail_lanes import Railway
from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest, source_table
from geodata import mercator
from geodata.arrays import Floats
from geodata.deadline import check_deadline
from geodata.errors import InputError, Note, Problem, collecting
from geodata.inputs.features import Features, require_near
from geodata.inputs.sources import Source
from geodata.messages import counted
from geodata.population import coverage
from geodata.population.exposure import people_around
from geodata.population.read import zones_in
from geodata.region.sources import RegionSources
from geodata.roads.road_graph import Roads
from geodata.roads.tag_values import expiry_window
from geodata.routing.closures_and_accident_factors import open_links
from geodata.routing.gateways import at_gateways
from geodata.routing.roadside import Roadside
from geodata.routing.weights import DrivingCosts, RoadExposure
from warehouse.queries.region_store import Snapshot, StoredLayer

# Zones this far beyond all that is counted still tell where the layer has data.
_COVERAGE_MARGIN_M = 5000


@dataclass(frozen=True)
class RoutingInputs:
    """All that is known before any route is sought. `read` has each kind's sources and layers.

    `sites` has those beyond the roads at their `gateway`. `leg_groups` has the truck legs to and
    from terminals. Only the trains of the `railway` have been routed, as they tell where to count.
    People are known around the points of the `extent`.
    """

    sites: pd.DataFrame
    read: list[tuple[str, Source, StoredLayer]]
    roads: Roads
    haul_groups: list[HaulGroup]
    leg_groups: list[HaulGroup]
    railway: Railway | None
    extent: Floats
    roadside: Roadside
    covered: coverage.Coverage
    by_band: dict[float, RoadExposure]
    notes: list[Note]


def build_snapshot(project: Project, request: RegionRequest, sources: RegionSources) -> Snapshot:
    """Read the layers, snap the sites to the roads, find the routes and count the people."""
    inputs = load_inputs(project, request, sources)
    layers = {layer.layer_id: layer for _, _, layer in inputs.read}
    # Tracks have no bearing on trucks' routes, and places only through their head counts.
    bearing = [
        layer_id
        for layer_id, layer in layers.items()
        if layer.kind != "rail" and (layer.kind != "places" or layer.features["people"].any())
    ]
    assumed = inputs.roadside.assumed
    bearing.append(digest(assumed.assign(geometry=shapely.to_wkb(assumed["geometry"].to_numpy()))))
    route_sets = list(inputs.railway.route_sets) if inputs.railway else []

    def route(group: HaulGroup) -> pd.DataFrame:
        routes, new = route_hauls(project, group, inputs.by_band[group.band_m], bearing)
        route_sets.extend(new)
        return routes

    routed = [(group, route(group)) for group in inputs.haul_groups]
    measured = [routes for _, routes in routed]
    turning = [group.hauls.merge(routes[routes["u_turns"] > 0]) for group, routes in routed]
    rail_lanes = legs = pd.DataFrame()
    if inputs.railway:
        trucks = [group.hauls.merge(route(group)) for group in inputs.leg_groups]
        rail_lanes, legs = inputs.railway.lanes(trucks, route_sets, inputs.by_band)
    if len(rail_lanes):
        measured.append(rail_lanes)
        turning.append(legs[legs["u_turns"] > 0])
    notes = [note for layer in layers.values() for note in layer.notes] + inputs.notes
    sites = _count_sites(request, inputs)
    if any(rows["assumed_people"].any() for rows in (sites, *measured)):
        notes.append(coverage.assumption_note(assumed, request.region.outside_people_per_km2))
    if measured:
        notes += coverage.route_notes(pd.concat(measured)) + u_turn_notes(turning)
    notes += coverage.site_notes(sites)
    tag_sets = [*inputs.roads.tag_sets[1], *map(json.loads, set(inputs.roads.turns["tags"]))]
    lapsed_on, holds_until = expiry_window(tag_sets, request.today)
    files = source_table((kind, source) for kind, source, _ in inputs.read)
    return Snapshot(
        inputs_hash=request.inputs_hash(sources),
        lapsed_on=lapsed_on,
        holds_until=holds_until,
        settings=request.settings_json(),
        method=METHOD_VERSION,
        layers=tuple(layers.values()),
        route_sets=tuple(route_sets),
        sources=files.assign(layer_id=[layer.layer_id for *_, layer in inputs.read]),
        sites=sites,
        assumed=inputs.roadside.assumed,
        hauls=assign_routes(routed),
        rail_lanes=rail_lanes,
        legs=legs,
        notes=tuple(dict.fromkeys(notes)),
    )


def load_inputs(
    project: Project, request: RegionRequest, sources: RegionSources, *further: Floats
) -> RoutingInputs:
    """Load the layers and snap the sites, raising at once every problem that can be found.

    People are also read around any `further` points of track.
    """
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
    extent, railway, tracks = near[["lon", "lat"]].to_numpy(float), None, None
    with collecting(problems):
        tracks = loader.tracks(request.rail.keys) if request.rail else None
    with collecting(problems):
        roads_layer = loader.roads
        roads = roads_layer.as_roads()
        links, closure_notes = open_links(roads, closures)
        sites, outside_notes = at_gateways(
            request.sites, request.gateways, roads, region.max_snap_m
        )
        placed = replace(request, sites=sites)
        with collecting(problems):
            railway = Railway.of(project, placed, tracks) if tracks else None
        legs = railway.truck_legs() if railway else request.hauls[:0]
        haul_groups, leg_groups, road_notes = group_hauls(placed, legs, roads, links, problems)
        extent = np.concatenate([sites[["lon", "lat"]].to_numpy(float), roads.land_lonlat])
    bands_m = {region.band_m, *request.hauls["band_m"].dropna()}
    if railway:
        extent = np.concatenate([extent, railway.used_lonlat(), *further])
        bands_m.update(railway.request.hauls["band_m"].dropna())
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
    layers |= {"rail": tracks} if tracks else {}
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
    rail_factor = request.rail.keys.factor if request.rail else 1
    roadside = Roadside(region, zones, gatherings, locality, assumed, rail_factor=rail_factor)
    total = f"{zones['people'].sum():,.0f} people in {counted(len(zones), 'zone')}"
    summary = Note("info", f"The population layer has {total} in and around the region.")
    driving = DrivingCosts.of(roads, region)
    notes = [*closure_notes, *outside_notes, *road_notes, *driving.notes(roads.lines.length_m)]
    return RoutingInputs(
        sites,
        read + local,
        roads,
        haul_groups,
        leg_groups,
        railway,
        extent,
        roadside,
        covered,
        {band_m: RoadExposure(roads, driving, roadside, covered, band_m) for band_m in bands_m},
        [summary, *notes, *(railway.notes if railway else ())],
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
