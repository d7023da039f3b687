"""Ties, weights, fronts, and what is said about rules and scenarios."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

import hazplan
from geodata.errors import HazplanError
from planner.model.model import build_model
from planner.solve import planning
from planner.solve.front import Front, payoff_table
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs, SearchOptions
from planner.solve.planning import find_front, find_plan
from planner.study.reader import read_study
from planner.study.variations import with_choices
from tests.studies import EXACT, EXAMPLES, best_plan, built, front_plans, make_study, write_study

BOTH = 'objectives = ["cost", "risk"]'
TRADE_OFF = {"toml": BOTH, "lanes": "from,to,km,people / A,Near,10,90 / A,Far,30,10"}


def totals(plans, *measures):
    return np.array([[plan.totals[name] for name in measures] for plan in plans])


@pytest.mark.parametrize(("people", "chosen"), [((90, 10), "Far:burn"), ((10, 90), "Near:burn")])
def test_equally_cheap_sites_are_told_apart_by_risk(tmp_path, people, chosen):
    study = make_study(
        tmp_path,
        toml=BOTH,
        technologies="technology,role,fixed_cost / burn,disposal,500",
        lanes="from,to,km,people / A,Near,10,{} / A,Far,10,{}".format(*people),
    )
    assert built(best_plan(study, options=SearchOptions())) == {chosen: 1}
    assert built(best_plan(study, limits={"risk": 9000})) == {chosen: 1}
    assert [built(plan) for plan in front_plans(study, 5, SearchOptions())] == [{chosen: 1}]


def test_nothing_idle_is_built_even_when_it_is_free(tmp_path):
    technologies = "technology,role,capacity,max_modules / burn,disposal,60,3"
    study = make_study(tmp_path, technologies=technologies, **TRADE_OFF)
    assert built(best_plan(study, "risk")) == {"Far:burn": 2}


def test_a_front_is_evenly_spaced_in_risk(tmp_path):
    plans = front_plans(make_study(tmp_path, **TRADE_OFF), 5)
    expected = [[1000, 9000], [1500, 7000], [2000, 5000], [2500, 3000], [3000, 1000]]
    assert totals(plans, "cost", "risk") == pytest.approx(np.array(expected))


def test_a_point_that_merges_with_a_poor_end_is_made_up_for(tmp_path):
    study = make_study(
        tmp_path,
        toml=BOTH,
        sites="site / A / Near / Far / Poor",
        facilities="site,technology / Near,burn / Far,burn / Poor,burn",
        lanes="from,to,km,people / A,Near,10,90 / A,Far,30,10 / A,Poor,11,130",
    )
    problem, objectives = as_problem(build_model(study)), ("cost", "risk")
    with Jobs(EXACT) as jobs:
        ends = payoff_table(jobs, problem, objectives, {}, objectives)
        # As a loose gap may leave it: a plan that Near beats on both counts.
        (poor,) = jobs.run(Job("", problem, goal_for({"risk": -1}, {}, EXACT, ties=None)))
        ends[0].answer = replace(poor, bound=1000, root=None)
        findings = Front(jobs, problem, objectives, {}, ends).trace(4)
    expected = [[1000, 9000], [1500, 7000], [2000, 5000], [3000, 1000]]
    assert np.array([own.answer.totals[:2] for own in findings]) == pytest.approx(
        np.array(expected)
    )


def test_a_front_finds_plans_that_no_weights_would_and_lists_each_once(tmp_path):
    study = make_study(
        tmp_path,
        toml=BOTH,
        sites="site / A / Near / Mid / Far",
        technologies="technology,role,min_throughput / burn,disposal,100",
        facilities="site,technology / Near,burn / Mid,burn / Far,burn",
        lanes="from,to,km,people / A,Near,10,90 / A,Mid,28,60 / A,Far,30,10",
    )
    expected = [[1000, 9000], [2800, 6000], [3000, 1000]]
    assert totals(front_plans(study, 11), "cost", "risk") == pytest.approx(np.array(expected))


def test_a_plan_that_costs_nothing_still_has_a_proven_gap(tmp_path):
    study = make_study(
        tmp_path,
        toml=BOTH,
        sites="site / A / Near / Mid / Far",
        technologies="technology,role,min_throughput,cost / burn,disposal,100,-20",
        facilities="site,technology / Near,burn / Mid,burn / Far,burn",
        lanes="from,to,km,people / A,Near,10,100 / A,Mid,20,45 / A,Far,30,0",
    )
    plans = front_plans(study, 3, SearchOptions())
    assert [(plan.totals["cost"], plan.gap) for plan in plans] == [(-1000, 0), (0, 0), (1000, 0)]


def test_a_front_of_three_objectives(tmp_path):
    study = make_study(
        tmp_path,
        toml='objectives = ["cost", "risk", "co2"]',
        lanes="from,to,route,km,people,haul_cost,haul_co2 / A,Near,cheap,1,9,1,9"
        " / A,Near,safe,1,1,9,9 / A,Near,clean,1,9,9,1 / A,Near,useless,1,9,9,9",
    )
    found = totals(front_plans(study, 8), "cost", "risk", "co2")
    assert len(found) == 8
    # Mixtures of the three good routes, and only those, sum to 1,900.
    assert found.sum(axis=1) == pytest.approx(1900)
    assert found.min(axis=0) == pytest.approx(100)
    assert not any((a <= b + 1e-6).all() for a, b in itertools.permutations(found, 2))


def test_raw_and_normalised_weights(tmp_path):
    study, weights = make_study(tmp_path, **TRADE_OFF), {"cost": 0.6, "risk": 0.4}
    (raw,) = find_plan(study, weights, limits={}, options=EXACT).plans
    (scaled,) = find_plan(study, weights, limits={}, options=EXACT, normalize=True).plans
    assert (built(raw), built(scaled)) == ({"Far:burn": 1}, {"Near:burn": 1})
    assert scaled.weights == pytest.approx({"cost": 0.6 / 2000, "risk": 0.4 / 8000})


def test_binding_rules_and_what_loosening_saves(tmp_path):
    rules = (
        "rule,what,site,min,max,share_of / permit,handled,Near,,70, / roomy,handled,Far,,500,"
        " / two,built,,,2,"
    )
    plan = best_plan(make_study(tmp_path, toml="periods = 2", rules=rules))
    table = plan.binding_rules.set_index("rule")
    assert list(table.index) == ["permit", "two"]
    assert table.loc["permit", ["cases", "saving"]].tolist() == pytest.approx([2, 40])
    assert np.isnan(table.loc["two", "saving"])


def test_a_rule_backed_by_another_saves_nothing_alone(tmp_path):
    rules = (
        "rule,what,site,min,max,share_of / permit,handled,Near,,70, / jobs,processed,Far,0.3,,waste"
    )
    plan = best_plan(make_study(tmp_path, rules=rules))
    assert dict(plan.binding_rules[["rule", "saving"]].to_numpy()) == {"permit": 0, "jobs": 0}


@pytest.mark.parametrize(("fallback", "average_design"), [("Far,burn,,0,open", 1800), ("", None)])
def test_the_worth_of_scenarios(tmp_path, fallback, average_design):
    # 50 or 150 t. Two modules: 600 + 1,000. One module: 300 + (500 + 1,000 + 1,500) / 2.
    # Knowing which: (300 + 500 + 600 + 1,500) / 2.
    study = make_study(
        tmp_path,
        technologies="technology,role,max_modules / burn,disposal,2",
        facilities=f"site,technology,capacity,fixed_cost,status / Near,burn,100,300, / {fallback}",
        scenarios="scenario,probability,supply_factor / low,0.5,0.5 / high,0.5,1.5",
    )
    worth = find_plan(study, {"cost": 1}, limits={}, options=EXACT).uncertainty
    assert worth.stochastic == pytest.approx(1600)
    assert worth.average_design == pytest.approx(average_design)
    assert worth.value_of_stochastic_solution == pytest.approx(average_design and 200)
    assert worth.value_of_perfect_information == pytest.approx(150)


def test_opening_a_site_leaves_the_technology_to_the_plan(tmp_path):
    study = make_study(
        tmp_path,
        technologies="technology,role,fixed_cost / burn,disposal,50 / bury,disposal,20",
        facilities="site,technology / Near,burn / Far,burn / Far,bury / A,burn / A,bury",
        recipes="technology,input / burn,waste / bury,waste",
    )

    def choose(opened=(), closed=()):
        closed = [*closed, *([] if "A" in opened else ["A"])]
        return set(built(best_plan(with_choices(study, opened=opened, closed=closed))))

    assert choose(opened=["Far"]) == {"Near:burn", "Far:bury"}
    assert choose(opened=["Far", "A"]) == {"A:bury", "Far:bury"}
    assert choose(opened=["Far:burn"]) == {"Near:burn", "Far:burn"}
    assert choose(closed=["Near", "Far:bury"]) == {"Far:burn"}


def test_a_plan_that_fails_the_check_is_never_shown(tmp_path, monkeypatch):
    read_plan = planning.read_plan
    monkeypatch.setattr(
        planning, "read_plan", lambda m, x, *a, **k: read_plan(m, x * 0.99, *a, **k)
    )
    with pytest.raises(HazplanError, match="failed the plan check"):
        best_plan(make_study(tmp_path))


def test_a_solvers_noise_at_an_unbuilt_plant_does_not_break_the_report(tmp_path, monkeypatch):
    def with_noise(model, x, *arguments, **keywords):
        rows, x = model.variables.unrecovered, x.copy()
        (col,) = rows["col"][rows["site"] == "Far"]
        x[col] = 1e-8
        return read_plan(model, x, *arguments, **keywords)

    read_plan = planning.read_plan
    monkeypatch.setattr(planning, "read_plan", with_noise)
    study = write_study(
        tmp_path,
        materials="material,haul_cost / waste,1 / metal,1 / ash,1",
        technologies="technology,role,fixed_cost / burn,treatment,500",
        recipes="technology,input,output,yield,rest / burn,waste,metal,0.5,ash",
        markets="material,direction,price / metal,sell,1 / ash,sell,0",
    )
    (plan,) = hazplan.solve(study).plans
    assert hazplan.report(study).exists()
    assert {*plan.production["site"]} == {"Near"}


def test_the_same_question_gives_the_same_plans_on_any_number_of_cores(monkeypatch):
    study, options = read_study(EXAMPLES / "yu-2016-draw1"), SearchOptions(gap=0.02)
    both = totals(front_plans(study, 7, options), "cost", "risk")
    monkeypatch.setattr("planner.milp.processes.core_count", lambda: 1)
    assert totals(front_plans(study, 7, options), "cost", "risk").tolist() == both.tolist()


def test_a_front_that_runs_out_of_time_keeps_its_checked_plans(tmp_path, monkeypatch):
    def no_time_left(self, count):
        self._jobs.options = replace(self._jobs.options, deadline=0)
        return trace(self, count)

    trace = Front.trace
    monkeypatch.setattr(Front, "trace", no_time_left)
    study = make_study(tmp_path, toml="", lanes="from,to,km,people / A,Near,10,90 / A,Far,30,10")
    found = find_front(study, 5, limits={}, options=EXACT)
    assert [plan.totals["cost"] for plan in found.plans] == [1000, 3000]
    assert not found.complete
    assert "The time limit cut the search short" in found.warnings[0]


@pytest.mark.parametrize("seed", range(8))
def test_of_many_equally_cheap_designs_the_safest_is_found(tmp_path, seed):
    """Three of seven burners are needed, and whole prices make many sets cost the same."""
    rng = random.Random(seed)
    burners = [(f"B{n}", rng.choice([100, 100, 101]), rng.randrange(1, 99)) for n in range(7)]
    study = make_study(
        tmp_path,
        toml='objectives = ["cost", "risk"]',
        sites=" / ".join(["site", "A", *(name for name, _, _ in burners)]),
        technologies="technology,role,capacity / burn,disposal,40",
        facilities=" / ".join(
            ["site,technology,fixed_cost", *(f"{b[0]},burn,{b[1]}" for b in burners)]
        ),
        lanes=" / ".join(["from,to,km,people", *(f"A,{b[0]},1,{b[2]}" for b in burners)]),
    )
    cost, risk = min(
        (100 + a[1] + b[1] + c[1], 40 * a[2] + 40 * b[2] + 20 * c[2])
        for a, b, c in itertools.permutations(burners, 3)
    )
    totals = best_plan(study).totals
    assert (totals["cost"], totals["risk"]) == pytest.approx((cost, risk))


@pytest.mark.parametrize(("most_t", "average_design"), [(150, 1600), (250, None)])
def test_the_average_design_must_cope_with_a_scenario_of_no_probability(
    tmp_path, most_t, average_design
):
    # Two modules for the average of 100 t cost 600, even where 50 t could never fill the second.
    study = make_study(
        tmp_path,
        technologies="technology,role,max_modules / burn,disposal,4",
        facilities="site,technology,capacity,fixed_cost / Near,burn,80,300",
        scenarios=(
            "scenario,probability,supply_factor / low,0.5,0.5 / high,0.5,1.5 / "
            f"worst,0,{most_t / 100}"
        ),
    )
    worth = find_plan(study, {"cost": 1}, limits={}, options=EXACT).uncertainty
    assert worth.average_design == pytest.approx(average_design)
