"""A search that is cut short gives a range that holds the true figure, and never a false number."""

import json
import math
from dataclasses import replace

import pandas as pd
import pytest

import hazplan
from hazplan._cli.main import main
from planner.designs import Build
from planner.model.model import build_model
from planner.proven_ranges import Estimate
from planner.report.phrases import ranged
from planner.solve.goals import by_measure, warm_start_from
from planner.solve.jobs import Jobs
from tests.flows.analyses.test_case_analyses import MODULAR, THREE, rows
from tests.studies import make_study, write_study
from warehouse.connection import writing

RANGE = ("objective_change", "objective_change_low", "objective_change_high", "tie")
FUTURES = THREE | {
    "scenarios": "scenario,probability,supply_factor / low,0.5,0.1 / high,0.5,1.9",
}


@pytest.fixture
def cut(monkeypatch):
    """`cut(title, bound)` stops the searches of that title early, without any clock.

    Such a search ends with the plan of least risk, as a poor first plan, and with that bound.
    """
    bounds, goals = {}, {}
    dispatch, end = Jobs._dispatch, Jobs._end

    def misled(jobs):
        for job in jobs._waiting:
            if job.title in bounds and job not in goals:
                goals[job] = job.goal
                risk = by_measure({"risk": 1}, 0)
                job.goal = replace(
                    job.goal, weights=risk, floor=-math.inf, warm_starts=(), effort=None
                )
        dispatch(jobs)

    def stopped(jobs, job):
        if job in goals:
            value = float(job.answer.totals @ goals[job].weights)
            job.answer = replace(job.answer, status="stopped", value=value, bound=bounds[job.title])
            job.goal = replace(job.goal, aim=math.inf)
        end(jobs, job)

    monkeypatch.setattr(Jobs, "_dispatch", misled)
    monkeypatch.setattr(Jobs, "_end", stopped)
    return bounds.__setitem__


def printed(capfd, *words):
    assert main(list(map(str, words))) == 0
    return capfd.readouterr().out


@pytest.mark.parametrize(
    ("after", "before", "said", "is_settled", "is_tie"),
    [
        ((1100, 0), (1000, 0), "100", True, False),
        ((1100, 0.001), (1000, 0.001), "100", True, False),
        ((1100, 0.1), (1000, 0), "\N{MINUS SIGN}10 to 100", False, False),
        ((1100, 0), (1000, 0.1), "100 to 200", False, False),
        ((1100, math.inf), (1000, 0), "at most 100", False, False),
        ((1100, 0), (1000, math.inf), "at least 100", False, False),
        ((1000, math.inf), (1000, math.inf), "not settled", False, False),
        ((1000, 0.5), (1000, 0), "\N{MINUS SIGN}500 to 0", False, False),
        ((1000, 1e-4), (1000, 1e-4), "\N{MINUS SIGN}0.1 to 0.1", True, True),
        ((-900, 0.1), (-1000, 0), "10 to 100", False, False),
        ((math.nan, math.nan), (1000, 0), "not settled", False, False),
    ],
)
def test_a_difference_lies_between_the_plans_and_the_bounds(
    after, before, said, is_settled, is_tie
):
    change = Estimate.of_search(*after) - Estimate.of_search(*before)
    assert (ranged(change), change.is_settled, change.is_tie(1e-4)) == (said, is_settled, is_tie)


def test_a_price_is_a_range_and_no_tie_wherever_it_is_shown(tmp_path, cut, capfd):
    # Without Near the best is Mid, at +700. The search has only found Far, at +1,600.
    hazplan.solve(write_study(tmp_path, **THREE))
    cut("Without Near", 1500)
    asked = "explain", tmp_path, "--only", "Near", "--alternatives", 0
    said = printed(capfd, *asked)
    assert "0 to +1,600  not settled" in said
    assert "its gap is 52%" in said
    assert "tie" not in said
    assert "off by" not in said
    (row,) = json.loads(printed(capfd, *asked, "--json"))["sites"]
    assert [row[name] for name in RANGE] == [None, pytest.approx(0), 1600, False]
    assert (row["cost_change"], row["risk_change"]) == (None, None)
    stored = hazplan.sql(tmp_path, "SELECT objective_change, tie FROM explain_sites")
    assert stored["objective_change"].isna().all()
    assert not stored["tie"].any()
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "the change in cost is known only as a range: 0 to +1,600." in page
    sheet = pd.read_excel(hazplan.export(tmp_path, tmp_path / "all.xlsx"), "explain_sites")
    assert sheet["objective_change"].isna().all()
    assert (sheet["objective_change_high"] == 1600).all()


