"""Make a new snapshot in memory, reusing every layer and route that the warehouse already has."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from flows.steps.region.layers import LayerLoader
from flows.steps.region.request import METHOD_VERSION, RegionRequest, digest, inputs_hash
from flows.steps.region.routes import (
    Traffic,
    assign_routes,
    plan_traffic,
    route_traffic,
    u_turn_notes,
)
from geodata import mercator
from geodata.errors import InputError, Note, Problem, collecting
from geodata.inputs.features import Features, require_near
from geodata.inputs.sources import Source
from geodata.messages import counted
from geodata.population.coverage import (
    Coverage,
    assumption_note,
    land_without_data,
    mean_density,
    route_notes,
    site_notes,
    squares_near,
)
from geodata.population.exposure import people_around
from geodata.population.read import zones_in
from geodata.region.sources import RegionSources
from geodata.roads.road_graph import Roads
from geodata.roads.tag_values import expiry_window
from geodata.routing.closures_and_accident_factors import open_links
from geodata.routing.roadside import Roadside
from geodata.routing.weights import DrivingCosts, RoadExposure
from warehouse.queries.region_store import Snapshot, StoredLayer

# Zones this far beyond all that is counted still tell where the layer has data.
_COVERAGE_MARGIN_M = 5000


@dataclass(frozen=True)
class _Ground:
    """All that is known before any route is sought. `read` has each kind's sources and layers."""

    read: list[tuple[str, Source, StoredLayer]]
    roads: Roads
    traffic: list[Traffic]
    roadside: Roadside
    coverage: Coverage
    by_band: dict[float, RoadExposure]
    notes: list[Note]


def build_snapshot(request: RegionRequest, sources: RegionSources, results: Path) -> Snapshot:
    """Read, snap, route and count."""
    ground = _survey(request, sources, results)
    layers = {layer.layer_id: layer for _, _, layer in ground.read}
    # Places bear on routes only through their head counts.
    bearing = [
        layer_id
        for layer_id, layer in layers.items()
        if layer.kind != "places" or layer.features["people"].any()
    ]
    assumed = ground.roadside.assumed
    bearing.append(digest(assumed.assign(geometry=shapely.to_wkb(assumed["geometry"].to_numpy()))))
    routed, route_sets = [], []
    for traffic in ground.traffic:
        routes, new = route_traffic(
            traffic,
            ground.by_band[traffic.band_m],
            results,
            layer_ids=bearing,
            most_routes=request.region.routes,
        )
        routed.append((traffic, routes))
        route_sets += new
    notes = [note for layer in layers.values() for note in layer.notes] + ground.notes
    sites = _count_sites(request, ground)
    if any(rows["assumed_people"].any() for rows in (sites, *(routes for _, routes in routed))):
        notes.append(assumption_note(assumed, request.region.outside_people_per_km2))
    if routed:
        notes += route_notes(pd.concat(routes for _, routes in routed)) + u_turn_notes(routed)
    notes += site_notes(sites)
    tag_sets = [*ground.roads.tag_sets[1], *map(json.loads, set(ground.roads.turns["tags"]))]
    lapsed_on, holds_until = expiry_window(tag_sets, request.today)
    return Snapshot(
        inputs_hash=inputs_hash(request, sources),
        lapsed_on=lapsed_on,
        holds_until=holds_until,
        settings=request.region.data_json(),
        method=METHOD_VERSION,
        layers=tuple(layers.values()),
        route_sets=tuple(route_sets),
        sources=_provenance(ground.read),
        sites=sites,
        assumed=ground.roadside.assumed,
        hauls=assign_routes(routed),
        notes=tuple(dict.fromkeys(notes)),
    )


