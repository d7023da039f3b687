"""Make a snapshot's lanes by rail: route the trains, then the truck legs, and join the two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps.region.haul_groups import HaulGroup, route_hauls
from flows.steps.region.request import RailRequest, RegionRequest
from geodata.arrays import Floats, Ints
from geodata.errors import Note
from geodata.messages import listing
from geodata.roads.osm_tags import RAIL, ROAD
from geodata.roads.road_graph import Roads
from geodata.routing import rail_routes, trains
from geodata.routing.courses import Courses
from geodata.routing.rail_routes import HAUL
from geodata.routing.route_geometry import StoredRoutes
from geodata.routing.search_graph import is_reachable
from geodata.routing.weights import RoadExposure
from warehouse.queries.region import assemble_routes
from warehouse.queries.region_store import RouteSet, StoredLayer

_PAIR = ["from", "to"]
_LEG = [*_PAIR, "mode", "route_set_id", "route_id"]
# A train's people are counted with those of its truck legs, and the rest is about trucks.
_NOT_OF_TRAINS = ["people", "assumed_people", "locality", "uncovered_km", "hours", "crash_rate"]


@dataclass(frozen=True)
class Railway:
    """A region's tracks, and the train legs that its hauls could take.

    Attributes:
        stations: `siding` or `terminal`, for each site that has either.
        legs: Each train leg that has a route, with that route's ids and its `km`.
        groups: Those legs by the tracks that they may use, on which a search has the `weights`.
        route_sets: The routes that are not stored yet.
    """

    project: Project
    request: RailRequest
    tracks: Roads
    site_lonlat: pd.DataFrame
    stations: pd.Series
    legs: pd.DataFrame
    groups: list[HaulGroup]
    weights: RoadExposure
    route_sets: list[RouteSet]
    notes: list[Note]

    @classmethod
    def of(cls, project: Project, request: RegionRequest, layer: StoredLayer) -> Self:
        """Route the trains between sites that have been put at their gateways."""
        rail, region, tracks = request.rail, request.region, layer.as_roads()
        assert rail is not None
        sites, notes = _stations(request.sites, rail.stations)
        stations = sites.set_index("site")["rail"]
        places = request.sites.set_index("site")[["lon", "lat"]]
        joins, join_notes = trains.join_tracks(
            tracks,
            sites,
            rail.keys.max_snap_m or region.max_snap_m,
            lambda row: request.names.origin("sites", row),
        )
        wanted = rail.with_loads(rail_routes.possible_train_legs(rail.hauls, stations))
        stop_of = joins.groupby("site")["stop"].first()
        stops = {f"{end}_stop": wanted[end].map(stop_of).astype(np.int64) for end in _PAIR}
        wanted = wanted.assign(**stops, is_direct=False).query("from_stop != to_stop")
        weights = trains.train_weights(tracks, region, rail.keys.reversal_km)
        found, groups, route_sets, apart = [], [], [], list[tuple[str, ...]]()
        for is_dangerous, legs in wanted.groupby("dangerous_goods"):
            network = trains.train_network(tracks, dangerous_goods=bool(is_dangerous))
            is_joined = is_reachable(network, joins, legs)
            apart += map(tuple, np.sort(legs.loc[~is_joined, _PAIR].to_numpy(object)))
            if is_joined.any():
                group = HaulGroup(network, region.band_m, legs[is_joined], joins, places, "trains")
                routes, new = route_hauls(project, group, weights, [layer.layer_id])
                groups.append(group)
                found.append(group.hauls.merge(routes))
                blanks = dict.fromkeys(_NOT_OF_TRAINS, np.nan) | {"route": RAIL}
                route_sets += [replace(each, routes=each.routes.assign(**blanks)) for each in new]
        none = pd.DataFrame(columns=["material", *_LEG, *rail_routes.TRUCK_PRICES])
        legs = pd.concat(found or [none], ignore_index=True).assign(mode=RAIL)
        notes += join_notes + _unconnected_warnings(apart)
        return cls(
            project, rail, tracks, places, stations, legs, groups, weights, route_sets, notes
        )

    @property
    def hauls(self) -> pd.DataFrame:
        """The request's hauls, numbered from 0, with the region's `band_m` where they have none."""
        hauls = self.request.hauls.reset_index(drop=True)
        return hauls.assign(band_m=hauls["band_m"].astype(float).fillna(self.weights.band_m))

    def truck_legs(self) -> pd.DataFrame:
        """Return the `HAUL_COLUMNS` of the truck legs that could lead to and from the trains."""
        legs = rail_routes.possible_truck_legs(self.request.hauls, self.stations, self.legs)
        return self.request.with_loads(legs)

    def used_lonlat(self) -> Floats:
        """Return the vertices of the tracks that the trains follow, which may leave the region."""
        legs = self.legs.drop_duplicates(["route_set_id", "route_id"])
        legs = legs.assign(position=np.arange(len(legs)), leg=0)
        no_roads = self.tracks.table[:0].assign(highway="")
        return np.asarray(shapely.get_coordinates(self._routes(legs, no_roads, ()).road_lines))

    def lanes(
        self,
        trucks: Sequence[pd.DataFrame],
        truck_sets: Sequence[RouteSet],
        by_band: Mapping[float, RoadExposure],
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the rows of `snapshot_rail_lanes` and `snapshot_legs`, given the truck legs."""
        request, hauls = self.request, self.hauls
        open_legs = (rows[~rows[_PAIR].isin(request.shut_terminals).any(axis=1)] for rows in trucks)
        by_road = (rows.assign(mode=ROAD) for rows in open_legs)
        legs = pd.concat([self.legs, *by_road], ignore_index=True)
        legs = rail_routes.cheapest_legs(hauls, self.stations, legs, request.keys.haul_cost)
        if legs.empty:
            return pd.DataFrame(), pd.DataFrame()
        lanes = hauls[HAUL].join(rail_routes.add_up_legs(legs), how="inner")
        counts = [
            self._count(of_band, truck_sets, by_band[band_m]).assign(band_m=band_m)
            for band_m, of_band in legs.groupby(legs["haul"].map(hauls["band_m"]))
        ]
        lanes = _shared_by_materials(lanes.join(pd.concat(counts)), hauls)
        legs = legs.rename(columns={"from": "leg_from", "to": "leg_to"}).drop(columns="material")
        return lanes, legs.join(lanes[HAUL], on="haul", how="inner")

    def _count(
        self, legs: pd.DataFrame, truck_sets: Sequence[RouteSet], exposure: RoadExposure
    ) -> pd.DataFrame:
        """Count each `haul`. Materials mostly share a way, which is then counted once."""
        marks = pd.util.hash_pandas_object(legs[[*_LEG, "leg"]], index=False)
        way = marks.groupby(legs["haul"]).sum()
        same = way.index.to_series().groupby(way).transform("first")
        distinct = legs[legs["haul"].isin(same)].rename(columns={"haul": "position"})
        roads = exposure.roads.table.assign(highway=exposure.driving.kind[:-1])
        routes = self._routes(distinct, roads, truck_sets)
        counts = rail_routes.count_whole_ways(Courses.of(routes), exposure)
        return counts.set_axis(routes.lanes["position"].unique()).loc[same].set_axis(same.index)

    def _routes(
        self, legs: pd.DataFrame, roads: pd.DataFrame, truck_sets: Sequence[RouteSet]
    ) -> StoredRoutes:
        tables = {RAIL: self.tracks.table.assign(highway=RAIL), ROAD: roads}

        def roads_of(mode: str, ids: Ints | None) -> pd.DataFrame:
            return tables[mode] if ids is None else tables[mode].iloc[ids - 1]

        unstored = {new.route_set_id: new.routes for new in (*self.route_sets, *truck_sets)}
        legs = legs[["position", "leg", *_LEG]]
        return self.project.query(assemble_routes, legs, self.site_lonlat, roads_of, unstored)


