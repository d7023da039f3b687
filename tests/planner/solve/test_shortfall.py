"""The shortfall of today's network, against sums on paper and an independent linear program."""

import random
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from planner.check.lookups import StudyLookup, is_blank
from planner.check.plans import shortfall_violations
from planner.designs import Build
from planner.errors import NoPlanError
from planner.solve.jobs import Jobs
from planner.solve.shortfall import find_shortfall
from planner.study.reader import read_study
from planner.study.variations import existing_network, with_design
from tests.random_studies import on_random_studies, write_tables
from tests.studies import EXACT, best_plan, make_study

OPEN = "site,technology,status,capacity,lifetime_capacity / Near,burn,open,{},{} / Far,burn,,,"
ASH = {
    "materials": "material,hazard / waste,1 / ash,1",
    "facilities": "site,technology,status / Near,burn,open",
}


def shortfall_of(study):
    with Jobs(EXACT) as jobs:
        return find_shortfall(existing_network(study), jobs)


def tonnes(found, *key):
    return found.unmet.groupby(list(key))["tonnes"].sum().round(6).to_dict()


@pytest.mark.parametrize(
    ("tables", "left", "limits"),
    [
        ({"facilities": OPEN.format(100, "")}, {}, []),
        ({"facilities": OPEN.format(60, "")}, {"waste": 40}, ["capacity Near burn"]),
        ({"facilities": OPEN.format("", 70)}, {"waste": 30}, ["full Near burn"]),
        ({}, {"waste": 100}, ["no technology"]),
        ({"facilities": "site,technology", "lanes": None}, {"waste": 100}, ["no technology"]),
        (
            {"facilities": OPEN.format("", ""), "lanes": "from,to,km / A,Far,30"},
            {"waste": 100},
            ["no lane A"],
        ),
        (
            ASH | {"recipes": "technology,input,output,yield / burn,waste,ash,0.3"},
            {"ash": 30},
            ["residue burn", "no technology"],
        ),
        (
            ASH | {"recipes": "technology,input,output,yield / burn,waste,ash,1.2"},
            {"waste": 100},
            ["output Near burn"],
        ),
        (
            {"facilities": OPEN.format("", ""), "rules": "rule,what,max / permit,handled,75"},
            {"waste": 25},
            ["rule permit"],
        ),
        (
            {"markets": "material,direction,price,max / waste,sell,-5,10"},
            {"waste": 90},
            ["market"],
        ),
        (
            {
                "facilities": "site,technology,status,min_throughput / Near,burn,open,500",
                "rules": "rule,what,min / much,processed,500 / many,built,2",
                "markets": "material,direction,price,min / waste,sell,-5,500",
            },
            {},
            [],
        ),
        (
            {"storage": "site,material,final_max,needs / Far,waste,100,burn"},
            {"waste": 100},
            ["no technology"],
        ),
    ],
)
def test_what_is_left_and_why(tmp_path, tables, left, limits):
    found = shortfall_of(make_study(tmp_path, **tables))
    assert tonnes(found, "material") == left
    rows = found.limits[["limit", "site", "technology", "rule"]].to_numpy()
    assert [" ".join(filter(None, row)) for row in rows] == limits


def test_the_earliest_period_is_served_first_in_each_scenario(tmp_path):
    study = make_study(
        tmp_path,
        toml="periods = 3",
        facilities=OPEN.format(90, 200),
        storage="site,material,capacity / A,waste,15",
        scenarios="scenario,probability,supply_factor / low,1,0.5 / high,0,1",
    )
    # The store takes period 1's excess of 10 t and 5 t of period 2's, and must end empty.
    assert tonnes(shortfall_of(study), "scenario", "period") == {("high", 2): 5, ("high", 3): 95}


