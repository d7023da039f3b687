"""Sites from a map layer."""

import geopandas as gpd
import pytest
import shapely

from geodata.errors import InputError
from planner.study.reader import read_study
from tests.studies import write_study

# The middle of this horseshoe lies outside it.
HORSESHOE = shapely.box(-83, 40, -82.99, 40.01) - shapely.box(-82.998, 40.002, -82.992, 40.02)
SHAPES = [shapely.Point(-83.1, 40.1), shapely.box(-83.002, 40.2, -83, 40.202), HORSESHOE]


def sites(shapes=SHAPES, **columns):
    return gpd.GeoDataFrame({"Site": ["A", "Near", "Far"], **columns}, geometry=shapes, crs=4326)


@pytest.mark.parametrize("file", ["sites.gpkg", "Sites.geojson", "sites.shp", "sites.parquet"])
def test_points_and_areas_in_any_crs(tmp_path, file):
    shapes = [SHAPES[0].buffer(1e-4), *SHAPES[1:]] if file.endswith("shp") else SHAPES
    layer = sites(shapes, people=[None, 1.234, 5], max_techno=[1, 2, 3], OBJECTID=[1, 2, 3]).to_crs(
        3735
    )
    (layer.to_parquet if file.endswith("parquet") else layer.to_file)(
        write_study(tmp_path, sites=None) / file
    )
    study = read_study(tmp_path)
    point, square, horseshoe = study.sites[["lon", "lat"]].to_numpy().tolist()
    assert point + square == pytest.approx([-83.1, 40.1, -83.001, 40.201], abs=1e-6)
    assert HORSESHOE.contains(shapely.Point(horseshoe))
    assert study.sites["people"].fillna(-1).to_dict() == {1: -1, 2: 1.234, 3: 5}
    assert (study.sites["max_technologies"].tolist(), study.warnings) == ([1, 2, 3], ())


def test_the_shape_wins_over_stale_coordinates(tmp_path):
    path = write_study(tmp_path, sites=None) / "sites.gpkg"
    sites().to_file(path, layer="parcels")
    layer = sites([SHAPES[0], SHAPES[0], None], Longitude=[-83.1, 5, 7], Latitude=[40.1, 6, 8])
    layer.to_file(path, layer="Sites")
    study = read_study(tmp_path)
    assert study.sites["lon"].tolist() == [-83.1, -83.1, 7]
    assert "sites.gpkg, row 2: lon and lat differ" in study.warnings[0]


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (sites([*SHAPES[:2], HORSESHOE.boundary]), "sites.gpkg, row 3: This site is a line"),
        (sites(peple=[1, 2, 3]), "sites.gpkg, column peple: .* Did you mean 'people'"),
        (sites(people=[1, -2, 3]), "sites.gpkg, row 2, column people: -2 is out of range"),
        (sites()[:2], "'Far' is not in sites.gpkg"),
        (sites().to_crs(3735).set_crs(4326, allow_override=True), "sites.gpkg: The coordinates do not fit"),
    ],
)  # fmt: skip
def test_a_fault_names_the_layer(tmp_path, layer, words):
    layer.to_file(write_study(tmp_path, sites=None) / "sites.gpkg")
    with pytest.raises(InputError, match=words):
        read_study(tmp_path)


def test_a_layer_beside_sites_csv_is_not_read(tmp_path):
    sites().to_file(write_study(tmp_path) / "sites.gpkg")
    study = read_study(tmp_path)
    assert study.sites["lon"].isna().all()
    assert study.warnings == ("sites.gpkg was not read, as the sites are in sites.csv.",)
