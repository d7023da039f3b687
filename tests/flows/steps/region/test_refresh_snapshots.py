from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import hazplan
from flows.steps.region.refresh import refresh
from flows.steps.route_export import write_routes
from geodata.errors import InputError
from geodata.inputs.csv_files import read_text_table
from tests.geodata.grid_town import grid_town
from tests.geodata.toy import METRES, Toy, bypass, in_metres, layer
from tests.studies import project_in
from warehouse.queries.region import read_lanes


@pytest.fixture
def toy(tmp_path):
    toy = bypass(tmp_path)
    toy.town(2500, -500, 3500, 500, people=5000)
    toy.sites["C"] = (5000, 1500)
    toy.haul("A", "C")
    return toy


def stored(toy):
    tables = ("snapshots", "layers", "routes")
    return tuple(toy.sql(f"SELECT count(*) FROM {table}")[0][0] for table in tables)


def test_nothing_is_written_if_nothing_changed_but_the_order_of_rows(toy):
    toy.refresh()
    before = (toy.results / "warehouse.duckdb").read_bytes()
    request = toy.request()
    shuffled = replace(request, sites=request.sites[::-1], hauls=request.hauls[::-1])
    assert refresh(project_in(toy.results), shuffled) == toy.snapshot_id
    assert (toy.results / "warehouse.duckdb").read_bytes() == before


def test_a_new_site_costs_only_its_own_routes_and_they_equal_a_fresh_start_s(toy):
    toy.refresh()
    assert stored(toy) == (1, 2, 4)
    toy.sites["N"] = (400, 30)
    toy.haul("N", "B")
    toy.haul("N", "C")
    added = toy.refresh()
    assert stored(toy) == (2, 2, 8)
    (toy.results / "warehouse.duckdb").unlink()
    fresh = toy.refresh()
    pd.testing.assert_frame_equal(added.drop(columns="line"), fresh.drop(columns="line"))
    assert shapely.hausdorff_distance(added["line"], fresh["line"]).max() < 0.01


def test_a_change_that_no_route_depends_on_costs_no_route(toy):
    toy.refresh()
    toy.sites["renamed"] = toy.sites.pop("A")
    toy.hauls = [("renamed", end, "lye", *rest) for _, end, _, *rest in toy.hauls]
    lanes = toy.refresh(site_radius_m=500, max_snap_m=900, vehicle_weight_t=44)
    assert lanes["from"].tolist() == ["renamed"] * 4
    assert stored(toy) == (2, 2, 4)


def test_every_change_that_routes_depend_on_is_seen_and_old_snapshots_stay(toy):
    first = toy.refresh().drop(columns="line")
    first_id = toy.snapshot_id
    assert toy.refresh(band_m=100)["people"][0] == pytest.approx(1001, abs=10)
    toy.town(0, 0, 100, 100, people=1000)
    assert toy.refresh()["people"][0] == pytest.approx(first["people"][0] + 1000, abs=0.1)
    toy.ways[1][1]["hazmat"] = "no"
    assert toy.km()["AB"] == 10
    toy.sites["B"] = (5500, 0)
    assert toy.km()["AB"] == 9.5
    assert stored(toy)[:2] == (5, 4)
    toy.snapshot_id = first_id
    pd.testing.assert_frame_equal(toy.read(read_lanes), first)


def test_a_change_to_a_shapefile_s_table_alone_is_seen(toy):
    for people in (111, 222):
        layer([shapely.box(0, 0, 99, 99)], people=[people]).to_file(toy.folder / "zones.shp")
        assert toy.refresh(population="zones.shp")["people"][0] == people


def test_a_raster_and_a_layer_of_lines_are_stored_once_and_reused(toy):
    layer(shapely.LineString(points) for points, _ in toy.ways).to_file(toy.folder / "roads.gpkg")
    grid = {"crs": METRES, "transform": rasterio.Affine(1000, 0, 500, 0, -1000, 2500)}
    with rasterio.open(
        toy.folder / "grid.tif", "w", "GTiff", 5, 3, 1, dtype="int16", **grid
    ) as tif:
        tif.write(np.array([[[0] * 5, [0] * 5, [0, 0, 5000, 0, 0]]]))
    files = {"roads": "roads.gpkg", "population": "grid.tif"}
    toy.km(**files)
    toy.haul("B", "A")
    back = toy.refresh(**files).query("to == 'A'")
    assert back[["km", "people"]].round().to_numpy().tolist() == [[6, 5000], [10, 0]]
    assert stored(toy) == (2, 2, 6)


