"""Each family of constraints on a study worked out on paper, and the same without the family."""

from dataclasses import replace

import numpy as np
import pytest

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.milp import ortools_interface
from planner.model import model as model_module
from planner.model.builder import Builder
from planner.model.model import build_model
from planner.solve.plan_tables import read_plan
from tests.studies import best_plan, make_study

ASH = {
    "materials": "material,haul_cost / waste,1 / metal,1 / ash,1",
    "technologies": "technology,role / burn,treatment",
}
TWO_TECHNOLOGIES = {
    "facilities": "site,technology,capacity / Near,burn,50 / Near,bury,50 / Far,burn,",
    "recipes": "technology,input / burn,waste / bury,waste",
}
# The family: the least cost, what the plan check says without the family, and the study.
CASES = {
    "balance": (1000, "balance", {}),
    # Passing through Near would cost 11 a tonne. Direct: 100 x 30, and 1 x 1 for Near's own.
    "no_relay": (3001, "relay", {
        "supply": "site,material,tonnes / A,waste,100 / Near,waste,1",
        "facilities": "site,technology,cost / Near,burn,100 / Far,burn,0",
        "lanes": "from,to,km / A,Near,10 / A,Far,30 / Near,Far,1",
    }),
    # All 20 t of metal may become ash and earn 5. Metal that is bought may not.
    "recovery": (900, "negative", ASH | {
        "recipes": "technology,input,output,yield,rest / burn,waste,metal,0.2,ash",
        "markets": "site,material,direction,price,max / ,ash,sell,5, / Near,metal,buy,1,50",
    }),
    # 10 t of metal at a fee of 10, and 10 t of ash at 1.
    "min_recovery": (1110, "min_recovery", ASH | {
        "recipes": "technology,input,output,yield,rest,min_recovery / burn,waste,metal,0.2,ash,0.5",
        "markets": "material,direction,price / metal,sell,-10 / ash,sell,-1",
    }),
    # 60 t now at 10, and 40 t next period at half of that.
    "storage_capacity": (800, "storage capacity", {
        "toml": "periods = 2\ndiscount_rate = \"100%\"",
        "supply": "site,material,period,tonnes / A,waste,1,100",
        "storage": "site,material,capacity / A,waste,40",
    }),
    "final_stock": (700, "final_max", {"storage": "site,material,final_max / A,waste,30"}),
    # A shed at 200 is cheaper than hauling.
    "storage_needs": (200, "needs", {
        "technologies": "technology,role,fixed_cost / burn,disposal,0 / shed,transfer,200",
        "facilities": "site,technology / Near,burn / A,shed",
        "storage": "site,material,final_max,needs / A,waste,inf,shed",
    }),
    # Far pays for stock, but stock cannot be conjured up by owing it to nobody.
    "late_delivery": (1000, "shortage", {
        "storage": "site,material,capacity,final_max,cost,shortage_cost / Far,waste,50,inf,-1,0",
    }),
    "market_min": (1400, "market", {"markets": "site,material,direction,price,min / Far,waste,sell,0,20"}),
    "market_max": (700, "market", {"markets": "site,material,direction,price,max / A,waste,sell,0,30"}),
    "open": (1050, "status", {"facilities": "site,technology,status,fixed_cost / Near,burn,, / Far,burn,open,50"}),
    "closed": (3000, "status", {"facilities": "site,technology,status / Near,burn,closed / Far,burn,"}),
    # Two modules at Near, and one at Far because it is open.
    "least_modules": (1150, "modules", {
        "technologies": "technology,role,capacity,max_modules,fixed_cost / burn,disposal,60,2,50",
        "facilities": "site,technology,status / Near,burn, / Far,burn,open",
    }),
    # Two modules take 120 t and earn 2 on each. 20 t are bought at 1, and the site costs 10.
    "most_modules": (790, "not built", {
        "sites": "site,fixed_cost / A, / Near,10 / Far,",
        "facilities": "site,technology,capacity,max_modules,cost / Near,burn,60,2,-2",
        "markets": "site,material,direction,price / Near,waste,buy,1",
    }),
    "capacity": (1800, "capacity", {"technologies": "technology,role,capacity / burn,disposal,60"}),
    # Of 200 t, Near takes 150 and Far 50.
    "lifetime_capacity": (3000, "lifetime_capacity", {
        "toml": "periods = 2",
        "technologies": "technology,role,lifetime_capacity / burn,disposal,150",
    }),
    "only_if_built": (1500, "not built", {"technologies": "technology,role,fixed_cost / burn,disposal,500"}),
    "min_throughput": (3000, "min_throughput", {
        "facilities": "site,technology,min_throughput / Near,burn,150 / Far,burn,",
    }),
    "site_use": (1700, "total cost", {"sites": "site,fixed_cost / A, / Near,700 / Far,"}),
    "max_technologies": (2000, "max_technologies", TWO_TECHNOLOGIES | {
        "sites": "site,max_technologies / A, / Near,1 / Far,",
        "technologies": "technology,role / burn,disposal / bury,disposal",
    }),
    "group": (2000, "group", TWO_TECHNOLOGIES | {
        "technologies": "technology,role,group / burn,disposal,end / bury,disposal,end",
    }),
    "rule_min": (1200, "rule", {"rules": "rule,what,site,min / jobs,processed,Far,10"}),
    "rule_max": (1600, "rule", {"rules": "rule,what,site,max / permit,handled,Near,70"}),
}  # fmt: skip


@pytest.mark.parametrize("family", CASES)
def test_the_optimum_needs_the_family_and_the_plan_check_sees_its_absence(family, tmp_path):
    cost, complaint, tables = CASES[family]
    study = make_study(tmp_path, **tables)
    assert best_plan(study).totals["cost"] == pytest.approx(cost)

    model = build_model(study)
    kept = np.ones(len(model.program.rows), dtype=bool)
    kept[model.constraint_blocks[family].span] = False
    without = replace(model.program, rows=model.program.rows[kept], cost=model.expected_units[:, 0])
    outcome = ortools_interface.solve(without)
    assert outcome.value < cost - 1
    plan = read_plan(model, outcome.x, {}, {}, gap=0, wanted_gap=0)
    assert complaint in " ".join(plan_violations(StudyLookup(study), plan))


def test_every_family_has_a_case(tmp_path, monkeypatch):
    names = set()

    class Listening(Builder):
        def add_constraints(self, name, *arguments, **bounds):
            names.add(name)

    monkeypatch.setattr(model_module, "Builder", Listening)
    build_model(make_study(tmp_path, **CASES["rule_min"][2]))
    assert names == set(CASES)
