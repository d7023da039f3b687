"""Store what a refresh has made, and find what an earlier one made already."""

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
from geodata.inputs.urls import redact_settings
from geodata.roads.road_classes import class_of
from geodata.roads.road_graph import Roads
from warehouse.connection import FILE_NAME, reading
from warehouse.tables import region as tables
from warehouse.tables.table import SqlTable

# For each kind of layer: its table, and the column that numbers its rows.
_FEATURES = {
    "roads": (tables.ROADS, "road_id"),
    "population": (tables.POPULATION, "zone_id"),
    "closures": (tables.LOCAL_FEATURES, "feature_id"),
    "locality": (tables.LOCAL_FEATURES, "feature_id"),
    "places": (tables.PLACES, "place_id"),
}
# What a kind of layer has besides. Those of roads have their names in `Roads`.
_PARTS = {
    "roads": {"turns": tables.TURN_RESTRICTIONS, "landmarks": tables.LANDMARKS},
    "population": {"extents": tables.POPULATION_EXTENTS, "land": tables.LANDMARKS},
}


@dataclass(frozen=True)
class StoredLayer:
    """Features with a shapely `geometry`, indexed by their id."""

    layer_id: str
    kind: str
    features: pd.DataFrame
    notes: tuple[Note, ...] = ()
    parts: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    as_of: datetime | None = None

    @classmethod
    def of_roads(cls, layer_id: str, roads: Roads) -> Self:
        features = roads.table.set_axis(pd.RangeIndex(1, len(roads.table) + 1))
        parts = {name: getattr(roads, name) for name in _PARTS["roads"]}
        return cls(layer_id, "roads", features, roads.notes, parts, roads.as_of)

    def as_roads(self) -> Roads:
        return Roads(self.features, self.notes, **self.parts)


@dataclass(frozen=True)
class RouteSet:
    """New rows for the `routes` table."""

    route_set_id: str
    network_id: str
    roads_layer_id: str
    routes: pd.DataFrame


@dataclass(frozen=True)
class Snapshot:
    """A whole refresh. The frames have the columns of the `snapshot_` tables of their names."""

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
    notes: tuple[Note, ...]

    @property
    def snapshot_id(self) -> str:
        return fingerprint(self.inputs_hash, self.lapsed_on)


def find_snapshot(results: Path, inputs_hash: str, today: date) -> str | None:
    """The stored snapshot of these inputs whose dated bans are those that hold today, if any."""
    query = """
        SELECT any_value(snapshot_id) FROM snapshots
        WHERE inputs_hash = $1 AND lapsed_on < $2 AND $2 <= holds_until
    """
    if not (results / FILE_NAME).exists():
        return None
    with reading(results) as con:
        found: str | None = con.execute(query, [inputs_hash, today.isoformat()]).fetchall()[0][0]
    return found


def find_notes(results: Path, snapshot_id: str) -> tuple[Note, ...]:
    """The notes of a stored snapshot."""
    with reading(results) as con:
        return _as_notes(tables.SNAPSHOT_NOTES.select(con, snapshot_id=snapshot_id))


def find_layer(results: Path, layer_id: str) -> StoredLayer | None:
    """A layer, if it is stored."""
    if not (results / FILE_NAME).exists():
        return None
    with reading(results) as con:
        kinds = tables.LAYERS.select(con, layer_id=layer_id)["kind"]
        if kinds.empty:
            return None
        table, number = _FEATURES[kinds[0]]
        features = table.select(con, layer_id=layer_id)
        notes = _as_notes(tables.LAYER_NOTES.select(con, layer_id=layer_id))
        of_kind = _PARTS.get(kinds[0], {})
        parts = {name: part.select(con, layer_id=layer_id) for name, part in of_kind.items()}
    return StoredLayer(layer_id, kinds[0], features.set_index(number), notes, parts)


def find_snapshot_layer(results: Path, snapshot_id: str, kind: str) -> StoredLayer:
    """A stored snapshot's `roads` or `population`."""
    with reading(results) as con:
        sources = tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id, kind=kind)
        layer = None if sources.empty else find_layer(results, sources["layer_id"][0])
    if layer is None:
        raise HazplanError(f"Snapshot {snapshot_id} was pruned meanwhile. Run the command again.")
    return layer


def read_settings(con: Connection, snapshot_id: str) -> str:
    """A stored snapshot's `[region]` keys, as JSON."""
    stored = json.loads(tables.SNAPSHOTS.select(con, snapshot_id=snapshot_id)["settings"][0])
    # Version 0.2.0 stored the folders of URLs.
    return json.dumps(redact_settings(stored), sort_keys=True)


def read_method(con: Connection, snapshot_id: str) -> int:
    """The version of the routing that made a stored snapshot."""
    return int(tables.SNAPSHOTS.select(con, snapshot_id=snapshot_id)["method"][0])


def is_storable(con: Connection, snapshot: Snapshot | str) -> bool:
    """Whether the stored snapshot, or the stored routes of a new one, have escaped pruning."""
    if isinstance(snapshot, str):
        return tables.SNAPSHOTS.has(con, snapshot_id=snapshot)
    at_hand = {*tables.ROUTE_SETS.select(con)["route_set_id"]}
    at_hand |= {new.route_set_id for new in snapshot.route_sets}
    return at_hand.issuperset(snapshot.hauls["route_set_id"].unique())


