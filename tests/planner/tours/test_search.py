"""Tours worked out on paper, against trying every one, and on the grid's roads."""

import itertools
import json
import logging
import math
import os
import random
import signal
from dataclasses import replace

import pandas as pd
import pyogrio
import pytest

import hazplan
from flows.analyses.tours import tours_search as question
from flows.steps.region import snapshot_builder as region_build
from geodata.errors import Note
from hazplan._cli.main import main
from planner.check.tours import tour_violations
from tests.geodata import grid_town as grid
from tests.geodata.toy import lonlat
from tests.studies import write_study

TRUCK = "vehicle,capacity_t,km_cost / truck,10,1"


def on_a_line(folder, km, *, people=lambda *_: 0, toml='objectives = ["cost"]', **tables):
    """Sites at these km along one road, driven at 50 km/h. `Near` is the only facility."""
    lanes = (
        f"{a},{b},{abs(km[a] - km[b])},{abs(km[a] - km[b]) / 50},{people(a, b)}"
        for a, b in itertools.permutations(km, 2)
    )
    defaults = {
        "sites": " / ".join(["site", *km]),
        "facilities": "site,technology / Near,burn",
        "lanes": " / ".join(["from,to,km,hours,people", *lanes]),
        "vehicles": TRUCK,
    }
    return write_study(folder, toml, **defaults | tables)


def found(folder, **options):
    analysis = hazplan.tours(folder, **options)
    stops = analysis.tables["stops"].drop_duplicates(["tour", "stop"]).groupby("tour")["site"].sum()
    tours = {
        "".join(sorted(stops[row.tour])): row.times for row in analysis.tables["tours"].itertuples()
    }
    return pytest.approx(analysis.tables["summary"]["cost"][0]), tours


ROAD = {"Near": 0, "A": 10, "B": 20, "C": 30}
SMALL = "site,material,tonnes / A,waste,4 / B,waste,4 / C,waste,4"


def test_json_has_the_whole_plan_s_cost_with_tours_in_place_of_hauls(tmp_path, capfd):
    on_a_line(
        tmp_path,
        ROAD,
        supply=SMALL,
        materials="material,haul_cost,trip_cost / waste,1,77",
        technologies="technology,role,fixed_cost,cost / burn,disposal,1000,2",
        vehicles="vehicle,capacity_t,km_cost,hour_cost,tour_cost,stop_minutes / truck,10,2,100,5,30",
    )
    assert main(["tours", str(tmp_path), "--json"]) == 0
    said = capfd.readouterr()
    answer = json.loads(said.out)
    assert "Warning" not in said.err
    assert answer["cost"] == pytest.approx(1024 + (5 + 120 + 220) + (5 + 40 + 90))
    assert answer["bound"] <= answer["cost"]
    assert answer["facilities"] == [{"site": "Near", "technology": "burn", "modules": 1}]
    answer["tours"][0]["stops"].sort()
    head = {"site": "Near", "vehicle": "truck", "times": 1}
    assert answer["tours"] == [
        head | {"stops": ["B", "C"], "tonnes": 8, "km": 60, "hours": pytest.approx(2.2)},
        head | {"stops": ["A"], "tonnes": 4, "km": 20, "hours": pytest.approx(0.9)},
    ]


