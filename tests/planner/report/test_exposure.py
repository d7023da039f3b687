"""Releases, places passed, crashes and uncounted land, as the report and the exports give them."""

import re

import pytest
import shapely

import hazplan
from flows.steps.reporting import read_report_data
from planner.report.export import export_tables
from tests.geodata.toy import in_metres, lonlat
from tests.planner.report.page.test_render import words
from tests.planner.report.studies import MARKUP, village
from tests.studies import project_in

# The village's road is a country trunk road.
FACTOR = 1.243 / 0.684


def blended(country, people=700):
    """The rate of a road that has the village within 800 m."""
    return 1.118 + (country - 1.118) * 400 / (400 + people / (3.1416 * 0.8**2))


@pytest.fixture(scope="module")
def tables(village_data):
    return export_tables(village_data, 1)


def test_the_release_curve_of_one_road_through_one_village(tables):
    # 100 loads of acid at 50 releases per 100 million km, and 40 of ash at 20.
    acid, ash = 100 * 50e-8 * FACTOR, 40 * 20e-8 * FACTOR
    km_in_village = 1.28 * blended(1.243) / 1.243
    assert tables["plans"]["releases"][0] == pytest.approx(
        (8.72 + km_in_village) * (acid + ash), rel=1e-3
    )
    # Its 700 people live 480 m off the road: in reach of 1,280 m of it for acid, and none for ash.
    curve = tables["release_curve"].set_index("people")["releases"]
    assert curve.index.max() == 700
    assert curve.tolist() == pytest.approx([km_in_village * acid] * len(curve), rel=0.01)
    worst = tables["worst_stretches"]
    assert set(worst["name"]) == {"Main Street"}
    assert set(worst["most_people"]) == {700}
    assert all(in_metres(line).distance(shapely.Point(5000, 0)) < 700 for line in worst.geometry)


def test_each_place_is_passed_by_the_loads_whose_band_reaches_it(tables):
    assert tables["places"][["kind", "name", "truckloads"]].to_numpy().tolist() == [
        ["river crossing", "Wye, on Main Street", 140],
        ["school", MARKUP, 140],
        ["hospital", "General", 100],
    ]


def test_the_report_gives_them_in_years_and_trucks(village_data):
    text = words(village_data)
    for sentence in (
        "It also brings 199% more fatal road crashes: one in 9,700 years instead of one in 29,000",
        "Plan 2 has less risk than plan 1 but more crashes",
        "Releases to expect on the road: one in 950 years",
        "They are not deaths or injuries.",
        "within 200 m or 800 m (depending on the waste) of 1 of the 2 schools and 1 of the 1 hospital",
        "cross a river or canal at 1 place",
        "General hospital near Ayton 1.9 a week 100 in all",
        "The map data has no care home here",
        "The rates are American, and from 2002",
        "The road map is from August 2018. Roads, bans and buildings may well have changed",
        "data as of 27 August 2018",
    ):
        assert sentence in text


def test_a_listed_lane_releases_by_its_own_locality(tmp_path):
    study = village(tmp_path)
    (study / "lanes.csv").write_text("from,to,km,people,locality\nworks,tip,10,5,3\n")
    (plan,) = hazplan.solve(study).plans
    data = read_report_data(project_in(study / "results"))
    assert export_tables(data)["plans"]["releases"][0] == pytest.approx(30 * (50e-6 + 8e-6))
    assert plan.totals["crashes"] == 0
    assert "Some links have no crash rate, so no crashes are counted on them." in words(data)


def test_a_plan_has_its_own_uncounted_share_and_sites_beside_its_headline(tmp_path):
    study = village(tmp_path, land=shapely.box(-4000, -5000, 6000, 5000))
    run = hazplan.solve(study)
    data = read_report_data(project_in(study / "results"))
    assert export_tables(data)["plans"]["uncounted_share"][0] == pytest.approx(0.4, abs=0.02)
    opening = words(data).partition("must be dealt with")[0]
    assert re.search(r"nobody is counted along 4\d% of its truck-km or around Old Quarry", opening)
    assert re.search(
        r"plan drives 4\d% of its truck-km outside the population", " ".join(run.warnings)
    )


def test_burden_shares_a_haul_by_the_factor_of_the_road_beside_each_district(tmp_path):
    zones = hazplan.burden(village(tmp_path, twin=True), plan=1).tables["zones"]
    risk = zones.set_index("name")["lane_risk"]
    assert risk["Zone 3"] / risk["Zone 2"] == pytest.approx(
        blended(2.920) / blended(1.243), rel=0.02
    )


def test_a_head_count_has_its_own_line_and_adds_nothing_per_resident(tmp_path):
    study = village(tmp_path, pupils=700)
    tables = hazplan.burden(study, plan=1).tables
    (places,), zones = tables["unplaced"].itertuples(), tables["zones"]
    assert (places.part, tables["summary"]["residents"][0]) == ("places", pytest.approx(700))
    assert places.risk + zones["risk"].sum() == pytest.approx(tables["summary"]["risk"][0])
    assert places.risk > zones["risk"].sum() > 0
    assert "Who bears the risk? Zone 2" in words(read_report_data(project_in(study / "results")))


def test_screening_leaves_out_the_sea_and_names_a_candidate_in_it(tmp_path):
    study = village(tmp_path)
    with (study / "sites.csv").open("a") as sites, (study / "facilities.csv").open("a") as plants:
        sites.write("raft,,{},{}\n".format(*lonlat(5000, -1900)))
        plants.write("raft,landfill\n")
    with (study / "study.toml").open("a") as toml:
        toml.write("[screening]\nmin_area_ha = 1\nproposals = 20\n")
    found = hazplan.screen(study)
    assert "these lie in the sea: raft" in " ".join(found.warnings)
    assert found.tables["candidates"].set_index("site")["passed"].to_dict() == {
        "tip": True,
        "raft": False,
    }
    proposed = in_metres(shapely.points(found.tables["proposals"][["lon", "lat"]].to_numpy()))
    assert shapely.get_y(proposed).min() > -1500