def find_routes(results: Path, network_id: str) -> pd.DataFrame:
    """The stops and measures of the routes that are stored for a network."""
    query = """
        SELECT route_set_id, route, from_stop, to_stop, km, people, locality, uncovered_km, hours,
            fare, u_turns, crash_rate, assumed_people
        FROM routes JOIN route_sets USING (route_set_id)
        WHERE network_id = ?
        -- Two refreshes at once may each have computed a pair.
        QUALIFY route_set_id = min(route_set_id) OVER (PARTITION BY from_stop, to_stop)
    """
    with reading(results) as con:
        return con.execute(query, [network_id]).df()


def save_snapshot(con: Connection, snapshot: Snapshot) -> None:
    """Add a snapshot, and those of its layers and routes that are not there yet."""
    names = "settings", "method", "inputs_hash", "lapsed_on", "holds_until"
    made = {name: getattr(snapshot, name) for name in names}
    if not _add(con, tables.SNAPSHOTS, snapshot.snapshot_id, **made):
        return
    for layer in snapshot.layers:
        if _add(con, tables.LAYERS, layer.layer_id, kind=layer.kind, as_of=layer.as_of):
            table, number = _FEATURES[layer.kind]
            table.insert(con, _rows(layer, number), layer_id=layer.layer_id)
            tables.LAYER_NOTES.insert(con, pd.DataFrame(layer.notes), layer_id=layer.layer_id)
            for name, rows in layer.parts.items():
                _PARTS[layer.kind][name].insert(con, rows, layer_id=layer.layer_id)
    for new in snapshot.route_sets:
        origin = {"network_id": new.network_id, "roads_layer_id": new.roads_layer_id}
        if _add(con, tables.ROUTE_SETS, new.route_set_id, **origin):
            tables.ROUTES.insert(con, _with_lists(new.routes), route_set_id=new.route_set_id)
    for table, rows in (
        (tables.SNAPSHOT_SOURCES, snapshot.sources),
        (tables.SNAPSHOT_SITES, snapshot.sites),
        (tables.SNAPSHOT_ASSUMED, snapshot.assumed),
        (tables.SNAPSHOT_HAULS, snapshot.hauls),
        (tables.SNAPSHOT_NOTES, pd.DataFrame(snapshot.notes)),
    ):
        table.insert(con, rows, snapshot_id=snapshot.snapshot_id)


def _as_notes(rows: pd.DataFrame) -> tuple[Note, ...]:
    return tuple(map(Note, rows["level"], rows["text"]))


def _add(con: Connection, table: SqlTable, key: str, **values: object) -> bool:
    """Insert a row under the table's first column, unless it has one. Say whether it was new."""
    identity = {table.columns[0].name: key}
    is_new = not table.has(con, **identity)
    if is_new:
        now = datetime.now(UTC).replace(tzinfo=None)
        table.insert(con, pd.DataFrame([identity | values | {"created_at": now}]))
    return is_new


def _rows(layer: StoredLayer, number: str) -> pd.DataFrame:
    rows = layer.features.rename_axis(number).reset_index()
    if layer.kind == "roads":
        read = {text: json.loads(text) for text in rows["tags"].unique()}
        classes = {text: class_of(tags) if "highway" in tags else "" for text, tags in read.items()}
        return rows.assign(highway=rows["tags"].map(classes))
    return rows.assign(factor=float("nan")) if layer.kind == "closures" else rows


def _with_lists(routes: pd.DataFrame) -> pd.DataFrame:
    """Hand the lists over through Arrow, which is many times faster than one by one."""
    lists = pa.array(routes["roads"], pa.list_(pa.int32()))
    return routes.assign(roads=pd.arrays.ArrowExtensionArray(lists))


def has_district_layer(con: Connection, layer_id: str) -> bool:
    """Whether a layer is stored."""
    return tables.DISTRICT_LAYERS.has(con, district_layer_id=layer_id)


def save_district_layer(con: Connection, layer_id: str, keys: str, layer: DistrictLayer) -> None:
    """Store a layer, unless it is there already."""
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
    """A stored layer."""
    features, groups, notes = (
        table.select(con, district_layer_id=layer_id)
        for table in (tables.DISTRICT_FEATURES, tables.DISTRICT_GROUPS, tables.DISTRICT_NOTES)
    )
    return DistrictLayer(
        features.set_index("row"), groups, tuple(map(Note, notes["level"], notes["text"]))
    )


def population_sources(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """The `layer_id`, `kind`, `source` and `sha256` of the files behind a snapshot's people."""
    sources = tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id)
    return sources[sources["kind"].isin(["population", "population_table"])]


def read_zones(con: Connection, population_layer_id: str) -> pd.DataFrame:
    """The `people` and WGS84 `geometry` of each zone, indexed by its row in its file."""
    return tables.POPULATION.select(con, layer_id=population_layer_id).set_index("zone_id")
