"""District layers written to the warehouse and read back."""

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from geodata.districts.layer import DistrictLayer
from geodata.errors import Note
from warehouse.tables import districts as tables
from warehouse.tables import region as region_tables


def has_layer(con: Connection, layer_id: str) -> bool:
    """Whether a layer is stored."""
    return tables.LAYERS.has(con, district_layer_id=layer_id)


def save_layer(con: Connection, layer_id: str, keys: str, layer: DistrictLayer) -> None:
    """Store a layer, unless it is there already."""
    if has_layer(con, layer_id):
        return
    for table, rows in (
        (tables.LAYERS, pd.DataFrame({"keys": [keys]})),
        (tables.FEATURES, layer.features.rename_axis("row").reset_index()),
        (tables.GROUPS, layer.groups),
        (tables.NOTES, pd.DataFrame(layer.notes)),
    ):
        table.insert(con, rows, district_layer_id=layer_id)


def load_layer(con: Connection, layer_id: str) -> DistrictLayer:
    """A stored layer."""
    features, groups, notes = (
        table.select(con, district_layer_id=layer_id)
        for table in (tables.FEATURES, tables.GROUPS, tables.NOTES)
    )
    return DistrictLayer(
        features.set_index("row"), groups, tuple(map(Note, notes["level"], notes["text"]))
    )


def population_sources(con: Connection, snapshot_id: str) -> pd.DataFrame:
    """The `layer_id`, `kind`, `source` and `sha256` of the files behind a snapshot's people."""
    sources = region_tables.SNAPSHOT_SOURCES.select(con, snapshot_id=snapshot_id)
    return sources[sources["kind"].isin(["population", "population_table"])]


def read_zones(con: Connection, population_layer_id: str) -> pd.DataFrame:
    """The `people` and WGS84 `geometry` of each zone, indexed by its row in its file."""
    return region_tables.POPULATION.select(con, layer_id=population_layer_id).set_index("zone_id")