@pytest.mark.parametrize(
    ("tables", "cost", "tours"),
    [
        # Three pickups at C, and two at B, of which none may be fetched together.
        ({"supply": "site,material,tonnes,pickups / B,waste,2,2 / C,waste,3,3"}, 180, {"BC": 2, "C": 1}),
        # 25 t are three loads of 8.33 t, and one of them leaves room for 1 t.
        ({"supply": "site,material,tonnes / A,waste,1 / B,waste,25"}, 120, {"AB": 1, "B": 2}),
        # Each pair shares one trip, which takes three where regular rounds take four.
        ({"supply": "site,material,tonnes,pickups / A,waste,10,2 / B,waste,10,2 / C,waste,10,2",
          "vehicles": "vehicle,capacity_t,km_cost,tour_cost / truck,10,1,1000"},
         3160, {"AB": 1, "AC": 1, "BC": 1}),
        # To C and back with one stop takes just the hours that there are.
        ({"vehicles": "vehicle,capacity_t,km_cost,max_hours,stop_minutes / truck,12,1,1.5,18"},
         100, {"AB": 1, "C": 1}),
        # Acid may not share a load with the other waste.
        ({"materials": "material / waste / acid", "recipes": "technology,input / burn,waste / burn,acid",
          "supply": "site,material,tonnes / A,waste,1 / B,acid,1 / C,waste,1",
          "vehicles": "vehicle,capacity_t,km_cost,materials / van,10,1,acid / truck,10,1,waste"},
         100, {"AC": 1, "B": 1}),
        # Two materials at one site are one stop.
        ({"materials": "material / waste / acid", "recipes": "technology,input / burn,waste / burn,acid",
          "supply": "site,material,tonnes / A,waste,1 / A,acid,1",
          "vehicles": "vehicle,capacity_t,hour_cost,stop_minutes / truck,10,100,30"}, 90, {"A": 1}),
        # A large truck for two, and a small one for the third.
        ({"vehicles": "vehicle,capacity_t,km_cost / van,4,1 / truck,8,1.2"}, 92, {"BC": 1, "A": 1}),
        # What arises at the plant needs no truck.
        ({"supply": "site,material,tonnes / Near,waste,50 / A,waste,4"}, 20, {"A": 1}),
        # The plan builds nothing, and hands the waste over where it arises.
        ({"markets": "material,direction,price / waste,sell,-1", "technologies": "technology,role,fixed_cost / burn,disposal,9"}, 12, {}),
    ],
)  # fmt: skip
def test_on_paper(tmp_path, tables, cost, tours):
    assert found(on_a_line(tmp_path, ROAD, **{"supply": SMALL} | tables)) == (cost, tours)


@pytest.mark.parametrize(
    "limit",
    [
        {"facilities": "site,technology,status,capacity / Near,burn,open,5 / Far,burn,open,"},
        {
            "facilities": "site,technology,status / Near,burn,open / Far,burn,open",
            "rules": "rule,what,site,max / permit,handled,Near,5",
        },
    ],
)
def test_a_capacity_or_a_rule_sends_whole_collections_elsewhere(tmp_path, limit):
    on_a_line(tmp_path, ROAD | {"Far": 100}, supply=SMALL, **limit)
    assert found(tmp_path) == (20 + 160, {"A": 1, "BC": 1})


def test_a_plan_that_splits_a_collection_is_said_to_have_no_tours(tmp_path):
    plants = (
        "site,technology,capacity,fixed_cost / Near,burn,6,1 / Far,burn,6,1 / Spare,burn,12,900"
    )
    on_a_line(tmp_path, ROAD | {"Far": 40, "Spare": 0}, supply=SMALL, facilities=plants)
    with pytest.raises(hazplan.NoPlanError, match=r"cannot split a collection.*`choose_sites=`"):
        hazplan.tours(tmp_path)
    analysis = hazplan.tours(tmp_path, choose_sites=True)
    assert math.isnan(analysis.tables["summary"]["saving"][0])
    assert "No tours were found for the plan" in hazplan.report(tmp_path).read_text("utf-8")


