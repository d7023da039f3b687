"""Lanes by rail and by water, on studies that are worked out on paper."""

import re
from dataclasses import replace

import pytest

from geodata.errors import InputError
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.errors import NoPlanError
from planner.solve.jobs import Jobs
from planner.solve.shortfall import find_shortfall
from planner.study.reader import read_study
from planner.study.variations import with_geography
from tests.random_studies import on_random_studies, write_tables
from tests.studies import EXACT, best_plan, front_plans, make_study

RAIL = """
    objectives = ["cost", "risk"]
    [rail]
    haul_cost = 0.04
    haul_co2 = 0.02
    transload_cost = 15
    payload_t = 80
    factor = 0.5
"""
LANES = "from,to,mode,km,people,locality,hours,crash_rate,truck_km,transloads,from_terminal"


def rail_study(folder, road_km=300, toml=RAIL, **tables):
    """400 t go from A to the plant: by road, or 20 km by truck to the yard and on by train."""
    lanes = (
        f"{LANES} / A,Plant,,{road_km},1000,1,{road_km / 50},2,,,"
        f" / A,Plant,Rail,{road_km + 20},5000,0.6,0.5,3,20,1,Yard"
    )
    usual = {
        "sites": "site,rail / A, / Yard,terminal / Plant,siding",
        "materials": "material,hazard,haul_cost,haul_co2,hour_cost,trip_cost / waste,2,0.1,0.1,50,40",
        "supply": "site,material,tonnes / A,waste,400",
        "facilities": "site,technology / Plant,burn",
        "lanes": lanes,
    }
    return make_study(folder, toml=toml, **usual | tables)


def by_mode(plan, column="tonnes"):
    return dict(zip(plan.modes["mode"], plan.modes[column], strict=True))


def test_a_haul_with_a_truck_leg_a_transload_and_a_train_is_as_on_paper(tmp_path):
    plan = best_plan(rail_study(tmp_path))
    # 20 loads. The leg: 400 x 20 x 0.1, 20 x 40 a trip, and 20 x 0.5 h x 50, there and back.
    leg, transload, train = 800 + 800 + 1000, 400 * 15, 400 * 300 * 0.04
    assert plan.totals["cost"] == pytest.approx(leg + transload + train)
    assert plan.totals["risk"] == pytest.approx(5000 * 0.6 * 2 * 400)
    assert plan.totals["co2"] == pytest.approx(400 * 20 * 0.1 + 400 * 300 * 0.02)
    assert plan.totals["crashes"] == pytest.approx(20 * 20 * 2 * 3e-8)
    assert by_mode(plan) == pytest.approx({"road": 0, "rail": 400})
    assert by_mode(plan, "tonne_km") == pytest.approx({"road": 8000, "rail": 120_000})


@pytest.mark.parametrize(("km", "mode"), [(121, "road"), (122, "rail")])
def test_rail_breaks_even_at_the_distance_on_paper(tmp_path, km, mode):
    # A tonne costs 2 + 0.2 d by road, and 6.5 + 15 + 0.04 d by rail. They meet at 121.875 km.
    plan = best_plan(rail_study(tmp_path, km))
    assert plan.shipments["mode"].tolist() == [mode]
    assert plan.totals["cost"] == pytest.approx(400 * min(2 + 0.2 * km, 21.5 + 0.04 * km))


def test_a_front_runs_from_the_cheap_train_to_the_safe_road(tmp_path):
    plans = front_plans(rail_study(tmp_path), 3)
    assert [by_mode(plan).get("rail", 0) for plan in plans] == pytest.approx([400, 200, 0])


def test_a_source_with_less_than_a_wagon_in_a_period_sends_nothing_by_rail_then(tmp_path):
    study = rail_study(
        tmp_path,
        toml=f"periods = 2\n{RAIL}",
        supply="site,material,period,tonnes / A,waste,1,80 / A,waste,2,100",
        scenarios="scenario,probability,supply_factor / low,0.25,0.9 / high,0.75,1",
    )
    plan = best_plan(study)
    by_road = plan.shipments.query("mode == 'road'")
    assert by_road[["period", "scenario", "tonnes"]].to_numpy().tolist() == [[1, "low", 72]]
    assert by_mode(plan) == pytest.approx({"road": 18, "rail": 0.25 * 90 + 0.75 * 180})


def test_the_plan_check_finds_a_part_load_on_a_train(tmp_path):
    study = rail_study(tmp_path)
    larger = study.settings.rail.model_copy(update={"payload_t": 401})
    strict = replace(study, settings=study.settings.model_copy(update={"rail": larger}))
    (fault,) = plan_violations(StudyLookup(strict), best_plan(study))
    assert "less than a wagon's load" in fault


def test_a_small_source_sends_by_rail_only_what_its_plant_makes(tmp_path):
    study = rail_study(
        tmp_path,
        materials="material,haul_cost / waste,0.2 / sludge,0.2",
        supply="site,material,tonnes / A,waste,30 / A,sludge,400",
        technologies="technology,role / burn,disposal / dry,treatment",
        facilities="site,technology / Plant,burn / A,dry",
        recipes="technology,input,output,yield / burn,waste,, / dry,sludge,waste,0.5",
    )
    assert by_mode(best_plan(study)) == pytest.approx({"road": 30, "rail": 200})


@pytest.mark.parametrize(("tonnes", "mode"), [(79, "road"), (80, "rail")])
def test_a_store_does_not_make_a_wagon_of_a_small_source(tmp_path, tonnes, mode):
    study = rail_study(
        tmp_path,
        toml=f"periods = 2\n{RAIL}",
        supply=f"site,material,period,tonnes / A,waste,1,{tonnes}",
        storage="site,material / A,waste",
        facilities="site,technology,first_period / Plant,burn,2",
    )
    assert best_plan(study).shipments["mode"].tolist() == [mode]