def test_an_answer_that_was_stored_without_ranges_gets_them_from_its_gaps(tmp_path, cut):
    cut("Without Near", 1500)
    new = hazplan.explain(write_study(tmp_path, **THREE), only="Near", alternatives=0)
    with writing(tmp_path / "results") as con:
        con.execute(
            """UPDATE explain_sites SET objective_change = 1600, cost_change = 1600, tie = true,
                objective_change_low = NULL, objective_change_high = NULL;
            UPDATE analysis_warnings SET text = 'The gap is large beside the differences: 0.15'
                WHERE text LIKE 'Some figures%'"""
        )
    old = hazplan.load_analysis(tmp_path)
    pd.testing.assert_frame_equal(old.tables["sites"], new.tables["sites"])
    assert old.warnings == new.warnings


def test_a_rough_plan_widens_every_price_and_comparison(tmp_path, cut, capfd):
    study = write_study(tmp_path, **THREE)
    hazplan.solve(study)
    cut("Least cost", 2000)
    assert hazplan.solve(study, closed="Near").plans[0].totals["cost"] == 3100
    totals = rows(
        hazplan.compare(study, 1, 2), "totals", "change", "change_low", "change_high", "tie"
    )
    assert totals[:2] == [(None, 500, 1600, False), (None, None, None, False)]
    assert "+33% to +107%" in printed(capfd, "compare", study, 1, 2)
    assert 'data-figure="cost">+33% to +107%' in hazplan.report(study, run_id=2).read_text("utf-8")
    found = hazplan.explain(study, run_id=2, only="Far", alternatives=0)
    assert rows(found, "sites", *RANGE) == [(None, -900, 200, False)]


def test_today_s_network_is_not_made_to_look_worse(tmp_path, cut, capfd):
    plants = (
        "site,technology,fixed_cost,status / Near,burn,500, / Mid,burn,0,open / Far,burn,0,open"
    )
    hazplan.solve(write_study(tmp_path, **THREE | {"facilities": plants}))
    cut("Least cost", 1800)
    said = printed(capfd, "baseline", tmp_path)
    assert "the change in cost is +20% to +100%" in said
    assert "more cost" not in said
    assert rows(hazplan.load_analysis(tmp_path), "plans", *RANGE)[0] == (None, 300, 1500, False)


def test_a_sweep_claims_no_regret_and_no_turn_at_a_value_that_is_not_settled(tmp_path, cut, capfd):
    # At 2,000 the best is Mid, and the regret 800. Nothing better than the plan's site is found.
    hazplan.solve(write_study(tmp_path, **THREE))
    cut("At 2,000", 2000)
    asked = "facilities.fixed_cost", "--where", "site=Near", "--values", "0,2000", "--refine", 0
    said = printed(capfd, "sweep", tmp_path, *asked)
    assert "0 to +33%" in said
    assert "Whether the plan changes is not settled" in said
    found = hazplan.load_analysis(tmp_path)
    regrets = rows(found, "steps", "regret", "regret_low", "regret_high", "tie")
    assert regrets == [(0, 0, 0, True), (None, 0, 1000, False)]
    cut("At 3,000", 2000)
    found = hazplan.sweep(
        tmp_path, "facilities.fixed_cost", where={"site": "Near"}, values=[0, 3000]
    )
    assert found.tables["turns"].empty


def test_a_draw_that_is_not_settled_counts_for_no_site(tmp_path, cut, capfd):
    hazplan.front(write_study(tmp_path, **THREE), points=2)
    cut("Draw 2", 100)
    said = printed(capfd, "robustness", tmp_path, "--draws", 2, "--tonnes", 0, "--costs", 0)
    assert "50% to 100%  <i>Near</i> (Near)" in said
    assert "in 1 of 2 draws. For 1, the searches did not settle it." in said
    shares = rows(hazplan.load_analysis(tmp_path), "sites", "site", "draw_share", "draw_share_high")
    assert sorted(shares) == [("Far", None, 0.5), ("Mid", None, 0.5), ("Near", None, 1)]