def _stations(sites: pd.DataFrame, stated: Mapping[str, str]) -> tuple[pd.DataFrame, list[Note]]:
    """Return the sites at which trains call. One beyond the roads has its gateway's siding."""
    is_beyond = sites["gateway"].notna() & (sites["gateway"] != sites["site"])
    own, at_gateway = (sites[name].map(stated).fillna("") for name in ("site", "gateway"))
    rail = own.mask(is_beyond, at_gateway.mask(at_gateway != "", "siding"))
    names = sites["site"][(own != "") & (rail == "")]
    text = (
        "These sites are served through a gateway that is no siding or terminal, so their own rail "
        f"has no effect: {listing(names, most=10)}. If trains pass the gateway, give it a siding."
    )
    return sites.assign(rail=rail)[rail != ""], [Note("warning", text)] if len(names) else []


def _unconnected_warnings(pairs: Sequence[tuple[str, ...]]) -> list[Note]:
    names = listing((" and ".join(pair) for pair in sorted(set(pairs))), most=10)
    text = (
        f"No train can run between {names}. Their tracks do not meet, only cross, differ in gauge "
        "or ban the load, so hauls there take other terminals or stay on the road."
    )
    return [Note("warning", text)] if pairs else []


def _shared_by_materials(lanes: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """Keep one lane with a blank material for each pair whose materials all have the same."""
    marks = pd.util.hash_pandas_object(lanes.drop(columns=["material", "band_m"]), index=False)
    marks = marks.astype(str).reindex(hauls.index, fill_value="")
    all_alike = marks.groupby([hauls["from"], hauls["to"]]).transform("nunique") == 1
    return lanes.assign(material=lanes["material"].mask(all_alike, "")).drop_duplicates(HAUL)
