"""Store the layers, routes and snapshots that a refresh makes, and find earlier ones to reuse."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from geodata.districts.district_layer import DistrictLayer
from geodata.errors import HazplanError, Note
from geodata.inputs.sources import fingerprint
from geodata.inputs.url_redaction import redact_settings
from geodata.roads.osm_tags import RAIL
from geodata.roads.road_classes import class_of
from geodata.roads.road_graph import Roads
from warehouse.connection import FILE_NAME, reading
from warehouse.tables import region as tables
from warehouse.tables.table import SqlTable

# For each kind of layer: its table, and the column that numbers its rows.
_FEATURES = {
    "roads": (tables.ROADS, "road_id"),
    "rail": (tables.ROADS, "road_id"),
    "population": (tables.POPULATION, "zone_id"),
    "closures": (tables.LOCAL_FEATURES, "feature_id"),
    "locality": (tables.LOCAL_FEATURES, "feature_id"),
    "places": (tables.PLACES, "place_id"),
}
# The further tables of a kind of layer. For roads and rail, the keys name fields of `Roads`.
_PARTS = {
    "roads": {"turns": tables.TURN_RESTRICTIONS, "landmarks": tables.LANDMARKS},
    "rail": {"turns": tables.TURN_RESTRICTIONS},
    "population": {"extents": tables.POPULATION_EXTENTS, "land": tables.LANDMARKS},
}
_ROUTE_MEASURES = [
    *("route_set_id", "route", "from_stop", "to_stop", "km", "people", "locality", "uncovered_km"),
    *("hours", "fare", "u_turns", "crash_rate", "assumed_people", "route_id", "back_street_km"),
]


@dataclass(frozen=True)
class StoredLayer:
    """A road, population or other input layer in the form in which it is stored.

    Attributes:
        features: The features with a Shapely `geometry`, indexed by their id.
        parts: Further tables by name, such as the turn restrictions of roads.
        as_of: When the data was current, if its file says so.
    """

    layer_id: str
    kind: str
    features: pd.DataFrame
    notes: tuple[Note, ...] = ()
    parts: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    as_of: datetime | None = None

    @classmethod
    def of_roads(cls, layer_id: str, roads: Roads, kind: str = "roads") -> Self:
        features = roads.table.set_axis(pd.RangeIndex(1, len(roads.table) + 1))
        parts = {name: getattr(roads, name) for name in _PARTS[kind]}
        return cls(layer_id, kind, features, roads.notes, parts, roads.as_of)

    def as_roads(self) -> Roads:
        return Roads(self.features, self.notes, **self.parts)


@dataclass(frozen=True)
class RouteSet:
    """A batch of newly computed rows for the table `routes`."""

    route_set_id: str
    network_id: str
    roads_layer_id: str
    routes: pd.DataFrame


@dataclass(frozen=True)
class Snapshot:
    """Everything that one refresh made. Its frames have the columns of the `snapshot_` tables."""

    inputs_hash: str
    lapsed_on: str
    holds_until: str
    settings: str
    method: int
    layers: tuple[StoredLayer, ...]
    route_sets: tuple[RouteSet, ...]
    sources: pd.DataFrame
    sites: pd.DataFrame
    assumed: pd.DataFrame
    hauls: pd.DataFrame
    rail_lanes: pd.DataFrame
    legs: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def snapshot_id(self) -> str:
        return fingerprint(self.inputs_hash, self.lapsed_on)


def find_snapshot(
    results: Path, inputs_hash: str, today: date
) -> tuple[str, tuple[Note, ...]] | None:
    """Return the id and notes of a stored snapshot of these inputs whose dated bans still hold."""
    query = """
        SELECT any_value(snapshot_id) FROM snapshots
        WHERE inputs_hash = $1 AND lapsed_on < $2 AND $2 <= holds_until
    """
    if not (results / FILE_NAME).exists():
        return None
    with reading(results) as con:
        ((stored,),) = con.execute(query, [inputs_hash, today.isoformat()]).fetchall()
        return (stored, find_notes(results, stored)) if stored else None


def find_notes(results: Path, snapshot_id: str) -> tuple[Note, ...]:
    """Return the notes of a stored snapshot."""
    with reading(results) as con:
        return _as_notes(tables.SNAPSHOT_NOTES.select(con, snapshot_id=snapshot_id))


def find_layer(results: Path, layer_id: str) -> StoredLayer | None:
    """Return a stored layer, or None if there is none with this id."""
    if not (results / FILE_NAME).exists():
        return None
    with reading(results) as con:
        kinds = tables.LAYERS.select(con, layer_id=layer_id)["kind"]
        if kinds.empty:
            return None
        table, id_column = _FEATURES[kinds[0]]
        features = table.select(con, layer_id=layer_id)
        notes = _as_notes(tables.LAYER_NOTES.select(con, layer_id=layer_id))
        of_kind = _PARTS.get(kinds[0], {})
        parts = {name: part.select(con, layer_id=layer_id) for name, part in of_kind.items()}
    return StoredLayer(layer_id, kinds[0], features.set_index(id_column), notes, parts)


def find_snapshot_layer(results: Path, snapshot_id: str, kind: str) -> StoredLayer:
    """Return a stored snapshot's layer of one `kind`, such as "roads" or "population"."""
    with reading(results) as con:
        sources = tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id, kind=kind)
        layer = None if sources.empty else find_layer(results, sources["layer_id"][0])
    if layer is None:
        raise HazplanError(f"Snapshot {snapshot_id} was pruned meanwhile. Run the command again.")
    return layer


