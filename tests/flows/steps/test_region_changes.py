"""What a refresh changed, on a grid where every figure can be worked out on paper."""

import json

import pandas as pd
import pytest

import hazplan
from flows.steps.region_changes import changes_text
from geodata.region import differences
from hazplan import changes
from hazplan._cli.main import main
from tests.geodata import grid_town as grid
from tests.geodata.toy import osm_xml


@pytest.fixture
def town(tmp_path):
    return grid.solved_town(tmp_path)


def summary(town):
    hazplan.refresh(town)
    return changes_text(hazplan.changes(town), most=12)


@pytest.mark.slow
def test_after_a_road_is_closed_the_report_names_the_lanes_and_the_better_plan(town, capsys):
    assert summary(town).startswith("Nothing changed")
    (town / "roads.osm").write_bytes(grid.roads(closed=["Row 0"]))
    text = summary(town)
    assert "5.00  retagged  Row 0 (hazmat=no)" in text
    assert "A to Near (main, in the plan)" in text
    assert "B to Far" not in text
    assert "Plan 1 of run 1 is still usable, but no longer the best." in text

    assert "`since=" in summary(town)
    assert main(["changes", str(town), "--run", "1", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    lane, plan = document["lanes"][0], document["plan"]
    assert [lane["from"], lane["to"], round(lane["km_before"]), round(lane["km_after"])] == ["A", "Near", 3, 5]  # fmt: skip
    costs = plan["totals_before"], plan["totals_after"], plan["best"]["totals"]
    assert [round(totals["cost"]) for totals in costs] == [1550, 1750, 1650]
    assert (plan["still_best"], plan["best"]["facilities"][0]["site"]) == (False, "Far")
    with pytest.raises(hazplan.InputError, match="No snapshot starts with 'xyz'"):
        changes(town, since="xyz")


@pytest.mark.slow
def test_a_road_that_is_removed_is_all_that_changes_though_ids_and_junctions_do(town):
    ways = [way for way in grid.streets() if way[1]["name"] != "Row 4"]
    (town / "roads.osm").write_text(osm_xml(ways[::-1], first_id=500))
    (town / "people.geojson").write_bytes(grid.people(1100))
    hazplan.refresh(town)
    found = changes(town)
    assert found.roads.round(2).to_numpy().tolist() == [["Row 4", "removed", 5, ""]]
    assert found.totals == {"road_km": pytest.approx((60, 55), abs=0.01), "people": (4000, 4400)}
    assert (found.sites["people_after"] / found.sites["people_before"]).round(2).tolist() == [1.1] * 4  # fmt: skip
    assert (found.plan.is_usable, found.plan.is_best) == (True, True)


@pytest.mark.slow
def test_a_plan_is_tried_with_its_own_modules_and_limits(town):
    modules = "technology,role,fixed_cost,capacity,max_modules\nburn,disposal,1000,{},4\n"
    (town / "technologies.csv").write_text(modules.format(75))
    run = hazplan.solve(town, closed="Far", limits={"cost": 2600})
    assert run.plans[0].facilities["modules"].tolist() == [2]
    (town / "roads.osm").write_bytes(grid.roads(closed=["Row 0"]))
    text = summary(town)
    assert "can no longer keep to its limit: cost 2,600" in text
    assert "2,750" in text
    (town / "technologies.csv").write_text(modules.format(70))
    found = changes(town).plan
    assert (found.is_usable, found.kept_totals) == (False, None)
    assert "The study itself has also changed since run 2." in found.notes


def test_lanes_are_matched_where_only_one_side_tells_materials_apart():
    def lanes(*rows):
        found = pd.DataFrame(rows, columns=[*differences.LANE, "km"])
        return found.assign(people=9, locality=1, assumed_people=0)

    before = lanes(("A", "B", "shortest", "", 6), ("A", "B", "balanced", "", 7))
    after = lanes(("A", "B", "shortest", "acid", 10), ("A", "B", "shortest", "sand", 6.0001))
    found = differences.lane_changes(before, after)
    assert found[["route", "material", "change"]].to_numpy().tolist() == [
        ["balanced", "acid", "gone"],
        ["balanced", "sand", "gone"],
        ["shortest", "acid", "changed"],
    ]
