import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely
from scipy.io import netcdf_file

from geodata.errors import InputError
from geodata.inputs.sources import checksum
from geodata.population.read import check_population
from tests.geodata.loopback import serving
from tests.geodata.population import test_read
from tests.geodata.population.test_read import (
    assert_is_the_blocks,
    settings,
    warnings_of,
    write_raster,
)

HECTARES = {"crs": "EPSG:3035", "transform": rasterio.Affine(100, 0, 4.2e6, 0, -100, 3e6)}
RHINE = (8, 49, 9, 51)
FORMATS = {
    "asc": "AAIGrid", "txt": "AAIGrid", "bil": "EHdr", "flt": "EHdr", "img": "HFA", "dat": "ENVI",
    "nc": "netCDF", "gpkg": "GPKG", "vrt": "VRT", "grd": "RRASTER", "sdat": "SAGA", "rst": "RST",
}  # fmt: skip


def read(folder, file, *window, **keys):
    return test_read.read(folder, file, *window, **{"population_column": None} | keys)


def converted(folder, suffix):
    write_raster(folder / "tile.tif", [[[100, 50], [-9, -9]]], nodata=-9)
    rasterio.shutil.copy(folder / "tile.tif", folder / f"g.{suffix}", driver=FORMATS[suffix])
    if suffix != "vrt":
        rasterio.shutil.delete(folder / "tile.tif")
    return folder / f"g.{suffix}"


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_gives_the_same_cells_also_zipped(tmp_path, suffix):
    path = converted(tmp_path, suffix)
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in files:
            archive.write(file, f"data/{file.name}")
        if suffix != "txt":
            archive.writestr("about.csv", "title\nPeople\n")
    for file in (path.name, "all.zip"):
        assert not check_population(*settings(tmp_path, file, population_column=None))
        assert_is_the_blocks(read(tmp_path, file))
    for file in files:
        before = checksum(path)
        file.write_bytes(file.read_bytes() + b" ")
        assert checksum(path) != before, file.name


def mosaic(source, size=2, band=""):
    return (
        '<VRTDataset rasterXSize="2" rasterYSize="2"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>-83,0.01,0,40.01,0,-0.01</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1" {band}><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        '<SrcRect xOff="0" yOff="0" xSize="2" ySize="2"/>'
        f'<DstRect xOff="0" yOff="0" xSize="{size}" ySize="{size}"/>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mosaic("/vsicurl/URL/t.tif"), "not a plain file"),
        (mosaic("URL/t.tif"), "not a plain file"),
        (mosaic("inner.vrt"), "refers to further data"),
        (mosaic("gone.tif"), "'gone.tif' is not found"),
        (mosaic("tile.tif", size=1), "resamples"),
        (mosaic("tile.tif", band='subClass="VRTDerivedRasterBand"'), "more than a plain mosaic"),
    ],
)
def test_a_vrt_is_only_a_mosaic_of_local_files(tmp_path, text, message):
    write_raster(tmp_path / "tile.tif", [[[100, 50], [1, 1]]])
    with serving() as server:
        (tmp_path / "inner.vrt").write_text(mosaic(f"/vsicurl/{server.url}/t.tif"))
        (tmp_path / "g.vrt").write_text(text.replace("URL", server.url))
        with pytest.raises(InputError, match=message):
            read(tmp_path, "g.vrt")
        assert not server.requests


def test_a_file_that_points_to_a_layer_is_refused(tmp_path):
    (tmp_path / "p.xml").write_text('<OGRVRTDataSource><OGRVRTLayer name="p"/></OGRVRTDataSource>')
    with pytest.raises(InputError, match="only refers to other data"):
        read(tmp_path, "p.xml", population_column="POP")


def test_a_netcdf_variable_is_chosen_and_has_its_own_unit(tmp_path):
    with netcdf_file(tmp_path / "g.nc", "w") as file:
        axes = {"lat": ([40.005, 40.015], "north"), "lon": ([277.005, 277.015], "east")}
        for name, (values, towards) in axes.items():
            file.createDimension(name, 2)
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, f"degrees_{towards}"
        for name, unit in {"count": "persons", "spread": "km-2"}.items():
            grid = file.createVariable(name, "f", ("lat", "lon"))
            grid[:], grid.units = [[100, 50], [np.nan, np.nan]], unit
    with pytest.raises(InputError, match=r"It holds count, spread. Name one in population_layer"):
        read(tmp_path, "g.nc")
    assert_is_the_blocks(read(tmp_path, "g.nc", population_layer="count"))
    people = read(tmp_path, "g.nc", population_layer="spread").zones["people"]
    assert people.sum() == pytest.approx(150 * 0.948, rel=1e-3)


