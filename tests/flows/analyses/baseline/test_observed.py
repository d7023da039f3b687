"""Observed shipments beside today's plants at their best, and beside the plan."""

import json
import shutil
from types import SimpleNamespace

import pytest

import hazplan
from flows.analyses.burden.burden_report import BurdenSection
from flows.analyses.observed_hauls import _unlike
from hazplan._cli.main import main
from tests.flows.analyses.burden.town import PLACES, town
from tests.geodata.toy import lonlat
from tests.planner.report.conftest import browser, visit  # noqa: F401
from tests.studies import ROOT, write_study

# Near is the cheaper, but takes only 60 of the 100 t. New would take them all.
TODAY = {
    "sites": "site / A / Near / Far / New",
    "facilities": "site,technology,status,capacity / Near,burn,open,60 / Far,burn,open,100"
    " / New,burn,,",
    "lanes": "from,to,route,km,people / A,Near,,10,5 / A,Far,long,30,2 / A,Far,a short cut,20,9"
    " / A,New,,1,1 / Far,Near,,7,3",
    "shipments": "from,to,material,tonnes / A,Far,waste,70 / A,Near,waste,20 / A,Far,waste,10",
}


def study_in(folder, **tables):
    return write_study(folder, **TODAY | tables)


def by_first(analysis, table, *columns):
    return {key: rest for key, *rest in analysis.tables[table][list(columns)].to_numpy().tolist()}


def totals(analysis):
    return by_first(analysis, "networks", "network", "tonnes", "haul_cost", "lane_risk")


