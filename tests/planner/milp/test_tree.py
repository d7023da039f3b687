"""The parts of the tree, each on a case that can be worked out on paper."""

import numpy as np
import pytest
from ortools.math_opt import solution_pb2
from scipy import sparse

from planner.measures import MEASURES
from planner.milp import ortools_interface, program
from planner.milp.branching import Branching
from planner.milp.heuristics import PrimalHeuristics
from planner.milp.presolve import tighten
from planner.milp.relaxation import Relaxation
from planner.milp.search_data import Memory
from planner.milp.tree import BranchAndBound
from planner.model.model import build_model
from planner.solve.goals import as_problem
from planner.study.reader import read_study
from tests.studies import EXAMPLES, write_study


def relaxed(folder):
    """The relaxation of the least cost, its tree, and the unit of its values."""
    problem = as_problem(build_model(read_study(folder)))
    posed, unit = problem.posed(np.eye(len(MEASURES))[0], [])
    lp = Relaxation(*tighten(posed, problem.structure), Memory(), np.inf)
    counts = problem.structure.counts
    return (
        lp,
        BranchAndBound(lp, counts, posed.cost, gap=0, floor=-np.inf, on_progress=lambda _: None),
        unit,
    )


def four_plants(folder, tonnes):
    return write_study(
        folder,
        sites="site / A / P / Q / R / S",
        supply=f"site,material,tonnes / A,waste,{tonnes}",
        technologies="technology,role,capacity / burn,disposal,10",
        facilities="site,technology,fixed_cost / P,burn,100 / Q,burn,110 / R,burn,120 / S,burn,130",
        lanes="from,to,km / A,P,0 / A,Q,0 / A,R,0 / A,S,0",
    )


@pytest.mark.parametrize(("tonnes", "least", "cost"), [(25, 3, 330), (11, 2, 210)])
def test_the_root_rounds_a_count_up_where_less_cannot_take_the_waste(tmp_path, tonnes, least, cost):
    _, tree, unit = relaxed(four_plants(tmp_path, tonnes))
    (lower, _), root = tree.solve_root(0)
    assert lower[tree.heuristics.size :].tolist() == [least]
    assert root.bound * unit == pytest.approx(cost)


def test_a_basis_outlasts_new_lanes_and_links(monkeypatch):
    monkeypatch.setattr(ortools_interface, "_ROWS_PER_ITERATION", 10**9)
    lp, _, _ = relaxed(EXAMPLES / "yu-2016-draw1")
    lower, upper = lp.program.lower[lp.integers], lp.program.upper[lp.integers]
    box = lower, upper
    first, start = lp.solve(box, slack=0), lp.basis()
    held = len(lp.columns), len(lp.links)
    for at in np.flatnonzero(first.x[lp.integers] > 0)[:6]:
        lp.solve((lower, np.where(np.arange(len(upper)) == at, 0, upper)), slack=0)
    assert len(lp.columns) > held[0]
    assert len(lp.links) > held[1]

    before = lp.iterations
    lp.return_to(start)
    assert lp.basis() is start
    assert lp.estimate(box, 100, np.inf) == pytest.approx(first.value)
    assert lp.iterations == before


def test_the_one_free_integer_that_matters_is_found_among_many():
    branching = Branching(np.zeros(20), sparse.csr_array((0, 20)))
    chosen = branching.choose(np.full(20, 0.5), lambda at, side: (at == 15) * (2 - side), 1e-7)
    assert chosen == (15, 1)


def test_a_dive_does_not_make_a_whole_plant_of_every_sliver(tmp_path):
    # Each town has half a tonne too much for one plant, and one more plant can serve both.
    folder = write_study(
        tmp_path,
        sites="site / A / B / P / Q / R / S",
        supply="site,material,tonnes / A,waste,10.5 / B,waste,10.5",
        technologies="technology,role,capacity / burn,disposal,10",
        facilities="site,technology,fixed_cost / P,burn,100 / Q,burn,110 / R,burn,100 / S,burn,120",
        lanes="from,to,km / A,P,0 / A,Q,0 / A,S,50 / B,Q,50 / B,R,0 / B,S,0",
    )
    lp, tree, unit = relaxed(folder)
    box, root = tree.solve_root(0)
    tree.heuristics.dive(root.x[lp.integers], box)
    assert tree.value * unit == pytest.approx(100 + 110 + 100 + 0.5 * 50)


def test_swaps_drop_and_replace_plants_until_the_cheapest_are_left(tmp_path):
    _, tree, unit = relaxed(four_plants(tmp_path, 11))
    heuristics = tree.heuristics
    assert heuristics.try_design(np.array([0, 1, 1, 1])) * unit == pytest.approx(360)
    while heuristics.has_swaps:
        heuristics.swap()
    assert heuristics.value * unit == pytest.approx(210)


def test_a_swap_may_put_nothing_in_a_plant_s_place(tmp_path, monkeypatch):
    _, tree, unit = relaxed(four_plants(tmp_path, 20))
    tree.heuristics.try_design(np.array([1, 1, 0, 1]))
    tree.heuristics.relaxed = np.array([1, 1, 0, 0, 2])
    monkeypatch.delattr(PrimalHeuristics, "dive")
    tree.heuristics.swap()
    assert tree.value * unit == pytest.approx(210)


def test_too_much_waste_is_proven_at_the_root(tmp_path):
    _, tree, _ = relaxed(four_plants(tmp_path, 41))
    tree.step()
    assert (tree.finished, tree.nodes, tree.best, tree.bound) == (True, 1, None, np.inf)


def test_the_statuses_of_a_basis_are_the_solver_s_own():
    assert solution_pb2.BASIS_STATUS_AT_LOWER_BOUND == program.Basis.AT_LOWER
    assert solution_pb2.BASIS_STATUS_BASIC == program.Basis.BASIC
