"""Make a new snapshot in memory, reusing every layer and route that the warehouse already has."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from flows.steps.region.layers import LayerLoader
from flows.steps.region.request import METHOD_VERSION, RegionRequest
from flows.steps.region.routes import (
    Traffic,
    assign_routes,
    plan_traffic,
    route_traffic,
    u_turn_notes,
)
from geodata import plane
from geodata.inputs.files.sources import Source
from geodata.inputs.problems import InputError, Note, Problem, collecting, counted
from geodata.inputs.shapes.features import Features
from geodata.inputs.shapes.layers import require_near
from geodata.population.coverage import Coverage, route_notes, site_notes
from geodata.population.exposure import people_around
from geodata.population.read import zones_in
from geodata.region.sources import RegionSources
from geodata.routing.driving import Driving
from geodata.routing.local_knowledge import open_links
from geodata.routing.roadside import Roadside
from geodata.routing.surroundings import Surroundings
from warehouse.queries.region_store import Layer, Snapshot

# Zones this far beyond all that is counted still tell where the layer has data.
_COVERAGE_MARGIN_M = 5000


@dataclass(frozen=True)
class _Ground:
    """All that is known before any route is sought. `read` has each kind's sources and layers."""

    read: list[tuple[str, Source, Layer]]
    traffic: list[Traffic]
    roadside: Roadside
    coverage: Coverage
    by_band: dict[float, Surroundings]
    notes: list[Note]


def build_snapshot(
    request: RegionRequest, sources: RegionSources, results: Path, snapshot_id: str, settings: str
) -> Snapshot:
    """Read, snap, route and count."""
    ground = _survey(request, sources, results)
    layers = {layer.layer_id: layer for _, _, layer in ground.read}
    # Places bear on routes only through their head counts.
    bearing = [
        layer_id
        for layer_id, layer in layers.items()
        if layer.kind != "places" or layer.features["people"].any()
    ]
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
    if routed:
        notes += route_notes(pd.concat(routes for _, routes in routed)) + u_turn_notes(routed)
    sites = _count_sites(request, ground)
    notes += site_notes(sites)
    return Snapshot(
        snapshot_id=snapshot_id,
        settings=settings,
        method=METHOD_VERSION,
        layers=tuple(layers.values()),
        route_sets=tuple(route_sets),
        sources=_provenance(ground.read),
        sites=sites,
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
    window = plane.bounds(extent, reach_m + _COVERAGE_MARGIN_M)
    with collecting(problems):
        population = loader.population(window)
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
    extents = extents[plane.reach_into(extents, window)]
    coverage = Coverage.of(np.append(zones["geometry"], extents["geometry"]))
    roadside = Roadside(region, zones, pd.concat([zones[:0], *(p for _, p in places)]), factors)
    total = f"{zones['people'].sum():,.0f} people in {counted(len(zones), 'zone')}"
    summary = Note("info", f"The population layer has {total} in and around the region.")
    driving = Driving.of(roads, region)
    return _Ground(
        read + local,
        traffic,
        roadside,
        coverage,
        {band_m: Surroundings(roads, driving, roadside, coverage, band_m) for band_m in bands_m},
        [summary, *closure_notes, *road_notes, *driving.notes(roads.track.length_m)],
    )


def _count_sites(request: RegionRequest, ground: _Ground) -> pd.DataFrame:
    region, lonlat = request.region, request.sites[["lon", "lat"]].to_numpy(float)
    people, _ = people_around(ground.roadside.dots(), lonlat, region.site_radius_m)
    residents = ground.roadside.dots(residents_only=True)
    _, neighbours = people_around(residents, lonlat, region.nuisance_radius_m)
    return request.sites[["site"]].assign(
        people=people.round(2),
        neighbours=neighbours.round(2),
        geometry=shapely.points(lonlat),
        assumed_people=0.0,
        is_covered=ground.coverage.contains(plane.project(lonlat)),
    )


def _provenance(read: list[tuple[str, Source, Layer]]) -> pd.DataFrame:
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
