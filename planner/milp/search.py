"""The entry point of a search: the objective first, then each tie-breaker in turn."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geodata.arrays import Floats, Ints
from planner.milp import heuristics
from planner.milp.objective_search import ObjectiveSearch, spare_iterations
from planner.milp.program import relative_gap
from planner.milp.search_data import Goal, MilpProblem, SearchResult, Status, WarmStart

_EASY_ITERATIONS = 500  # After a search this short, looking for ties costs next to nothing.
_TIE_SPARES = 5
_TIE_SLACK = 1e-9
# Up to this many entries, adding lazy rows in rounds costs more than holding them all.
_FEW_ENTRIES = 1_000_000
_ROUGH_GAP = 0.2
_NEAR = 0.6  # the share of a lazy row's upper bound from which it is held
_ROWS_PER_ROUND = 30


def search(
    problem: MilpProblem, goal: Goal, notify: Callable[[SearchResult], None]
) -> SearchResult:
    """Find the best solution for a goal. `notify` is told of each better solution or bound."""
    size = problem.program.size

    def answer(x: Floats | None, bound: float, tie_gap: float = 0) -> SearchResult:
        if x is None:
            return SearchResult(bound=bound)
        x = heuristics.drop_unused(problem.program, problem.measures, x[:size])
        totals = x @ problem.measures
        value = float(totals @ goal.weights)
        return SearchResult(
            x=x, totals=totals, value=value, bound=min(bound, value), tie_gap=tie_gap
        )

    def report(x: Floats | None, value: float, bound: float) -> None:
        notify(replace(answer(x, bound), value=value))

    first = ObjectiveSearch(problem, goal, goal.weights, goal.limit_rows(), report)
    first.run()
    if first.x is None:
        return SearchResult(status=first.status, bound=first.bound)
    unit = np.eye(len(goal.weights))
    tie_costs = [problem.measures @ unit[tie] for tie in goal.ties]
    best, root = answer(first.polished(first.x, tie_costs), first.bound), first.root()
    if first.status == "paused":
        assert best.x is not None
        return replace(
            best,
            status="paused",
            warm_start=first.warm_start(best.x),
            root=root,
            checkpoint=first.checkpoint(),
        )
    finished = first.status == "done"

    held = [*goal.limit_rows(), (goal.weights, _just_above(best.value))]
    for tie in goal.ties:
        firm = tie == goal.firm_tie
        if finished and (firm or _may_tie(goal, best, first)):
            notify(replace(best, tie_gap=np.inf if firm else best.tie_gap))
            assert best.x is not None
            tie_search, x = _among_equals(problem, goal, first, best.x, tie, held)
            if tie_search.status == "unbounded":
                return SearchResult(status="unbounded")
            if x is not None and tie_search.value < best.totals[tie]:
                better = answer(first.polished(x, tie_costs), first.bound, best.tie_gap)
                best = better if better.totals[tie] < best.totals[tie] else best
            if firm:
                best = replace(
                    best,
                    tie_gap=relative_gap(min(tie_search.value, best.totals[tie]), tie_search.bound),
                )
            finished = tie_search.status == "done" or time.time() < goal.aim
        held.append((unit[tie], _just_above(best.totals[tie])))
    assert best.x is not None
    status: Status = "done" if finished else "stopped"
    return replace(best, status=status, warm_start=first.warm_start(best.x), root=root)


def search_lazily(
    problem: MilpProblem, goal: Goal, notify: Callable[[SearchResult], None]
) -> SearchResult:
    """Run `search` with only those of the many lazy rows that its solutions come near.

    Each round is a relaxation, so its bound holds, and so does "infeasible".
    """
    program, lazy = problem.program, problem.structure.lazy
    rows = program.rows[lazy]
    if rows.matrix.nnz <= _FEW_ENTRIES:
        return search(problem, goal, notify)
    best, goal = SearchResult(), replace(goal, effort=None)

    def consider(result: SearchResult) -> bool:
        nonlocal best
        holds = result.x is not None and (rows.violation(result.x) <= 1e-8 * rows.upper).all()
        kept = result if holds and result.value <= best.value else best
        best = replace(kept, status="stopped", bound=min(max(best.bound, result.bound), kept.value))
        notify(best if kept is result else SearchResult(bound=best.bound))
        return bool(holds)

    def report(result: SearchResult) -> None:
        consider(result)

    held: Ints = np.empty(0, dtype=np.int64)
    step = replace(goal, gap=max(goal.gap, _ROUGH_GAP), ties=(), firm_tie=None, method="exact")
    is_rough = True
    while True:
        fewer = program.rows[np.delete(np.arange(len(program.rows)), np.delete(lazy, held))]
        result = search(replace(problem, program=replace(program, rows=fewer)), step, report)
        if result.status == "unbounded":
            return search(problem, goal, notify)
        if result.status == "infeasible":
            return result
        holds = consider(result)
        if result.x is None or (result.status != "done" and (holds or best.x is not None)):
            return best
        load = rows.matrix @ result.x
        near = np.setdiff1d(np.flatnonzero(load > _NEAR * rows.upper), held)
        is_settled = not (load[near] > rows.upper[near]).any()
        if is_settled and not is_rough:
            return result
        held = np.union1d(held, near[np.argsort(-load[near])][: max(_ROWS_PER_ROUND, len(held))])
        warm_starts = (
            (*step.warm_starts, result.warm_start) if result.warm_start else step.warm_starts
        )
        is_rough &= not is_settled
        step = replace(step if is_rough else goal, warm_starts=warm_starts)


def _among_equals(
    problem: MilpProblem,
    goal: Goal,
    first: ObjectiveSearch,
    x: Floats,
    tie: int,
    held: list[tuple[Floats, float]],
) -> tuple[ObjectiveSearch, Floats | None]:
    """Minimise one measure within limits that `x` meets. Return the search and its solution."""
    columns, warm_start, size = first.tie_columns(), first.warm_start(x), problem.program.size
    if len(columns) < size:
        warm_start = WarmStart(warm_start.design)
    again = replace(
        goal, warm_starts=(warm_start,), roots=(), floor=-np.inf, effort=None, checkpoint=None
    )
    is_firm, weights = tie == goal.firm_tie, np.eye(len(goal.weights))[tie]
    within = None if is_firm else first.tie_box()
    tie_search = ObjectiveSearch(problem.of(columns), again, weights, held, lambda *_: None, within)
    if is_firm:
        tie_search.run()
    else:
        tie_search.run_briefly(_TIE_SPARES * spare_iterations(first.iterations))
    if tie_search.x is None:
        return tie_search, None
    solution = np.append(np.zeros(size), tie_search.x[len(columns) :])
    solution[columns] = tie_search.x[: len(columns)]
    return tie_search, solution


def _just_above(value: float) -> float:
    return value + _TIE_SLACK * abs(value)


def _may_tie(goal: Goal, best: SearchResult, first: ObjectiveSearch) -> bool:
    """Whether to look for another design that is just as good.

    Where a gap is left, a better plan may exist anyway. And an objective that already rewards slack
    has settled the tie where its limits bind, so it is then looked into only if that is free.
    """
    ties = list(goal.ties)
    binding = best.totals[ties] >= goal.limits[ties] - 1e-7 * np.abs(best.totals[ties])
    settled = (binding & (goal.weights[ties] > 0)).all() and first.iterations > _EASY_ITERATIONS
    exact = relative_gap(best.value, best.bound) == 0
    return exact and not settled and goal.method == "exact" and not np.array_equal(*first.tie_box())