@pytest.mark.parametrize(("hazard", "left"), [(1, "waste"), (2, "ash")])
def test_a_split_that_is_not_unique_spares_the_hazardous_and_has_its_range(tmp_path, hazard, left):
    study = make_study(
        tmp_path,
        materials=f"material,hazard / waste,{hazard} / ash,1",
        supply="site,material,tonnes / A,waste,100 / A,ash,50",
        recipes="technology,input / burn,waste / burn,ash",
        facilities=OPEN.format(120, ""),
    )
    found = shortfall_of(study)
    assert tonnes(found, "material") == {left: 30}
    assert found.splits[["least_t", "most_t"]].to_numpy().tolist() == [[0, 30], [0, 30]]


def test_a_plan_s_design_has_a_shortfall_too(tmp_path):
    technologies = "technology,role,capacity,max_modules / burn,disposal,30,3"
    study = make_study(tmp_path, toml="periods = 2\nphased = true", technologies=technologies)
    with Jobs(EXACT) as jobs:
        found = find_shortfall(with_design(study, {("Far", "burn"): Build(3, (1, 2, 2))}), jobs)
    assert tonnes(found, "period") == {1: 70, 2: 10}


def test_the_check_refuses_tonnes_that_vanish_or_are_left_where_none_arise(tmp_path):
    study = make_study(tmp_path)
    plan = best_plan(study)
    flows = replace(plan, processing=plan.processing.assign(tonnes=60.0))
    left = pd.DataFrame([("Near", "waste", 1, "", 40.0)])
    left.columns = ["site", "material", "period", "scenario", "tonnes"]
    assert "balance" in shortfall_violations(StudyLookup(study), flows, left[:0])[0]
    assert "cannot be left" in shortfall_violations(StudyLookup(study), flows, left)[0]


def test_a_lack_of_capacity_points_to_needs(tmp_path):
    small = make_study(tmp_path / "a", technologies="technology,role,capacity / burn,disposal,10")
    for study in (small, make_study(tmp_path / "b", facilities="site,technology")):
        with pytest.raises(NoPlanError, match="`hazplan needs`"):
            best_plan(study)


