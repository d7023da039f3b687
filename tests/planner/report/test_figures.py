"""What the report works out for itself, against sums done by hand or by plain geometry."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely

import hazplan
from flows.steps.reporting import read_report_data
from planner.report.chart_layout import front_charts
from planner.report.export import export_tables
from planner.report.map import basemap
from planner.report.map.basemap import named_streets
from planner.report.page.plan_details import PlanDetails
from planner.report.plan_summary import summarise_plans
from planner.report.report_data import ReportData
from planner.report.road_stretches import RoadStretches, with_titles
from planner.report.sankey import FlowStage, MaterialFlow, sankey_layout
from tests.geodata.toy import in_metres
from tests.planner.report import studies
from tests.planner.report.studies import BYPASS, FORMULA, JINJA, PLACES, SCRIPT, TOWN_PEOPLE, ZONES
from tests.studies import project_in

# The mean of the two futures' factors on supply.
MEAN = 0.75 + 0.25 * 1.2


def details_of(data):
    return [PlanDetails(summary) for summary in summarise_plans(RoadStretches(data))]


@pytest.fixture(scope="module")
def plans(valley_data):
    return details_of(valley_data)


def people_in(area):
    return sum(people * zone.intersection(area).area / zone.area for zone, people in ZONES)


def test_people_near_routes_and_facilities_are_each_counted_once(valley_data, plans):
    for each in plans:
        summary = each.summary
        lines = filter(None, valley_data.route_lines[summary.shipments["path"]])
        band = shapely.union_all([in_metres(line).buffer(800) for line in lines])
        discs = shapely.MultiPoint([PLACES[site] for site in summary.built["site"]]).buffer(2000)
        assert summary.figures["route_people"] == pytest.approx(people_in(band), rel=0.02)
        assert summary.figures["site_people"] == pytest.approx(people_in(discs), rel=0.02)
    cheapest = plans[0].summary
    by_lane = cheapest.shipments.drop_duplicates("path")["people"].sum()
    assert TOWN_PEOPLE < cheapest.figures["route_people"] < 0.6 * by_lane


def test_trucks_add_up_on_a_road_that_one_of_them_joins_midway(plans):
    roads = {road["name"]: road for road in plans[0].busiest_roads}
    assert roads["West Road"]["truckloads"] == pytest.approx(MEAN * (800 + 200) / 10)
    assert roads["West Road"]["km"] == pytest.approx(1, abs=0.002)
    assert BYPASS not in roads
    assert "High Street" not in {road["name"] for road in plans[-1].busiest_roads}


def test_stretches_carry_all_of_a_plans_tonne_km(plans):
    for each in plans:
        rows = each.summary.shipments
        on_stretches = each.stretches.load(rows, "expected_tonnes") @ each.stretches.table["km"]
        assert on_stretches == pytest.approx(rows["expected_tonnes"] @ rows["km"], rel=1e-3)


def test_the_way_to_a_road_and_a_listed_lane_are_not_taken_for_roads(plans):
    straight = plans[0].stretches.table.query("not on_road")
    assert straight.groupby("schematic")["km"].sum().tolist() == pytest.approx([0.1, 5], abs=0.002)


def test_truckloads_follow_each_materials_payload(plans):
    loads = {row["material"]: row["truckloads"] for row in plans[0].loads}
    assert loads == pytest.approx({SCRIPT: MEAN * 1000 / 10, FORMULA: MEAN * 350 / 25})


def test_capacity_is_used_on_average_and_at_the_peak(plans):
    plant, pit = plans[0].facilities
    assert (plant["use"], plant["peak_use"]) == pytest.approx((MEAN * 1000 / 2000, 0.75))
    assert np.isnan([plant["lifetime_use"], pit["use"]]).all()


def test_the_timeline_spans_the_futures(plans):
    series = {each.title: each for each in plans[0].timeline}
    assert series["Waste arising"].expected == pytest.approx([MEAN * 750, MEAN * 350])
    stock = series[f"In store: {SCRIPT}"]
    assert np.array([stock.low, stock.expected, stock.high])[:, 0] == pytest.approx([0, 22.5, 90])


def test_flows_run_from_sources_through_treatment_to_landfill(plans):
    flows = {(flow.source.name, flow.target.name): flow.tonnes for flow in plans[0].flows}
    wanted = {(SCRIPT, JINJA): 1000, (JINJA, "<r>pit</r>"): 250, (FORMULA, "<r>pit</r>"): 100}
    assert flows == pytest.approx({link: MEAN * tonnes for link, tonnes in wanted.items()})
    columns = {node.stage.name: node.column for node in plans[0].sankey.nodes}
    assert columns == {SCRIPT: 0, FORMULA: 0, JINJA: 1, "<r>pit</r>": 2}


def test_sales_are_traced_to_plants_purchases_and_what_is_owed(market_data):
    first = details_of(market_data)[0]
    sold = {flow.source.kind: flow.tonnes for flow in first.flows if flow.target.kind == "sold"}
    assert sold == pytest.approx({"recycling": 160, "bought": 10, "owed": 30})
    assert [row["owed"] for row in first.left_at_end] == pytest.approx([30])
    assert sum(part["value"] for part in first.parts("cost")) == pytest.approx(-9035)


def test_a_loop_is_named_and_not_drawn():
    waste, wash, burn = (
        FlowStage("supply", "w"),
        FlowStage("recycling", "a"),
        FlowStage("treatment", "b"),
    )
    links = {(waste, wash): 10, (wash, burn): 8, (burn, wash): 3, (wash, wash): 1}
    diagram = sankey_layout([MaterialFlow(*link, "w", tonnes) for link, tonnes in links.items()])
    assert diagram.returns == {(burn, wash): 3, (wash, wash): 1}
    assert (len(diagram.ribbons), diagram.columns) == (2, 3)


def test_a_plant_that_only_feeds_itself_is_laid_out():
    wash = FlowStage("recycling", "wash")
    assert sankey_layout([MaterialFlow(wash, wash, "w", 1)]).returns == {(wash, wash): 1}


def test_plans_at_one_spot_get_numbers_that_do_not_cover_each_other(market_data):
    plans = market_data.run.plans
    crowded = ReportData(replace(market_data.run, plans=plans * 3), market_data.study)
    charts = front_charts(crowded, [each.summary for each in details_of(crowded)])
    assert len(charts) == 3
    for chart in charts:
        for a, b in combinations(chart.dots, 2):
            assert np.hypot(2.6 * (a.label_x - b.label_x), 2.4 * (a.label_y - b.label_y)) > 23.9


def test_streets_of_one_name_in_two_places_are_told_apart(valley_data):
    layers = valley_data.geography
    streets = named_streets(layers.route_roads, layers.roads)["name"].value_counts()
    assert (streets["Mill Lane"], streets["High Street"]) == (2, 1)


def test_a_huge_population_layer_is_pooled_at_its_true_density():
    # 40,000 cells of 0.01 degrees on the equator, at 100 and 1,000 people to the km².
    x, y = np.mgrid[0:200, 0:200].reshape(2, -1) / 100
    cells = shapely.box(x, y, x + 0.01, y + 0.01)
    zones = pd.DataFrame({"people": np.where(x < 1, 100, 1000) * 1.112**2, "geometry": cells})
    classes = basemap.shade_population(zones).classes
    assert sum(shapely.get_num_geometries(shape) for _, _, shape in classes) < 12_000
    assert classes[-1][1] == "1,000 or more"
    assert shapely.bounds(classes[-1][2])[0] > 0.98


@pytest.mark.parametrize(
    ("shapes", "is_points"),
    [
        ([shapely.Point(0, 0), shapely.MultiPoint([(1, 1), (1, 2)])], True),
        ([shapely.Point(0, 0), shapely.box(1, 1, 1.1, 1.1)], False),
        ([shapely.box(0, 0, 1, 1) | shapely.box(2, 2, 3, 3), shapely.box(1, 1, 2, 2)], False),
    ],
)
def test_any_kind_of_zone_is_shaded(shapes, is_points):
    shading = basemap.shade_population(pd.DataFrame({"people": [10, 9000], "geometry": shapes}))
    assert (shading.is_points, len(shading.classes)) == (is_points, 2)


def test_a_haul_between_sites_at_one_spot_takes_no_road(valley_data):
    routes = valley_data.geography.routes
    standing = routes.assign(geometry=shapely.LineString([(8.5, 49.5)] * 2))
    geography = replace(valley_data.geography, routes=standing)
    first = details_of(replace(valley_data, geography=geography))[0]
    assert (first.busiest_roads, first.summary.figures["route_people"]) == ([], 0)


def test_people_who_are_assumed_beyond_the_layer_are_reported_apart(tmp_path):
    study = studies.village(tmp_path, land=shapely.box(-4000, -5000, 7000, 7000))
    with (study / "study.toml").open("a") as file:
        file.write("outside_people_per_km2 = 100\n")
    hazplan.solve(study)
    tables = export_tables(read_report_data(project_in(study / "results")))
    (plan,) = tables["plans"].to_dict("records")
    # The last 3 km of road have a band 1.6 km wide, which ends in half a disc.
    assert plan["assumed_people"] == pytest.approx(100 * (3 * 1.6 + 1.005), rel=0.05)
    assert plan["route_people"] == 700
    assert tables["routes"]["assumed_people"].max() == pytest.approx(
        plan["assumed_people"], rel=0.05
    )
    page = hazplan.report(study).read_text("utf-8")
    assert "assumes 100 people per km²: about 5" in page


def test_a_road_s_numbers_are_written_for_a_reader():
    roads = with_titles(pd.DataFrame({"name": ["US 30;US 224", "7; 9", "139", "A 1; mill", ""]}))
    assert list(roads["name"]) == ["US 30 / US 224", "Road 7 / Road 9", "Road 139", "A 1; mill", ""]
