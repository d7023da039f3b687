"""Plans that survive outages, against sums on paper and a trial of every design."""

import itertools
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.designs import Build, design_of
from planner.errors import NoPlanError
from planner.model.model import build_model
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.plan_tables import read_plan
from planner.solve.planning import find_front, find_plan
from planner.solve.shortfall import find_shortfall
from planner.study import expand
from planner.study.outage import outage_study
from planner.study.reader import read_study
from planner.study.variations import with_design
from tests.random_studies import on_random_studies, write_tables
from tests.studies import EXACT, ROOT, best_plan, built, make_study

CASE = ROOT / "tests" / "cases" / "outages"
# A third burner is as far away as the second, and dearer to build. Any one can take all 100 t.
THREE = {
    "sites": "site / A / Near / Far / Dear",
    "facilities": "site,technology,fixed_cost / Near,burn,100 / Far,burn,200 / Dear,burn,900",
    "lanes": "from,to,km / A,Near,10 / A,Far,30 / A,Dear,30",
}
SIZED = "technology,role,capacity,max_modules,lifetime_capacity / burn,disposal,{},{},{}"
BOTH = {"Near:burn": 1, "Far:burn": 1}


def surviving(study):
    return replace(study, must_survive=True)


def stranded_t(study, design, period=1, scenario="", **outage):
    with Jobs(EXACT) as jobs:
        found = find_shortfall(outage_study(study, design, period, scenario, **outage), jobs)
    return found.unmet["tonnes"].sum() * (outage.get("share") or 1)


def worst_stranded_t(study, design):
    outages = [[site] for site in {site for site, _ in design}] or [[]]
    periods, scenarios = expand.periods(study)["period"], expand.scenarios(study)["scenario"]
    cases = itertools.product(periods, scenarios, outages)
    return max(stranded_t(study, design, *when, out=out) for *when, out in cases)


def test_the_reference_case_has_its_stranded_tonnes_and_its_cost_of_surviving():
    study, expected = read_study(CASE), json.loads(CASE.with_suffix(".json").read_text())
    lean = design_of(best_plan(study))
    stranded = {site: stranded_t(study, lean, out=[site], share=0.2) for site, _ in lean}
    assert stranded == pytest.approx(expected["stranded_t_in_73_days"], abs=0.05)

    found = find_plan(surviving(study), {"cost": 1}, limits={}, options=EXACT, insurance=True)
    (plan,) = found.plans
    assert plan.totals["cost"] == pytest.approx(expected["survive_cost"], rel=1e-6)
    assert (plan.status, plan.gap) == ("optimal", 0)
    price = expected["survive_cost"] - expected["minimize"]["cost"]
    assert found.insurance.price.figure == pytest.approx(price, rel=1e-6)


def test_every_plan_of_a_front_survives():
    study = read_study(CASE)
    found = find_front(surviving(study), 3, limits={}, options=EXACT, insurance=True)
    assert len(found.plans) == 3
    assert found.insurance.surviving == found.plans[0].totals["cost"]
    assert [worst_stranded_t(study, design_of(plan)) for plan in found.plans] == [0, 0, 0]


@pytest.mark.parametrize(
    ("tables", "design"),
    [
        ({}, BOTH),
        ({"technologies": SIZED.format(50, 1, "")}, BOTH | {"Dear:burn": 1}),
        ({"technologies": SIZED.format(50, 2, "")}, {"Near:burn": 2, "Far:burn": 2}),
        ({"technologies": SIZED.format(99.9999, 2, "")}, {"Near:burn": 2, "Far:burn": 2}),
        ({"technologies": SIZED.format("", 1, 60)}, BOTH),
        ({"storage": "site,material,final_max / A,waste,0"}, BOTH),
        ({"markets": "material,direction,price / waste,sell,-50"}, {"Near:burn": 1}),
        ({"markets": "material,direction,price,max / waste,sell,-50,99"}, BOTH),
        ({"rules": "rule,what,site,max / permit,handled,Far,99"}, {"Near:burn": 1, "Dear:burn": 1}),
        ({"rules": "rule,what,site,min / jobs,processed,Near,50"}, BOTH),
        ({"lanes": "from,to,km / A,Near,10 / A,Dear,30"}, {"Near:burn": 1, "Dear:burn": 1}),
        (
            {
                "technologies": SIZED.format(100, 2, ""),
                "scenarios": "scenario,probability,supply_factor / low,0.9,1 / high,0.1,1.5",
            },
            {"Near:burn": 2, "Far:burn": 2},
        ),
    ],
)
def test_the_cheapest_reserve_is_built(tmp_path, tables, design):
    assert built(best_plan(surviving(make_study(tmp_path, **THREE | tables)))) == design