def reference(study, scenario):  # noqa: C901
    """Each period's shortfall, from the format's wording, for what `random_tables` uses."""
    look = StudyLookup(study)
    plants = {key: row for key, row in look.facilities.items() if row["status"] == "open"}
    net, sent, limited = (defaultdict(lambda: defaultdict(float)) for _ in range(3))
    bounds, most, given = {}, {}, defaultdict(float)

    def variable(*name, upper=None):
        bounds[name] = (0, upper)
        return name

    def gain(node, x, amount):
        net[node][x] += amount
        sent[node][x] -= amount

    def limit(row, x, bound, amount=1):
        limited[row][x] += amount
        most[row] = bound

    def count(what, site, period, x):
        for rule in look.rules:
            applies = rule["period"] in ("", "total", str(period))
            if (rule["what"], rule["site"]) == (what, site) and applies:
                limit((rule["rule"], rule["period"] or period), x, rule["max"])

    for (site, material, period, name), supplied in look.supplies():
        given[site, material, period] += supplied * (name == scenario)
    for place in look.stored_places():
        given[(*place, 1)] += look.initial(*place)
    for t in look.periods:
        for site in look.sites:
            for material in look.materials:
                node, later = (site, material, t), (site, material, t + 1)
                if (site, material) in look.producers or look.initial(site, material):
                    net[node][variable("left", *node)] -= 1
                    for end in look.sites:
                        lanes = (look.lane(site, end, route, material) for route in "ab")
                        if (end, material) in look.takers and any(lanes):
                            net[node][x := variable("haul", end, *node)] -= 1
                            net[end, material, t][x] += 1
                            sent[node][x] += 1
                            count("handled", end, t, x)
                for kind in (kind for at, kind in plants if at == site):
                    plant, recipes = plants[site, kind], look.recipe(site, kind, material)
                    if not (recipes and plant["first_period"] <= t <= plant["last_period"]):
                        continue
                    net[node][x := variable("fed", kind, *node)] -= 1
                    limit((site, kind, t), x, plant["capacity"] * plant["modules_today"])
                    limit((site, kind), x, plant["lifetime_capacity"] * plant["modules_today"])
                    count("processed", site, t, x)
                    for recipe in (recipe for recipe in recipes if recipe["output"]):
                        gain((site, recipe["output"], t), x, recipe["yield"])
                        if recipe["rest"]:
                            gain((site, recipe["output"], t), rest := variable("rest", x), -1)
                            gain((site, recipe["rest"], t), rest, 1)
                            limit(rest, rest, 0)
                            limit(rest, x, 0, (recipe["min_recovery"] - 1) * recipe["yield"])
                for seller in (site, None) if (site, material) in look.producers else (site,):
                    if market := look.market(seller, material, "sell", t):
                        net[node][x := variable("sold", seller, *node)] -= 1
                        limit((seller, material, "sold", t), x, market["max"])
                        limit(("late", *node), x, 0, -1)
                if not (store := look.store(*node)):
                    continue
                host = plants.get((site, store["needs"]))
                if not store["needs"] or (
                    host and host["first_period"] <= t <= host["last_period"]
                ):
                    final = store["initial"] if is_blank(store["final_max"]) else store["final_max"]
                    room = min(store["capacity"], np.inf if t + 1 in look.periods else final)
                    net[node][x := variable("stock", *node, upper=room)] -= 1
                    if t + 1 in look.periods:
                        gain(later, x, 1)
                        count("handled", site, t + 1, x)
                if not is_blank(store["shortage_cost"]):
                    net[node][x := variable("owed", *node)] += 1
                    limit(("late", *node), x, 0)
                    if t + 1 in look.periods:
                        net[later][x] -= 1
                        limit(("late", *later), x, 0, -1)

    def matrix(rows):
        return [[row.get(x, 0) for x in bounds] for row in rows]

    finite = [row for row in limited if most[row] < np.inf]
    rows = matrix([*sent.values(), *(limited[row] for row in finite)])
    uppers = [*(given[node] for node in sent), *(most[row] for row in finite)]
    balances, least = (matrix(net.values()), [-given[node] for node in net]), []
    for t in look.periods:
        cost = [x[0] == "left" and x[-1] == t for x in bounds]
        least.append(linprog(cost, rows, uppers, *balances, list(bounds.values())).fun)
        rows.append(cost)
        uppers.append(least[-1] + 1e-6)
    return least


def with_open_plants(tables):
    """The study with most facilities open, and as it is without all that the shortfall lifts."""
    rng = random.Random(str(tables))
    plants = [row | {"status": rng.choice(["open"] * 4 + [""])} for row in tables["facilities"]]
    plants[-1] |= {"modules_today": rng.randint(1, 9), "max_modules": 9}
    whole = tables | {"facilities": plants}
    blanks = {"sites": ["max_technologies"], "technologies": ["min_throughput", "group"]}
    lifted = whole | {
        name: [row | dict.fromkeys(columns, "") for row in whole[name]]
        for name, columns in (blanks | {"markets": ["min"]}).items()
    }
    with tempfile.TemporaryDirectory() as folder:
        return [
            read_study(write_tables(Path(folder, name), version))
            for name, version in (
                ("whole", whole),
                ("lifted", lifted | {"rules": whole["rules"][:1]}),
            )
        ]


@on_random_studies(8, timed=True)
def test_random_shortfalls_are_the_reference_s_and_where_0_a_plan_exists(tables):
    study, lifted = with_open_plants(tables)
    found = tonnes(shortfall_of(study), "scenario", "period")
    for scenario in StudyLookup(study).scenarios:
        expected = reference(study, scenario)
        ours = [found.get((scenario, period), 0) for period in range(1, len(expected) + 1)]
        assert ours == pytest.approx(expected, abs=1e-4)
    if not found:
        assert best_plan(existing_network(lifted)).status == "optimal"
