"""What modules earn back at the end of a study, on paper and against brute force.

Money halves in worth each period, so what is earned after three periods is worth an eighth.
"""

import itertools
import json
import random
from dataclasses import replace

import numpy as np
import pytest

import hazplan
from hazplan import InputError
from hazplan._cli.main import main
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.designs import design_of
from planner.study.variations import with_design
from tests.planner.model.test_phases import PHASED, RISING, THREE
from tests.studies import best_plan, make_study, write_study

KINDS = "technology,role,capacity,max_modules,fixed_cost,life_periods / burn,disposal,100,3,800,4"
HAULS = 1000 + 1000 / 2 + 2000 / 4


def rising(folder, toml=PHASED, **tables):
    return make_study(folder, toml=toml, technologies=KINDS, supply=RISING, **tables)


@pytest.mark.parametrize(
    ("toml", "near", "paid", "unspent"),
    [
        (PHASED, ",,", 800 + 200, 200 + 600),
        (PHASED, ",2,", 800 + 200, 0 + 400),
        (PHASED, ",2.5,", 800 + 200, 0 + 480),
        (PHASED, ",1,", 800 + 200, 0),
        (PHASED, "open,,2", 1600, 200 + 200),
        (THREE, ",,", 1600, 200 + 200),
    ],
)
def test_each_module_earns_back_what_is_unspent(tmp_path, toml, near, paid, unspent):
    plants = f"site,technology,status,life_periods,modules_today / Near,burn,{near}"
    plan = best_plan(rising(tmp_path, toml, facilities=plants))
    assert plan.totals["cost"] == pytest.approx(HAULS + paid - unspent / 8)
    assert plan.residual_value == pytest.approx(unspent / 8)
    parts = plan.parts.set_index("part")["cost"]
    assert parts[["facilities", "residual_value"]].tolist() == pytest.approx([paid, -unspent / 8])


@pytest.mark.parametrize(("toml", "paid"), [(PHASED, 800 + 1600 / 4), (THREE, 2400)])
def test_what_closes_before_the_end_earns_nothing(tmp_path, toml, paid):
    plants = "site,technology,first_period,last_period / Near,burn,,2 / Far,burn,3,"
    study = rising(tmp_path, toml, facilities=plants)
    plan = best_plan(study)
    assert plan.residual_value == pytest.approx(2 * 600 / 8)
    assert plan.totals["cost"] == pytest.approx(1500 + 6000 / 4 + paid - 150)
    assert best_plan(with_design(study, design_of(plan))).totals == pytest.approx(plan.totals)


def test_a_life_lets_a_late_plant_pay_for_itself(tmp_path):
    def cheapest(life):
        plants = f"site,technology,first_period,fixed_cost,life_periods / Near,burn,3,3000,{life}"
        plan = best_plan(make_study(tmp_path, toml=PHASED, facilities=f"{plants} / Far,burn,,,"))
        return plan.totals["cost"], plan.residual_value

    assert cheapest("") == (pytest.approx(5250), None)
    assert cheapest(10) == pytest.approx((4500 + (1000 + 3000) / 4 - 2700 / 8, 2700 / 8))


def test_the_plan_check_works_out_the_residual_value_itself(tmp_path):
    study = rising(tmp_path)
    plan = best_plan(study)
    longer = replace(study, technologies=study.technologies.assign(life_periods=8.0))
    assert "total cost is 2850.0, not 2900.0" in plan_violations(StudyLookup(longer), plan)
    hidden = replace(plan, parts=plan.parts.replace("residual_value", "sales"))
    assert plan_violations(StudyLookup(study), hidden) == ["residual value is 100.0, not None"]


def test_a_life_is_at_least_a_period_and_a_short_one_is_pointed_out(tmp_path):
    plants = "site,technology,life_periods / Near,burn,3 / Far,burn,{}"
    with pytest.raises(InputError, match="row 3, column life_periods"):
        rising(tmp_path, facilities=plants.format(0))
    (warning,) = rising(tmp_path, facilities=plants.format(2)).warnings
    assert warning.startswith("facilities.csv, row 3: a module may stand here for longer")


@pytest.mark.slow
def test_the_residual_value_is_a_line_of_its_own_in_every_output(tmp_path, capsys):
    scenarios = "scenario,probability / wet,0.25 / dry,0.75"
    toml = f'{PHASED}currency = "EUR"'
    folder = write_study(tmp_path, toml, technologies=KINDS, supply=RISING, scenarios=scenarios)
    assert main(["solve", str(folder)]) == 0
    assert "\nResidual value, already deducted from cost: 100" in capsys.readouterr().out
    assert main(["solve", str(folder), "--json"]) == 0
    (plan,) = json.loads(capsys.readouterr().out)["plans"]
    assert (plan["totals"]["cost"], plan["residual_value"]) == pytest.approx((2900, 100))
    assert hazplan.load_run(folder).plans[0].residual_value == pytest.approx(100)
    assert "Residual value of facilities" in hazplan.report(folder).read_text("utf-8")


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 24))]
)
def test_the_optimum_is_that_of_pricing_every_timing_by_hand(tmp_path, seed):
    draw = random.Random(seed)
    is_phased, rate = seed % 3 < 2, draw.choice([0, 0.1, 0.5])
    tonnes = [draw.randint(0, 200) for _ in range(4)]
    near, far = (
        {"fixed": draw.randint(1, 9000), "life": draw.choice([1, 2, 3.5, 6, 30]), "km": km}
        | {"first": first, "last": last}
        for km, first, last in ((10, draw.randint(1, 3), draw.choice([3, 4, 4])), (30, 1, 4))
    )

    def timings(plant):
        periods = range(plant["first"], (plant["last"] if is_phased else plant["first"]) + 1)
        return [t for n in range(3) for t in itertools.combinations_with_replacement(periods, n)]

    def cost(*timing):
        total, left = 0, np.array(tonnes)
        for plant, added in zip((near, far), timing, strict=True):
            standing = [sum(at <= t <= plant["last"] for at in added) for t in range(1, 5)]
            taken = np.minimum(left, 100 * np.array(standing))
            total, left = total + plant["km"] * taken @ (1.0 + rate) ** -np.arange(4), left - taken
            for at in added:
                unspent = max(0, 1 - (5 - at) / plant["life"]) * (plant["last"] == 4)
                paid = (1 + rate) ** (1 - at) if is_phased else 1
                total += plant["fixed"] * (paid - unspent / (1 + rate) ** 4)
        return np.inf if left.any() else total

    row = "burn,100,2,{fixed},{life},{first},{last}"
    study = make_study(
        tmp_path,
        toml=f'periods = 4\ndiscount_rate = "{rate:.0%}"\nphased = {str(is_phased).lower()}',
        supply="site,material,period,tonnes"
        + "".join(f" / A,waste,{at},{t}" for at, t in enumerate(tonnes, start=1)),
        facilities="site,technology,capacity,max_modules,fixed_cost,life_periods,first_period,"
        f"last_period / Near,{row.format_map(near)} / Far,{row.format_map(far)}",
    )
    least = min(itertools.starmap(cost, itertools.product(timings(near), timings(far))))
    assert best_plan(study).totals["cost"] == pytest.approx(least)
