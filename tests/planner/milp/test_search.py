"""The search against a general solver on the plain model: no cut or pruning changes an optimum."""

import itertools
import json
import tempfile
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume

from planner.measures import MEASURES
from planner.milp import objective_search, ortools_interface, relaxation
from planner.milp import search as lazy
from planner.milp.benders import decomposition
from planner.milp.program import Rows
from planner.milp.search import search
from planner.milp.search_data import Goal, WarmStart
from planner.model.model import build_model
from planner.solve.goals import as_problem
from planner.solve.jobs import Job, Jobs, SearchOptions
from planner.study.reader import read_study
from tests.planner.milp.probe import stages_in_memory
from tests.random_studies import on_random_studies, random_tables, write_tables
from tests.studies import EXAMPLES, ROOT

COST, RISK = np.eye(len(MEASURES))[:2]
NO_LIMITS = np.full(len(MEASURES), np.inf)


def plain_optimum(problem, weights, limits):
    program, unit = problem.posed(weights, Goal(weights=weights, limits=limits, gap=0).limit_rows())
    return ortools_interface.solve(program).value * unit


def solved(problem, weights=COST, limits=NO_LIMITS, **goal):
    return search(
        problem, Goal(weights=weights, limits=limits, **{"gap": 0} | goal), lambda _: None
    )


