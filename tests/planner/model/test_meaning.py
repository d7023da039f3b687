"""What each column of the format means, on studies worked out on paper."""

from dataclasses import replace

import pytest

import hazplan
from geodata.errors import InputError
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.model.model import build_model
from tests.studies import best_plan, built, front_plans, make_study, write_study

TWO_FUTURES = "scenario,probability,supply_factor,haul_cost_factor / low,0.25,0.5,1 / high,0.75,2,3"
SORTING = {
    "materials": "material,haul_cost / waste,1 / metal,1 / ash,1",
    "technologies": "technology,role / burn,treatment",
    "recipes": "technology,input,output,yield,rest / burn,waste,metal,0.4,ash",
    "markets": "material,direction,price / metal,sell,-2 / ash,sell,0",
}


def test_all_the_measures(tmp_path):
    study = make_study(
        tmp_path,
        toml="road_probability = 0.5",
        sites="site,people,locality,neighbours / A,,, / Near,40,2,300 / Far,,,",
        materials="material,hazard,site_hazard,haul_cost,haul_co2,haul_env_cost / waste,3,5,1,0.2,0.3",
        technologies="technology,role,hazard,probability,nuisance,cost,co2,env_cost"
        " / burn,disposal,7,0.1,2,4,-6,8",
        facilities="site,technology / Near,burn",
        recipes="technology,input,cost,co2,env_cost / burn,waste,1,2,3",
        lanes="from,to,km,people,locality / A,Near,10,900,4",
    )
    assert best_plan(study).totals == pytest.approx(
        {
            "cost": 100 * (10 + 4 + 1),
            "risk": 100 * (900 * 4 * 0.5 * 3 + 40 * 2 * 0.1 * 7 * 5),
            "co2": 100 * (2 - 6 + 2),
            "env_cost": 100 * (3 + 8 + 3),
            "nuisance": 2 * 300,
            "crashes": 0,
        }
    )


