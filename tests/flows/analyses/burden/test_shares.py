"""A plan's risk by zone, district and group, against exact overlays."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

import hazplan
from hazplan import burden
from tests.flows.analyses.burden.town import DISTRICTS, ZONES, overlay, set_districts, town
from tests.geodata.toy import METRES, lonlat
from tests.planner.report.studies import BREAKOUT, JINJA

AMOUNTS = ["residents", "lane_risk", "site_risk"]


def agree(zones, exact):
    for name in AMOUNTS:
        wanted = pytest.approx(exact[name].tolist(), rel=0.02, abs=0.002 * exact[name].max())
        assert zones[name].tolist() == wanted, name


def by_row(analysis):
    return analysis.tables["zones"].sort_values("district", key=lambda ids: ids.astype(int))


def test_zones_match_an_overlay_and_all_lines_add_up_to_the_plan(study):
    analysis, plan = burden(study), hazplan.load_run(study).plans[0]
    zones, rest = by_row(analysis), analysis.tables["unplaced"].set_index("part")
    assert (analysis.kind, analysis.run_id, analysis.plan) == ("burden", 1, 1)
    agree(zones, overlay(study / "results", 1, list(ZONES.geometry)))
    assert zones["residents"].tolist() == pytest.approx(ZONES["people"].tolist())
    assert zones["risk_per_resident"].tolist() == pytest.approx(
        list(zones["risk"] / ZONES["people"].to_numpy())
    )

    chance = plan.parts["scenario"].map({"calm": 0.75, "busy": 0.25})
    parts = (plan.parts["risk"] * chance).groupby(plan.parts["part"]).sum()
    ferry = 40 * 0.5 * 2 * 50 * 1.05
    assert rest["risk"].to_dict() == pytest.approx(
        {"listed_lanes": ferry, "stock": parts["stock"], "markets": 5 * 2 * 9 * 1.05}
    )
    assert zones["lane_risk"].sum() == pytest.approx(parts["haulage"] - ferry, rel=1e-12)
    assert zones["site_risk"].sum() == pytest.approx(parts["processing"], rel=1e-12)
    assert zones["share"].sum() + rest["share"].sum() == pytest.approx(1, rel=1e-12)
    assert (zones["worst_scenario_risk"] >= zones["risk"]).all()
    assert zones["worst_scenario_risk"].sum() > 1.1 * zones["risk"].sum()


def test_overlaps_gaps_and_repeated_names_count_everyone_once(study):
    analysis = burden(study, districts=study / "districts.gpkg", name_column="title")
    west, south, north, village = DISTRICTS.geometry
    outside = shapely.box(-9e3, -9e3, 19e3, 9e3) - shapely.union_all(DISTRICTS.geometry)
    exact = overlay(study / "results", 1, [west - village, south | north, village, outside])
    zones = analysis.tables["zones"].set_index("name").loc[[BREAKOUT, "Twin", JINJA]]
    agree(zones, exact[:3])
    rest = analysis.tables["unplaced"].set_index("part")
    agree(rest.loc[["outside"]], exact[3:])
    assert zones["residents"].sum() + rest["residents"].sum() == pytest.approx(
        ZONES["people"].sum()
    )
    assert zones["share"].sum() + rest["share"].sum() == pytest.approx(1, rel=1e-12)
    apart, overlap = analysis.warnings
    assert "lie apart: Twin" in apart
    assert "smallest shape" in overlap


@pytest.mark.slow
def test_groups_come_from_whichever_layer_has_them(study):
    plain = by_row(burden(study))
    set_districts(
        study,
        "file = 'districts.gpkg'\nid_column = 'code'\nname_column = 'title'\ngroups = 'old'\ncategories = ['decile']",
    )
    analysis = burden(study)
    assert analysis.run_id == 1, "districts without a cap need no new solve"
    assert {"Twin (02)", "Twin (03)"} < set(analysis.tables["zones"]["name"])
    groups = analysis.tables["groups"].set_index("group")
    assert groups.index.tolist() == ["old", "1", "9", "10"]
    old_risk = plain["risk_per_resident"].to_numpy() @ ZONES["old"]
    average = plain["risk"].sum() / ZONES["people"].sum()
    assert groups.loc["old", ["residents", "risk", "times_average"]].tolist() == pytest.approx(
        [ZONES["old"].sum(), old_risk, old_risk / ZONES["old"].sum() / average]
    )
    assert groups.loc["10", "risk"] == pytest.approx(plain["risk"][::3].sum())

    analysis = burden(study, groups="poor", groups_total="census")
    zones = analysis.tables["zones"].sort_values("district")
    poor = analysis.tables["groups"].iloc[0]
    assert poor["risk"] == pytest.approx(zones["risk"] @ np.array([0.1, 0.5, 0.25, 1]))


@pytest.mark.slow
def test_zones_are_joined_by_a_column_of_the_population_layer(study):
    wards = burden(study, id_column="ward").tables["zones"].set_index("name").sort_index()
    exact = overlay(study / "results", 1, list(ZONES.dissolve("ward").geometry))
    agree(wards, exact)


@pytest.mark.slow
def test_points_are_exact_and_given_people_far_from_anyone_have_their_own_line(tmp_path):
    keys = "population_points = 'addresses'\noutside_people_per_km2 = 0"
    study = town(tmp_path, region_keys=f"population = 'people.csv'\n{keys}")
    spots = [(x, y) for x in range(-450, 6000, 900) for y in range(-350, 4500, 800)]
    points = gpd.GeoDataFrame(
        {"people": 10 + np.arange(len(spots))}, geometry=shapely.points(spots)
    )
    rows = (
        f"{n};{lonlat(*xy)[0]};{lonlat(*xy)[1]};spot {n}"
        for xy, n in zip(spots, points["people"], strict=True)
    )
    (study / "people.csv").write_text("\n".join(["People;Lon;Lat;Label", *rows]))
    hazplan.solve(study, closed="near", scenario_values=False)
    analysis = burden(study, districts=study / "people.csv", name_column="label")
    zones = analysis.tables["zones"].sort_values("residents")
    exact = overlay(study / "results", 1, list(points.geometry), points)
    for name in ("residents", "site_risk"):
        assert zones[name].tolist() == pytest.approx(exact[name].tolist(), rel=1e-9)
    # Someone at the band's edge is in reach of so little road that the sampling shows.
    wanted = pytest.approx(exact["lane_risk"].tolist(), abs=0.1 * exact["lane_risk"].max())
    assert zones["lane_risk"].tolist() == wanted
    assert zones["name"].iloc[0] == "spot 10"
    rest = analysis.tables["unplaced"].set_index("part")["risk"]
    assert rest["uncounted"] == pytest.approx(900 * 2 * 1000 * 1.05)


@pytest.mark.slow
def test_a_raster_has_zones_but_no_columns(tmp_path):
    study = town(tmp_path, region_keys="population = 'people.tif'")
    people = 500.0 + 37 * np.arange(8 * 12).reshape(8, 12)
    placed = {"crs": METRES, "transform": rasterio.Affine(1000, 0, -2000, 0, -1000, 6000)}
    with rasterio.open(
        study / "people.tif", "w", "GTiff", 12, 8, 1, dtype="float64", **placed
    ) as file:
        file.write(people, 1)
    cells = [
        shapely.box(x, y - 1000, x + 1000, y)
        for y in range(6000, -2000, -1000)
        for x in range(-2000, 10_000, 1000)
    ]
    hazplan.solve(study, scenario_values=False)
    zones = burden(study).tables["zones"].sort_values("residents")
    grid = gpd.GeoDataFrame({"people": people.ravel()}, geometry=cells)
    agree(zones, overlay(study / "results", 1, cells, grid))
    with pytest.raises(hazplan.InputError, match="A raster has no columns"):
        burden(study, groups="old")


@pytest.mark.slow
def test_groups_may_be_in_the_table_that_is_joined_to_the_zones(tmp_path):
    keys = "population = 'bare.gpkg'\npopulation_table = 'table.csv'\npopulation_id = 'id'"
    study = town(tmp_path, "groups = ['old']", region_keys=keys)
    zones = ZONES.assign(id=range(12))
    zones[["id", "geometry"]].to_crs(4326).to_file(study / "bare.gpkg")
    zones[["id", "people", "old"]][::-1].to_csv(study / "table.csv", index=False)
    analysis = burden(study)
    old_risk = by_row(analysis)["risk_per_resident"].to_numpy() @ ZONES["old"]
    assert analysis.tables["groups"]["risk"].tolist() == pytest.approx([old_risk])