def test_tours_can_justify_a_transfer_station_whose_onward_haul_is_priced_too(tmp_path, capfd):
    on_a_line(
        tmp_path,
        {"Near": 0, "Yard": 100, "A": 105, "B": 110},
        materials="material,haul_cost / waste,0.1 / bulk,0.1",
        supply="site,material,tonnes,pickups / A,waste,10,10 / B,waste,10,10",
        technologies="technology,role,fixed_cost / burn,disposal,0 / bulking,transfer,500",
        facilities="site,technology / Near,burn / Yard,bulking",
        recipes="technology,input,output,yield / burn,waste,, / burn,bulk,, / bulking,waste,bulk,1",
    )
    assert found(tmp_path) == (10 * 220, {"AB": 10})
    assert main(["tours", str(tmp_path), "--choose-sites"]) == 0
    said = "adds bulking at Yard. That saves 1,300 in cost (59%) against tours for the plan's"
    assert said in capfd.readouterr().out
    tables = hazplan.load_analysis(tmp_path).tables
    assert tables["summary"]["cost"][0] == pytest.approx(500 + 10 * 20 + 20 * 100 * 0.1)
    assert tables["hauls"][["from", "to", "tonnes"]].to_numpy().tolist() == [["Yard", "Near", 20]]


def test_risk_follows_the_load_and_crashes_follow_the_km(tmp_path):
    lanes = "from,to,km,people,crash_rate / Near,A,10,100,2 / A,Near,10,100,2 / Near,B,10,7,2 / "
    write_study(
        tmp_path,
        "",
        sites="site / Near / A / B",
        materials="material,hazard,haul_co2 / waste,3,0.5",
        supply="site,material,tonnes / A,waste,2 / B,waste,5",
        facilities="site,technology / Near,burn",
        lanes=lanes + "B,Near,10,7,2 / A,B,1,10,4 / B,A,1,10,4",
        vehicles=TRUCK,
    )
    hazplan.solve(tmp_path, weights={"cost": 1, "risk": 0.001})
    tables = hazplan.tours(tmp_path).tables
    assert tables["stops"]["site"].tolist() == ["A", "B"]
    assert tables["legs"]["load_t"].tolist() == [0, 2, 7]
    totals = tables["summary"][["risk", "co2", "crashes"]].iloc[0].tolist()
    assert totals == pytest.approx([3 * (2 * 10 + 7 * 7), 0.5 * 21 * 20 / 2, 44e-8])


def test_tours_keep_the_trade_off_of_their_plan_on_the_front(tmp_path):
    lanes = "from,to,route,km,people / Near,A,,10,0 / A,Near,town,10,1000 / A,Near,edge,12,200 / "
    tables = {"lanes": lanes + "A,Near,round,30,100", "facilities": "site,technology / Near,burn"}
    write_study(tmp_path, "", vehicles="vehicle,capacity_t,km_cost / truck,10,5", **tables)
    assert len(hazplan.front(tmp_path, points=10).plans) == 10
    routes = {}
    for plan in (1, 9, "safest"):
        analysis = hazplan.tours(tmp_path, plan=plan)
        routes[plan] = analysis.tables["legs"]["route"][1], analysis.options["weights"].get("risk")
    assert routes == {
        1: ("town", None),
        9: ("edge", pytest.approx(2 / 800)),
        "safest": ("round", 1),
    }
    hazplan.solve(tmp_path, limits={"risk": 20_000})
    assert hazplan.tours(tmp_path).options["weights"]["risk"] == pytest.approx(2 / 800)


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        ({"vehicles": None}, hazplan.InputError, "vehicles.csv: Tours need a kind of truck"),
        ({"supply": "site,material,tonnes / Near,waste,5"}, hazplan.InputError, "Nothing needs collecting"),
        ({"toml": "periods = 2"}, hazplan.InputError, "cannot yet cover 2 periods"),
        ({"scenarios": "scenario,probability / a,1"}, hazplan.InputError, "scenarios.csv: .*cover scenarios"),
        ({"vehicles": "vehicle,capacity_t / van,0"}, hazplan.InputError, "row 2, column capacity_t"),
        ({"vehicles": "vehicle,capacity_t / van,5 / cart,1 / Total,6"}, hazplan.InputError, "row 4, .*is a total"),
        ({"vehicles": "vehicle,capacity_t,materials / van,5,wast"}, hazplan.InputError, "Did you mean 'waste'"),
        ({"supply": "site,material,tonnes,pickups / A,waste,4,0"}, hazplan.InputError, "row 2, column pickups"),
        ({"materials": "material / waste / oil", "vehicles": "vehicle,capacity_t,materials / van,5,oil"},
         hazplan.InputError, "row 3, .*No truck may collect 'waste' at 'B'. Add it to the materials"),
        ({"vehicles": "vehicle,capacity_t,max_hours,stop_minutes / van,5,1.25,6"},
         hazplan.NoPlanError, r"'C' \(supply.csv, row 4\) .* takes 1.3. Raise max_hours of 'van'"),
        ({"vehicles": "vehicle,capacity_t,km_cost / van,5,1 / cart,5,"},
         hazplan.InputError, "row 3, column km_cost: This truck has no cost"),
        ({"lanes": "from,to,km / A,Near,1 / B,Near,1 / C,Near,1 / Near,A,1 / A,B,1"},
         hazplan.NoPlanError, "from a facility to C and back.*lanes.csv"),
    ],
)  # fmt: skip
def test_what_tours_cannot_do_is_named_with_its_fix(tmp_path, tables, error, message):
    with pytest.raises(error, match=message):
        hazplan.tours(on_a_line(tmp_path, ROAD, **{"supply": SMALL} | tables))


