"""A search that holds only those of many dense rows that its solutions come near."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planner.milp.program import Indices
from planner.milp.search import search
from planner.milp.task import Answer, Goal, Problem

_FEW_ENTRIES = 1_000_000  # Up to so many, the rounds cost more than the rows do.
_ROUGH_GAP = 0.2
_NEAR = 0.6  # of a row's upper bound
_ROWS_PER_ROUND = 30


def search_lazily(problem: Problem, goal: Goal, notify: Callable[[Answer], None]) -> Answer:
    """As `search`. Each round is a relaxation, so its bound holds, and so does "infeasible"."""
    program, lazy = problem.program, problem.structure.lazy
    rows = program.rows[lazy]
    if rows.matrix.nnz <= _FEW_ENTRIES:
        return search(problem, goal, notify)
    best, goal = Answer(), replace(goal, effort=None)

    def consider(found: Answer) -> bool:
        nonlocal best
        holds = found.x is not None and (rows.violation(found.x) <= 1e-8 * rows.upper).all()
        kept = found if holds and found.value <= best.value else best
        best = replace(kept, status="stopped", bound=min(max(best.bound, found.bound), kept.value))
        notify(best if kept is found else Answer(bound=best.bound))
        return bool(holds)

    def report(found: Answer) -> None:
        consider(found)

    held: Indices = np.empty(0, dtype=np.int64)
    step = replace(goal, gap=max(goal.gap, _ROUGH_GAP), ties=(), firm_tie=None, method="exact")
    is_rough = True
    while True:
        fewer = program.rows[np.delete(np.arange(len(program.rows)), np.delete(lazy, held))]
        found = search(replace(problem, program=replace(program, rows=fewer)), step, report)
        if found.status == "unbounded":
            return search(problem, goal, notify)
        if found.status == "infeasible":
            return found
        holds = consider(found)
        if found.x is None or (found.status != "done" and (holds or best.x is not None)):
            return best
        load = rows.matrix @ found.x
        near = np.setdiff1d(np.flatnonzero(load > _NEAR * rows.upper), held)
        is_settled = not (load[near] > rows.upper[near]).any()
        if is_settled and not is_rough:
            return found
        held = np.union1d(held, near[np.argsort(-load[near])][: max(_ROWS_PER_ROUND, len(held))])
        leads = (*step.leads, found.lead) if found.lead else step.leads
        is_rough &= not is_settled
        step = replace(step if is_rough else goal, leads=leads)