@contextmanager
def decomposing():
    """Every program counts as large, and as mostly sources."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(objective_search, "_MANY_VARIABLES", 0)
        patch.setattr(objective_search, "_MOSTLY_SOURCES", 0)
        yield


def masters_made(monkeypatch):
    """The number of blocks of each master problem that is made from now on."""
    made, make = [], decomposition.Master
    monkeypatch.setattr(decomposition, "Master", lambda *a: made.append(a[1]) or make(*a))
    return made


@pytest.fixture(scope="module")
def draw():
    return as_problem(build_model(read_study(EXAMPLES / "yu-2016-draw1")))


@pytest.mark.slow
@on_random_studies(8, sources=6, plants=7)
def test_bounds_are_true_and_optima_agree(tables):
    with tempfile.TemporaryDirectory() as folder:
        problem = as_problem(build_model(read_study(write_tables(Path(folder), tables))))
    safest, cheapest = solved(problem, RISK), solved(problem)
    if safest.x is None:
        assert safest.status == "infeasible"
        assert plain_optimum(problem, RISK, NO_LIMITS) == np.inf
        assume(False)
    limits = NO_LIMITS.copy()
    limits[1] = (safest.totals[1] + cheapest.totals[1]) / 2 + 1e-3
    assert cheapest.value == pytest.approx(plain_optimum(problem, COST, NO_LIMITS), rel=1e-7)
    best = plain_optimum(problem, COST, limits)
    assert solved(problem, limits=limits).value == pytest.approx(best, rel=1e-7)
    for options, how in itertools.product(({}, {"method": "genetic"}), (nullcontext, decomposing)):
        with how():
            loose = solved(problem, limits=limits, gap=0.05, **options)
        assert loose.bound - 1e-7 * abs(best) <= best <= loose.value + 1e-7 * abs(best)
    with decomposing():
        assert solved(problem).value == pytest.approx(cheapest.value, rel=1e-7)
        assert solved(problem, limits=limits).value == pytest.approx(best, rel=1e-7)
        budget = NO_LIMITS.copy()
        budget[0] = (safest.totals[0] + cheapest.totals[0]) / 2 + 1e-3
        safest_within = plain_optimum(problem, RISK, budget)
        assert solved(problem, RISK, budget).value == pytest.approx(safest_within, rel=1e-7)


def test_a_simplex_solve_that_cycles_is_given_up(tmp_path):
    tables = random_tables(3531, sources=6, plants=7)
    problem = as_problem(build_model(read_study(write_tables(tmp_path, tables))))
    safest, cheapest = solved(problem, RISK), solved(problem)
    budget = np.where(COST, (safest.totals[0] + cheapest.totals[0]) / 2 + 1e-3, np.inf)
    with decomposing():
        answer = solved(problem, RISK, budget, deadline=time.time() + 120)
    assert (answer.status, answer.value) == ("done", pytest.approx(1082094.6842))


def test_a_decomposition_finds_a_plan_however_loose_the_gap(tmp_path):
    tables = random_tables(38, sources=5, plants=5)
    problem = as_problem(build_model(read_study(write_tables(tmp_path, tables))))
    with decomposing():
        answer = solved(problem, RISK, gap=0.2)
    assert (
        answer.bound
        <= plain_optimum(problem, RISK, NO_LIMITS) + 1e-3
        <= answer.value + 2e-3
        < np.inf
    )


@pytest.mark.parametrize(("example", "blocks"), [("ortega-small", 9), ("yu-2016-draw1", 1)])
def test_a_decomposition_reaches_the_optimum_by_itself(example, blocks, monkeypatch):
    problem = as_problem(build_model(read_study(EXAMPLES / example)))
    made = masters_made(monkeypatch)
    monkeypatch.setattr(objective_search, "_FIRST_REVIEW_NODES", 10**9)
    monkeypatch.delattr(ortools_interface, "solve")
    with decomposing():
        answer = solved(problem, gap=0.01)
    best = json.loads((ROOT / "tests" / "cases" / f"{example}.json").read_text())["minimize"][
        "cost"
    ]
    assert (answer.status, made) == ("done", [blocks])
    assert 0.99 * answer.value <= answer.bound <= best + 0.01 <= answer.value + 0.02


def towns_along_a_road(count):
    """Each makes 10 t, and has a site 1 km away that could take it all. They are 5 km apart."""
    towns, tips = ([f"{kind} {at}" for at in range(count)] for kind in ("Town", "Tip"))
    landfill = {"technology": "landfill", "capacity": 10 * count, "fixed_cost": 1000}
    return {
        "settings": {"objectives": '["cost"]'},
        "sites": [{"site": site} for site in towns + tips],
        "materials": [{"material": "waste", "haul_cost": 1}],
        "supply": [{"site": town, "material": "waste", "tonnes": 10} for town in towns],
        "technologies": [{"technology": "landfill", "role": "disposal"}],
        "facilities": [{"site": tip, **landfill} for tip in tips],
        "recipes": [{"technology": "landfill", "input": "waste"}],
        "lanes": [
            {"from": towns[a], "to": tips[b], "km": 1 + 5 * abs(a - b)}
            for a, b in itertools.product(range(count), repeat=2)
        ],
    }


@pytest.mark.parametrize("budget", [2500, 4500])
@pytest.mark.parametrize("slow_variables", [0, 10**9])
def test_a_budget_that_cannot_build_everything_still_allows_a_decomposition(
    budget, slow_variables, tmp_path, monkeypatch
):
    problem = as_problem(build_model(read_study(write_tables(tmp_path, towns_along_a_road(9)))))
    made = masters_made(monkeypatch)
    monkeypatch.setattr(objective_search, "_SLOW_VARIABLES", slow_variables)
    monkeypatch.setattr(relaxation, "_MANY_LINKS", 0)
    answer = solved(problem, limits=np.where(COST, budget, np.inf))
    one_tip_in_the_middle = 1000 + 10 * (9 + 5 * 2 * (1 + 2 + 3 + 4))
    assert (answer.status, answer.value, made) == (
        "done",
        pytest.approx(one_tip_in_the_middle),
        [1],
    )


@pytest.mark.parametrize("share", [0.8, 0.01])
def test_rows_that_are_held_back_still_bind(draw, share, monkeypatch):
    monkeypatch.setattr(lazy, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(lazy, "_ROWS_PER_ROUND", 1)
    program, free = draw.program, solved(draw)
    parts = (np.arange(program.size) % 5 == np.arange(5)[:, None]) * draw.measures[:, 1] / 1e6
    caps = Rows.of(parts, upper=share * (parts @ free.x).max())
    capped = replace(
        draw,
        program=replace(program, rows=program.rows + caps),
        structure=replace(draw.structure, lazy=len(program.rows) + np.arange(5)),
    )
    answer = lazy.search_lazily(capped, Goal(weights=COST, limits=NO_LIMITS, gap=0), lambda _: None)
    assert answer.value == pytest.approx(solved(capped).value)
    assert answer.value > free.value
    assert answer.status == ("done" if share == 0.8 else "infeasible")


def test_the_bound_is_heard_while_highs_searches(draw):
    program, unit = draw.posed(COST, [])
    lines = []
    ortools_interface.solve(program, gap=0.02, on_log=lines.extend)
    bounds = [
        float(found[1]) * unit
        for found in map(objective_search._HIGHS_BOUND.search, lines)
        if found
    ]
    assert bounds == sorted(bounds)
    assert 0.97 * 11266362.48 <= bounds[-1] <= 11266362.49


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "highs", "scip"])
def test_a_general_solver_finishes_a_tree_that_grows(draw, solver, monkeypatch):
    monkeypatch.setattr(objective_search, "_FIRST_REVIEW_NODES", 1)
    monkeypatch.setattr(objective_search, "_SHRINKAGE", 1e-9)
    monkeypatch.setattr(objective_search, "_NODES_BEFORE_HANDOVER", 2)
    used = []
    solve = ortools_interface.solve
    monkeypatch.setattr(
        ortools_interface, "solve", lambda p, **k: used.append(k["solver"]) or solve(p, **k)
    )
    answer = solved(draw, solver=solver, gap=1e-6)
    assert used == [solver.replace("auto", "highs")]
    assert (answer.value, answer.bound) == pytest.approx((11266362.48, 11266362.48), rel=1e-6)


def test_a_general_solver_takes_over_when_the_simplex_method_fails(draw, monkeypatch):
    def fail(*_):
        raise relaxation.SimplexStalledError

    monkeypatch.setattr(relaxation.Relaxation, "_simplex", fail)
    answer = solved(draw, RISK)
    assert (answer.status, answer.value) == ("done", pytest.approx(2975778898.51))


def test_a_large_program_gets_a_first_plan_early(draw, monkeypatch):
    monkeypatch.setattr(objective_search, "_SLOW_VARIABLES", 10)
    heard = []
    answer = search(draw, Goal(weights=COST, limits=NO_LIMITS, gap=0.03), heard.append)
    assert heard[0].bound <= answer.bound <= 11266362.49 <= answer.value + 0.02 < heard[0].value
    assert answer.gap <= 0.03


def test_the_genetic_method_is_seeded_and_comes_close(draw):
    first, again = (solved(draw, method="genetic", seed=7) for _ in range(2))
    assert first.x.tolist() == again.x.tolist()
    assert first.bound <= 11266362.49 <= first.value + 0.02 <= 11266362.48 * 1.01


def test_a_search_that_paused_before_its_first_node_can_still_decompose(draw, monkeypatch):
    monkeypatch.setattr(objective_search, "_SLOW_VARIABLES", 0)
    paused = solved(draw, effort=1)
    assert (paused.status, paused.checkpoint.node_count) == ("paused", 0)
    made = masters_made(monkeypatch)
    monkeypatch.setattr(relaxation, "_MANY_LINKS", 0)
    resumed = solved(draw, gap=0.01, checkpoint=paused.checkpoint, warm_starts=(paused.warm_start,))
    assert len(made) == 1
    assert resumed.bound <= 11266362.49
    assert resumed.value == pytest.approx(11266362.48, rel=0.011)


def test_a_paused_decomposition_resumes_with_its_cuts(draw, monkeypatch):
    limits, *_ = limited(draw, 0.5)
    with decomposing():
        paused = solved(draw, limits=limits, effort=100)
    assert paused.status == "paused"
    assert len(paused.checkpoint.memory.cuts) > 10
    made, start = masters_made(monkeypatch), (paused.warm_start,)
    resumed = solved(draw, limits=limits, checkpoint=paused.checkpoint, warm_starts=start)
    assert (resumed.status, made) == ("done", [1])
    assert resumed.value == pytest.approx(solved(draw, limits=limits).value, rel=1e-7)


@pytest.mark.parametrize("weights", [np.eye(len(MEASURES))[MEASURES.index("nuisance")], 0 * COST])
def test_a_decomposition_needs_no_price_on_flows(weights):
    problem = as_problem(build_model(read_study(EXAMPLES / "ortega-small")))
    with decomposing():
        answer = solved(problem, weights, gap=0.01)
    assert answer.warm_start.memory.centre is not None
    assert answer.value == pytest.approx(plain_optimum(problem, weights, NO_LIMITS), rel=0.011)


def test_a_decomposition_solves_a_design_that_is_given(draw):
    cheapest = solved(draw)
    program = replace(draw.program.fixing_integers(cheapest.x), integer=draw.program.integer)
    with decomposing():
        answer = solved(replace(draw, program=program), ties=(1,))
    assert (answer.status, answer.value) == ("done", pytest.approx(cheapest.value))


def test_a_search_that_changes_to_a_decomposition_still_breaks_ties(draw, monkeypatch):
    direct = solved(draw, ties=(1,))
    monkeypatch.setattr(relaxation, "_MANY_LINKS", 0)
    answer = solved(draw, ties=(1,), firm_tie=1, warm_starts=(WarmStart(direct.warm_start.design),))
    assert answer.warm_start.memory.centre is not None
    assert answer.totals[:2] == pytest.approx(direct.totals[:2], rel=1e-6)


def test_a_decomposition_breaks_ties_like_the_direct_search(draw):
    direct = solved(draw, RISK, ties=(0,), firm_tie=0)
    with decomposing():
        answer = solved(draw, RISK, ties=(0,), firm_tie=0)
    assert answer.totals[:2] == pytest.approx(direct.totals[:2], rel=1e-7)


def limited(draw, share):
    """The limits that are so far from the least risk to that of the cheapest plan, and both."""
    safest, cheapest = solved(draw, RISK), solved(draw)
    limits = NO_LIMITS.copy()
    limits[1] = safest.totals[1] + share * (cheapest.totals[1] - safest.totals[1])
    return limits, safest, cheapest


def test_a_neighbours_root_saves_work_and_changes_no_optimum(draw):
    limits, _, cheapest = limited(draw, 0.5)
    looser = solved(draw, limits=limits * 1.01)
    found = []
    # The second has no row for the limit, so its basis does not fit.
    for roots in ((), (cheapest.root,), (looser.root,)):
        goal = Goal(weights=COST, limits=limits, gap=0, roots=roots)
        own = objective_search.ObjectiveSearch(draw, goal, COST, goal.limit_rows(), lambda *_: None)
        own.run()
        found.append((own.value, own.iterations))
    values, iterations = zip(*found, strict=True)
    assert values == pytest.approx([values[0]] * 3)
    assert iterations[2] < 0.8 * iterations[0]


def test_a_search_that_starts_from_a_plan_pauses_only_with_a_bound(draw):
    limits, safest, cheapest = limited(draw, 0.05)
    paused = solved(
        draw, limits=limits, warm_starts=(safest.warm_start, cheapest.warm_start), effort=1
    )
    assert paused.status == "paused"
    assert cheapest.value * 0.9 < paused.bound < paused.value


def test_a_start_that_meets_a_loose_gap_is_still_improved(draw):
    safest = solved(draw, RISK)
    answer = solved(draw, gap=0.9, warm_starts=(safest.warm_start,))
    assert answer.value < 1.05 * 11266362.48 < safest.totals[0]


def test_a_solver_process_keeps_nothing_of_a_search(draw):
    goal = Goal(weights=COST, limits=NO_LIMITS, gap=0.5)
    with Jobs(SearchOptions()) as jobs:
        jobs.run(Job("", draw, goal))
        jobs.run(count := Job("", draw, goal, stages_in_memory))
    assert count.result == 0
