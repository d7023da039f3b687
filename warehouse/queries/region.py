"""Read a stored snapshot of a region: its lanes, sites, routes, roads, people and sources."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from duckdb import DuckDBPyConnection as Connection

from geodata.arrays import Ints, starts
from geodata.mercator import Bounds
from geodata.roads.osm_tags import RAIL, ROAD
from geodata.routing.route_geometry import StoredRoutes, roads_in_use
from warehouse.tables import region as tables
from warehouse.tables.table import with_shapes

_LANE_KEY = ["from", "to", "route", "material"]
_LAYER_OF = (
    "(SELECT any_value(layer_id) FROM snapshot_sources WHERE snapshot_id = $1 AND kind = $2)"
)


def read_lanes(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the lanes as in `lanes.csv`. A blank material stands for all of a pair's."""
    query = """
        SELECT "from", "to", route, material, km, people, locality, hours,
            coalesce(fare, 0) AS fare, crash_rate, coalesce(assumed_people, 0) AS assumed_people,
            mode, truck_km, transloads, from_terminal, to_terminal
        FROM snapshot_lanes WHERE snapshot_id = ?
        ORDER BY "from", "to", mode <> 'road', material, route <> 'main', km, route
    """
    return con.execute(query, [snapshot_id]).df()


def read_site_counts(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `people`, `neighbours`, `is_covered` and `assumed_people` of each `site`."""
    sites = tables.SNAPSHOT_SITES.select(con, snapshot_id=snapshot_id)
    return sites.drop(columns=["geometry", "gateway"]).fillna({"assumed_people": 0})


def read_gateways(con: Connection, snapshot_id: str) -> dict[str, str]:
    """Return the gateway of each site that is outside the region. A gateway is its own."""
    query = "SELECT site, gateway FROM snapshot_sites WHERE snapshot_id = ? AND gateway IS NOT NULL"
    return dict(con.execute(query, [snapshot_id]).fetchall())


def read_site_places(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `lon` and `lat` of each `site`."""
    sites = tables.SNAPSHOT_SITES.select(con, snapshot_id=snapshot_id)
    lon, lat = shapely.get_coordinates(sites["geometry"].to_numpy()).T
    return sites[["site"]].assign(lon=lon, lat=lat)


def read_population(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `people` and WGS84 `geometry` of each population zone."""
    return _read_features(con, snapshot_id, "population", "people", "zone_id")


def read_assumed(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the assumed `people` and the `geometry` of each area without population data."""
    return tables.SNAPSHOT_ASSUMED.select(con, snapshot_id=snapshot_id)


def read_roads(
    con: Connection, snapshot_id: str, ids: Ints | None = None, kind: str = "roads"
) -> pd.DataFrame:
    """Return the `highway`, `name` and WGS84 `geometry` of all roads, or of those with `ids`."""
    _wanted_ids = pd.DataFrame({"road_id": () if ids is None else ids}, dtype=np.int64)
    table = "roads" if ids is None else "roads SEMI JOIN _wanted_ids USING (road_id)"
    query = f"""
        SELECT highway, name, ST_AsWKB(geometry) AS geometry FROM {table}
        WHERE layer_id = {_LAYER_OF} ORDER BY road_id
    """
    return with_shapes(con.execute(query, [snapshot_id, kind]).df())


def read_tracks(con: Connection, snapshot_id: str, ids: Ints | None = None) -> pd.DataFrame:
    """Return the same of the track for freight, of which a snapshot without rail has none."""
    return read_roads(con, snapshot_id, ids, "rail")


def read_road_groups(con: Connection, snapshot_id: str, window: Bounds) -> pd.DataFrame:
    """Return the `ids` of the roads by `highway`, and by whether each `is_near` a window."""
    # In a WHERE clause, DuckDB 2.0.1 skips most of the rows that meet this test.
    query = f"""
        SELECT highway, ST_Intersects_Extent(geometry, ST_GeomFromWKB($3)) AS is_near,
            list(road_id) AS ids
        FROM roads WHERE layer_id = {_LAYER_OF} GROUP BY ALL
    """
    return con.execute(query, [snapshot_id, "roads", shapely.box(*window).wkb]).df()


def read_landmarks(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `kind`, `name` and WGS84 `geometry` of each map feature that is not a road."""
    return _read_features(con, snapshot_id, "landmarks", "kind, name", "rowid")


def read_places(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `kind`, `name`, `people` and `geometry` of each place in the study's layers."""
    return _read_features(con, snapshot_id, "places", "kind, name, people", "layer_id, place_id")


def read_locality(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `factor` and WGS84 `geometry` of each feature of the locality layer."""
    query = f"""
        SELECT factor, ST_AsWKB(geometry) AS geometry
        FROM local_features WHERE layer_id = {_LAYER_OF} ORDER BY feature_id
    """
    return with_shapes(con.execute(query, [snapshot_id, "locality"]).df())


def count_turn_restrictions(con: Connection, snapshot_id: str) -> int | None:
    """Count the turn restrictions in a snapshot, or return None if its method read none."""
    query = f"SELECT count(DISTINCT osm_id) FROM turn_restrictions WHERE layer_id = {_LAYER_OF}"
    ((count,),) = con.execute(query, [snapshot_id, "roads"]).fetchall()
    return int(count) if read_method(con, snapshot_id) > 1 else None


def read_method(con: Connection, snapshot_id: str) -> int:
    """Return the version of the routing method that made a stored snapshot."""
    return int(tables.SNAPSHOTS.select(con, snapshot_id=snapshot_id)["method"][0])


def has_town_step(con: Connection, snapshot_id: str) -> bool:
    """Return whether crash rates jump from country to town, as they did before method 3."""
    return read_method(con, snapshot_id) < 3


def read_route_facts(con: Connection, snapshot_id: str, lanes: pd.DataFrame) -> pd.DataFrame:
    """Return each lane's `back_street_km`, `uncovered_km` and `band_m`, or NaN if unknown."""
    routes = _find_routes(con, snapshot_id, lanes).set_index("position")
    facts = routes[["back_street_km", "uncovered_km", "band_m"]].astype(float)
    return facts.reindex(range(len(lanes))).set_axis(lanes.index)


def read_sources(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `kind`, `source`, `sha256`, `date`, `credit` and `as_of` of each input file."""
    query = """
        SELECT files.kind, source, sha256, date, credit, if(files.kind = 'roads', as_of, NULL) as_of
        FROM snapshot_sources AS files LEFT JOIN layers USING (layer_id)
        WHERE snapshot_id = ? ORDER BY files.rowid
    """
    return con.execute(query, [snapshot_id]).df()


def read_notes(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `level` and `text` of each of a snapshot's notes."""
    return tables.SNAPSHOT_NOTES.select(con, snapshot_id=snapshot_id)


def read_route_lines(con: Connection, snapshot_id: str, lanes: pd.DataFrame) -> pd.Series:
    """Return a WGS84 line from site to site for each lane, or None if it was not routed."""
    lines = read_route_book(con, snapshot_id, lanes, all_roads=False).lines(len(lanes))
    return pd.Series(lines, index=lanes.index, dtype=object)


def read_route_book(
    con: Connection, snapshot_id: str, lanes: pd.DataFrame, *, all_roads: bool = True
) -> StoredRoutes:
    """Load everything that is needed to draw the lanes after the connection is closed.

    Without `all_roads`, it has only the lanes' own, which in a state are a small part.
    """
    legs = _find_routes(con, snapshot_id, lanes).assign(leg=0)
    if (by_rail := legs["mode"] == RAIL).any():
        parts = tables.SNAPSHOT_LEGS.select(con, snapshot_id=snapshot_id)
        parts = legs.loc[by_rail, ["position", "from", "to", "material", "band_m"]].merge(parts)
        parts = parts.assign(**{end: parts[f"leg_{end}"] for end in ("from", "to")})
        legs = pd.concat([legs[~by_rail], parts]).sort_values(["position", "leg"])

    def roads_of(mode: str, ids: Ints | None) -> pd.DataFrame:
        return (read_tracks if mode == RAIL else read_roads)(con, snapshot_id, ids)

    sites = read_site_places(con, snapshot_id).set_index("site")
    return assemble_routes(con, legs, sites, roads_of, {}, all_roads=all_roads)


def assemble_routes(
    con: Connection,
    legs: pd.DataFrame,
    site_lonlat: pd.DataFrame,
    roads_of: Callable[[str, Ints | None], pd.DataFrame],
    unstored: Mapping[str, pd.DataFrame],
    *,
    all_roads: bool = False,
) -> StoredRoutes:
    """Return the routes of some legs, each of which has its `route_set_id` and `route_id`.

    `roads_of` gives a mode's roads with some ids, or all. `unstored` has new sets by their id.
    """
    parts = []
    for mode in (ROAD, RAIL) if (legs["mode"] == RAIL).any() else (ROAD,):
        ids, routes = None, _without_roads(con, legs[legs["mode"] == mode], site_lonlat, unstored)
        if mode == RAIL or not all_roads:
            ids, routes = roads_in_use(routes)
        roads = roads_of(mode, ids)
        routes = replace(
            routes,
            road_lines=roads["geometry"].to_numpy(object),
            road_kinds=roads["highway"].replace("", "road").to_numpy(object),
            road_names=roads["name"].fillna("").to_numpy(object),
        )
        parts.append(routes.with_direct_lines())
    return StoredRoutes.joined(parts)


def _without_roads(
    con: Connection,
    legs: pd.DataFrame,
    site_lonlat: pd.DataFrame,
    unstored: Mapping[str, pd.DataFrame],
) -> StoredRoutes:
    query = """
        SELECT route_set_id, route_id, km, roads, shares_route, shares_from, first_road,
            is_backwards, skipped_m, unused_m
        FROM routes WHERE list_contains(?, route_set_id) ORDER BY route_set_id, route_id
    """
    set_ids = {*legs["route_set_id"].unique()}
    stored = con.sql(query, params=[sorted(set_ids - {*unstored})]).to_arrow_table()
    for set_id in sorted(set_ids & {*unstored}):
        new = pa.Table.from_pandas(unstored[set_id].assign(route_set_id=set_id), stored.schema)
        stored = pa.concat_tables([stored, new])
    lists, routes = stored["roads"].combine_chunks(), stored.drop_columns("roads").to_pandas()
    # Route ids count from 0 in each set. The book has all the sets in one table, and counts rows.
    routes["row"] = routes.index
    shared_row = routes["row"] - routes["route_id"] + routes["shares_route"]
    routes["shares_route"] = shared_row.where(routes["shares_route"] >= 0, -1)
    lists_nothing = (lists.value_lengths().to_numpy() == 0) & (routes["shares_route"] < 0)
    routes["is_direct"] = lists_nothing & (routes["first_road"] == 0)
    no_roads = np.empty(0, object)
    return StoredRoutes(
        lanes=legs.merge(routes),
        listed_roads=lists.flatten().to_numpy(),
        list_first=starts(lists.value_lengths().to_numpy()),
        shares=routes[["shares_route", "shares_from"]].to_numpy(),
        site_lonlat=site_lonlat,
        road_lines=no_roads,
        road_kinds=no_roads,
        road_names=no_roads,
    )


def _read_features(
    con: Connection, snapshot_id: str, table: str, fields: str, order: str
) -> pd.DataFrame:
    """Return some `fields` and the shapes of a table's rows in all of a snapshot's layers."""
    query = f"""
        SELECT {fields}, ST_AsWKB(geometry) AS geometry FROM {table}
        WHERE layer_id IN (SELECT layer_id FROM snapshot_sources WHERE snapshot_id = ?)
        ORDER BY {order}
    """
    return with_shapes(con.execute(query, [snapshot_id]).df())


def _find_routes(con: Connection, snapshot_id: str, lanes: pd.DataFrame) -> pd.DataFrame:
    """Return the stored route of each lane that has one, with the lane's `position`."""
    wanted = lanes[_LANE_KEY].fillna("").astype(str).assign(position=np.arange(len(lanes)))
    query = """
        SELECT position, "from", "to", lane.material, mode, route_set_id, route_id, back_street_km,
            uncovered_km, band_m
        FROM wanted JOIN snapshot_lanes AS lane USING ("from", "to", route)
        WHERE snapshot_id = ? AND lane.material IN (wanted.material, '')
        QUALIFY row_number() OVER (PARTITION BY position ORDER BY lane.material DESC) = 1
        ORDER BY position
    """
    con.register("wanted", wanted)
    try:
        return con.execute(query, [snapshot_id]).df()
    finally:
        con.unregister("wanted")
