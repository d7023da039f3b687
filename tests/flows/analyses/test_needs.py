"""`needs` as a user meets it: its JSON, its text, and its report with and without a plan."""

import json
import re

import pytest

import hazplan
from geodata.errors import InputError
from hazplan._cli.main import main
from tests.studies import ROOT, write_study

CASE = ROOT / "tests" / "cases" / "needs"
# The tip has room for 250 t, and 100 t arise each year.
TIP = {
    "toml": 'periods = 4\nperiod_name = "year"\nperiod_labels = 2030\nphased = true',
    "sites": "site,name / A,Secret Works / Near,<b>Old</b> tip / Far,",
    "technologies": "technology,role,lifetime_capacity,fixed_cost / burn,disposal,250,900",
    "facilities": "site,technology,status,first_period / Near,burn,open, / Far,burn,,3",
}


def printed(capfd, *words):
    assert main([*map(str, words)]) == 0
    return capfd.readouterr().out


def visible(path):
    return " ".join(
        re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", path.read_text("utf-8")).split()
    )


@pytest.mark.slow
def test_the_case_has_its_shortfall_and_a_plan_closes_the_gap(tmp_path, capfd):
    expected = json.loads((CASE / "expected.json").read_text())
    answer = json.loads(printed(capfd, "needs", CASE, "--results", tmp_path, "--json"))
    rows = answer["shortfall"]
    assert (answer["run"], list(rows[0])) == (None, ["period", "material", "tonnes"])
    totals = [sum(row["tonnes"] for row in rows if row["period"] == at) for at in range(1, 11)]
    assert totals == pytest.approx(expected["shortfall_t"], abs=0.06)

    (plan,) = hazplan.solve(CASE, gap=1e-7, results=tmp_path).plans
    assert plan.totals["cost"] == pytest.approx(expected["minimize"]["cost"], rel=1e-6)
    beside = hazplan.needs(CASE, results=tmp_path)
    assert (beside.run_id, beside.plan) == (1, 1)
    assert beside.tables["additions"]["modules"].sum() == plan.facilities["modules"].sum() - 6


def test_a_study_with_no_plan_gets_a_report_that_withholds_its_producer(tmp_path, capfd):
    only_today = {"facilities": "site,technology,status / Near,burn,open"}
    study = write_study(tmp_path, **TIP | only_today)
    text = printed(capfd, "needs", study)
    assert "copes up to 2031, and falls short by 50 t in 2032" in text
    assert "from 2032 to 2033: there is no room left for burn at <b>Old</b> tip (Near)." in text
    assert "`hazplan report --analysis 1`" in text
    with pytest.raises(InputError, match="has no run"):
        hazplan.needs(study, plan="cheapest")

    page = hazplan.report(study)
    assert 'id="needs-1"' in page.read_text("utf-8")
    assert "&lt;b&gt;Old&lt;/b&gt; tip" in visible(page)
    assert "Secret" not in page.read_text("utf-8")
    table = visible(page).partition("Landfill room 2030 ")[2]
    assert 90 <= float(table.split()[0]) <= 110
    assert "100" not in table.split()[:15]


@pytest.mark.slow
def test_a_run_s_report_shows_an_earlier_assessment_and_then_its_own(tmp_path, capfd):
    study = write_study(tmp_path, **TIP | {"toml": TIP["toml"] + "\ndisclose_producers = true"})
    hazplan.needs(study)
    hazplan.solve(study)
    assert "falls short by 50 t in 2032" in visible(hazplan.report(study))
    assert "Today’s waste network" in visible(hazplan.report(study, analysis_ids=[1]))
    closing = "It adds 1 module of burn at Far in 2032, with 250 t of room."
    assert closing in printed(capfd, "needs", study)
    assert closing in visible(hazplan.report(study))


def test_each_scenario_has_its_own_and_gateways_bring_imports(tmp_path, capfd):
    study = write_study(
        tmp_path,
        sites="site,gateway / A, / Near, / Far,true",
        supply="site,material,tonnes / A,waste,100 / Far,waste,40",
        facilities="site,technology,status,capacity / Near,burn,open,140",
        lanes="from,to,km / A,Near,10 / Far,Near,30",
        scenarios="scenario,probability,supply_factor / flat,0.5,1 / boom,0.5,2",
    )
    answer = json.loads(printed(capfd, "needs", study, "--json"))
    row = {"period": 1, "scenario": "boom", "material": "waste"}
    assert answer["shortfall"] == [row | {"tonnes": 140}]
    assert row | {"home_t": 200, "imported_t": 80} in answer["arisings"]
    assert "shortfall in 1 of 2 scenarios" in visible(hazplan.report(study))


