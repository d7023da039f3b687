"""Searches that pause, are shared out and go on give the plans and gaps of one that does not."""

import logging
import os
import signal
from dataclasses import replace
from types import SimpleNamespace

import pytest

from planner.errors import NoPlanError
from planner.milp import processes
from planner.model.model import build_model
from planner.solve import front, jobs, planning
from planner.solve.goals import as_problem, by_measure, goal_for
from planner.solve.job_streams import run_as_made
from planner.solve.jobs import SearchOptions, current_pool
from planner.study.reader import read_study
from tests.planner.milp.test_search import plain_optimum
from tests.planner.solve.test_properties import load
from tests.random_studies import in_other_units, on_random_studies, times
from tests.studies import EXAMPLES, best_plan, built, front_plans, write_study


@pytest.fixture(autouse=True, scope="module")
def rounds():
    """Every search pauses as soon as it has a plan. Gives the number of parts of each round."""
    counts, parts = [], jobs._split_job

    def counted(job, count):
        counts.append(len(made := parts(job, count)))
        return made

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "FIRST_EFFORT", 1)
        patch.setattr(planning, "ROUGH_EFFORT", 1)
        patch.setattr(front, "ROUGH_EFFORT", 1)
        patch.setattr("planner.solve.infeasibility.explain_failure", lambda *_: NoPlanError("none"))
        patch.setattr(jobs, "_split_job", counted)
        yield counts


@pytest.fixture(scope="module")
def draw():
    return read_study(EXAMPLES / "yu-2016-draw1")


def plain_best(study, weights, limits):
    problem = as_problem(build_model(study))
    return plain_optimum(problem, by_measure(weights, 0), by_measure(limits, float("inf")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capacity", "tonnes", "money"), [(1, 1, 1), (0.4, 1e4, 1e3), (0.4, 1e-2, 1e-2)]
)
@on_random_studies(5, sources=12, plants=9)
def test_every_gap_is_true_by_plain_highs(capacity, tonnes, money, tables):
    tables = times(tables, capacity, technologies="capacity")
    # HiGHS gets the study in its ordinary units, as it is no judge of extreme numbers.
    study, asked = load(tables), load(in_other_units(tables, tonnes, money))
    units = {"cost": tonnes * money, "risk": tonnes}
    try:
        plans = [best_plan(asked), *front_plans(asked, 4, SearchOptions(gap=1e-3))]
    except NoPlanError:
        assert plain_best(study, {"cost": 1}, {}) == float("inf")
        return
    assert plans[0].gap < 1e-9
    for plan in plans:
        (measure,) = plan.weights
        limits = {name: most / units[name] for name, most in plan.limits.items()}
        value, best = plan.totals[measure] / units[measure], plain_best(study, plan.weights, limits)
        noise = 1e-6 * abs(best)
        assert value - plan.gap * abs(value) - noise <= best <= value + noise
        assert plan.gap <= 1e-3


def test_a_shared_search_finds_the_same_optimum_on_one_core(draw, rounds):
    rounds.clear()
    plan = best_plan(draw)
    assert 2 in rounds
    assert plan.totals["cost"] == pytest.approx(11266362.48)
    one_core = SimpleNamespace(
        core_count=lambda: 1, borrow=processes.borrow, give_back=processes.give_back
    )
    token = current_pool.set(one_core)
    try:
        alone = best_plan(draw)
    finally:
        current_pool.reset(token)
    assert (built(alone), alone.totals) == (built(plan), plan.totals)


def test_ctrl_c_during_the_proof_keeps_a_whole_front_with_true_gaps(draw, caplog):
    def press(record):
        if "Ctrl-C stops and keeps them" in record.getMessage():
            os.kill(os.getpid(), signal.SIGINT)
        return True

    caplog.set_level(logging.INFO, "hazplan")
    caplog.handler.addFilter(press)
    try:
        found = planning.find_front(draw, 5, limits={}, options=SearchOptions(gap=1e-6))
    finally:
        caplog.handler.removeFilter(press)
    assert (len(found.plans), found.complete) == (5, False)
    cheapest = found.plans[0]
    assert cheapest.totals["cost"] * (1 - cheapest.gap) <= 11266362.49
    assert max(plan.gap for plan in found.plans) > 1e-6


@pytest.mark.parametrize("safest", [("S1", "L1"), ("S1", "L2"), ("S2", "L1"), ("S2", "L2")])
def test_a_tie_is_broken_across_the_parts_of_a_search(tmp_path, rounds, safest):
    """16 t need a small plant and a large one, and the four pairs cost the same."""
    plants = {"S1": (7, 70), "S2": (7, 70), "L1": (10, 105), "L2": (10, 105)}
    write_study(
        tmp_path,
        toml='objectives = ["cost", "risk"]',
        sites=" / ".join(["site", "A", *plants]),
        supply="site,material,tonnes / A,waste,16",
        facilities="site,technology,capacity,fixed_cost"
        + "".join(f" / {site},burn,{size},{cost}" for site, (size, cost) in plants.items()),
        lanes="from,to,km,people"
        + "".join(f" / A,{site},1,{10 if site in safest else 50}" for site in plants),
    )
    rounds.clear()
    plan = best_plan(read_study(tmp_path))
    assert 2 in rounds
    assert set(plan.facilities["site"]) == set(safest)


def test_a_search_that_used_up_its_share_of_the_time_gets_what_others_left(draw, monkeypatch):
    problem, end = as_problem(build_model(draw)), jobs.Jobs._end
    options = SearchOptions(gap=1e-6)
    hard, easy = (
        jobs.Job("", problem, goal_for({"cost": 1}, {}, options, ties=None)) for _ in "ab"
    )

    def out_of_its_share(self, job):
        if job is hard:
            job.answer = replace(job.answer, status="stopped", bound=job.answer.value / 2)
            job.goal = replace(job.goal, aim=0)
        end(self, job)

    monkeypatch.setattr(jobs.Jobs, "_end", out_of_its_share)
    with jobs.Jobs(options) as running:
        ended = [key for key, _ in run_as_made(running, [("hard", hard), ("easy", easy)])]
    assert (ended, hard.answer.status, running.cut_short) == (["easy", "hard"], "done", False)
    assert hard.answer.bound == pytest.approx(11266362.48, rel=2e-6)