def read_settings(con: Connection, snapshot_id: str) -> str:
    """Return a stored snapshot's `[region]` keys, as JSON."""
    stored = json.loads(tables.SNAPSHOTS.select(con, snapshot_id=snapshot_id)["settings"][0])
    # Version 0.2.0 stored the folders of URLs.
    return json.dumps(redact_settings(stored), sort_keys=True)


def is_storable(con: Connection, snapshot: Snapshot | str) -> bool:
    """Return whether a snapshot id, or the routes that a new snapshot reuses, are still stored."""
    if isinstance(snapshot, str):
        return tables.SNAPSHOTS.has(con, snapshot_id=snapshot)
    available = {*tables.ROUTE_SETS.select(con)["route_set_id"]}
    available |= {new.route_set_id for new in snapshot.route_sets}
    users = (rows for rows in (snapshot.hauls, snapshot.legs) if len(rows))
    return all(available.issuperset(rows["route_set_id"].unique()) for rows in users)


def find_routes(results: Path, network_id: str) -> pd.DataFrame:
    """Return the stops and measures of the routes that are stored for a road network."""
    if not (results / FILE_NAME).exists():
        return pd.DataFrame(columns=_ROUTE_MEASURES)
    query = f"""
        SELECT {", ".join(_ROUTE_MEASURES)}
        FROM routes JOIN route_sets USING (route_set_id)
        WHERE network_id = ?
        -- Two refreshes at once may each have computed a pair.
        QUALIFY route_set_id = min(route_set_id) OVER (PARTITION BY from_stop, to_stop)
    """
    with reading(results) as con:
        return con.execute(query, [network_id]).df()


def save_snapshot(con: Connection, snapshot: Snapshot) -> None:
    """Store a snapshot, with those of its layers and routes that are not stored yet."""
    names = "settings", "method", "inputs_hash", "lapsed_on", "holds_until"
    fields = {name: getattr(snapshot, name) for name in names}
    if not _insert_if_new(con, tables.SNAPSHOTS, snapshot.snapshot_id, **fields):
        return
    for layer in snapshot.layers:
        if _insert_if_new(con, tables.LAYERS, layer.layer_id, kind=layer.kind, as_of=layer.as_of):
            table, id_column = _FEATURES[layer.kind]
            table.insert(con, _feature_rows(layer, id_column), layer_id=layer.layer_id)
            tables.LAYER_NOTES.insert(con, pd.DataFrame(layer.notes), layer_id=layer.layer_id)
            for name, rows in layer.parts.items():
                _PARTS[layer.kind][name].insert(con, rows, layer_id=layer.layer_id)
    for new in snapshot.route_sets:
        origin = {"network_id": new.network_id, "roads_layer_id": new.roads_layer_id}
        if _insert_if_new(con, tables.ROUTE_SETS, new.route_set_id, **origin):
            # DuckDB reads Arrow's lists many times faster than Python's.
            lists = pa.array(new.routes["roads"], pa.list_(pa.int32()))
            routes = new.routes.assign(roads=pd.arrays.ArrowExtensionArray(lists))
            tables.ROUTES.insert(con, routes, route_set_id=new.route_set_id)
    for table, rows in (
        (tables.SNAPSHOT_SOURCES, snapshot.sources),
        (tables.SNAPSHOT_SITES, snapshot.sites),
        (tables.SNAPSHOT_ASSUMED, snapshot.assumed),
        (tables.SNAPSHOT_HAULS, snapshot.hauls),
        (tables.SNAPSHOT_RAIL_LANES, snapshot.rail_lanes),
        (tables.SNAPSHOT_LEGS, snapshot.legs),
        (tables.SNAPSHOT_NOTES, pd.DataFrame(snapshot.notes)),
    ):
        table.insert(con, rows, snapshot_id=snapshot.snapshot_id)


