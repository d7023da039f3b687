import gzip
import re
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely

from geodata.errors import InputError
from geodata.population.read import check_population, read_population
from geodata.region.settings import Region
from geodata.region.sources import local_sources

SQUARES = [shapely.box(-83 + x, 40, -82.99 + x, 40.01) for x in (0, 0.01)]
OHIO_FEET = "EPSG:3735"
EVERYWHERE = (-84, 39, -82, 41)


@pytest.fixture
def blocks():
    return gpd.GeoDataFrame(
        {"GEOID": ["01001", "01002"], "POP": [100, 50]}, geometry=SQUARES, crs=4326
    )


def settings(folder, file, **keys):
    region = Region(place="Ohio", population=file, **{"population_column": "POP"} | keys)
    return local_sources(folder, region, []), region


def read(folder, file, window=EVERYWHERE, **keys):
    return read_population(*settings(folder, file, **keys), window)


def read_text(folder, text, **keys):
    (folder / "people.csv").write_text(text, encoding="utf-8")
    return read(folder, "people.csv", **keys)


def assert_is_the_blocks(population):
    assert population.zones["people"].tolist() == [100, 50]
    assert shapely.hausdorff_distance(population.zones["geometry"].to_numpy(), SQUARES).max() < 1e-6
    assert not population.notes


def warnings_of(population):
    return " ".join(note.text for note in population.notes if note.level == "warning")


@pytest.mark.parametrize("file", ["b.gpkg", "b.shp", "b.geojson", "b.parquet"])
def test_polygons_in_feet_are_read_from_any_format(tmp_path, blocks, file):
    in_feet = blocks.to_crs(OHIO_FEET)
    (in_feet.to_parquet if file.endswith("parquet") else in_feet.to_file)(tmp_path / file)
    assert_is_the_blocks(read(tmp_path, file, population_column="pop"))


def test_archives_are_opened(tmp_path, blocks):
    blocks.to_file(tmp_path / "b.shp")
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for path in tmp_path.glob("b.[sdp]*"):
            archive.write(path, f"2020/{path.name}")
        archive.writestr("__MACOSX/2020/._b.shp", "")
        archive.writestr("readme.txt", "Blocks")
    (tmp_path / "b.geojson.gz").write_bytes(gzip.compress(blocks.to_json().encode()))
    assert_is_the_blocks(read(tmp_path, "b.zip"))
    assert_is_the_blocks(read(tmp_path, "b.geojson.gz"))


def test_one_of_several_layers_is_never_guessed(tmp_path, blocks):
    blocks.assign(POP=1).to_file(tmp_path / "b.gpkg", layer="tracts")
    blocks.to_file(tmp_path / "b.gpkg", layer="blocks")
    with pytest.raises(InputError, match=r"tracts, blocks. Name one of them in population_layer"):
        read(tmp_path, "b.gpkg")
    with pytest.raises(InputError, match="Did you mean 'blocks'"):
        read(tmp_path, "b.gpkg", population_layer="block")
    assert_is_the_blocks(read(tmp_path, "b.gpkg", population_layer="blocks"))


def test_a_projected_layer_without_a_crs_asks_for_it(tmp_path, blocks):
    blocks.to_crs(OHIO_FEET).to_file(tmp_path / "b.shp")
    (tmp_path / "b.prj").unlink()
    with pytest.raises(InputError, match="Set population_crs"):
        read(tmp_path, "b.shp")
    with pytest.raises(InputError, match="'feet' cannot be placed"):
        read(tmp_path, "b.shp", population_crs="feet")
    assert_is_the_blocks(read(tmp_path, "b.shp", population_crs=OHIO_FEET))


def test_invalid_polygons_keep_their_people(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (0.01, 0.01), (0.01, 0), (0, 0.01)])
    flat = shapely.Polygon([(0, 0), (0.01, 0), (0.02, 0)])
    gpd.GeoDataFrame({"POP": [7, 3]}, geometry=[bow_tie, flat], crs=4326).to_file(
        tmp_path / "b.gpkg"
    )
    zones = read(tmp_path, "b.gpkg").zones
    assert zones["people"].tolist() == [7, 3]
    assert shapely.area(zones["geometry"].to_numpy()) == pytest.approx([0.00005, 0])
    assert shapely.is_valid(zones["geometry"].to_numpy()).all()


