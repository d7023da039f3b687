"""When to build: each rule on paper, and what must hold for any study.

Money halves in worth each period: 1, 1/2, 1/4. A haul to Near costs 10 a tonne, and to Far 30.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from hazplan import InputError, NoPlanError
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.designs import Build, design_of
from planner.milp import ortools_interface
from planner.model.model import build_model
from planner.solve.planning import find_plan
from planner.study import expand
from planner.study.reader import read_study
from planner.study.variations import average_scenario, with_design
from tests.planner.solve.test_properties import least, load
from tests.random_studies import on_random_studies
from tests.studies import EXACT, best_plan, edit_files, make_study, write_study

THREE = 'objectives = ["cost"]\nperiods = 3\ndiscount_rate = "100%"\n'
PHASED = THREE + "phased = true\n"
RISING = "site,material,period,tonnes / A,waste,1,100 / A,waste,2,100 / A,waste,3,200"


def solved(folder, toml=PHASED, **tables):
    plan = best_plan(make_study(folder, toml=toml, **tables))
    added = {site: build.periods for (site, _), build in design_of(plan).items()}
    return pytest.approx(plan.totals["cost"]), added


def test_outside_its_periods_a_facility_takes_nothing_and_pays_no_period_cost(tmp_path):
    plants = "site,technology,first_period,last_period,period_cost,fixed_cost / "
    plants += "Near,burn,2,2,40,100 / Far,burn,,,,"
    cost = 3000 + (1000 + 40) / 2 + 3000 / 4 + 100  # Unless phased, a fixed cost is not discounted.
    assert solved(tmp_path, THREE, facilities=plants) == (cost, {"Near": (2,), "Far": (1,)})
    assert solved(tmp_path, facilities=plants)[0] == cost - 50


def test_outside_its_periods_a_facility_owes_no_throughput(tmp_path):
    plants = (
        "site,technology,status,first_period,min_throughput / Near,burn,,, / Far,burn,open,3,150"
    )
    for toml in (THREE, PHASED):
        found = solved(tmp_path, toml, facilities=plants, supply=RISING)
        assert found == (1000 + 1000 / 2 + (500 + 4500) / 4, {"Near": (1,), "Far": (3,)})


def test_a_module_is_added_when_it_is_needed_and_paid_for_then(tmp_path):
    kinds = (
        "technology,role,capacity,max_modules,fixed_cost,period_cost / burn,disposal,100,3,800,8"
    )
    hauls = 1000 + 1000 / 2 + 2000 / 4
    found = solved(tmp_path, technologies=kinds, supply=RISING)
    assert found == (hauls + 800 + 800 / 4 + 8 + 8 / 2 + 16 / 4, {"Near": (1, 3)})
    at_once = solved(tmp_path, THREE, technologies=kinds, supply=RISING)
    assert at_once == (hauls + 1600 + 16 * 1.75, {"Near": (1, 1)})


def test_a_module_is_never_taken_away(tmp_path):
    kinds = "technology,role,capacity,max_modules,period_cost / burn,disposal,100,3,400"
    falling = "site,material,period,tonnes / A,waste,1,200 / A,waste,3,100"
    found = solved(tmp_path, technologies=kinds, supply=falling)
    assert found == (2000 + 1000 / 4 + 800 * 1.75, {"Near": (1, 1)})


def test_a_site_is_paid_for_once_when_anything_first_stands_there(tmp_path):
    found = solved(
        tmp_path,
        sites="site,fixed_cost / A, / Near,600 / Far,",
        supply="site,material,period,tonnes / A,waste,2,100 / A,waste,3,100",
        technologies="technology,role / burn,disposal / bury,disposal",
        recipes="technology,input / burn,waste / bury,waste",
        facilities="site,technology,first_period,last_period / Near,burn,,2 / Near,bury,3,",
    )
    assert found[0] == (600 + 1000) / 2 + 1000 / 4


def test_what_is_open_stands_from_its_first_period_and_may_grow(tmp_path):
    plants = "site,technology,status,first_period,fixed_cost,capacity,max_modules / "
    late = "site,material,period,tonnes / A,waste,3,200"
    found = solved(tmp_path, facilities=plants + "Near,burn,open,2,80,100,2", supply=late)
    assert found == (80 / 2 + (80 + 2000) / 4, {"Near": (2, 3)})


def test_a_landfill_cannot_fill_a_cell_that_is_not_yet_built(tmp_path):
    kinds = "technology,role,lifetime_capacity,max_modules,fixed_cost / burn,disposal,150,4,400"
    found = solved(tmp_path, technologies=kinds, supply=RISING)  # 100, 200 and 400 t so far
    assert found == (2000 + 400 * 1.75, {"Near": (1, 2, 3)})


def test_a_least_throughput_delays_the_opening(tmp_path):
    plants = "site,technology,min_throughput / Near,burn,150 / Far,burn,"
    found = solved(tmp_path, facilities=plants, supply=RISING)
    assert found == (3000 + 3000 / 2 + 2000 / 4, {"Near": (3,), "Far": (1,)})


@pytest.mark.parametrize(
    ("window", "cost", "near"), [("1", 800 / 2 + 1000 / 4, (2,)), ("3", 3000 / 2, None)]
)
def test_stock_needs_its_facility_to_stand_in_that_period(tmp_path, window, cost, near):
    found, added = solved(
        tmp_path,
        supply="site,material,period,tonnes / A,waste,2,100",
        technologies="technology,role / burn,disposal / shed,transfer",
        facilities="site,technology,first_period,fixed_cost / Near,burn,3, / Far,burn,, / "
        f"A,shed,{window},800",
        storage="site,material,needs / A,waste,shed",
    )
    assert (found, added.get("A")) == (cost, near)


def test_groups_rules_and_nuisance_count_whatever_is_ever_built(tmp_path):
    tables = {
        "technologies": "technology,role,nuisance / burn,disposal,2 / bury,disposal,3",
        "recipes": "technology,input / burn,waste / bury,waste",
        "facilities": "site,technology,first_period,last_period,group / "
        "Near,burn,,1,{0} / Near,bury,2,,{0} / Far,burn,,,",
        "sites": "site,neighbours,max_technologies / A,, / Near,10,{1} / Far,0,",
        "rules": "rule,what,site,max / few,built,Near,{2}",
    }

    def totals(*cells):
        filled = {name: text.format(*cells) for name, text in tables.items()}
        found = best_plan(make_study(tmp_path, toml=PHASED, **filled)).totals
        return found["cost"], found["nuisance"]

    assert totals("", "", 2) == pytest.approx((1750, 50))
    for cells in (("plant", "", 2), ("", 1, 2), ("", "", 1)):
        assert totals(*cells) == pytest.approx((1000 + 3000 * 0.75, 20))


def test_the_timing_is_the_same_in_all_scenarios(tmp_path):
    study = make_study(
        tmp_path,
        toml=PHASED,
        technologies="technology,role,capacity,max_modules,fixed_cost / burn,disposal,100,2,800",
        supply="site,material,period,scenario,tonnes / A,waste,,,100 / A,waste,2,boom,200",
        scenarios="scenario,probability / calm,0.75 / boom,0.25",
    )
    found = find_plan(study, {"cost": 1}, limits={}, options=EXACT)
    assert design_of(found.plans[0]) == {("Near", "burn"): Build(2, (1, 2))}
    assert found.plans[0].totals["cost"] == pytest.approx(1750 + 125 + 800 + 400)
    assert found.uncertainty.value_of_perfect_information == pytest.approx(0.75 * 400)


def test_waste_grows_by_its_own_rate_or_the_study_s(tmp_path):
    study = make_study(
        tmp_path,
        toml=THREE + "growth = 0.1",
        supply="site,material,period,tonnes,growth / A,waste,,100, / A,waste,2,7, / "
        "Far,waste,,100,-50% / Near,waste,,5,0",
        scenarios="scenario,probability,supply_factor / low,0.5,1 / high,0.5,3",
    )
    means = [200, 14, 242, 200, 100, 50, 10, 10, 10]
    supply = expand.supply(average_scenario(study)).to_pandas().query("tonnes > 0")
    assert supply.sort_values(["site", "period"])["tonnes"].tolist() == pytest.approx(means)
    assert best_plan(study).totals["cost"] == pytest.approx(10 * (200 + 14 / 2 + 242 / 4))


WINDOWS = "site,technology,first_period,last_period / Near,burn,, / Far,burn,{},{}"
GROWING = "site,material,period,tonnes,growth / A,waste,{},100,{}"


@pytest.mark.parametrize(
    ("toml", "tables", "message"),
    [
        ("", {"facilities": WINDOWS.format(3, 2)}, "row 3, column last_period: .*before first_period.*Correct"),
        ("", {"facilities": WINDOWS.format(1, 4)}, "row 3, column last_period: The study has 3.*raise periods"),
        ("", {"facilities": WINDOWS.format(4, "")}, "row 3, column first_period: The study has 3"),
        ("", {"facilities": WINDOWS.format(0, 2)}, "row 3, column first_period: .*1 or more"),
        ("", {"facilities": WINDOWS.format(1, 2.5)}, "row 3, column last_period: .*whole"),
        ("period_labels = 2027", {"facilities": WINDOWS.format(1, 2028)}, "for 2028, write 2"),
        ('period_labels = ["a", "b"]', {}, "row 5.*2 labels for 3 periods"),
        ('period_labels = ["a", "b", "a"]', {}, "blank or repeated"),
        ('period_labels = "2027"', {}, "as in 2027"),
        ('phased = "yes"', {}, "row 5, .*phased"),
        ("growth = 3", {}, "For 3% a period, write 0.03"),
        ("", {"supply": GROWING.format("", 3)}, "row 2, column growth: .*from -1 to 1"),
        ("", {"supply": GROWING.format(2, 0.1)}, "row 2, column growth: A row for one period"),
    ],
)  # fmt: skip
def test_a_wrong_period_or_rate_is_named_with_its_fix(tmp_path, toml, tables, message):
    with pytest.raises(InputError, match=message):
        make_study(tmp_path, toml=THREE + toml, **tables)


@pytest.mark.parametrize(
    ("tables", "period", "fix"),
    [
        ({"facilities": "site,technology,lifetime_capacity / Near,burn,250"}, 3, "lifetime_capacity to 600"),
        ({"facilities": "site,technology,last_period,min_throughput / Near,burn,4,100"}, 5, "last_period to 6"),
        ({"facilities": "site,technology,first_period / Near,burn,2"}, 1, "first_period to 1"),
        (
            {"facilities": "site,technology,capacity,last_period / Near,burn,100,1",
             "storage": "site,material,capacity / A,waste,200"},
            4, "last_period to",
        ),
        (
            {"materials": "material / waste / tar",
             "supply": "site,material,period,tonnes / A,waste,,1 / A,tar,5,1 / A,tar,2,1"},
            2, "arises at A from period 2",
        ),
    ],
)  # fmt: skip
def test_without_a_plan_the_first_period_that_fails_is_named(tmp_path, tables, period, fix):
    study = make_study(tmp_path, toml="periods = 6\nphased = true\nperiod_labels = 2027", **tables)
    with pytest.raises(NoPlanError, match=fix) as raised:
        best_plan(study)
    assert raised.value.period == period
    assert f"The first period that fails is period {period} ({2026 + period})." in str(raised.value)
    edit_files(tmp_path, raised.value.remedies[0])
    assert best_plan(read_study(tmp_path)).status == "optimal"


@pytest.mark.parametrize(
    ("periods", "modules", "breach"),
    [
        ([2, 3], [1, 1], "not built in period 1"),
        ([2, 3], [1, 1], "is open, but"),
        ([1, 4], [1, 1], "timing of"),
        ([1, 2], [3, -1], "timing of"),
        ([1, 3], [1, 2], "are not its modules"),
        ([1, 2], [1, 1], "total cost is"),
    ],
)
def test_the_plan_check_refuses_other_timing(tmp_path, periods, modules, breach):
    plants = "site,technology,status,capacity,max_modules,fixed_cost / Near,burn,open,100,3,8"
    study = make_study(tmp_path, toml=PHASED, facilities=plants, supply=RISING)
    plan = best_plan(study)
    wrong = replace(plan, additions=plan.additions.assign(period=periods, modules=modules))
    assert any(breach in found for found in plan_violations(StudyLookup(study), wrong))


@pytest.mark.parametrize(
    "limit",
    ["capacity,max_modules / Near,burn,50,4", "lifetime_capacity,max_modules / Near,burn,100,4"],
)
def test_the_plan_check_follows_what_stands_in_each_period(tmp_path, limit):
    tables = {"technologies": "technology,role,fixed_cost / burn,disposal,8", "supply": RISING}
    study = make_study(tmp_path, toml=PHASED, facilities=f"site,technology,{limit}", **tables)
    plan = best_plan(study)
    late = plan.additions[:2].assign(period=[1, 3], modules=[1, 3])
    found = plan_violations(StudyLookup(study), replace(plan, additions=late))
    assert f"{limit.partition(',')[0]} of ('Near', 'burn') in period 2" in found


def test_keys_at_their_defaults_build_the_same_model(tmp_path):
    plain = build_model(make_study(tmp_path, toml=THREE))
    plants = "site,technology,first_period,last_period / Near,burn,1,3 / Far,burn,1,"
    write_study(tmp_path, THREE + "phased = false\ngrowth = 0", facilities=plants)
    keyed = build_model(read_study(tmp_path))
    assert (plain.program.rows.matrix != keyed.program.rows.matrix).nnz == 0
    assert plain.units.tolist() == keyed.units.tolist()
    assert best_plan(keyed.study).additions.empty


def phased(tables, flag, **settings):
    return tables | {"settings": tables["settings"] | {"phased": flag} | settings}


@pytest.fixture
def _no_diagnosis(monkeypatch):
    monkeypatch.setattr(
        "planner.solve.infeasibility.explain_failure", lambda *_: NoPlanError("none")
    )


@pytest.mark.slow
@pytest.mark.usefixtures("_no_diagnosis")
@on_random_studies(10, timed=True)
def test_phasing_never_costs_more_and_agrees_with_plain_highs(tables):
    costs = []
    for flag in ("true", "false"):
        model = build_model(load(phased(tables, flag)))
        costs.append(least(phased(tables, flag))["cost"])
        plain = ortools_interface.solve(
            replace(model.program, cost=model.expected_units[:, 0])
        ).value
        assert costs[-1] == pytest.approx(plain, rel=1e-7)
    assert costs[0] <= costs[1] + 1e-7 * abs(costs[1])


@pytest.mark.slow
@pytest.mark.usefixtures("_no_diagnosis")
@on_random_studies(5)
def test_with_one_period_phasing_changes_nothing(tables):
    tables["supply"][-1]["period"] = 1
    one, other = (least(phased(tables, flag, periods=1)) for flag in ("true", "false"))
    assert one == pytest.approx(other, rel=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("_no_diagnosis")
def test_the_optimum_is_that_of_trying_every_timing(tmp_path):
    study = make_study(
        tmp_path,
        toml="periods = 3\ndiscount_rate = 0.2\nphased = true\ngrowth = 0.6",
        sites="site,fixed_cost / A, / Near,4000 / Far,100",
        facilities="site,technology,capacity,lifetime_capacity,max_modules,fixed_cost,period_cost / "
        "Near,burn,90,200,2,900,50 / Far,burn,120,,2,200,20",
    )
    builds = [
        Build.of(count, periods)
        for count in range(3)
        for periods in itertools.combinations_with_replacement((1, 2, 3), count)
    ]
    costs = {}
    for pair in itertools.product(builds, repeat=2):
        design = {(s, "burn"): b for s, b in zip(("Near", "Far"), pair, strict=True) if b.modules}
        if not design:
            continue
        try:
            plan = best_plan(with_design(study, design))
        except NoPlanError:
            continue
        assert design_of(plan) == design
        costs[pair] = plan.totals["cost"]
    assert len(costs) > 10
    assert best_plan(study).totals["cost"] == pytest.approx(np.min(list(costs.values())))