def test_a_ring_of_lanes_is_enough_and_blank_hours_are_refused_where_they_count(tmp_path, capfd):
    lanes = "from,to,km / A,Near,9 / B,Near,2 / Near,A,3 / A,B,4"
    tables = {"lanes": lanes, "supply": "site,material,tonnes / A,waste,1 / B,waste,1"}
    assert main(["tours", str(on_a_line(tmp_path, ROAD, **tables)), "--json"]) == 0
    (tour,) = json.loads(capfd.readouterr().out)["tours"]
    assert (tour["stops"], tour["km"], tour["hours"]) == (["A", "B"], 9, None)
    for column in ("max_hours", "hour_cost"):
        on_a_line(
            tmp_path, ROAD, vehicles=f"vehicle,capacity_t,km_cost,{column} / t,5,1,8", **tables
        )
        with pytest.raises(hazplan.InputError, match=r"need the hours .*rows 2, 3, 4, 5"):
            hazplan.tours(tmp_path)


def test_a_leg_without_people_is_not_taken_for_a_safe_one(tmp_path):
    lanes = "from,to,km,people / A,Near,9,50 / B,Near,2,50 / Near,A,3, / A,B,4,"
    on_a_line(tmp_path, ROAD, lanes=lanes, supply="site,material,tonnes / A,waste,1 / B,waste,1")
    analysis = hazplan.tours(tmp_path)
    assert math.isnan(analysis.tables["summary"]["risk"][0])
    assert "row 5: people is blank" in analysis.warnings[0]
    assert 'id="tours-1"' in hazplan.report(tmp_path).read_text("utf-8")
    hazplan.solve(tmp_path, minimize="risk")
    with pytest.raises(hazplan.InputError, match=r"need the people .*row 5\."):
        hazplan.tours(tmp_path)


def test_fares_are_paid_on_each_leg_and_so_can_rule_out_the_nearer_site(tmp_path):
    write_study(
        tmp_path,
        supply="site,material,tonnes,pickups / A,waste,100,10",
        facilities="site,technology,fixed_cost / Near,burn,1 / Far,burn,1",
        lanes="from,to,km,fare / A,Far,30, / Far,A,30, / A,Near,10,0 / Near,A,10,500",
        vehicles="vehicle,capacity_t,km_cost / truck,10,2",
    )
    tables = hazplan.tours(tmp_path).tables
    assert tables["tours"][["site", "fares", "cost"]].to_numpy().tolist() == [["Near", 500, 540]]
    assert tables["summary"][["bound", "cost"]].iloc[0].tolist() == pytest.approx([5401, 5401])
    summary = hazplan.tours(tmp_path, choose_sites=True).tables["summary"].iloc[0]
    figures = summary[["cost", "saving", "saving_low", "saving_high"]].tolist()
    assert figures == pytest.approx([1201, 4200, 4200, 4200])