@pytest.mark.parametrize(
    "text",
    [
        'lon,lat,POP\n-82.9950,40.0050,"1,200"\n',
        "lon;lat;POP\n-82,9950;40,0050;1.200\n",
        "POP,LATITUDE,LONGITUDE\n1200,+40.005,-082.995\n",
        "\ufeffLng;Lat;Pop\r\n-82,9950;40,0050;1200\r\n",
        'Census 2020\n\nlong\tlat\tPOP\n-82.9950\t40.0050\t"1 200"\n',
    ],
)
def test_a_csv_gives_points(tmp_path, text):
    zones = read_text(tmp_path, text).zones
    assert zones.to_numpy().tolist() == [[1200, shapely.Point(-82.995, 40.005), True]]


def test_a_csv_of_grid_coordinates_needs_their_crs(tmp_path):
    text = "x,y,POP\n4321000,3210000,5\n"
    with pytest.raises(InputError, match="x and y, and set population_crs"):
        read_text(tmp_path, text)
    (point,) = read_text(tmp_path, text, population_crs="EPSG:3035").zones["geometry"]
    assert (point.x, point.y) == pytest.approx((10, 52))


def test_no_data_counts_as_nobody_with_a_warning(tmp_path):
    cells = ["10", "-9999", "-666666666", "", "N/A", "8888"]
    text = "lon,lat,POP\n" + "".join(f"-83,40,{cell}\n" for cell in cells)
    population = read_text(tmp_path, text, population_no_data=8888)
    assert population.zones["people"].tolist() == [10, 0, 0, 0, 0, 0]
    assert "5 of 6 zones (-666666666, -9999, 8888, blank)" in warnings_of(population)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("-83,40,99999", "gives 99999 people to 1 zone"),
        ("-83,40,5\n,,70", "no position for 70 people, who are not counted (rows 3)"),
    ],
)
def test_doubtful_rows_are_pointed_out(tmp_path, rows, warning):
    text = f"lon,lat,POP\n{rows}\n"
    with pytest.raises(InputError, match=re.escape(warning)):
        read_text(tmp_path, text)
    assert warning in warnings_of(read_text(tmp_path, text, population_checked=True))


def test_a_slip_that_concerns_few_people_is_only_warned_of(tmp_path):
    found = read_text(tmp_path, "lon,lat,POP\n-83,40,900\n,,7\n")
    assert "no position for 7 people" in warnings_of(found)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("-83,40,5\n-83,40,many", "people.csv, row 3, column pop: 'many' is not a number"),
        ("40,-113,5", "row 2, column lat: -113 is not a latitude"),
        ("-83,40,3.4e38", "row 2, column pop: 3.4e\\+38 is not a count"),
        ("-83.5,40.5,87\n-83.5,40.5,1.250", "row 3, column pop: '1.250' is ambiguous"),
        ("-83,40,0", "It has no people"),
    ],
)
def test_bad_rows_are_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, f"lon,lat,POP\n{rows}\n")


def test_a_wrong_or_missing_column_gets_a_suggestion(tmp_path, blocks):
    blocks.rename(columns={"POP": "Population"}).to_file(tmp_path / "b.gpkg")
    for column in ("Populaton", None):
        (problem,) = check_population(*settings(tmp_path, "b.gpkg", population_column=column))
        assert problem.fix == "Did you mean 'Population'?"


@pytest.mark.parametrize("file", ["b.gpkg", "b.geojson", "b.parquet", "b.dbf"])
def test_a_cut_off_file_is_an_error(tmp_path, blocks, file):
    name = file.replace(".dbf", ".shp")
    many = pd.concat([blocks] * 200, ignore_index=True)
    (many.to_parquet if file.endswith("parquet") else many.to_file)(tmp_path / name)
    whole = (tmp_path / file).read_bytes()
    (tmp_path / file).write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(InputError, match=f"{name}: The file cannot be read"):
        read(tmp_path, name)


def test_a_shapefile_with_its_shapes_cut_off_is_an_error(tmp_path, blocks):
    pd.concat([blocks] * 200, ignore_index=True).to_file(tmp_path / "b.shp")
    (tmp_path / "b.shp").write_bytes((tmp_path / "b.shp").read_bytes()[:20_000])
    with pytest.raises(InputError, match=r"b.shp: The file cannot be read"):
        read(tmp_path, "b.shp")


def join(folder, blocks, table):
    blocks.drop(columns="POP").to_file(folder / "b.gpkg")
    (folder / "t.csv").write_text(table)
    keys = {"population_table": "t.csv", "population_id": "GEOID", "population_table_id": "id"}
    return read(folder, "b.gpkg", **keys)


@pytest.mark.parametrize(
    "table",
    [
        "id,POP\n01002,50\n01001,100\n",
        "id,POP\n1002,50\n1001,100\n",
        "id,POP\nGeography,Total\n0500000US01001,100\n0500000US01002,50\n",
    ],
)
def test_a_table_is_joined_by_id(tmp_path, blocks, table):
    assert join(tmp_path, blocks, table).zones["people"].tolist() == [100, 50]


