"""Sensitivity analyses for a solver process: what loosening rows saves, and their least bound."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from geodata.arrays import Bools, Floats, Ints
from planner.milp.program import Program, Rows
from planner.milp.search_data import Goal, MilpProblem, SearchResult

_ROWS_PER_ROUND = 20
# Most flows do not touch the bound, and the simplex method wanders among them unless they have
# a price. This is the share of the objective that they get, and so about the error of the result.
_STEERING = 5e-5


def loosening_savings(
    problem: MilpProblem,
    goal: Goal,
    _: Callable[[SearchResult], None],
    x: Floats,
    steps: Sequence[tuple[Ints, Floats]],
) -> list[float]:
    """Return the fall in the objective for each step, with the design of `x` fixed.

    A step is some rows, and how far each is widened. Each is a solve of its own, because a dual
    price overstates the saving at a degenerate vertex.
    """
    from planner.milp.ortools_interface import (
        WarmLp,  # Only the solver's process should wait for OR-Tools.
    )

    posed, unit = problem.posed(goal.weights, goal.limit_rows())
    program = posed.fixing_integers(x)
    lp, rows = WarmLp(program), program.rows
    base = lp.solve(goal.deadline)
    savings = []
    for which, width in steps:
        if base.status != "optimal" or base.duals is None:
            savings.append(np.nan)
        elif not base.duals[which].any():
            savings.append(0.0)
        else:
            lp.set_row_bounds(which, rows.lower[which] - width, rows.upper[which] + width)
            loose = lp.solve(goal.deadline)
            lp.set_row_bounds(which, rows.lower[which], rows.upper[which])
            saved = max(0.0, base.value - loose.value) * unit
            savings.append(saved if loose.status == "optimal" else np.nan)
    return savings


def least_bound(
    problem: MilpProblem, goal: Goal, notify: Callable[[SearchResult], None], bounded: slice
) -> SearchResult:
    """Minimise the maximum of the `bounded` rows, which is the result's `value`.

    Few of the rows ever decide it, so they are added only as solutions break them. The search
    starts from the best for the goal's weights, and never goes below the rows' own upper bound.
    """
    from planner.milp.search import search  # Only a solver process should load OR-Tools.

    rows = problem.program.rows.matrix[bounded]
    program = _with_harmless_built(problem, goal)
    floor = float(program.rows.upper[bounded.start])
    best = SearchResult()

    def consider(result: SearchResult) -> None:
        nonlocal best
        if result.x is not None and (value := float((rows @ result.x[:-1]).max())) < best.value:
            best = SearchResult(x=result.x[:-1], totals=result.totals[:-1], value=value)
            notify(best)

    held: Ints = np.empty(0, dtype=np.int64)
    steering = goal.weights
    goal = replace(goal, weights=np.append(steering, 0), limits=np.append(goal.limits, np.inf))
    step = replace(goal, gap=max(goal.gap, 0.01))
    while True:
        result = search(_with_free_bound(problem, program, bounded, held), step, consider)
        consider(result)
        if result.x is None or result.status != "done":
            return best if best.x is not None else result
        activity, bound = rows @ result.x[:-1], max(result.x[-1] if len(held) else 0, floor)
        broken = np.setdiff1d(np.flatnonzero(activity > bound * (1 + 1e-9)), held)
        if not len(broken):
            return replace(best, status="done")
        worst = np.argsort(-activity[broken])[: max(_ROWS_PER_ROUND, len(held) // 2)]
        size = bound if len(held) else best.value / 10
        held = np.union1d(held, broken[worst])
        factor = _STEERING * size / max(float(result.totals[:-1] @ steering), 1e-12)
        warm_starts = (
            (*step.warm_starts, result.warm_start) if result.warm_start else step.warm_starts
        )
        step = replace(goal, weights=np.append(steering * factor, 1), warm_starts=warm_starts)


def _with_free_bound(
    problem: MilpProblem, program: Program, bounded: slice, held: Ints
) -> MilpProblem:
    """Keep only the `held` bounded rows, with their bound as a last variable and measure."""
    others = np.delete(np.arange(len(program.rows)), bounded)
    rows = program.rows[others] + Rows.of(program.rows.matrix[bounded.start + held], upper=0)
    column = np.concatenate([np.zeros(len(others)), -np.ones(len(held))])[:, None]
    wider = Program(
        np.append(program.cost, 0),
        replace(rows, matrix=sparse.hstack([rows.matrix, sparse.csr_array(column)], "csr")),
        np.append(program.lower, program.rows.upper[bounded.start]),
        np.append(program.upper, np.inf),
        np.append(program.integer, False),
    )
    measures = np.pad(problem.measures, (0, 1))
    measures[-1, -1] = 1
    return MilpProblem(wider, measures, problem.structure.widened(1))


def _with_harmless_built(problem: MilpProblem, goal: Goal) -> Program:
    """Fix those integers at their upper bounds that can go there from any solution.

    Building is free here, so that is usually all of them, and a linear program is left.
    """
    program, rows = problem.program, problem.program.rows
    priced = (goal.weights != 0) | np.isfinite(goal.limits)
    raised: Bools = program.integer & (problem.measures[:, priced] <= 0).all(axis=1)
    rows = rows[abs(rows.matrix) @ program.integer > 0]
    plus, minus = rows.matrix.maximum(0), (-rows.matrix).maximum(0)
    while True:
        lower: Floats = np.where(raised, program.upper, program.lower)
        may_exceed = plus @ program.upper - minus @ lower > rows.upper
        may_fall_short = plus @ lower - minus @ program.upper < rows.lower
        harmful = raised & (may_exceed @ plus + may_fall_short @ minus > 0)
        if not harmful.any():
            return replace(program, lower=lower)
        raised &= ~harmful
