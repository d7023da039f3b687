"""Fronts, and plans that leave little or nothing to share out."""

import pandas as pd
import pytest
import shapely

import hazplan
from hazplan import burden
from tests.flows.analyses.burden.town import ZONES, set_districts, town
from tests.geodata.toy import layer

pytestmark = pytest.mark.slow


def page(study):
    return hazplan.report(study).read_text("utf-8")


def test_a_front_keeps_its_cap_and_each_plan_is_priced_within_its_own_limit(study):
    run = hazplan.front(set_districts(study, "max_risk = 4e6"), points=3, scenario_values=False)
    for number, plan in enumerate(run.plans, start=1):
        tables = burden(study, plan=number).tables
        prices = tables["price"].set_index("measure")
        (objective,) = plan.weights
        assert tables["zones"]["risk"].max() <= 4e6 * (1 + 1e-7)
        assert prices["uncapped"][objective] <= plan.totals[objective] * (1 + 1e-4)
        assert prices["uncapped"]["risk"] <= plan.limits.get("risk", float("inf")) * (1 + 1e-7)
    assert page(study).count('class="risk-map"') == len(run.plans) == 3


def test_a_cap_that_does_not_bind_is_free_and_one_district_bears_all(study):
    layer([shapely.box(-9e3, -9e3, 19e3, 9e3)], name=["All"]).to_file(study / "all.kml")
    tables = burden(study, districts=study / "all.kml", cap=1e12).tables
    assert tables["zones"][["name", "binds"]].to_numpy().tolist() == [["All", False]]
    assert tables["price"]["tie"].all()
    assert "This plan stays below that everywhere." in page(study)


def test_with_only_listed_lanes_and_no_facility_nothing_is_placed(tmp_path):
    study = town(
        tmp_path,
        "max_risk = 0",
        supply=["site,material,tonnes", "isle,oil,10"],
        technologies=["technology,role"],
        facilities=["site,technology"],
        recipes=["technology,input"],
        storage=["site,material"],
        markets=["site,material,direction,price", "tip,oil,sell,1"],
    )
    tables = burden(study).tables
    assert tables["zones"]["risk"].sum() == 0
    assert tables["unplaced"][["part", "share"]].to_numpy().tolist() == [["listed_lanes", 1]]
    assert "None of the plan\N{RIGHT SINGLE QUOTATION MARK}s risk can be placed" in page(study)


def test_groups_come_from_the_sheet_that_the_people_do(tmp_path):
    keys = "population = 'people.xlsx'\npopulation_layer = 'now'"
    study = town(tmp_path, region_keys=keys)
    centres = ZONES.centroid.to_crs(4326)
    now = pd.DataFrame({"lon": centres.x, "lat": centres.y, "people": 100, "old": 10})
    with pd.ExcelWriter(study / "people.xlsx") as book:
        now.assign(old=90).to_excel(book, sheet_name="then", index=False)
        now.to_excel(book, sheet_name="now", index=False)
    groups = hazplan.burden(study, groups="old").tables["groups"]
    assert groups["residents"].tolist() == [pytest.approx(12 * 10)]