@pytest.mark.parametrize("file", ["t.xlsx", "t.dbf", "t.parquet"])
def test_a_typed_table_is_joined_though_its_ids_became_numbers(tmp_path, blocks, file):
    blocks.drop(columns="POP").to_file(tmp_path / "b.gpkg")
    table = pd.DataFrame({"GEOID": [1002, 1001], "POP": [50, 100]})
    if file.endswith("parquet"):
        table.to_parquet(tmp_path / file)
    else:
        pyogrio.write_dataframe(table, tmp_path / file)
    population = read(tmp_path, "b.gpkg", population_table=file, population_id="GEOID")
    assert population.zones["people"].tolist() == [100, 50]


def test_leading_zeros_tell_ids_apart(tmp_path, blocks):
    population = join(tmp_path, blocks.assign(GEOID=["01", "001"]), "id,POP\n001,5\n1,7\n01,3\n")
    assert population.zones["people"].tolist() == [3, 5]
    assert "b.gpkg has no zone for 1 row of t.csv: 1." in warnings_of(population)


def test_zones_with_one_id_share_its_people(tmp_path, blocks):
    population = join(tmp_path, blocks.assign(GEOID=[7.0, 7.0]), "id,POP\n7,80\n")
    assert population.zones["people"].tolist() == pytest.approx([40, 40])


def test_a_zone_without_a_row_is_reported(tmp_path, blocks):
    population = join(tmp_path, blocks, "id,POP\n01001,100\n")
    assert "no row for 1 of 2 zones: 01002" in warnings_of(population)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,POP\n1.00E+03,5\n", r"None of its ids \(1.00E\+03\) is in b.gpkg \(01001, 01002\)"),
        ("id,POP\n01001,5\n01001,6\n", "t.csv, row 3, column id: '01001' is listed twice"),
    ],
)
def test_a_join_that_cannot_be_trusted_is_refused(tmp_path, blocks, table, message):
    with pytest.raises(InputError, match=message):
        join(tmp_path, blocks, table)


def write_raster(path, bands, **options):
    bands = np.array(bands, dtype="float32")
    count, height, width = bands.shape
    options = {
        "crs": "EPSG:4326",
        "transform": rasterio.Affine(0.01, 0, -83, 0, -0.01, 40.01),
    } | options
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype="float32", **options
    ) as file:
        file.write(bands)


def test_a_geotiff_gives_its_cells_with_data(tmp_path):
    write_raster(tmp_path / "g.tif", [[[100, 50, 65535, np.nan]]], nodata=65535)
    assert_is_the_blocks(read(tmp_path, "g.tif", population_column=None))


def test_a_geotiff_s_undeclared_codes_are_not_people(tmp_path):
    write_raster(tmp_path / "g.tif", [[[100, 50, -200, 3.4028235e38]]])
    with pytest.raises(InputError, match=r"3.40282e\+38 is not a count"):
        read(tmp_path, "g.tif")
    population = read(tmp_path, "g.tif", population_no_data=3.40282e38)
    assert population.zones["people"].tolist() == [100, 50]
    assert "no data for 1 cell (-200)" in warnings_of(population)


def test_only_the_needed_part_of_a_geotiff_is_read_and_even_cells_merge(tmp_path):
    cells = np.full((64, 200), 2.0)
    cells[0, 0] = 500
    write_raster(tmp_path / "g.tif", [cells])
    zones = read(tmp_path, "g.tif", window=(-84, 39, -82.365, 41)).zones
    assert zones["people"].sum() == pytest.approx(64 * 64 * 2 + 498)
    assert len(zones) == 3 * 6 + 1
    assert zones["geometry"][zones["people"] == 500].item().bounds == pytest.approx(
        SQUARES[0].bounds
    )
    with pytest.raises(InputError, match="no people near the roads"):
        read(tmp_path, "g.tif", window=(8, 49, 9, 50))


def test_one_of_several_bands_must_be_named(tmp_path):
    write_raster(tmp_path / "g.tif", [[[1, 1]], [[100, 50]]])
    with pytest.raises(InputError, match="It has 2 bands"):
        read(tmp_path, "g.tif")
    assert_is_the_blocks(read(tmp_path, "g.tif", population_layer="2"))