def test_with_no_shortfall_baseline_finds_a_plan(tmp_path):
    study = write_study(tmp_path, facilities="site,technology,status / Far,burn,open / Near,burn,")
    assert hazplan.needs(study).tables["shortfall"].empty
    assert hazplan.baseline(study).tables["plans"]["cost"][0] == 3000
    assert "has no gap to close" in visible(
        hazplan.report(study, analysis_ids=[hazplan.needs(study).id])
    )


def test_with_no_facility_at_all_everything_is_left(tmp_path, capfd):
    study = write_study(tmp_path, facilities="site,technology", lanes=None)
    assert "no plant of today's network takes it" in printed(capfd, "needs", study)
    assert "Demand against capacity" in visible(hazplan.report(study))


@pytest.mark.parametrize("received_t", [105, 300])
def test_it_warns_if_the_plants_received_far_more_than_the_study_has(received_t, tmp_path):
    write_study(
        tmp_path,
        sites="site / A / Near",
        facilities=f"site,technology,status,received / Near,burn,open,{received_t}",
        lanes="from,to,km,people / A,Near,10,5",
    )
    warned = any("about 3.0 times" in text for text in hazplan.needs(tmp_path).warnings)
    assert warned == (received_t == 300)
    assert ("really received" in hazplan.report(tmp_path).read_text("utf-8")) == warned


def test_the_first_chart_shows_the_gap_and_not_the_capacity_that_other_waste_could_use(tmp_path):
    write_study(
        tmp_path,
        "disclose_producers = true",
        materials="material,haul_cost / waste,1 / oil,1",
        supply="site,material,tonnes / A,waste,75 / A,oil,25",
        facilities="site,technology,status,capacity / Near,burn,open,9000",
    )
    hazplan.needs(tmp_path)
    chart = re.search(
        r'(?s)class="chart capacity".*?</figure>', hazplan.report(tmp_path).read_text("utf-8")
    )[0]
    low, high = map(float, re.search(r'"short" d="M0.15 -([\d.]+)V-([\d.]+)', chart).groups())
    assert low / high == pytest.approx(0.75, abs=0.01)
    assert high > 80


def test_a_public_total_is_a_whole_number_of_steps(tmp_path):
    write_study(
        tmp_path,
        materials="material,haul_cost / waste,1 / oil,1",
        supply="site,material,tonnes / A,waste,9300 / A,oil,20",
        facilities="site,technology",
        lanes=None,
    )
    hazplan.needs(tmp_path)
    text = visible(hazplan.report(tmp_path))
    assert "rounded to about 1,000 t" in text
    assert re.search(r"falls short by \d+,000 t", text)
    text = visible(hazplan.report(tmp_path, units="us"))
    assert "rounded to about 1,100 short tons" in text
    assert re.search(r"falls short by \d+,\d00 short tons", text)


@pytest.mark.parametrize("gateway", ["true", "false"])
def test_the_legend_explains_gateways_if_there_are_any(gateway, tmp_path):
    sites = f"site,lon,lat,gateway / A,8,49,{gateway} / Near,8.1,49, / Far,8.2,49,"
    hazplan.solve(write_study(tmp_path, sites=sites))
    assert ("Gateway: waste enters" in visible(hazplan.report(tmp_path))) == (gateway == "true")


def test_what_is_left_of_a_plant_s_life_does_not_give_a_producer_s_tonnes_away(tmp_path):
    write_study(
        tmp_path,
        toml="periods = 2",
        supply="site,material,tonnes / A,waste,1234.5",
        technologies="technology,role,capacity,lifetime_capacity / burn,treatment,3000,3000",
        facilities="site,technology,status / Near,burn,open",
    )
    exact = hazplan.needs(tmp_path).tables["capacity"]["capacity_t"].tolist()
    assert exact == pytest.approx([3000, 3000 - 1234.5])
    page = hazplan.report(tmp_path).read_text("utf-8")
    (first, second), *_ = re.findall(r"M0 -([\d.]+)h1L1 -([\d.]+)h1", page)
    assert abs(3000 * (1 - float(second) / float(first)) - 1234.5) > 20
