"""The search for plans that survive outages, which runs in a solver process.

Any search is run with the rows that are known so far. As soon as it finds a plan that fails an
outage, it starts again with rows that rule that plan out. Each round is a relaxation, so its bound
holds, and so does "infeasible".
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geodata.arrays import Floats
from planner.milp.program import Rows
from planner.milp.search_data import Goal, MilpProblem, SearchResult, WarmStart
from planner.milp.sensitivity import least_bound
from planner.solve.outage_cuts import Need, OutageLp, Outages

Notify = Callable[[SearchResult], None]
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class SurvivingProblem(MilpProblem):
    """A problem whose solutions must also pass the tests of `outages`."""

    outages: Outages

    def without_outages(self) -> MilpProblem:
        """Return the problem whose plans need not survive."""
        return MilpProblem(self.program, self.measures, self.structure)

    def with_switches(self, count: int) -> "SurvivingProblem":
        """Return the problem with more 0-1 variables, and the same outages."""
        wider = super().with_switches(count)
        return SurvivingProblem(wider.program, wider.measures, wider.structure, self.outages)


def function_for(problem: Any, function: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """Return a job's function, which must keep to any outages if it searches for a design."""
    if isinstance(problem, SurvivingProblem) and function in (None, least_bound):
        return partial(search_surviving, function)
    return function


def search_surviving(
    search: Callable[..., SearchResult] | None,
    problem: SurvivingProblem,
    goal: Goal,
    notify: Notify,
    *arguments: Any,
) -> SearchResult:
    """Run a search, or else the usual one, and let through only the plans that survive."""
    from planner.milp.search import search_lazily  # Only a solver process should load OR-Tools.

    program, best = problem.program, SearchResult(bound=goal.floor)
    cuts = _Cuts(problem.outages, program.size)

    def consider(result: SearchResult) -> None:
        nonlocal best
        best = replace(best, bound=min(max(best.bound, result.bound), best.value))
        if result.x is not None and cuts.rule_out(result.x):
            raise _PlanFailsError
        if result.x is not None and result.value <= best.value + _SAME * abs(result.value):
            best = replace(result, status="stopped", bound=min(best.bound, result.value))
            notify(best)
        else:
            notify(SearchResult(bound=best.bound))

    step = goal
    while True:
        if (cuts.rows.violation(program.upper) > _SAME).any():
            return SearchResult(status="infeasible", bound=np.inf)
        known = replace(program, rows=program.rows + cuts.rows)
        relaxation = replace(problem.without_outages(), program=known)
        try:
            result = (search or search_lazily)(relaxation, step, consider, *arguments)
            consider(result)
        except _PlanFailsError:
            if step.checkpoint:  # Its bound was for a part of the tree only.
                best = replace(best, bound=goal.floor)
            found = () if best.x is None else (WarmStart(best.x[program.integer]),)
            # What another job could resume or start from must have the first rows alone.
            step = replace(goal, effort=None, checkpoint=None, roots=(), floor=best.bound)
            step = replace(step, warm_starts=(*found, *goal.warm_starts))
            continue
        if result.status == "stopped":
            return best
        return result if step is goal else replace(result, root=None)


def unavoidable_failures(
    problem: SurvivingProblem, _: Goal, __: Notify
) -> list[tuple[int, str, int, float]]:
    """Return each period, scenario, site and tonnes that are stranded with everything built."""
    outages = problem.outages
    return [
        (test.period, test.scenario, site, tonnes)
        for test in outages.tests
        for site, tonnes in OutageLp(test).failures(test.most, outages.may_fail)
    ]


class _PlanFailsError(Exception):
    """A search has found a plan that fails an outage, so it lacks rows."""


class _Cuts:
    """The `rows` that one search has learnt. No other search sees them, or timing would matter."""

    def __init__(self, outages: Outages, size: int) -> None:
        self._outages, self._size = outages, size
        self._lps = [OutageLp(test) for test in outages.tests]
        self._passed: set[tuple[int, bytes]] = set()
        self._failed: Counter[tuple[int, bytes]] = Counter()
        self.rows = outages.rows(outages.first_needs, size)

    def rule_out(self, x: Floats) -> bool:
        """Return whether a solution fails an outage, and if so add rows that it breaks."""
        needs: list[Need] = []
        repeats, design = 0, np.round(x) + 0.0
        for at, lp in enumerate(self._lps):
            modules = design[lp.test.modules_col]
            if (key := (at, modules.tobytes())) in self._passed:
                continue
            failures = list(lp.failures(modules, self._outages.may_fail))
            for site, _ in failures:
                working = np.where(lp.test.site == site, 0, modules)
                needs += [lp.need(working), lp.narrowest_need(working, site)]
            if failures:
                repeats = max(repeats, self._failed[key])
                self._failed[key] += 1
            else:
                self._passed.add(key)
        if not needs:
            return False
        rows = self._outages.rows(needs, self._size)
        if repeats:
            # It misses by less than the solver's tolerance, so the rows must leave it further out.
            worst = rows[np.array([rows.violation(design).argmax()])]
            rows += Rows.of(worst.matrix, lower=worst.matrix @ design + _SAME * 4**repeats)
        self.rows += rows
        return True
