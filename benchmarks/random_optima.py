"""Compare the search with plain HiGHS on random studies with phases and scenarios.

Run `python -m benchmarks.random_optima [COUNT [FIRST_SEED]]` in the checkout. Each study is solved
for the least cost, the least risk, and each of those under a limit on the other. Each of these is
searched directly and by decomposition, to a gap of 0 or of 2%. It stops at a false plan or bound.
"""

import random
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.solver_speed import require
from planner.measures import MEASURES
from planner.milp import objective_search, ortools_interface
from planner.milp.search import search
from planner.milp.search_data import Goal, MilpProblem
from planner.model.model import build_model
from planner.solve.goals import as_problem
from planner.study.reader import read_study
from tests.random_studies import in_other_units, random_tables, write_tables

_ERROR = 1e-6


def random_problems(seed: int) -> tuple[MilpProblem, MilpProblem, np.ndarray]:
    """A study of 4 to 14 producers over 3 to 5 periods, in plain units and perhaps in others.

    The array has the factors on its measures. HiGHS gets the plain units, as it errs in large ones.
    """
    draw = random.Random(seed)
    tables = random_tables(seed, sources=draw.randint(4, 14), plants=draw.randint(3, 6), timed=True)
    for market in tables["markets"]:
        market.setdefault("max", draw.choice([500, 500, 500, ""]))
    tonnes, money = draw.choice([(1, 1), (1, 1), (1e4, 1e3), (1e-2, 1e-2)])
    with tempfile.TemporaryDirectory() as folder:
        plain, scaled = (
            as_problem(build_model(read_study(write_tables(Path(folder), own))))
            for own in (tables, in_other_units(tables, tonnes, money))
        )
    return plain, scaled, np.append(tonnes * money, np.full(len(MEASURES) - 1, tonnes))


def compare(seed: int, study: tuple, goal: Goal, counts: Counter[str]) -> np.ndarray | None:
    """Check both kinds of search against HiGHS, and return its plan's totals in plain units."""
    reference, problem, factors = study
    program, unit = reference.posed(goal.weights, goal.limit_rows())
    plain, goal = ortools_interface.solve(program), replace(goal, limits=goal.limits * factors)
    best = plain.value * unit * (goal.weights @ factors)
    error, (program, _) = _ERROR * abs(best), problem.posed(goal.weights, goal.limit_rows())
    for way, least in (("direct", np.inf), ("decomposed", 0)):
        limits = {"_MANY_VARIABLES": least, "_MOSTLY_SOURCES": 0}
        handed = mock.patch.object(ortools_interface, "solve", wraps=ortools_interface.solve)
        with mock.patch.multiple(objective_search, **limits), handed as general_solver:
            found = search(problem, goal, lambda _: None)
        said = f"Seed {seed}, {way}: {found.status}, {found.bound} to {found.value}, for {best}"
        if plain.x is None:
            require(found.status == plain.status, said)
        else:
            require(found.status == "done" and found.gap <= goal.gap + _ERROR, said)
            require(found.bound - error <= best <= found.value + error, said)
            broken = program.rows.violation(found.x) / (abs(program.rows.matrix) @ found.x + 1)
            require(broken.max() <= _ERROR, f"{said}: a row is broken")
        is_decomposed = found.warm_start and found.warm_start.memory.centre is not None
        counts[f"{plain.status}, {'decomposed' if is_decomposed else 'direct'}"] += 1
        counts[f"handed to HiGHS, {way}"] += general_solver.called
    return None if plain.x is None else plain.x @ reference.measures


def main() -> None:
    """Compare the studies, and count how the searches went."""
    count, first = (*map(int, sys.argv[1:]), *(300, 0)[len(sys.argv) - 1 :])
    counts, (cost, risk) = Counter[str](), np.eye(len(MEASURES))[:2]
    for seed in range(first, first + count):
        study, gap, free = random_problems(seed), 0.02 * (seed % 3 == 0), cost + np.inf
        goals = [Goal(weights=weights, limits=free, gap=gap) for weights in (cost, risk)]
        ends = [compare(seed, study, goal, counts) for goal in goals]
        if ends[0] is not None and ends[1] is not None:
            middle = 0.7 * np.minimum(*ends) + 0.3 * np.maximum(*ends) + _ERROR * np.abs(ends[0])
            for weights, other in ((cost, risk), (risk, cost)):
                goal = Goal(weights=weights, limits=np.where(other, middle, free), gap=gap)
                compare(seed, study, goal, counts)
    print(f"All {count} studies agree: {dict(sorted(counts.items()))}")


if __name__ == "__main__":
    main()