@pytest.mark.parametrize(
    "saved",
    [
        "Censo de Ñuñoa\n\n;LON ; Lat;;pop;Año;Año\n;-82,995;40,005;;1.200;a;b\n;;;;;;\n".encode("cp1252"),
        b"lon|lat|POP\n-82.995|40.005|1200\n",
        "lon\tlat\tPOP\r\n-82.995\t40.005\t1,200\r\n".encode("utf-16"),
        gzip.compress(b"id,lon,lat,POP\nNA, -82.995 ,40.005,1200", mtime=0),
    ],
)  # fmt: skip
def test_a_table_of_people_as_it_is_saved(tmp_path, saved):
    (tmp_path / "p.csv").write_bytes(saved)
    zones = read(tmp_path, "p.csv", encoding="cp1252").zones
    assert zones.to_numpy().tolist() == [[1200, shapely.Point(-82.995, 40.005), True]]


@pytest.mark.parametrize("joined", [False, True])
def test_the_encoding_reaches_tables_of_people(tmp_path, blocks, joined):
    text = "GEOID,lon,lat,town,POP\n01001,-83,40,Łódź,100\n01002,-83,40.1,Other,50\n"
    (tmp_path / "p.csv").write_bytes(text.encode("cp1250"))
    blocks[["GEOID", "geometry"]].to_file(tmp_path / "b.gpkg")
    keys = {"population_table": "p.csv", "population_id": "GEOID"} if joined else {}
    keys |= {"file": "b.gpkg" if joined else "p.csv", "population_where": {"town": "Łódź"}}
    assert read(tmp_path, encoding="cp1250", **keys).zones["people"].sum() == 100
    with pytest.raises(InputError, match=r"p\.csv, row 2: This is not text in the encoding utf-8"):
        read(tmp_path, **keys)


@pytest.mark.parametrize("key", ["population_layer", "population_table_layer"])
def test_a_sheet_for_each_year_needs_the_key_that_names_one(tmp_path, blocks, key):
    book = openpyxl.Workbook()
    for year, more in ((2021, ["x", "y"]), (2022, [])):
        sheet = book.create_sheet(str(year))
        sheet.append(["GEOID", "lon", "lat", "POP", *more])
        sheet.append(["01001", -83, 40, year])
    book.save(tmp_path / "p.xlsx")
    blocks[["GEOID", "geometry"]].to_file(tmp_path / "b.gpkg")
    keys = {"file": "p.xlsx"}
    if "table" in key:
        keys = {"file": "b.gpkg", "population_table": "p.xlsx", "population_id": "GEOID"}
    with pytest.raises(
        InputError, match=f"2021.*2022 all have its columns. Name one of them in {key}"
    ):
        read(tmp_path, **keys)
    with pytest.raises(InputError, match="There is no sheet '2020'"):
        read(tmp_path, **keys, **{key: "2020"})
    assert read(tmp_path, **keys, **{key: "2022"}).zones["people"].sum() == 2022


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this table"])
    sheet = book.create_sheet("2020")
    for row in (
        ["Residents"],
        [],
        ["Lon", "Lat", "POP"],
        [-82.995, 40.005, 1.125],
        [-83, 40, "#N/A"],
    ):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read(tmp_path, "p.xlsx").zones["people"].to_dict() == {4: 1.125, 5: 0}
    book.copy_worksheet(sheet)["C5"] = "=C4"
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(InputError, match="The sheets 2020, 2020 Copy all have its columns"):
        read(tmp_path, "p.xlsx")
    with pytest.raises(
        InputError, match="sheet 2020 Copy, row 5, column pop: The formula's result"
    ):
        read(tmp_path, "p.xlsx", population_layer="2020 Copy")


def test_a_workbook_may_have_no_figure_in_any_number_of_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Lon", "Lat", "POP"], [-83, 40, 7], *[[-83, 40, "#N/A"]] * 1001):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read(tmp_path, "p.xlsx").zones["people"].sum() == 7


def test_a_very_wide_table_is_read_without_its_other_columns(tmp_path, monkeypatch):
    monkeypatch.setattr("geodata.inputs.csv_files._MAX_CELLS_KEPT_WHOLE", 3)
    text = "lon,lat,Residents,POP\n-83,40,1,2\n"
    assert read_text(tmp_path, text).zones["people"].tolist() == [2]
    with pytest.raises(InputError, match="Did you mean 'residents'"):
        read_text(tmp_path, text, population_column="residens")


def test_a_polygon_far_off_the_earth_is_refused_before_it_is_densified(tmp_path):
    gpd.GeoDataFrame({"POP": [1]}, geometry=[shapely.box(0, 0, 1e13, 1e13)], crs=3035).to_file(
        tmp_path / "b.gpkg"
    )
    with pytest.raises(InputError, match="coordinates do not fit"):
        read(tmp_path, "b.gpkg")
