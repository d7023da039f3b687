"""Parquet files without GeoParquet metadata, and GeoJSON that GDAL would read in part."""

import json

import pyarrow as pa
import pyarrow.parquet
import pyproj
import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.inputs.vector_files import read_all_layers

POINT, ON_THE_GRID = shapely.Point(10, 52), shapely.Point(4_321_000, 3_210_000)


def read(folder, columns, schema=None):
    pyarrow.parquet.write_table(pa.table(columns, schema), folder / "a.parquet")
    (layer,) = read_all_layers(local_source(folder, "a.parquet", "region.closures"))
    return layer


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("geometry", POINT.wkb), ("Shape", POINT.wkb), ("geom", POINT.wkb_hex), ("wkt", POINT.wkt),
        ("geom", shapely.to_wkb(shapely.set_srid(ON_THE_GRID, 3035), include_srid=True)),
    ],
)  # fmt: skip
def test_a_column_of_shapes_is_found(tmp_path, column, cell):
    others = {"id": ["0101", "Point Lay"], "photo": [b"\x01", b""], "tags": [[1], []], "n": [1, 2]}
    layer = read(tmp_path, others | {column: [None, cell]})
    assert list(layer) == [*others, "geometry"]
    assert layer.geometry[1] is None
    assert layer.geometry[2].equals_exact(POINT, 1e-6)


def test_the_crs_of_the_column_s_type_is_used(tmp_path):
    crs = json.dumps({"crs": pyproj.CRS(3035).to_json_dict()})
    notes = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": crs}
    schema = pa.schema([pa.field("g", pa.binary(), metadata=notes)])
    assert read(tmp_path, {"g": [ON_THE_GRID.wkb]}, schema).geometry[1].equals_exact(POINT, 1e-6)


def test_of_several_columns_of_shapes_geometry_is_taken(tmp_path):
    assert read(tmp_path, {"a": [ON_THE_GRID.wkb], "geometry": [POINT.wkb]}).geometry[1] == POINT


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"geometry": [POINT.wkb, POINT.wkb[:9]]}, "row 2, column geometry: This is no shape"),
        ({"a": [POINT.wkb], "b": [POINT.wkt]}, "all hold shapes"),
        ({"geometry": [ON_THE_GRID.wkb]}, "do not fit the layer's CRS, or it names none"),
        ({"g": [shapely.to_wkb(shapely.set_srid(POINT, n), include_srid=True) for n in (4326, 3035)]}, "several CRSs"),
        ({"shape": ["round"]}, "a table without shapes"),
    ],
)  # fmt: skip
def test_shapes_that_are_in_doubt_are_refused(tmp_path, columns, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, columns)


def read_geojson(folder, *members):
    collection = {"type": "FeatureCollection", "features": members}
    (folder / "a.geojson").write_text(json.dumps(collection), "utf-8-sig")
    return read_all_layers(local_source(folder, "a.geojson", "region.closures"))


SHAPE = shapely.geometry.mapping(POINT)
FEATURE = {"type": "Feature", "properties": {"geometry": "a dot"}, "geometry": SHAPE}


@pytest.mark.parametrize("member", [FEATURE | {"type": "feature"}, {"geometry": SHAPE}, SHAPE])
def test_a_geojson_member_that_is_not_marked_as_a_feature_is_refused(tmp_path, member):
    assert len(read_geojson(tmp_path, FEATURE, FEATURE)[0]) == 2
    with pytest.raises(InputError, match=r"a\.geojson, row 2: This is not marked as a feature"):
        read_geojson(tmp_path, FEATURE, member)
