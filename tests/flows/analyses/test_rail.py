"""The questions, asked of studies with a railway."""

import pytest
import shapely

import hazplan
from flows.analyses.explain.explain_report import terminal_text
from flows.analyses.robustness.robustness_analysis import draw_factors, with_factors
from flows.project import Project
from geodata.errors import InputError
from planner.study import expand
from planner.study.reader import read_study
from tests import railway
from tests.geodata.toy import layer
from tests.studies import best_plan, write_study

SLOW = pytest.mark.slow
STUDIES = [railway.listed, pytest.param(railway.mapped, marks=SLOW)]


def rows(analysis, table, *columns):
    return analysis.tables[table][list(columns)].round(0).to_numpy().tolist()


@pytest.mark.parametrize("make", STUDIES)
def test_explain_prices_rail_and_each_terminal(tmp_path, make):
    found = hazplan.explain(make(tmp_path), only=["rail", "W", "E"], alternatives=0)
    assert rows(found, "modes", "mode", "site", "tonnes", "objective_change") == [
        ["rail", "", 100, 650],
        ["", "W", 100, 390],
        ["", "E", 0, 0],
    ]
    text = terminal_text(Project.at(tmp_path), found)
    assert "Rail helps: the plan sends 100 t that way. Doing without would add 650" in text


@SLOW
@pytest.mark.parametrize(
    ("change", "answer"),
    [
        ({"toml": railway.RAIL.replace("= 1\n", "= 9\n")}, "Rail does not help this plan"),
        ({"toml": railway.RAIL.replace("80", "101")}, "Rail cannot help"),
        ({"lanes": "from,to,mode,km / A,B,rail,9 / Small,B,,9"}, "Rail is essential"),
    ],
)
def test_the_report_says_whether_rail_would_help(tmp_path, change, answer):
    hazplan.explain(railway.listed(tmp_path, **change), only=["rail"], alternatives=0)
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "Would rail help?" in page
    assert answer in page


@SLOW
def test_asking_about_rail_without_a_railway_says_how_to_add_one(tmp_path):
    with pytest.raises(InputError, match=r"has no railway.*\s*.*Add \[rail\]"):
        hazplan.explain(write_study(tmp_path), only=["rail"])


@pytest.mark.parametrize("make", STUDIES)
def test_a_lost_terminal_sends_its_loads_to_the_next(tmp_path, make):
    found = hazplan.outages(make(tmp_path), share=0.5)
    assert rows(found, "sites", "site", "is_terminal", "tonnes", "stranded_t", "cost_change") == [
        ["B", False, 55, 55, -375],
        ["W", True, 50, 0, 195],
    ]


@SLOW
@pytest.mark.parametrize(
    ("has_bypass", "cost", "street"), [(True, 200, "Loop"), (False, 390, "Main Road")]
)
def test_a_bridge_on_a_truck_leg_has_a_detour_or_another_terminal(
    tmp_path, has_bypass, cost, street
):
    found = hazplan.outages(railway.mapped(tmp_path, has_bypass=has_bypass), share=1)
    assert rows(found, "roads", "outage", "name", "tonnes", "cost_change") == [
        [3, "West Road", 100, cost]
    ]
    assert [3, street, 10] in rows(found, "streets", "outage", "name", "loads")


@SLOW
@pytest.mark.parametrize(
    ("box", "terminals", "cost"),
    [((-1200, 2900, -800, 3200), 1, 390), ((7000, 2900, 7200, 3100), 0, 650)],
)
def test_a_flood_takes_a_terminal_or_cuts_the_track(tmp_path, box, terminals, cost):
    flood = tmp_path / "flood.geojson"
    flood.write_text(layer([shapely.box(*box)]).to_json())
    found = hazplan.outages(railway.mapped(tmp_path), share=1, event=flood)
    assert rows(found, "event", "terminals", "tonnes", "cost_change") == [[terminals, 100, cost]]


@pytest.mark.parametrize("make", STUDIES)
def test_observed_shipments_are_priced_by_their_mode(tmp_path, make):
    shipments = "from,to,material,mode,tonnes / A,B,waste,Rail,60 / A,B,waste,,40"
    found = hazplan.baseline(make(tmp_path, shipments=shipments))
    assert sorted(rows(found, "hauls", "mode", "tonnes", "truck_km", "haul_cost")) == [
        ["rail", 60, 4, 390],
        ["road", 40, 0, 520],
    ]