def test_the_scenarios_values_are_not_taken_from_a_rough_search(tmp_path, cut, capfd):
    study = write_study(tmp_path, **FUTURES)
    exact = hazplan.solve(study).uncertainty
    assert exact.value_of_stochastic_solution == pytest.approx(0)
    assert exact.value_of_perfect_information == pytest.approx(100)
    cut("The average future", 1000)
    cut("Only high", 2000)
    worth = json.loads(printed(capfd, "solve", study, "--json"))["uncertainty"]
    ends = "", "_low", "_high"
    assert [worth[f"value_of_stochastic_solution{end}"] for end in ends] == [None, 0, None]
    information = [worth[f"value_of_perfect_information{end}"] for end in ends]
    assert information == [None, pytest.approx(100), pytest.approx(300)]
    assert (worth["average_gap"] > 0.5, worth["average_design_fails"]) == (True, False)
    said = printed(capfd, "solve", study)
    assert "stochastic solution: not settled" in said
    assert "perfect information: 100 to 300 in cost" in said
    assert hazplan.load_run(study).uncertainty.value_of_stochastic_solution is None
    assert ">100 to 300</b> would be saved" in hazplan.report(study).read_text("utf-8")


def test_weights_from_a_rough_payoff_table_give_no_proven_plan(tmp_path, cut):
    cut("Least cost", 1000)
    run = hazplan.solve(
        write_study(tmp_path, **THREE), weights={"cost": 1, "risk": 1}, normalize=True
    )
    assert (run.plans[0].status, run.plans[0].gap) == ("feasible", math.inf)
    assert any("--normalize" in warning for warning in run.warnings)


def test_a_front_with_an_unknown_gap_puts_no_amount_on_it(tmp_path, cut, capfd):
    cut("Least cost", -math.inf)
    said = printed(capfd, "front", write_study(tmp_path, **THREE), "--points", 3)
    assert "a closer search may save any amount" in said
    assert "inf" not in said


def test_a_remedy_from_a_rough_search_is_not_called_the_least(tmp_path, cut):
    cut("Least cost", 1200)
    study = write_study(tmp_path, **THREE)
    with pytest.raises(hazplan.NoPlanError, match="a smaller change may do") as caught:
        hazplan.solve(study, minimize="risk", limits={"cost": 1000})
    assert "The least change" not in str(caught.value)


def test_a_search_under_a_time_limit_starts_near_the_plan(tmp_path, monkeypatch):
    goals, start = {}, Jobs.start
    monkeypatch.setattr(
        Jobs, "start", lambda jobs, job: start(jobs, goals.setdefault(job.title, job))
    )
    hazplan.solve(write_study(tmp_path, **THREE))
    hazplan.explain(tmp_path, only="Near", alternatives=0, time_limit_s=1e6)
    again = goals["The plan itself"].goal
    assert (again.floor, again.warm_starts[0].design.tolist()) == (1500, [1, 0, 0])
    designs = [warm_start.design.tolist() for warm_start in goals["Without Near"].goal.warm_starts]
    assert designs == [[1, 0, 0], [0, 0, 0], [0, 0, 1], [0, 1, 0]]


def test_a_design_with_phases_becomes_the_model_s_integers(tmp_path):
    phased = {
        "toml": "periods = 3\nphased = true",
        "sites": "site,fixed_cost / A, / Near,9 / Mid, / Far,",
    }
    model = build_model(make_study(tmp_path, **MODULAR | phased))
    x = pd.Series(0.0, range(model.program.size))
    x[model.program.integer] = warm_start_from(
        model, {("Near", "burn"): Build.of(2, [2, 3])}
    ).design
    stages, sites = model.variables.stages, model.variables.sites
    assert x[stages["modules_col"][stages["site"] == "Near"]].tolist() == [0, 1, 2]
    assert x[sites["col"]].tolist() == [0, 1, 1]
    assert x.sum() == 3 + 2 + 2


def test_a_search_that_never_began_takes_a_fitting_plan_of_the_run(tmp_path):
    hazplan.front(write_study(tmp_path, **THREE), points=2)
    found = hazplan.explain(tmp_path, run_id=1, only="Near", time_limit_s=1e-3)
    assert rows(found, "sites", "status", *RANGE) == [("feasible", None, None, 1600, False)]
