"""Timing in what is stored, printed and asked."""

import json

import pandas as pd
import pytest

import hazplan
from hazplan._cli.main import main
from tests.studies import write_study

# 100 t a year. Old has room for 250 t, so New is needed in the third year, and its second cell in
# the fifth. Hauls cost 10 a tonne to Old and 20 to New. Money halves in worth each year.
FILLING = {
    "toml": """
        objectives = ["cost"]
        periods = 5
        period_name = "year"
        period_labels = 2027
        discount_rate = "100%"
        phased = true
    """,
    "sites": "site,lon,lat / A,8,50 / Old,8.1,50 / New,8,50.1 / Spare,8.2,50.1",
    "technologies": "technology,role / burn,disposal",
    "facilities": "site,technology,status,lifetime_capacity,max_modules,fixed_cost,last_period / "
    "Old,burn,open,250,1,0,4 / New,burn,,200,2,1600, / Spare,burn,,60,1,400,",
    "lanes": "from,to,km / A,Old,10 / A,New,20 / A,Spare,90",
}
COST = 1000 + 1000 / 2 + (500 + 1000 + 1600) / 4 + 2000 / 8 + (2000 + 1600) / 16


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("filling"), **FILLING)
    assert hazplan.solve(folder, gap=0).plans[0].totals["cost"] == pytest.approx(COST)
    return folder


def printed(capfd, *words):
    assert main(list(map(str, words))) == 0
    return capfd.readouterr().out


def test_json_text_warehouse_and_exports_give_the_period_of_each_module(study, capfd, tmp_path):
    (plan,) = json.loads(printed(capfd, "solve", study, "--gap", 0, "--json"))["plans"]
    assert plan["facilities"] == [
        {"site": "Old", "technology": "burn", "modules": 1, "added": [1]},
        {"site": "New", "technology": "burn", "modules": 2, "added": [3, 5]},
    ]
    assert "New:burn x2 (2029 and 2031)" in printed(capfd, "solve", study, "--gap", 0)
    stored = hazplan.sql(study, "SELECT site, period, modules FROM plan_additions WHERE run_id = 1")
    assert stored.to_numpy().tolist() == [["Old", 1, 1], ["New", 3, 1], ["New", 5, 1]]
    hazplan.export(study, tmp_path / "plan.xlsx", run_id=1)
    sheets = pd.read_excel(tmp_path / "plan.xlsx", None)
    assert sheets["timeline"]["room_t"].tolist() == pytest.approx([150, 50, 0, 0, 150, 50, 150])
    assert sheets["timeline"]["label"].tolist() == [2027, 2028, 2029, 2030, 2029, 2030, 2031]
    assert sheets["facilities"]["added"].tolist()[1] == "3, 5"


def test_baseline_says_when_today_s_network_stops_coping(study, capfd):
    said = "Today's facilities alone cope up to 2028, and fall short in 2029."
    assert said in printed(capfd, "baseline", study, "--run", 1)
    assert hazplan.load_analysis(study).tables["plans"]["fails_in"].tolist() == [3]
    assert "cope up to 2028" in hazplan.report(study, run_id=1).read_text("utf-8")


def test_explain_prices_a_delay_of_each_new_site(study, capfd):
    assert "New not ready in 2029" in (text := printed(capfd, "explain", study, "--run", 1))
    assert "adds burn (in 2029) at Spare; resizes burn (to 1 module, in 2030) at New" in text
    (row,) = hazplan.load_analysis(study).tables["delays"].to_dict("records")
    later = 1500 + (500 + 50 * 90 + 400) / 4 + (2000 + 1600) / 8 + 2000 / 16
    assert (row["site"], row["period"]) == ("New", 3)
    assert row["cost_change"] == pytest.approx(later - COST)


def test_without_phased_a_delay_moves_the_first_period(tmp_path):
    plants = "site,technology,first_period,status / Near,burn,2, / Far,burn,,open"
    write_study(tmp_path, 'objectives = ["cost"]\nperiods = 3', facilities=plants)
    assert hazplan.explain(tmp_path).tables["delays"]["cost_change"].tolist() == [2000]


def test_a_change_of_timing_is_a_change_in_a_sweep_a_comparison_and_the_draws(tmp_path, capfd):
    plants = (
        "site,technology,status,lifetime_capacity,fixed_cost / Old,burn,open,{},0 / New,burn,,,8"
    )
    write_study(tmp_path, **FILLING | {"facilities": plants.format(205)})
    (plan,) = hazplan.solve(tmp_path).plans
    text = printed(capfd, "sweep", tmp_path, "growth", "--values", "0,0.1", "--refine", 2)
    assert (
        "Between 0.05 and 0.075, the best plan retimes burn (2028 instead of 2029) at New." in text
    )
    assert "cannot cope" in text

    found = hazplan.robustness(tmp_path, draws=6)
    draws = found.tables["draws"].merge(found.tables["facilities"].query("site == 'New'"))
    assert set(draws["added"]) == {"2", "3"}
    assert draws["tie"].tolist() == (draws["added"] == "3").tolist()

    write_study(tmp_path, **FILLING | {"facilities": plants.format(300)})
    assert hazplan.solve(tmp_path).plans[0].facilities.equals(plan.facilities)
    said = "it retimes burn (2030 instead of 2029) at New."
    assert said in printed(capfd, "compare", tmp_path, 1, 2)
    assert said in hazplan.report(tmp_path).read_text("utf-8")