def test_a_reserve_is_added_in_the_period_that_needs_it(tmp_path):
    tables = {
        "toml": 'objectives = ["cost"]\nperiods = 2\nphased = true\ndiscount_rate = 0.1',
        "technologies": SIZED.format(100, 1, ""),
        "supply": "site,material,period,tonnes / A,waste,1,100 / A,waste,2,150",
    }
    design = design_of(best_plan(surviving(make_study(tmp_path, **THREE | tables))))
    assert {site: build.opens for (site, _), build in design.items()} == {
        "Near": 1,
        "Far": 1,
        "Dear": 2,
    }


def test_free_storage_is_used_before_anything_is_stranded(tmp_path):
    storage = "site,material,capacity,initial,needs / A,waste,30,10, / Near,waste,500,,burn"
    study, design = make_study(tmp_path, storage=storage), {("Near", "burn"): Build(1)}
    stranded = [stranded_t(study, design, out=["Near"], share=share) for share in (0.1, 0.5, None)]
    assert stranded == pytest.approx([0, 30, 100])


def test_the_plan_check_refuses_a_plan_that_does_not_survive(tmp_path):
    study = make_study(tmp_path, **THREE)
    (fault,) = plan_violations(StudyLookup(surviving(study)), best_plan(study))
    assert fault.startswith("with Near out, 100.0 t stranded")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"facilities": "site,technology,capacity / Near,burn,100 / Far,burn,70"},
            "'Near' cannot be spared: without it, 30 t are stranded.",
        ),
        (
            {
                "toml": 'objectives = ["cost"]\nperiods = 2',
                "technologies": SIZED.format(20, 1, ""),
                "supply": "site,material,period,tonnes / A,waste,1,100",
                "storage": "site,material / A,waste",
            },
            "With no site out, 40 t are stranded in period 1. Storage does not count",
        ),
        (
            {
                "facilities": "site,technology,status / Near,burn,open / Far,burn,",
                "rules": "rule,what,max / one,built,1",
            },
            "'Near' cannot be spared. The candidates would be enough",
        ),
        ({"rules": "rule,what,max / one,built,1"}, "can spare each of 'Near', 'Far', 'Dear'"),
        ({"technologies": SIZED.format(10, 1, "")}, "The least change that gives a plan"),
    ],
)
def test_the_cause_is_named_if_no_plan_survives(tmp_path, tables, cause):
    with pytest.raises(NoPlanError) as caught:
        best_plan(surviving(make_study(tmp_path, **THREE | tables)))
    assert cause in str(caught.value)


def test_a_limit_is_raised_to_what_a_surviving_plan_needs(tmp_path):
    with pytest.raises(NoPlanError, match="has plans that survive, but none within") as caught:
        best_plan(surviving(make_study(tmp_path, **THREE)), limits={"cost": 1200})
    assert caught.value.remedies[0][0].cells == (("cost", pytest.approx(1300, abs=1)),)


def with_second_tip(tables):
    """The random study with a second landfill, without which hardly any plan survives."""
    tables["facilities"].append({"site": "town0", "technology": "bury"})
    return tables


def plans_of_every_design(study):
    """The cheapest plan of each design that has one, whether it survives or not."""
    plants = expand.facilities(study)
    choices = [
        [0] if p["status"] == "closed" else range(p["status"] == "open", int(p["max_modules"]) + 1)
        for p in plants.records()
    ]
    keys = list(zip(plants["site"], plants["technology"], strict=True))
    with Jobs(EXACT) as jobs:
        for modules in itertools.product(*choices):
            design = {key: Build(count) for key, count in zip(keys, modules, strict=True) if count}
            model = build_model(with_design(study, design))
            goal = goal_for({"cost": 1}, {}, EXACT, ties=None)
            (answer,) = jobs.run(Job("A design", as_problem(model), goal))
            if answer.x is not None:
                yield read_plan(model, answer.x, {"cost": 1}, {}, gap=0, wanted_gap=0)


@pytest.mark.slow
@on_random_studies(4, sources=2, plants=2)
def test_the_plan_is_the_cheapest_of_all_designs_that_survive(tables):
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), with_second_tip(tables))
        study = read_study(Path(folder))
    lookup, cheapest = StudyLookup(surviving(study)), None
    for plan in sorted(plans_of_every_design(study), key=lambda plan: plan.totals["cost"]):
        survives = worst_stranded_t(study, design_of(plan)) == 0
        assert survives == (not plan_violations(lookup, plan))
        if survives:
            cheapest = plan.totals["cost"]
            break
    if cheapest is None:
        with pytest.raises(NoPlanError):
            best_plan(surviving(study))
    else:
        assert best_plan(surviving(study)).totals["cost"] == pytest.approx(cheapest, rel=1e-6)


@pytest.mark.slow
@on_random_studies(6, plants=4, timed=True)
def test_a_surviving_plan_strands_nothing(tables):
    tables["rules"] = tables["rules"][:2]
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), with_second_tip(tables))
        study = read_study(Path(folder))
    try:
        plan = best_plan(surviving(study))
    except NoPlanError:
        return
    assert worst_stranded_t(study, design_of(plan)) == 0