@pytest.mark.parametrize(
    ("cost", "tables"),
    [
        pytest.param(500 + (1000 + 80) * 1.75, {
            "toml": "periods = 3\ndiscount_rate = \"100%\"",
            "technologies": "technology,role,fixed_cost,period_cost / burn,disposal,500,80",
        }, id="discounting spares fixed costs"),
        pytest.param(0.25 * 500 + 0.75 * 6000, {"scenarios": TWO_FUTURES}, id="scenario factors"),
        pytest.param(0.25 * 500 + 0.75 * 300, {
            "scenarios": TWO_FUTURES,
            "supply": "site,material,scenario,tonnes / A,waste,,100 / A,waste,high,10",
        }, id="a scenario's own supply is not scaled"),
        pytest.param(1000 + 70, {
            "toml": "periods = 2",
            "supply": "site,material,period,tonnes / A,waste,2,7 / A,waste,,100",
        }, id="a period's own supply wins"),
        pytest.param(2000, {
            "lanes": "from,to,material,km,haul_cost / A,Near,,1,0.1 / A,Near,waste,20, / A,Far,,30,",
        }, id="a material's own lane wins whole"),
        pytest.param(3000, {
            "materials": "material,haul_cost / waste,1 / other,1",
            "recipes": "technology,input,site / burn,waste,Far / burn,other,",
        }, id="compatibility"),
        pytest.param(1000 + 30 + 2 * 40, SORTING | {
            "recipes": "technology,input,output,yield,site"
            " / burn,waste,metal,0.4, / burn,waste,ash,0.1, / burn,waste,ash,0.3,Near",
            "markets": "material,direction,price / metal,sell,-2 / ash,sell,-1",
        }, id="a site's recipe replaces only its own output"),
        pytest.param(1000 + 250 + 5, {
            "materials": "material,haul_cost / waste,1 / slurry,1",
            "technologies": "technology,role,fixed_cost / burn,treatment,0 / bury,disposal,5",
            "facilities": "site,technology / Near,burn / Far,bury",
            "recipes": "technology,input,output,yield / burn,waste,slurry,2.5 / bury,slurry,,",
            "lanes": "from,to,km / A,Near,10 / Near,Far,1",
        }, id="a yield above 1 is not cut off"),
        pytest.param(1000 + 200 + 5, {
            "technologies": "technology,role,cost,fixed_cost / burn,treatment,1,5",
            "recipes": "technology,input,output,yield / burn,waste,waste,0.5",
        }, id="a loop that loses half has a bound"),
        pytest.param(1000 + 4 * 7, {
            "technologies": "technology,role,capacity,fixed_cost,max_modules / burn,disposal,30,7,inf",
        }, id="unlimited modules"),
        pytest.param(1000 + 7, {
            "technologies": "technology,role,fixed_cost / burn,disposal,7",
            "markets": "site,material,direction,price,max / A,waste,buy,1,999999999999",
        }, id="a huge number standing for no limit"),
        pytest.param(1000 + 100 + 2 * 7, {
            "technologies": "technology,role,fixed_cost,capacity / burn,disposal,7,999999999 / load,transfer,7,999999999",
            "facilities": "site,technology / Near,load / Far,burn",
            "recipes": "technology,input,output,yield / burn,waste,, / load,waste,waste,1",
            "lanes": "from,to,km / A,Near,10 / Near,Far,1",
        }, id="a transfer station with a huge capacity"),
        pytest.param(3000 + 2 * 7, {
            "technologies": "technology,role,capacity,fixed_cost,max_modules / burn,disposal,50,7,inf",
            "facilities": "site,technology,capacity / Near,burn,0 / Far,burn,",
        }, id="a capacity of zero"),
        pytest.param(1000 + 10 * 13, {
            "storage": "site,material,final_max,shortage_cost / Near,waste,10,1",
            "markets": "site,material,direction,price,min,max / Near,waste,sell,0,100,100 / A,waste,buy,3,,50",
            "rules": "rule,what,min / safe stock,stored,10",
        }, id="what is owed is no safe stock"),
        pytest.param(0, {"facilities": "site,technology / A,burn / Near,burn"}, id="free on site"),
        pytest.param(1000, {"storage": "site,material,initial / A,waste,20"}, id="no hoarding"),
        pytest.param(1200, {"storage": "site,material,initial,final_max / A,waste,20,0"}, id="initial"),
        pytest.param(1000 - 200 + 100 * 0.5, {
            "toml": "periods = 2",
            "supply": "site,material,period,tonnes / A,waste,2,100",
            "markets": "site,material,direction,period,price,min,max / Near,waste,sell,1,2,100,100",
            "storage": "site,material,period,shortage_cost / Near,waste,1,0.5",
        }, id="late delivery"),
        pytest.param(1000 + 2 * 25, SORTING | {
            "rules": "rule,what,material,min,share_of / target,produced,metal,0.25,waste",
        }, id="a share of supply"),
        pytest.param(2000 + 20 * 50, {
            "toml": "periods = 2",
            "rules": "rule,what,site,period,max / quota,processed,Near,total,150",
        }, id="a rule over all periods"),
        pytest.param(2000 + 20 * 40, {
            "toml": "periods = 2",
            "rules": "rule,what,site,period,max / works,handled,Near,2,60",
        }, id="a rule in one period"),
        pytest.param(1000 + 20 * 45, {
            "storage": "site,material,initial / Near,waste,25",
            "rules": "rule,what,site,max / permit,handled,Near,80",
        }, id="handled counts initial stock"),
        pytest.param(1000 + 18, {
            "toml": "periods = 1",
            "technologies": "technology,role,fixed_cost / burn,disposal,9",
            "rules": "rule,what,site,period,min / spare,built,Near | Far,total,2",
        }, id="built counts facilities"),
        pytest.param(2000 + 30, {
            "toml": "periods = 2",
            "storage": "site,material,cost / A,waste,1",
            "rules": "rule,what,period,min / safe stock,stored,1,30",
        }, id="safe stock"),
        pytest.param(700 + 10 * 13, {
            "markets": "site,material,direction,price,max / A,waste,sell,0, / A,waste,buy,3,99",
            "rules": "rule,what,min,max / exports,sold,,30 / imports,bought,10,",
        }, id="sold and bought"),
    ],
)  # fmt: skip
def test_least_cost(tmp_path, cost, tables):
    assert best_plan(make_study(tmp_path, **tables)).totals["cost"] == pytest.approx(cost)


def test_the_plan_chooses_among_routes(tmp_path):
    lanes = "from,to,route,km,people / A,Near,town,10,900 / A,Near,bypass,14,100"
    study = make_study(tmp_path, lanes=lanes)
    plan = best_plan(study, limits={"risk": 30_000})
    assert dict(plan.shipments[["route", "tonnes"]].to_numpy()) == pytest.approx(
        {"town": 25, "bypass": 75}
    )


def test_scenarios_share_their_facilities_and_keep_their_own_totals(tmp_path):
    technologies = "technology,role,capacity,fixed_cost,max_modules / burn,disposal,100,40,2"
    plan = best_plan(make_study(tmp_path, scenarios=TWO_FUTURES, technologies=technologies))
    assert built(plan) == {"Near:burn": 2}
    totals = plan.scenario_totals.set_index("scenario")["cost"]
    assert dict(totals) == pytest.approx({"low": 580, "high": 6080})