@pytest.mark.parametrize("empty_return", [0, 0.5, 1])
def test_co2_follows_the_km_in_every_way_to_collect(tmp_path, empty_return):
    on_a_line(
        tmp_path,
        ROAD,
        toml=f'objectives = ["cost"]\nempty_return = {empty_return}',
        materials="material,haul_cost,trip_cost,haul_co2,haul_env_cost,payload_t / waste,1,7,0.1,2,10",
        supply="site,material,tonnes,pickups / B,waste,5,5 / C,waste,5,5",
    )
    tables = hazplan.tours(tmp_path).tables
    ways = tables["ways"].set_index("way")
    assert ways["km"].tolist() == pytest.approx([300, 500, 25 * (1 + empty_return)])
    assert ways["co2"]["plan"] == pytest.approx(250 * 0.1)
    assert (ways["co2"] / ways["km"]).tolist() == pytest.approx([1 / (1 + empty_return)] * 3)
    assert ways["env_cost"].tolist() == pytest.approx((20 * ways["co2"]).tolist())
    assert tables["summary"]["cost"][0] == pytest.approx(300)


def test_full_trucks_no_smaller_than_the_plan_s_have_its_co2_and_a_true_bound_on_it(tmp_path):
    on_a_line(
        tmp_path,
        ROAD,
        materials="material,haul_cost,haul_co2,payload_t / waste,1,0.1,10 / acid,1,0.3,5",
        recipes="technology,input / burn,waste / burn,acid",
        supply="site,material,tonnes / B,waste,20 / C,acid,10",
    )
    (plan,) = hazplan.solve(tmp_path, minimize="co2").plans
    summary = hazplan.tours(tmp_path).tables["summary"].iloc[0]
    assert summary["co2"] == pytest.approx(plan.totals["co2"]) == 40 + 90
    assert 0 < summary["bound"] <= summary["objective"]


@pytest.mark.parametrize(("km_co2", "co2"), [("", 20 * 0.1 * 20 / 2), (0.3, 20 * 0.3)])
def test_a_van_is_cleaner_than_the_plan_s_truck_only_by_its_own_figure(
    tmp_path, capfd, km_co2, co2
):
    on_a_line(
        tmp_path,
        ROAD,
        materials="material,haul_cost,haul_co2 / waste,1,0.1",
        supply="site,material,tonnes / A,waste,2",
        vehicles=f"vehicle,capacity_t,km_cost,km_co2 / van,2,1,{km_co2}",
    )
    assert main(["tours", str(tmp_path)]) == 0
    assert f"emits {co2:g} kg with these tours, against 2 kg in" in capfd.readouterr().out


def test_a_named_run_refuses_a_mistake_in_the_trucks_and_takes_them_after_any_edit(tmp_path):
    hazplan.solve(on_a_line(tmp_path, ROAD, supply=SMALL))
    on_a_line(tmp_path, ROAD, supply=SMALL, vehicles="vehicle,capacity_t,km_cost / truck,1O,1")
    with pytest.raises(hazplan.InputError, match=r"vehicles.csv, row 2, column capacity_t"):
        hazplan.tours(tmp_path, run_id=1)
    changed = "site,material,tonnes,pickups / C,waste,99,2 / A,waste,99,2 / B,waste,99,2"
    on_a_line(tmp_path, ROAD, supply=changed, vehicles="vehicle,capacity_t,km_cost / truck,10,3")
    assert found(tmp_path, run_id=1) == (3 * 120, {"ABC": 2})


def test_trucks_and_pickups_orphan_no_run_and_a_named_run_takes_today_s(tmp_path):
    hazplan.solve(on_a_line(tmp_path, ROAD, supply=SMALL, vehicles=None))
    on_a_line(
        tmp_path,
        ROAD,
        supply="site,material,tonnes,pickups / A,waste,4,2 / B,waste,4,2 / C,waste,4,2",
    )
    assert found(tmp_path) == found(tmp_path, run_id=1) == (120, {"ABC": 2})
    assert len(hazplan.runs(tmp_path)) == 1