def test_three_networks_stand_side_by_side(tmp_path, capfd):
    assert main(["baseline", str(study_in(tmp_path)), "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["observed"] == {
        "tonnes": 100,
        "tonne_km": 80 * 30 + 20 * 10,
        "haul_cost": 2600,
        "lane_risk": 80 * 2 + 20 * 5,
    }
    costs = {row["network"]: row["haul_cost"] for row in answer["networks"]}
    assert costs == pytest.approx({"observed": 2600, "best": 60 * 10 + 40 * 20, "plan": 100})
    assert main(["baseline", str(tmp_path)]) == 0
    said = capfd.readouterr().out
    assert "today's plants would give 46% less haul cost" in said
    assert "Far took 80 t, against 40 t in the model. That points to its price" in said


def test_shipments_keep_the_run_and_are_taken_as_they_are_now(tmp_path):
    run = hazplan.solve(study_in(tmp_path, shipments=None))
    study_in(tmp_path, shipments="from,to,material,tonnes / Far,Near,waste,10 / Far,Far,waste,5")
    for found in (hazplan.baseline(tmp_path), hazplan.baseline(tmp_path, run_id=run.id)):
        assert (found.run_id, totals(found)["observed"]) == (run.id, [15, 70, 30])


def test_a_shipment_without_a_lane_or_its_people_is_refused(tmp_path):
    study_in(tmp_path, shipments="from,to,material,tonnes / A,Far,waste,1 / Near,Far,waste,1")
    with pytest.raises(hazplan.InputError, match=r"shipments.csv, row 3.*No lane takes 'waste'"):
        hazplan.baseline(tmp_path)
    (tmp_path / "lanes.csv").write_text(f"{(tmp_path / 'lanes.csv').read_text()}Near,Far,,7,\n")
    with pytest.raises(hazplan.InputError, match=r"lanes.csv, row 7, column people"):
        hazplan.baseline(tmp_path)


@pytest.mark.parametrize("has_plan", [True, False])
def test_the_first_period_is_compared_though_a_later_one_fails(has_plan, tmp_path):
    plants = TODAY["facilities"].removesuffix("" if has_plan else " / New,burn,,")
    supply = "site,material,period,tonnes / A,waste,1,100 / A,waste,2,500"
    found = hazplan.baseline(
        study_in(tmp_path, toml="periods = 2", supply=supply, facilities=plants)
    )
    assert totals(found)["best"] == pytest.approx([100, 1400, 60 * 5 + 40 * 9])
    assert ("plan" in totals(found)) == (found.run_id is not None) == has_plan


def test_today_is_shown_though_no_facility_is_open(tmp_path):
    found = hazplan.baseline(study_in(tmp_path, facilities="site,technology / New,burn"))
    assert list(totals(found)) == ["observed", "plan"]
    assert by_first(found, "receipts", "site", "points_to")["Far"] == ["status"]


@pytest.mark.parametrize(
    ("shipments", "site", "assumption"),
    [
        ("A,Near,waste,90 / A,Far,waste,10", "Near", "capacity"),
        ("A,Near,waste,60 / A,Far,waste,40 / A,Far,oil,50", "Far", "recipe"),
        ("A,Near,waste,30 / A,Far,waste,20", "Near", "supply"),
        ("A,Near,waste,61 / A,Far,waste,39", "Near", ""),
    ],
)
def test_a_difference_points_to_an_assumption(shipments, site, assumption, tmp_path):
    materials = "material,haul_cost / waste,1 / oil,1"
    study_in(tmp_path, materials=materials, shipments=f"from,to,material,tonnes / {shipments}")
    found = hazplan.baseline(tmp_path)
    assert by_first(found, "receipts", "site", "points_to")[site] == [assumption]


def test_received_stands_in_where_no_shipments_say(tmp_path):
    plants = "site,technology,status,received / Near,burn,open,25 / Far,burn,open,999"
    study_in(tmp_path, facilities=plants, shipments="from,to,material,tonnes / A,Far,waste,75")
    receipts = by_first(hazplan.baseline(tmp_path), "receipts", "site", "observed_t", "best_t")
    assert receipts == {"Near": [25, 100], "Far": [75, 0]}


def test_imports_and_exports_are_counted_by_sender(tmp_path):
    study_in(
        tmp_path,
        sites="site,gateway / A, / Near, / Far,true / New,",
        shipments=f"{TODAY['shipments']} / Far,Near,waste,9",
    )
    origins = hazplan.baseline(tmp_path).tables["origins"]
    assert origins[["flow", "site", "observed_t", "best_t", "plan_t"]].to_numpy().tolist() == [
        ["exported", "A", 80, 40, 0],
        ["home", "A", 20, 60, 100],
        ["imported", "Far", 9, 0, 0],
    ]


@pytest.mark.slow
def test_the_public_report_withholds_a_sender_that_came_after_the_run(tmp_path):
    run = hazplan.solve(study_in(tmp_path, shipments=None))
    study_in(
        tmp_path,
        sites="site,name,lon,lat,gateway / A,,,, / Near,,,, / Far,,,, / New,,,,"
        " / ZQ77,Quillon Dyes,1,1,true",
        lanes=f"{TODAY['lanes']} / ZQ77,Near,,1,1",
        shipments="from,to,material,tonnes / ZQ77,Near,waste,4321",
    )
    assert totals(hazplan.baseline(tmp_path, run_id=run.id))["observed"] == [4321] * 3
    page = hazplan.report(tmp_path, run_id=run.id).read_text("utf-8")
    assert "Imports and exports" in page
    assert not [text for text in ("ZQ77", "Quillon", "4,321", "4321.0", "4,320") if text in page]


def test_a_study_without_a_plan_has_a_public_report_of_today(tmp_path):
    shipments = "from,to,material,tonnes / A,Far,waste,4300"
    study_in(
        tmp_path,
        facilities="site,technology,status,capacity / Far,burn,open,9",
        shipments=shipments,
    )
    hazplan.baseline(tmp_path)
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "Far took 4,200 t. That points to its capacity" in page
    assert "4,300" not in page


def given_back(folder):
    """The study's cheapest plan, whose hauls in period 1 are then written as its shipments."""
    (plan,) = hazplan.solve(folder, gap=0).plans
    hauls = plan.shipments.query("period == 1")
    hauls[["from", "to", "material", "tonnes"]].to_csv(folder / "shipments.csv", index=False)
    return pytest.approx(list(hauls[["tonnes", "cost", "risk"]].sum()))


def test_a_plan_s_hauls_given_back_have_its_cost_and_risk(tmp_path):
    study_in(
        tmp_path,
        toml="road_probability = 0.5\nempty_return = 0.5",
        materials="material,haul_cost,hazard,hour_cost,trip_cost,payload_t / waste,1,3,80,25,10",
        facilities="site,technology,status,capacity / Near,burn,open,60 / Far,burn,open,",
        lanes="from,to,km,people,hours,fare,locality / A,Near,10,5,1,40,2 / A,Far,30,2,2,,",
    )
    planned = given_back(tmp_path)
    by_hand = [100, 1800 + 6 * (25 + 120 * 1.5) + 4 * (25 + 160 * 1.5), 1.5 * (600 + 80)]
    assert totals(hazplan.baseline(tmp_path))["observed"] == planned == by_hand


@pytest.fixture(scope="module")
def hauling_town(tmp_path_factory):
    """A town that hauls just as its plan does, and that plan's totals."""
    folder = town(
        tmp_path_factory.mktemp("observed") / "town",
        region_keys="population = 'people.gpkg'\nroutes = 1",
        scenarios=["scenario,probability", "only,1"],
        materials=[
            "material,haul_cost,hour_cost,trip_cost",
            "acid,2,90,30",
            "ash,1,70,",
            "oil,1,,",
        ],
        facilities=["site,technology,max_modules,status", "far,burn,3,open", "tip,pit,,open"],
    )
    return folder, given_back(folder)


@pytest.mark.slow
def test_on_roads_too_they_have_its_cost_and_risk_and_change_no_district(hauling_town):
    folder, planned = hauling_town
    assert totals(hazplan.baseline(folder))["observed"] == planned
    today = hazplan.burden(folder).tables["today"]
    assert not today["change"].any()
    assert today["observed_lane_risk"].sum() == pytest.approx(planned.expected[2])


@pytest.mark.slow
def test_a_pair_that_no_plan_could_use_is_routed_and_drawn(hauling_town, tmp_path, visit):  # noqa: F811
    folder = shutil.copytree(hauling_town[0], tmp_path / "town")
    (folder / "shipments.csv").write_text(
        "from,to,material,tonnes\nworks,depot,acid,40\ndepot,depot,acid,1\nisle,isle,acid,1\n"
    )
    lanes = hazplan.sql(folder, "FROM current_lanes")
    found = hazplan.baseline(folder)
    (haul,) = found.tables["hauls"].query("km > 0").itertuples()
    assert (found.run_id, haul.km) == (1, pytest.approx(2.9, abs=0.1))
    assert len(hazplan.sql(folder, "FROM current_lanes")) == len(lanes)
    today = hazplan.burden(folder).tables["today"]
    assert today["observed_lane_risk"].sum() == pytest.approx(haul.lane_risk)
    reader = visit(hazplan.report(folder), width=390).unfold()
    planned = reader.routes()
    reader.page.check("#show-today")
    assert reader.routes() not in ([], planned)
    assert "as it is today" in reader.text("#map-summary")
    assert "truckloads today, against 0 in plan 1" in reader.tap(0, 1000)
    assert reader.overflow_px() <= 0


@pytest.mark.shared
def test_the_case_of_needs_has_its_observed_totals(tmp_path):
    case = ROOT.parent / "shared" / "cases" / "needs"
    if not case.exists():
        pytest.skip("There is no shared folder.")
    networks = hazplan.baseline(case, results=tmp_path).tables["networks"].set_index("network")
    expected = json.loads((case / "expected.json").read_text("utf-8"))["observed"]
    assert dict(networks.loc["observed", list(expected)]) == pytest.approx(expected, rel=1e-6)
    assert list(networks.index) == ["observed", "best", "plan"]


@pytest.mark.parametrize(
    ("oil_to", "assumption"), [("Near,oil,50", "recipe"), ("Far,oil,0", "records")]
)
def test_a_material_that_a_plant_never_got(oil_to, assumption, tmp_path):
    study_in(
        tmp_path,
        materials="material,haul_cost / waste,1 / oil,1",
        supply="site,material,tonnes / A,waste,100 / A,oil,50",
        recipes="technology,input,site / burn,waste, / burn,oil,Far",
        shipments=f"from,to,material,tonnes / A,Near,waste,60 / A,Far,waste,40 / A,{oil_to}",
    )
    found = hazplan.baseline(tmp_path)
    assert by_first(found, "receipts", "site", "points_to")["Far"] == [assumption]


def test_the_first_period_by_itself_stores_only_what_it_must(tmp_path):
    supply, storage = "site,material,tonnes / A,waste,200", "site,material / A,waste"
    found = hazplan.baseline(study_in(tmp_path, toml="periods = 2", supply=supply, storage=storage))
    assert totals(found)["best"][:2] == pytest.approx([160, 60 * 10 + 100 * 20])


@pytest.mark.slow
def test_a_sender_beyond_a_gateway_keeps_its_name_and_hauls_from_there(tmp_path):
    places = {**PLACES, "gate": (0, 4000), "abroad": (-90_000, 4000)}
    sites = [
        f"{site},{','.join(map(str, lonlat(*xy)))},{site == 'gate'}" for site, xy in places.items()
    ]
    folder = town(
        tmp_path,
        sites=["site,lon,lat,gateway", *sites],
        shipments=["from,to,material,tonnes", "abroad,far,acid,30", "gate,far,acid,10"],
    )
    found = hazplan.baseline(folder)
    assert list(found.tables["hauls"]["km"]) == pytest.approx([7.34] * 2, abs=0.05)
    imported = found.tables["origins"].query("flow == 'imported'")
    assert imported[["site", "observed_t"]].to_numpy().tolist() == [["abroad", 30], ["gate", 10]]
    assert "abroad" not in hazplan.report(folder).read_text("utf-8")


def test_partial_records_are_compared_with_the_hauls_of_their_senders(tmp_path, capfd):
    study_in(
        tmp_path,
        sites="site,gateway / A, / B,true / Near, / Far,",
        supply="site,material,tonnes / A,waste,100 / B,waste,10",
        facilities="site,technology,status,capacity,received / Near,burn,open,60,58"
        " / Far,burn,open,100,",
        lanes="from,to,km,people / A,Near,10,5 / A,Far,30,2 / B,Near,2,1 / B,Far,3,1",
        shipments="from,to,material,tonnes / B,Near,waste,10",
    )
    found = hazplan.baseline(tmp_path)
    assert totals(found)["plan"] == pytest.approx([10, 30, 10])
    receipts = by_first(found, "receipts", "site", "observed_t", "points_to")
    assert receipts == {"Near": [58, ""], "Far": [0, "records"]}
    assert found.tables["origins"].query("flow == 'home'")["observed_t"].isna().all()
    assert main(["baseline", str(tmp_path)]) == 0
    assert "only some of the producers, and 10 t" in capfd.readouterr().out


def test_the_public_total_of_many_imports_is_rounded_and_not_moved(tmp_path):
    senders = {"B": 4111, "C": 3222, "D": 2333}
    study_in(
        tmp_path,
        sites="site,gateway / A, / Far," + "".join(f" / {s},true" for s in senders),
        facilities="site,technology,status,capacity / Far,burn,open,9",
        lanes="from,to,km,people / A,Far,1,1" + "".join(f" / {s},Far,1,1" for s in senders),
        shipments="from,to,material,tonnes"
        + "".join(f" / {s},Far,waste,{t}" for s, t in senders.items()),
    )
    hazplan.baseline(tmp_path)
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "9,670" in page.partition(">Imported<")[2].partition("</tr>")[0]


def test_a_receiver_that_is_no_plant_is_named_before_a_third_price(tmp_path, capfd):
    plants = ["P", "Q", "R", "S"]
    study_in(
        tmp_path,
        sites="site / A / Z / " + " / ".join(plants),
        facilities="site,technology,status" + "".join(f" / {p},burn,open" for p in plants),
        lanes="from,to,km,people / A,P,1,1" + "".join(f" / A,{p},9,1" for p in "QRSZ"),
        shipments="from,to,material,tonnes / A,Z,waste,10"
        + "".join(f" / A,{p},waste,30" for p in "QRS"),
    )
    assert main(["baseline", str(tmp_path)]) == 0
    assert "Z took 10 t, against 0 t in the model. That points to its st" in capfd.readouterr().out


@pytest.mark.slow
def test_the_map_sets_no_partial_records_against_a_whole_plan(hauling_town, tmp_path, visit):  # noqa: F811
    folder = shutil.copytree(hauling_town[0], tmp_path / "town")
    (folder / "shipments.csv").write_text("from,to,material,tonnes\nfar,tip,ash,4\n")
    hazplan.baseline(folder)
    assert "only some of the producers" in " ".join(hazplan.burden(folder).warnings)
    reader = visit(hazplan.report(folder))
    reader.page.check("#show-today")
    assert "only the producers that are recorded" in reader.text("#map-summary")


def test_a_warning_on_todays_routes_must_say_more_than_another_count():
    far = "{} sites are over 2 km from a usable road, and {} is 30.4 km.".format
    known = [far("146 of 353", "P1")]
    assert _unlike(known, [far("147 of 354", "P1")]) == ()
    assert len(_unlike(known, [far("147 of 354", "P2")])) == 1


def test_burden_does_not_repeat_the_baseline_s_warning_on_todays_routes():
    warnings = ("On today's routes: A is far from a road.", "The records are partial.")
    baseline, burden = (
        SimpleNamespace(kind=kind, warnings=warnings) for kind in ("baseline", "burden")
    )
    for analyses, shown in (([baseline, burden], warnings[1:]), ([burden], warnings)):
        assert BurdenSection(SimpleNamespace(analyses=analyses), burden).warnings == list(shown)


def test_shipments_are_priced_at_the_scenarios_mean_haul_cost_factor(tmp_path):
    scenarios = "scenario,probability,haul_cost_factor / low,0.75,1 / high,0.25,3"
    observed = totals(hazplan.baseline(study_in(tmp_path, scenarios=scenarios)))["observed"]
    assert observed[1] == pytest.approx(1.5 * 2600)


def test_receipts_alone_make_a_public_report_of_a_study_without_a_plan(tmp_path):
    plants = "site,technology,status,capacity,received / Near,burn,open,60,55"
    hazplan.baseline(study_in(tmp_path, facilities=plants, shipments=None))
    assert 'id="baseline-1"' in hazplan.report(tmp_path).read_text("utf-8")