def test_what_is_left_at_the_end_is_named(tmp_path):
    storage = "site,material,final_max,risk,hazard / A,waste,30,2,0.5"
    plan = best_plan(
        make_study(tmp_path, storage=storage, sites="site,people / A,8 / Near, / Far,")
    )
    assert plan.left_at_end.to_numpy().tolist() == [["A", "waste", "", 30, 0]]
    assert plan.totals["risk"] == pytest.approx(30 * (2 + 0.5 * 8))


@pytest.mark.parametrize(
    "tables",
    [
        {"markets": "site,material,direction,price / A,waste,buy,1"},
        {"recipes": "technology,input,output,yield / burn,waste,waste,1"},
    ],
)
def test_a_capacity_is_asked_for_where_no_bound_follows(tmp_path, tables):
    with pytest.raises(
        InputError, match=r"facilities\.csv, row 2, column capacity: 'burn' at 'Near'"
    ):
        build_model(make_study(tmp_path, **tables))


def test_an_upstream_capacity_bounds_a_landfill_despite_endless_purchases(tmp_path):
    study = make_study(
        tmp_path,
        materials="material,haul_cost / waste,0 / ash,0",
        technologies="technology,role,capacity,cost / burn,treatment,500,-3 / bury,disposal,,1",
        facilities="site,technology / Near,burn / Near,bury",
        recipes="technology,input,output,yield / burn,waste,ash,0.5 / bury,ash,,",
        markets="site,material,direction,price / A,waste,buy,1",
    )
    assert best_plan(study).totals["cost"] == pytest.approx(400 - 1500 + 250)


def test_a_truck_is_paid_by_the_load_and_by_the_hour_there_and_back(tmp_path):
    study = make_study(
        tmp_path,
        toml="empty_return = 0.5",
        materials="material,haul_cost,payload_t,hour_cost,trip_cost / waste,1,8,100,40",
        lanes="from,to,km,hours,fare / A,Near,10,2,20 / A,Far,30,3,",
        scenarios="scenario,probability,haul_cost_factor / dear,1,2",
    )
    per_load = 40 + (100 * 2 + 20) * 1.5
    assert best_plan(study).totals["cost"] == pytest.approx((1000 + 12.5 * per_load) * 2)
    assert not study.warnings


def test_crashes_follow_the_km_of_laden_and_empty_trucks(tmp_path):
    study = make_study(
        tmp_path,
        toml='objectives = ["cost", "crashes"]\nempty_return = 0.5',
        materials="material,haul_cost,payload_t / waste,1,8",
        lanes="from,to,km,crash_rate / A,Near,10,4 / A,Far,30,1",
    )
    near, far = 12.5 * 10 * 1.5 * 4e-8, 12.5 * 30 * 1.5 * 1e-8
    assert best_plan(study, "crashes").totals["crashes"] == pytest.approx(far)
    plans = front_plans(study, 3)
    assert [p.totals["crashes"] for p in plans] == pytest.approx([near, (near + far) / 2, far])
    limited = best_plan(study, limits={"crashes": 0.75 * near + 0.25 * far})
    assert limited.totals["cost"] == pytest.approx(1500)
    assert plan_violations(StudyLookup(study), replace(limited, limits={"crashes": far}))
    assert plan_violations(
        StudyLookup(study), replace(limited, totals=limited.totals | {"crashes": near})
    )


def test_a_lane_without_a_crash_rate_is_warned_of_where_it_would_count(tmp_path):
    assert not make_study(tmp_path).warnings
    (warning,) = make_study(
        tmp_path, lanes="from,to,km,crash_rate / A,Near,10,0 / A,Far,30,"
    ).warnings
    assert warning.startswith("lanes.csv, row 3: crash_rate is blank")
    run = hazplan.solve(write_study(tmp_path), minimize="crashes")
    assert run.warnings[0].startswith("On 2 lanes, crash_rate is blank")


def test_a_lane_without_hours_is_warned_of_where_they_would_count(tmp_path):
    lanes = "from,to,km,hours / A,Near,10,1 / A,Far,30,"
    assert not make_study(tmp_path, lanes=lanes).warnings
    (warning,) = make_study(
        tmp_path, lanes=lanes, materials="material,hour_cost / waste,9"
    ).warnings
    assert warning.startswith("lanes.csv, row 3: hours is blank")