def test_a_failed_refresh_names_all_its_problems_and_changes_nothing(toy):
    toy.refresh()
    toy.road((0, 0), (-500, 0))
    toy.sites["C"] = (50_000, 0)
    with pytest.raises(InputError) as error:
        toy.refresh(population_column="residents")
    assert [problem.file for problem in error.value.problems] == ["sites.csv", "people.geojson"]
    assert stored(toy) == (1, 2, 4)


def test_routes_are_written_as_lanes_and_as_lines(toy):
    toy.sites["=1+1"] = (0, 50)
    toy.haul("=1+1", "A")
    lanes = toy.refresh()
    for name in ("lanes.csv", "routes.gpkg"):
        write_routes(
            project_in(toy.results).with_snapshot(toy.snapshot_id), toy.folder / "out" / name, None
        )
    data = (toy.folder / "out/lanes.csv").read_bytes()
    assert data.startswith(
        b"from,to,route,material,km,people,locality,hours,crash_rate\n =1+1,A,main,,0.05"
    )
    assert read_text_table(data, "lanes.csv", ["from"]).cells["from"].tolist() == ["=1+1", *"AAAA"]
    drawn = gpd.read_file(toy.folder / "out/routes.gpkg")
    assert drawn.crs == "EPSG:4326"
    for_rail = ["mode", "truck_km", "transloads", "from_terminal", "to_terminal"]
    figures = lanes.drop(columns=["fare", "assumed_people", "line", *for_rail])
    assert drawn.drop(columns="geometry").to_numpy().tolist() == figures.to_numpy().tolist()
    assert [in_metres(line) for line in drawn.geometry] == lanes["line"].tolist()
    with pytest.raises(InputError, match=r"End the name with .csv"):
        hazplan.routes(grid_town(toy.folder / "town"), toy.folder / "routes.kml")
    with pytest.raises(InputError, match="cannot be written"):
        write_routes(
            project_in(toy.results).with_snapshot(toy.snapshot_id),
            toy.folder / "roads.osm" / "lanes.csv",
            None,
        )


def test_many_lines_are_simplified_as_little_as_need_be_and_by_20_m_at_most(tmp_path, monkeypatch):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (6000, 0)})
    toy.road(*((x, 60 * np.sin(x / 600 * np.pi)) for x in range(0, 6001, 10)))
    toy.haul("A", "B")
    (lane,) = toy.refresh().itertuples()
    project = project_in(toy.results).with_snapshot(toy.snapshot_id)

    def stray_m(most_vertices, tolerance_m=None):
        monkeypatch.setattr("flows.steps.route_export._MOST_VERTICES", most_vertices)
        write_routes(project, tmp_path / "routes.gpkg", None, tolerance_m)
        (drawn,) = gpd.read_file(tmp_path / "routes.gpkg").itertuples()
        line = in_metres(drawn.geometry)
        assert (drawn.km, line.boundary) == (lane.km, lane.line.boundary)
        return shapely.hausdorff_distance(line, lane.line)

    assert stray_m(1000) == stray_m(1, tolerance_m=0) == 0
    assert 0 < stray_m(300) <= 1
    assert 10 < stray_m(1) <= 20
    with pytest.raises(InputError, match="0 or more"):
        hazplan.routes(tmp_path, tmp_path / "routes.gpkg", tolerance_m=-1)


def test_a_study_without_hauls_writes_empty_files(toy):
    toy.hauls = []
    toy.refresh()
    for name in ("lanes.csv", "routes.gpkg"):
        write_routes(
            project_in(toy.results).with_snapshot(toy.snapshot_id), toy.folder / name, None
        )
        assert gpd.read_file(toy.folder / name).empty