def has_district_layer(con: Connection, layer_id: str) -> bool:
    """Return whether a layer of districts is stored."""
    return tables.DISTRICT_LAYERS.has(con, district_layer_id=layer_id)


def save_district_layer(con: Connection, layer_id: str, keys: str, layer: DistrictLayer) -> None:
    """Store a layer of districts, unless it is there already."""
    if has_district_layer(con, layer_id):
        return
    for table, rows in (
        (tables.DISTRICT_LAYERS, pd.DataFrame({"keys": [keys]})),
        (tables.DISTRICT_FEATURES, layer.features.rename_axis("row").reset_index()),
        (tables.DISTRICT_GROUPS, layer.groups),
        (tables.DISTRICT_NOTES, pd.DataFrame(layer.notes)),
    ):
        table.insert(con, rows, district_layer_id=layer_id)


def load_district_layer(con: Connection, layer_id: str) -> DistrictLayer:
    """Return a stored layer of districts."""
    features, groups, notes = (
        table.select(con, district_layer_id=layer_id)
        for table in (tables.DISTRICT_FEATURES, tables.DISTRICT_GROUPS, tables.DISTRICT_NOTES)
    )
    return DistrictLayer(features.set_index("row"), groups, _as_notes(notes))


def population_sources(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the `layer_id`, `kind`, `source` and `sha256` of a snapshot's population files."""
    sources = tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id)
    return sources[sources["kind"].isin(["population", "population_table"])]


def read_track_features(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """Return the rows of `roads` that are a snapshot's tracks, of which it may have none."""
    layers = tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id, kind="rail")["layer_id"]
    return tables.ROADS.select(con, layer_id=next(iter(layers), ""))


def read_zones(con: Connection, population_layer_id: str) -> pd.DataFrame:
    """Return the `people` and WGS84 `geometry` of each zone, indexed by its row in its file."""
    return tables.POPULATION.select(con, layer_id=population_layer_id).set_index("zone_id")


def _as_notes(rows: pd.DataFrame) -> tuple[Note, ...]:
    return tuple(map(Note, rows["level"], rows["text"]))


def _insert_if_new(con: Connection, table: SqlTable, key: str, **values: object) -> bool:
    """Insert a row unless the table's first column has `key`, and return whether it was new."""
    identity = {table.columns[0].name: key}
    is_new = not table.has(con, **identity)
    if is_new:
        now = datetime.now(UTC).replace(tzinfo=None)
        table.insert(con, pd.DataFrame([identity | values | {"created_at": now}]))
    return is_new


def _feature_rows(layer: StoredLayer, id_column: str) -> pd.DataFrame:
    rows = layer.features.rename_axis(id_column).reset_index()
    if layer.kind == "roads":
        tag_set, texts = pd.factorize(rows["tags"])
        classes = [class_of(tags) if "highway" in tags else "" for tags in map(json.loads, texts)]
        return rows.assign(highway=pd.array(classes, "str").take(tag_set))
    if layer.kind == "rail":
        return rows.assign(highway=RAIL)
    return rows.assign(factor=float("nan")) if layer.kind == "closures" else rows