def test_a_small_source_with_only_a_railway_is_told_why_it_has_no_plan(tmp_path):
    tables = {"supply": "site,material,tonnes / A,waste,50"}
    study = rail_study(tmp_path, lanes="from,to,mode,km / A,Plant,rail,300", **tables)
    with pytest.raises(NoPlanError, match="only by rail, but has less than a wagon's load"):
        best_plan(study)


def test_a_shortfall_keeps_the_road_of_a_source_that_is_too_small_for_rail(tmp_path):
    study = rail_study(
        tmp_path,
        supply="site,material,tonnes / A,waste,50",
        facilities="site,technology,status / Plant,burn,open",
        lanes="from,to,mode,km / A,Plant,rail,300 / A,Plant,road,300",
    )
    with Jobs(EXACT) as jobs:
        assert find_shortfall(study, jobs).unmet["tonnes"].sum() == 0


def test_surviving_does_not_count_on_a_train_that_a_source_cannot_fill(tmp_path):
    # In period 2 only Near and Far can be reached, though the plant by rail is free.
    study = rail_study(
        tmp_path,
        toml=f"periods = 2\n{RAIL}",
        sites="site / A / Plant / Near / Far",
        supply="site,material,period,tonnes / A,waste,1,400 / A,waste,2,50",
        facilities="site,technology,fixed_cost / Plant,burn,0 / Near,burn,100 / Far,burn,100",
        lanes="from,to,mode,km / A,Plant,rail,10 / A,Near,,10 / A,Far,,30",
    )
    plan = best_plan(replace(study, must_survive=True))
    assert {"Near", "Far"} <= set(plan.facilities["site"])


def test_a_barge_has_no_trucks_and_its_own_rate(tmp_path):
    lanes = "from,to,mode,km,haul_cost,hours,crash_rate / A,Plant,water,100,0.03,9,5"
    study = rail_study(tmp_path, toml="", lanes=lanes, supply="site,material,tonnes / A,waste,10")
    plan = best_plan(study)
    assert (plan.totals["cost"], plan.totals["crashes"]) == pytest.approx((30, 0))
    assert plan.shipments["route"].tolist() == ["water"]
    assert any("those of trucks" in warning for warning in study.warnings)


def with_computed_lanes(study):
    computed = study.lanes.iloc[[0, 0]].assign(route=["main", "rail"], mode=["road", "rail"])
    counts = study.sites[["site", "people", "neighbours", "assumed_people"]]
    return with_geography(study, computed, counts).lanes


@pytest.mark.parametrize(
    ("mode", "computed"), [("road", ["rail"]), ("rail", ["main"]), ("water", ["main", "rail"])]
)
def test_a_listed_lane_replaces_only_the_computed_lanes_of_its_mode(tmp_path, mode, computed):
    lanes = with_computed_lanes(rail_study(tmp_path, lanes=f"from,to,mode,km / A,Plant,{mode},9"))
    assert lanes["route"][lanes.index == 0].tolist() == computed


def test_a_listed_road_may_not_take_the_name_of_the_computed_railway(tmp_path):
    study = rail_study(tmp_path, lanes="from,to,route,km / A,Plant,rail,9")
    with pytest.raises(InputError, match="computed route of another mode is called 'rail'"):
        with_computed_lanes(study)


@pytest.mark.parametrize(
    ("rows", "column"),
    [
        ("A,Plant,,,,9,5,1,", "mode"),
        ("A,Plant,,,rail,9,10,1,", "truck_km"),
        ("A,Plant,,,rail,9,5,,", "transloads"),
        ("A,Plant,,,rail,9,,,Yard", "transloads"),
        ("A,Plant,x,,rail,9,,, / A,Plant,x,waste,road,9,,,", "route"),
    ],
)
def test_a_lane_whose_cells_contradict_its_mode_is_refused(tmp_path, rows, column):
    header = "from,to,route,material,mode,km,truck_km,transloads,from_terminal"
    with pytest.raises(InputError) as raised:
        rail_study(tmp_path, lanes=f"{header} / {rows}")
    assert [(p.file, p.column) for p in raised.value.problems] == [("lanes.csv", column)]


@pytest.mark.parametrize(
    ("word", "meant"), [("Truck", ["road"]), ("rails", ["rail"]), ("Rail.", []), ("boat", [])]
)
def test_a_usual_mode_under_another_name_gets_a_warning(tmp_path, word, meant):
    study = rail_study(tmp_path, lanes=f"from,to,mode,km / A,Plant,{word},9")
    assert re.findall(r"mode of its own. Did you mean (\w+)", " ".join(study.warnings)) == meant


@pytest.mark.slow
@on_random_studies(12, timed=True)
def test_a_railway_never_raises_the_least_cost(tmp_path_factory, tables):
    """Each plan also passes the plan check, with stores, markets, phases and scenarios."""

    def least_cost(lanes):
        changed = {"lanes": lanes, "rules": tables["rules"][1:]}  # The first may match no lane.
        folder = write_tables(tmp_path_factory.mktemp("random"), tables | changed)
        with (folder / "study.toml").open("a") as file:
            file.write("[rail]\nhaul_cost = 0.1\ntransload_cost = 1\npayload_t = 30\nfactor = 1\n")
        try:
            return best_plan(read_study(folder)).totals["cost"]
        except NoPlanError:
            return float("inf")

    by_rail = {"route": "", "mode": "rail", "truck_km": 1, "transloads": 2}
    trains = [lane | by_rail for lane in tables["lanes"] if lane["route"] == "a"]
    assert least_cost(tables["lanes"] + trains) <= least_cost(tables["lanes"]) + 1e-3