def _survey(request: RegionRequest, sources: RegionSources, results: Path) -> _Ground:
    """Load the layers and snap the sites, raising at once every problem that can be found."""
    region, loader = request.region, LayerLoader(request.region, sources, results)
    problems: list[Problem] = []
    local = []
    for kind, load in (("closures", loader.closures), ("locality", loader.locality)):
        for source in sources[kind]:
            with collecting(problems):
                local.append((kind, source, load(source)))
    for source, keys in zip(sources["places"], region.places, strict=True):
        with collecting(problems):
            local.append(("places", source, loader.places(source, keys)))
    closures = [
        (source.name, layer.features) for kind, source, layer in local if kind == "closures"
    ]
    extent = request.sites[["lon", "lat"]].to_numpy(float)
    with collecting(problems):
        roads_layer = loader.roads()
        roads = roads_layer.as_roads()
        links, closure_notes = open_links(roads, closures)
        traffic, road_notes = plan_traffic(request, roads, links, problems)
        extent = np.concatenate([extent, roads.land_lonlat])
    bands_m = {region.band_m, *request.hauls["band_m"].dropna()}
    reach_m = max(*bands_m, region.site_radius_m, region.nuisance_radius_m)
    needed = mercator.bounds(extent, reach_m + _COVERAGE_MARGIN_M)
    window = mercator.rounded_out(needed)
    with collecting(problems):
        population = loader.population(needed)
        zones = zones_in(window, population.features, sources["population"][0].name)
    places = [(source, layer.features) for kind, source, layer in local if kind == "places"]
    for source, rows in places:
        with collecting(problems):
            require_near(Features(rows["geometry"].to_numpy(), rows.index), window, source.name)
    if problems:
        raise InputError(problems)

    layers = dict.fromkeys(("roads", "extra_roads"), roads_layer)
    layers |= dict.fromkeys(("population", "population_table", "land"), population)
    read = [(kind, source, layer) for kind, layer in layers.items() for source in sources[kind]]
    factors = next((one.features for kind, _, one in local if kind == "locality"), pd.DataFrame())
    extents = population.parts.get("extents", zones[:0])
    # The sea that was cut off a zone is known to be empty. An older reading marked no blank zones.
    whole = pd.concat([zones, extents[mercator.overlaps_box(extents, window)]])
    whole["has_data"] = ~whole["has_data"].isin([False])
    coverage = Coverage.of(whole["geometry"].to_numpy())
    density = region.outside_people_per_km2
    if density is None:
        density = mean_density(population.features, zones, coverage)
    wanted = squares_near(extent, reach_m + region.max_snap_m, window)
    land = land_without_data(whole, coverage, roads, window, wanted if density else wanted[:0])
    assumed = pd.DataFrame({"people": density * mercator.km2(land), "geometry": land})
    gatherings = pd.concat([zones[:0], *(rows for _, rows in places)])
    roadside = Roadside(region, zones, gatherings, factors, assumed)
    total = f"{zones['people'].sum():,.0f} people in {counted(len(zones), 'zone')}"
    summary = Note("info", f"The population layer has {total} in and around the region.")
    driving = DrivingCosts.of(roads, region)
    return _Ground(
        read + local,
        roads,
        traffic,
        roadside,
        coverage,
        {band_m: RoadExposure(roads, driving, roadside, coverage, band_m) for band_m in bands_m},
        [summary, *closure_notes, *road_notes, *driving.notes(roads.track.length_m)],
    )


def _count_sites(request: RegionRequest, ground: _Ground) -> pd.DataFrame:
    region, lonlat = request.region, request.sites[["lon", "lat"]].to_numpy(float)
    roadside = ground.roadside
    people, assumed = (
        people_around(dots, lonlat, region.site_radius_m)[0]
        for dots in (roadside.dots(), roadside.assumed_dots())
    )
    counted_nearby, assumed_nearby = (
        people_around(dots, lonlat, region.nuisance_radius_m)[1]
        for dots in (roadside.dots(residents_only=True), roadside.assumed_dots())
    )
    return request.sites[["site"]].assign(
        people=people.round(2),
        neighbours=(counted_nearby + assumed_nearby).round(2),
        geometry=shapely.points(lonlat),
        assumed_people=assumed.round(2),
        is_covered=ground.coverage.contains(mercator.project(lonlat)),
    )


def _provenance(read: list[tuple[str, Source, StoredLayer]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "layer_id": layer.layer_id,
            "kind": kind,
            "source": source.name,
            "sha256": source.sha256,
            "date": source.date.replace(tzinfo=None),
            "credit": source.credit,
        }
        for kind, source, layer in read
    )
