import csv
import json
import shutil

import geopandas as gpd
import openpyxl
import pandas as pd
import pyogrio
import pytest

import hazplan
from geodata.errors import InputError
from planner.report.export import WRITERS, export_tables, write_csv, write_excel
from tests.geodata.toy import METRES
from tests.planner.report.studies import BREAKOUT, FORMULA, JINJA, MARKUP, NAMES, SCRIPT, sql


@pytest.fixture(scope="module")
def files(valley_data, tmp_path_factory):
    tables, folder = export_tables(valley_data), tmp_path_factory.mktemp("exports")
    for suffix, write in WRITERS.items():
        write(tables, folder / f"run{suffix}")
    return {suffix: folder / f"run{suffix}" for suffix in WRITERS}


def read(path, table):
    if path.suffix == ".gpkg":
        return pyogrio.read_dataframe(path, layer=table)
    if path.suffix == ".xlsx":
        return pd.read_excel(path, table)
    if path.suffix == ".csv":
        return pd.read_csv(path).query("table == @table")
    if table == "plans":
        return pd.DataFrame(json.loads(path.read_text("utf-8"))["plans"])
    return gpd.read_file(path).query("layer == @table")


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_holds_the_warehouses_figures(files, valley, suffix):
    plans = read(files[suffix], "plans")[["cost", "risk"]].to_numpy().ravel()
    assert plans == pytest.approx(
        sum(sql(valley, "SELECT cost, risk FROM plans ORDER BY plan"), ())
    )
    built = read(files[suffix], "facilities").query("modules > 0")
    stored = sql(valley, "SELECT plan, site FROM plan_facilities")
    assert set(zip(built["plan"], built["site"], strict=True)) == set(stored)
    query = "SELECT sum(tonnes * if(scenario = '-calm', 0.75, 0.25)) FROM plan_shipments"
    assert read(files[suffix], "routes")["tonnes"].sum() == pytest.approx(sql(valley, query)[0][0])


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_routes_are_lines_of_their_own_length(files, suffix):
    routes = read(files[suffix], "routes")
    assert routes.crs == "EPSG:4326"
    real = routes[routes["schematic"] == 0]
    assert real.to_crs(METRES).length.tolist() == pytest.approx(list(1000 * real["km"]), rel=5e-3)
    assert set(routes[routes["schematic"] == 1]["route"]) == {"ferry"}


def test_a_geopackage_has_a_layer_for_each_kind_of_shape(files):
    layers = {name: kind for name, kind in pyogrio.list_layers(files[".gpkg"]) if kind}
    assert layers == {
        "facilities": "Point",
        "routes": "LineString",
        "roads": "MultiLineString",
        "sites": "Point",
    }
    assert f"Surveyed by {MARKUP}" in " ".join(read(files[".gpkg"], "about")["text"])


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".xlsx"])
def test_names_come_back_unchanged(files, suffix):
    assert {MARKUP, JINJA, BREAKOUT, FORMULA, "{=2+2}"} < set(read(files[suffix], "sites")["name"])
    assert set(read(files[suffix], "routes")["material"]) == {SCRIPT, FORMULA}
    assert set(read(files[suffix], "facilities")["technology"]) == {JINJA, "<r>pit</r>"}


def test_no_cell_of_a_workbook_is_a_formula_or_a_link(tmp_path):
    names = [*NAMES, "{=2+2}", "@SUM(1)", "#N/A", "007", "mailto:x", "<r><t>a & b</t></r>"]
    write_excel({"sites": pd.DataFrame({"name": names})}, tmp_path / "a.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["sites"]][1:]
    assert [(c.value, c.data_type, c.hyperlink) for c in cells] == [(n, "s", None) for n in names]


def test_a_csv_defuses_formulas_but_not_numbers(tmp_path):
    risky = [FORMULA, "+1", "-calm", "@x", "\t=1", " =1", "\N{FULLWIDTH EQUALS SIGN}1"]
    safe = [MARKUP, JINJA, SCRIPT, 'a,"b"\n=1']
    write_csv({"t": pd.DataFrame({"name": risky + safe, "cost": -5.5})}, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [f"'{name}" for name in risky] + safe
    assert {row["cost"] for row in rows} == {"-5.5"}


def test_no_cell_of_a_runs_csv_starts_a_formula(files):
    with files[".csv"].open(encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-calm"))]


def test_one_plan_is_exported_alone(valley, tmp_path):
    sheets = pd.read_excel(hazplan.export(valley.parent, tmp_path / "a.XLSX", plan=2), None)
    assert {"shipments", "stock", "scenarios", "binding_rules"} < set(sheets)
    assert {n for sheet in sheets.values() if "plan" in sheet for n in sheet["plan"]} == {2}


def test_without_coordinates_only_geojson_is_refused(market, tmp_path):
    out = hazplan.export(market.parent, tmp_path / "a.gpkg")
    assert read(out, "trades")["tonnes"].sum() == pytest.approx(4 * 210)
    with pytest.raises(InputError, match=r"no coordinates.*Export \.xlsx"):
        hazplan.export(market.parent, tmp_path / "a.geojson")
    assert list(tmp_path.iterdir()) == [out]


@pytest.fixture(scope="module")
def gis(valley, tmp_path_factory):
    return hazplan.export(valley.parent, tmp_path_factory.mktemp("gis") / "team.gpkg")


@pytest.mark.slow
def test_the_hauls_of_each_period_add_up_to_the_routes(gis):
    hauls, routes = read(gis, "hauls"), read(gis, "routes")
    # The depot sends 100 t in each period, and a fifth more in one future of four.
    depot = hauls[(hauls["plan"] == 1) & (hauls["from"] == "depot")].groupby("label")["tonnes"]
    assert depot.sum().to_dict() == pytest.approx({"1": 105, "2": 105})
    keys = ["plan", "from", "to", "route", "material"]
    sums = [rows.groupby(keys)["tonnes"].sum().to_dict() for rows in (hauls, routes)]
    assert sums[0] == pytest.approx(sums[1])
    assert hauls.geometry.notna().all()


@pytest.mark.slow
def test_the_bands_are_the_land_within_reach_of_the_roads_and_the_plants(gis):
    bands = read(gis, "exposure_bands").query("plan == 1").set_index("around").to_crs(METRES)
    roads = read(gis, "roads").query("plan == 1").to_crs(METRES)
    plants = read(gis, "facilities").query("plan == 1 and tonnes > 0").to_crs(METRES)
    for around, near, reach_m in (("routes", roads, 800), ("facilities", plants, 2000)):
        exact = near.buffer(reach_m).union_all()
        assert bands.geometry[around].symmetric_difference(exact).area < 0.01 * exact.area
        assert bands["reach_m"][around] == reach_m
    figures = read(gis, "plans").iloc[0]
    assert bands["people"].tolist() == [figures["route_people"], figures["site_people"]]


@pytest.mark.slow
def test_the_districts_have_the_burden_of_every_plan_without_an_analysis(gis, valley, tmp_path):
    districts = read(gis, "districts")
    assert set(districts["plan"]) == set(read(gis, "plans")["plan"])
    study = shutil.copytree(valley.parent, tmp_path / "study")
    zones = hazplan.burden(study, plan=2).tables["zones"].query("risk > 0")
    second = districts.query("plan == 2")
    assert second["name"].tolist() == zones["name"].tolist()
    assert second["risk"].tolist() == pytest.approx(zones["risk"].tolist())
    assert second.geometry.notna().all()
