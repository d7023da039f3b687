"""The two simplex methods of the decomposition, each against a general one."""

from dataclasses import replace

import numpy as np
import pytest

from planner.measures import MEASURES
from planner.milp import ortools_interface
from planner.milp.benders.decomposition import Decomposition
from planner.milp.benders.master import Master
from planner.milp.benders.subproblems import Subproblems
from planner.milp.heuristics import PrimalHeuristics
from planner.milp.presolve import tighten
from planner.milp.program import Program, Rows
from planner.milp.relaxation import LaneIndex, UnsuitedError
from planner.milp.search_data import Memory
from planner.model.model import build_model
from planner.solve.goals import as_problem
from planner.study.reader import read_study
from tests.planner.milp.test_tree import four_plants
from tests.random_studies import random_tables, write_tables

COST, RISK = np.eye(len(MEASURES))[:2]


def posed(folder, seed):
    """A phased study with a limit on risk that binds, and its structure."""
    tables = random_tables(seed, sources=8, plants=4, timed=True)
    for market in tables["markets"]:
        market.setdefault("max", 500)
    problem = as_problem(build_model(read_study(write_tables(folder, tables))))
    cheapest = ortools_interface.solve(problem.posed(COST, [])[0].relaxed(), solver="glop")
    limit = 0.97 * cheapest.x @ problem.measures @ RISK
    return tighten(problem.posed(COST, [(RISK, limit)])[0], problem.structure)


def flows_cost(program, structure, y):
    """The cost of a design's flows with every link, which is infinite if there are none."""
    gates = np.full(len(structure.bundle_most), -1)
    gates[structure.bundle[structure.bundle >= 0]] = structure.gate[structure.bundle >= 0]
    linked = np.flatnonzero((gates >= 0) & np.isfinite(structure.bundle_most))
    rows = program.rows[abs(program.rows.matrix) @ ~program.integer > 0]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = y
    rows += LaneIndex(program, structure).link_rows(linked)
    plain = Program(program.cost * ~program.integer, rows, lower, upper, program.integer & False)
    return ortools_interface.solve(plain, solver="glop").value


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_subproblems_cost_fractional_designs_like_a_general_simplex_method(seed, tmp_path):
    program, structure = posed(tmp_path, seed)
    subproblems, random = Subproblems(program, structure), np.random.default_rng(seed)
    most, costs = program.upper[program.integer], []
    for least in (1, 0.7, 0.3, 0, 0.5, 0.9, 0, 0.4):
        y = most * random.uniform(least, 1, len(most)) * (random.random(len(most)) < 0.9 + least)
        costs.append(flows_cost(program, structure, y))
        assert subproblems.exact_cuts(y).cost == pytest.approx(costs[-1], rel=1e-7)
    assert np.isfinite(costs).any()


def test_flows_without_bounds_are_not_decomposed(tmp_path):
    program, structure = posed(tmp_path, 1)
    endless = replace(structure, bundle_most=np.full(len(structure.bundle_most), np.inf))
    unlimited = replace(program, rows=program.rows[program.rows.upper <= 0])
    with pytest.raises(UnsuitedError):
        Subproblems(unlimited, endless)


def test_the_master_follows_new_cuts_and_bounds():
    random, size = np.random.default_rng(0), 12
    program = Program(
        random.uniform(-0.2, 1, size),
        Rows.of(np.ones((1, size)), 2, 7),
        np.zeros(size),
        np.ones(size),
        np.ones(size, dtype=bool),
    )
    master, values = Master(program, 1, None), []
    for _ in range(25):
        cuts = np.column_stack([random.uniform(-0.5, 1, (2, size)), -random.uniform(0, 1.5, 2)])
        master.add(cuts)
        program = replace(program, rows=program.rows + Rows.of(cuts[:, :-1], -cuts[:, -1]))
        upper = (random.random(size) < 0.7).astype(float)
        plain = ortools_interface.solve(replace(program.relaxed(), upper=upper), solver="glop")
        values.append(master.solve(program.lower, upper, np.inf, 0, 0).bound)
        assert values[-1] == pytest.approx(plain.value, abs=1e-7)
    assert np.isinf(values).any()
    assert np.isfinite(values).sum() > 10


def test_a_move_takes_a_plant_to_a_cheaper_site_without_a_dive(tmp_path, monkeypatch):
    problem = as_problem(build_model(read_study(four_plants(tmp_path, 20))))
    program, unit = problem.posed(COST, [])
    lp = Decomposition(*tighten(program, problem.structure), Memory(), np.inf)
    counts = problem.structure.counts
    heuristics = PrimalHeuristics(lp, counts, program.cost, gap=0, on_better=lambda: None)
    assert heuristics.try_design(np.array([1, 0, 0, 1])) * unit == pytest.approx(230)
    monkeypatch.delattr(PrimalHeuristics, "dive")
    heuristics.swap()
    heuristics.swap()
    assert heuristics.value * unit == pytest.approx(210)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_price_on_a_limit_gives_the_cost_of_the_limit_itself(seed, tmp_path):
    program, structure = posed(tmp_path, seed)
    subproblems, y = Subproblems(program, structure), program.upper[program.integer]
    exact = flows_cost(program, structure, y)
    assert subproblems.has_price
    costs = [subproblems.rough_cuts(y, 1e-7 * abs(exact), reprices=True).cost for _ in range(3)]
    assert max(costs) <= exact + 1e-9 * abs(exact)
    assert max(costs) == pytest.approx(exact, rel=1e-3)
