"""Which run and plan a question is about, after edits and by name."""

import json

import pandas as pd
import pytest

import hazplan
from hazplan._cli.main import main
from planner.study.input_diff import changed_model_inputs
from tests.flows.analyses.test_case_analyses import THREE
from tests.geodata import grid_town as grid
from tests.studies import make_study, write_study

REWORDED = THREE | {
    "toml": '# A comment.\nname = "New"\ncurrency = "EUR"\nperiod_name = "year"\ndecimal_mark = "."',
    "sites": "site,name,lon,lat / Far,Hills,9,50 / Mid,,9,51 / ,,, / Near,Town,9,52 / A,,9,53",
    "materials": "material,haul_cost,release_rate / waste,1,30",
    "lanes": "from,to,people,km / A,Far,10,30 / A,Near,90,10.0 / A,Mid,50,20",
}
DEARER = THREE | {"materials": "material,haul_cost / waste,2"}


def ask(study, **which):
    found = hazplan.explain(study, only="Mid", alternatives=0, **which)
    return found.run_id, found.plan


def test_a_reworded_study_keeps_its_run_and_the_report_has_the_answer(tmp_path):
    hazplan.front(write_study(tmp_path, **THREE), points=3)
    assert ask(write_study(tmp_path, **REWORDED), plan=2) == (1, 2)
    assert 'id="explain-1"' in hazplan.report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("edit", "part"),
    [
        ({"toml": 'objectives = ["risk", "cost"]'}, "study.toml"),
        ({"toml": "empty_return = 0"}, "study.toml"),
        ({"sites": "site,people / A, / Near,5 / Mid,0 / Far,0"}, "sites.csv"),
        ({"lanes": "from,to,km,people / A,Near,20,90 / A,Mid,10,50 / A,Far,30,10"}, "lanes.csv"),
        ({"rules": "rule,what,site,max / quota,processed,Near,50"}, "rules.csv"),
    ],
)
def test_an_edit_that_can_change_plans_is_named(edit, part, tmp_path):
    before, after = (make_study(tmp_path / n, **THREE | e) for n, e in (("a", {}), ("b", edit)))
    assert changed_model_inputs(before, after) == [part]


def test_a_number_does_not_pass_to_another_front_but_a_name_does(tmp_path, caplog):
    hazplan.front(write_study(tmp_path, **THREE), points=3)
    write_study(tmp_path, **DEARER)
    with pytest.raises(hazplan.InputError, match=r"since run 1 \(materials.csv\).*Add `run_id=1`"):
        ask(tmp_path, plan=2)
    assert len(hazplan.runs(tmp_path)) == 1
    assert ask(tmp_path, plan=2, run_id=1) == (1, 2)
    assert ask(tmp_path, plan="safest") == (2, len(hazplan.load_run(tmp_path).plans))
    assert "The study has changed since run 1" in caplog.text


def test_credits_the_gate_districts_and_screening_leave_a_region_s_run_standing(tmp_path):
    town = grid.solved_town(tmp_path)
    grid.write_settings(town, "Renamed", roads_credit="A", population_credit="B", max_road_loss=0.5)
    with (town / "study.toml").open("a") as file:
        file.write("[districts]\n[screening]\n")
    hazplan.screen(town)
    assert hazplan.explain(town, alternatives=0, plan=1).run_id == 1
    assert hazplan.burden(town, plan=1).run_id == 1
    assert len(hazplan.snapshots(town)) == 2
    page = hazplan.report(town).read_text("utf-8")
    assert [kind for kind in ("screen", "explain", "burden") if f'id="{kind}' not in page] == []

    (town / "people.geojson").write_bytes(grid.people(1100))
    for question in (hazplan.explain, hazplan.burden):
        with pytest.raises(hazplan.InputError, match=r"\(routes or people\)"):
            question(town, plan=1)
    (town / "people.geojson").write_bytes(grid.people())
    grid.write_settings(town)
    with (town / "study.toml").open("a") as file:
        file.write("[districts]\nmax_risk = 1e9\n")
    with pytest.raises(hazplan.InputError, match=r"\(study.toml\)"):
        hazplan.burden(town, plan=1)


def test_plans_have_the_names_that_the_report_gives_them(tmp_path, capfd):
    study = write_study(tmp_path, **THREE | {"toml": 'objectives = ["risk", "cost"]'})
    hazplan.front(study, points=5)
    page = hazplan.report(study).read_text("utf-8")
    for name in ("cheapest", "balanced", "safest"):
        assert main(["explain", str(study), "--only", "Mid", "--plan", name, "--json"]) == 0
        number = json.loads(capfd.readouterr().out)["plan"]
        assert f"Plan {number} · {name.capitalize()}" in page
    out = hazplan.export(study, tmp_path / "plan.xlsx", plan="cheapest")
    assert pd.read_excel(out, "plans")["cost"].tolist() == [1500]
    assert hazplan.compare(study, "1:cheapest", "1:safest").plan == 1

    hazplan.solve(study)
    assert ask(study, plan="safest") == (2, 1)
    for name, said in (
        ("cheapest", "Run 2 has no cheapest plan.*Give 1 or safest"),
        ("balanced", "Run 2 has no balanced plan"),
        ("best", "one of: cheapest, balanced, safest"),
    ):
        with pytest.raises(hazplan.InputError, match=said):
            ask(study, plan=name)


def test_changes_takes_a_plan_by_name(tmp_path):
    town = grid.solved_town(tmp_path)
    (town / "roads.osm").write_bytes(grid.roads(closed=["Row 0"]))
    hazplan.refresh(town)
    assert hazplan.changes(town, plan="cheapest").plan.plan == 1
    assert main(["changes", str(town), "--plan", "safest"]) == 2