def labelled(folder, name="g.tif", unit=None, description=None, **tags):
    write_raster(folder / name, np.full((1, 10, 10), 1000), **HECTARES)
    with rasterio.open(folder / name, "r+") as file:
        file.units, file.descriptions = [unit], [description]
        file.update_tags(**tags)
    return read(folder, name, RHINE)


@pytest.mark.parametrize(
    ("labels", "people", "warning"),
    [
        ({"unit": "persons per km2", "description": "population_density"}, 1000, ""),
        ({"unit": "1/km^2"}, 1000, ""),
        ({"Units": "Persons per square kilometer"}, 1000, ""),
        ({"unit": "people/ha"}, 100_000, ""),
        ({"description": "Einwohner je km²"}, 1000, "read as people per km2"),
        ({"TIFFTAG_IMAGEDESCRIPTION": "people per sq. mi."}, 386.1, "per sq mile"),
        ({"name": "pop_per_sqkm.tif"}, 1000, "read as people per km2"),
        ({"name": "density.tif", "unit": "people per pixel"}, 100_000, ""),
    ],
)
def test_a_density_is_converted_if_its_unit_is_told(tmp_path, labels, people, warning):
    found = labelled(tmp_path, **labels)
    assert found.zones["people"].sum() == pytest.approx(people, rel=1e-3)
    assert warning in warnings_of(found) if warning else not warnings_of(found)


@pytest.mark.parametrize(
    "labels", [{"name": "mlt_pd_2020.tif"}, {"description": "Population density"}]
)
def test_a_density_without_its_unit_is_refused(tmp_path, labels):
    with pytest.raises(InputError, match=r"suggests a density.*population_unit"):
        labelled(tmp_path, **labels)


def test_a_density_in_degrees_follows_the_area_of_each_cell(tmp_path):
    write_raster(
        tmp_path / "g.tif", np.ones((1, 30, 1)), transform=rasterio.Affine(1, 0, 8, 0, -1, 70)
    )
    found = read(tmp_path, "g.tif", (8, 40, 9, 70), population_unit="per_km2")
    strip = shapely.segmentize(shapely.box(8, 40, 9, 70), 0.01)
    m2, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(strip)
    assert found.zones["people"].sum() == pytest.approx(m2 / 1e6, rel=1e-3)


def test_an_unnamed_density_shows_as_a_crowd(tmp_path):
    write_raster(tmp_path / "g.tif", np.full((1, 64, 64), 1000), **HECTARES)
    with pytest.raises(InputError, match="denser than any city"):
        read(tmp_path, "g.tif", RHINE)


@pytest.mark.parametrize("code", [255, 9999, 32767, 65535, 99999])
def test_an_undeclared_code_is_named(tmp_path, code):
    write_raster(tmp_path / "g.tif", [[[10, 10, code, code]]], **HECTARES)
    if code < 30_000:
        with pytest.raises(InputError, match=f"gives {code} people to 2 cells"):
            read(tmp_path, "g.tif", RHINE)
    else:
        with pytest.raises(InputError, match=rf"{code} on 0.01 km2.*2 cells.*population_no_data"):
            read(tmp_path, "g.tif", RHINE)
    assert read(tmp_path, "g.tif", RHINE, population_no_data=code).zones["people"].sum() == 20


@pytest.mark.parametrize("west", [-180, 0, -180.25])
def test_a_grid_of_the_world_gives_each_cell_once(tmp_path, west):
    columns = np.arange(721) % 720 + 1000  # Its last column repeats its first.
    write_raster(
        tmp_path / "g.tif", [[columns]], transform=rasterio.Affine(0.5, 0, west, 0, -1, 41)
    )
    assert read(tmp_path, "g.tif", (-180, 39, 180, 42)).zones["people"].sum() == columns[:720].sum()
    for window, lons in {
        (-0.2, 40, 0.2, 41): (-0.1, 0.1),
        (179.9, 40, 180, 41): (179.9, -179.9),
    }.items():
        zones = read(tmp_path, "g.tif", window).zones
        for lon in lons:
            there = shapely.contains_xy(zones["geometry"].to_numpy(), lon, 40.5)
            assert zones["people"][there].tolist() == [(lon - west) % 360 // 0.5 + 1000]


def test_a_projected_grid_across_the_meridian(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 3460, always_xy=True).transform(180, -17)
    place = rasterio.Affine(1000, 0, x - 1500, 0, -1000, y)
    write_raster(tmp_path / "g.tif", [[[10, 20, 30]]], crs="EPSG:3460", transform=place)
    found = read(tmp_path, "g.tif", (179.9, -17.1, 180, -16.9), population_unit="per_km2")
    assert found.zones["people"].tolist() == pytest.approx([10, 20, 30], rel=2e-3)
