"""An open facility has its `modules_today` in every plan, and no more in today's network."""

from dataclasses import replace

import pytest

import hazplan
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from tests.studies import best_plan, built, make_study, write_study

BURN = "technology,role,capacity,max_modules,fixed_cost / burn,disposal,40,5,10"
PHASED = 'objectives = ["cost"]\nperiods = 3\nphased = true\ndiscount_rate = 0.1'


def near(today, status="open", first=1):
    rows = f"Near,burn,{status},{today},{first} / Far,burn,,,"
    header = "site,technology,status,modules_today,first_period"
    return {"technologies": BURN, "facilities": f"{header} / {rows}"}


@pytest.mark.parametrize(("today", "modules"), [("", 3), (2, 3), (5, 5)])
@pytest.mark.parametrize("search", [{}, {"solver": "highs"}, {"method": "genetic"}])
def test_a_plan_keeps_and_pays_for_today_s_modules(today, modules, search, tmp_path):
    (plan,) = hazplan.solve(write_study(tmp_path, **near(today)), **search).plans
    assert built(plan) == {"Near:burn": modules}
    assert plan.totals["cost"] == pytest.approx(1000 + 10 * modules)


def test_with_phases_they_stand_from_the_first_period(tmp_path):
    supply = "site,material,period,tonnes / A,waste,3,100"
    plan = best_plan(make_study(tmp_path, toml=PHASED, supply=supply, **near(2, first=2)))
    assert plan.additions[["period", "modules"]].to_numpy().tolist() == [[2, 2], [3, 1]]


def test_the_plan_check_sees_too_few(tmp_path):
    study = make_study(tmp_path, **near(1))
    larger = replace(study, facilities=study.facilities.assign(modules_today=4.0))
    assert "modules_today" in " ".join(plan_violations(StudyLookup(larger), best_plan(study)))


def test_today_s_network_does_not_grow(tmp_path):
    (today,) = hazplan.baseline(write_study(tmp_path, **near(2))).tables["plans"].itertuples()
    assert today.status == "no plan"
    found = hazplan.baseline(write_study(tmp_path, **near(4)))
    assert found.tables["facilities"]["modules"].tolist() == [4]


def test_more_than_max_modules_is_an_error(tmp_path):
    with pytest.raises(hazplan.InputError, match=r"row 2, column modules_today.*max_modules is 5"):
        make_study(tmp_path, **near(6))


def test_a_candidate_has_none_today_even_if_a_run_opens_it(tmp_path):
    run = hazplan.solve(write_study(tmp_path, **near(5, "candidate")), opened="Near")
    assert built(run.plans[0]) == {"Near:burn": 3}
    assert "modules_today has no effect" in " ".join(run.warnings)