@SLOW
def test_a_shipment_by_rail_is_routed_though_no_plan_could_use_it(tmp_path):
    study = railway.mapped(tmp_path, shipments="from,to,material,mode,tonnes / B,A,waste,rail,10")
    assert rows(hazplan.baseline(study), "hauls", "to_terminal", "haul_cost") == [["W", 65]]
    assert "Hauled by rail" in hazplan.report(study).read_text("utf-8")


@SLOW
def test_a_shipment_is_not_priced_by_another_mode_than_its_own(tmp_path):
    study = railway.listed(tmp_path, shipments="from,to,material,mode,tonnes / A,B,waste,water,9")
    with pytest.raises(InputError, match="No lane takes 'waste' from 'A' to 'B' by water"):
        hazplan.baseline(study)


def manifests(folder, keys):
    register = (
        '[[registers]]\nfile = "manifests.csv"\nsite = "ID"\nto = "TO"\namount = "T"\n'
        f'unit = "tonne"\nmaterial = "waste"\nsupply = "none"\nmode_column = "BY"\n{keys}'
    )
    lines = "ID,TO,T,BY / A,B,7,TC - Tank cars / A,B,2,TT - Trucks / A,B,1,Rail / A,B,4,"
    return read_study(railway.listed(folder, railway.RAIL + register, manifests=lines))


def test_a_register_gives_its_shipments_modes_by_their_codes(tmp_path):
    shipments = expand.shipments(manifests(tmp_path, 'modes = { "TC*" = "rail", "TT*" = "road" }'))
    assert dict(zip(shipments["mode"], shipments["tonnes"], strict=True)) == {"rail": 8, "road": 6}
    with pytest.raises(InputError, match=r"These modes are unknown: 'TT - Trucks' \(1 row\)"):
        manifests(tmp_path, 'modes = { "TC*" = "rail" }')


@SLOW
@pytest.mark.parametrize("make", [railway.listed, railway.mapped])
def test_a_sweep_of_the_price_by_train_changes_the_terminal_and_then_ends_rail(tmp_path, make):
    # Through W a tonne costs 5 + 15 x, and through E 10 + 4 x, which is the road's 13 at 0.75.
    found = hazplan.sweep(make(tmp_path), "rail.haul_cost", values=[0.1, 0.6, 1], refine=1)
    steps = found.tables["steps"]
    assert steps["value"].tolist() == [0.1, 0.6, 0.8, 1]
    assert steps["cost"].tolist() == pytest.approx([750, 1340, 1400, 1400], abs=1)
    assert steps["rail_share"].tolist() == pytest.approx([0.75, 400 / 1400, 0, 0], abs=0.001)
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "Between 0.6 and 0.8, the best plan stops using rail." in page


@SLOW
def test_a_sweep_of_a_wagon_s_load_does_not_close_in_on_a_producer_s_tonnes(tmp_path):
    found = hazplan.sweep(railway.listed(tmp_path), "rail.payload_t", values=[50, 150])
    assert rows(found, "steps", "value", "cost") == [[50, 750], [150, 1400]]


def test_a_draw_of_haul_costs_moves_the_railway_s_too(tmp_path):
    study = read_study(railway.listed(tmp_path))
    factors = draw_factors(study, seed=0, draw=1, tonnes=0, costs=0.5)
    factor = factors.query("kind == 'haulage'")["factor"].item()
    assert best_plan(with_factors(study, factors)).totals["cost"] == pytest.approx(750 * factor)


@SLOW
def test_tours_leave_the_train_its_waste(tmp_path):
    study = railway.mapped(tmp_path, vehicles="vehicle,capacity_t,km_cost / van,10,2")
    found = hazplan.tours(study)
    assert rows(found, "stops", "site", "tonnes") == [["Small", 10]]
    assert rows(found, "hauls", "from", "mode", "tonnes") == [["A", "rail", 100]]
    assert rows(found, "summary", "cost") == [[650 + 2 * 20]]


@SLOW
def test_the_burden_falls_on_those_by_the_track_and_the_terminal(tmp_path):
    study = railway.mapped(tmp_path)
    halves = [shapely.box(-4e3, -1e3, 0, 6e3), shapely.box(0, -1e3, 11e3, 6e3)]
    (study / "wards.geojson").write_text(layer(halves, name=["West", "East"]).to_json())
    with (study / "study.toml").open("a") as file:
        file.write('[districts]\nfile = "wards.geojson"\nname_column = "name"\n')
    zones = hazplan.burden(study).tables["zones"].set_index("name")
    expected = {"East": 500 * 0.5 * 100, "West": 70 * 0.5 * 100}
    assert zones["lane_risk"].to_dict() == pytest.approx(expected, rel=0.01)