def scattered(folder, seed, sources, depots):
    rng = random.Random(seed)
    names = [f"D{n}" for n in range(depots)] + [f"S{n}" for n in range(sources)]
    places = {name: (rng.uniform(0, 50), rng.uniform(0, 50)) for name in names}
    tonnes = {name: rng.randint(1, 6) for name in names[depots:]}
    plants = {name: (rng.randint(10, 60), rng.randint(2, 4) * sources) for name in names[:depots]}
    km = {
        (a, b): round(math.dist(places[a], places[b]), 1)
        for a, b in itertools.permutations(names, 2)
    }

    def table(head, rows):
        return " / ".join([head, *(",".join(map(str, row)) for row in rows)])

    write_study(
        folder,
        sites=table("site", zip(names)),
        materials="material,haul_cost / waste,0.2",
        supply=table("site,tonnes,material", ((*row, "waste") for row in tonnes.items())),
        facilities=table(
            "site,fixed_cost,capacity,technology", ((d, *own, "burn") for d, own in plants.items())
        ),
        lanes=table("from,to,km", ((*pair, length) for pair, length in km.items())),
        vehicles=TRUCK,
    )
    return tonnes, plants, km


def by_trying_everything(tonnes, plants, km):
    def length(depot, stops):
        orders = ((depot, *order, depot) for order in itertools.permutations(stops))
        return min(sum(km[leg] for leg in itertools.pairwise(order)) for order in orders)

    def best(left, taken):
        if not left:
            return sum(plants[depot][0] for depot in taken)
        first, *others = left
        costs = [math.inf]
        for size, depot in itertools.product(range(len(left)), plants):
            for rest in itertools.combinations(others, size):
                load = sum(tonnes[stop] for stop in (first, *rest))
                if load <= 10 and (total := taken.get(depot, 0) + load) <= plants[depot][1]:
                    later = best([s for s in others if s not in rest], taken | {depot: total})
                    costs.append(length(depot, (first, *rest)) + later)
        return min(costs)

    return best(list(tonnes), {})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4 * int(os.environ.get("HAZPLAN_EXAMPLES", "1"))))
def test_small_studies_get_their_optimum_and_a_true_bound(tmp_path, seed):
    best = by_trying_everything(*scattered(tmp_path, seed, 6, 3))
    summary = hazplan.tours(tmp_path, choose_sites=True).tables["summary"]
    assert summary["bound"][0] <= summary["cost"][0] == pytest.approx(best)


@pytest.mark.slow
def test_a_seed_repeats_and_ctrl_c_keeps_the_best_so_far(tmp_path, caplog):
    scattered(tmp_path, 1, 25, 3)
    first, again = (hazplan.tours(tmp_path, seed=5) for _ in range(2))
    assert first.complete
    pd.testing.assert_frame_equal(first.tables["stops"], again.tables["stops"])

    def press(record):
        if record.getMessage().startswith("Round 1"):
            os.kill(os.getpid(), signal.SIGINT)
        return True

    caplog.set_level(logging.INFO, "hazplan")
    caplog.handler.addFilter(press)
    try:
        cut = hazplan.tours(tmp_path, seed=5)
    finally:
        caplog.handler.removeFilter(press)
    assert (cut.complete, len(cut.tables["stops"])) == (False, 25)
    assert "Ctrl-C ended the search" in cut.warnings[0]


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """What the check was given for two tours: first B and C, then A."""
    study, calls = on_a_line(tmp_path_factory.mktemp("line"), ROAD, supply=SMALL), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(question, "tour_violations", lambda *given: calls.append(given) or [])
        hazplan.tours(study)
    return calls[0]


