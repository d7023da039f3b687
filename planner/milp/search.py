"""One goal, searched to its gap: the objective first, then each tie in turn."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planner.milp import polish
from planner.milp.program import Floats, relative_gap
from planner.milp.stage import Stage, spare_iterations
from planner.milp.task import Answer, Goal, Lead, Problem, Status

_EASY_ITERATIONS = 500
_TIE_SPARES = 5
_TIE_SLACK = 1e-9


def search(problem: Problem, goal: Goal, notify: Callable[[Answer], None]) -> Answer:
    """The best solution. `notify` hears of each better one, and of the bound as it rises."""
    size = problem.program.size

    def answer(x: Floats | None, bound: float, tie_gap: float = 0) -> Answer:
        if x is None:
            return Answer(bound=bound)
        x = polish.tidy(problem.program, problem.measures, x[:size])
        totals = x @ problem.measures
        value = float(totals @ goal.weights)
        return Answer(x=x, totals=totals, value=value, bound=min(bound, value), tie_gap=tie_gap)

    def report(x: Floats | None, value: float, bound: float) -> None:
        notify(replace(answer(x, bound), value=value))

    first = Stage(problem, goal, goal.weights, goal.limit_rows(), report)
    first.run()
    if first.x is None:
        return Answer(status=first.status, bound=first.bound)
    unit = np.eye(len(goal.weights))
    tie_costs = [problem.measures @ unit[tie] for tie in goal.ties]
    best, root = answer(first.polished(first.x, tie_costs), first.bound), first.root()
    if first.status == "paused":
        assert best.x is not None
        return replace(best, status="paused", lead=first.lead(best.x), root=root, rest=first.rest())
    finished = first.status == "done"

    held = [*goal.limit_rows(), (goal.weights, _just_above(best.value))]
    for tie in goal.ties:
        firm = tie == goal.firm_tie
        if finished and (firm or _may_tie(goal, best, first)):
            notify(replace(best, tie_gap=np.inf if firm else best.tie_gap))
            assert best.x is not None
            stage, x = _among_equals(problem, goal, first, best.x, tie, held)
            if stage.status == "unbounded":
                return Answer(status="unbounded")
            if x is not None and stage.value < best.totals[tie]:
                better = answer(first.polished(x, tie_costs), first.bound, best.tie_gap)
                best = better if better.totals[tie] < best.totals[tie] else best
            if firm:
                best = replace(
                    best, tie_gap=relative_gap(min(stage.value, best.totals[tie]), stage.bound)
                )
            finished = stage.status == "done" or time.time() < goal.aim
        held.append((unit[tie], _just_above(best.totals[tie])))
    assert best.x is not None
    status: Status = "done" if finished else "stopped"
    return replace(best, status=status, lead=first.lead(best.x), root=root)


def _among_equals(
    problem: Problem,
    goal: Goal,
    first: Stage,
    x: Floats,
    tie: int,
    held: list[tuple[Floats, float]],
) -> tuple[Stage, Floats | None]:
    """A search for the least of one measure within limits that `x` meets, and what it found."""
    columns, lead, size = first.tie_columns(), first.lead(x), problem.program.size
    if len(columns) < size:
        lead = Lead(lead.design, lead.lanes[:0], lead.links[:0])
    again = replace(goal, leads=(lead,), roots=(), floor=-np.inf, effort=None, rest=None)
    is_firm, weights = tie == goal.firm_tie, np.eye(len(goal.weights))[tie]
    within = None if is_firm else first.tie_box()
    stage = Stage(problem.of(columns), again, weights, held, lambda *_: None, within)
    if is_firm:
        stage.run()
    else:
        stage.glance(_TIE_SPARES * spare_iterations(first.iterations))
    if stage.x is None:
        return stage, None
    found = np.append(np.zeros(size), stage.x[len(columns) :])
    found[columns] = stage.x[: len(columns)]
    return stage, found


def _just_above(value: float) -> float:
    return value + _TIE_SLACK * abs(value)


def _may_tie(goal: Goal, best: Answer, first: Stage) -> bool:
    """Whether to look for another design that is just as good.

    Where a gap is left, a better plan may exist anyway. And an objective that already rewards slack
    has settled the tie where its limits bind, so it is then looked into only if that is free.
    """
    ties = list(goal.ties)
    binding = best.totals[ties] >= goal.limits[ties] - 1e-7 * np.abs(best.totals[ties])
    settled = (binding & (goal.weights[ties] > 0)).all() and first.iterations > _EASY_ITERATIONS
    exact = relative_gap(best.value, best.bound) == 0
    return exact and not settled and goal.method == "exact" and not np.array_equal(*first.tie_box())