@pytest.mark.parametrize(
    ("table", "column", "value", "breach"),
    [
        ("tours", "km", 59, "its km is 60"),
        ("tours", "cost", 1, "its cost is 60"),
        ("tours", "fares", 1, "its fares is 0"),
        ("tours", "co2", 1, "its co2 is 0"),
        ("tours", "risk", 1, "its risk is 0"),
        ("tours", "times", 2, "tours carry 8.0 t"),
        ("tours", "site", "A", "nothing is built where it starts"),
        ("stops", "tonnes", 7, "is over capacity_t"),
        ("stops", "tonnes", 3, "are not equal, or too few"),
        ("stops", "site", "A", "legs do not join its stops"),
        ("legs", "route", "by air", "no lane takes its load"),
    ],
)
def test_the_check_finds_a_wrong_tour(checked, table, column, value, breach):
    facts, plan, tables = checked
    assert tour_violations(facts, plan, tables) == []
    wrong = tables[table].copy()
    wrong.loc[0, column] = value
    assert any(breach in said for said in tour_violations(facts, plan, tables | {table: wrong}))


def in_town(folder):
    """A and B are 2 km apart on Column 0, the one street that bans dangerous goods."""
    sites = ("{},{},{}".format(name, *lonlat(*grid.SITES[name])) for name in ("A", "B", "Near"))
    write_study(
        folder,
        sites=" / ".join(["site,lon,lat", *sites]),
        materials="material,haul_cost,dangerous_goods / waste,1,yes / paper,1,no",
        supply="site,material,tonnes / A,waste,1 / B,waste,1 / A,paper,1 / B,paper,1",
        facilities="site,technology / Near,burn",
        recipes="technology,input / burn,waste / burn,paper",
        vehicles="vehicle,capacity_t,km_cost,materials / <b>tanker,9,1,waste / van,9,1,paper",
        lanes=None,
    )
    grid.write_settings(folder)
    (folder / "roads.osm").write_bytes(grid.roads(closed=["Column 0"]))
    (folder / "people.geojson").write_bytes(grid.people())
    return folder


def test_legs_keep_to_each_truck_s_bans_and_are_stored_beside_the_study_s_routes(tmp_path, caplog):
    study = in_town(tmp_path / "town")
    snapshot = hazplan.refresh(study)
    tours = hazplan.tours(study).tables["tours"].set_index("vehicle")
    assert tours["km"].to_dict() == pytest.approx({"<b>tanker": 12, "van": 10}, rel=0.01)
    assert hazplan.refresh(study) == snapshot
    hazplan.prune(study, keep_last=1)
    for file in ("roads.osm", "people.geojson"):
        (study / file).unlink()
    caplog.set_level(logging.INFO, "hazplan")
    caplog.clear()
    assert hazplan.tours(study, run_id=1).tables["tours"]["km"].sum() == tours["km"].sum()
    assert "Finding routes" not in caplog.text

    hazplan.export(study, tmp_path / "plan.gpkg")
    lines = pyogrio.read_dataframe(tmp_path / "plan.gpkg", layer="tours_tours")
    metres = lines.to_crs(lines.estimate_utm_crs()).length
    assert metres.tolist() == pytest.approx((1000 * lines["km"]).tolist(), rel=0.01)
    section = hazplan.report(study).read_text("utf-8").partition('id="tours-2"')[2]
    assert section.count('class="tour"') == 2
    assert "&lt;b&gt;tanker from Near" in section
    assert "no proof that they are the best" in section


def test_the_warnings_of_the_legs_routes_are_shown_and_stored(tmp_path, monkeypatch, caplog):
    study = in_town(tmp_path / "town")
    hazplan.solve(study)
    build = region_build.build_snapshot

    def with_a_warning(*given):
        made = build(*given)
        return replace(made, notes=(*made.notes, Note("warning", "One leg is a long way round.")))

    monkeypatch.setattr(region_build, "build_snapshot", with_a_warning)
    for _ in ("routed", "read back"):
        assert "On the tours' legs: One leg is a long way round." in hazplan.tours(study).warnings
    assert "One leg is a long way round." in caplog.text
